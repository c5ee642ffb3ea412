"""Find the header of a table, and the wanted columns in it."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from ewcg.errors import InputError, unknown
from ewcg.formats.tables.cells import number_readings, tidy, unguarded
from ewcg.formats.tables.form import option
from ewcg.formats.text import code_page_readings, shown

HEADER_ROWS = 200  # How far down a file the header is looked for.

Cells = Sequence[str | bytes]


def _caseless(text: str) -> str:
    return unicodedata.normalize("NFKC", unguarded(text.strip())).casefold()


def _words(text: str) -> str:
    return re.sub(r"[\s_]+", "_", _caseless(text).lstrip("#\ufeff "))


_LIKENESS: tuple[Callable[[str], str], ...] = (str, tidy, _caseless, _words)


def _spellings(cell: str | bytes) -> list[str]:
    return [cell] if isinstance(cell, str) else code_page_readings(cell)


def _matches(cells: Cells, name: str) -> list[int]:
    """Return the columns that are most like the name: exactly, or but for spaces and case."""
    for fold in _LIKENESS:
        key = fold(name)
        found = [k for k, cell in enumerate(cells) if key in map(fold, _spellings(cell))]
        if found:
            return found
    return []


def width(cells: Cells) -> int:
    """Return the number of cells up to the last that is not empty."""
    return max((k + 1 for k, cell in enumerate(cells) if cell.strip()), default=0)


def header_names(cells: Cells) -> list[str]:
    """Return the names in a header, without the cells that are empty."""
    return [_spellings(cell)[0].strip() for cell in cells if cell.strip()]


def best_header(rows: Sequence[Cells], names: Sequence[str]) -> tuple[int, int]:
    """Return the row most like a header, and how many of the names it holds.

    It is the one with the most names, then the widest (a title may repeat a name), then the first.
    Where no row has any, it is the first of the widest.
    """
    keys = {_words(name) for name in names}
    scores = []
    for cells in rows:
        words = {_words(text) for cell in cells for text in _spellings(cell)}
        scores.append((len(keys & words), width(cells)))
    best = max(range(len(rows)), key=scores.__getitem__)
    return best, scores[best][0]


def find_columns(table: str, cells: Cells, names: Sequence[str]) -> list[int]:
    """Return the position of each name in the header."""
    columns: list[int] = []
    for name in names:
        found = _matches(cells, name)
        if not found:
            raise _no_column(table, cells, name)
        if len(found) > 1:
            raise InputError(
                f"{table}: columns {found[0] + 1} and {found[1] + 1} are both called {name!r}. "
                "Rename one of them"
            )
        if found[0] in columns:
            raise InputError(
                f"{table}: the column {shown(cells[found[0]])} fits both "
                f"{names[columns.index(found[0])]!r} and {name!r}. Give each a column of its own"
            )
        columns.append(found[0])
    return columns


def _no_column(table: str, cells: Cells, name: str) -> InputError:
    known = header_names(cells)
    if known and all(number_readings(text) for text in known):
        return InputError(f"{table} has no header. Add a first line that names the column {name!r}")
    printable = [text if text.isprintable() and len(text) < 60 else shown(text) for text in known]
    message = f"{table}: {unknown('column', name, printable)}"
    if any(isinstance(cell, bytes) for cell in cells):
        message += (
            f". The file is not UTF-8; name its encoding, as in {option('encoding', 'cp850')}"
        )
    elif len(known) == 1 and name.casefold() in re.split(r"\W+", known[0].casefold()):
        message += f". If that is several columns, use {option('delimiter', 'space')} or the like"
    return InputError(message)
