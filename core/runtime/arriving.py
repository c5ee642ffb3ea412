"""A device's readings from standard input, taken as they arrive."""

import csv
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from ewcg.errors import InputError
from ewcg.formats.tables.table import warn_of_totals
from ewcg.runtime.batches import Batch

Read = Callable[[Any], Iterable[Batch]]
_BLOCK = 1 << 16
_PLACE = re.compile(r"^the data(, row 1)?: ")


def arriving(
    names: Sequence[str], has_gaps: bool, read: Read, comment: str | None = None
) -> Iterator[Batch]:
    """Read standard input, and yield batches of readings as soon as their lines arrive.

    The lines are bare readings of the sources `names`, separated by commas, or CSV under a header
    that names them. Any other table is read whole, after the input ends. `read` converts a dict of
    columns, or a path, to batches. With `has_gaps`, an empty line is a missing reading. Lines that
    start with `comment` are skipped.
    """
    stream: Any = getattr(sys.stdin, "buffer", None)
    if stream is None:
        raise InputError("there is no standard input to read; name a file instead")
    raw = stream.readline(_BLOCK)
    first = raw.decode("utf-8-sig", "replace").rstrip("\r\n")
    headers = (
        [(_cells(first, mark), mark) for mark in ",;\t"]
        if first.strip() and "\r" not in first
        else []
    )
    header, mark = next(
        ((h, m) for h, m in headers if all(h.count(name) == 1 for name in names)), ([], "")
    )
    if header and not stream.seekable():
        yield from _rows(
            _lines(stream), 2, header, mark if header[1:] else "\n", has_gaps, read, comment
        )
    elif raw and not header and _has_readings(names, first, read):
        lines, mark = chain([[first]], _lines(stream)), "," if names[1:] else "\n"
        yield from _rows(lines, 1, list(names), mark, has_gaps, read, comment)
    else:
        with tempfile.TemporaryDirectory() as folder:
            with (path := Path(folder, "standard input")).open("wb") as copy:
                copy.write(raw)
                shutil.copyfileobj(stream, copy)
            try:
                yield from read(path)
            except InputError as error:
                raise InputError(str(error).replace(str(path), path.name)) from None


def _has_readings(names: Sequence[str], line: str, read: Read) -> bool:
    """Say whether a line is one bare reading of each of these sources."""
    cells = _cells(line, "," if names[1:] else "\n")
    if len(cells) != len(names):
        return False
    try:
        return bool(list(read({n: [cell or None] for n, cell in zip(names, cells, strict=True)})))
    except InputError:
        return bool(re.fullmatch(r"[-+.\d ]+", "".join(cells)))  # Refused later, for its value.


def _cells(line: str, mark: str) -> list[str]:
    """Split a line at the delimiter `mark`, respecting quotes, and return the stripped cells."""
    cells = [line]
    if '"' in line and "\r" not in line:
        cells = next(csv.reader([line], delimiter=mark.replace("\n", "\1"), skipinitialspace=True))
    elif line:
        cells = line.split(mark)
    return [cell.strip() for cell in cells]


def _lines(stream: Any) -> Iterator[list[str]]:
    """Yield lists of the complete lines that have arrived on a stream, without waiting for more."""
    rest = b""
    while block := stream.read1(_BLOCK):
        *lines, rest = (rest + block).split(b"\n")
        if len(rest) > _BLOCK or max(map(len, lines), default=0) > _BLOCK:
            raise InputError(f"standard input has a line of over {_BLOCK:,} bytes")
        yield [line.decode(errors="replace").rstrip("\r") for line in lines]
    if rest:
        yield [rest.decode(errors="replace")]


def _rows(
    blocks: Iterable[list[str]],
    start: int,
    header: list[str],
    mark: str,
    gaps: bool,
    read: Read,
    comment: str | None,
) -> Iterator[Batch]:
    """Yield the readings in lists of CSV lines, or raise an `InputError` that names the bad line.

    `start` is the number of the first line, and `mark` is the delimiter. An empty line is a missing
    reading if there may be `gaps`.
    """

    def columns(rows: list[list[str]]) -> dict[str, list[str | None]]:
        if any(len(row) != len(header) for row in rows):
            raise InputError(f"there must be {len(header)} fields, as in the header")
        return {key: [row[k] or None for row in rows] for k, key in enumerate(header)}

    # Empty lines are held back, since they are allowed at the end of the input.
    held: list[tuple[int, list[str]]] = []
    for lines in blocks:
        held += [
            (n, _cells(line, mark))
            for n, line in enumerate(lines, start)
            if not (comment and line.startswith(comment))
        ]
        held = [(n, row) for n, row in held if row != [""] or not header[1:]]
        start, ready = start + len(lines), len(held)
        while ready and not gaps and held[ready - 1][1] == [""]:
            ready -= 1
        rows, held = held[:ready], held[ready:]
        for number, row in rows if header[1:] else ():
            warn_of_totals("standard input", row[0], number)
        try:
            batches = list(read(columns([row for _, row in rows]))) if rows else []
        except InputError:
            batches = []
            for number, row in rows:
                try:
                    yield from read(columns([row]))
                except InputError as error:
                    reason = _PLACE.sub("", str(error))
                    raise InputError(f"standard input, line {number}: {reason}") from None
        yield from batches
