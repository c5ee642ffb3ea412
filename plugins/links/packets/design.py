"""How each device fills its packets: fitted at design time, and kept in the codebook."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ewcg import Classes, LinkSetup, LinkTask, Unsuitable
from ewcg.solvers.codes.stored import whole
from ewcg.solvers.links.packets.code import PacketCode
from ewcg.solvers.links.packets.fit import fit, least_size
from ewcg.solvers.links.packets.model import StepModel
from ewcg.solvers.links.packets.segments import in_order, segments

_MAX_SEGMENTS = 32_767
_MAX_BYTES, _MAX_ROWS = 4096, 65535
_REFUSED = {  # The only value that each of these settings may have, and why.
    "rounds": (1, "packets go one way"),
    "n": (1, "a packet may end after any reading, so it cannot hold blocks"),
    "send": ("tuple", "a sensor keeps one table of classes, not one for each turn"),
    "coder": ("auto", "packets have a coder of their own, which is small enough for a sensor"),
}


@dataclass(frozen=True, eq=False)
class PacketPlan:
    """A device's classes, numbered in the order of its values, and the code of its packets."""

    classes: Classes
    code: PacketCode


def check_settings(settings: Mapping[str, Any]) -> None:
    """Refuse, before the search, what a sensor could not do."""
    for name, (allowed, reason) in _REFUSED.items():
        if settings[name] != allowed:
            raise Unsuitable(f"packets cannot be sent with {name} = {settings[name]}: {reason}")


def fit_plans(task: LinkTask) -> list[PacketPlan]:
    """Fit each device's code to the design rows."""
    if any(sources[1:] for sources in task.devices):
        raise Unsuitable("packets carry one source for each device")
    size, most, numbers = (
        task.settings["packet_bytes"],
        task.settings["packet_rows"],
        task.row_numbers,
    )
    plans, ordered, origin = [], cache(in_order), 0  # The members of a group share their classes.
    if task.row_seconds is not None:  # Row numbers from the origin on are the shortest.
        origin = int(numbers[numbers.searchsorted(numbers[len(numbers) // 2] - 2**15)])
    for (k,) in task.devices:
        classes = ordered(task.classes[k], task.sizes[k])[0]
        name, count = task.names[k], classes.count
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
        series = np.where(task.rows[k] < 0, -1, classes.of(np.maximum(task.rows[k], 0)))
        plans.append(
            PacketPlan(classes, PacketCode(fit(series, count, size, most), size, most, 0, origin))
        )
    # The keys tell apart the sources of one codebook, and differ from most other codebooks'.
    key = _digest(plans, task)
    return [replace(p, code=replace(p.code, key=(key + k) % 256)) for k, p in enumerate(plans)]


def pack_plans(plans: Sequence[PacketPlan]) -> dict[str, Any]:
    """Return the model to store."""
    codes = [plan.code for plan in plans]
    each = [
        {"key": code.key, "usual": model.usual, "levels": model.levels, "paces": model.paces}
        | {"frequencies": model.frequencies}
        for code in codes
        for model in [code.model]
    ]
    first = codes[0]
    return {"bytes": first.size, "rows": first.rows, "origin": first.origin, "sources": each}


def unpack_plans(entry: Mapping[str, Any], setup: LinkSetup) -> list[PacketPlan]:
    """Return each device's plan from the stored model, with every count checked."""
    size = whole(entry["bytes"], 1, _MAX_BYTES, "packet bytes")
    rows = whole(entry["rows"], 1, _MAX_ROWS, "packet rows")
    reach = 2**60 * (setup.row_seconds is not None)
    origin, plans, ordered = whole(entry["origin"], -reach, reach, "origin"), [], cache(in_order)
    for (k,), stored in zip(setup.devices, entry["sources"], strict=True):
        classes = ordered(setup.classes[k], setup.sizes[k])[0]
        tables = stored["levels"], stored["paces"], stored["frequencies"]
        model = StepModel(classes.count, whole(stored["usual"], 0, 2**31, "class"), *tables)
        code = PacketCode(model, size, rows, whole(stored["key"], 0, 255, "key"), origin)
        plans.append(PacketPlan(classes, code))
    return plans


def _digest(plans: Sequence[PacketPlan], setup: LinkSetup) -> int:
    crc = 0
    for device, plan in enumerate(plans):
        code, model = plan.code, plan.code.model
        known = ascii((code.size, code.rows, code.origin, model.usual)).encode()
        crc = zlib.crc32(setup.identity(device) + known, crc)
        for array in *segments(plan.classes), model.levels, model.paces, model.frequencies:
            crc = zlib.crc32(array.astype("<i8").tobytes(), crc)
    return crc
