"""The commands that design and use a codebook: run, design, encode, decode and export."""

import argparse
from typing import Any

import ewcg
from ewcg.cli import arguments
from ewcg.cli.arguments import Commands, Output, add_command, add_plotted, check_output
from ewcg.errors import InputError
from ewcg.hooks.settings import DELAY, LOSS


def add_commands(commands: Commands) -> None:
    """Add the subcommands run, design, encode, decode and export to the parser."""
    parser = add_plotted(commands, "run", "design, encode, decode, and check against f", _run)
    parser.add_argument("problem", metavar="PROBLEM", help="a problem file")
    arguments.add_rows(parser)
    parser.add_argument("--loss", metavar="P", help=LOSS.help)
    parser.add_argument("--delay", metavar="ROWS", help=DELAY.help)
    _add_classes(parser)
    arguments.add_settings(parser)

    parser = add_command(commands, "design", "write a codebook", _design)
    parser.add_argument("problem", metavar="PROBLEM", help="a problem file")
    parser.add_argument("-o", "--output", metavar="BOOK", required=True, help="the file to write")
    parser.add_argument(
        "--keep", metavar="OLD", help="keep this codebook's firmware where it serves"
    )
    arguments.add_solutions(parser, "the classes and the decoding table")
    _add_classes(parser)
    arguments.add_settings(parser)

    parser = add_command(commands, "encode", "write one source's message", _encode)
    parser.add_argument("book", metavar="BOOK", help="a codebook")
    parser.add_argument("data", metavar="DATA", help="a table with the source's column, or -")
    parser.add_argument(
        "--source", metavar="NAME", required=True, help="the source or device to encode"
    )
    parser.add_argument(
        "-o", "--output", metavar="MSG", required=True, help="the file to write, or -"
    )
    parser.add_argument(
        "--request",
        metavar="FILE",
        action="append",
        default=[],
        help="answer this request; with --rounds, repeat it for all requests so far",
    )
    parser.add_argument(
        "--first-row", metavar="N", type=int, help="with a link, the first row's number"
    )
    arguments.add_table_format(parser)

    parser = add_command(commands, "decode", "compute f from the messages", _decode)
    parser.add_argument("book", metavar="BOOK", help="a codebook, or several with the newest last")
    add = parser.add_argument
    add(
        "messages", metavar="MSG", nargs="+", help="each source's message and answers, in any order"
    )
    add("--side-data", metavar="DATA", help="a table with the side information, or -")
    add("-o", "--output", metavar="OUT", required=True, help="the CSV file to write, or -")
    add(
        "--request",
        metavar="FILE|DIR",
        help="where to ask for more bits (default: OUT.request); a folder gets a file a source",
    )
    add("--absent", metavar="NAME", action="append", default=[], help="a source that fell silent")
    add("--bounds", action="store_true", help="add the columns low and high")
    add("--partial", action="store_true", help="write what is settled, even if more is needed")
    add("--verbatim", action="store_true", help="do not guard text that a spreadsheet would run")
    add("--first-row", metavar="N", type=int, help="with a link, the first row to write")
    add("--skip-bad", action="store_true", help="with a link, count a bad line as a lost packet")
    arguments.add_table_format(parser)

    parser = add_command(
        commands, "export", "write the encoder of a device or a group in C", _export
    )
    parser.add_argument("book", metavar="BOOK", help="a codebook that has a link")
    add = parser.add_argument
    add("--source", metavar="NAME", required=True, help="the device or group to export")
    add("-o", "--output", dest="folder", metavar="DIR", required=True, help="the folder to write")
    add("--prefix", metavar="WORD", help="what the C names start with (default: ewcg_NAME)")


def _add_classes(parser: argparse.ArgumentParser) -> None:
    """Add the option --classes, which prints the codebook's classes after the command's result."""
    command = parser.get_default("command")

    def with_classes(args: argparse.Namespace) -> Any:
        if args.classes and (args.json or getattr(args, "solutions", False)):
            raise InputError("--classes is for reading. As data, use `design --solutions` alone")
        result = command(args)
        return Output(None, f"{result}\n\n{result._thresholds()}") if args.classes else result

    parser.set_defaults(command=with_classes)
    parser.add_argument("--classes", action="store_true", help="show the classes as thresholds")


def _run(args: argparse.Namespace) -> "ewcg.Result":
    """Run `ewcg run`, and return its result."""
    rows = {
        "samples": args.samples,
        "holdout": args.holdout,
        "loss": args.loss,
        "delay": args.delay,
    }
    return ewcg.run(args.problem, **rows, **arguments.settings(args))


def _design(args: argparse.Namespace) -> "ewcg.Codebook | Output":
    """Run `ewcg design`: write the codebook, and return it for printing."""
    check_output(args.output, args.problem, args.keep)
    problem = ewcg.Problem.load(args.problem, dict(args.set))
    check_output(args.output, problem._sample_file)
    book = ewcg.design(problem, keep=args.keep, **arguments.settings(args))
    solutions = args.solutions and {**book.to_dict(), "solutions": book.solutions()}
    book.save(args.output)
    return Output(solutions, "") if solutions else book


def _encode(args: argparse.Namespace) -> Output:
    from ewcg.cli.transfer import encode

    return encode(args)


def _decode(args: argparse.Namespace) -> Output:
    from ewcg.cli.transfer import decode

    return decode(args)


def _export(args: argparse.Namespace) -> Output:
    from ewcg.cli.packets import export

    return export(args)
