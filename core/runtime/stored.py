"""Convert the parts of a codebook to and from its tree, as docs/formats.md specifies.

The *tree* is the nested dicts, lists and integer arrays that a codebook file holds.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ewcg.caps import check_limit, limit
from ewcg.formats.codebook import plain
from ewcg.formats.tables import TableFormat, Timing
from ewcg.hooks.schemes import Design
from ewcg.model.alphabet import Alphabet, Grid, make_alphabet
from ewcg.model.group_function import GroupFunction
from ewcg.model.instance import Listing
from ewcg.model.sources import Sources, source_names
from ewcg.solvers.boxes import Classes, Tolerance
from ewcg.solvers.codes.stored import indices, pack_values, require, unpack_values, whole
from ewcg.solvers.formula.expression.reductions import REDUCTIONS
from ewcg.solvers.rules.kinds import ValueKind

MAX_CHUNK = 1 << 20
StoredFunction = str | Listing | GroupFunction | None


def pack_part(
    design: Design,
    sources: Sources,
    function: StoredFunction,
    tolerance: Tolerance,
    chunk: int,
) -> dict[str, Any]:
    """Return a scheme's design, with its sources and function, as a mapping for the codebook.

    `function` is f's text or its table, if it is needed. `chunk` rows are coded together.
    """
    table = None
    if isinstance(function, Listing):
        table = {"columns": list(function.columns), "outcomes": function.outcomes}
        table["values"] = pack_values(function.values)
    elif isinstance(function, GroupFunction):
        table = _pack_reduction(function)
    distinct = {c: number for number, c in enumerate(dict.fromkeys(design.classes.values()))}
    classes = {k: distinct[c] for k, c in design.classes.items()}
    return {
        **pack_sources(sources),
        "function": table or function,
        "tolerance": pack_tolerance(tolerance),
        "chunk": chunk,
        "scheme": design._schemes[0],
        "model": design.model,
        "partitions": [_pack_classes(c) for c in distinct],
        "classes": [classes.get(k) for k in sources.senders],
        "summary": [design.summary.get(k, {}) for k in sources.senders],
        "notes": design.notes,
        "feedback": design.feedback,
        "error_probability": design.error_probability,
        "validated_error": design.validated_error,
    }


def unpack_design(tree: Mapping[str, Any], sources: Sources) -> Design:
    """Return the `Design` that a codebook stores in `tree`.

    Raise `ValueError` if it is malformed.

    The model within it is checked later, by its scheme.
    """
    error, notes = tree["error_probability"], tuple(tree["notes"])
    require(0 <= error <= 1 and all(type(note) is str for note in notes), "summary")
    require(type(tree["scheme"]) is str, "scheme")
    stored = zip(sources.senders, tree["classes"], tree["summary"], strict=True)
    classes, summary, distinct = {}, {}, list(map(_classes, tree["partitions"]))
    for k, entry, figures in stored:
        summary[k] = dict(plain(figures))
        if entry is not None:
            classes[k] = distinct[whole(entry, 0, len(distinct) - 1, "classes")]
            require(classes[k].size in (sources.sizes[k], sources.alphabets[k].size), "classes")
    validated = None if tree["validated_error"] is None else float(tree["validated_error"])
    design = Design(tree["model"], classes, summary, notes, bool(tree["feedback"]), True, error)
    return replace(design, validated_error=validated, _schemes=(tree["scheme"],))


def pack_link(name: str, design: Design) -> dict[str, Any]:
    """Return a link's design as a mapping for the codebook."""
    flags = {"feedback": design.feedback, "needs_function": design.needs_function}
    entry = {"name": name, "model": design.model, "notes": list(design.notes), **flags}
    if design.classes:  # Older readers refuse this key, so it is written only where it is used.
        entry["classes"] = [
            {"source": k, "runs": _pack_classes(c)} for k, c in design.classes.items()
        ]
    return entry


def unpack_link(entry: Mapping[str, Any]) -> tuple[str, Design]:
    """Return the name and the `Design` of a stored link. The link itself checks the model later."""
    name, notes = entry["name"], tuple(entry["notes"])
    require(all(type(text) is str for text in (name, *notes)), "link")
    feedback, needs = bool(entry["feedback"]), bool(entry["needs_function"])
    classes = {
        whole(own["source"], 0, 2**31, "classes"): _classes(own["runs"])
        for own in entry.get("classes", ())
    }
    return name, Design(
        entry["model"], classes, notes=notes, feedback=feedback, needs_function=needs
    )


