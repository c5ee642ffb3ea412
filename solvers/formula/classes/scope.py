"""The formula whose classes are sought, and its subexpressions as functions of their sources."""

import math
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance
from ewcg.solvers.budget import Budget, OutOfTime
from ewcg.solvers.formula.classes.rates import Sample
from ewcg.solvers.formula.classes.shapes import call, outline
from ewcg.solvers.formula.enclosure.encloser import Encloser
from ewcg.solvers.formula.enclosure.sources import Domain, Domains
from ewcg.solvers.formula.expression.nodes import Literal, Node
from ewcg.solvers.formula.expression.ratios import Ratio
from ewcg.solvers.formula.expression.values import Mixed, Plain, Values, flatten

_BLOCK = 1 << 18  # The most cells that are evaluated together.
# In `Subtree.keys`, these mark a value's type in place of a denominator.
_FLOAT, _BOOLEAN, _OTHER = 0, -1, -2


@dataclass(frozen=True, eq=False)
class Axis:
    """A source, as the search sees it.

    `domain` is a grid or a list of values. `gaps` says that its readings may be missing. `sample`
    is None if the receiver holds the source, which then needs no classes.
    """

    name: str
    domain: Domain
    gaps: bool
    sample: Sample | None

    @property
    def size(self) -> int:
        """The number of value indices."""
        return len(self.domain)

    @property
    def spacing(self) -> Fraction | None:
        """The step between values, or None if they are a list."""
        return None if isinstance(self.domain, np.ndarray) else self.domain.spacing

    @property
    def overflow(self) -> bool:
        """Whether the first and the last index stand for all values below and above the range."""
        return not isinstance(self.domain, np.ndarray) and self.domain.overflow

    @property
    def inside(self) -> tuple[int, int]:
        """The first and the last index that stand for a value within the range."""
        return int(self.overflow), self.size - 1 - self.overflow

    @cached_property
    def dtype_kind(self) -> str:
        """NumPy's letter for the type of the values."""
        if isinstance(self.domain, np.ndarray):
            return self.domain.dtype.kind
        return "i" if self.domain.start.denominator == self.domain.spacing.denominator == 1 else "f"


@dataclass(eq=False)
class Scope:
    """The whole formula, `root`, and its sources. `advance` is given the number of boxes tried.

    Once `time.monotonic` passes `deadline`, evaluating or bounding any part raises `OutOfTime`.
    """

    root: Node
    sources: Sequence[Axis]
    advance: Callable[[int], None]
    deadline: float = math.inf
    _ranges: dict[Hashable, tuple[float, float]] = field(default_factory=dict)

    def check_time(self) -> None:
        """Raise `OutOfTime` if the deadline has passed."""
        if time.monotonic() > self.deadline:
            raise OutOfTime

    @contextmanager
    def optional(self, budget: Budget) -> Iterator[None]:
        """Run a block that can only improve a result, and abandon it at the budget's deadline."""
        before, self.deadline = self.deadline, min(self.deadline, budget.deadline)
        try:
            yield
        except OutOfTime:
            pass
        finally:
            self.deadline = before

    @cached_property
    def encloser(self) -> Encloser:
        """The object that bounds the whole formula on boxes, with no tolerance."""
        return Encloser(self.root, _domains(self.sources), Tolerance())

    @cached_property
    def positions(self) -> dict[str, int]:
        """The position of each source, by name."""
        return {source.name: k for k, source in enumerate(self.sources)}

    @cached_property
    def kinds(self) -> list[int]:
        """A number for each source. Sources with the same values have the same number."""
        numbers: dict[object, int] = {}
        keys = (
            repr(source.domain.tolist()) if isinstance(source.domain, np.ndarray) else source.domain
            for source in self.sources
        )
        return [numbers.setdefault(key, len(numbers)) for key in keys]

    def range(self, node: Node, overflow: bool = False) -> tuple[float, float]:
        """Return bounds on a subexpression over the sources' ranges, or with `overflow`, beyond
        them.
        """
        part = Subtree(self, node)
        if (part.shape, overflow) not in self._ranges:
            box = [(0, s.size - 1) if overflow else s.inside for s in part.sources]
            found = part.enclose(*np.array(box, dtype=np.int64).reshape(-1, 2).T[:, :, None])
            self._ranges[part.shape, overflow] = float(found.low[0]), float(found.high[0])
        return self._ranges[part.shape, overflow]

    def clamped_operands(self, name: str, operands: Sequence[Node]) -> list[Node]:
        """Return the operands of a max or a min, each clamped to the values at which it can win.

        Readings that can never be the result then fall into one class. The operands of any other
        operation are returned as they are.
        """
        if name not in ("min", "max") or sum(not operand.constant for operand in operands) == 1:
            return list(operands)
        sign = 1 if name == "max" else -1
        worst = [sign * self.range(operand, True)[sign < 0] for operand in operands]
        limit = sign * max(worst)
        if not abs(limit) < 2**53:
            return list(operands)
        edge = Literal(int(limit) if limit.is_integer() else limit)
        return [
            call(name, operand, edge) if own < sign * limit else operand
            for operand, own in zip(operands, worst, strict=True)
        ]

    def is_numeric(self, node: Node, kinds: str = "bif") -> bool:
        """Say whether all sources and constants in a tree have NumPy dtypes of these `kinds`, such
        as "iuf".
        """
        found = {self.sources[self.positions[name]].dtype_kind for name in node.sources}
        found |= {part.value.dtype.kind for part in node.walk() if isinstance(part, Literal)}
        found |= {"O" for part in node.walk() if isinstance(getattr(part, "argument", 0), tuple)}
        return found <= set(kinds)


