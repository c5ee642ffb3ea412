"""Keep what plugins print out of the JSON or the data on standard output."""

import io
import os
import sys
from contextlib import AbstractContextManager, redirect_stdout


def reserved_stdout(own_process: bool) -> AbstractContextManager[object]:
    """Send printed text to standard error inside the block.

    Bytes written to `sys.stdout.buffer` still go to standard output. In our own process, the output
    of C code and of child processes is redirected too. That is never undone, since C may not flush
    until the process ends.
    """
    sys.stdout.flush()
    if own_process and sys.stdout is sys.__stdout__:
        sys.stdout = os.fdopen(os.dup(1), "w", encoding="utf-8")
        os.dup2(2, 1)
    return redirect_stdout(_Chatter())


class _Chatter(io.TextIOBase):
    """A replacement for `sys.stdout` that sends text to standard error and keeps the byte
    buffer.
    """

    def __init__(self) -> None:
        self.buffer = getattr(sys.stdout, "buffer", None)

    def write(self, text: str) -> int:
        return sys.stderr.write(text)

    def fileno(self) -> int:
        return sys.stderr.fileno()
