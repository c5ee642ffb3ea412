"""The command line. Exit status: 0 done, 2 bad input or usage, 3 messages not decoded."""

import argparse
import atexit
import contextlib
import gc
import io
import json
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from importlib import metadata
from types import FrameType

from ewcg.caps import limits
from ewcg.cli import codec, compare, plugins, study
from ewcg.cli.arguments import Parser
from ewcg.cli.stdout import reserved_stdout
from ewcg.errors import DecodeError, Error, EwcgWarning, InputError
from ewcg.reports.labels import printable


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Not every console has χ and ≥.
    args = _parser().parse_args(argv)
    if argv is None:
        atexit.register(gc.freeze)  # Collecting Numba's objects would delay every exit.
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, _interrupt)
    try:
        _execute(args, own_process=argv is None)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    except (Error, OSError, MemoryError) as error:
        if args.traceback:
            raise
        _say(f"error: {'out of memory' if isinstance(error, MemoryError) else error}")
        return 3 if isinstance(error, DecodeError) else 2
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="ewcg",
        description="Distributed functional compression: each source sends a color of its "
        "characteristic graph, and the receiver computes f.",
    )
    parser.add_argument("--version", action="version", version=f"ewcg {metadata.version('ewcg')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for group in (codec, study, compare, plugins):
        group.add_commands(commands)
    return parser


def _execute(args: argparse.Namespace, own_process: bool) -> None:
    to_stdout = getattr(args, "output", None) == "-"
    if args.json and to_stdout:
        raise InputError("--json and -o - both want standard output. Write to a file")
    quiet = reserved_stdout(own_process) if args.json or to_stdout else contextlib.nullcontext()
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


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt  # Unwinds, so that drafts of output files are removed.
