"""Checks on the parts of a stored model. Each raises `ValueError`, with `what` as the reason."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ewcg.solvers.arrays import IntArray


def require(condition: object, what: str) -> None:
    """Raise `ValueError` unless the condition holds."""
    if not condition:
        raise ValueError(f"bad {what}")


def whole(value: Any, low: int, high: int, what: str) -> int:
    """Return `value`, which must be a whole number from `low` to `high`."""
    require(type(value) is int and low <= value <= high, what)
    return int(value)


def indices(array: IntArray, low: int, end: int, what: str) -> IntArray:
    """Return `array` as int32.

    It must be a nonempty list of numbers with `low` ≤ number < `end`.
    """
    require(array.ndim == 1 and len(array) and low <= array.min() <= array.max() < end, what)
    return array.astype(np.int32)


def pack_values(values: np.ndarray[Any, Any]) -> dict[str, Any]:
    """Return values of f as text and integers, which is all that a model may hold."""
    if values.dtype == object:
        return {"type": "list", "values": json.dumps(values.tolist())}
    kind = {"b": "boolean", "f": "float"}.get(values.dtype.kind, "integer")
    return {"type": kind, "values": values.view(np.int64) if kind == "float" else values}


def unpack_values(entry: Mapping[str, Any]) -> np.ndarray[Any, Any]:
    """Return the values of f that `pack_values` stored."""
    kind, stored = entry["type"], entry["values"]
    if kind == "list":
        listed = json.loads(stored)
        require({type(value) for value in listed} <= {bool, int, float, str}, "outcomes")
        values = np.array(listed, dtype=object)
    elif kind == "float":
        values = stored.view(np.float64)
    else:
        values = stored.astype({"boolean": np.bool_, "integer": np.int64}[kind])
    require(values.ndim == 1 and len(values), "outcomes")
    return values
