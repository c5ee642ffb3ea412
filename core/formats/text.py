"""Open users' files as text. This is the one place that detects gzip and encodings."""

import codecs
import gzip
import os
import re
import sys
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any

from ewcg.errors import EwcgWarning, InputError

PathLike = str | os.PathLike[str]

BLOCK_BYTES = 1 << 19
MAX_TEXT_BYTES = 1 << 28
CODE_PAGES = tuple(f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950))

_MARKS = {  # UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_BINARY = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Office file",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh91AY": "compressed with bzip2",
    b"%PDF-": "a PDF document",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_PADDING = re.compile(rb"\0{4,}|(?<=\n)\0+")
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)""")
_UNDECODED = re.compile("[\udc80-\udcff]")
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}


def file_name(path: PathLike) -> str:
    """Return the name that error messages use for a path, which is "standard input" for "-"."""
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


def check_encoding(encoding: object) -> None:
    """Raise `InputError` unless `encoding` is the name of a text encoding."""
    try:
        if isinstance(encoding, str) and "a".encode(encoding):
            return
    except (LookupError, ValueError):
        pass
    raise InputError(f"unknown encoding {encoding!r}. Try utf-8, utf-16, cp1252 or cp1251")


def read_text(
    path: PathLike, encoding: str | None = None, *, comments: tuple[str, ...] = ("#",)
) -> str:
    """Return the text of a small file, or of standard input for "-", with line ends as \\n.

    Where nothing names the encoding, bytes that are not UTF-8 are read as cp1252. That guess draws
    a warning, unless it touches only lines that start with one of `comments`.
    """
    name = file_name(path)
    data = bytearray()
    with open_blocks(path) as blocks:
        for block in text_blocks(blocks, name, encoding):
            data += block
            if len(data) > MAX_TEXT_BYTES:
                raise InputError(
                    f"{name} holds over {MAX_TEXT_BYTES >> 20} MB of text, "
                    "which is too much for a file of its kind"
                )
    text = data.decode("utf-8", "surrogateescape").rstrip("\x1a")  # DOS ends files with Ctrl-Z.
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.isascii() or not _UNDECODED.search(text):
        return text
    for number, line in enumerate(text.split("\n"), 1):
        if _UNDECODED.search(line) and not line.lstrip().startswith(comments):
            warnings.warn(
                f"{name}, line {number} is not UTF-8, and was read in the code page cp1252 as "
                f"{shown(line.translate(_WESTERN))}. If that is wrong, save the file as UTF-8",
                EwcgWarning,
                stacklevel=2,
            )
            break
    return text.translate(_WESTERN)


def shown(value: object) -> str:
    """Return the `repr` of a value for an error message, cut short at 60 characters."""
    text = repr(value)
    return text if len(text) <= 60 else text[:59] + "…"


def code_page_readings(data: bytes) -> list[str]:
    """Return each text that the bytes spell in some Windows code page, the Western one first."""
    pages = ("cp1252", *CODE_PAGES)
    return list(dict.fromkeys(data.decode(page, "replace") for page in pages))


@contextmanager
def open_blocks(path: PathLike) -> Iterator[Iterator[bytes]]:
    """Yield an iterator over the bytes of a file, a pipe or "-", with gzip decompressed."""
    name = file_name(path)
    with ExitStack() as stack:
        stream: Any
        if os.fspath(path) == "-":
            stream = getattr(sys.stdin, "buffer", None)
            if stream is None:
                raise InputError("there is no standard input to read; name a file instead")
        else:
            stream = stack.enter_context(_open(Path(path), name))
        yield _blocks(stream, name)


def _open(path: Path, name: str) -> IO[bytes]:
    """Open a file for reading bytes, or raise an `InputError` that calls it `name`."""
    try:
        if not path.is_dir():
            return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"there is no file {name}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {name}: {getattr(error, 'strerror', error)}") from error
    raise InputError(f"{name or '.'} is a folder; name a file in it")


class _Rewound:
    """A stream with the bytes that were already read from it put back in front."""

    def __init__(self, head: bytes, stream: IO[bytes]) -> None:
        self._head, self._stream = head, stream

    def read(self, size: int) -> bytes:
        head, self._head = self._head[:size], self._head[size:]
        return head + self._stream.read(size - len(head))


def _blocks(stream: IO[bytes], name: str) -> Iterator[bytes]:
    """Yield a stream's bytes in blocks, decompressed if it is gzip."""
    try:
        magic = stream.read(2)
        source: Any = _Rewound(magic, stream)
        if magic == b"\x1f\x8b":
            source = gzip.GzipFile(fileobj=source, mode="rb")
        while block := source.read(BLOCK_BYTES):
            yield block
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{name} is a damaged or incomplete gzip file: {error}") from error
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from error


def text_blocks(blocks: Iterator[bytes], name: str, encoding: str | None) -> Iterator[bytes]:
    """Yield the blocks of a text file converted to UTF-8, without a byte-order mark.

    A byte-order mark takes precedence over `encoding`. A file that does not reveal its encoding
    passes unchanged, so it may hold bytes of a code page, and the caller decides whether they
    matter. A binary file raises `InputError`.
    """
    if encoding is not None:
        check_encoding(encoding)
    head = next(blocks, b"")
    mark = next((mark for mark in _MARKS if head.startswith(mark)), b"")
    head = head.removeprefix(mark)
    for magic, kind in _BINARY.items():
        if head.startswith(magic):
            raise InputError(f"{name} is {kind}, not text. Unpack it, or save it as text")
    sample = head[:4096]
    if mark:
        encoding = _MARKS[mark]
    elif encoding is None or codecs.lookup(encoding).name in ("utf-16", "utf-32"):
        encoding = _wide_encoding(sample) or encoding or _declared_encoding(sample)
    if encoding is None or codecs.lookup(encoding).name == "utf-8":
        text = _PADDING.sub(b"", sample) or sample
        if len(_CONTROL.findall(text)) > max(2, len(text) // 20):
            raise InputError(f"{name} holds binary data, not text")
        yield from chain([head], blocks)
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for block in chain([head], blocks):
            yield decoder.decode(block).encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        raise InputError(
            f"{name} is not valid {encoding} ({getattr(error, 'reason', error)}). "
            "It is damaged or in another encoding; save it again as UTF-8"
        ) from error


def _wide_encoding(sample: bytes) -> str | None:
    """Return the name of UTF-16 or UTF-32 if the sample's zero bytes fit that encoding, or else
    None.
    """
    # Long runs of zeros are padding, and say nothing about the encoding.
    sample = re.sub(rb"(?:\0{4}){2,}", b"", sample)
    zeros = [sample[k::4].count(0) for k in range(4)]
    units = len(sample) // 4
    if units and min(zeros[2:]) >= 0.9 * units > zeros[0]:
        return "utf-32-le"
    if units and min(zeros[:2]) >= 0.9 * units > zeros[3]:
        return "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    if max(even, odd) > max(1, len(sample) // 10, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _declared_encoding(sample: bytes) -> str | None:
    """Return the encoding that an XML declaration names.

    Return None if the declaration is not in it.
    """
    match = _XML_ENCODING.match(sample)
    try:
        if match and match[0].decode(match[1].decode()) == match[0].decode():
            return match[1].decode()
    except (LookupError, ValueError):
        pass
    return None
