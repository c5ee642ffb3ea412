"""A problem's parameters: named numbers that are written into its expressions."""

import math
import numbers
import warnings
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

from ewcg.errors import EwcgWarning, InputError, unknown
from ewcg.model.expression import Expression
from ewcg.model.expression.tokens import KEYWORDS, tokenize

Parameters = dict[str, int | float]


def checked(given: object) -> Parameters:
    """Return a table of parameters with its values as numbers, or raise `InputError`.

    A number may be given as text. It is a whole number if it is written as one.
    """
    if not isinstance(given, Mapping | None):
        raise InputError("`parameters` must be a table of numbers, such as p = 0.05")
    for name in given or {}:
        if not isinstance(name, str) or not name.isidentifier() or name in KEYWORDS:
            raise InputError(f"{name!r} cannot name a parameter. Use letters, digits and _")
    return {name: _number(name, value) for name, value in (given or {}).items()}


def changed(declared: object, changes: object) -> Parameters:
    """Return the declared parameters with the values in `changes`, which may add no new name."""
    values, new = checked(declared), checked(changes)
    for name in new:
        if not values:
            raise InputError(f"{name} cannot be set: the problem has no [parameters]")
        if name not in values:
            raise unknown("parameter", name, values)
    return values | new


class Filler:
    """Replaces the parameters in a problem's expressions by their values.

    A codebook then needs to store only the expressions.
    """

    def __init__(self, values: Parameters) -> None:
        self._values, self._unused = values, dict.fromkeys(values)

    def text(self, given: Any) -> Any:
        """Return an expression with its parameters replaced, and anything else as it is."""
        if not isinstance(given, str) or not self._values:
            return given
        tokens = list(tokenize(given))
        for token, after in reversed(list(pairwise(tokens))):
            if token.kind == "name" and token.source in self._values and after.kind != "(":
                self._unused.pop(token.source, None)
                rest = given[token.start + len(token.source) :]
                given = f"{given[: token.start]}({self._values[token.source]!r}){rest}"
        return given

    def masses(self, given: Any, key: str) -> Any:
        """Return a `pmf` or `counts` with its parameters replaced.

        Expressions in a nested list are evaluated to numbers. Errors name the `key`.
        """
        is_table = self._values and not isinstance(given, str)
        return self._worked_out(given, key) if is_table else self.text(given)

    def _worked_out(self, given: Any, key: str) -> Any:
        """Return a number, an expression or a nested list, with each expression evaluated."""
        if isinstance(given, list | tuple):
            return [self._worked_out(entry, key) for entry in given] if _has_text(given) else given
        if not isinstance(given, str):
            return given
        try:
            return Expression(self.text(given), []).evaluate({}, 1).item(0)
        except InputError as error:
            raise InputError(f"`{key}` has {given!r}, which is not a number: {error}") from error

    def tolerance(self, given: Any) -> Any:
        """Return a tolerance with its parameters evaluated, so that "2 * t" or "t%" becomes "4" or
        "2%".
        """
        if not isinstance(given, str) or not self._values:
            return given
        amount = given.strip().removesuffix("%")
        return f"{self._worked_out(amount, 'tolerance')}{given.strip()[len(amount) :]}"

    def check(self, sources: Collection[str]) -> None:
        """Refuse a parameter that has a source's name, and warn of one that nothing used."""
        for name in self._values:
            if name in sources:
                raise InputError(f"{name} is both a source and a parameter. Rename one")
        for name in self._unused:
            message = f"the parameter {name} changes nothing: no expression of the problem has it"
            warnings.warn(message, EwcgWarning, stacklevel=3)


def _has_text(entries: Any) -> bool:
    """Return whether a list has an entry that is, or may hold, an expression."""
    return bool({str, list, tuple} & set(map(type, entries)))


def _number(name: str, value: Any) -> int | float:
    """Return a parameter's value as a finite number, or raise `InputError`."""
    for kind in (int, float) if isinstance(value, str | numbers.Number) else ():
        with suppress(ValueError, OverflowError):
            number = kind(str(value))
            if math.isfinite(number):
                return number
    raise InputError(f"the parameter {name} must be a finite number, not {value!r}")
