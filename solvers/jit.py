"""The one way in which kernels are compiled, and a cache that nobody ever has to delete.

Numba's own cache is stamped with the kernel's file alone, though a kernel holds the code and the
constants that it takes from other files. It also trusts its files, and raises if it cannot write.
"""

import hashlib
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

F = TypeVar("F", bound=Callable[..., Any])

_IMPORT = re.compile(r"^(?:from|import) ([\w.]+)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


def kernel(function: F) -> F:
    """Compile on first call and cache on disk. Indices are not checked."""
    return _compiled(function)


def fast_kernel(function: F) -> F:
    """Like `kernel`, but float sums may be reordered so that they vectorize."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz"})


def _compiled(function: F, **flags: Any) -> F:
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **flags)(function)
    with suppress(RuntimeError, OSError):  # With no folder to write to, every process compiles.
        dispatcher._cache = _CheckedCache(function)
    return cast(F, dispatcher)


class _CheckedCache(FunctionCache):  # type: ignore[misc]
    """A file for each signature, which starts with a hash of the sources and of its content."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._stamp = _stamp(function.__module__)  # Now, in case the files change later.

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            content = self._path(signature, context.codegen()).read_bytes()
            if content[:32] == hashlib.sha256(self._stamp + content[32:]).digest():
                # Numba would load its whole compiler, for half a second. Compiled code needs only
                # the runtime, unless it hashes text.
                context.refresh() if b"_numba_hashsecret" in content else rtsys.initialize(context)
                saved, compiled = pickle.loads(content[32:])
                return self._impl.rebuild(context, compiled) if saved == signature else None
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if self._impl.check_cachable(compiled):
                content = dumps((signature, self._impl.reduce(compiled)))
                path = self._path(signature, compiled.codegen)
                # Not atomic: what two writers or a full disk leave behind fails its hash.
                path.write_bytes(hashlib.sha256(self._stamp + content).digest() + content)

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = hashlib.sha256(repr(self._index_key(signature, codegen)).encode()).hexdigest()
        return Path(self.cache_path, f"{self._impl.filename_base}.{key[:16]}.nbc")


@cache
def _stamp(module: str) -> bytes:
    """Hash the source of a module, and of all that it imports from its package, at any remove."""
    digest, modules = hashlib.sha256(f"{numba.__version__} {np.__version__}".encode()), [module]
    for name in modules:
        source = Path(sys.modules[name].__file__ or "").read_text(encoding="utf-8")
        digest.update(source.encode())
        for parent, members in _IMPORT.findall(source):
            if parent.partition(".")[0] == module.partition(".")[0]:
                named = [parent, *(f"{parent}.{word}" for word in re.findall(r"\w+", members))]
                modules += [new for new in named if new in sys.modules and new not in modules]
    return digest.digest()
