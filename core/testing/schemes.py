"""Checks for schemes and links, which may decline a problem but must never give a wrong value."""

import itertools
from typing import Any

import numpy as np

from ewcg.codebook import design
from ewcg.problem.problem import Problem
from ewcg.testing.general import examples, transmit
from ewcg.testing.rules import Subject, on, require

_SIZE = 7
_SOURCES = {name: {"min": 0, "max": _SIZE - 1} for name in "XY"}
_FORMULAS = {
    "max(X, Y) // 2": lambda x, y: max(x, y) // 2,
    "X + Y > 8": lambda x, y: x + y > 8,
    "(X + Y) % 7": lambda x, y: (x + y) % 7,
}


def _problem(formula: str, **keys: Any) -> Problem:
    """Return a problem whose design rows hold only 0 and 1, so that most readings are new."""
    rows = np.random.default_rng(0).integers(0, 2, (2, 200))
    return Problem(_SOURCES, formula, samples=dict(zip("XY", rows, strict=True)), **keys)


def _cases(subject: Subject) -> dict[str, tuple[str, float, tuple[str, ...]]]:
    """Return the named cases, each as a formula, a tolerance and the side information."""
    cases = {formula: (formula, 0.0, tuple[str, ...]()) for formula in _FORMULAS}
    return cases | {
        "side information": ("X + Y > 8", 0, ("Y",)),
        "a tolerance": ("max(X, Y) // 2", 0.5, ()),
    }


@on(_cases)
def right_on_any_readings(subject: Subject, case: tuple[str, float, tuple[str, ...]]) -> None:
    """Check that every combination of readings gives f within the tolerance, even if it is new."""
    formula, tolerance, side = case
    rows = list(itertools.product(range(_SIZE), repeat=2))
    columns = dict(zip("XY", zip(*rows, strict=True), strict=True))
    found = transmit(subject, _problem(formula, tolerance=tolerance, side=side), columns, {})
    for row, value, settled in zip(rows, found.value.tolist(), found.settled, strict=True):
        close = settled and abs(value - _FORMULAS[formula](*row)) <= tolerance
        require(close, f"it gave {value if settled else 'nothing'} for X, Y = {row}")


@on(lambda subject: {formula: formula for formula in _FORMULAS})
def sound_with_gaps(subject: Subject, formula: str) -> None:
    """Check that when a reading is missing, f and its bounds are right for any value of that
    reading.
    """
    rows = list(itertools.product([*range(_SIZE), None], range(_SIZE)))
    columns = dict(zip("XY", zip(*rows, strict=True), strict=True))
    found = transmit(subject, _problem(formula, gaps=["X"]), columns, {})
    for t, (x, y) in enumerate(rows):
        truths = {_FORMULAS[formula](v, y) for v in (range(_SIZE) if x is None else [x])}
        right = {found.value[t]} == truths if found.settled[t] else x is not None
        require(right == found.settled[t], f"it gave a wrong f, or none, for X, Y = {x, y}")
        inside = found.low[t] <= min(truths) and max(truths) <= found.high[t]
        require(inside, f"its bounds miss f for X, Y = {x, y}")


@on(lambda subject: {name: examples()[name] for name in ("exclusive or", "sample rows")})
def repeatable(subject: Subject, example: Any) -> None:
    """Check that two designs with the same seed give the same codebook."""
    settings = {"registry": subject.registered[0], **subject.settings()}
    first, second = (design(example.problem(), **settings).to_dict() for _ in range(2))
    require(first["fingerprint"] == second["fingerprint"], "two designs with one seed differ")


RULES = [right_on_any_readings, sound_with_gaps, repeatable]
