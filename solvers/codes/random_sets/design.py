"""Choose each sender's sets, and the probabilities with which its readings are sent as them.

The senders are taken in turn. A sender's sets are independent in its characteristic graph, given
the earlier senders' sets, the later senders' readings and the side information. So f always follows
from all the sets. Only the last sender may cause errors, and its sets are then any guesses at f.
"""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, entropy, phi, sum_by
from ewcg.solvers.budget import Budget
from ewcg.solvers.codes.random_sets.code import MAX_LEVELS, WEIGHT
from ewcg.solvers.coloring.exact.independent import maximal_independent_sets
from ewcg.solvers.grouping import RowIndex
from ewcg.solvers.information.channel import ErrorLimit, Joint, fit_pairs
from ewcg.solvers.information.graph_entropy import bounded_entropy
from ewcg.solvers.information.wyner_ziv import wyner_ziv_channel

_MAX_TABLE = 1 << 20  # The most entries in a table by set and by what the receiver knows.
_MAX_LISTED = 1000  # A graph with more maximal independent sets than this gets only good ones.
_FIT_WORK = 5e7
_MAX_FITS = 16
_MAX_SWAPPED = 16  # With more sets than this, their numbers are not optimized.


class TooLarge(Exception):
    """The problem needs more sets, or larger tables, than the code allows."""


class SetTable(NamedTuple):
    """A table of f with an entry for each combination of the sources that can occur.

    `columns` has each source's value or set, `outcomes` the value of f, and `masses` the
    probability.
    """

    columns: Sequence[IntArray]
    outcomes: IntArray
    masses: FloatArray

    def combinations(self, sources: Sequence[int]) -> RowIndex:
        """Return the distinct combinations of these sources."""
        return RowIndex([self.columns[k] for k in sources], len(self.masses))


@dataclass(frozen=True, eq=False)
class SenderSets:
    """One sender's design. Reading x is sent as set w with the chance `weights[x, w] / WEIGHT`.

    The receiver decodes the set with the sources in `known`. Column c of `contexts` is their c-th
    combination, and `joint[w, c]` is the probability of that with set w. `rate` is the code's
    limit, I(set; reading | context), and `excess` estimates what long frames send above it.
    """

    source: int
    weights: IntArray
    known: tuple[int, ...]
    contexts: IntArray
    joint: FloatArray
    rate: float
    excess: float


class SetDesign(NamedTuple):
    """Each sender's design in the order of decoding, and the table that gives f from the sets.

    `errors[x, w]` is the probability that the last sender reads x and sends w, and f is wrong.
    """

    stages: list[SenderSets]
    table: SetTable
    errors: FloatArray


def design_sets(
    cells: SetTable,
    side: Sequence[int],
    binned: bool,
    error: float,
    colorings: Mapping[int, IntArray],
    budget: Budget,
) -> SetDesign:
    """Choose the sets that each sender sends in place of its readings, for a low total rate.

    The senders are tried in their own order and in reverse. Raise `TooLarge` if neither works.

    The receiver holds the sources numbered in `side`. With `binned`, it also uses them and the
    earlier senders' sets to decode a sender's sets. f may be wrong with the probability `error`.

    A sender's best sets can be bad for the senders after it. So if `colorings` has a color for each
    value of each sender, all senders but the last try those too, provided that they determine f.
    """
    senders = tuple(k for k in range(len(cells.columns)) if k not in side)
    orders = dict.fromkeys([senders, senders[::-1]])
    tries = list(itertools.product(orders, [{}, colorings] if colorings else [{}]))
    designs = []
    for number, (order, fixed) in enumerate(tries):
        table, stages, part = cells, [], budget.part(1 / (len(tries) - number))
        with suppress(TooLarge):
            for turn, source in enumerate(order):
                known, left = (*side, *order[:turn]) if binned else (), len(order) - turn
                allowed, colors = (0.0, fixed.get(source)) if left > 1 else (error, None)
                stages.append(_stage(table, source, known, allowed, colors, part.part(1 / left)))
                table, wrong = _with_sets(table, stages[-1])
                if wrong.any() and not allowed:  # The colors do not determine the outcome.
                    break
            else:
                designs.append(SetDesign(stages, table, wrong))
    if not designs:
        raise TooLarge
    return min(designs, key=lambda d: round(sum(s.rate + s.excess for s in d.stages), 6))


