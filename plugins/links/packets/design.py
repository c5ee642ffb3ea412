"""How each device fills its packets: fitted at design time, and kept in the codebook."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ewcg import Classes, LinkSetup, LinkTask, Unsuitable
from ewcg.solvers.codes.stored import whole
from ewcg.solvers.links.packets.check import MAX_CHECK_BYTES, PacketCheck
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
    """The code of a device's packets, and each source's classes in the order of its values."""

    classes: Sequence[Classes]
    code: PacketCode


def check_settings(settings: Mapping[str, Any]) -> None:
    """Raise `Unsuitable` for settings that packets cannot have, such as rounds or blocks."""
    for name, (allowed, reason) in _REFUSED.items():
        if settings[name] != allowed:
            raise Unsuitable(f"packets cannot be sent with {name} = {settings[name]}: {reason}")


def fit_plans(task: LinkTask, check_bytes: int) -> dict[str, Any]:
    """Fit each device's packet coder to the design rows, and return the data for the codebook.

    A device's entry holds all that its packets depend on, beside its classes.
    """
    size, rows, numbers = (
        task.settings["packet_bytes"],
        task.settings["packet_rows"],
        task.row_numbers,
    )
    entries: list[Mapping[str, Any]] = []
    classes_of, origin = _ordered_classes(task), 0
    if task.row_seconds is not None:  # Rows at or after the origin have the shortest codes.
        origin = int(numbers[numbers.searchsorted(numbers[len(numbers) // 2] - 2**15)])
    for device, sources in enumerate(task.devices):
        if device in task.kept:
            entries.append(task.kept[device])
            continue
        classes = classes_of(sources)
        _check_device(task, device, classes, size, check_bytes)
        labels = [
            np.where(task.rows[k] < 0, -1, own.of(np.maximum(task.rows[k], 0)))
            for k, own in zip(sources, classes, strict=True)
        ]
        models = fit(np.array(labels), [own.count for own in classes], size - check_bytes, rows)
        entry = {"bytes": size, "rows": rows, "origin": origin, "check": check_bytes}
        key = _key(task.identity(device), list(entry.values()), classes, models)
        each = [
            {"usual": m.usual, "levels": m.levels, "paces": m.trends, "frequencies": m.frequencies}
            for m in models
        ]
        entries.append({**entry, "key": key, "sources": each})
    return {"devices": entries}


def unpack_plans(model: Mapping[str, Any], setup: LinkSetup) -> list[PacketPlan]:
    """Return each device's classes and packet coder, from the codebook's data `model`.

    Raise `ValueError` if the data is malformed.
    """
    plans, classes_of = [], _ordered_classes(setup)
    reach = 2**60 * (setup.row_seconds is not None)
    for device, sources in enumerate(setup.devices):
        entry = device_entry(model, device, setup)
        stored, size = entry["sources"], whole(entry["check"], 0, MAX_CHECK_BYTES, "check")
        key = whole(entry["key"], 0, 2**32 - 1 if size else 255, "key")
        check = PacketCheck(key, size) if size else PacketCheck(key, crc=True)
        classes = classes_of(sources)
        code = PacketCode(
            [_step_model(own.count, tables) for own, tables in zip(classes, stored, strict=True)],
            whole(entry["bytes"], 1, _MAX_BYTES, "packet bytes"),
            whole(entry["rows"], 1, _MAX_ROWS, "packet rows"),
            check,
            whole(entry["origin"], -reach, reach, "origin"),
        )
        plans.append(PacketPlan(classes, code))
    return plans


def device_entry(model: Mapping[str, Any], device: int, setup: LinkSetup) -> Any:
    """Return a device's part of the stored model. A `check` of 0 is older codebooks' CRC."""
    if "devices" in model:
        return _entry(model["devices"], device, setup)
    # In older codebooks, a device has one source, and all share the other numbers.
    own = _entry(model["sources"], device, setup)
    tables = {key: own[key] for key in ("usual", "levels", "paces", "frequencies")}
    shared = {key: model[key] for key in ("bytes", "rows", "origin")}
    return {**shared, "check": 0, "key": own["key"], "sources": [tables]}


def _entry(entries: Sequence[Any], device: int, setup: LinkSetup) -> Any:
    if len(entries) != len(setup.devices):
        raise ValueError("the packets' plans are not one for each device")
    return entries[device]


def _step_model(count: int, stored: Mapping[str, Any]) -> StepModel:
    usual = whole(stored["usual"], 0, 2**31, "class")
    return StepModel(count, usual, stored["levels"], stored["paces"], stored["frequencies"])


def _ordered_classes(setup: LinkSetup) -> Callable[[Sequence[int]], list[Classes]]:
    """Return a function that gives some sources' classes, numbered in the order of the values."""
    ordered = cache(in_order)  # The members of a group often share their classes.
    return lambda sources: [ordered(setup.classes[k], setup.sizes[k])[0] for k in sources]


def _check_device(
    task: LinkTask, device: int, classes: Sequence[Classes], size: int, check_bytes: int
) -> None:
    """Refuse a device whose row does not fit into a packet, or whose tables are too large."""
    counts = [own.count for own in classes]
    if size < (least := check_bytes + least_size(counts)):
        raise Unsuitable(
            f"a packet of {task.device_names[device]} needs {least} bytes, not {size}, to hold its "
            f"check, any row number and any one of {' × '.join(f'{n:,}' for n in counts)} classes"
        )
    for k, own in zip(task.devices[device], classes, strict=True):
        if (entries := len(segments(own)[0])) > _MAX_SEGMENTS:
            raise Unsuitable(
                f"the classes of {task.names[k]} make a table of {entries:,} entries, and a "
                f"sensor can hold {_MAX_SEGMENTS:,}. Give the source a larger step, or f a "
                "larger tolerance"
            )


def _key(
    identity: bytes, numbers: Sequence[int], classes: Sequence[Classes], models: Sequence[StepModel]
) -> int:
    """Return the 32-bit seed of a device's checksums, a hash of that device's own settings."""
    digest = hashlib.sha256(identity)
    arrays: list[Any] = [numbers]
    for own, model in zip(classes, models, strict=True):
        arrays += [*segments(own), [model.usual], model.levels, model.trends, model.frequencies]
    for array in arrays:
        digest.update(np.append(np.size(array), array).astype("<i8").tobytes())
    return int.from_bytes(digest.digest()[:4])
