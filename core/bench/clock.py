"""A run's clock, which stops for what only a first use pays: compiling, and our own imports."""

import builtins
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class Clock(event.Listener):  # type: ignore[misc]
    """Calls `tell` with False when it stops and with True when it goes on."""

    def __init__(self, tell: Callable[[bool], None]) -> None:
        self._tell, self._owner = tell, (os.getpid(), threading.get_ident())
        self._depth, self._stopped = 0, 0.0
        self._pauses: list[tuple[float, float]] = []

    @contextmanager
    def running(self) -> Iterator[None]:
        plain = builtins.__import__

        def watched(name: str, globals: Any = None, *rest: Any, **named: Any) -> Any:
            if name in sys.modules or not (globals or {}).get("__name__", "").startswith("ewcg."):
                return plain(name, globals, *rest, **named)
            self.on_start(None)
            try:
                return plain(name, globals, *rest, **named)
            finally:
                self.on_end(None)

        builtins.__import__ = watched
        self._tell(True)
        try:
            with event.install_listener("numba:compiler_lock", self):
                yield
        finally:
            builtins.__import__ = plain

    def net(self, start: float, seconds: float) -> float:
        """Return how much of the `seconds` from `start`, by `perf_counter`, the clock ran."""
        overlaps = (min(end, start + seconds) - max(begin, start) for begin, end in self._pauses)
        return max(seconds - sum(max(overlap, 0.0) for overlap in overlaps), 0.0)

    def on_start(self, _: object) -> None:
        if self._owner == (os.getpid(), threading.get_ident()):
            self._depth += 1
            if self._depth == 1:
                self._stopped = time.perf_counter()
                self._tell(False)

    def on_end(self, _: object) -> None:
        if self._owner == (os.getpid(), threading.get_ident()):
            self._depth -= 1
            if self._depth == 0:
                self._tell(True)
                self._pauses.append((self._stopped, time.perf_counter()))
