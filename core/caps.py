"""Limits on sizes, checked before anything of that size is allocated."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from ewcg.errors import InputError, Unsuitable, unknown

DEFAULTS: Mapping[str, int] = {
    "sources": 100_000,
    "alphabet": 8_192,
    "cells": 20_000_000,
    "vertices": 8_192,
    "b": 256,
    "n": 32,
    "replicas": 100_000_000,
    "expression": 10_000,
    "exponent": 1_024,
    "span": 1_000_000,
    "rows": 50_000_000,
    "samples": 2_000_000_000,
    "silence": 1_000_000,
    "codebook_bytes": 400_000_000,
}

_current: ContextVar[Mapping[str, int]] = ContextVar("limits", default=DEFAULTS)


@contextmanager
def limits(**values: int) -> Iterator[Mapping[str, int]]:
    """Change limits on sizes, such as `cells=10**8`, inside a `with` block, and yield all the
    limits.
    """
    for name, value in values.items():
        if name not in DEFAULTS:
            raise unknown("limit", name, DEFAULTS)
        if type(value) is not int or value < 1:
            raise InputError(f"the limit {name} must be a positive whole number, not {value!r}")
    token = _current.set({**_current.get(), **values})
    try:
        yield _current.get()
    finally:
        _current.reset(token)


def limit(name: str) -> int:
    """Return the current value of the limit on sizes called `name`, such as "cells"."""
    return _current.get()[name]


def check_limit(name: str, size: int, what: str) -> None:
    """Raise `Unsuitable` if `size` is past the limit called `name`, such as "cells".

    `what` describes the size in the message, as in "the number of values of X".
    """
    if size > limit(name):
        shown = f"{size:,}" if size < 10**18 else "over 10^18"
        raise Unsuitable(
            f"{what} is {shown}, past the limit of {limit(name):,}. Make it smaller, or raise the "
            f"limit with --limit {name}=N (in Python, ewcg.limits({name}=N))"
        )