def pack_logs(form: TableFormat, timing: Timing | None) -> dict[str, Any]:
    """Return the table options and the time slots as a mapping that a codebook can store."""
    table = {key: value for key, value in asdict(form).items() if value not in (None, ())}
    return {"table": table, **({"time": _pack_timing(timing)} if timing else {})}


def unpack_logs(tree: Mapping[str, Any]) -> tuple[TableFormat, Timing | None]:
    """Return the settings for reading logs and the time slots, from a codebook's content."""
    known = [key.name for key in fields(TableFormat) if key.name in tree["table"]]
    form = TableFormat(**{key: plain(tree["table"][key]) for key in known})
    return form, _timing(tree["time"]) if "time" in tree else None


def pack_sources(sources: Sources) -> dict[str, Any]:
    """Return the sources' alphabets, groups and roles as a mapping for the codebook."""
    return {
        "sources": [pack_alphabet(alphabet) for alphabet in sources.alphabets],
        "groups": [{"name": k, "members": members} for k, members in sources.groups.items()],
        "side": sources.side,
        "gaps": sources.gaps,
        **({"defaults": sorted(sources.defaults.items())} if sources.defaults else {}),
    }


def pack_kind(kind: ValueKind) -> dict[str, Any]:
    """Return the kind of a value as a mapping for the codebook."""
    return {"type": kind.type, "unit": kind.unit and _ratio(kind.unit)}


def unpack_kind(entry: Mapping[str, Any]) -> ValueKind:
    """Return the kind of a value from its stored entry, after checking it."""
    kind = ValueKind(entry["type"], entry["unit"] and _fraction(entry["unit"]))
    require(kind.type in ("b", "i", "f", "t") and (kind.unit is None or kind.unit > 0), "kind")
    return kind


def pack_tolerance(tolerance: Tolerance) -> dict[str, Any]:
    """Return a tolerance as a mapping for the codebook."""
    return {"amount": _ratio(tolerance.amount), "of_f": tolerance.relative}


def unpack_tolerance(entry: Mapping[str, Any]) -> Tolerance:
    """Return a tolerance from its stored entry, after checking it."""
    tolerance = Tolerance(_fraction(entry["amount"]), entry["of_f"])
    require(tolerance.amount >= 0, "tolerance")
    return tolerance


def chunk_size(sources: int) -> int:
    """Return the rows in a chunk, so that it has at most 2²⁴ readings of so many sources."""
    return max(min(MAX_CHUNK, 1 << 24 >> (sources - 1).bit_length()), 1 << 10)


def _pack_timing(timing: Timing) -> dict[str, Any]:
    """Return the length and offset of the time slots as a mapping for the codebook.

    Older readers refuse `changes` and `hold`, so they are written only where they are used.
    """
    entry: dict[str, Any] = {"every": timing.every, "offset": timing.offset}
    if timing.changes:
        moments, shifts = map(list, zip(*timing.changes, strict=True))
        entry["changes"] = {"moments": moments, "shifts": shifts}
    return entry | ({"hold": timing.hold} if timing.hold else {})


def _timing(entry: Mapping[str, Any]) -> Timing:
    """Return the time slots from their stored entry, after checking it."""
    every, offset = (whole(entry[key], 0, 2**62, "time") for key in ("every", "offset"))
    timing = Timing(every, offset, hold=whole(entry.get("hold", 0), 0, 2**62, "time"))
    if "changes" in entry:
        moments, shifts = (
            [whole(number, -(2**60), 2**60, "time") for number in entry["changes"][key]]
            for key in ("moments", "shifts")
        )
        timing = replace(timing, changes=tuple(zip(moments, shifts, strict=True)))
        around = np.add.outer(np.array(moments, dtype=np.int64), [-1, 0]).ravel()
        require((np.diff([around, timing.slots(around)]) >= 0).all(), "time")
    return timing


def _ratio(number: Fraction) -> list[int]:
    return list(number.as_integer_ratio())


def _fraction(ratio: list[int]) -> Fraction:
    return Fraction(*(whole(part, -(10**400), 10**400, "number") for part in ratio))


def pack_alphabet(alphabet: Alphabet) -> dict[str, Any]:
    """Return a source's name and values as a mapping for the codebook."""
    values: Any = alphabet.values
    if isinstance(values, Grid):
        values = {
            **asdict(values),
            "start": _ratio(values.start),
            "spacing": _ratio(values.spacing),
        }
    return {**asdict(alphabet), "values": values}


