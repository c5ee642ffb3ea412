"""Splitting a rule in three, before any scheme sees it.

What one device can compute alone becomes a derived source. Memory over several devices stays at the
receiver. What lies between has no memory, and each such expression is a *part*: a problem as
schemes know it.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

import numpy as np

from ewcg.errors import InputError
from ewcg.model.alphabet import Grid
from ewcg.model.group_function import GroupFunction
from ewcg.model.sources import Sources
from ewcg.model.split_rule import OutputFormula, PartValue, SplitRule
from ewcg.pipeline.derived import DevicePrograms
from ewcg.problem.outputs import StatedOutput, names_a_member, rule_tree, source_kinds
from ewcg.problem.statement import Statement
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Tolerance
from ewcg.solvers.formula.expression.nodes import (
    Fold,
    Group,
    Literal,
    Logic,
    Node,
    Reduce,
    Relation,
    Variable,
)
from ewcg.solvers.formula.expression.operations import BINARY
from ewcg.solvers.rules.kinds import TEXT, WHOLE, ValueKind, shares
from ewcg.solvers.rules.nodes import HasReading, Present, RuleNode, is_formula
from ewcg.solvers.rules.numbers import NotOnDevice
from ewcg.solvers.rules.rewrite import simplified
from ewcg.solvers.rules.text import text_of

_MARGIN = Fraction(1, 16)  # The most of a tolerance that the devices' rounding may use.
_NO_DEVICE, _SEVERAL = -1, -2


@dataclass
class _Part:
    """A part of a rule that one scheme codes: a formula of sent values, a group's reduction, or a
    table.
    """

    name: str
    kind: ValueKind
    tolerance: Tolerance
    margin: float = 0.0
    root: Node | None = None
    function: GroupFunction | None = None
    members: Sequence[str] = ()
    table: StatedOutput | None = None

    @property
    def sources(self) -> Collection[str]:
        return self.members or (self.root.sources if self.root else ())


def split_rule(statement: Statement, readings: IntArray) -> tuple[SplitRule, list[Statement]]:
    """Split a rule into what the devices compute, the parts that schemes code, and the receiver's
    work.

    Return the split rule, and a problem for each part, with its design rows computed from
    `readings`.
    """
    splitting = _Splitting(statement, ())
    if sent_whole := splitting.sent_whole():  # The receiver can work out any formula of these.
        splitting = _Splitting(statement, sent_whole)
    rule = splitting.rule()
    rows = np.arange(readings.shape[1]) if statement.slots is None else statement.slots
    sent = np.empty((len(rule.sent.names), len(rows)), dtype=np.int32)
    for device in (*rule.devices, *rule.held):
        sent[list(device.sends)] = np.reshape(
            rule.deriver(device).derive(rows, list(readings[list(device.reads)])), (-1, len(rows))
        )
    pairs = zip(splitting.parts.values(), rule.parts, strict=True)
    return rule, [_statement(part, statement, rule.sent, axes, sent) for part, axes in pairs]


def _statement(
    part: _Part, whole: Statement, sent: Sources, axes: Sequence[int], readings: IntArray
) -> Statement:
    """Return the problem that a scheme solves for one part of a rule, on the sent values `axes`."""
    plain = replace(whole, outputs={}, devices={}, is_part=True, tolerance=part.tolerance)
    if part.table:
        return replace(
            plain, formula=part.table.text, listed=part.table.listed, restricted=whole.restricted
        )
    names = [sent.names[k] for k in axes]
    groups = {
        n.name: n.members for n in (part.root.walk() if part.root else ()) if isinstance(n, Group)
    }
    sources = Sources(
        tuple(sent.alphabets[k] for k in axes),
        groups,
        tuple(name for name in names if name in sent.side),
        tuple(name for name in names if name in sent.gaps),
        {own: sent.defaults[k] for own, k in enumerate(axes) if k in sent.defaults},
    )
    plain = replace(
        plain, sources=sources, readings=readings[list(axes)], listed=None, restricted=False
    )
    if part.root is not None:
        return replace(plain, formula=text_of(part.root))
    assert part.function is not None
    function = replace(part.function, tolerance=part.tolerance)
    return replace(
        plain, given=function, tolerance=Tolerance() if part.kind == TEXT else part.tolerance
    )


class _Splitting:
    """The state of splitting one rule into derived sources, parts and the receiver's expressions.

    The sources in `sent_whole` reach the receiver exactly.
    """

    def __init__(self, statement: Statement, sent_whole: Collection[str]) -> None:
        self._sources, self._sent_whole = statement.sources, frozenset(sent_whole)
        self._kinds = source_kinds(statement.sources)
        self._device_groups = statement.device_groups
        self._programs = DevicePrograms(
            statement.sources, statement.devices, self._kinds, bool(statement.timing)
        )
        self._owners = cache(self._find_owners)
        self.parts: dict[str, _Part] = {}
        self._groups: dict[str, tuple[str, ...]] = {}
        self._numbers = itertools.count(1)
        self._used_share = 0.0  # Of the margin of the part at hand.
        self._roots, self._tolerances = (
            {},
            {k: own.tolerance for k, own in statement.outputs.items()},
        )
        for name, output in statement.outputs.items():
            tree = (
                None
                if output.text is None
                else rule_tree(output.text, self._sources, statement.timing)
            )
            try:
                self._roots[name] = self._output(output, tree)
            except InputError as error:
                error.args = (f"the output {name}: {error}",)
                raise
        named = {name for root in self._roots.values() for name in root.sources}
        self.parts = {key: part for key, part in self.parts.items() if part.name in named}
        used = {
            n.name for root in self._roots.values() for n in root.walk() if isinstance(n, Group)
        }
        self._groups = {name: members for name, members in self._groups.items() if name in used}

    def sent_whole(self) -> set[str]:
        """Return the sources whose exact readings the receiver gets anyway, and that other parts
        also use.
        """
        each = self.parts.values()
        alone = {p.root.name for p in each if isinstance(p.root, Variable) and not p.tolerance}
        others = [set(p.sources) for p in each if p.root and not isinstance(p.root, Variable)]
        return alone & set(self._sources.names) if any(own <= alone for own in others) else set()

    def rule(self) -> SplitRule:
        """Return the split rule.

        A device that no output needs sends a constant, to show that it works.
        """
        held = [
            n
            for root in self._roots.values()
            for n in sorted(root.sources)
            if n in self._programs.sent
        ]
        used = [name for part in self.parts.values() for name in self._in_order(part)]
        if idle := [self._programs.as_read(name) for name in self._programs.idle(used)]:
            self._add("0", _Part("", WHOLE, Tolerance(), root=Literal(0), members=idle))
        sent, devices, own = self._programs.finish(list(dict.fromkeys([*used, *idle, *held])))
        keys = self._device_groups
        devices = [replace(device, group=keys.get(device.name, "")) for device in devices]
        parts = tuple(tuple(map(sent.axis, self._in_order(part))) for part in self.parts.values())
        values = tuple(
            PartValue(
                p.name, p.kind._replace(unit=None) if p.margin else p.kind, p.tolerance, p.margin
            )
            for p in self.parts.values()
        )
        results = {
            k: OutputFormula(text_of(root), self._tolerances[k]) for k, root in self._roots.items()
        }
        return SplitRule(
            self._sources,
            sent,
            tuple(devices),
            tuple(own),
            parts,
            tuple(results),
            values,
            self._groups,
            results,
        )

    def _in_order(self, part: _Part) -> list[str]:
        return list(part.members) or sorted(
            part.sources, key=lambda n: (self._programs.sent[n].device, n)
        )

    def _output(self, output: StatedOutput, tree: Node | None) -> Node:
        """Return the expression tree from which the receiver computes an output."""
        tolerance = output.tolerance
        if tree is not None and tolerance and self._kinds(tree).type == "t":
            if not names_a_member(tree):
                raise InputError("a tolerance needs an f that gives numbers, not text")
            if tolerance.relative:
                raise InputError(
                    "the tolerance of argmax or argmin is in its group's units, not in %"
                )
            assert isinstance(tree, Reduce)
            tree = tree.over([simplified(tree.children[0], self._is_local)])
            half = Tolerance(tolerance.amount / 2)
            return self._group_part(tree, tolerance) or tree.over(
                [self._at_receiver(tree.children[0], half)]
            )
        if output.listed is not None and not (tree and any(map(self._is_derivable, tree.walk()))):
            members = [self._programs.as_read(name) for name in self._sources.names]
            key = f"table {len(self.parts)}"
            return self._add(key, _Part("", TEXT, tolerance, members=members, table=output))
        assert tree is not None
        return self._at_receiver(simplified(tree, self._is_local), tolerance)

    def _at_receiver(self, node: Node, tolerance: Tolerance) -> Node:
        """Return the tree that the receiver evaluates for `node`, whose leaves are parts that
        schemes code.
        """
        tolerance = Tolerance() if self._kinds(node).type in "bt" else tolerance
        is_leaf = isinstance(node, Variable | Group | HasReading)
        if node.constant:
            return node
        if node.width and (is_leaf or (self._is_local(node) and self._is_derivable(node))):
            members = [self._at_receiver(node.member(m), tolerance) for m in range(node.width)]
            if all(isinstance(member, Variable) for member in members):
                name = self._free_name(f"group {len(self._groups) + 1}")
                self._groups[name] = tuple(m.name for m in members if isinstance(m, Variable))
                return Group(name, self._groups[name])
        elif node.sources and node.sources <= set(self._sources.side):
            if is_leaf:
                return self._formula(node, Tolerance()) or node
        elif node.sources and not node.width and (is_leaf or not node.sources <= self._sent_whole):
            part = self._group_part(node, tolerance) or self._formula_part(node, tolerance)
            if part is not None:
                return part
        allowed = shares(node, tolerance, self._kinds)
        return node.over(list(map(self._at_receiver, node.children, allowed)))

    def _formula_part(self, node: Node, tolerance: Tolerance) -> Node | None:
        """Add a part of the rule that a scheme computes as a formula of the values that devices
        send.

        Return None if the receiver would need memory for `node`.
        """
        self._used_share = 0.0
        if (root := self._formula(node, self._budget(tolerance))) is None:
            return None
        return self._add(
            text_of(root), self._with_margin(_Part("", self._kinds(node), tolerance, root=root))
        )

    def _group_part(self, node: Node, tolerance: Tolerance) -> Node | None:
        """Add a part of the rule for a reduction with `present`, or for `argmax` or `argmin`.

        Return None if `node` is no such reduction, or a member needs readings from several devices.
        """
        if not isinstance(node, Reduce) or not self._is_local(operand := node.children[0]):
            return None
        is_named = names_a_member(node)
        if not (
            isinstance(operand, Present) or (is_named and (tolerance or not is_formula(operand)))
        ):
            return None
        if isinstance(operand, Present) and node.name in ("count", "any", "all"):
            test = Relation(operand.children[0], [("!=", [Literal(0)])])
            is_test = self._kinds(operand).type == "b"
            operand = operand if is_test else Present([test, operand.children[1]])
        whole = self._budget(tolerance)
        budget = whole.amount / 2 if is_named else shares(node, whole, self._kinds)[0].amount
        try:
            members = [self._member(operand.member(m), budget) for m in range(operand.width)]
        except NotOnDevice:
            return None
        sent = [self._programs.sent[name] for name in members]
        grid = sent[0].alphabet.values
        if len(set(members)) < len(members) or any(s.alphabet.values != grid for s in sent):
            return None
        assert isinstance(grid, Grid)
        self._used_share = max(s.error for s in sent) / budget if budget else 0.0
        kind = self._kinds(node)
        function = GroupFunction(
            node.name, node.argument, grid, isinstance(operand, Present), kind, tolerance
        )
        part = self._with_margin(_Part("", kind, tolerance, function=function, members=members))
        return self._add(
            repr((node.label, members)), replace(part, margin=0.0) if is_named else part
        )

    def _member(self, node: Node, budget: Fraction) -> str:
        """Return the name of the value that a device sends for one member of a reduction over a
        group.
        """
        if isinstance(node, Present):
            return self._programs.derive_optional(node, budget)
        if isinstance(node, Variable) and isinstance(
            self._sources.alphabets[self._sources.axis(node.name)].values, Grid
        ):
            return self._programs.as_read(node.name)
        return self._programs.derive(node, budget, as_grid=True)

    def _formula(self, node: Node, budget: Tolerance) -> Node | None:
        """Rewrite a node as a formula of values that devices send, with an error of at most
        `budget`.

        Return None if that is not possible.
        """
        if node.constant:
            return node
        if isinstance(node, Variable):
            return Variable(self._programs.as_read(node.name))
        if isinstance(node, Group):
            return Group(node.name, [self._programs.as_read(name) for name in node.members])
        if self._is_derivable(node) and (derived := self._derived(node, budget.amount)):
            return derived
        if isinstance(node, RuleNode):
            return None
        node = self._regrouped(node)
        children = list(map(self._formula, node.children, shares(node, budget, self._kinds)))
        known = [child for child in children if child is not None]
        if len(known) < len(children):
            return None
        # The names that argmax gives are those of the readings, which a formula of others lacks.
        is_renamed = names_a_member(node) and not known[0].sources <= self._programs.owner.keys()
        return None if is_renamed else node.over(known)

    def _derived(self, node: Node, budget: Fraction) -> Node | None:
        """Have the devices compute `node` with an error of at most `budget`, and return what they
        send.

        The result is a variable or a group, or None if the devices cannot compute the node.
        """
        each = [node.member(m) for m in range(node.width)] or [node]
        try:
            names = [self._programs.derive(member, budget) for member in each]
        except NotOnDevice:
            return None
        if error := max(self._programs.sent[name].error for name in names):
            self._used_share = max(self._used_share, error / budget)
        label = f"{text_of(node)} "  # No source's name ends so.
        return Group(label, names) if node.width else Variable(names[0])

    def _regrouped(self, node: Node) -> Node:
        """Return a sum, an `and` or an `or` with each device's operands gathered in one node."""
        is_sum = isinstance(node, Fold) and {o.name for o in node.operations} <= {"+", "-"}
        kind = self._kinds(node)
        if not ((is_sum and kind.unit) or (isinstance(node, Logic) and kind.type == "b")):
            return node
        places: dict[object, list[int]] = {}
        for k, child in enumerate(node.children):
            is_own = self._is_local(child) and child.sources
            places.setdefault(self._owners(child).tobytes() if is_own else k, []).append(k)
        if len(places) in (1, len(node.children)):
            return node
        if not isinstance(node, Fold):
            return node.over(
                [
                    node.over([node.children[k] for k in ks]) if ks[1:] else node.children[ks[0]]
                    for ks in places.values()
                ]
            )
        signs = ["+", *(operation.name for operation in node.operations)]

        def gathered(ks: list[int]) -> Node:
            inner = [BINARY["+" if signs[k] == signs[ks[0]] else "-"] for k in ks[1:]]
            return Fold(inner, [node.children[k] for k in ks]) if inner else node.children[ks[0]]

        outer = [BINARY[signs[ks[0]]] for ks in places.values()][1:]
        return Fold(outer, list(map(gathered, places.values())))

    def _is_derivable(self, node: Node) -> bool:
        """Say whether devices should compute a node themselves, because it has memory or several
        readings.
        """
        if not (node.sources and self._is_local(node)) or isinstance(node, Present):
            return False
        return not is_formula(node) or len(node.member(0).sources) > 1

    def _is_local(self, node: Node) -> bool:
        """Say whether one device has all the readings of a node, for each member of a group."""
        return bool((self._owners(node) != _SEVERAL).all())

    def _find_owners(self, node: Node) -> IntArray:
        """Return the device of each member of a node, or of the node if it is no group."""
        if isinstance(node, Variable | Group):
            names = node.members if isinstance(node, Group) else [node.name]
            return np.array([self._programs.owner[name] for name in names])
        each = np.array(
            np.broadcast_arrays(np.array([_NO_DEVICE]), *map(self._owners, node.children))
        )
        each = each.reshape(-1, 1) if isinstance(node, Reduce) else each
        greatest = each.max(axis=0)
        return np.where(
            ((each == greatest) | (each == _NO_DEVICE)).all(axis=0)
            & (each != _SEVERAL).all(axis=0),
            greatest,
            _SEVERAL,
        )

    def _budget(self, tolerance: Tolerance) -> Tolerance:
        return Tolerance() if tolerance.relative else Tolerance(tolerance.amount * _MARGIN)

    def _with_margin(self, part: _Part) -> _Part:
        """Return the part with its tolerance reduced by the error that rounding on the devices
        adds.
        """
        if not self._used_share:
            return part
        margin = self._used_share * float(part.tolerance.amount * _MARGIN)
        taken = Fraction(f"{margin * 1.01:.3g}")
        return replace(part, tolerance=Tolerance(part.tolerance.amount - taken), margin=margin)

    def _add(self, key: str, part: _Part) -> Node:
        """Register a part of the rule, and return the variable that stands for it at the receiver.

        A part that is needed twice is sent only once.
        """
        held = self.parts.get(key)
        if held is not None and (held.margin, held.tolerance.relative) != (
            part.margin,
            part.tolerance.relative,
        ):
            return self._add(f"{key} ", part)
        if held is None:
            held = self.parts[key] = replace(
                part, name=self._free_name(f"part {next(self._numbers)}")
            )
        held.tolerance = min(held.tolerance, part.tolerance, key=lambda own: own.amount)
        return Variable(held.name)

    def _free_name(self, name: str) -> str:
        while name in self._programs.owner:
            name += " "
        return name
