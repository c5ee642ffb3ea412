"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compiler(**flags: Any) -> Callable[[F], F]:
    def compile_(function: F) -> F:
        try:
            return cast(F, numba.njit(cache=True, nogil=True, **flags)(function))
        except RuntimeError:  # No folder is writable, so compile in every process.
            return cast(F, numba.njit(nogil=True, **flags)(function))

    return compile_


def kernel(function: F) -> F:
    """Compile on first call and cache on disk. Indices are not checked."""
    return _compiler(error_model="numpy")(function)


def fast_kernel(function: F) -> F:
    """Like `kernel`, but float sums may be reordered so that they vectorize."""
    return _compiler(error_model="numpy", fastmath={"reassoc", "contract", "nsz"})(function)
