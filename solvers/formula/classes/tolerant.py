"""Divide a tolerance among a formula's operands, until each source has intervals that it may
merge.
"""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ewcg.solvers.formula.classes import slack as rules
from ewcg.solvers.formula.classes.exact import ExactSearch
from ewcg.solvers.formula.classes.mixing import MOST_MIXED, mix
from ewcg.solvers.formula.classes.partitions import Partitions, meet_all
from ewcg.solvers.formula.classes.rates import Sample
from ewcg.solvers.formula.classes.scope import Subtree
from ewcg.solvers.formula.classes.shapes import branches, constant, has, symbols, view
from ewcg.solvers.formula.classes.slack import SAFE, Slack
from ewcg.solvers.formula.classes.windows import Windows, widest
from ewcg.solvers.formula.expression.nodes import Call, Choice, Literal, Logic, Node, Variable
from ewcg.solvers.formula.expression.operations import UNARY
from ewcg.solvers.formula.expression.traits import Trait

_ONE = Fraction(1)
_LEAST_GAIN = 0.02  # The bits that twice the slack is taken to save on a source that never moved.


@dataclass(frozen=True, eq=False)
class Allowance:
    """The intervals or classes that each source must report, to keep a subexpression in tolerance.

    A source must stay within one of its `windows`, and within one of its `exact` classes. `used` is
    the share of the slack that the part can then take up.
    """

    windows: dict[int, Windows]
    exact: Partitions
    used: Fraction = _ONE


