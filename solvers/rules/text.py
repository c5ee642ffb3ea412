"""Write a tree as the text of an expression that parses to the same tree."""

import math
import unicodedata
from fractions import Fraction

from ewcg.solvers.formula.expression.nodes import (
    Call,
    Choice,
    Fold,
    Group,
    Literal,
    Logic,
    Node,
    Reduce,
    Relation,
    Variable,
)
from ewcg.solvers.rules.nodes import HasReading, Latch, Present, Window

_WORDS = frozenset(
    ["and", "or", "not", "if", "else", "in", "is", "True", "False", "pi", "e", "tau"]
)
_CONSTANTS = {math.pi: "pi", math.e: "e", math.tau: "tau"}


def name_text(name: str) -> str:
    """Return a source's name as it is written in an expression, in backticks if need be."""
    is_plain = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
    return name if is_plain and name not in _WORDS else f"`{name.replace('`', '``')}`"


def text_of(node: Node) -> str:
    """Return the expression of a tree, with parentheses around every operand that has operators."""
    if isinstance(node, Variable | Group):
        return name_text(node.name)
    if isinstance(node, Literal):
        return _literal(node)
    if (
        isinstance(node, Present)
        and isinstance(there := node.children[-1], HasReading)
        and there.sources == node.children[0].sources
    ):
        return f"present({text_of(node.children[0])})"
    name, settings = _function(node)
    if name:
        return f"{name}({', '.join([*map(text_of, node.children), *settings])})"
    texts = [_operand(child) for child in node.children]
    if isinstance(node, Call):
        return f"{node.operation.name}{' ' * node.operation.name.isalpha()}{texts[0]}"
    if isinstance(node, Relation):
        rest, links = iter(texts[1:]), []
        for symbol, operands in node.links:
            listed = ", ".join(next(rest) for _ in operands)
            links.append(f"{symbol} [{listed}]" if symbol.endswith("in") else f"{symbol} {listed}")
        return " ".join([texts[0], *links])
    if isinstance(node, Fold):
        words = [operation.name for operation in node.operations]
    elif isinstance(node, Logic):
        words = [node.settings[0]] * (len(texts) - 1)
    else:
        assert isinstance(node, Choice)
        words = ["if", "else"] * (len(texts) // 2)
    return " ".join([texts[0], *(f"{w} {t}" for w, t in zip(words, texts[1:], strict=True))])


def _function(node: Node) -> tuple[str, list[str]]:
    """Return the name of the function that a node calls, or "", and its non-node arguments."""
    if isinstance(node, Window):
        return node.name, [str(node.span)] * (node.name != "previous" or node.span > 1)
    if isinstance(node, Latch):
        return "latch", [] if node.initial is None else [str(node.initial)]
    if isinstance(node, Present | HasReading):
        return "present" if isinstance(node, Present) else "has_reading", []
    if isinstance(node, Reduce):
        if isinstance(node.argument, Fraction):
            return node.name, [f"{node.argument.numerator} / {node.argument.denominator}"]
        operand = node.children[0]
        while not isinstance(operand, Group):
            operand = next(child for child in operand.children if child.width)
        is_implied = node.argument in (None, operand.members)
        return node.name, [] if is_implied else [_literal(Literal(n)) for n in node.argument or ()]
    if isinstance(node, Call | Fold):
        name = node.operation.name if isinstance(node, Call) else node.operations[0].name
        return name if name.isidentifier() and name != "not" else "", []
    return "", []


def _operand(node: Node) -> str:
    text = text_of(node)
    is_whole = _function(node)[0] or not (node.children or text.startswith("-"))
    return text if is_whole else f"({text})"


def _literal(node: Literal) -> str:
    """Return the text of a constant: a quoted string, a number, or a name such as `pi`."""
    value = node.value.item(0)
    if isinstance(value, str):
        escaped = (c if c.isprintable() and c not in "\\'" else f"\\U{ord(c):08x}" for c in value)
        return f"'{''.join(escaped)}'"
    is_rounded = isinstance(value, float) and node.meaning is node.value
    return _CONSTANTS[value] if is_rounded else repr(value)