class Subtree:
    """A subexpression of the formula, as a function of its own sources, which are numbered `axes`.

    Two parts with an equal `shape` are the same function of sources with the same values.
    """

    def __init__(self, scope: Scope, node: Node, tolerance: Tolerance | None = None) -> None:
        self.scope, self.node, self.tolerance = scope, node, tolerance or Tolerance()
        form, names = outline(node)
        self.axes = [scope.positions[name] for name in names]
        self.sources = [scope.sources[k] for k in self.axes]
        self.shape = form, tuple(scope.kinds[k] for k in self.axes)
        self._others: dict[Hashable, int] = {}

    @cached_property
    def _encloser(self) -> Encloser:
        # A part with fewer sources may rely only on bounds that it also gets in the whole formula.
        within = None if self.node.sources == self.scope.root.sources else self.scope.encloser
        return Encloser(
            self.node, _domains(self.sources), self.tolerance, within, self.scope.check_time
        )

    def enclose(self, low: IntArray, high: IntArray) -> Enclosure:
        """Return bounds on the subexpression, for boxes from `low` to `high` of shape (sources,
        boxes).
        """
        self.scope.advance(low.shape[1])
        return self._encloser.enclose(low, high)

    def settled(self, low: IntArray, high: IntArray) -> BoolArray:
        """Say for each box whether one value of the subexpression holds on it, within any
        tolerance.

        The boxes go from `low` to `high`, which have the shape (sources, boxes).
        """
        self.scope.check_time()
        low, high = np.atleast_2d(low, high)
        found = [self.enclose(low[:, at], high[:, at]).settled for at in self._blocks(low)]
        return np.concatenate([np.zeros(0, dtype=np.bool_), *found])

    def keys(self, cells: IntArray, whole: bool = False) -> IntArray:
        """Return two integers for each cell, such that equal pairs mean equal values.

        A cell on which the part is undefined or not constant gets a pair of its own. If the part is
        the `whole` formula, cells need only look equal to the receiver, which rounds fractions to
        floats and gives only bounds on an unsettled cell.
        """
        cells = np.atleast_2d(cells)
        keys = np.empty((2, cells.shape[1]), dtype=np.int64)
        for at in self._blocks(cells):
            self.scope.check_time()
            domains, some, block = self._encloser.sources, cells[:, at], keys[:, at]
            values, lost = domains.attempt(self.node, some)
            block[:] = self._keyed(
                self._encloser.typed(flatten(values)) if whole else values, whole
            )
            if len(beyond := np.flatnonzero(domains.beyond(some, some).any(axis=0))):
                found = self.enclose(some[:, beyond], some[:, beyond])
                lost[beyond[~found.settled]] = True
                if whole:
                    bounds = [(None, *pair) for pair in zip(found.low, found.high, strict=True)]
                    block[:, beyond[~found.settled]] = self._numbered(bounds)[:, ~found.settled]
                    lost[beyond] = False
            block[0, lost], block[1, lost] = -1 - at.start - np.flatnonzero(lost), _OTHER
        return keys

    def _blocks(self, cells: IntArray) -> list[slice]:
        """Return slices that divide the cells into blocks of a bounded size."""
        step = max(_BLOCK // len(cells), 1)
        return [slice(start, start + step) for start in range(0, cells.shape[1], step)]

    def _keyed(self, values: Values, whole: bool) -> IntArray:
        """Return a pair of integers for each value of any type, such that equal values get equal
        pairs.
        """
        if not isinstance(values, Mixed):
            return self._plain(values, whole)
        keys = np.empty((2, len(values)), dtype=np.int64)
        for kind, array in values.arrays.items():
            if len(cells := np.flatnonzero(values.kinds == kind)):
                keys[:, cells] = self._plain(array[cells], whole)
        return keys

    def _plain(self, values: Plain, whole: bool) -> IntArray:
        """Return a pair of integers for each value of a single type, such that equal values get
        equal pairs.
        """
        if isinstance(values, Ratio):
            shared = np.gcd(values.top, values.bottom)
            pairs = np.stack([values.top // shared, values.bottom // shared])
            if pairs.dtype != object or np.abs(pairs).max() < 2**63:
                return pairs.astype(np.int64)
            return self._numbered(list(zip(*pairs.tolist(), strict=True)))
        if values.dtype == object:
            return self._numbered([(type(value) is bool, value) for value in values.tolist()])
        if values.dtype.kind == "f":
            bits = (values + 0.0 if whole else values).view(np.int64)  # -0.0 + 0.0 is 0.0.
            return np.stack([bits, np.full(len(bits), _FLOAT)])
        kind = _BOOLEAN if values.dtype == np.bool_ else 1
        return np.stack([values.astype(np.int64), np.full(len(values), kind)])

    def _numbered(self, things: Sequence[Hashable]) -> IntArray:
        """Return an identifying pair of integers for values that are not small numbers, such as
        text.
        """
        numbers = [self._others.setdefault(thing, len(self._others)) for thing in things]
        return np.array([numbers, [_OTHER] * len(numbers)])


def _domains(sources: Sequence[Axis]) -> Domains:
    return Domains({source.name: source.domain for source in sources})
