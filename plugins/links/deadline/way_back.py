"""Deciding whether a way back pays, by running the protocol on the design rows."""

from collections.abc import Callable, Sequence

import numpy as np

from ewcg import LinkTask
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.links.bands import SourceGroup
from ewcg.solvers.links.deadline import fitting
from ewcg.solvers.links.deadline.asking import AskingReceiver
from ewcg.solvers.links.deadline.plan import DevicePlan
from ewcg.solvers.links.deadline.receiver import DeadlineReceiver
from ewcg.solvers.links.deadline.sender import DeadlineSender
from ewcg.solvers.links.deadline.steering import choose_zones
from ewcg.solvers.links.deadline.tuning import Sources, Traffic
from ewcg.solvers.links.deadline.zones import Pool
from ewcg.solvers.links.simulator import Simulator

_CELLS, _WINDOWS = 1 << 17, 1024  # The most readings and windows of the trial.
_WORTH = 0.9  # Orders must save a tenth, because new rows differ from the design rows.


def with_way_back(
    task: LinkTask,
    traffic: Traffic,
    groups: Sequence[SourceGroup],
    one_way: list[DevicePlan],
    fit: Callable[[Sources], list[DevicePlan]],
) -> tuple[list[DevicePlan], list[Pool]]:
    """Return plans that take orders, with their pools, or else the plans `one_way` and no pools."""
    pairs = zip(task.devices, one_way, strict=True)
    sources = {k: s for own, plan in pairs for k, s in zip(own, plan.sources, strict=True)}
    zoned, pools = choose_zones(traffic, groups, sources, task.sizes)
    if not pools:
        return one_way, []
    plans = fit(zoned)
    if any(plan.least_body_bytes > plan.body_bytes for plan in plans):
        return one_way, []
    cells = min(_CELLS, _WINDOWS * traffic.deadline * len(task.rows))
    rows = fitting.stretches(task.rows, cells, traffic.deadline)
    counts = [fitting.TokenCounts(plan) for plan in plans]
    both_ways = Simulator(
        [DeadlineSender(plan, own.encoder) for plan, own in zip(plans, counts, strict=True)],
        AskingReceiver(task.sizes, task.devices, plans, task.functions, pools),
    )
    alone = Simulator(
        [DeadlineSender(plan) for plan in one_way],
        DeadlineReceiver(task.sizes, task.devices, one_way),
    )
    if _air_bytes(both_ways, traffic, rows) > _WORTH * _air_bytes(alone, traffic, rows):
        return one_way, []
    return fitting.fit_tables(plans, counts), pools


def _air_bytes(simulator: Simulator, traffic: Traffic, rows: IntArray) -> int:
    for _ in simulator.run(traffic.devices, np.arange(rows.shape[1]), rows):
        pass
    return sum(traffic.overhead + len(sent.packet) for sent in simulator.log)
