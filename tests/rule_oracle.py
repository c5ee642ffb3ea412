"""Random rules, and their meaning worked out with pandas and NumPy, apart from the product."""

import itertools
import random
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

# Two groups of three, and two sources of their own. Readings lie on halves, so floats hold them.
COLUMNS = {"g": ["g0", "g1", "g2"], "h": ["h0", "h1", "h2"], "a": ["a"], "b": ["b"]}
VALUES = {"g": [0, 1, 2, 3, 4, 5], "h": [-1, -0.5, 0, 0.5, 1], "a": [1, 2, 3], "b": [0, 1, 2]}
SOURCES = {
    "g": {"columns": COLUMNS["g"], "min": 0, "max": 5},
    "h": {"columns": COLUMNS["h"], "min": -1, "max": 1, "step": 0.5},
    "a": {"min": 1, "max": 3},
    "b": [0, 1, 2],
}
BEFORE = 12  # No rule here looks further back.
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply}
_COMPARE = {"<": np.less, "<=": np.less_equal, ">": np.greater, "==": np.equal, "!=": np.not_equal}
_REDUCE = {"mean": np.nanmean, "sum": np.nansum, "min": np.nanmin, "max": np.nanmax}
_REDUCE |= {"median": np.nanmedian, "std": np.nanstd}


@dataclass
class World:
    """Each source's readings, of shape (completions, members, rows), and which were really there.

    In a `strict` world, the missing readings are NaN. In any other, they have been made up.
    """

    readings: dict
    there: dict
    strict: bool
    rng: object = None

    def anything(self, values, choices=(0.0, 1.0)):
        """Make up what has no value, as a reduction of nothing has none."""
        if self.strict:
            return values
        return np.where(np.isnan(values), self.rng.choice(choices, values.shape), values)


@dataclass
class Term:
    text: str
    value: object  # From a world to an array.


def _strictly(function, *operands):
    values = np.round(function(*operands) * 1.0, 10)
    return np.where(np.isnan(sum(operands)), np.nan, values)


def _rolling(values, name, span, least):
    flat = pd.DataFrame(values.reshape(-1, values.shape[-1]).T)
    found = getattr(flat.rolling(span, min_periods=least), name)()
    return np.round(found.to_numpy().T.reshape(values.shape), 10)


def _latch(world, on, off, initial):
    on, off = np.broadcast_arrays(on, off)
    found = np.empty(on.shape)
    state = world.anything(np.full(on.shape[:2], np.nan))
    for t in range(on.shape[2]):
        if t == BEFORE and initial is not None:
            state = np.full(state.shape, float(initial))
        state = np.where(on[..., t] == 1, 1, np.where(off[..., t] == 1, 0, state))
        state = found[..., t] = np.where(np.isnan(on[..., t] + off[..., t]), np.nan, state)
    return found


