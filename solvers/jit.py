"""The decorators that compile kernels with Numba, and their disk cache.

Numba's own cache notices a change only in the kernel's file, although compiled code includes the
functions and constants that it takes from other files. It also raises an error if a file is damaged
or cannot be written. The cache here has neither fault. It depends on Numba's private names, so if
they are missing or have changed, each process simply compiles the kernels that it calls.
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

F = TypeVar("F", bound=Callable[..., Any])

_IMPORT = re.compile(r"^(?:from|import) ([\w.]+)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


def kernel(function: F) -> F:
    """Compile `function` on its first call, and cache it on disk. Indices are not checked."""
    return _compiled(function)


def fast_kernel(function: F) -> F:
    """Compile a function with Numba, and allow float sums to be reordered so that they
    vectorize.
    """
    return _compiled(function, fastmath={"reassoc", "contract", "nsz"})


def _compiled(function: F, **flags: Any) -> F:
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **flags)(function)
    with suppress(Exception):  # There may be no folder to write to, or Numba may have changed.
        dispatcher._cache = _CheckedCache(function, dispatcher._cache)
    return cast(F, dispatcher)


class _CheckedCache:
    """The disk cache of one kernel, with a file for each signature.

    A file starts with a hash of the kernel's sources and of the rest of the file. Any failure to
    load or to save counts as a miss. All other requests go to `uncached`, which is the cache that
    Numba gives a kernel by default and which stores nothing.
    """

    def __init__(self, function: Callable[..., Any], uncached: object) -> None:
        from numba.core.caching import FunctionCache

        self._uncached, self._numba = uncached, FunctionCache(function)
        self._stamp = _stamp(function.__module__)  # Now, in case the files change later.

    def __getattr__(self, name: str) -> Any:
        return getattr(self._uncached, name)

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        """Return the compiled code for a signature and a target context, or None on a miss."""
        with suppress(Exception):
            from numba.core.runtime import rtsys

            signature, context = arguments
            content = self._path(signature, context.codegen()).read_bytes()
            if content[:32] == hashlib.sha256(self._stamp + content[32:]).digest():
                # Numba would load its whole compiler, for half a second. Compiled code needs only
                # the runtime, unless it hashes text.
                context.refresh() if b"_numba_hashsecret" in content else rtsys.initialize(context)
                saved, compiled = pickle.loads(content[32:])
                return self._numba._impl.rebuild(context, compiled) if saved == signature else None
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        """Store a signature and its compiled code, if that is possible."""
        with suppress(Exception):
            from numba.core.serialize import dumps

            signature, compiled = arguments
            if self._numba._impl.check_cachable(compiled):
                content = dumps((signature, self._numba._impl.reduce(compiled)))
                path = self._path(signature, compiled.codegen)
                # Not atomic: what two writers or a full disk leave behind fails its hash.
                path.write_bytes(hashlib.sha256(self._stamp + content).digest() + content)

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = hashlib.sha256(repr(self._numba._index_key(signature, codegen)).encode()).hexdigest()
        return Path(self._numba.cache_path, f"{self._numba._impl.filename_base}.{key[:16]}.nbc")


@cache
def _stamp(module: str) -> bytes:
    """Hash the source of a module and of all that it imports, even indirectly, from its package.

    Only imports at the top level of a file count. The versions of Numba and NumPy are included.
    """
    digest, modules = hashlib.sha256(f"{numba.__version__} {np.__version__}".encode()), [module]
    for name in modules:
        source = Path(sys.modules[name].__file__ or "").read_text(encoding="utf-8")
        digest.update(source.encode())
        for parent, members in _IMPORT.findall(source):
            if parent.partition(".")[0] == module.partition(".")[0]:
                named = [parent, *(f"{parent}.{word}" for word in re.findall(r"\w+", members))]
                modules += [new for new in named if new in sys.modules and new not in modules]
    return digest.digest()
