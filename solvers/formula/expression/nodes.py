"""The node classes of an expression's syntax tree.

A chain such as a + b + c is one node, so that a long chain does not make the tree deep.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.formula.expression.operations import BINARY, NoValue, Operation
from ewcg.solvers.formula.expression.ratios import Array
from ewcg.solvers.formula.expression.reductions import REDUCTIONS, Argument
from ewcg.solvers.formula.expression.traits import Operator
from ewcg.solvers.formula.expression.values import DTYPES, Piece, Values, as_written, merge, truth


@dataclass(frozen=True, eq=False)
class Columns:
    """The readings that a tree is evaluated on, for `rows` rows.

    `read` returns the named sources' values, one source after another. If `failed` is given, a row
    on which an operation is undefined is marked there, and evaluation goes on. A reduction raises
    `NoValue` even then.
    """

    read: Callable[[tuple[str, ...]], Values]
    rows: int
    failed: BoolArray | None = None

    def apply(self, operation: Operation, cells: IntArray, *operands: Values) -> Values:
        """Return an operation's result on `cells`, with 1 in those that it marks as failed."""
        try:
            return operation(*operands)
        except NoValue:
            if self.failed is None:
                raise
        fails = operation.fails(*operands)
        self.failed[cells[fails] % self.rows] = True
        rest, filler = np.flatnonzero(~fails), np.ones(len(cells), dtype=np.int64)
        if not len(rest):
            return filler
        found = operation(*[operand[rest] for operand in operands])
        return merge(len(cells), [(slice(None), filler), (rest, found)])


class Node(ABC):
    """A node of a formula's syntax tree, which stands for a subexpression, also called a part.

    A part that holds an unreduced group has a value for each member, and its `width` is their
    number. Its value for member m on row r is in the cell m * rows + r. A part of width 0 has the
    same value for every m. `constant` says that it holds no source.
    """

    def __init__(self, children: Sequence["Node"] = ()) -> None:
        self.children = children
        self.depth: int = 1 + max((child.depth for child in children), default=0)
        self.constant: bool = all(child.constant for child in children)
        self.width: int = max((child.width for child in children), default=0)

    @cached_property
    def sources(self) -> frozenset[str]:
        """The names of the sources that occur in this subexpression."""
        return frozenset().union(*(child.sources for child in self.children))

    @cached_property
    def widest(self) -> int:
        """The size of the largest group anywhere in this subexpression, or 1 if there is none."""
        return max([1, self.width, *(child.widest for child in self.children)])

    def over(self, children: Sequence["Node"]) -> "Node":
        """Return a node that applies the same operation to these `children`."""
        return type(self)(*self.settings, children)  # type: ignore[call-arg]

    @property
    def settings(self) -> tuple[Any, ...]:
        """The arguments that the node's constructor takes before the children."""
        return ()

    @property
    def operators(self) -> Sequence[Operator]:
        """The `Operation` or `Reduction` of each operator that this node applies, from left to
        right.

        There are none for a leaf, `and`, `or` and `if`. Both `in` and `not in` count as `==`.
        """
        return ()

    @property
    def label(self) -> Hashable:
        """A hashable value that distinguishes this node from others of its class with the same
        children.
        """
        return self.settings

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all below it, each before its children."""
        yield self
        for child in self.children:
            yield from child.walk()

    def member(self, m: int) -> "Node":
        """Return this subexpression for member m alone, with that source in place of each group."""
        return self.over([child.member(m) for child in self.children]) if self.width else self

    @abstractmethod
    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        """Return the value in each of `cells`, or raise `NoValue`.

        `cells` must be in rising order, and not empty.
        """


class Literal(Node):
    """A constant.

    A float stands for its shortest decimal exactly, unless it is `rounded`, like pi.
    """

    def __init__(self, value: bool | int | float | str, rounded: bool = False) -> None:
        super().__init__()
        self.value: Array = np.array([value], dtype=DTYPES[type(value)])
        self.meaning = self.value if rounded else as_written(self.value)

    @property
    def label(self) -> Hashable:
        return self.meaning.dtype, self.value.item(0)

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        return self.meaning.repeat(len(cells))


class Variable(Node):
    """The reading of one source."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self.constant = False
        self.sources = frozenset([name])

    @property
    def label(self) -> Hashable:
        return self.name

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        return columns.read((self.name,))[_rows(columns, cells)]


class Group(Node):
    """The readings of a group of sources, with one value for each member."""

    def __init__(self, name: str, members: Sequence[str]) -> None:
        super().__init__()
        self.name, self.members = name, tuple(members)
        self.constant, self.width = False, len(members)
        self.sources = frozenset(members)

    @property
    def label(self) -> Hashable:
        return self.name, self.members

    def member(self, m: int) -> Node:
        return Variable(self.members[m])

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        return columns.read(self.members)[cells]


