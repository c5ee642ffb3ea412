"""The command line. Exit status: 0 done, 2 bad input or usage, 3 not decoded, 130 interrupted."""

import atexit
import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from types import FrameType

_GRACE = 1.5  # Seconds that a command gets to unwind after a signal.


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, and return its exit status.

    Without `argv`, it reads the process's own arguments, and also handles the signals that stop it.
    """
    signals = _watch_signals() if argv is None else []
    if argv is None:  # Libraries load many lasting objects, which the collector need not revisit.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    try:
        from ewcg.cli.dispatch import dispatch  # Slow enough to be interrupted.

        status = dispatch(argv, signals)
        if not signals:
            signals.append(0)  # Too late for an interrupt to undo anything.
            return status
    except BaseException as error:
        # A library may have turned the interrupt into an error of its own.
        if not signals and not isinstance(error, KeyboardInterrupt):
            raise
    with suppress(OSError):  # The terminal may be gone.
        print("ewcg: interrupted", file=sys.stderr)
    return 130


def _watch_signals() -> list[int]:
    """Make each signal that asks us to stop do so. Return the list of those that have come."""
    signals: list[int] = []
    if threading.current_thread() is not threading.main_thread():
        return signals

    def interrupt(number: int, frame: FrameType | None) -> None:
        signals.append(number)
        if len(signals) == 1:
            raise KeyboardInterrupt  # Unwinds, so that drafts are removed and workers ended.

    stops = [known for known in signal.Signals if known.name in ("SIGINT", "SIGTERM", "SIGHUP")]
    for number in stops:
        if signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
            signal.signal(number, interrupt)
    with suppress(OSError, AttributeError, ValueError):  # Windows has only the handlers.
        alarm, bell = os.pipe()
        os.set_blocking(bell, False)
        signal.set_wakeup_fd(bell, warn_on_full_buffer=False)
        threading.Thread(target=_enforce, args=(alarm, stops, os.dup(2)), daemon=True).start()
        # A signal to a plugin's own child is not meant for us.
        os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))
    return signals


def _enforce(alarm: int, stops: Sequence[int], stderr: int) -> None:
    """End the process if compiled code does not hear the signal, or a library swallows it."""
    while os.read(alarm, 1)[0] not in stops:
        pass
    time.sleep(_GRACE)
    with suppress(OSError):
        from ewcg.atomic import drafts

        for draft in list(drafts):
            draft.unlink(missing_ok=True)
        os.write(stderr, b"ewcg: interrupted\n")
    os._exit(130)