def _alphabet(entry: Mapping[str, Any]) -> Alphabet:
    """Return a source's alphabet from its stored entry, after checking it."""
    name, values, step = entry["name"], entry["values"], entry["step"]
    require(type(name) is str and type(entry["missing"]) is bool, "source")
    if isinstance(values, Mapping):
        start, spacing = _fraction(values["start"]), _fraction(values["spacing"])
        points = whole(values["points"], 1, 2**31 - 4, "grid")
        require(spacing > 0 and math.isfinite(abs(start) + spacing * points), "grid")
        values = Grid(start, spacing, points, bool(values["overflow"]))
    else:
        values = make_alphabet(name, values).values
    alphabet = Alphabet(name, values, None if step is None else float(step), entry["missing"])
    require(step is None or (alphabet.kind == "number" and 0 < float(step) < math.inf), "step")
    return alphabet


def unpack_sources(tree: Mapping[str, Any]) -> Sources:
    """Return the sources' alphabets, groups and roles from a codebook's content, checked."""
    check_limit("sources", len(tree["sources"]), "the codebook's number of sources")
    alphabets = tuple(map(_alphabet, tree["sources"]))
    names = [alphabet.name for alphabet in alphabets]
    require(0 < len(set(names)) == len(names), "source names")
    groups = {str(group["name"]): tuple(group["members"]) for group in tree["groups"]}
    require(all(members and set(members) <= set(names) for members in groups.values()), "groups")
    gaps = source_names(tree["gaps"], names, {}, "gaps")
    defaults = {
        whole(k, 0, len(names) - 1, "default"): index for k, index in tree.get("defaults", [])
    }
    for k, index in defaults.items():
        whole(index, 0, len(alphabets[k].values) - 1, "default")
    return Sources(alphabets, groups, (), gaps, defaults).with_side(list(tree["side"]))


def _pack_reduction(function: GroupFunction) -> dict[str, Any]:
    """Return a reduction over a group as a mapping for the codebook."""
    argument = function.argument
    return {
        "reduction": function.name,
        "argument": _ratio(argument) if isinstance(argument, Fraction) else argument,
        "optional": function.optional,
        "kind": pack_kind(function.kind),
        "tolerance": pack_tolerance(function.tolerance),
    }


def _reduction(entry: Mapping[str, Any], sources: Sources) -> GroupFunction:
    """Return a reduction over a group from its stored entry, after checking it."""
    name, given, grid = entry["reduction"], entry["argument"], sources.alphabets[0].values
    takes, optional = REDUCTIONS[name].takes, bool(entry["optional"])
    argument = _fraction(given) if takes == "share" else tuple(map(str, given)) if takes else None
    require(not isinstance(argument, tuple) or len(argument) == len(sources.names), "names")
    require(not isinstance(argument, Fraction) or 0 <= argument <= 1, "quantile")
    if not (isinstance(grid, Grid) and all(a.values == grid for a in sources.alphabets)):
        raise ValueError("bad grid of a reduction")
    require(grid.overflow or not optional, "grid of a reduction")
    kind, tolerance = unpack_kind(entry["kind"]), unpack_tolerance(entry["tolerance"])
    return GroupFunction(name, argument, grid, optional, kind, tolerance)


def _pack_classes(classes: Classes) -> dict[str, Any]:
    labels = classes.labels
    numbered = np.array_equal(labels, np.arange(len(labels)))
    widths = np.diff(classes.starts, append=classes.size)
    return {"widths": widths, "labels": None if numbered else labels}


def _classes(entry: Mapping[str, Any]) -> Classes:
    """Return a source's classes from their stored entry, after checking it."""
    widths, labels = indices(entry["widths"], 1, 2**31, "runs"), entry["labels"]
    size = whole(int(widths.sum()), 1, 2**31 - 1, "runs")
    if labels is None:
        labels = np.arange(len(widths), dtype=np.int32)
    else:
        labels = indices(labels, -1, len(widths), "classes")
        counts = np.bincount(labels + 1)[1:]
        require(len(labels) == len(widths) and len(counts) and counts.all(), "classes")
    return Classes(np.cumsum(widths, dtype=np.int32) - widths, labels, size)


def unpack_function(entry: Any, sources: Sources) -> StoredFunction:
    """Return f as it was stored: its text, its table, or nothing."""
    if entry is None or isinstance(entry, str):
        return entry
    if "reduction" in entry:
        return _reduction(entry, sources)
    values = unpack_values(entry["values"])
    outcomes = indices(entry["outcomes"], 0, len(values), "f")
    stored = zip(entry["columns"], sources.sizes, strict=True)
    columns = tuple(indices(column, 0, size, "f") for column, size in stored)
    require(all(len(column) == len(outcomes) <= limit("cells") for column in columns), "f")
    return Listing(columns, np.full(len(outcomes), 1 / len(outcomes)), outcomes, values)