class ToleranceSearch:
    """Finds the intervals of readings that keep each subexpression within its share of a tolerance.

    With `search`, it also tries a joint search over two or three sources where that may help.
    """

    def __init__(self, exact: ExactSearch, search: bool) -> None:
        self.exact, self.scope, self.search = exact, exact.scope, search
        self._windows: dict[Hashable, Windows] = {}
        self._mixed: dict[Hashable, list[Windows] | None] = {}

    def allow(self, node: Node, slack: Slack, tune: bool = True, search: bool = True) -> Allowance:
        """Return intervals for each source, within which a subexpression varies by at most `slack`.

        Without `tune`, terms get equal shares. `mixing.mix` is tried only with both `tune` and
        `search`.
        """
        self.scope.check_time()
        axes = [self.scope.positions[name] for name in node.sources]
        if not any(self.scope.sources[k].sample for k in axes):
            return Allowance({}, {}, Fraction(0))
        if not slack.amount:
            return Allowance({}, self.exact.of(node), Fraction(0))
        if len(axes) == 1:
            return self._of_one(node, axes[0], slack)
        mixes = self.search and tune and search and len(axes) <= MOST_MIXED and _mixes(node)
        plain = self._of_operands(node, slack, tune, search and not mixes)
        return self._or_searched(node, slack, plain) if mixes else plain

    def _of_one(self, node: Node, k: int, slack: Slack) -> Allowance:
        """Return the intervals of readings that keep a subexpression of the source k within
        `slack`.
        """
        source, (name, operands) = self.scope.sources[k], view(node)
        varying = sum(not operand.constant for operand in operands)
        if slack.power == 1 and varying == 1 and _is_linear(node, name, operands):
            return self._of_operands(node, slack, False, False)
        if isinstance(node, Variable) and source.spacing and slack.power == 1:
            first, last = source.inside
            steps = min(int(slack.amount / source.spacing), last - first)
            if (key := (first, last, steps)) not in self._windows:
                self._windows[key] = Windows.even(first, last, steps + 1)
            return Allowance({k: self._windows[key]}, {}, steps * source.spacing / slack.amount)
        # Bounds apply a tolerance only to numbers, so a boolean is made one.
        number = Call(UNARY["+"], [node]) if self.scope.is_numeric(node) else node
        part = Subtree(self.scope, *slack.test(number))
        if (shape := (part.shape, part.tolerance)) not in self._windows:
            self._windows[shape] = widest(part.settled, *source.inside).padded()
        windows = self._windows[shape]
        # A step function such as x > 3 is constant on each window, and so uses no slack.
        steps_only = len(windows.low) < 64 and (windows.low[1:] > windows.high[:-1]).all()
        if steps_only and Subtree(self.scope, node).settled(windows.low, windows.high).all():
            return Allowance({k: windows}, {}, Fraction(0))
        return Allowance({k: windows}, {})

    def _of_operands(self, node: Node, slack: Slack, tune: bool, search: bool) -> Allowance:
        """Divide the tolerance `slack` of a node among its operands, as its operator allows.

        Return the intervals of readings that this permits for each source.
        """
        name, operands = view(node)
        varying = [i for i, operand in enumerate(operands) if not operand.constant]
        if isinstance(node, Choice | Logic):
            tests, values = branches(node)
            of_tests = [Allowance({}, self.exact.of(test), Fraction(0)) for test in tests]
            return self._join([*of_tests, *(self.allow(v, slack, tune, search) for v in values)])
        if not self.scope.is_numeric(node):
            return self.allow(node, Slack(Fraction(0)))
        if name in ("min", "max"):
            # The result varies no more than the operands do, so each gets all of the slack.
            operands = self.scope.clamped_operands(name, operands)
        elif has(node, Trait.RMS):
            # The squares of the members' widths may add up to their number times the slack's.
            whole = slack.absolute(*self.scope.range(node)).times(math.sqrt(len(operands)))
            return self._share([(operand, whole) for operand in operands], 0.5, tune, search)
        elif (name in ("sum", "mean") or has(node, Trait.QUANTILE)) and not self._adds_up(
            node, operands, slack
        ):
            slack = slack.absolute(*self.scope.range(node))
        if name in ("min", "max") or has(node, Trait.QUANTILE):
            return self._join([self.allow(operand, slack, tune, search) for operand in operands])
        if name in ("sum", "mean"):
            whole = slack.scaled(len(operands)) if name == "mean" else slack
            terms = [(operands[i], whole) for i in varying]
            return self._share(terms, slack.power, tune, search)
        if name == "hypot":
            whole = slack if slack.power == 0 else slack.absolute(*self.scope.range(node))
            terms = [(operands[i], whole.times(SAFE)) for i in varying]
            return self._share(terms, whole.power / 2, tune, search)
        if name == "product":
            return self._share(self._factors(node, operands, slack), 1.0, tune, search)
        inner = Slack(Fraction(0))
        if len(varying) == 1 and len(operands) <= 2:
            inner = self._through(node, operands, varying[0], slack)
        if not inner.amount:
            return self.allow(node, inner)
        found = self.allow(operands[varying[0]], inner, tune, search)
        return Allowance(found.windows, found.exact, _ONE if found.used else found.used)

    def _adds_up(self, node: Node, operands: Sequence[Node], slack: Slack) -> bool:
        """Say whether the signs of a sum's terms let it keep a tolerance if each term keeps its
        share.

        This always holds for an absolute tolerance, and for a relative one only if terms cannot
        cancel.
        """
        if slack.power == 1:
            return True
        signs = symbols(node, len(operands))
        ranges = [self.scope.range(operand) for operand in operands]
        ranges = [(-b, -a) if s == "-" else (a, b) for s, (a, b) in zip(signs, ranges, strict=True)]
        if slack.power:
            return "-" not in signs and all(low >= 0 for low, _ in ranges)
        return all(low >= 0 for low, _ in ranges) or all(high <= 0 for _, high in ranges)

    def _through(self, node: Node, operands: Sequence[Node], position: int, slack: Slack) -> Slack:
        """Return how far the one varying operand, at `position`, may vary if the node may vary by
        `slack`.
        """
        other = constant(operands[1 - position]) if len(operands) == 2 else None
        curve = rules.curve_of(node, other, position)
        if curve is None or (len(operands) == 2 and other is None):
            return Slack(Fraction(0))
        low, high = self.scope.range(operands[position])
        plain = slack.absolute(*self.scope.range(node))
        return (
            rules.kept(curve, slack, low)
            or rules.kept(curve, plain, low)
            or rules.bounded(curve, plain.amount, low, high)
        )

    def _factors(
        self, node: Node, operands: Sequence[Node], slack: Slack
    ) -> list[tuple[Node, Slack]]:
        """Return each non-constant factor of a product, with the slack that it would get if only it
        varied.
        """
        divides = [symbol == "/" for symbol in symbols(node, len(operands))]
        varying = [i for i, operand in enumerate(operands) if not operand.constant]
        if slack.power == 0:
            return [(operands[i], slack) for i in varying]
        if len(varying) > 1 or divides[varying[0]] or self.scope.range(operands[varying[0]])[0] < 0:
            slack = slack.absolute(*self.scope.range(node))
        sizes: list[Fraction | float] = []  # The most that each factor can multiply by.
        for operand, inverse in zip(operands, divides, strict=True):
            low, high = self.scope.range(operand)
            size: Fraction | float = max(low, -high, 0.0) if inverse else max(high, -low)
            if isinstance(operand, Literal):
                size = abs(Fraction(str(operand.value.item(0) + 0)))
            sizes.append((1 / size if size else math.inf) if inverse else size)
        terms = []
        for i in varying:
            gain = math.prod(s for j, s in enumerate(sizes) if j != i)
            gain *= sizes[i] * sizes[i] if divides[i] else 1
            terms.append(
                (operands[i], slack.scaled(1 / gain) if 0 < gain < math.inf else slack.times(0))
            )
        return terms

    def _share(
        self, terms: list[tuple[Node, Slack]], power: float, tune: bool, search: bool
    ) -> Allowance:
        """Return the intervals that the terms allow together, if each has the slack it would have
        alone.

        A term gets its slack times its share to this `power`, and the shares add up to 1.
        """
        if power == 0 or len(terms) == 1:
            return self._join([self.allow(node, slack, tune, search) for node, slack in terms])
        left = _ONE - self._reserve(terms) if power == 1 else _ONE
        weights = [_ONE] * len(terms)
        if tune:
            with self.scope.optional(self.exact.budget.part(0.5)):
                weights = self._weights(terms, power)
        rest, found, used = sum(weights, Fraction(0)), [], _ONE - left
        # What a term does not use goes to the later ones, so the smallest shares come first.
        for i in sorted(range(len(terms)), key=lambda i: weights[i]):
            (node, slack), share = terms[i], left * weights[i] / rest if rest else Fraction(0)
            share = share if share.denominator < 10**9 else Fraction(int(share * 10**9), 10**9)
            slack = slack.times(share if power == 1 else float(share) ** power)
            found.append(self.allow(node, slack, tune, search))
            spent = share * (found[-1].used if power == 1 else 1)
            left, rest, used = left - spent, rest - weights[i], used + spent
        return self._join(found, used)

    def _reserve(self, terms: list[tuple[Node, Slack]]) -> Fraction:
        """Return the share of the slack to set aside for missing readings.

        It is the most that missing terms can take up on a row that the other readings still settle.
        """
        takes = []
        for node, slack in terms:
            if any(self.scope.sources[self.scope.positions[n]].gaps for n in node.sources):
                low, high = self.scope.range(node, overflow=True)
                if slack.power == 1 and slack.amount and high - low <= slack.amount / SAFE:
                    takes.append((Fraction(str(high)) - Fraction(str(low))) / slack.amount)
        takes.sort()
        fit = int((np.cumsum(np.array(takes, dtype=float)) <= 1 / SAFE).sum())
        return min(sum(takes[len(takes) - fit :], Fraction(0)), _ONE)

    def _weights(self, terms: list[tuple[Node, Slack]], power: float) -> list[Fraction]:
        """Return a weight for each term's share, in proportion to the bits that more slack saves.

        The total rate is least when each share is proportional to what doubling it would save.
        """
        widths: list[list[tuple[Sample, int]]] = []
        for node, slack in terms:
            found = self.allow(node, slack.times(len(terms) ** -power), tune=False).windows
            samples = [(self.scope.sources[k].sample, w) for k, w in found.items()]
            widths.append([(s, w.width_at(s.middle)) for s, w in samples if s])
        scales = np.ones(len(terms))
        for _ in range(3):
            self.scope.check_time()
            saved = np.array([
                sum(s.rate_at(w * g / 1.5) - s.rate_at(w * g * 1.5) for s, w in each)
                for each, g in zip(widths, scales**power, strict=True)
            ])  # fmt: skip
            saved = np.maximum(saved, 0) + _LEAST_GAIN
            scales = np.sqrt(scales * saved / saved.mean())
            scales /= scales.mean()
        # Round to powers of √2, so that similar sources get equal classes and can share a coder.
        powers = np.rint(2 * np.log2(scales / np.median(scales)))
        rounded = [Fraction(f"{2 ** (k / 2):.2g}") for k in powers.tolist()]
        return [
            weight if each else weight / 1000 for weight, each in zip(rounded, widths, strict=True)
        ]

    def _join(self, each: Sequence[Allowance], used: Fraction | None = None) -> Allowance:
        """Return the intervals and classes that satisfy all of these requirements at once.

        By default it uses the most that any does.
        """
        windows: dict[int, Windows] = {}
        for allowance in each:
            for k, found in allowance.windows.items():
                windows[k] = self.meet(windows.get(k, found), found)
        used = max(allowance.used for allowance in each) if used is None else used
        return Allowance(windows, meet_all(allowance.exact for allowance in each), used)

    def meet(self, one: Windows, other: Windows) -> Windows:
        """Return the intersections of two sets of intervals, cached so that similar sources share
        the result.
        """
        if (one, other) not in self._windows:
            self.scope.check_time()
            self._windows[one, other] = one.meet(other)
        return self._windows[one, other]

    def _or_searched(self, node: Node, slack: Slack, plain: Allowance) -> Allowance:
        """Return the intervals `plain`, or those from a search over all the sources if they take
        fewer bits.
        """
        part = Subtree(self.scope, *slack.test(node))
        key = part.shape, part.tolerance, tuple(source.sample is None for source in part.sources)
        if key not in self._mixed:
            self._mixed[key] = None
            with self.scope.optional(self.exact.budget):
                self._mixed[key] = mix(part, self.exact.budget)
        if (found := self._mixed[key]) is None:
            return plain
        searched = Allowance(dict(zip(part.axes, found, strict=True)), {})
        return min(plain, searched, key=lambda allowance: self._rate(allowance, part.axes))

    def _rate(self, allowance: Allowance, axes: Iterable[int]) -> float:
        """Estimate the bits per row that the sources `axes` need, with the intervals in
        `allowance`.
        """
        total = 0.0
        for k in axes:
            if sample := self.scope.sources[k].sample:
                if windows := allowance.windows.get(k):
                    total += sample.rate_in(windows)
                if exact := allowance.exact.get(k):
                    total += sample.rate(exact)
        return total


def _is_linear(node: Node, name: str, operands: Sequence[Node]) -> bool:
    """Say whether an operation with one varying operand only shifts or scales that operand."""
    pairs = zip(symbols(node, len(operands)), operands, strict=True)
    return name in ("sum", "+", "-") or (
        name == "product" and all(symbol != "/" or operand.constant for symbol, operand in pairs)
    )


def _mixes(node: Node) -> bool:
    """Say whether the simple rule for a node's last operation may waste some of the tolerance."""
    name, operands = view(node)
    varying = [operand for operand in operands if not operand.constant]
    apart = sum(len(operand.sources) for operand in varying) == len(node.sources)
    if name in ("min", "max") or has(node, Trait.QUANTILE):
        return False
    if name in ("sum", "mean") or (len(varying) == 1 and _is_linear(node, name, operands)):
        return not apart
    return True
