"""The values that a source can take, and how readings map to them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.caps import check_limit
from ewcg.errors import InputError, unknown
from ewcg.solvers.arrays import IntArray

Value = bool | int | float | str
_EXACT = 2**53  # Readings pass through float64, which holds whole numbers up to here.


class BadReading(InputError):
    """A reading that is not in the alphabet. The caller turns `position` into a row."""

    def __init__(self, reason: str, position: int = 0) -> None:
        super().__init__(reason)
        self.position = position


@dataclass(frozen=True, eq=False)
class Alphabet:
    """A source's values, all of one kind. If it may be `missing`, that is one more index, the last.

    With a `step`, the values are a grid and readings are rounded to it, halves upward.
    """

    name: str
    values: tuple[Value, ...]
    step: float | None = None
    missing: bool = False

    @property
    def size(self) -> int:
        return len(self.values) + self.missing

    @property
    def labels(self) -> tuple[Value | None, ...]:
        return (*self.values, None) if self.missing else self.values

    @property
    def kind(self) -> str:
        """One of "number", "text" and "boolean"."""
        return _kind(self.values[0])

    @cached_property
    def array(self) -> NDArray[Any]:
        """The values as bool, int64, float64 or, for text, objects."""
        return np.array(self.values, dtype=object if self.kind == "text" else None)

    def indices(self, readings: NDArray[Any]) -> IntArray:
        """Return each reading's index, or raise `BadReading` for the first that has none.

        Numbers and booleans come as float64, with NaN where missing. Text comes as an object
        array, with None where missing.
        """
        if self.kind == "text":
            number: dict[object, int] = {value: i for i, value in enumerate(self.values)}
            found = np.fromiter((number.get(r, -1) for r in readings), np.int32, len(readings))
        else:
            found = self._number_indices(readings)
        lost = np.flatnonzero(found < 0)
        if len(lost):
            rest = readings[lost]
            gaps = np.array([r is None for r in rest]) if self.kind == "text" else np.isnan(rest)
            refused = lost[~gaps] if self.missing else lost
            if len(refused):
                raise BadReading(self._refusal(readings[refused[0]]), int(refused[0]))
            found[lost] = len(self.values)
        return found

    @cached_property
    def _is_range(self) -> bool:
        return self.array.dtype == np.int64 and bool((np.diff(self.array) == 1).all())

    def _number_indices(self, readings: NDArray[Any]) -> NDArray[np.int32]:
        values = self.array.astype(np.float64)
        if self.step is None and not self._is_range:
            order = np.argsort(values)
            at = order[np.minimum(np.searchsorted(values[order], readings), len(order) - 1)]
            return np.where(values[at] == readings, at, -1).astype(np.int32)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.step is None:
                place = np.floor(readings)
                fits = place == readings
                place -= values[0]
            else:
                # The allowance keeps a half such as 0.35 from falling short in binary.
                allowance = 1e-9 + min(2.0**-50 * np.abs(values).max() / self.step, 0.01)
                place = np.floor((readings - values[0]) / self.step + (0.5 + allowance))
                fits = np.ones(len(place), dtype=np.bool_)
        return np.where(fits & (place >= 0) & (place < len(values)), place, -1).astype(np.int32)

    def _refusal(self, reading: Any) -> str:
        if reading is None or reading != reading:
            return (
                f"{self.name} has no reading. To allow that, add missing = "
                f'["{self.name}"] to the problem; f is then missing on those rows'
            )
        shown = repr(reading) if isinstance(reading, str) else f"{reading:.15g}"
        if self.step is not None:
            allowed = f"{self.values[0]} to {self.values[-1]} in steps of {self.step:g}"
        elif self._is_range:
            allowed = f"the whole numbers {self.values[0]} to {self.values[-1]}"
            if self.array[0] < reading < self.array[-1]:
                allowed += "; give the source a step to round readings"
        else:
            allowed = ", ".join(map(repr, self.values[:8])) + ", …" * (len(self.values) > 8)
        return f"{self.name} = {shown} is outside its alphabet ({allowed})"


def make_alphabet(name: str, spec: object, *, missing: bool = False) -> Alphabet:
    """Build an alphabet from a list of values, or from a mapping with min, max and perhaps step."""
    if isinstance(spec, Mapping):
        return _grid(name, spec, missing)
    if not isinstance(spec, list | tuple | range | np.ndarray) or getattr(spec, "ndim", 1) != 1:
        raise InputError(
            f'source {name} must be a list, {{min, max}}, {{min, max, step}} or "observed", '
            f"not {spec!r}"
        )
    check_limit("alphabet", len(spec), f"the number of values of {name}")
    values = [value.item() if isinstance(value, np.generic) else value for value in spec]
    kinds = {_kind(value) for value in values}
    if len(kinds) != 1 or "" in kinds:
        raise InputError(f"source {name} needs values that are all numbers, text or booleans")
    if kinds == {"number"}:
        for value in values:
            _check_number(name, value)
    if len(set(values)) != len(values):
        twice = next(value for i, value in enumerate(values) if value in values[:i])
        raise InputError(f"source {name} lists {twice!r} twice")
    return Alphabet(name, tuple(values), None, missing)


def _grid(name: str, spec: Mapping[str, Any], missing: bool) -> Alphabet:
    for key in spec:
        if key not in ("min", "max", "step"):
            raise unknown(f"key of source {name}:", key, ("min", "max", "step"))
    if "min" not in spec or "max" not in spec:
        raise InputError(f"source {name} needs both min and max")
    given = [spec["min"], spec["max"], spec.get("step", 1)]
    low, high, step = (Decimal(str(_check_number(name, number))) for number in given)
    if step <= 0 or high < low:
        raise InputError(f"source {name} needs min ≤ max and a positive step")
    if "step" not in spec and (low != int(low) or high != int(high)):
        raise InputError(f"source {name} has a fractional min or max, so it needs a step")
    count = int((high - low) / step + Decimal("1e-9")) + 1
    check_limit("alphabet", count, f"the number of values of {name}")
    whole = low == int(low) and step == int(step)
    values = tuple((int if whole else float)(low + i * step) for i in range(count))
    if len(set(values)) != count:
        raise InputError(f"the step of source {name} is too small to tell its values apart")
    return Alphabet(name, values, float(step) if "step" in spec else None, missing)


def _check_number(name: str, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if _kind(value) != "number" or (isinstance(value, float) and not math.isfinite(value)):
        raise InputError(f"source {name} has {value!r} where a finite number is needed")
    if isinstance(value, int) and abs(value) >= _EXACT:
        raise InputError(f"source {name} has a whole number of 2^53 or more; write it as text")
    return value


def _kind(value: object) -> str:
    return {bool: "boolean", int: "number", float: "number", str: "text"}.get(type(value), "")
