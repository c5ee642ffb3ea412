"""Group the rows of a comparison, and lay them out as text tables for a terminal or Jupyter."""

from collections import Counter
from collections.abc import Iterable, Sequence

from ewcg.hooks.settings import STAGE_SETTINGS, STAGED_SCHEME
from ewcg.reports.display import NOMINAL, Data, Section, TextTable

_STAGES = ("weights", "splitter", "colorer", "b", "n")
_RATES = {
    "air bytes": "air_bytes",
    "hand rule": "hand_air_bytes",
    "measured": "measured_rate",
    "requests": "downlink_rate",
    "entropy": "entropy_rate",
    "nominal": "nominal_rate",
    "bound": "lower_bound",
}

_IMPROVED = (
    "In some runs, the core searched on from the colorer's colorings. To compare colorers, give "
    "--improve on or off, which treats all alike."
)
_AIR = (
    "Air bytes are those of a row, both ways, with the radio's overhead. Runs with a deadline are "
    "ranked by them, among those with the same deadline."
)
_BELOW = (
    "A run that is BELOW THE BOUND ranks last: no true code can be, so a plugin probably passes "
    "readings outside its bytes."
)


def by_problem(rows: Sequence[Data]) -> dict[str, list[Data]]:
    """Group the rows by problem and side information. The keys are the groups' headings."""
    groups: dict[str, list[Data]] = {}
    for row in rows:
        side = f", with {', '.join(row['side'])} at the receiver" if row.get("side") else ""
        groups.setdefault(f"{row['problem']}{side}", []).append(row)
    return groups


def rank_groups(rows: Sequence[Data]) -> list[list[Data]]:
    """Group the rows that are ranked against each other.

    They share a problem, side information, a tolerance and parameters.
    """
    groups: dict[tuple[str, str], list[Data]] = {}
    for heading, own in by_problem(rows).items():
        for row in own:
            groups.setdefault((heading, repr(case_of(row))), []).append(row)
    return list(groups.values())


def in_order(rows: Sequence[Data]) -> list[Data]:
    """Return the rows of the runs that succeeded, group by group and by rank within each."""
    done = rank_groups([row for row in rows if row["state"] == "ok"])
    return [row for own in done for row in sorted(own, key=lambda row: row["rank"] or 0)]


def case_of(row: Data) -> Data:
    """Return a row's parameters, tolerance and deadline: the settings that change the problem."""
    pipeline, given = row.get("pipeline", {}), row.get("parameters") or {}
    taken = {*pipeline, "samples", "holdout"}
    case = {f"parameter {key}" if key in taken else key: value for key, value in given.items()}
    case |= {"tolerance": pipeline.get("tolerance") or None}
    return case | ({"deadline": pipeline["deadline"]} if pipeline.get("deadline") else {})


def settings_of(row: Data) -> Data:
    """Return every setting and plugin option of the run in this row, by name."""
    pipeline, case = dict(row["pipeline"]), case_of(row)
    options = pipeline.pop("options", {})
    data = {"samples": row.get("drawn"), "holdout": row.get("holdout")}
    return {**case, **pipeline, **case, **options, **data}


def varied(rows: Sequence[Data]) -> list[str]:
    """Return the names of the settings in which the rows differ."""
    settings = list(map(settings_of, rows))
    keys = dict.fromkeys(key for chosen in settings for key in chosen)
    return [key for key in keys if len({str(chosen.get(key)) for chosen in settings}) > 1]


def shared(rows: Sequence[Data]) -> Data:
    """Return the settings that all rows have in common.

    Those of the weights, the splitter and the colorer are left out if no run's scheme used them.
    """
    staged = {_is_staged(row) for row in rows if "scheme" in row}
    hidden = {*varied(rows), *(STAGE_SETTINGS if staged == {False} else ())}
    return {k: v for k, v in settings_of(rows[0]).items() if k not in hidden and v is not None}


def _is_staged(row: Data) -> bool:
    """Say whether a run's scheme used the colorer. Rows of earlier releases do not record it."""
    return bool(row.get("staged", row["scheme"] == STAGED_SCHEME))


def listed(settings: Data, keys: Iterable[str]) -> str:
    """Return the `settings` with these keys as "key=value, …", leaving out those that are None."""
    return ", ".join(f"{key}={settings[key]}" for key in keys if settings.get(key) is not None)


def columns(rows: Sequence[Data]) -> list[str]:
    """Return the names of the settings that need a column in a table of these successful rows.

    They are those that vary, the scheme if `auto` chose different ones, and `improved` if that
    varies.
    """
    keys = varied(rows)
    chose = len({row["scheme"] for row in rows}) > 1 and "scheme" not in keys
    improved = len({row["improved"] for row in rows if _is_staged(row)}) > 1
    return keys + ["scheme"] * chose + ["improved"] * improved


def cells(row: Data, keys: Iterable[str]) -> list[object]:
    """Return the values of a row's settings with these keys, as a table shows them."""
    settings = settings_of(row)
    if row.get("scheme") not in (None, settings.get("scheme")):
        settings["scheme"] += f" ({row['scheme']})"
    settings["improved"] = "yes" if row.get("improved") else "no"
    return list(map(settings.get, keys))


def rates(rows: Sequence[Data], more: dict[str, str] | None = None) -> dict[str, str]:
    """Map the column header of each rate that some row has to its key in a row.

    `more` adds headers and keys to the usual ones.
    """
    wanted = _RATES | (more or {})
    known = {name: key for name, key in wanted.items() if any(r.get(key) is not None for r in rows)}
    return {k: v for k, v in known.items() if k != "requests" or any(row[v] for row in rows)}


