"""A run's clock. It pauses while Numba compiles, since only a first use pays for that."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress


class Clock:
    """Records the periods in which Numba compiles in this thread.

    It calls `tell(False)` when such a period begins, and `tell(True)` when it ends.
    """

    def __init__(self, tell: Callable[[bool], None]) -> None:
        self._tell, self._owner, self._depth = tell, threading.get_ident(), 0
        self._stopped = 0.0
        self._pauses: list[tuple[float, float]] = []

    def paused(self, until: float) -> float:
        """Return the seconds spent compiling before `until`, a `time.perf_counter` value."""
        return sum(max(min(end, until) - begin, 0.0) for begin, end in self._pauses)

    @contextmanager
    def pausing(self) -> Iterator[None]:
        """Listen to the compiler inside the block. If Numba allows no listener, never pause."""
        with ExitStack() as stack:
            with suppress(Exception):
                from numba.core import event

                methods = {"on_start": self._pause, "on_end": self._resume}
                listener = type("Listener", (event.Listener,), methods)()
                stack.enter_context(event.install_listener("numba:compiler_lock", listener))
            yield

    @contextmanager
    def stopped(self) -> Iterator[None]:
        """Pause for the whole block, as if it were compiling."""
        self._pause(None)
        try:
            yield
        finally:
            self._resume(None)

    def _pause(self, _: object) -> None:
        if self._owner == threading.get_ident():
            self._depth += 1
            if self._depth == 1:
                self._stopped = time.perf_counter()
                self._tell(False)

    def _resume(self, _: object) -> None:
        if self._owner == threading.get_ident():
            self._depth -= 1
            if self._depth == 0:
                self._tell(True)
                self._pauses.append((self._stopped, time.perf_counter()))
