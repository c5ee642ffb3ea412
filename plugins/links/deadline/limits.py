"""Warning of a design that breaks its radio's limits."""

import warnings
from collections.abc import Sequence

from ewcg import EwcgWarning, LinkTask
from ewcg.solvers.links.airtime import breaches, frames_of
from ewcg.solvers.links.deadline.plan import DevicePlan
from ewcg.solvers.links.deadline.zones import Pool
from ewcg.solvers.links.radios import RADIOS

from .way_back import simulated, trial_rows


def warn_of_limits(task: LinkTask, plans: Sequence[DevicePlan], pools: Sequence[Pool]) -> None:
    """Simulate the link on some design rows, and warn if it exceeds the radio's limits.

    It does nothing unless a radio is chosen and the duration of a row is known.
    """
    name, overhead = task.settings["radio"], task.settings["overhead"]
    if name not in RADIOS or task.row_seconds is None:
        return
    rows = trial_rows(task)
    frames = frames_of(simulated(task, rows, plans, pools), len(plans))
    if found := breaches(
        frames, task.device_names, RADIOS[name], overhead, rows.shape[1], task.row_seconds
    ):
        message = (
            f"this design breaks the limits of {name} on the design rows: {'; '.join(found)}. "
            "Try a longer deadline or heartbeat, a wider tolerance, or a lower spreading factor"
        )
        warnings.warn(message, EwcgWarning, stacklevel=2)
