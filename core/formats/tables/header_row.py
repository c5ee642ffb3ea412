"""Choose the header among the first rows of a file, by the rule in docs/tables.md."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from ewcg.errors import InputError
from ewcg.formats.tables.cells import is_marker, is_value, number_readings
from ewcg.formats.tables.form import TableFormat
from ewcg.formats.tables.header import TIME_NAME, Cells, loosely, spellings, texts, width
from ewcg.formats.tables.table import warn

_LOOKAHEAD = 5  # So many rows of values show what stands under a cell, though some have gaps.


@dataclass(frozen=True)
class HeaderRow:
    """The header's `row`, counted from 0, and how many sources were `found` in it or under it.

    `rival` is another header with values under a source's name. If `decided`, it is that of a
    table above the data, which is skipped. Otherwise the rule cannot choose between the two.
    """

    row: int
    found: int
    rival: int | None = None
    decided: bool = True

    def report(self, name: str, lines: Sequence[int]) -> None:
        """Warn if the file `name` has a second header, or raise `InputError` if both could apply.

        `lines` holds each row's line number.
        """
        if self.rival is None:
            return
        first, second = sorted((lines[self.row], lines[self.rival]))
        if not self.decided:
            raise InputError(
                f"{name}, line {second} is a header with other columns than the one on line "
                f"{first}, and both have readings under them. Delete the lines that are not part "
                "of the data, or save each table as a file of its own"
            )
        warn(name, f"skipped the table on line {first}, and read the one on line {second}")


@dataclass(eq=False)
class _Row:
    """A row that is not empty. A *value* is a number, a date or a time of day."""

    number: int
    cells: list[str]
    width: int
    names: dict[int, str]  # The wanted names in it, by column.
    values: set[int]  # The columns of its values.
    under: set[int] = field(default_factory=set)  # The columns of values in the next rows.
    data: list["_Row"] = field(default_factory=list)  # The rows of data that it may be a header of.

    @property
    def has_time(self) -> bool:
        """Whether a name such as `time` stands above values."""
        return any(TIME_NAME.search(self.cells[k]) for k in self.under - self.values)

    @property
    def is_data(self) -> bool:
        """Whether it has values, and its words above other values do not look like headings."""
        words = {k for k in self.under - self.values if not is_marker(self.cells[k])}
        headings = len(words) > len(self.values) or words & self.names.keys() or self.has_time
        return bool(self.values) and not headings and self.cells[0] != "TOA5"

    @property
    def is_comment(self) -> bool:
        """Whether it starts with #, or is the line about the logger in a Campbell TOA5 file."""
        return self.cells[0].startswith("#") or self.cells[0] == "TOA5"

    @property
    def fits(self) -> bool:
        """Whether it has as many fields as most of the data rows under it."""
        sizes = Counter(len(row.cells) for row in self.data)
        return bool(sizes) and sizes.most_common(1)[0][0] == len(self.cells)


def find_header_row(rows: Sequence[Cells], names: Sequence[str], form: TableFormat) -> HeaderRow:
    """Return the header among `rows`, of which at least one is not empty.

    It is the row with the most wanted names: the sources' `names` and the columns that `form`
    names. In the long format, a source's name in the data counts for the header above it.
    """
    sources = set(map(loosely, names))
    given = filter(None, (*form.time_column, form.name_column, form.value_column))
    filled = _described(rows, sources | set(map(loosely, given)))
    tops = _assign_data(filled)
    last_wide = max((row.number for row in filled if row.names and row.width > 1), default=0)

    long_tops = [
        top
        for top in tops
        if top.has_time and not sources.intersection(top.names.values())
        if any(n in sources and not is_value(n) for row in top.data for n in row.names.values())
    ]

    def held(row: _Row) -> set[str]:
        below = {name for own in row.data for name in own.names.values()} if row in tops else set()
        return {*row.names.values(), *(below & sources)}

    def rank(row: _Row) -> tuple[int, ...]:
        own, plain = sources.intersection(row.names.values()), not row.is_comment
        # A title may repeat a name, and a list of the sensors may stand above a long table.
        title = row.width == 1 and row.number < last_wide
        title |= not row.has_time and any(row.data is top.data for top in long_tops)
        body = 0 if title else len(row.data) if row in tops else bool(row.data and row.names)
        if not held(row) & sources:
            return len(held(row)), 0, body, row.width > 1 and plain, row.width
        return len(held(row)), 1, bool(body), len(own), plain, row.has_time, row.fits, row.width

    candidates = [row for row in filled if row.data or not row.is_data or row is filled[0]]
    best = max(candidates, key=rank)
    found, rivals = len(held(best) & sources), _rivals(best, candidates, sources)
    # The width decides between a title and a header, but not between two tables.
    tied = [row for row in rivals if rank(row)[:6] == rank(best)[:6]]
    tied = [row for row in tied if row.data is not best.data or row.fits == best.fits]
    first, *later = sorted([best, *tied], key=lambda row: row.number)
    for row in later:
        # A repeated header may follow part of a row on its line. `RowShape` judges such lines.
        if row.names != first.names and row.cells[1 - len(first.cells) :] != first.cells[1:]:
            return HeaderRow(first.number, found, row.number, decided=False)
    if above := [row for row in rivals if row.number < first.number and row.data is not first.data]:
        return HeaderRow(first.number, found, above[0].number, not any(r.has_time for r in above))
    return HeaderRow(first.number, found)


