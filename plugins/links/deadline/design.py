"""The design of the link `deadline`."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from ewcg import Design, LinkTask, Unsuitable
from ewcg.solvers.links.bands import find_groups
from ewcg.solvers.links.deadline import fitting, tuning
from ewcg.solvers.links.deadline.plan import (
    LONGEST_HEADER,
    MOST_HEARTBEAT,
    MOST_PACKET,
    DevicePlan,
    SourcePlan,
)
from ewcg.solvers.links.deadline.zones import Pool

from .keeping import with_kept
from .limits import warn_of_limits
from .stored import pack_plan, pack_pool
from .way_back import has_time, with_way_back

_WAY_BACK = {
    True: "A device is also silent in the zones that the receiver allows it, and answers when it "
    "is asked. It must be reachable whenever a window closes.",
    False: "A way back did not pay on the design rows, so the receiver sends nothing and the "
    "devices need not listen.",
}


def check_settings(settings: Mapping[str, Any]) -> None:
    """Raise `Unsuitable` for settings that cannot work together. Durations are checked later."""
    deadline, heartbeat = settings["deadline"], settings["heartbeat"]
    if settings["rounds"] > 1:
        raise Unsuitable("a link with a deadline has no batches: drop --rounds")
    if settings["packet_bytes"] < LONGEST_HEADER:
        raise Unsuitable(
            f"a link with a deadline needs packets of at least {LONGEST_HEADER} bytes, for the row "
            f"number and the device's id, but --packet-bytes is {settings['packet_bytes']}"
        )
    if isinstance(heartbeat, int) and heartbeat > MOST_HEARTBEAT:
        raise Unsuitable(
            f"the heartbeat is {heartbeat:,} rows, and at most {MOST_HEARTBEAT:,} work"
        )
    if isinstance(heartbeat, int) and isinstance(deadline, int) and deadline > heartbeat:
        raise Unsuitable(
            f"the deadline of {deadline:,} rows is longer than the heartbeat of {heartbeat:,} "
            f"rows, so it would never be used. Give --heartbeat {deadline} or more"
        )


def design_link(task: LinkTask) -> Design:
    """Choose each device's settings to send few bytes on the design rows, and return the design.

    Raise `Unsuitable` if the options conflict, or if one row of a device may not fit in a packet.
    """
    settings = task.settings
    check_settings(settings)
    traffic = tuning.Traffic(
        task.devices, task.rows, settings["deadline"], settings["heartbeat"], settings["overhead"]
    )
    go_on = partial(has_time, task)
    plain = tuning.by_class(task.classes, task.overflow)
    groups = []
    if not task.restricted:
        groups = find_groups(
            task.functions, task.classes, task.sizes, task.overflow, task.rows, settings["seed"]
        )
    sources = tuning.tune(traffic, groups, plain, go_on)
    banded = [bool(source.width) for source in sources.values()]
    if not (task.interchangeable or all(banded)):  # Only the scheme can look these classes up.
        sources = plain
    plans = _fitted(task, sources)
    if _too_large(plans) and sources != plain:
        plans = min(plans, _fitted(task, plain), key=lambda each: len(_too_large(each)))
    for device in _too_large(plans)[:1]:
        plan = plans[device]
        needed = plan.packet_bytes + plan.least_body_bytes - plan.body_bytes
        raise Unsuitable(
            f"one row of {task.device_names[device]} can take a packet of {needed} bytes, but "
            f"packets may have only {plan.packet_bytes}. Allow larger ones, or a wider tolerance"
        )
    fit, pools = partial(_fitted, task), list[Pool]()
    if settings["live"] and task.series and go_on() and (task.interchangeable or all(banded)):
        plans, pools = with_way_back(task, traffic, groups, plans, fit)
    plans = with_kept(task, plans, fit)
    warn_of_limits(task, plans, pools)
    used = [source for plan in plans for source in plan.sources]
    return Design(
        {"devices": list(map(pack_plan, plans)), "pools": list(map(pack_pool, pools))},
        notes=[_method(used), *[_WAY_BACK[any(p.listens for p in plans)]] * settings["live"]],
        feedback=settings["live"],
        needs_function=any(source.width or source.zones for source in used),
    )


def _fitted(task: LinkTask, sources: tuning.Sources) -> list[DevicePlan]:
    numbers = [task.settings[key] for key in ("deadline", "heartbeat", "copies")]
    numbers.append(min(task.settings["packet_bytes"], MOST_PACKET))
    plans = [
        DevicePlan([fitting.with_statistics(sources[k], task.rows[k]) for k in own], *numbers)
        for own in task.devices
    ]
    readings = [task.rows[list(own)] for own in task.devices]
    return fitting.fit_tables(plans, fitting.count_one_way(plans, readings))


def _too_large(plans: Sequence[DevicePlan]) -> list[int]:
    """Return the devices that can have a row which does not fit in a packet."""
    return [d for d, plan in enumerate(plans) if not plan.every_row_fits]


def _method(sources: Sequence[SourcePlan]) -> str:
    """Return a sentence that says when the devices are silent."""

    def interval(source: SourcePlan) -> str:
        if source.slope_unit:
            return "a sloping deadband"
        if source.offset_unit:
            return "a leading deadband" if source.lead else "a deadband"
        return "its bin" if source.width else "its class"

    intervals = ", or in ".join(dict.fromkeys(map(interval, sources)))
    return f"A device is silent while each value that it sends stays in {intervals}."