class RandomRules:
    """Makes terms. One that is `wide` has a value for each member of a group."""

    def __init__(self, seed, names="ghab", spans=(1, 2, 3)):
        self.rng, self.names, self.spans = random.Random(seed), names, spans

    def source(self, wide):
        return self.rng.choice([n for n in self.names if (n in "gh") == wide])

    def number(self, depth, wide=False):
        pick = self.rng.choice
        if not depth:
            name = self.source(wide)
            return Term(name, lambda w: w.readings[name])
        ways = ["+", "scale", "previous", "rolling", "rolling", "present", "choice", "abs"]
        if not wide and "g" in self.names:
            ways += ["reduce", "reduce", "reduce present", "count"]
        way, span = pick(ways), pick(self.spans)
        if way in ("present", "reduce present"):
            return self._present(way == "present", wide, span)
        if way == "count":
            c = self.condition(depth - 1, True)
            return Term(f"count({c.text})", lambda w: c.value(w).sum(axis=1, keepdims=True))
        x = self.number(depth - 1, wide or way == "reduce")
        if way == "+":
            symbol, y = (
                pick(list(_ARITHMETIC)),
                self.number(pick([0, depth - 1]), wide and pick([True, True, False])),
            )
            apply = _ARITHMETIC[symbol]
            return Term(
                f"({x.text} {symbol} {y.text})", lambda w: _strictly(apply, x.value(w), y.value(w))
            )
        if way == "scale":
            text, apply = pick(
                [
                    ("({} / 4 - 1)", lambda v: v / 4 - 1),
                    ("(3 - 2 * {})", lambda v: 3 - 2 * v),
                    ("({} // 2)", lambda v: v // 2),
                    ("({} % 2)", lambda v: v % 2),
                    ("round({})", np.rint),
                    ("min({}, 2)", lambda v: np.minimum(v, 2)),
                ]
            )
            return Term(text.format(x.text), lambda w: _strictly(apply, x.value(w)))
        if way == "abs":
            return Term(f"abs({x.text})", lambda w: np.abs(x.value(w)))
        if way == "choice":
            c, y = self.condition(depth - 1, wide), self.number(0, wide)
            return Term(
                f"({x.text} if {c.text} else {y.text})",
                lambda w: _strictly(np.where, c.value(w), x.value(w), y.value(w)),
            )
        if way == "previous":
            return Term(
                f"previous({x.text}, {span})", lambda w: w.anything(_shifted(x.value(w), span))
            )
        name = pick(["mean", "sum", "min", "max", *["median"] * (way == "reduce")])
        if way == "reduce":
            return Term(
                f"{name}({x.text})",
                lambda w: np.round(getattr(np, name)(x.value(w), 1, keepdims=True), 10),
            )
        return Term(
            f"rolling_{name}({x.text}, {span})",
            lambda w: w.anything(_rolling(x.value(w), name, span, span)),
        )

    def _present(self, is_window, wide, span):
        source = self.source(wide or not is_window)
        name = self.rng.choice(list(_REDUCE)[: 4 if is_window else 6])

        def value(world):
            values = np.where(world.there[source], world.readings[source], np.nan)
            if is_window:
                return world.anything(_rolling(values, name, span, 1), VALUES[source])
            with warnings.catch_warnings(action="ignore"):
                found = np.round(_REDUCE[name](values, axis=1, keepdims=True), 10)
            return world.anything(
                np.where(np.isnan(values).all(axis=1, keepdims=True), np.nan, found),
                [0] if name == "std" else VALUES[source],
            )

        return Term(
            f"rolling_{name}(present({source}), {span})"
            if is_window
            else f"{name}(present({source}))",
            value,
        )

    def condition(self, depth, wide=False):
        pick = self.rng.choice
        ways = ["compare", "compare", "held", "held", "latch", "logic", "not"]
        way = pick(ways + ["any"] * (not wide and "g" in self.names)) if depth else "compare"
        if way == "compare":
            x, symbol, limit = (
                self.number(depth, wide),
                pick(list(_COMPARE)),
                pick([0, 0.5, 1, 2, 3]),
            )
            return Term(
                f"({x.text} {symbol} {limit})",
                lambda w: _strictly(_COMPARE[symbol], x.value(w), limit),
            )
        c, span = self.condition(depth - 1, wide or way == "any"), pick(self.spans)
        if way == "held":
            return Term(
                f"held({c.text}, {span})",
                lambda w: w.anything(_rolling(c.value(w), "min", span, span)),
            )
        if way == "not":
            return Term(f"(not {c.text})", lambda w: 1 - c.value(w))
        if way == "any":
            word, apply = pick([("any", np.max), ("all", np.min)])
            return Term(f"{word}({c.text})", lambda w: apply(c.value(w), axis=1, keepdims=True))
        d = self.condition(pick([0, depth - 1]), wide)
        if way == "logic":
            word, apply = pick([("and", np.minimum), ("or", np.maximum)])
            return Term(f"({c.text} {word} {d.text})", lambda w: apply(c.value(w), d.value(w)))
        initial = pick([None, None, True, False])
        text = f"latch({c.text}, {d.text}{f', {initial}' * (initial is not None)})"
        return Term(text, lambda w: _latch(w, c.value(w), d.value(w), initial))


def _shifted(values, span):
    found = np.roll(values, span, axis=2)
    found[..., :span] = np.nan
    return found


def random_log(rng, rows, missing):
    """Return a table in which that share of the readings is NaN, in runs of one or two."""
    table = {}
    for name, columns in COLUMNS.items():
        for column in columns:
            values = rng.choice(VALUES[name], rows).astype(float)
            values = np.where(rng.random(rows) < 0.5, values, np.roll(values, 1))
            gaps = rng.random(rows) < missing
            table[column] = np.where(
                gaps | np.roll(gaps, 1) & (rng.random(rows) < 0.5), np.nan, values
            )
    return pd.DataFrame(table)


def _padded(table):
    before = np.full((1, 1, BEFORE), np.nan)
    return {
        name: np.concatenate(
            [before.repeat(len(columns), 1), table[columns].to_numpy().T[None]], axis=2
        )
        for name, columns in COLUMNS.items()
    }


def strict_values(term, table):
    """Return what pandas gives: NaN wherever a reading that the rule needs is missing."""
    readings = _padded(table)
    there = {name: ~np.isnan(values) for name, values in readings.items()}
    return term.value(World(readings, there, True))[0, 0, BEFORE:]


def completed_values(term, table, rng, count=24, every=None):
    """Return the rule on completions of the log and of the rows before it: (completions, rows).

    They are `count` random ones, or all those of the cells `every`, as (source, member, row).
    """
    readings = _padded(table)
    there = {name: ~np.isnan(values) for name, values in readings.items()}
    choices = np.array(list(itertools.product(*(VALUES[name] for name, _, _ in every or ()))))
    count = len(choices) if every else count
    for name, values in readings.items():
        made_up = rng.choice(VALUES[name], (count, *values.shape[1:]))
        made_up[0], made_up[-1] = VALUES[name][0], VALUES[name][-1]
        readings[name] = np.where(there[name], values, made_up)
    for (name, member, row), column in zip(every or (), choices.T, strict=False):
        readings[name][:, member, BEFORE + row] = column
    return term.value(World(readings, there, False, rng))[:, 0, BEFORE:]
