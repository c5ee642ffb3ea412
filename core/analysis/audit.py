"""Checks of a run's figures against its lower bound and its error budget."""

import math
from dataclasses import replace

import numpy as np

from ewcg.analysis.result import Result
from ewcg.problem.statement import Statement
from ewcg.runtime.codec import Codec

_DEVIATIONS = 4  # A figure this many standard errors from its limit is not put down to chance.


def audited(result: Result, statement: Statement, codec: Codec) -> Result:
    """Return the result with `lower_bound_applies`, `below_bound` and `over_budget` filled in.

    They say whether the lower bound holds for this kind of run, whether the measured rate is below
    it, and whether more values were wrong than `max_error` allows. A note is added for each of the
    last two that is true.
    """
    link, series = codec.link, statement.readings is not None
    # If silence tells the receiver something, the bytes are not all that was sent.
    timed = link is not None and (link.delay_rows > 0 or not link.has_rows)
    applies = result.lower_bound is not None and not series and not timed
    below = _below_bound(result, statement) if applies else None
    over = _over_budget(result, series)
    return replace(
        result,
        lower_bound_applies=applies,
        below_bound=below is not None,
        over_budget=over is not None,
        notes=[*result.notes, *filter(None, (below, over))],
        _view=result._shown,
    )


def _below_bound(result: Result, statement: Statement) -> str | None:
    """Return a warning if the measured rate is further below the bound than chance explains."""
    if result.lower_bound is None or (result.measured_error and not result.lossy):
        return None  # A code that gives wrong values is not held to the bound.
    if result.downlink_rate and result.pipeline["rounds"] == 1:
        return None  # It sent requests, and the bound is for one-way codes.
    # A sample's ideal code length varies by less than the root mean square of -log₂ p.
    masses, count = statement.instance.probabilities, result.samples
    spread = math.sqrt(masses @ np.log2(np.maximum(masses, 1e-300)) ** 2)
    if result.measured_rate >= result.lower_bound - _DEVIATIONS * spread / math.sqrt(count):
        return None
    return (
        f"BELOW THE BOUND: the measured rate of {result.measured_rate:.4f} is under the lower "
        f"bound of {result.lower_bound:.4f} by more than chance explains. A plugin probably passes "
        "the readings to its decoder outside its bytes. Try `ewcg plugins check`."
    )


def _over_budget(result: Result, series: bool) -> str | None:
    """Return a warning if the measured error passes the budget.

    On samples drawn from a PMF it must do so by more than chance explains, because a design that
    uses its whole budget passes it on half of all draws.
    """
    budget, error = result.pipeline["max_error"], result.measured_error
    chance = (
        0.0 if series else _DEVIATIONS * (math.sqrt(budget / result.samples) + 1 / result.samples)
    )
    if not budget or error <= budget + chance:
        return None
    return (
        f"OVER THE BUDGET: f is wrong on {100 * error:.3g}% of the measured rows, and --max-error "
        f"allows {100 * budget:.3g}%."
        + " The budget is kept only on rows like the design rows. Ask for less, or design on rows "
        "that cover more conditions." * series
    )
