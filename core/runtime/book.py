"""What a codebook holds, and its place in the file's tree."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ewcg.caps import check_limit, limit
from ewcg.formats.codebook import plain
from ewcg.formats.tables import TableFormat, Timing
from ewcg.hooks.schemes import Design
from ewcg.model.alphabet import Alphabet, Grid, make_alphabet
from ewcg.model.instance import Listing
from ewcg.model.sources import Sources, source_names
from ewcg.runtime.packets.plan import Plans, pack_plans, unpack_plans
from ewcg.solvers.boxes import Classes, Tolerance
from ewcg.solvers.codes.stored import indices, pack_values, require, unpack_values, whole

MAX_CHUNK = 1 << 20
_FIGURES = ("colors", "nominal_rate", "status", "entropy_rate", "coder")


@dataclass(frozen=True, eq=False)
class Book:
    """A design, and all that it needs of the problem.

    `function` is f's text or its table, if the design needs it. `chunk` rows are coded together.
    """

    scheme: str
    design: Design
    settings: Mapping[str, Any]
    sources: Sources
    function: str | Listing | None
    tolerance: Tolerance
    form: TableFormat
    chunk: int
    timing: Timing | None = None
    packets: Plans = field(default_factory=dict)

    @property
    def timed(self) -> bool:
        """Whether rows meet by their time slot."""
        return self.timing is not None

    def figures(self, axis: int) -> dict[str, Any]:
        """Return what the scheme says of a sender, with None for what it does not."""
        classes = self.design.classes.get(axis)
        given = {"colors": classes and classes.count, **self.design.summary.get(axis, {})}
        if self.packets:  # The scheme's own coder goes unused.
            given |= {"coder": None, "entropy_rate": None}
        return {key: given.get(key) for key in _FIGURES}

    def to_tree(self) -> dict[str, Any]:
        design, sources, function = self.design, self.sources, self.function
        table = None
        if isinstance(function, Listing):
            table = {"columns": list(function.columns), "outcomes": function.outcomes}
            table["values"] = pack_values(function.values)
        distinct = {c: number for number, c in enumerate(dict.fromkeys(design.classes.values()))}
        classes = {k: distinct[c] for k, c in design.classes.items()}
        return {
            "sources": [_pack_alphabet(alphabet) for alphabet in sources.alphabets],
            "groups": [{"name": k, "members": members} for k, members in sources.groups.items()],
            "side": sources.side,
            "gaps": sources.gaps,
            "function": table or function,
            "tolerance": {"amount": _ratio(self.tolerance.amount), "of_f": self.tolerance.relative},
            "table": {
                key: value for key, value in asdict(self.form).items() if value not in (None, ())
            },
            **({"time": asdict(self.timing)} if self.timing else {}),
            "chunk": self.chunk,
            "scheme": self.scheme,
            "settings": self.settings,
            "model": design.model,
            "partitions": [_pack_classes(c) for c in distinct],
            "classes": [classes.get(k) for k in sources.senders],
            "summary": [design.summary.get(k, {}) for k in sources.senders],
            "notes": design.notes,
            "feedback": design.feedback,
            "error_probability": design.error_probability,
            **({"packets": pack_plans(self.packets)} if self.packets else {}),
            "validated_error": design.validated_error,
        }

    @classmethod
    def from_tree(cls, tree: Mapping[str, Any]) -> "Book":
        """Return the book, with every count and index checked. Its scheme checks the model."""
        sources = _sources(tree)
        error, notes = tree["error_probability"], tuple(tree["notes"])
        require(0 <= error <= 1 and all(type(note) is str for note in notes), "summary")
        stored = zip(sources.senders, tree["classes"], tree["summary"], strict=True)
        classes, summary, distinct = {}, {}, list(map(_classes, tree["partitions"]))
        for k, entry, figures in stored:
            summary[k] = dict(plain(figures))
            if entry is not None:
                classes[k] = distinct[whole(entry, 0, len(distinct) - 1, "classes")]
                require(classes[k].size in (sources.sizes[k], sources.alphabets[k].size), "classes")
        design = Design(tree["model"], classes, summary, notes, bool(tree["feedback"]), True, error)
        if (validated := tree["validated_error"]) is not None:
            design = replace(design, validated_error=float(validated))
        tolerance = Tolerance(_fraction(tree["tolerance"]["amount"]), tree["tolerance"]["of_f"])
        require(tolerance.amount >= 0 and type(tree["scheme"]) is str, "tolerance or scheme")
        known = [key.name for key in fields(TableFormat) if key.name in tree["table"]]
        return cls(
            tree["scheme"],
            design,
            dict(plain(tree["settings"])),
            sources,
            _function(tree["function"], sources),
            tolerance,
            TableFormat(**{key: plain(tree["table"][key]) for key in known}),
            whole(tree["chunk"], 1, MAX_CHUNK, "chunk"),
            _timing(tree["time"]) if "time" in tree else None,
            packets=unpack_plans(tree["packets"], design, sources, "time" in tree)
            if "packets" in tree
            else {},
        )


def chunk_size(sources: int) -> int:
    """Return as many rows as keep a chunk of all sources at 2²⁴ readings."""
    return max(min(MAX_CHUNK, 1 << 24 >> (sources - 1).bit_length()), 1 << 10)


def _timing(entry: Mapping[str, Any]) -> Timing:
    return Timing(*(whole(entry[key], 0, 2**62, "time") for key in ("every", "offset")))


def _ratio(number: Fraction) -> list[int]:
    return list(number.as_integer_ratio())


def _fraction(ratio: list[int]) -> Fraction:
    return Fraction(*(whole(part, -(10**400), 10**400, "number") for part in ratio))


def _pack_alphabet(alphabet: Alphabet) -> dict[str, Any]:
    values: Any = alphabet.values
    if isinstance(values, Grid):
        values = {
            **asdict(values),
            "start": _ratio(values.start),
            "spacing": _ratio(values.spacing),
        }
    return {**asdict(alphabet), "values": values}


def _alphabet(entry: Mapping[str, Any]) -> Alphabet:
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


def _sources(tree: Mapping[str, Any]) -> Sources:
    check_limit("sources", len(tree["sources"]), "the codebook's number of sources")
    alphabets = tuple(map(_alphabet, tree["sources"]))
    names = [alphabet.name for alphabet in alphabets]
    require(0 < len(set(names)) == len(names), "source names")
    groups = {str(group["name"]): tuple(group["members"]) for group in tree["groups"]}
    require(all(members and set(members) <= set(names) for members in groups.values()), "groups")
    gaps = source_names(tree["gaps"], names, {}, "gaps")
    return Sources(alphabets, groups, (), gaps).with_side(list(tree["side"]))


def _pack_classes(classes: Classes) -> dict[str, Any]:
    labels = classes.labels
    numbered = np.array_equal(labels, np.arange(len(labels)))
    widths = np.diff(classes.starts, append=classes.size)
    return {"widths": widths, "labels": None if numbered else labels}


def _classes(entry: Mapping[str, Any]) -> Classes:
    widths, labels = indices(entry["widths"], 1, 2**31, "runs"), entry["labels"]
    size = whole(int(widths.sum()), 1, 2**31 - 1, "runs")
    if labels is None:
        labels = np.arange(len(widths), dtype=np.int32)
    else:
        labels = indices(labels, -1, len(widths), "classes")
        counts = np.bincount(labels + 1)[1:]
        require(len(labels) == len(widths) and len(counts) and counts.all(), "classes")
    return Classes(np.cumsum(widths, dtype=np.int32) - widths, labels, size)


def _function(entry: Any, sources: Sources) -> str | Listing | None:
    if entry is None or isinstance(entry, str):
        return entry
    values = unpack_values(entry["values"])
    outcomes = indices(entry["outcomes"], 0, len(values), "f")
    stored = zip(entry["columns"], sources.sizes, strict=True)
    columns = tuple(indices(column, 0, size, "f") for column, size in stored)
    require(all(len(column) == len(outcomes) <= limit("cells") for column in columns), "f")
    return Listing(columns, np.full(len(outcomes), 1 / len(outcomes)), outcomes, values)
