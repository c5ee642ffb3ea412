"""Find the wanted columns in the header of a table."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from ewcg.errors import InputError, unknown
from ewcg.formats.tables.cells import number_readings, tidy, unguarded
from ewcg.formats.tables.form import option
from ewcg.formats.text import code_page_readings, shown

HEADER_ROWS = 200  # The number of rows that are searched for the header.
TIME_NAME = re.compile(
    r"(?<![a-z])(?:date_?time|time_?stamp|time|date|epoch|ts|utc|datum|(?:uhr)?zeit|hour|"
    r"last_changed|last_updated|created_at)(?![a-z])",
    re.IGNORECASE,
)

Cells = Sequence[str | bytes]


def _caseless(text: str) -> str:
    return unicodedata.normalize("NFKC", unguarded(text.strip())).casefold()


def loosely(text: str) -> str:
    """Normalize a name for comparison: ignore case, equate spaces and `_`, and read 41.0 as 41."""
    name = re.sub(r"[\s_]+", "_", _caseless(text).lstrip("#\ufeff "))
    return name[:-2] if name[-2:] in (".0", ",0") and name[:-2].isdigit() else name


_LIKENESS: tuple[Callable[[str], str], ...] = (str, tidy, _caseless, loosely)


def spellings(cell: str | bytes) -> list[str]:
    """Return each text that a cell may be. There are several if its code page is not known."""
    return [cell] if isinstance(cell, str) else code_page_readings(cell)


class Names:
    """An index of a row's cells by their text."""

    def __init__(self, cells: Cells) -> None:
        self._places: list[dict[str, list[int]]] = [{} for _ in _LIKENESS]
        for k, cell in enumerate(cells):
            for fold, places in zip(_LIKENESS, self._places, strict=True):
                for key in set(map(fold, spellings(cell))):
                    places.setdefault(key, []).append(k)

    def find(self, name: str) -> list[int]:
        """Return the positions of the cells that match a name best, or an empty list.

        An exact match comes first, then one that differs in outer spaces or accents, then in case,
        and last in the spaces and underscores between words.
        """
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


def find_columns(table: str, cells: Cells, names: Sequence[str]) -> list[int]:
    """Return the position of each name among the header's `cells`.

    Raise `InputError` if a name matches no column or several, or if two names match the same one.
    """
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
    """Return the error for a name that is not in the header, with advice on the likely cause."""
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