class Reduce(Node):
    """A reduction of a group to one value, such as `mean(pm)`. It is one of `REDUCTIONS`.

    `argument` is the q of a `quantile`, or the members' names for `argmax` and `argmin`.
    """

    def __init__(self, name: str, children: Sequence[Node], argument: Argument = None) -> None:
        super().__init__(children)
        self.name, self.width, self.argument = name, 0, argument

    def over(self, children: Sequence[Node]) -> Node:
        return Reduce(self.name, children, self.argument)

    @property
    def settings(self) -> tuple[Any, ...]:
        return (self.name,)

    @property
    def operators(self) -> Sequence[Operator]:
        return [REDUCTIONS[self.name]]

    @property
    def label(self) -> Hashable:
        return self.name, self.argument

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        """Return the reduction over the members, for the row of each of `cells`."""
        (child,), rows = self.children, _rows(columns, cells)
        needed = np.zeros(columns.rows, dtype=np.bool_)
        needed[rows] = True
        each = np.arange(child.width)[:, None] * columns.rows + np.flatnonzero(needed)
        values = child.evaluate(columns, each.ravel())
        result = REDUCTIONS[self.name](values, child.width, self.argument)
        return result[(np.cumsum(needed) - 1)[rows]]


def _rows(columns: Columns, cells: IntArray) -> IntArray:
    """Return the row that each cell belongs to."""
    return cells if cells[-1] < columns.rows else cells % columns.rows


class Call(Node):
    """One operation, such as `sqrt(x)` or `-x`, with the children as its operands."""

    def __init__(self, operation: Operation, children: Sequence[Node]) -> None:
        super().__init__(children)
        self.operation = operation

    @property
    def settings(self) -> tuple[Any, ...]:
        return (self.operation,)

    @property
    def operators(self) -> Sequence[Operator]:
        return [self.operation]

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        operands = [child.evaluate(columns, cells) for child in self.children]
        return columns.apply(self.operation, cells, *operands)


class Fold(Node):
    """A chain of binary operations, such as `a + b - c`, which is evaluated from the left."""

    def __init__(self, operations: Sequence[Operation], children: Sequence[Node]) -> None:
        super().__init__(children)
        self.operations = operations

    @property
    def settings(self) -> tuple[Any, ...]:
        return (self.operations,)

    @property
    def operators(self) -> Sequence[Operator]:
        return self.operations

    @property
    def label(self) -> Hashable:
        return tuple(self.operations)

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        result = self.children[0].evaluate(columns, cells)
        for operation, child in zip(self.operations, self.children[1:], strict=True):
            result = columns.apply(operation, cells, result, child.evaluate(columns, cells))
        return result


class Relation(Node):
    """A chain of comparisons, such as `a < b <= c in [d, e]`. It stops at the first false one.

    Each of `links` is an operator and what stands on its right: one operand, or the list after `in`
    or `not in`.
    """

    def __init__(self, first: Node, links: Sequence[tuple[str, Sequence[Node]]]) -> None:
        super().__init__([first, *(node for _, operands in links for node in operands)])
        self.links = links

    def over(self, children: Sequence[Node]) -> Node:
        first, rest = children[0], iter(children[1:])
        return Relation(first, [(s, [next(rest) for _ in old]) for s, old in self.links])

    @property
    def operators(self) -> Sequence[Operation]:
        return [BINARY["==" if symbol.endswith("in") else symbol] for symbol, _ in self.links]

    @property
    def label(self) -> Hashable:
        return tuple((symbol, len(operands)) for symbol, operands in self.links)

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        """Return whether all comparisons of the chain hold in each of `cells`."""
        result: BoolArray = np.ones(len(cells), dtype=np.bool_)
        open_: IntArray | slice = slice(None)
        left = self.children[0].evaluate(columns, cells)
        for number, (symbol, operands) in enumerate(self.links, 1):
            holds = np.zeros(len(left), dtype=np.bool_)
            for operand in operands:
                right = operand.evaluate(columns, cells[open_])
                operation = BINARY["==" if symbol.endswith("in") else symbol]
                holds |= truth(columns.apply(operation, cells[open_], left, right))
            result[open_] = ~holds if symbol == "not in" else holds
            if number == len(self.links) or not result.any():
                break
            open_, left = np.flatnonzero(result), right[np.flatnonzero(holds)]
        return result


class Logic(Node):
    """`a and b and c`, or the same with `or`. Its value is the first operand that decides it."""

    def __init__(self, word: str, children: Sequence[Node]) -> None:
        super().__init__(children)
        self.goes_on_if = word == "and"

    @property
    def settings(self) -> tuple[Any, ...]:
        return ("and" if self.goes_on_if else "or",)

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        return merge(len(cells), self._pieces(columns, cells))

    def _pieces(self, columns: Columns, cells: IntArray) -> Iterator[Piece]:
        """Yield each operand's values, with the cells that no earlier operand has decided."""
        open_: IntArray = np.arange(len(cells))
        for child in self.children:
            values = child.evaluate(columns, cells[open_])
            yield open_, values
            open_ = open_[truth(values) == self.goes_on_if]
            if not len(open_):
                return


class Choice(Node):
    """A conditional such as `a if p else b if q else c`, with the children in that order."""

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        return merge(len(cells), self._pieces(columns, cells))

    def _pieces(self, columns: Columns, cells: IntArray) -> Iterator[Piece]:
        """Yield each branch's values, with the cells that take that branch."""
        open_: IntArray = np.arange(len(cells))
        for value, condition in zip(self.children[:-1:2], self.children[1::2], strict=True):
            holds = truth(condition.evaluate(columns, cells[open_]))
            taken, open_ = open_[holds], open_[~holds]
            if len(taken):
                yield taken, value.evaluate(columns, cells[taken])
            if not len(open_):
                return
        yield open_, self.children[-1].evaluate(columns, cells[open_])
