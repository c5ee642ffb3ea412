"""The tree of an expression. Chains such as a + b + c are one node, so long ones are not deep."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ewcg.model.expression.operations import BINARY, Operation
from ewcg.model.expression.values import DTYPES, Array, Piece, Values, merge, truth
from ewcg.solvers.arrays import BoolArray, IntArray

Columns = Mapping[str, Array]


class Node(ABC):
    def __init__(self, children: Sequence["Node"] = ()) -> None:
        self.children = children
        self.depth: int = 1 + max((child.depth for child in children), default=0)
        self.constant: bool = all(child.constant for child in children)

    @abstractmethod
    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        """Return the value in each of `cells`, of which there is at least one."""


class Literal(Node):
    def __init__(self, value: bool | int | float | str) -> None:
        super().__init__()
        self.value: Array = np.array([value], dtype=DTYPES[type(value)])

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        return self.value.repeat(len(cells))


class Column(Node):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self.constant = False

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        return columns[self.name][cells]


class Call(Node):
    def __init__(self, operation: Operation, children: Sequence[Node]) -> None:
        super().__init__(children)
        self.operation = operation

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        return self.operation(*[child.evaluate(columns, cells) for child in self.children])


class Fold(Node):
    """`a + b - c`: one operation between each two children, from the left."""

    def __init__(self, operations: Sequence[Operation], children: Sequence[Node]) -> None:
        super().__init__(children)
        self.operations = operations

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        result = self.children[0].evaluate(columns, cells)
        for operation, child in zip(self.operations, self.children[1:], strict=True):
            result = operation(result, child.evaluate(columns, cells))
        return result


class Comparison(Node):
    """`a < b <= c in [d, e]`, which stops in each cell at the first link that fails.

    A link is an operator and the operands on its right: one, or the list after `in` or `not in`.
    """

    def __init__(self, first: Node, links: Sequence[tuple[str, Sequence[Node]]]) -> None:
        super().__init__([first, *(node for _, operands in links for node in operands)])
        self.links = links

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        result: BoolArray = np.ones(len(cells), dtype=np.bool_)
        open_: IntArray | slice = slice(None)
        left = self.children[0].evaluate(columns, cells)
        for number, (symbol, operands) in enumerate(self.links, 1):
            holds = np.zeros(len(left), dtype=np.bool_)
            for operand in operands:
                right = operand.evaluate(columns, cells[open_])
                holds |= truth(BINARY["==" if symbol.endswith("in") else symbol](left, right))
            result[open_] = ~holds if symbol == "not in" else holds
            if number == len(self.links) or not result.any():
                break
            open_, left = np.flatnonzero(result), right[np.flatnonzero(holds)]
        return result


class Logic(Node):
    """`a and b and c`, or the same with `or`: the first operand that settles the matter."""

    def __init__(self, word: str, children: Sequence[Node]) -> None:
        super().__init__(children)
        self.goes_on_if = word == "and"

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        return merge(len(cells), self._pieces(columns, cells))

    def _pieces(self, columns: Columns, cells: IntArray) -> Iterator[Piece]:
        open_: IntArray = np.arange(len(cells))
        for child in self.children:
            values = child.evaluate(columns, cells[open_])
            yield open_, values
            open_ = open_[truth(values) == self.goes_on_if]
            if not len(open_):
                return


class Choice(Node):
    """`a if p else b if q else c`, with the children in that order."""

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        return merge(len(cells), self._pieces(columns, cells))

    def _pieces(self, columns: Columns, cells: IntArray) -> Iterator[Piece]:
        open_: IntArray = np.arange(len(cells))
        for value, condition in zip(self.children[:-1:2], self.children[1::2], strict=True):
            holds = truth(condition.evaluate(columns, cells[open_]))
            taken, open_ = open_[holds], open_[~holds]
            if len(taken):
                yield taken, value.evaluate(columns, cells[taken])
            if not len(open_):
                return
        yield open_, self.children[-1].evaluate(columns, cells[open_])
