"""Write and read packets as lines of text of the form `NAME HEX`."""

import codecs
import io
from collections.abc import Iterable, Iterator
from typing import IO
from urllib.parse import quote

from ewcg.errors import DecodeError
from ewcg.formats.text import shown

MAX_LINE = 1 << 16


class StrayPacket(DecodeError):
    """A packet that was refused. It changed nothing, so it counts as lost."""


def line_name(name: str) -> str:
    """Return a source's name as one word, with spaces, `%`, `#` and unprintables escaped as in a
    URL.
    """
    return "".join(
        quote(c, errors="surrogatepass") if c in " %#" or not c.isprintable() else c for c in name
    )


def packet_line(name: str, packet: bytes) -> bytes:
    return f"{line_name(name)} {packet.hex()}\n".encode()


class PacketLines:
    """A parser for the `NAME HEX` lines of the sources `names`. A name may be escaped or not."""

    def __init__(self, names: Iterable[str]) -> None:
        plain = {name: name for name in names}
        self._names = plain | {line_name(name): name for name in plain}

    def parse(self, text: str) -> tuple[str, bytes]:
        """Return the source's name and the packet in a line, or raise `StrayPacket`."""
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
    """Yield the number and text of each line that is neither blank nor a comment.

    A line is cut short after `MAX_LINE` characters.
    """
    # PowerShell writes redirected output as UTF-16.
    wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    file.seek(0)
    with io.TextIOWrapper(file, "utf-16" if wide else "utf-8", errors="replace") as text:
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE), ""), 1):
            rest = line
            while len(rest) == MAX_LINE and not rest.endswith("\n"):
                rest = text.readline(MAX_LINE)
            line = line.removeprefix("\ufeff").strip()
            if line and not line.startswith("#"):
                yield number, line
