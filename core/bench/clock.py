"""A run's clock, which stops while Numba compiles, since only a first use pays for that."""

import threading
import time
from collections.abc import Callable

from numba.core import event


class Clock(event.Listener):  # type: ignore[misc]
    """Listens to the compiler's lock. It calls `tell` with False to stop and True to go on."""

    def __init__(self, tell: Callable[[bool], None]) -> None:
        self._tell, self._owner, self._depth = tell, threading.get_ident(), 0
        self._stopped = 0.0
        self._pauses: list[tuple[float, float]] = []

    def paused(self, until: float) -> float:
        """Return the seconds for which it stood still before this `time.perf_counter()`."""
        return sum(max(min(end, until) - begin, 0.0) for begin, end in self._pauses)

    def on_start(self, _: object) -> None:
        if self._owner == threading.get_ident():
            self._depth += 1
            if self._depth == 1:
                self._stopped = time.perf_counter()
                self._tell(False)

    def on_end(self, _: object) -> None:
        if self._owner == threading.get_ident():
            self._depth -= 1
            if self._depth == 0:
                self._tell(True)
                self._pauses.append((self._stopped, time.perf_counter()))