def is_suspect(row: Data) -> bool:
    """Say whether a run is below its bound, or gave wrong values although it claims to be exact."""
    error = row.get("measured_error")
    wrong = error and round(error * (row["samples"] + row["off_support"])) > row["off_support"]
    return bool(row.get("below_bound") or (wrong and not row["lossy"]))


def with_true_bounds(rows: Sequence[Data]) -> list[Data]:
    """Return the rows as they are shown.

    A lower bound that does not apply is None, and the best hand rule has a key of its own.
    """
    return [
        {**row, "hand_air_bytes": row["rivals"][0]["air_bytes"] if row.get("rivals") else None}
        | ({} if row.get("lower_bound_applies", True) else {"lower_bound": None})
        for row in rows
    ]


def error_of(row: Data) -> str:
    """Return the text of a row's `error` column, such as "exact" or "LOSSY 0.01"."""
    if row.get("below_bound"):
        return "BELOW THE BOUND"
    if row["lossy"]:
        over = f", OVER THE BUDGET at {row['measured_error']:.4g}" * bool(row.get("over_budget"))
        return f"LOSSY {row['error_probability']:.4g}{over}"
    if row["measured_error"]:
        return f"{row['measured_error']:.4g} {'WRONG' if is_suspect(row) else 'off the support'}"
    return f"within {row['tolerance']}" if row["tolerance"] else "exact"


def ranking(rows: Sequence[Data]) -> list[Section]:
    """Return the printed comparison: the tables of each problem, and then notes on them."""
    rows = with_true_bounds(rows)
    problems = by_problem(rows)
    sections = [section for pair in problems.items() for section in _problem(*pair)]
    states = Counter(row["state"] for row in rows)
    counts = ", ".join(f"{states[s]:,} {s}" for s in ("ok", "skipped", "failed") if states[s])
    cached = sum(row["cached"] for row in rows)
    notes = [f"Runs: {counts}" + (f" ({cached:,} from the cache)." if cached else ".")]
    if states["ok"]:
        notes.append("Rates are in bits per sample, both ways.")
    if any(row.get("air_bytes") for row in rows):
        notes.append(_AIR)
    if any(row.get("lower_bound") is not None for row in rows):
        notes.append("Bounds are for independent samples and, with one round, for one-way codes.")
    if any(row.get("improved") for row in rows):
        notes.append(_IMPROVED)
    if any(row.get("below_bound") for row in rows):
        notes.append(_BELOW)
    if len(rank_groups(rows)) > len(problems):
        notes.append("A rank is among the runs with the same tolerance and parameters.")
    if any(row.get("nominal_rate") is not None and row["pipeline"]["b"] > 1 for row in rows):
        notes.append(NOMINAL)
    if any(row.get("lossy") for row in rows):
        notes.append(
            "LOSSY runs get f wrong with the probability shown, and rank after exact ones."
        )
    if len(rows) == len(problems):
        notes.append("To rank several, give lists: --scheme all, --coder ans,huffman, -b 1,2.")
    return [*sections, "\n".join(notes)]


def _problem(heading: str, rows: Sequence[Data]) -> list[Section]:
    """Return one problem's heading, its table of ranked runs and its table of the other runs."""
    ranked, keys, fixed = in_order(rows), varied(rows), shared(rows)
    if "scheme" in fixed and ranked and "scheme" not in columns(ranked):
        fixed["scheme"] = cells(ranked[0], ["scheme"])[0]
    always = (
        "scheme",
        "link",
        *_STAGES,
        "coder",
        *case_of(rows[0]),
        *["rounds"] * (fixed.get("rounds") != 1),
    )
    if text := ", ".join(f"{k} {v}" for k, v in fixed.items() if k in always or "." in k):
        heading += f": {text}"
    sections: list[Section] = [heading]
    if ranked:
        shown, figures = list(dict.fromkeys(keys + columns(ranked))), rates(ranked)
        lines = [
            [
                *(row["rank"], *_cells(row, shown), *map(row.get, figures.values())),
                *(round(sum(row["seconds"].values()), 4), error_of(row)),
            ]
            for row in ranked
        ]
        needs = f"{_least(ranked, 'baseline_rate')} bits"
        if on_classes := _least([r for r in ranked if not r["lossy"]], "class_baseline_rate"):
            needs += f", or {on_classes} on plain classes"
        sections[0] = f"{heading}\nThe best general compressor needs {needs}."
        sections.append(TextTable(("rank", *shown, *figures, "seconds", "error"), lines))
    if rest := [[r["state"], *_cells(r, keys), r["reason"]] for r in rows if r["state"] != "ok"]:
        sections.append(TextTable(("state", *keys, "reason"), rest))
    return sections


def _least(rows: Sequence[Data], key: str) -> str:
    """Return as text the least value of the rate `key`, or its range over the rank groups."""
    known = [row for row in rows if row[key] is not None]
    least = sorted(min(row[key] for row in own) for own in rank_groups(known))
    return " to ".join(dict.fromkeys(f"{rate:.4f}" for rate in least[:1] + least[-1:]))


def _cells(row: Data, keys: Iterable[str]) -> list[object]:
    """Return a comparison row's values for these `keys`, with floats formatted as short text."""
    return [f"{value:g}" if isinstance(value, float) else value for value in cells(row, keys)]
