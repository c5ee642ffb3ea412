"""How a comparison reads, in a terminal and in Jupyter."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ewcg.reports.display import NOMINAL, Data, Section, TextTable

_ALWAYS_SHOWN = ("weights", "splitter", "colorer", "coder", "b", "n")
_RATES = ("measured_rate", "entropy_rate", "nominal_rate")


def contests(rows: Sequence[Data]) -> list[list[Data]]:
    """Group the rows that can be compared: one problem, with the same sources at the receiver."""
    groups: dict[tuple[str, ...], list[Data]] = {}
    for row in rows:
        groups.setdefault((row["problem"], *row["side"]), []).append(row)
    return list(groups.values())


def ranking(rows: Sequence[Data]) -> list[Section]:
    """Return a table for each problem, with a column for each setting that varies."""
    sections = [section for contest in contests(rows) for section in _contest(contest)]
    states = Counter(row["state"] for row in rows)
    counts = ", ".join(f"{states[s]:,} {s}" for s in ("ok", "skipped", "failed") if states[s])
    cached = sum(row["cached"] for row in rows)
    notes = [f"Runs: {counts}" + (f" ({cached:,} from the cache)." if cached else ".")]
    if states["ok"]:
        notes.append("Rates are in bits per sample. Bounds assume one way and independent samples.")
    if any(row["rank"] and row["pipeline"]["b"] > 1 for row in rows):
        notes.append(NOMINAL)
    if any(row.get("lossy") for row in rows):
        notes.append(
            "LOSSY runs get f wrong with the probability shown, and rank after exact ones."
        )
    if len(rows) == len(contests(rows)):
        notes.append("To rank several, give lists: --colorer all, --coder ans,huffman, -b 1,2.")
    return [*sections, "\n".join(notes)]


def _contest(rows: Sequence[Data]) -> list[Section]:
    settings = [_settings(row) for row in rows]
    keys = dict.fromkeys(key for chosen in settings for key in chosen)
    varied = [key for key in keys if len({chosen.get(key) for chosen in settings}) > 1]
    fixed = [key for key in keys if key not in varied and (key in _ALWAYS_SHOWN or "." in key)]
    heading = rows[0]["problem"]
    if rows[0]["side"]:
        heading += f", with {', '.join(rows[0]['side'])} at the receiver"
    if fixed:
        heading += ": " + ", ".join(f"{key} {settings[0][key]}" for key in fixed)
    labeled = [
        (row, [_cell(chosen.get(key)) for key in varied])
        for row, chosen in zip(rows, settings, strict=True)
    ]
    ranked = sorted((pair for pair in labeled if pair[0]["rank"]), key=lambda pair: pair[0]["rank"])
    sections: list[Section] = [heading]
    if ranked:
        headers = ("rank", *varied, "measured", "entropy", "nominal", "bound", "seconds", "error")
        lines = [[row["rank"], *labels, *_figures(row)] for row, labels in ranked]
        general = min(row["baseline_rate"] for row, _ in ranked)
        sections[0] = f"{heading}\nThe best general compressor needs {general:.4f}."
        sections.append(TextTable(headers, lines))
    if rest := [
        [row["state"], *labels, row["reason"]] for row, labels in labeled if not row["rank"]
    ]:
        sections.append(TextTable(("state", *varied, "reason"), rest))
    return sections


def _settings(row: Data) -> dict[str, Any]:
    pipeline = dict(row["pipeline"])
    options = pipeline.pop("options")
    return {**pipeline, **options, "samples": row["drawn"], "holdout": row["holdout"]}


def _cell(value: object) -> object:
    return f"{value:g}" if isinstance(value, float) else value


def _figures(row: Data) -> list[object]:
    seconds = round(sum(row["seconds"].values()), 4)
    error = "exact"
    if row["lossy"]:
        error = f"LOSSY {row['error_probability']:.4g}"
    elif row["measured_error"]:
        error = f"{row['measured_error']:.4g} off the support"
    return [*(row[key] for key in _RATES), row["lower_bound"], seconds, error]
