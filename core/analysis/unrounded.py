"""Compare the decoded values with f of a log's own readings, where these lie between grid points.

A codebook sees each reading rounded to its source's `step`, and its promises are about those
rounded readings. This module reads the log again on a much finer grid, and judges the run anew.
"""

import math
import warnings
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ewcg.analysis.rule_verdict import judge_outputs
from ewcg.analysis.verdict import together
from ewcg.errors import Error
from ewcg.formats.tables import read_samples
from ewcg.model.alphabet import Alphabet, Grid
from ewcg.model.instance import find_cells
from ewcg.model.rule import Outputs
from ewcg.problem.problem import Problem
from ewcg.problem.statement import Statement
from ewcg.solvers.arrays import IntArray


@dataclass(frozen=True)
class Unrounded:
    """How a run compares with f of the readings as the log has them.

    `steps` names each source whose readings were rounded, with the largest step that would keep
    them all as they are, or None if they have too many digits for any. `wrong` counts the rows that
    are wrong or beyond the tolerance, and `max_deviation` is the largest miss of a lone numeric f.
    `wrong` is None if f is a table or a callable, or if the log cannot be read a second time.
    """

    steps: dict[str, float | None]
    wrong: int | None = None
    max_deviation: float | None = None


def judge_unrounded(
    problem: Problem, designed: Statement, whole: Statement, count: int, decoded: Outputs
) -> Unrounded | None:
    """Judge a run on the last `count` rows of `whole`, or return None if nothing was rounded.

    `decoded` lacks the rows that are outside the observed support of `designed`.
    """
    if not problem._rounded or whole.readings is None:
        return None
    rows = np.arange(whole.readings.shape[1])[-count:]
    if designed.listed is not None and designed.listed.observed:
        rows = rows[find_cells(designed.listed.columns, list(whole.readings[:, rows])) >= 0]
    found = Unrounded(dict.fromkeys(problem._rounded))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The log's warnings were given at the first reading.
            if (again := _read_again(problem, whole)) is None:
                return found
            fine, readings, steps = again
            found = Unrounded(steps)
            if not all([own.text for own in whole.outputs.values()] or [whole.formula]):
                return found
            slots = None if whole.slots is None else whole.slots[rows]
            verdict = together(judge_outputs(fine, readings[:, rows], slots, decoded).values())
    except Error:  # For example, f has no value at a reading just outside its source's range.
        return found
    return Unrounded(steps, verdict.wrong, verdict.max_deviation)


def _read_again(
    problem: Problem, whole: Statement
) -> tuple[Statement, IntArray, dict[str, float | None]] | None:
    """Read the problem's log again on much finer grids, so that its readings are hardly rounded.

    Return the finer problem, its readings and the grid steps, or None if that cannot be done.
    """
    if problem._samples is None or whole.readings is None:
        return None
    coarse = whole.sources.alphabets
    wanted = {a.name: _finest(a) if a.name in problem._rounded else a for a in coarse}
    form = whole.form
    if not (form.duplicates or (whole.timing and whole.timing.hold)):
        form = replace(form, duplicates="first")  # Two readings in a slot may have rounded alike.
    samples = read_samples(problem._samples, wanted, (), form, whole.timing)
    readings, alphabets, steps = np.array(samples.columns), list(samples.alphabets), {}
    if readings.shape != whole.readings.shape:
        return None
    for k, (name, finest) in enumerate(wanted.items()):
        if name in problem._rounded:
            alphabets[k], readings[k] = _coarsest(coarse[k], whole.readings[k], finest, readings[k])
            steps[name] = None if alphabets[k].step == finest.step else alphabets[k].step
    fine = replace(
        whole,
        sources=replace(whole.sources, alphabets=tuple(alphabets)),
        readings=readings,
        listed=None,
        restricted=False,
        outputs={name: replace(own, listed=None) for name, own in whole.outputs.items()},
    )
    return fine, readings, steps


def _finest(alphabet: Alphabet) -> Alphabet:
    """Return the alphabet with the finest decimal grid that int32 can index, over about the same
    range.
    """
    grid = alphabet.values
    assert isinstance(grid, Grid)
    span = grid.spacing * grid.points
    size = max(span / 2**30, (abs(grid.start) + span) / 2**48)
    spacing = Fraction(10) ** math.ceil(math.log10(size))
    margin = math.ceil(grid.spacing / 2 / spacing)
    finest = Grid(grid.start - margin * spacing, spacing, int(span / spacing) + 3, grid.overflow)
    return replace(alphabet, values=finest, step=float(spacing))


def _coarsest(
    alphabet: Alphabet, rounded: IntArray, finest: Alphabet, indices: IntArray
) -> tuple[Alphabet, IntArray]:
    """Return the coarsest grid that holds the range's ends and the readings, and their indices.

    `rounded` holds the readings as indices of `alphabet`, and `indices` as those of `finest`.
    """
    grid, fine, edge = alphabet.values, finest.values, int(alphabet.overflow)
    assert isinstance(grid, Grid)
    assert isinstance(fine, Grid)
    inside = (rounded >= edge) & (rounded < len(grid) - edge)
    places = indices[inside].astype(np.int64) - edge - int((grid.start - fine.start) / fine.spacing)
    held = np.append(places, [0, round(grid.spacing * (grid.points - 1) / fine.spacing)])
    unit, low = max(int(np.gcd.reduce(held)), 1), int(held.min())
    points = (int(held.max()) - low) // unit + 1
    found = Grid(grid.start + low * fine.spacing, unit * fine.spacing, points, grid.overflow)
    # The indices above the range, for an overflow and a missing reading, keep their order.
    moved = np.where(rounded < edge, 0, rounded + (len(found) - len(grid)))
    moved[inside] = (places - low) // unit + edge
    return replace(alphabet, values=found, step=float(found.spacing)), moved
