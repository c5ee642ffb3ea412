"""Deciding, by simulation, whether requests from the receiver to the devices save bytes."""

from collections.abc import Callable, Sequence

import numpy as np

from ewcg import LinkTask
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.links.bands import SourceGroup
from ewcg.solvers.links.deadline import fitting
from ewcg.solvers.links.deadline.asking import AskingReceiver
from ewcg.solvers.links.deadline.coder import NumberEncoder
from ewcg.solvers.links.deadline.plan import DevicePlan
from ewcg.solvers.links.deadline.receiver import DeadlineReceiver
from ewcg.solvers.links.deadline.sender import DeadlineSender
from ewcg.solvers.links.deadline.steering import choose_zones
from ewcg.solvers.links.deadline.tuning import Sources, Traffic
from ewcg.solvers.links.deadline.zones import Pool
from ewcg.solvers.links.simulator import Sent, Simulator

_CELLS, _WINDOWS = 1 << 17, 512  # The most readings and windows of the trial.
_WORTH = 0.9  # Orders must save a tenth, because new rows differ from the design rows.


def with_way_back(
    task: LinkTask,
    traffic: Traffic,
    groups: Sequence[SourceGroup],
    one_way: list[DevicePlan],
    fit: Callable[[Sources], list[DevicePlan]],
) -> tuple[list[DevicePlan], list[Pool]]:
    """Return settings under which the receiver sends requests, if that saves a tenth of the bytes.

    The result is each device's settings, and the sets of sources whose silent intervals the
    receiver resizes. If too little is saved or time runs out, it is `one_way` and an empty list.
    `fit` makes the devices' settings from those of their sources.
    """
    pairs = zip(task.devices, one_way, strict=True)
    sources = {k: s for own, plan in pairs for k, s in zip(own, plan.sources, strict=True)}
    zoned, pools = choose_zones(traffic, groups, sources, task.sizes, lambda: has_time(task))
    if not pools:
        return one_way, []
    plans = fit(zoned)
    if not all(plan.every_row_fits for plan in plans):
        return one_way, []
    rows, counts = trial_rows(task), [fitting.TokenCounts(plan) for plan in plans]
    both_ways, alone = simulated(task, rows, plans, pools, counts), simulated(task, rows, one_way)
    costs = [sum(traffic.overhead + len(sent.packet) for sent in log) for log in (both_ways, alone)]
    if costs[0] > _WORTH * costs[1] or not has_time(task):
        return one_way, []
    return fitting.fit_tables(plans, counts), pools


def has_time(task: LinkTask) -> bool:
    """Say whether some of the time limit is left."""
    return task.seconds is None or task.seconds > 0


def trial_rows(task: LinkTask) -> IntArray:
    """Return as many of the design rows as the protocol can run on in a second or two."""
    deadline = task.settings["deadline"]
    cells = min(_CELLS, _WINDOWS * deadline * len(task.rows))
    return fitting.stretches(task.rows, cells, deadline)


def simulated(
    task: LinkTask,
    rows: IntArray,
    plans: Sequence[DevicePlan],
    pools: Sequence[Pool] = (),
    counts: Sequence[fitting.TokenCounts] = (),
) -> list[Sent]:
    """Simulate the link on the readings `rows` with no loss, and return all the packets sent.

    With `counts`, the symbols that each device encodes are counted there, and the simulation stops
    at the task's time limit.
    """
    encoders = [own.encoder for own in counts] or [NumberEncoder] * len(plans)
    receiver = DeadlineReceiver(task.sizes, task.devices, plans)
    if any(plan.listens for plan in plans):
        receiver = AskingReceiver(task.sizes, task.devices, plans, task.functions, pools)
    simulator = Simulator(list(map(DeadlineSender, plans, encoders)), receiver)
    for _ in simulator.run(task.devices, np.arange(rows.shape[1]), rows):
        if counts and not has_time(task):
            break
    return simulator.log
