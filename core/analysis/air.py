"""Measure a link's use of the radio, and compare it with simple hand-written protocols."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from statistics import median_low
from typing import Any

import numpy as np

from ewcg.errors import InputError
from ewcg.problem.statement import Statement
from ewcg.runtime.codec import Codec
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Classes
from ewcg.solvers.links.airtime import Frames, breaches, frames_of
from ewcg.solvers.links.bands import SourceGroup, find_groups
from ewcg.solvers.links.radios import LORAWAN_OVERHEAD, RADIOS
from ewcg.solvers.links.simulator import Sent

_NEVER = 1 << 40


@dataclass(frozen=True)
class Load:
    """One device's use of the radio, averaged per row.

    `packets` are those that it sends and `downlinks` those that it gets. `airtime` is in seconds,
    and is None if no radio was named.
    """

    device: str
    packets: float
    downlinks: float
    airtime: float | None


@dataclass(frozen=True)
class Rival:
    """The cost of a simple hand-written sending rule, for comparison with a link.

    `air_bytes` and `packets` are per row and summed over the devices. `busiest` is the load of the
    device that sends the most.
    """

    name: str
    air_bytes: float
    packets: float
    busiest: Load


@dataclass(frozen=True)
class Air:
    """How a link used the radio. `deadline` is in rows. `row_seconds` is None without `time`.

    `downlinks` are the most that any device gets in a row. `heartbeat_share` is the share of the
    bytes on the air that were sent because a heartbeat was due, if the link has one. `breaches`
    names the radio's limits that were broken.
    """

    overhead: int
    deadline: int | None
    row_seconds: float | None
    busiest: Load
    downlinks: float
    heartbeat_share: float | None
    breaches: list[str]


def on_the_air(
    statement: Statement, codec: Codec, log: Sequence[Sent], sent: IntArray, count: int
) -> dict[str, Any]:
    """Return a result's figures on radio use (`air_bytes`, `rivals` and `air`), or none without a
    link.

    The `log` holds the packets for `count` rows, on which the link was given the readings `sent`.
    """
    if codec.link is None or not codec.rule.devices:
        return {}
    setup = codec.link_setup
    settings, names, seconds = setup.settings, setup.device_names, setup.row_seconds
    radio, overhead = RADIOS.get(settings.get("radio") or ""), settings.get("overhead")
    overhead = LORAWAN_OVERHEAD if overhead is None else overhead

    def busiest(frames: Sequence[Frames]) -> Load:
        times = [float(own.airtimes(radio, overhead).sum()) if radio else 0 for own in frames]
        d = max(range(len(frames)), key=lambda d: (times[d], len(frames[d].rows)))
        airtime = times[d] / count if radio else None
        return Load(names[d], len(frames[d].rows) / count, frames[d].downlinks / count, airtime)

    frames, total = frames_of(log, len(names)), sum(overhead + len(s.packet) for s in log)
    rivals = [
        Rival(
            name,
            sum(own.air_bytes(overhead) for own in theirs) / count,
            sum(len(own.rows) for own in theirs) / count,
            busiest(theirs),
        )
        for name, theirs in _hand_rules(statement, codec, sent, frames, overhead).items()
    ]
    share = None
    if settings.get("heartbeat"):
        share = _heartbeat_bytes(frames, settings, overhead) / max(total, 1)
    air = Air(
        overhead,
        settings.get("deadline"),
        seconds,
        busiest(frames),
        max(own.downlinks for own in frames) / count,
        share,
        breaches(frames, names, radio, overhead, count, seconds) if radio else [],
    )
    rivals.sort(key=lambda rival: rival.air_bytes)
    return {"air_bytes": total / count, "rivals": rivals, "air": air}


def _hand_rules(
    statement: Statement, codec: Codec, sent: IntArray, frames: Sequence[Frames], overhead: int
) -> dict[str, list[Frames]]:
    """Return, by name, the packets of the hand rules that promise as much as the link.

    `frames` are the link's own packets, for each device.
    """
    from ewcg.solvers.links.deadline.tuning import Traffic, by_class
    from ewcg.solvers.links.hand_rules import hand_rules

    link, setup = codec.linked(), codec.link_setup
    deadline, heartbeat = link.delay_rows or 1, setup.settings.get("heartbeat") or _NEVER
    if link.has_rows and not link.delay_rows:
        # A link that collects rows without declaring it must not face rules that send at once.
        pauses = [n for own in frames for n in np.diff(np.unique(own.rows)).tolist()]
        deadline = heartbeat = max(link.silent_rows, median_low(pauses or [1]))
    each = {
        k: np.arange(setup.sizes[k]) for own in setup.devices for k in own if k not in setup.classes
    }
    classes = {**setup.classes, **{k: Classes.of_labels(own) for k, own in each.items()}}
    groups: list[SourceGroup] = []
    if not statement.restricted:
        with suppress(InputError):  # A part of a rule that is a table may not have been stored.
            functions = setup.functions if statement.outputs else [statement.function]
            groups = find_groups(functions, classes, setup.sizes, setup.overflow, sent, 0)
    traffic = Traffic(setup.devices, sent, deadline, heartbeat, overhead)
    plain, packet_bytes = by_class(classes, setup.overflow), setup.settings.get("packet_bytes")
    return hand_rules(traffic, groups, plain, packet_bytes or _NEVER)


def _heartbeat_bytes(frames: Sequence[Frames], settings: Mapping[str, Any], overhead: int) -> int:
    """Return the bytes of the packets that were sent because a heartbeat was due."""
    least = settings["heartbeat"] - (settings["deadline"] - 1) * bool(settings.get("live"))
    return sum(int((own.sizes[1:] + overhead)[np.diff(own.rows) >= least].sum()) for own in frames)
