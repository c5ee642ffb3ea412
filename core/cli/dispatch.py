"""Parse the arguments, run the command, and print its result or its error."""

import argparse
import atexit
import gc
import io
import json
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from importlib import metadata

from ewcg.caps import limits
from ewcg.cli import codec, compare, live, plugins, study
from ewcg.cli.arguments import Parser
from ewcg.errors import DecodeError, Error, EwcgWarning, InputError
from ewcg.reports.labels import printable


def dispatch(argv: Sequence[str] | None, signals: Sequence[int]) -> int:
    """Run a command, print its result or its error, and return the exit status.

    If the list `signals` has an entry by then, the user interrupted it, and its error is raised.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Not every console has χ and ≥.
    args = _parser().parse_args(argv)
    if argv is None:
        atexit.register(gc.freeze)  # Collecting Numba's objects would delay every exit.
    try:
        _execute(args, own_process=argv is None)
    except BrokenPipeError:
        return 141
    except (Error, OSError, MemoryError) as error:
        if args.traceback or signals:
            raise
        _say(f"error: {'out of memory' if isinstance(error, MemoryError) else error}")
        return 3 if isinstance(error, DecodeError) else 2
    finally:
        try:
            sys.stdout.flush()
        except OSError:  # Python would try again as it ends, and exit 120.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _parser() -> argparse.ArgumentParser:
    """Return the argument parser of `ewcg`, with all its subcommands."""
    parser = Parser(
        prog="ewcg",
        description="Distributed functional compression: each source sends a color of its "
        "characteristic graph, and the receiver computes f.",
    )
    parser.add_argument("--version", action="version", version=f"ewcg {metadata.version('ewcg')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for group in (codec, live, study, compare, plugins):
        group.add_commands(commands)
    return parser


def _execute(args: argparse.Namespace, own_process: bool) -> None:
    """Run the parsed command under its size limits, and print its result as text or as JSON."""
    args.json |= getattr(args, "solutions", False)
    to_stdout = getattr(args, "output", None) == "-"
    if args.json and to_stdout:
        raise InputError("--json and -o - both want standard output. Write to a file")
    quiet = _reserved_stdout(own_process) if args.json or to_stdout else nullcontext()
    with warnings.catch_warnings(), limits(**dict(args.limit)), quiet:
        warnings.simplefilter("default", EwcgWarning)
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        result = args.command(args)
    if args.json:
        print(json.dumps(result.to_dict(), indent=2, allow_nan=False))
    elif not to_stdout:
        print(result)
    sys.stdout.flush()


def _say(message: str) -> None:
    print("ewcg:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def _reserved_stdout(own_process: bool) -> AbstractContextManager[object]:
    """Send printed text to standard error inside the block.

    Bytes written to `sys.stdout.buffer` still go to standard output. In our own process, the output
    of C code and of child processes is redirected too. That is never undone, since C may not flush
    until the process ends.
    """
    sys.stdout.flush()
    if own_process and sys.stdout is sys.__stdout__:
        sys.stdout = os.fdopen(os.dup(1), "w", encoding="utf-8")
        os.dup2(2, 1)
    return redirect_stdout(_TextToStderr())


class _TextToStderr(io.TextIOBase):
    """A replacement for `sys.stdout` that sends text to standard error and keeps the byte
    buffer.
    """

    def __init__(self) -> None:
        self.buffer = getattr(sys.stdout, "buffer", None)

    def write(self, text: str) -> int:
        return sys.stderr.write(text)

    def fileno(self) -> int:
        return sys.stderr.fileno()
