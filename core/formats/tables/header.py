"""Find the header of a table, and the wanted columns in it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence

from ewcg.errors import InputError, unknown
from ewcg.formats.tables.cells import is_value, number_readings, tidy, unguarded
from ewcg.formats.tables.form import option
from ewcg.formats.text import code_page_readings, shown

HEADER_ROWS = 200  # How far down a file the header is looked for.
TIME_NAME = re.compile(
    r"(?<![a-z])(?:date_?time|time_?stamp|time|date|epoch|ts|utc|datum|(?:uhr)?zeit|hour|"
    r"last_changed|last_updated|created_at)(?![a-z])",
    re.IGNORECASE,
)

Cells = Sequence[str | bytes]


def _caseless(text: str) -> str:
    return unicodedata.normalize("NFKC", unguarded(text.strip())).casefold()


def loosely(text: str) -> str:
    """Return a name without the differences of case, spaces and underscores."""
    return re.sub(r"[\s_]+", "_", _caseless(text).lstrip("#\ufeff "))


_LIKENESS: tuple[Callable[[str], str], ...] = (str, tidy, _caseless, loosely)


def _spellings(cell: str | bytes) -> list[str]:
    return [cell] if isinstance(cell, str) else code_page_readings(cell)


class Names:
    """Finds the cells that are most like a name: exactly, or but for spaces and case."""

    def __init__(self, cells: Cells) -> None:
        self._places: list[dict[str, list[int]]] = [{} for _ in _LIKENESS]
        for k, cell in enumerate(cells):
            for fold, places in zip(_LIKENESS, self._places, strict=True):
                for key in set(map(fold, _spellings(cell))):
                    places.setdefault(key, []).append(k)

    def find(self, name: str) -> list[int]:
        found = (p.get(fold(name)) for fold, p in zip(_LIKENESS, self._places, strict=True))
        return next(filter(None, found), [])


def texts(cells: Cells) -> list[str]:
    """Return the cells as text, without outer spaces."""
    return [(c if isinstance(c, str) else c.decode("cp1252", "replace")).strip() for c in cells]


def width(cells: Cells) -> int:
    """Return the number of cells up to the last that is not empty."""
    return max((k + 1 for k, cell in enumerate(cells) if cell.strip()), default=0)


def header_names(cells: Cells) -> list[str]:
    """Return the names in a header, without the cells that are empty."""
    return [text for text in texts(cells) if text]


def best_header(rows: Sequence[Cells], names: Sequence[str]) -> tuple[int, int]:
    """Return the row most like a header, and how many of the names it holds.

    It is the one with the most names, then one that is no comment, then the widest (a title may
    repeat a name), then the first. But a row with numbers under it outranks any below those.
    Where no row has a name, or that row is like those under it, the rows' shapes decide.
    """
    keys = {loosely(name) for name in names}
    scores = []
    for cells in rows:
        words = (
            {loosely(text) for cell in set(cells) for text in _spellings(cell)} if keys else keys
        )
        plain = width(cells) > 1 and not texts(cells[:1])[0].startswith("#")
        scores.append((len(keys & words), plain, width(cells)))
    best = max(range(len(rows)), key=scores.__getitem__)
    found, lines = scores[best][0], [texts(cells) for cells in rows]

    def named(k: int) -> int:
        """Return where a row has its first name."""
        spelled = enumerate(map(_spellings, rows[k]))
        return next(at for at, forms in spelled if keys & {*map(loosely, forms)})

    for k in range(best if found else 0):
        if scores[k][0] == found and not any(map(is_value, lines[k])):
            under = (row for row in lines[k + 1 : best] if len(row) == len(lines[k]))
            at = named(k)
            if any(is_value(row[at]) for row in under) and scores[k][2] > 1:
                return k, found
    below = next((row for row in lines[best + 1 :] if any(map(is_value, row))), lines[best])
    own, lower = ({k for k, x in enumerate(row) if is_value(x)} for row in (lines[best], below))
    # Rows of the long format share a time, and have no number where the name is.
    if found and (not own & lower or named(best) in lower):
        return best, found
    above = _above_data(lines)
    return (best if above is None or (found and above > best) else above), found


def _above_data(rows: Sequence[list[str]]) -> int | None:
    """Return the fullest of the wide rows of words that stand above the first row of numbers."""
    data = [k for k, row in enumerate(rows) if any(map(is_value, row)) and row[0] != "TOA5"]
    sizes = Counter(width(rows[k]) for k in data)
    size = max(sizes, key=lambda n: (sizes[n], n), default=0)
    first = next((k for k in data if width(rows[k]) == size), 0)
    above = [
        k
        for k, row in enumerate(rows[:first])
        if width(row) >= size and k not in data and row[0] != "TOA5"
    ]
    return min(
        above, key=lambda k: (rows[k][0].startswith("#"), -sum(map(bool, rows[k]))), default=None
    )


def find_columns(table: str, cells: Cells, names: Sequence[str]) -> list[int]:
    """Return the position of each name in the header."""
    columns: list[int] = []
    known = Names(cells)
    for name in names:
        found = known.find(name)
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
