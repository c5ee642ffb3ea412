"""Turning a formula's tree into the list of steps that bounds it."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np

from ewcg.solvers.formula.enclosure import statistics
from ewcg.solvers.formula.enclosure.sources import Domains, Listed
from ewcg.solvers.formula.enclosure.spans import LIMIT, Span, of_values, tag_of
from ewcg.solvers.formula.enclosure.step_list import StepList
from ewcg.solvers.formula.enclosure.steps import AND, IF, LEAF, OR, SPREAD, Step
from ewcg.solvers.formula.enclosure.tables import RangeTable
from ewcg.solvers.formula.expression.nodes import (
    Call,
    Choice,
    Columns,
    Fold,
    Group,
    Literal,
    Logic,
    Node,
    Reduce,
    Relation,
    Variable,
)
from ewcg.solvers.formula.expression.operations import BINARY, FUNCTIONS, UNARY
from ewcg.solvers.formula.expression.ratios import Ratio
from ewcg.solvers.formula.expression.reductions import REDUCTIONS, Reduction
from ewcg.solvers.formula.expression.traits import Operator, Trait
from ewcg.solvers.formula.expression.values import Mixed, truth

_TABLE, _ALL_TABLES = (1 << 16) + 2, 1 << 20  # The most entries of one table, and of all.


def make_steps(root: Node, sources: Domains, tables: bool = True) -> StepList:
    """Convert a tree into a list of steps of interval arithmetic.

    With `tables`, a subexpression of one source may be bounded by a table of its values.
    """
    lowering = _Lowering(sources, {}, _ALL_TABLES * tables)
    with np.errstate(all="ignore"):
        last = lowering.step(root)
    del lowering.program.steps[last + 1 :]
    lowering.program.out_of_tables = lowering.entries_left < _TABLE
    return lowering.program


def _needs_no_table(node: Node) -> bool:
    """Return whether interval arithmetic alone bounds this tree of one source exactly."""
    if not node.children:
        return True
    moving, operators = [child for child in node.children if not child.constant], node.operators
    if len(moving) > 1 or not operators or (isinstance(node, Relation) and len(operators) > 1):
        return False
    if not all(operator.has(Trait.NO_TABLE) for operator in operators):
        return False
    first = moving[0] is node.children[0]
    monotone = all(operator.has(Trait.MONOTONE_IN_SECOND) for operator in operators)
    return (first or monotone) and _needs_no_table(moving[0])


def _key(node: Node) -> Hashable:
    """Return a value that is equal for trees that are written alike."""
    return type(node), node.label, *map(_key, node.children)


class _Lowering:
    """Builds the steps for a tree. Parts that are written alike share one step.

    `entries_left` is how many more entries the tables of parts with one source may have in all.
    """

    def __init__(self, sources: Domains, texts: dict[str, int], entries_left: int) -> None:
        self.program, self.entries_left = StepList(sources, texts), entries_left
        self.steps, self.sources = self.program.steps, sources
        self.seen: dict[Hashable, int] = {}

    def step(self, node: Node) -> int:
        """Return the number of the step that bounds a tree, after adding it if it is new."""
        alone = node.constant or len(node.sources) in (1, node.width)
        if (key := _key(node) if alone else node) not in self.seen:
            step = self.constant(node) if node.constant else self.leaf(node) if alone else None
            self.seen[key] = self.compound(node) if step is None else self.program.add(step)
        return self.seen[key]

    def constant(self, node: Node) -> Step:
        """Return a step that holds the value of a tree with no sources."""
        values, failed = self.sources.attempt(node, self.sources.last)
        span, number = of_values(values, self.program.texts), None
        if isinstance(values, Ratio):
            number = Fraction(int(values.top[0]), int(values.bottom[0]))
        elif not isinstance(values, Mixed) and values.dtype.kind in "bi":
            number = Fraction(int(values[0]))
        span.bad = failed
        step = Step(LEAF, (), lambda: node)
        step.record_range(span, number)
        return step

    def leaf(self, node: Node) -> Step | None:
        """Return one step that bounds a whole tree of one source or one group, if there is one.

        It reads the source's intervals, and looks up the tree's bounds in a table where that is
        needed.
        """
        parts = list(node.walk())
        leaves = {
            p.members if isinstance(p, Group) else (p.name,)
            for p in parts
            if isinstance(p, Group | Variable)
        }
        if len(leaves) > 1 or any(isinstance(part, Reduce) for part in parts):
            return None
        names = leaves.pop()
        reader = self.sources.reader(names)
        read: Callable[..., Span]
        if isinstance(reader, Listed):
            table = RangeTable(node.member(0), reader.every, None, self.program.texts)
            read = lambda low, high: table.span(low + reader.offsets, high + reader.offsets)  # noqa: E731
        elif not node.children:
            read = reader.span
        elif (
            reader.alike
            and reader.size <= min(_TABLE, self.entries_left)
            and not _needs_no_table(node)
        ):
            self.entries_left -= reader.size
            one, every = node.member(0), reader.values(np.arange(reader.size)[None])
            ends = self.ends(one, names[0]) if reader.overflow else None
            read = RangeTable(one, every, ends, self.program.texts).span
        else:
            return None
        bits = sum(1 << self.sources.axes[name] for name in set(names))
        return Step(LEAF, (), lambda: node, node.width, read, reader.axes, bits)

    def ends(self, node: Node, name: str) -> Span:
        """Return bounds on a tree of the single source `name`, for readings below and above its
        range.
        """
        inner = _Lowering(Domains({name: self.sources.domains[name]}), self.program.texts, 0)
        last, ends = inner.step(node), np.array([[0, inner.sources.last[0, 0]]])
        return inner.program.run(ends, ends)[last]

    def compound(self, node: Node) -> int:
        """Add the steps for a node's operands and operations, and return the last one's number."""
        operators, children = node.operators, node.children
        if isinstance(node, Reduce):
            return self.reduction(node)
        if isinstance(node, Relation):
            return self.relation(node)
        if isinstance(node, Logic):
            return self.logic(node)
        if isinstance(node, Choice):
            result = self.step(children[-1])
            for k in range(len(children) - 3, -1, -2):
                operands = [self.truth(children[k + 1]), self.step(children[k]), result]
                result = self.apply(IF, operands, partial(_over, node, k, None))
            return result
        first = operators[0]
        if first is FUNCTIONS["log"] and len(children) == 2:
            logs = [Call(FUNCTIONS["log"], [child]) for child in children]
            return self.step(Fold([BINARY["/"]], logs))
        if first is FUNCTIONS["pow"] and len(children) == 2:
            first = BINARY["**"]
        if isinstance(node, Call) or first.has(Trait.SELECTS):
            return self.apply(first, list(map(self.step, children)), lambda: node)
        result = self.step(children[0])
        for k, operator in enumerate(operators, 2):
            result = self.apply(
                operator, [result, self.step(children[k - 1])], partial(_over, node, 0, k)
            )
        return result

    def reduction(self, node: Reduce) -> int:
        """Return the number of the step that bounds a reduction of a group."""
        entry, (child,) = REDUCTIONS[node.name], node.children
        if entry.of_truths:
            return self.apply(entry.of_truths, [self.truth(child)], lambda: node, 0)
        if isinstance(node.argument, tuple):
            entry = _given(entry, tuple(tag_of(name, self.program.texts) for name in node.argument))
        elif entry.takes:
            entry = _given(entry, node.argument)
        return self.apply(entry, [self.step(child)], lambda: node, 0)

    def name_test(self, node: Relation) -> int | None:
        """Return the step for a test of `argmax` or `argmin` against constants, if this is one.

        Such a test is often settled while it is still open which member wins.
        """
        moving = [child for child in node.children if not child.constant]
        if len(moving) > 1 or not isinstance(named := moving[0], Reduce):
            return None
        if not isinstance(names := named.argument, tuple):
            return None
        members = self.step(named.children[0])
        every, failed = np.array(names, dtype=object), np.zeros(len(names), dtype=np.bool_)
        test = node.over([Variable("name") if x is named else x for x in node.children])
        chosen = test.evaluate(Columns(lambda _: every, len(names), failed), np.arange(len(names)))
        if failed.any() or "O" in self.steps[members].whole.kinds:
            return None
        bound = partial(statistics.winner_among, named.name == "argmax", truth(chosen))
        return self.apply(
            Operator("wins", bound=bound, traits=Trait.RANKS), [members], lambda: node, 0
        )

    def truth(self, node: Node) -> int:
        """Return the number of the step that bounds a node's truth value."""
        call = Call(FUNCTIONS["bool"], [node])
        if isinstance(node, Relation) or self.steps[self.step(node)].whole.kinds == "b":
            return self.step(node)
        return self.step(call)

    def relation(self, node: Relation) -> int:
        """Return the number of the step that bounds a comparison, or a chain of them."""
        if (test := self.name_test(node)) is not None:
            return test
        (symbol, operands), *more = node.links
        if more:
            lefts = [node.children[0], *(right[0] for _, right in node.links[:-1])]
            pairs = zip(lefts, node.links, strict=True)
            return self.step(Logic("and", [Relation(left, [link]) for left, link in pairs]))
        if symbol.endswith("in"):
            return self.step(_spelled_out(node.children[0], operands, symbol == "in"))
        a, b = map(self.step, node.children)
        x, y = self.steps[a], self.steps[b]
        if x.sources & y.sources and _may_subtract(x.whole, y.whole):
            # The sides share a source. Compare their difference with 0, which slopes can tighten.
            a = self.apply(BINARY["-"], [a, b], lambda: Fold([BINARY["-"]], node.children))
            b = self.step(Literal(0))
        return self.apply(BINARY[symbol], [a, b], lambda: node)

    def logic(self, node: Logic) -> int:
        """Return the number of the step that bounds a chain of `and` or of `or`."""
        result = self.step(node.children[-1])
        for k in range(len(node.children) - 2, -1, -1):
            first, rest = self.step(node.children[k]), partial(_over, node, k, None)
            if self.steps[first].whole.kinds == self.steps[result].whole.kinds == "b":
                result = self.apply(AND if node.goes_on_if else OR, [first, result], rest)
                continue
            test = self.truth(node.children[k])
            stop = self.step(Literal(not node.goes_on_if)) if test == first else first
            branches = [result, stop] if node.goes_on_if else [stop, result]
            result = self.apply(IF, [test, *branches], rest)
        return result

    def apply(
        self,
        operator: Operator,
        operands: Sequence[int],
        node: Callable[[], Node],
        width: int | None = None,
    ) -> int:
        """Return the number of the step that applies an operator to earlier steps.

        `node` returns the tree that the step computes. The step has as many members as its widest
        operand, unless `width` says otherwise.
        """
        if (key := (operator, *operands)) in self.seen:
            return self.seen[key]
        before = [self.steps[k] for k in operands]
        step = Step(
            operator,
            tuple(operands),
            node,
            max(x.width for x in before) if width is None else width,
        )
        for x in before:
            shared = step.sources & x.sources if x.width == step.width or width == 0 else x.sources
            step.repeated |= x.repeated | shared
            step.sources |= x.sources
        if [x.operator.name for x in (step, *before)] == ["-", "max", "min"]:
            top, bottom = before
            members = [self.steps[k] for k in top.operands]
            if (
                sorted(top.operands) == sorted(bottom.operands)
                and all(x.whole.scale and x.whole.tag is None for x in members)
                and top.whole.scale
            ):
                step.operator, step.operands = SPREAD, step.operands + top.operands
                step.repeated = top.repeated
        self.seen[key] = self.program.add(step if step.sources else self.constant(node()))
        return self.seen[key]


