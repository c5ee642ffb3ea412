"""Ending a process, and saying how one ended."""

import os
import signal
from contextlib import suppress


def kill_group(leader: int) -> None:
    """Kill a run's process and, where there are process groups, all that it started."""
    with suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(leader, signal.SIGKILL)
        else:
            os.kill(leader, signal.SIGTERM)


def cause_of_death(status: int) -> str:
    """Put an exit status into words. A negative one is a signal's number."""
    if status >= 0:
        return f"its process exited with status {status}"
    name = next((known.name for known in signal.Signals if known == -status), f"signal {-status}")
    meaning = {"SIGKILL": "perhaps out of memory", "SIGSEGV": "segmentation fault"}.get(name)
    return f"its process was killed by {name}" + (f" ({meaning})" if meaning else "")
