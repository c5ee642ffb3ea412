"""The result of `compare`: a row for each run, with its rank, and the files that hold them."""

import bisect
import copy
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ewcg.atomic import StrPath, write_bytes
from ewcg.bench.ranking import is_suspect, rank_groups, ranking
from ewcg.errors import InputError
from ewcg.formats.tables import csv_cell
from ewcg.reports.display import Displayed, Section, plot_format

Row = dict[str, Any]

FILES = ("results.csv", "results.json", "report.html")
_FIRST = ("problem", "rank", "state", "reason")
_RESULTS = (
    *("measured_rate", "entropy_rate", "nominal_rate", "lower_bound", "baseline_rate"),
    *("lossy", "error_probability", "measured_error", "samples"),
)


@dataclass(frozen=True, repr=False)
class Comparison(Displayed):
    """The result of `compare`: one row for each run, in the order of the grid.

    It prints as a ranking.

    Each row is what `run --json` prints, with `state` ("ok", "skipped" or "failed"), `reason`,
    `seed`, `versions`, `cached` and `rank`. A row that is not ok has no measurements.
    """

    rows: list[Row]
    _extras: dict[int, Any] = field(default_factory=dict, compare=False)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __getitem__(self, index: int) -> Row:
        return self.rows[index]

    def to_dict(self) -> list[Row]:
        """Return a copy of the list of rows, which is what `ewcg compare --json` prints."""
        return copy.deepcopy(self.rows)

    def _sections(self) -> list[Section]:
        return ranking(self.rows)

    def save(self, folder: StrPath) -> None:
        """Write results.csv, results.json and report.html, making the folder if need be."""
        from ewcg.bench.page.document import report_html

        table, listing, page = (make_folder(folder) / name for name in FILES)
        write_bytes(table, _csv(self.rows).encode(errors="backslashreplace"))
        write_bytes(listing, json.dumps(self.rows, indent=2, allow_nan=False).encode() + b"\n")
        write_bytes(page, report_html(self.rows, self._extras).encode(errors="backslashreplace"))


def plot_deadlines(comparison: Comparison, path: StrPath) -> None:
    """Write the picture of cost against deadline, or raise `InputError` if no run has one."""
    from ewcg.bench.page.deadlines import deadline_figure, with_deadline
    from ewcg.reports.figures import render

    if not with_deadline(comparison.rows):
        raise InputError("--plot draws cost against deadline, and no run with a deadline finished")
    write_bytes(path, render(lambda: deadline_figure(comparison.rows), plot_format(path)))


def make_folder(folder: StrPath) -> Path:
    """Create the folder if it is missing and return its path, or raise `InputError`."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to the folder {folder}: {reason}") from error
    return Path(folder)


def with_ranks(rows: list[Row]) -> list[Row]:
    """Set each row's `rank` in place, and return the rows.

    Rows are ranked within their group by measured rate, or with a deadline by bytes on the air.
    Every exact row is ahead of every lossy one, and those are ahead of every row that gave wrong
    values or is below its bound.
    Ties share a rank, and a run that was skipped or failed has None.
    """
    for group in rank_groups(rows):
        scores = sorted(_score(row) for row in group if row["state"] == "ok")
        for row in group:
            ok = row["state"] == "ok"
            row["rank"] = bisect.bisect_left(scores, _score(row)) + 1 if ok else None
    return rows


def _score(row: Row) -> tuple[bool, bool, float]:
    """Return the key by which rows are ranked, lowest first."""
    cost = row["air_bytes"] if row.get("pipeline", {}).get("deadline") else row["measured_rate"]
    return is_suspect(row), row["lossy"], cost


def _csv(rows: Sequence[Row]) -> str:
    """Return the rows as CSV text.

    Settings keep their own names, and other nested keys get dots.
    """
    flat = [
        _flat({key: value for key, value in row.items() if key != "pipeline"} | row["pipeline"])
        for row in rows
    ]
    settings = dict.fromkeys(key for row in rows for key in _flat(row["pipeline"]))
    others = dict.fromkeys(key for row in flat for key in row)
    last = sorted(others, key=lambda key: (key.startswith("versions."), "." in key))
    swept = [key for key in others if key.startswith("parameters.")]
    columns = list(dict.fromkeys([*_FIRST, *swept, *settings, "side", *_RESULTS, *last]))
    lines: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in flat)]
    return "".join(
        ",".join("" if value is None or value == "" else csv_cell(value) for value in line) + "\n"
        for line in lines
    )


def _flat(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flatten nested mappings into one with dotted keys, and join lists with spaces."""
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        if isinstance(value, Mapping):
            flat |= _flat(value, f"{prefix}{key}.")
        elif key == "rivals":
            flat |= _flat(value[0], "rival.") if value else {}
        elif isinstance(value, list):
            flat[f"{prefix}{key}"] = " ".join(map(str, value)) or None
        else:
            flat[f"{prefix}{key}"] = value
    return flat