def _described(rows: Sequence[Cells], wanted: set[str]) -> list[_Row]:
    """Return the rows that are not empty, with all their fields but `data` filled in."""
    filled = []
    for number, cells in enumerate(rows):
        if size := width(cells):
            forms = enumerate(map(spellings, cells) if wanted else ())
            names = {k: key for k, own in forms for key in map(loosely, own) if key in wanted}
            line = texts(cells)
            values = {k for k, cell in enumerate(line) if is_value(cell)}
            filled.append(_Row(number, line, size, names, values))
    below: list[_Row] = []
    named = timed = False  # Whether the rows `below` have a header with a wanted name, or a time.
    for row in reversed(filled):
        # A row of units may say UTC, so a header with a number in it must look past that row.
        ends = named or (timed and not any(map(TIME_NAME.search, row.cells)))
        below = [] if ends and row.values else below
        row.under = {k for own in below if own.width <= len(row.cells) for k in own.values}
        if row.is_data:
            below, named, timed = [row, *below[: _LOOKAHEAD - 1]], False, False
        else:
            named, timed = named or bool(row.names), timed or (row.has_time and not row.values)
    return filled


def _assign_data(rows: list[_Row]) -> set[_Row]:
    """Split the rows into tables, fill in `data`, and return the row that heads each table.

    A table starts where data follow rows of words that are wide enough. After the first table, it
    also takes a wanted name, an empty line or a change of width: else the words are a remark.
    """
    tops: dict[tuple[str, ...], _Row] = {}
    words: list[_Row] = []
    data: list[_Row] = []
    top: _Row | None = None
    for row in rows:
        if not row.is_data:
            words.append(row)
            continue
        fitting = _nearest([w for w in words if w.under and len(w.cells) >= row.width], words)
        wide = [w for w in fitting if w.width >= row.width]
        apart = top is None or len(data[-1].cells) != len(row.cells)
        apart = apart or row.number - data[-1].number > len(words) + 1
        if any(w.names for w in fitting) or (wide and apart) or not data:
            data = []
            if top := max(wide, key=_likeness_to_header, default=None):
                data = tops.setdefault(tuple(top.cells), top).data  # A header may be repeated.
            for own in fitting:
                own.data = data
            if not fitting or _is_numbered_header(row, rows):
                row.data = data
        data.append(row)
        words = []
    return set(tops.values())


def _nearest(fitting: list[_Row], words: list[_Row]) -> list[_Row]:
    """Drop the rows that an empty line separates from a later row with a wanted name.

    `fitting` are some of `words`, which are all the rows between two rows of data.
    """
    # The number of empty lines above a row tells apart the groups of adjacent rows.
    group = {own: own.number - k for k, own in enumerate(words)}
    last = max((group[own] for own in fitting if own.names and own.width > 1), default=0)
    return [own for own in fitting if group[own] >= last]


def _likeness_to_header(row: _Row) -> tuple[int, ...]:
    """Return a sort key that is larger for rows that look more like a header."""
    return not row.is_comment, not row.values, row.has_time, sum(map(bool, row.cells))


def _is_numbered_header(row: _Row, rows: list[_Row]) -> bool:
    """Tell whether a row's names are numbers that head columns, and not sensors of a long table."""
    again = (own for own in rows if own.number > row.number and own.names.keys() & row.names.keys())
    numbers = all(number_readings(row.cells[k]) for k in {*row.values, *row.names})
    return bool(row.names) and numbers and next(again, None) is None


def _rivals(best: _Row, candidates: list[_Row], sources: set[str]) -> list[_Row]:
    """Return the other headers that have values under the name of a source."""
    return [
        row
        for row in candidates
        if row is not best and min(row.width, best.width) > 1
        if not (row.is_data or row.is_comment)
        if any(row.names.get(k) in sources for own in row.data for k in own.values)
    ]
