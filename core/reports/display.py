"""The base classes of results that show as tables and pictures, in a terminal or a notebook."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ewcg.atomic import StrPath, write_bytes
from ewcg.errors import InputError
from ewcg.reports.labels import printable

MAX_ROWS = 200
MAX_RING = 30  # A graph with more vertices is drawn as a matrix.
NOMINAL = "With b > 1, the nominal rate is the paper's figure, not the rate of a code."


@dataclass(frozen=True)
class TextTable:
    """A table of rows under headers, with floats shown to `digits` places.

    Only the first `MAX_ROWS` rows are shown. `total` is the full number, if `rows` holds only some.
    """

    headers: Sequence[str]
    rows: Sequence[Sequence[object]]
    total: int = 0
    digits: int = 4

    def cells(self) -> list[list[str]]:
        """Return the text of each cell in the rows that are shown."""
        return [[self._text(value) for value in row] for row in self.rows[:MAX_ROWS]]

    def numeric(self) -> list[bool]:
        """Return for each column whether it holds a number, and so is aligned on the right."""
        return [
            any(isinstance(row[k], int | float) for row in self.rows)
            for k in range(len(self.headers))
        ]

    def omitted(self) -> str:
        """Return the line that says how many rows are not shown, or "" if all are."""
        more = max(self.total, len(self.rows)) - MAX_ROWS
        return f"… and {more:,} more (--json or to_dict() has all)" if more > 0 else ""

    def _text(self, value: object) -> str:
        if isinstance(value, float):
            return (
                f"{value:.1e}" if 0 < abs(value) < 10**-self.digits else f"{value:.{self.digits}f}"
            )
        return "" if value is None else printable(str(value))


Section = TextTable | str
Data = dict[str, Any]


def held(side: Sequence[str]) -> str:
    """Return a line that names the sources that the receiver holds, or "" if there are none."""
    return f"\nThe receiver holds {', '.join(side)}." if side else ""


def as_text(sections: Iterable[Section]) -> str:
    """Return tables and paragraphs as plain text for a terminal."""
    return "\n\n".join(
        _table_text(s) if isinstance(s, TextTable) else _lines(s, "\n") for s in sections if s
    )


def as_html(sections: Iterable[Section]) -> str:
    """Return tables and paragraphs as HTML, with all their text escaped."""
    return "".join(
        _table_html(s) if isinstance(s, TextTable) else f"<p>{_lines(html.escape(s), '<br>')}</p>"
        for s in sections
        if s
    )


def _lines(text: str, joint: str) -> str:
    """Return the lines of a text joined by `joint`, with control characters escaped."""
    return joint.join(map(printable, text.split("\n")))


def _table_text(table: TextTable) -> str:
    """Return a table as lines of text with aligned columns."""
    rows = [[printable(header) for header in table.headers], *table.cells()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    sides = [">" if numeric else "<" for numeric in table.numeric()]
    lines = [
        "  ".join(f"{c:{s}{w}}" for c, s, w in zip(row, sides, widths, strict=True)).rstrip()
        for row in rows
    ]
    return "\n".join([*lines, table.omitted()]).rstrip()


def _table_html(table: TextTable) -> str:
    """Return a table as HTML, with its text escaped."""
    sides = ["right" if numeric else "left" for numeric in table.numeric()]

    def row(tag: str, cells: Sequence[str]) -> str:
        """Return one HTML row whose cells have this tag."""
        return "<tr>{}</tr>".format(
            "".join(
                f'<{tag} style="text-align:{side};padding:0 .6em">{html.escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
        )

    body = "".join(row("td", cells) for cells in table.cells())
    caption = f"<p>{table.omitted()}</p>" if table.omitted() else ""
    return f"<table><thead>{row('th', table.headers)}</thead><tbody>{body}</tbody></table>{caption}"


class Displayed:
    """A result that prints as tables, in a terminal and in Jupyter."""

    def _sections(self) -> list[Section]:
        """Return the tables and paragraphs that show the result."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return _without_math(as_html(self._sections()))


class Plotted(Displayed):
    """A result that also has a picture, which Jupyter shows above the tables."""

    def _figure(self) -> Any:
        """Draw the result, and return the Matplotlib figure."""
        raise NotImplementedError

    def plot(self, path: StrPath) -> None:
        """Write the picture as PNG, SVG or PDF, by the suffix of `path`."""
        from ewcg.reports.figures import render

        write_bytes(path, render(self._figure, plot_format(path)))

    def _repr_html_(self) -> str:
        from ewcg.reports.figures import render

        return _without_math(render(self._figure, "svg").decode()) + super()._repr_html_()


def plot_format(path: StrPath) -> str:
    """Return "png", "svg" or "pdf" for a path with that suffix, or raise `InputError`."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot plot to {str(path)!r}: end the name with .png, .svg or .pdf")
    return suffix[1:]


def _without_math(content: str) -> str:
    """Return HTML wrapped so that Jupyter does not typeset a label such as $x$ as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">{content}</div>'


@dataclass(frozen=True, repr=False)
class Record(Displayed):
    """A result that is a dataclass of plain values, and so can be written as JSON."""

    def to_dict(self) -> dict[str, Any]:
        """Return the result's fields as plain data, as the command's `--json` prints them."""
        return asdict(self)