def _with_sets(cells: SetTable, stage: SenderSets) -> tuple[SetTable, FloatArray]:
    """Replace a sender's readings by its sets, and keep the likeliest outcome of each new cell.

    Also return the probability of the other outcomes, by reading and set.
    """
    if len(cells.masses) * stage.weights.shape[1] > 16 * _MAX_TABLE:
        raise TooLarge
    weights = stage.weights[cells.columns[stage.source]]
    old, sets = np.nonzero(weights)
    columns = [sets if k == stage.source else own[old] for k, own in enumerate(cells.columns)]
    masses, outcomes = cells.masses[old] * weights[old, sets] / WEIGHT, cells.outcomes[old]
    new = RowIndex(columns, len(old))
    pairs = RowIndex([new.ids, outcomes], len(old))
    one, totals = pairs.representatives(), sum_by(pairs.ids, masses)
    order = np.lexsort((-totals, new.ids[one]))
    kept = one[order[np.diff(new.ids[one][order], prepend=-1) > 0]]
    table = SetTable([own[kept] for own in columns], outcomes[kept], sum_by(new.ids, masses))
    keys = cells.columns[stage.source][old] * np.int64(stage.weights.shape[1]) + sets
    wrong = sum_by(keys, masses * (outcomes != table.outcomes[new.ids]), stage.weights.size)
    return table, wrong.reshape(stage.weights.shape)


def _stage(
    cells: SetTable,
    source: int,
    known: tuple[int, ...],
    error: float,
    colors: IntArray | None,
    budget: Budget,
) -> SenderSets:
    """Choose the sets of one `source`, and the probabilities with which it sends them.

    The receiver decodes them with the sources in `known`, and f may be wrong with the probability
    `error`. `colors`, if given, fixes the sets. Fewer sets may raise the asymptotic rate but need
    fewer bits for their numbers, so dropping rare sets is tried too.
    """
    values, vertices = np.unique(cells.columns[source], return_inverse=True)
    others = cells.combinations([k for k in range(len(cells.columns)) if k != source])
    if len(values) * max(others.count, len(values)) > _MAX_TABLE:
        raise TooLarge
    index = cells.combinations(known)
    masses = np.maximum(cells.masses, 1e-30)
    joint = sum_by(vertices * index.count + index.ids, masses, len(values) * index.count)
    joint = joint.reshape(len(values), -1)
    if colors is not None:
        errors = np.where(np.unique(colors[values])[:, None] == colors[values], 0.0, np.inf)
    elif error:
        errors = _guesses(vertices, others.ids, cells.outcomes, masses, error, budget.part(0.4))
    else:
        sets = _independent_sets(vertices, others.ids, cells.outcomes, masses, budget.part(0.4))
        errors = np.where(sets, 0.0, np.inf)
    best: tuple[float, float, IntArray] | None = None
    for _ in range(_MAX_FITS):
        weights = _fit(errors, joint, error, budget.part(0.5, _FIT_WORK))
        use = joint.sum(axis=1) @ weights
        errors, weights, use = errors[use > 0], weights[:, use > 0], use[use > 0]
        if len(use) <= 1 << MAX_LEVELS and 2 * len(use) * index.count <= _MAX_TABLE:
            found = _numbered(weights, joint)
            best = found if best is None or sum(found[:2]) < sum(best[:2]) else best
            if found[0] > sum(best[:2]) or budget.spent:
                break
        kept = _without_rare_sets(errors, use, joint.sum(axis=1), error)
        if kept.all():
            break
        errors = errors[kept]
    if best is None:
        raise TooLarge
    rate, excess, weights = best
    full = np.zeros((values[-1] + 1, weights.shape[1]), dtype=np.int64)
    full[values] = weights
    contexts = np.array([cells.columns[k][index.representatives()] for k in known], dtype=np.int64)
    return SenderSets(source, full, known, contexts, weights.T @ joint / WEIGHT, rate, excess)


def _independent_sets(
    vertices: IntArray, others: IntArray, outcomes: IntArray, masses: FloatArray, budget: Budget
) -> BoolArray:
    """Return independent sets of the characteristic graph that cover it, one in each row."""
    table = np.full((vertices.max() + 1, others.max() + 1), -1)
    table[vertices, others] = outcomes
    occurs = table >= 0
    adjacency = np.array([((row != table) & (row >= 0) & occurs).any(axis=1) for row in table])
    sets = maximal_independent_sets(adjacency, _MAX_LISTED)
    if sets is None:
        return bounded_entropy(adjacency, sum_by(vertices, masses), budget).classes
    return sets


