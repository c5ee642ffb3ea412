"""Packets as lines of text: `NAME HEX`."""

import codecs
import io
from collections.abc import Iterable, Iterator
from typing import IO
from urllib.parse import quote

from ewcg.errors import DecodeError
from ewcg.formats.text import shown

MAX_LINE = 1 << 16


class StrayPacket(DecodeError):
    """A packet that is no use. Nothing was taken from it, so it counts as lost."""


def line_name(name: str) -> str:
    """Return a name as one word. Spaces, `%`, `#` and unprintables are escaped as in a URL."""
    return "".join(
        quote(c, errors="surrogatepass") if c in " %#" or not c.isprintable() else c for c in name
    )


def packet_line(name: str, packet: bytes) -> bytes:
    return f"{line_name(name)} {packet.hex()}\n".encode()


class PacketLines:
    """Reads the lines of these sources. A name may also stand as it is."""

    def __init__(self, names: Iterable[str]) -> None:
        plain = {name: name for name in names}
        self._names = plain | {line_name(name): name for name in plain}

    def parse(self, text: str) -> tuple[str, bytes]:
        """Return the source and the packet, or raise `StrayPacket`."""
        *words, digits = text.rsplit(None, 1) or [""]
        name = "".join(words)
        try:
            packet = bytes.fromhex(digits)
        except ValueError:
            packet = b""
        if not packet or (not words and name not in self._names):
            raise StrayPacket(f"{shown(text)} is not a line of the form NAME HEX")
        if name not in self._names:
            raise StrayPacket(f"{shown(name)} is not a source that sends packets")
        return self._names[name], packet


def numbered_lines(file: IO[bytes]) -> Iterator[tuple[int, str]]:
    """Yield each line that is neither blank nor a comment. One that is too long is cut short."""
    wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)  # As PowerShell redirects.
    file.seek(0)
    with io.TextIOWrapper(file, "utf-16" if wide else "utf-8", errors="replace") as text:
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE), ""), 1):
            rest = line
            while len(rest) == MAX_LINE and not rest.endswith("\n"):
                rest = text.readline(MAX_LINE)
            line = line.removeprefix("\ufeff").strip()
            if line and not line.startswith("#"):
                yield number, line
