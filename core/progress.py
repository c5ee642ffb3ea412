"""Show the progress of a long step on one line of standard error, if that is a terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(label: str, unit: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Show a progress line inside the block, and yield the function that adds to its count.

    The line reads "LABEL: 12 of TOTAL UNIT", and is erased at the end.
    """
    on_terminal = sys.stderr.isatty()
    done, shown, width = 0, 0.0, 0

    def advance(amount: int) -> None:
        """Add to the count, and redraw the line at most ten times a second."""
        nonlocal done, shown, width
        done += amount
        if on_terminal and time.monotonic() - shown > 0.1:
            share = f" of {total:,} ({done / total:.0%})" if total else ""
            line = f"{label}: {done:,}{share} {unit}"
            shown, width = time.monotonic(), max(width, len(line))
            print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)

    advance(0)
    try:
        yield advance
    finally:
        if width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
