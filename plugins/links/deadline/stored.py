"""Writing the settings of the link `deadline` to a codebook, and reading them back.

Each device's entry is independent of the others.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ewcg import Classes, LinkSetup
from ewcg.solvers.codes.stored import indices, require, whole
from ewcg.solvers.links.deadline.coder import TOTAL, Table, token_of
from ewcg.solvers.links.deadline.plan import (
    LONGEST_HEADER,
    MOST_ACTIVITY,
    MOST_HEARTBEAT,
    MOST_PACKET,
    SLOPE_SCALE,
    DevicePlan,
    SourcePlan,
    Zones,
    bins,
)
from ewcg.solvers.links.deadline.zones import Pool, Steering

_NUMBERS = ("offset_unit", "slope_unit", "lead", "smoothing", "usual", "activity", "gain")
_SETTINGS = ("deadline", "heartbeat", "copies", "packet_bytes")


def pack_plan(plan: DevicePlan) -> dict[str, Any]:
    """Return a device's settings as a dictionary to store in the codebook."""
    frequencies = [b - a for table in plan.tables for a, b in pairwise(table)]
    return {
        **{key: getattr(plan, key) for key in _SETTINGS},
        "sources": [_pack_source(source) for source in plan.sources],
        "frequencies": np.array(frequencies),
    }


def unpack_plan(entry: Mapping[str, Any], setup: LinkSetup, device: int) -> DevicePlan:
    """Read a device's settings from its codebook `entry`, or raise `ValueError` if invalid.

    The result's `key`, which seeds its checksums, is a hash of the settings and of the device.
    """
    pairs = zip(entry["sources"], setup.devices[device], strict=True)
    heartbeat = whole(entry["heartbeat"], 1, MOST_HEARTBEAT, "heartbeat")
    plan = DevicePlan(
        [_unpack_source(own, setup.sizes[k]) for own, k in pairs],
        whole(entry["deadline"], 1, heartbeat, "deadline"),
        heartbeat,
        whole(entry["copies"], 1, 255, "copies"),
        whole(entry["packet_bytes"], LONGEST_HEADER, MOST_PACKET, "packet size"),
    )
    frequencies = indices(entry["frequencies"], 1, TOTAL + 1, "frequencies")
    sizes = [token_of(most) + 1 for most in plan.most_numbers()]
    require(len(frequencies) == sum(sizes), "frequencies")
    parts = np.split(frequencies, np.cumsum(sizes)[:-1])
    tables: list[Table] = [[0, *np.cumsum(part).tolist()] if len(part) else () for part in parts]
    require(all(table[-1] == TOTAL for table in tables if table), "frequencies")
    plan = replace(plan, tables=tables)
    require(len({source.zones is None for source in plan.sources}) == 1, "zones")
    require(plan.every_row_fits, "packet size")
    numbers = np.array(_numbers(plan, frequencies.tolist()), dtype="<i8")
    digest = hashlib.sha256(b"deadline" + setup.identity(device) + numbers.tobytes()).digest()
    return replace(plan, key=int.from_bytes(digest[:4]))


def pack_pool(pool: Pool) -> dict[str, Any]:
    """Return, for the codebook, a set of sources and the rules that resize their silent intervals.

    Only the receiver uses this entry.
    """
    return {"sources": np.array(pool.sources), "steering": np.array(pool.steering)}


def unpack_pool(entry: Mapping[str, Any], setup: LinkSetup) -> Pool:
    """Read what `pack_pool` stored: some sources, and how their silent intervals are resized.

    Raise `ValueError` if the entry is invalid.
    """
    sources = indices(entry["sources"], 0, len(setup.sizes), "pool").tolist()
    require(set(sources).isdisjoint(setup.side), "pool")
    require(entry["steering"].shape == (2, len(Steering._fields)), "steering")
    below, above = (
        Steering(*indices(own, 0, 1024, "steering").tolist()) for own in entry["steering"]
    )
    return Pool(sources, (below, above))


def _numbers(plan: DevicePlan, frequencies: Sequence[int]) -> list[int]:
    """Return all of a device's settings as a list of integers, to be hashed into its key."""
    numbers = [getattr(plan, key) for key in _SETTINGS]
    for source in plan.sources:
        numbers += [source.first, source.last, source.width]
        numbers += [*(getattr(source, key) for key in _NUMBERS), *(source.zones or (-1, -1))]
        if not source.width:
            starts, labels = source.classes.starts, source.classes.labels
            numbers += [len(starts), *starts.tolist(), *labels.tolist()]
    return [*numbers, *frequencies]


def _pack_source(source: SourcePlan) -> dict[str, Any]:
    entry = {key: getattr(source, key) for key in ("first", "last", "width", *_NUMBERS)}
    if not source.width:
        entry |= {"starts": source.classes.starts, "labels": source.classes.labels}
    return entry | {"zones": source.zones and list(source.zones)}


def _unpack_source(entry: Mapping[str, Any], size: int) -> SourcePlan:
    first = whole(entry["first"], 0, size - 1, "inner range")
    last = whole(entry["last"], first, size - 1, "inner range")
    if width := whole(entry["width"], 0, last - first + 1, "width"):
        classes = bins(size, first, last, width)
    else:
        starts = indices(entry["starts"], 0, size, "classes")
        labels = indices(entry["labels"], -1, len(starts), "classes")
        require(starts[0] == 0 and (np.diff(starts) > 0).all(), "classes")
        require(len(labels) == len(starts) and labels.max() >= 0, "classes")
        require(len(np.unique(labels[labels >= 0])) == labels.max() + 1, "classes")
        classes = Classes(starts, labels, size)
        require(first + size - 1 - last <= min(2, classes.count), "inner range")
    most = width, SLOPE_SCALE * width, width // 2, 8, classes.count, MOST_ACTIVITY, 65_535
    numbers = [whole(entry[key], 0, top, key) for key, top in zip(_NUMBERS, most, strict=True)]
    source = SourcePlan(classes, first, last, width, *numbers)  # type: ignore[arg-type]
    if entry["zones"] is None:
        return source
    below, above = (whole(number, 0, len(source.inner), "zones") for number in entry["zones"])
    return replace(source, zones=Zones(below, above))
