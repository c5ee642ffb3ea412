"""The `ewcg` command line.

Its exit status is 0 on success, 2 for bad input or usage, 3 if decoding failed, and 130 if it was
interrupted.
"""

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

_GRACE = 1.5  # The seconds that a command gets to clean up after a signal.


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, and return its exit status.

    Without `argv`, it reads the process's own arguments, and also handles the signals that stop it.
    """
    signals = _watch_signals() if argv is None else []
    if argv is None:  # Libraries create many long-lived objects, so collect garbage less often.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    try:
        # This import is slow, so a signal may come during it.
        from ewcg.cli.dispatch import dispatch

        status = dispatch(argv, signals)
        if not signals:
            signals.append(0)  # The command has finished, so ignore any later signal.
            return status
    except BaseException as error:
        # A library may have turned the interrupt into an error of its own.
        if not signals and not isinstance(error, KeyboardInterrupt):
            raise
    with suppress(OSError):  # The terminal may be gone.
        print("ewcg: interrupted", file=sys.stderr)
    return 130


def _watch_signals() -> list[int]:
    """Make SIGINT, SIGTERM and SIGHUP interrupt the command.

    Return a list to which the number of each signal is added when it arrives.
    """
    signals: list[int] = []
    if threading.current_thread() is not threading.main_thread():
        return signals

    def interrupt(number: int, frame: FrameType | None) -> None:
        signals.append(number)
        if len(signals) == 1:
            raise KeyboardInterrupt  # This removes temporary files and ends the workers.

    stops = [known for known in signal.Signals if known.name in ("SIGINT", "SIGTERM", "SIGHUP")]
    for number in stops:
        if signal.getsignal(number) != signal.SIG_IGN:  # A signal stays ignored, as under nohup.
            signal.signal(number, interrupt)
    # Windows lacks these calls, and relies on the handlers alone.
    with suppress(OSError, AttributeError, ValueError):
        read_end, write_end = os.pipe()
        os.set_blocking(write_end, False)
        signal.set_wakeup_fd(write_end, warn_on_full_buffer=False)
        threading.Thread(
            target=_exit_if_stuck, args=(read_end, stops, os.dup(2)), daemon=True
        ).start()
        # A signal to a process that a plugin has forked must not stop this one.
        os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))
    return signals


def _exit_if_stuck(read_end: int, stops: Sequence[int], stderr: int) -> None:
    """Wait for a signal, and end the process if it is still running `_GRACE` seconds later.

    This runs in a thread. It is needed because compiled code does not check for signals, and a
    library may catch the interrupt.
    """
    while os.read(read_end, 1)[0] not in stops:
        pass
    time.sleep(_GRACE)
    with suppress(OSError):
        from ewcg.atomic import drafts

        for draft in list(drafts):
            draft.unlink(missing_ok=True)
        os.write(stderr, b"ewcg: interrupted\n")
    os._exit(130)
