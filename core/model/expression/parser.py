"""Parse an expression into a tree by precedence climbing, with Python's precedences."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import cast

import numpy as np

from ewcg.caps import check_limit
from ewcg.errors import InputError, unknown
from ewcg.model.expression.memory import (
    OTHER_NAMES,
    RULE_FUNCTIONS,
    RuleSyntax,
    is_rule_function,
    rule_call,
)
from ewcg.model.expression.tokens import KEYWORDS, Token, tokenize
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
from ewcg.solvers.formula.expression.operations import BINARY, FUNCTIONS, UNARY, NoValue
from ewcg.solvers.formula.expression.reductions import REDUCTIONS
from ewcg.solvers.formula.expression.values import first_fraction, flatten

Groups = Mapping[str, Sequence[str]]
MAX_DEPTH = 100  # Parsing and evaluating recurse, and must stay well inside Python's stack.
CONSTANTS = {"pi": math.pi, "e": math.e, "tau": math.tau}

_IF, _OR, _AND, _NOT, _COMPARE, _BIT_OR, _XOR, _BIT_AND, _SHIFT, _SUM, _PRODUCT, _SIGN = range(12)
_LEVELS = {
    "if": _IF,
    "or": _OR,
    "and": _AND,
    **dict.fromkeys(["<", "<=", ">", ">=", "==", "!=", "in", "not"], _COMPARE),
    "|": _BIT_OR,
    "^": _XOR,
    "&": _BIT_AND,
    **dict.fromkeys(["<<", ">>"], _SHIFT),
    **dict.fromkeys(["+", "-"], _SUM),
    **dict.fromkeys(["*", "/", "//", "%"], _PRODUCT),
    "**": _SIGN,  # So that -a**b is -(a**b), and a**-b needs no parentheses.
}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_MISPLACED = {
    "is": "write == or !=",
    "[": "there is no indexing, and a list can only follow in",
    ",": "write decimals with a point; commas only separate arguments and the items of a list",
    **dict.fromkeys(["name", "quoted", "literal", "("], "an operator such as * must come first"),
}


def parse(
    text: str, names: Sequence[str], groups: Groups, syntax: RuleSyntax | None = None
) -> Node:
    """Return the tree of `text`, or raise `InputError` with what to change.

    Only with a `syntax` may it have memory and `present`.
    """
    check_limit("expression", len(text), "the number of characters in the expression")
    try:
        parser = _Parser(text, names, groups, syntax)
        root = parser.whole()
    except InputError as error:
        raise InputError(f"{error}{_backtick_hint(text, [*names, *groups])}") from None
    for exponent in parser.exponents:
        _check_exponent(exponent)
    return root


def _backtick_hint(text: str, names: Sequence[str]) -> str:
    """Return advice if the text has a source's name that needs backticks and lacks them."""
    bare = re.sub(r"`[^`]*`", "", text)
    for name in names:
        needs_them = name in KEYWORDS or not name.isidentifier()
        if needs_them and name and name in bare:
            return f". Write that source's name in backticks: `{name.replace('`', '``')}`"
    return ""


def _check_exponent(exponent: Node) -> None:
    """Refuse a constant exponent that is larger than the limit `exponent`."""
    # An exponent with no value is an error only in the cells that reach it.
    with suppress(NoValue):
        if exponent.constant:
            value = flatten(exponent.evaluate(Columns(np.array, 1), np.arange(1))).item(0)
            if not isinstance(value, str):
                check_limit("exponent", math.ceil(abs(value)), "an exponent in the expression")


def _free_group(node: Node) -> Group:
    """Return the first group in a node that no reduction has reduced."""
    return (
        node if isinstance(node, Group) else _free_group(next(c for c in node.children if c.width))
    )


def _share(arguments: Sequence[Node], token: Token) -> Fraction:
    """Return the q of `quantile(group, q)`, or raise `InputError` if the arguments do not fit."""
    if len(arguments) == 2 and arguments[0].width and arguments[1].constant:
        with suppress(NoValue):
            value = arguments[1].evaluate(Columns(np.array, 1), np.arange(1))
            if (share := first_fraction(value)) is not None and 0 <= share <= 1:
                return share
    raise token.error(
        f"it takes a group of sources and a constant from 0 to 1, as in {token.source}(temp, 0.9)"
    )


