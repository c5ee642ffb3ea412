"""The values that a source can take, and how readings map to them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.caps import check_limit
from ewcg.errors import BadReading, InputError, Unsuitable, unknown
from ewcg.solvers.arrays import IntArray

Value = bool | int | float | str
_EXACT = 2**53  # Readings pass through float64, which holds whole numbers up to here.
_LISTED = 1 << 16
_RANGE_KEYS = ("min", "max", "step", "overflow", "columns")
_MAX_POINTS = 2**31 - 4  # Indices are int32.


class NoReading(BadReading):
    """A missing reading of a source that may not be missing."""


@dataclass(frozen=True)
class Grid(Sequence[Value]):
    """The values `start + i * spacing` for i below `points`, computed on demand and never listed.

    With `overflow` there are two more: -inf first, for all readings below the range, and inf last,
    for all above it.
    """

    start: Fraction
    spacing: Fraction
    points: int
    overflow: bool = False

    def __len__(self) -> int:
        return self.points + 2 * self.overflow

    def __getitem__(self, index: Any) -> Any:
        at = range(len(self))[index]
        return tuple(map(self._value, at)) if isinstance(at, range) else self._value(at)

    @property
    def whole(self) -> bool:
        """Whether all points are whole numbers."""
        return self.start.denominator == self.spacing.denominator == 1

    def at(self, indices: IntArray) -> NDArray[Any]:
        """Return the values with these indices: as int64 if all are whole, else as floats."""
        scale = math.lcm(self.start.denominator, self.spacing.denominator)
        first, step = int(self.start * scale), int(self.spacing * scale)
        if max(scale, abs(first) + step * len(self)) >= _EXACT:
            return np.array([self._value(i) for i in indices.tolist()])
        numbers = first + step * (indices.astype(np.int64) - self.overflow)
        values = numbers if self.whole and not self.overflow else numbers / scale
        if self.overflow:
            values[indices == 0], values[indices == len(self) - 1] = -np.inf, np.inf
        return values

    def _value(self, index: int) -> Value:
        place = index - self.overflow
        if not 0 <= place < self.points:
            return math.copysign(math.inf, place)
        value = self.start + place * self.spacing
        return int(value) if self.whole else float(value)


@dataclass(frozen=True, eq=False)
class Alphabet:
    """The values of a source, which are all numbers, all text or all booleans.

    A value's position in `values` is its index. If readings may be `missing`, one more index, the
    last, stands for a missing reading. With a `step`, the values are evenly spaced and a reading is
    rounded to the nearest, with halves going up.
    """

    name: str
    values: tuple[Value, ...] | Grid
    step: float | None = None
    missing: bool = False

    @property
    def size(self) -> int:
        """The number of indices, including that of a missing reading."""
        return len(self.values) + self.missing

    @property
    def labels(self) -> tuple[Value | None, ...]:
        """The value of each index, with None for a missing reading."""
        return (*self.values, None) if self.missing else tuple(self.values)

    @property
    def overflow(self) -> bool:
        """Whether the first and last index stand for all readings below and above the range."""
        return isinstance(self.values, Grid) and self.values.overflow

    @property
    def ends(self) -> tuple[Any, Any]:
        """The first and the last value of the range."""
        return self.values[self.overflow], self.values[-1 - self.overflow]

    @cached_property
    def half(self) -> float:
        """What is added to a reading, measured in steps, before it is rounded down to the grid.

        It is a little over ½, so that a decimal half such as 0.35 rounds upward although its float
        is slightly smaller. Without a `step`, it is 0.
        """
        if self.step is None:
            return 0.0
        largest = max(abs(float(end)) for end in self.ends)
        return 0.5 + (1e-9 + min(2.0**-50 * largest / self.step, 0.01))

    def label(self, index: int) -> Value | None:
        """Return the value with this index, or None for the index of a missing reading."""
        return self.values[index] if index < len(self.values) else None

    @property
    def kind(self) -> str:
        """The type of the values: "number", "text" or "boolean"."""
        return _kind(self.values[0])

    @cached_property
    def array(self) -> NDArray[Any]:
        """The values as bool, int64, float64 or, for text, objects."""
        if isinstance(self.values, Grid):
            return self.values.at(np.arange(len(self.values)))
        return np.array(self.values, dtype=object if self.kind == "text" else None)

    def at(self, indices: IntArray) -> NDArray[Any]:
        """Return the values with these indices, without listing a large grid."""
        if isinstance(self.values, Grid) and len(self.values) > _LISTED:
            return self.values.at(indices)
        return self.array[indices]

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
                raise self._refusal(readings[refused[0]], int(refused[0]))
            found[lost] = len(self.values)
        return found

    def grid_index(self, reading: float) -> int | None:
        """Return the index of one finite reading that lies within a grid's range, quickly.

        Return None for any other reading or alphabet, which must then go through `indices`.
        """
        if not isinstance(self.values, Grid) or (self.step is None and reading % 1):
            return None
        place = math.floor((reading - self._first) / (self.step or 1) + self.half)
        return place + self.overflow if 0 <= place < self.values.points else None

    @cached_property
    def _first(self) -> float:
        return float(self.ends[0])

    @cached_property
    def _is_range(self) -> bool:
        """Whether the values are consecutive whole numbers, in ascending order."""
        if isinstance(self.values, Grid):
            return self.values.whole and self.values.spacing == 1
        return self.array.dtype == np.int64 and bool((np.diff(self.array) == 1).all())

    def _number_indices(self, readings: NDArray[Any]) -> NDArray[np.int32]:
        """Return the index of each numeric reading, or -1 if it has none."""
        if self.step is None and not self._is_range:
            values = self.array.astype(np.float64)
            order = np.argsort(values)
            at = order[np.minimum(np.searchsorted(values[order], readings), len(order) - 1)]
            return np.where(values[at] == readings, at, -1).astype(np.int32)
        first = self._first
        with np.errstate(over="ignore", invalid="ignore"):
            if self.step is None:
                place = np.floor(readings)
                fits = place == readings
                place -= first
            else:
                place = np.floor((readings - first) / self.step + self.half)
                fits = np.ones(len(place), dtype=np.bool_)
            if self.overflow:
                place = np.clip(place + 1, 0, len(self.values) - 1)
        return np.where(fits & (place >= 0) & (place < len(self.values)), place, -1).astype(
            np.int32
        )

    def _refusal(self, reading: Any, position: int) -> BadReading:
        """Return the error for a reading that is missing or is outside the alphabet."""
        if reading is None or reading != reading:
            return NoReading(
                f'{self.name} has no reading. To allow that, add gaps = ["{self.name}"] to the '
                "problem, and f is given where the other readings settle it; or missing = "
                f'["{self.name}"], and f is missing on those rows',
                position,
            )
        shown = repr(reading) if isinstance(reading, str) else f"{reading:.15g}"
        first, last = self.ends
        if self.step is not None:
            allowed = f"{first} to {last} in steps of {self.step:g}"
        elif self._is_range:
            allowed = f"the whole numbers {first} to {last}"
            if self.overflow or first < reading < last:
                allowed += "; give the source a step to round readings"
        else:
            allowed = ", ".join(map(repr, self.values[:8])) + ", …" * (len(self.values) > 8)
        is_ranged = (self.step is not None or self._is_range) and not isinstance(reading, str)
        if is_ranged and not (self.overflow or first <= reading <= last):
            allowed += "; widen the source's range, or give it overflow = true"
        return BadReading(f"{self.name} = {shown} is outside its alphabet ({allowed})", position)


def make_alphabet(name: str, spec: object, *, missing: bool = False) -> Alphabet:
    """Return the alphabet of the source `name`, or raise `InputError`.

    `spec` is a list of values, or a mapping with `min`, `max` and perhaps `step`.
    """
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
    """Build the alphabet of a range from the keys of `spec`, and check them."""
    for key in spec:
        if key not in _RANGE_KEYS:
            raise unknown(f"key of source {name}:", key, _RANGE_KEYS)
    if "min" not in spec or "max" not in spec:
        raise InputError(f"source {name} needs both min and max")
    given = [spec["min"], spec["max"], spec.get("step", 1)]
    low, high, step = (Fraction(str(_check_number(name, number))) for number in given)
    if step <= 0 or high < low:
        raise InputError(f"source {name} needs min ≤ max and a positive step")
    if "step" not in spec and (low != int(low) or high != int(high)):
        raise InputError(f"source {name} has a fractional min or max, so it needs a step")
    if not isinstance(overflow := spec.get("overflow", False), bool):
        raise InputError(f"`overflow` of source {name} must be true or false, not {overflow!r}")
    count = int((high - low) / step + Fraction(1, 10**9)) + 1
    if count > _MAX_POINTS:
        raise Unsuitable(f"source {name} has over 2^31 values. Give it a larger step")
    grid = Grid(low, step, count, overflow)
    if count > 1 and not grid.whole and step <= math.ulp(max(abs(low), abs(high))):
        raise InputError(f"the step of source {name} is too small to tell its values apart")
    return Alphabet(name, grid, float(step) if "step" in spec else None, missing)


def _check_number(name: str, value: Any) -> Any:
    """Return `value` as a built-in number. Refuse it unless float64 holds it exactly."""
    value = value.item() if isinstance(value, np.generic) else value
    if _kind(value) != "number" or (isinstance(value, float) and not math.isfinite(value)):
        raise InputError(f"source {name} has {value!r} where a finite number is needed")
    if isinstance(value, int) and abs(value) >= _EXACT:
        raise InputError(f"source {name} has a whole number of 2^53 or more; write it as text")
    return value


def _kind(value: object) -> str:
    """Return "boolean", "number" or "text", or "" for a value of any other type."""
    return {bool: "boolean", int: "number", float: "number", str: "text"}.get(type(value), "")


def plain_label(label: Any) -> Any:
    """Return a value or a tuple of them as JSON holds it, with "below" or "above" for overflow."""
    if isinstance(label, tuple):
        return [plain_label(value) for value in label]
    return {-math.inf: "below", math.inf: "above"}.get(label, label)
