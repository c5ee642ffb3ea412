"""Read JSON lines and JSON arrays as tables. Each object is a row, and its keys are columns."""

import codecs
import json
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from ewcg.errors import InputError
from ewcg.formats.tables.convert import as_text
from ewcg.formats.tables.header import HEADER_ROWS, loosely
from ewcg.formats.tables.rows import Skipped
from ewcg.formats.tables.table import ArrayColumn, CellBatch, Table, warn
from ewcg.formats.text import MAX_TEXT_BYTES, shown

Row = tuple[int, dict[str, Any]]  # The line on which an object starts, and its cells by name.

_BATCH_ROWS = 1 << 13
_SEARCHED_ROWS = 100_000  # How far down the file a wanted key may first appear.
_START = re.compile(rb'[\s\[]*\{\s*["}]|\s*\[\s*(?:\[\s*["\d-]|"|-?[\d.]+\s*,|\]\s*\Z)')
_REMARKS = re.compile(rb"\A(?:\s*(?:#|//|```).*)+")
_OBJECT_LINE = re.compile(rb'(?m)^\{\s*".*\}\s*$')
_BETWEEN = re.compile(r"[\s,\[\]\0\x1a\x1e\ufeff]*")
_ITEM = re.compile(r'"|-?[\d.]+\s*[,\]]')  # Unlike [INFO] or [12:00], which start a remark.
_UNDECODED = re.compile("[\udc80-\udcff]")
_OTHER_SURROGATE = re.compile("[\ud800-\udc7f\udd00-\udfff]")


def is_json(head: bytes) -> bool:
    """Tell whether text starts as JSON does, or most of its first lines are JSON objects."""
    top = head[: 1 << 14]
    return bool(_START.match(_REMARKS.sub(b"", top))) or 2 * len(
        _OBJECT_LINE.findall(top)
    ) > top.count(b"\n")


def flattened(value: Any, prefix: str = "") -> dict[str, Any]:
    """Return the cells of a JSON object by dotted names: {"a": {"b": [5]}} has the cell a.b.0."""
    cells = {}
    for key, item in value.items() if type(value) is dict else enumerate(value):
        if type(item) in (dict, list):
            cells.update(flattened(item, f"{prefix}{key}."))
        else:
            cells[f"{prefix}{key}"] = "null" if item is None else item
    return cells


def open_json(name: str, blocks: Iterator[bytes], names: Sequence[str]) -> Table:
    """Open JSON text, given in blocks. `names` are those of the sources that will be read."""
    objects, wanted = _objects(name, blocks), set(map(loosely, names))
    first = list(islice(objects, 2))
    if not first:
        raise InputError(f"{name} is JSON with no objects. It needs one for each row")
    rows: Iterator[Row] = ((line, flattened(own)) for line, own in chain(first, objects))
    if len(first) == 1 and not wanted & set(map(loosely, flattened(first[0][1]))):
        rows = ((first[0][0], cells) for cells in _inner_rows(name, first[0][1]))
    head = list(islice(rows, HEADER_ROWS))
    keys = dict.fromkeys(key for _, cells in head for key in cells)
    top = [[_text(cells.get(key, "")) for key in keys] for _, cells in head]
    # A log of changes may name a source late. In the long format, the names are values instead.
    if not wanted & {loosely(cell) for row in top for cell in row if isinstance(cell, str)}:
        while not wanted <= set(map(loosely, keys)) and len(head) < _SEARCHED_ROWS:
            if not (more := list(islice(rows, _BATCH_ROWS))):
                break
            keys |= dict.fromkeys(key for _, cells in more for key in cells)
            head += more
    header, rows = list(keys), chain(head, rows)

    def read(columns: list[int]) -> Iterator[CellBatch]:
        while part := list(islice(rows, _BATCH_ROWS)):
            own = [_column([cells.get(header[k]) for _, cells in part]) for k in columns]
            yield CellBatch(own, len(part), np.array([line for line, _ in part]))

    return Table(name, list(map(_encoded, header)), read, top)


def _text(cell: Any) -> str:
    return cell if isinstance(cell, str) else as_text(cell)


