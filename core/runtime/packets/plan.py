"""How each source fills its packets: fitted at design time, and kept in the codebook."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ewcg.errors import Unsuitable
from ewcg.hooks.schemes import Design
from ewcg.hooks.settings import SETTINGS
from ewcg.model.sources import Sources
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Classes
from ewcg.solvers.codes.stored import whole
from ewcg.solvers.links.packets.code import PacketCode
from ewcg.solvers.links.packets.fit import fit, least_size
from ewcg.solvers.links.packets.model import StepModel
from ewcg.solvers.links.packets.segments import in_order, segments

SHORT_HOLE = 16  # So many time slots without a row are sent as gaps. More start a new packet.
_MAX_SEGMENTS = 32_767
_REFUSED = {
    "rounds": "packets go one way",
    "n": "a packet may end after any reading, so it cannot hold blocks",
    "send": "a sensor keeps one table of classes, not one for each turn",
    "coder": "packets have a coder of their own, which is small enough for a sensor",
}


@dataclass(frozen=True, eq=False)
class PacketPlan:
    """A source's classes in the order of its values, the design's `labels` of them, their code."""

    classes: Classes
    labels: IntArray
    code: PacketCode


Plans = Mapping[int, PacketPlan]


def check_settings(settings: Mapping[str, Any]) -> None:
    """Refuse, before the search, what a sensor could not do."""
    for name, reason in _REFUSED.items():
        if settings[name] != SETTINGS[name].default:
            raise Unsuitable(f"packets cannot be sent with {name} = {settings[name]}: {reason}")


def fit_plans(
    design: Design,
    sources: Sources,
    rows: IntArray,
    slots: IntArray | None,
    settings: Mapping[str, Any],
) -> Plans:
    """Fit each sender's code to the design `rows`, which may lie in time `slots`."""
    if design.feedback or design.classes.keys() != set(sources.senders):
        raise Unsuitable(
            f"packets need each reading to have one class and no way back, which this design of "
            f"the scheme {design._scheme} does not give. Try --scheme formula or coloring"
        )
    size, plans, ordered = settings["packet_bytes"], {}, cache(in_order)  # Groups share classes.
    origin, holes = 0, np.zeros(0, dtype=np.int64)
    if slots is not None:  # Row numbers from the origin on are the shortest.
        origin = int(slots[slots.searchsorted(slots[len(slots) // 2] - 2**15)])
        lengths = np.diff(slots) - 1
        holes = np.arange(1, len(slots)).repeat(np.where(lengths <= SHORT_HOLE, lengths, 0))
    for k in sources.senders:
        classes, labels = ordered(design.classes[k], sources.sizes[k])
        name, count = sources.names[k], classes.count
        if size < least_size(count):
            raise Unsuitable(
                f"a packet of {name} needs {least_size(count)} bytes, not {size}, to hold its "
                f"check, any row number and any one of {count:,} classes"
            )
        if (entries := len(segments(classes)[0])) > _MAX_SEGMENTS:
            raise Unsuitable(
                f"the classes of {name} make a table of {entries:,} entries, and a sensor can hold "
                f"{_MAX_SEGMENTS:,}. Give the source a larger step, or f a larger tolerance"
            )
        present = (rows[k] >= 0) & (rows[k] < classes.size)
        series = np.where(present, classes.of(rows[k] * present), -1)
        model = fit(np.insert(series, holes, -1), count, size, settings["packet_rows"])
        code = PacketCode(model, size, settings["packet_rows"], 0, origin)
        plans[k] = PacketPlan(classes, labels, code)
    # The keys tell apart the sources of one codebook, and differ from most other codebooks'.
    key = _digest(plans, sources)
    return {k: replace(p, code=replace(p.code, key=(key + k) % 256)) for k, p in plans.items()}


def pack_plans(plans: Plans) -> dict[str, Any]:
    codes = [plan.code for plan in plans.values()]
    each = [
        {"key": code.key, "usual": model.usual, "levels": model.levels, "paces": model.paces}
        | {"frequencies": model.frequencies}
        for code in codes
        for model in [code.model]
    ]
    first = codes[0]
    return {"bytes": first.size, "rows": first.rows, "origin": first.origin, "sources": each}


def unpack_plans(entry: Mapping[str, Any], design: Design, sources: Sources, timed: bool) -> Plans:
    """Return the plans, with every count checked."""
    size, rows = (
        whole(entry[key], 1, int(SETTINGS[f"packet_{key}"].maximum or 0), f"packet {key}")
        for key in ("bytes", "rows")
    )
    origin, plans = whole(entry["origin"], -(2**60) * timed, 2**60 * timed, "origin"), {}
    ordered = cache(in_order)
    for k, stored in zip(sources.senders, entry["sources"], strict=True):
        classes, labels = ordered(design.classes[k], sources.sizes[k])
        tables = stored["levels"], stored["paces"], stored["frequencies"]
        model = StepModel(classes.count, whole(stored["usual"], 0, 2**31, "class"), *tables)
        code = PacketCode(model, size, rows, whole(stored["key"], 0, 255, "key"), origin)
        plans[k] = PacketPlan(classes, labels, code)
    return plans


def _digest(plans: Plans, sources: Sources) -> int:
    crc = 0
    for k, plan in plans.items():
        code, model, alphabet = plan.code, plan.code.model, sources.alphabets[k]
        known = (alphabet.name, alphabet.values, code.size, code.rows, code.origin, model.usual)
        crc = zlib.crc32(ascii(known).encode(), crc)
        for array in *segments(plan.classes), model.levels, model.paces, model.frequencies:
            crc = zlib.crc32(array.astype("<i8").tobytes(), crc)
    return crc