def _check_widths(node: Node, token: Token) -> Node:
    """Return the node, or raise `InputError` if it combines groups of different sizes."""
    for child in node.children:
        if child.width not in (0, node.width):
            one, other = _free_group(child), _free_group(max(node.children, key=lambda c: c.width))
            raise token.error(
                f"the groups {one.name} and {other.name} meet member by member, but have "
                f"{one.width} and {other.width} members. Reduce one first, as in mean({one.name})"
            )
    return node


def _check_member_names(node: Relation) -> Node:
    """Return a comparison, unless it tests `argmax` or `argmin` for a text that names no member."""
    named = [x for x in node.children if isinstance(x, Reduce) and isinstance(x.argument, tuple)]
    if len(named) == 1 and all(operator.name in ("==", "!=") for operator in node.operators):
        members = cast(tuple[str, ...], named[0].argument)
        for text in (x.value.item(0) for x in node.children if isinstance(x, Literal)):
            if isinstance(text, str) and text not in members:
                raise unknown(f"member of the group in {named[0].name}:", text, members)
    return node


def _normal(name: str) -> str:
    return unicodedata.normalize("NFKC", name)


class _Parser:
    """Parses one expression. `exponents` collects the exponents, to be checked afterward."""

    def __init__(
        self, text: str, names: Sequence[str], groups: Groups, syntax: RuleSyntax | None
    ) -> None:
        self.syntax = syntax
        self.names = dict.fromkeys([*groups, *names])
        self.groups = groups
        self.tokens = list(tokenize(text))[::-1]
        self.exponents: list[Node] = []
        self.nesting = 0

    @property
    def next(self) -> Token:
        return self.tokens[-1]

    def accept(self, kind: str) -> bool:
        """Take the next token if it is of this kind, and return whether it was."""
        found = self.next.kind == kind
        if found:
            self.tokens.pop()
        return found

    def expect(self, kind: str, advice: str) -> None:
        """Take the next token, or raise `InputError` with the advice if it is of another kind."""
        if not self.accept(kind):
            raise self.next.error(_MISPLACED.get(self.next.kind, advice))

    def whole(self) -> Node:
        """Parse all the tokens as one expression, which must have a single value on each row."""
        if self.next.kind == "end":
            raise InputError("the expression is empty")
        root = self.expression(_IF)
        self.expect("end", "nothing before it calls for this")
        if root.width:
            name = _free_group(root).name
            raise InputError(
                f"{name} is a group, so the expression has a value for each member. Reduce them "
                f"to one with {', '.join(REDUCTIONS)}, as in max({name})"
            )
        return root

    def expression(self, least: int) -> Node:
        """Parse and return an expression, stopping at the first operator of a precedence below
        `least`.
        """
        first = self.next
        self.nesting += 1
        self.check_depth(self.nesting, first)
        node = self.operand(least)
        while (level := _LEVELS.get(self.next.kind, -1)) >= least:
            node = self.comparison(node) if level == _COMPARE else self.chain(node, level)
            _check_widths(node, first)
        self.check_depth(node.depth, first)
        self.nesting -= 1
        return node

    def check_depth(self, depth: int, token: Token) -> None:
        if depth > MAX_DEPTH:
            raise token.error(f"it is nested more than {MAX_DEPTH} deep; write it flatter")

    def chain(self, first: Node, level: int) -> Node:
        """Parse the operators of one precedence level, and their operands, that follow `first`."""
        symbols, children = [], [first]
        while _LEVELS.get(self.next.kind) == level:
            symbols.append(self.tokens.pop().kind)
            children.append(self.expression(min(level + 1, _SIGN)))
            if level == _IF:
                self.expect("else", "write a if condition else b")
                children.append(self.expression(_OR))
        if level == _IF:
            return Choice(children)
        if level in (_OR, _AND):
            return Logic(symbols[0], children)
        if level == _SIGN:
            self.exponents.append(children[1])
        return Fold([BINARY[symbol] for symbol in symbols], children)

    def comparison(self, first: Node) -> Node:
        """Parse the chain of comparisons that follows `first`."""
        links: list[tuple[str, Sequence[Node]]] = []
        while _LEVELS.get(self.next.kind) == _COMPARE:
            token = self.tokens.pop()
            if token.kind not in ("in", "not"):
                links.append((token.kind, [self.expression(_BIT_OR)]))
                continue
            if token.kind == "not" and not self.accept("in"):
                raise token.error("write not in, and not, or !=")
            if self.next.kind not in _CLOSERS:
                raise self.next.error("in needs a list, as in x in [1, 2, 3]")
            items = self.items(_CLOSERS[self.tokens.pop().kind])
            links.append(("in" if token.kind == "in" else "not in", items))
            if _LEVELS.get(self.next.kind, -1) >= _COMPARE:
                raise self.next.error("a list is no operand; put the whole test in parentheses")
        return _check_member_names(Relation(first, links))

    def items(self, closer: str) -> list[Node]:
        """Parse expressions that are separated by commas, up to and including `closer`."""
        items = []
        while not self.accept(closer):
            items.append(self.expression(_IF))
            if self.next.kind != closer:
                self.expect(",", f"a {closer} is missing")
        return items

    def operand(self, least: int) -> Node:
        """Parse a literal, a name, a call, a part in parentheses, or a sign and its operand."""
        token = self.tokens.pop()
        if token.kind == "literal":
            return Literal(token.value)
        if token.kind == "name" and self.accept("("):
            return self.call(token)
        if token.kind in ("name", "quoted"):
            return self.name(token)
        if token.kind == "(":
            inner = self.expression(_IF)
            self.expect(")", "a ) is missing")
            return inner
        if token.kind == "not" and least > _NOT:
            raise token.error("put not and its operand in parentheses")
        if token.kind in UNARY:
            return Call(
                UNARY[token.kind], [self.expression(_NOT if token.kind == "not" else _SIGN)]
            )
        if token.kind == "[":
            raise token.error("a list can only follow in; write arguments as in max(a, b)")
        raise token.error("a number, a name or ( is needed")

    def name(self, token: Token) -> Node:
        """Return the source, group or constant that a name stands for."""
        name = str(token.value)
        if name in self.names:
            return self.source(name)
        # Like Python, take µ for μ and é for e with an accent; but never choose between sources.
        alike = [source for source in self.names if _normal(source) == _normal(name)]
        if len(alike) == 1:
            return self.source(alike[0])
        if token.kind == "quoted" or alike:
            raise unknown("source", name, self.names)
        if name in CONSTANTS:
            return Literal(CONSTANTS[name], rounded=True)
        if name in FUNCTIONS or name in REDUCTIONS or name in RULE_FUNCTIONS:
            raise token.error(f"this function needs arguments, as in {name}(…)")
        raise unknown("name", name, [*self.names, *CONSTANTS, "True", "False"])

    def source(self, name: str) -> Node:
        return Group(name, self.groups[name]) if name in self.groups else Variable(name)

    def call(self, token: Token) -> Node:
        """Parse the arguments of the function that `token` names, and check their number."""
        name = token.source
        if is_rule_function(name, self.syntax):
            return _check_widths(rule_call(token, self.items(")"), self.syntax), token)
        if name not in FUNCTIONS and name not in REDUCTIONS:
            if name in self.names or name in CONSTANTS:
                raise token.error(f"this is no function; to multiply, write {name} * (…)")
            if name in OTHER_NAMES:
                raise token.error(f"there is no such function here; write {OTHER_NAMES[name]}")
            raise unknown("function", name, [*FUNCTIONS, *REDUCTIONS, *RULE_FUNCTIONS])
        arguments = self.items(")")
        if self.syntax and self.syntax.stored and name.startswith("arg") and arguments[1:]:
            labels = tuple(str(n.value.item(0)) for n in arguments[1:] if isinstance(n, Literal))
            if len(labels) == arguments[0].width:
                return Reduce(name, arguments[:1], labels)
        if name in REDUCTIONS and REDUCTIONS[name].takes == "share":
            return Reduce(name, arguments[:1], _share(arguments, token))
        if name in REDUCTIONS and len(arguments) == 1 and arguments[0].width:
            names = _free_group(arguments[0]).members if REDUCTIONS[name].takes else None
            return Reduce(name, arguments, names)
        if name in REDUCTIONS and (name not in FUNCTIONS or len(arguments) < 2):
            raise token.error(
                "it takes one argument, which holds a group of sources (one that has `columns`)"
                + ", or else 2 or more arguments" * (name in FUNCTIONS)
            )
        function = FUNCTIONS[name]
        least, most = function.least, function.most
        if not least <= len(arguments) <= (most or len(arguments)):
            more = "" if most == least else f" to {most}" if most else " or more"
            plural = "" if most == 1 else "s"
            raise token.error(f"it takes {least}{more} argument{plural}, not {len(arguments)}")
        if most is None:
            return _check_widths(Fold([function] * (len(arguments) - 1), arguments), token)
        if name == "pow" and len(arguments) == 2:
            self.exponents.append(arguments[1])
        return _check_widths(Call(function, arguments), token)