def _encoded(text: str) -> str | bytes:
    """Return text that was not UTF-8 as its bytes, as the reader of CSV does."""
    if text.isascii():
        return text
    text = _OTHER_SURROGATE.sub("\ufffd", text)
    return text.encode(errors="surrogateescape") if _UNDECODED.search(text) else text


def _column(cells: list[Any]) -> ArrayColumn:
    if all(type(cell) is float or (type(cell) is int and abs(cell) < 2**53) for cell in cells):
        return ArrayColumn(np.array(cells))
    return ArrayColumn(np.array([_encoded(c) if type(c) is str else c for c in cells], object))


def _inner_rows(name: str, document: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the rows inside a lone object: its one list of objects, or its lists of values."""
    lists = dict(_lists(document, ""))
    tables = [key for key, items in lists.items() if type(items[0]) is dict]
    if len(tables) == 1 and all(type(item) is dict for item in lists[tables[0]]):
        return list(map(flattened, lists[tables[0]]))
    if not lists:
        return [flattened(document)]
    if tables or len(set(map(len, lists.values()))) > 1:
        raise InputError(
            f"{name} is one JSON object with the lists {', '.join(map(shown, list(lists)[:6]))}, "
            "which do not form one table. Save the rows as one array of objects"
        )
    rows = zip(*lists.values(), strict=True)
    return [flattened(dict(zip(lists, row, strict=True))) for row in rows]


def _lists(value: dict[str, Any], prefix: str) -> Iterator[tuple[str, list[Any]]]:
    for key, item in value.items():
        if type(item) is dict:
            yield from _lists(item, f"{prefix}{key}.")
        elif type(item) is list and item:
            yield prefix + key, item


def _objects(name: str, blocks: Iterator[bytes]) -> Iterator[Row]:
    """Yield the outermost objects with their lines, holding only a block of text at a time."""
    pieces = codecs.iterdecode(blocks, "utf-8", "surrogateescape")
    decode, skipped = json.JSONDecoder().raw_decode, Skipped(name)
    text, at, line, depth, ended = "", 0, 1, 0, False
    while True:
        between = _BETWEEN.match(text, at)
        assert between is not None
        at, line = between.end(), line + between[0].count("\n")
        depth += between[0].count("[") - between[0].count("]")
        if text.startswith("{", at):
            try:
                value, end = decode(text, at)
            except json.JSONDecodeError as error:
                # No token spans lines, so only an error in the last line may be for lack of text.
                rest, _, below = text[error.pos :].partition("\n")
                if below.strip() or (ended and rest.strip().endswith("}")):
                    line += text.count("\n", at, error.pos)
                    raise InputError(f"{name}, line {line} is not JSON: {error.msg}") from None
                if ended:
                    skipped.add(line, f"cut short: {shown(text[at:].strip())}")
                    break
            except (ValueError, RecursionError):
                raise InputError(f"{name}, line {line}: the JSON is too deep or large") from None
            else:
                yield line, value
                at, line = end, line + text.count("\n", at, end)
                continue
        elif at < len(text) and ((end := text.find("\n", at)) >= 0 or ended):
            other = text[at : end if end >= 0 else None]
            if depth > between[0].endswith("[") or (depth and _ITEM.match(other)):
                raise InputError(
                    f"{name}, line {line}: a row in JSON must be an object such as "
                    f'{{"time": "2024-03-01T18:00", "temp": 20.5}}, not {shown(other)}'
                )
            skipped.add(line, shown(other.strip()))
            at, depth = at + len(other), 0
            continue
        elif ended:
            break
        # Doubling the text keeps the time linear when one object is longer than a block.
        parts, size = [text[at:]], len(text) - at
        if size > MAX_TEXT_BYTES:
            raise InputError(f"{name}, line {line}: a JSON object has over {size >> 20} MB")
        while size >= 0 and not ended:
            parts.append(next(pieces, ""))
            size, ended = size - len(parts[-1]), not parts[-1]
        text, at = "".join(parts), 0
    skipped.warn()
    if depth > 0:
        warn(name, "its JSON array is not closed. Was the file cut short?")