@lru_cache(maxsize=256)
def _given(entry: Reduction, argument: Hashable) -> Reduction:
    """Return a copy of a reduction with its `argument`, such as a quantile's level, filled in."""
    return replace(entry, bound=partial(entry.bound, argument))


def _spelled_out(left: Node, items: Sequence[Node], wanted: bool) -> Node:
    """Return `left in items`, or `not in` unless `wanted`, as comparisons that skip no operand."""
    tests: list[Node] = [Relation(left, [("==", [item])]) for item in items]
    tests = tests or [Relation(left, [("!=", [left])])]
    found = Fold([BINARY["|"]] * len(tests[1:]), tests) if tests[1:] else tests[0]
    return found if wanted else Call(UNARY["not"], [found])


def _may_subtract(a: Span, b: Span) -> bool:
    """Return whether a can be compared with b by the sign of a - b, without an overflow."""
    kinds, size = a.kinds + b.kinds, a.size + b.size
    return "O" not in kinds and ("i" not in kinds or size < LIMIT or size == np.inf)


def _over(node: Node, start: int, stop: int | None) -> Node:
    """Return a chain of operators with only its operands from `start` up to `stop`."""
    children = node.children[start:stop]
    if isinstance(node, Fold):
        return Fold(node.operations[: len(children) - 1], children)
    return node.over(children)