def _guesses(
    vertices: IntArray,
    others: IntArray,
    outcomes: IntArray,
    masses: FloatArray,
    error: float,
    budget: Budget,
) -> FloatArray:
    """Return P(f is wrong

    reading), with a row for each of some candidate decoders.

    A decoder guesses f from the other sources. The candidates come from the Wyner-Ziv optimum at
    the allowed error. Those at a lower and a higher error are added, because they may suit a
    receiver that does not decode with all that it knows.
    """
    found = []
    for allowed in (error, 0.0, min(3 * error, 1.0)):
        seconds = budget.seconds / 3 if budget.seconds < np.inf else None
        cells = vertices, others, outcomes, masses
        found.append(wyner_ziv_channel(*cells, allowed, seconds, effort=0.2).decoders)
    decoders = np.unique(np.vstack(found), axis=0)
    wrong = [sum_by(vertices, masses * (row[others] != outcomes)) for row in decoders]
    errors: FloatArray = np.array(wrong) / sum_by(vertices, masses)
    return errors


def _fit(errors: FloatArray, joint: FloatArray, error: float, budget: Budget) -> IntArray:
    """Return P(set

    reading) times `WEIGHT`, for the least rate with at most this `error`.

    `errors[w, x]` is the probability of an error if x is sent as w, and infinite if it must not be.
    """
    masses, least, readings = joint.sum(axis=1), errors.min(axis=0), np.arange(len(joint))
    sets, members = np.nonzero(errors < np.inf)
    spare = max(error - masses @ least, 1e-12)
    limit = ErrorLimit((errors - least)[sets, members], spare) if error else None
    rows, columns = np.nonzero(joint)
    pmf = Joint.of(rows, columns, joint[rows, columns])[1]
    channel = np.zeros(errors.T.shape)
    channel[members, sets] = fit_pairs(sets, members, pmf, budget, limit).best
    channel[:, channel.max(axis=0) < 1e-4] = 0
    channel /= channel.sum(axis=1, keepdims=True)
    # What rounding leaves over, and any excess of error, goes to each reading's safest set.
    extra = np.where(errors < np.inf, errors - least, 0).T
    safest = np.lexsort((-channel, errors.T))[:, 0]
    kept = min(1.0, spare / max(masses @ (channel * extra).sum(axis=1), 1e-300)) * (1 - 1e-9)
    weights: IntArray = (channel * kept * WEIGHT).astype(np.int64)
    weights[readings, safest] += WEIGHT - weights.sum(axis=1)
    return weights


def _without_rare_sets(
    errors: FloatArray, use: FloatArray, masses: FloatArray, error: float
) -> BoolArray:
    """Return which sets remain after up to a quarter are dropped, the least used first."""
    kept = np.ones(len(use), dtype=np.bool_)
    for row in np.argsort(use, kind="stable"):
        kept[row] = False
        kept[row] = masses @ errors[kept].min(axis=0, initial=np.inf) > error
        if np.count_nonzero(~kept) >= max(1, len(use) // 4):
            break
    return kept


def _numbered(weights: IntArray, joint: FloatArray) -> tuple[float, float, IntArray]:
    """Number the sets so that polar coding of the numbers' bits wastes little.

    Return the asymptotic rate, the estimated excess over it, and the weights in the new order,
    padded with zeros to a power of two of sets.
    """
    levels = (weights.shape[1] - 1).bit_length()
    filled = np.pad(weights, ((0, 0), (0, (1 << levels) - weights.shape[1])))
    sender, receiver = filled.T * joint.sum(axis=1) / WEIGHT, filled.T @ joint / WEIGHT

    def entropies(table: FloatArray) -> FloatArray:
        """Return the entropy of each level, given the earlier ones and the table's column."""
        nodes = [table.reshape(1 << k, -1, table.shape[1]).sum(axis=1) for k in range(levels + 1)]
        return np.diff([phi(own).sum() for own in nodes]).clip(0, 1)

    def excess(order: IntArray) -> float:
        # A polar code wastes most where a level is neither certain nor random.
        tables = (sender, receiver) if joint.shape[1] > 1 else (sender,)
        doubts = np.concatenate([entropies(table[order]) for table in tables])
        return float(0.05 * ((doubts * (1 - doubts)) ** 0.55).sum() + 1e-3 * levels)

    # Sending the lowest bit of a set's rank first suits readings that have an order.
    order = np.array([int(f"{k:0{levels}b}"[::-1], 2) for k in range(1 << levels)])
    best = excess(order)
    pairs = itertools.combinations(range(len(order)), 2) if len(order) <= _MAX_SWAPPED else ()
    for pair in map(list, pairs):
        swapped = order.copy()
        swapped[pair] = order[pair[::-1]]
        if (tried := excess(swapped)) < best - 1e-4:
            order, best = swapped, tried
    rate = entropy(receiver) - entropy(joint.sum(axis=0)) - entropy(sender) + entropy(joint.sum(1))
    return max(0.0, rate), best, filled[:, order]
