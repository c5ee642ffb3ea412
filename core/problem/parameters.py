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
    """Return the parameters. A number may come as text, and stays whole if it is written so."""
    if not isinstance(given, Mapping | None):
        raise InputError("`parameters` must be a table of numbers, such as p = 0.05")
    for name in given or {}:
        if not isinstance(name, str) or not name.isidentifier() or name in KEYWORDS:
            raise InputError(f"{name!r} cannot name a parameter. Use letters, digits and _")
    return {name: _number(name, value) for name, value in (given or {}).items()}


def changed(declared: object, changes: object) -> Parameters:
    """Return the declared parameters, with other values for some."""
    values, new = checked(declared), checked(changes)
    for name in new:
        if not values:
            raise InputError(f"{name} cannot be set: the problem has no [parameters]")
        if name not in values:
            raise unknown("parameter", name, values)
    return values | new


class Filler:
    """Writes each parameter as its decimal, so that a codebook needs only the text."""

    def __init__(self, values: Parameters) -> None:
        self._values, self._unused = values, dict.fromkeys(values)

    def text(self, given: Any) -> Any:
        """Return an expression without its parameters, and anything else as it is."""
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
        """Return an expression as `text` does, or a nested list with its expressions worked out."""
        is_table = self._values and not isinstance(given, str)
        return self._worked_out(given, key) if is_table else self.text(given)

    def _worked_out(self, given: Any, key: str) -> Any:
        if isinstance(given, list | tuple):
            return [self._worked_out(entry, key) for entry in given] if _has_text(given) else given
        if not isinstance(given, str):
            return given
        try:
            return Expression(self.text(given), []).evaluate({}, 1).item(0)
        except InputError as error:
            raise InputError(f"`{key}` has {given!r}, which is not a number: {error}") from error

    def tolerance(self, given: Any) -> Any:
        """Return a tolerance such as "2 * t" or "t%" as a number or a percentage."""
        if not isinstance(given, str) or not self._values:
            return given
        amount = given.strip().removesuffix("%")
        return f"{self._worked_out(amount, 'tolerance')}{given.strip()[len(amount) :]}"

    def check(self, sources: Collection[str]) -> None:
        for name in self._values:
            if name in sources:
                raise InputError(f"{name} is both a source and a parameter. Rename one")
        for name in self._unused:
            message = f"the parameter {name} changes nothing: no expression of the problem has it"
            warnings.warn(message, EwcgWarning, stacklevel=3)


def _has_text(entries: Any) -> bool:
    return bool({str, list, tuple} & set(map(type, entries)))


def _number(name: str, value: Any) -> int | float:
    for kind in (int, float) if isinstance(value, str | numbers.Number) else ():
        with suppress(ValueError, OverflowError):
            number = kind(str(value))
            if math.isfinite(number):
                return number
    raise InputError(f"the parameter {name} must be a finite number, not {value!r}")
