"""Define and read the command-line arguments that several commands share."""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ewcg.errors import InputError, unknown
from ewcg.hooks.registry import Registry
from ewcg.hooks.settings import HOLDOUT, SAMPLES, SETTINGS, flag_of
from ewcg.reports.display import Plotted, plot_format

if TYPE_CHECKING:
    Commands = argparse._SubParsersAction[Any]
else:
    Commands = Any

DEFAULT_TRANSPORT = "mqtt"
PASSWORDS = {"": "EWCG_MQTT_PASSWORD", "publish_": "EWCG_PUBLISH_PASSWORD"}
_METAVARS = {
    "rounds": "R",
    "tolerance": "T",
    "packet_bytes": "B",
    "packet_rows": "N",
    "deadline": "D",
    "heartbeat": "H",
    "copies": "K",
    "overhead": "B",
    "b": "B",
    "n": "N",
    "max_error": "P",
    "time_limit": "SECONDS",
    "seed": "N",
}
_SET = "change one of the problem's [parameters]"
_TABLE = {
    "encoding": "the text encoding, such as cp1252",
    "delimiter": "what parts the columns",
    "decimal": "the decimal mark, . or ,",
    "sheet": "the worksheet of an .xlsx file",
    "markers": "what stands for a missing reading, such as -200; may be repeated",
    "comment": "what starts a line that is not a row",
    "name_column": "in the long format, the column of the sensors' names",
    "value_column": "in the long format, the column of the readings",
    "time_column": "this log's time column; give it twice for a date and a time",
    "time_unit": "what a time that is a number counts: s, ms, us, ns or days",
    "dates": "day-first, month-first or year-first",
    "zone": "the zone of times that have no offset, such as Europe/Berlin",
    "duplicates": "which of two readings in a slot counts: first, last or nearest",
}


class Parser(argparse.ArgumentParser):
    """An argument parser that suggests the nearest choice for a wrong one, and takes no
    abbreviations.

    A flag that is added later could make an abbreviation ambiguous.
    """

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            self.error(
                str(unknown(str(action.metavar or action.dest).lower(), value, action.choices))
            )


class _Tolerances(argparse.Action):
    """Lets --tolerance NAME=T be repeated for several outputs. A plain T replaces all before it."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        before = namespace.tolerance
        namespace.tolerance = f"{before};{values}" if before and "=" in values else values


@dataclass(frozen=True)
class Output:
    """A command's result, as the `data` that --json prints and the `text` that is printed
    otherwise.
    """

    data: Any
    text: str

    def to_dict(self) -> Any:
        return self.data

    def __str__(self) -> str:
        return self.text


def add_command(
    commands: Commands, name: str, summary: str, command: Callable[[argparse.Namespace], Any]
) -> argparse.ArgumentParser:
    """Add a subcommand with the general options, and return its parser.

    `command` runs it. It returns an object whose `to_dict()` is printed with --json, and whose
    `str` is printed otherwise.
    """
    parser: argparse.ArgumentParser = commands.add_parser(name, help=summary, description=summary)
    parser.set_defaults(command=command)
    add = parser.add_argument_group("general options").add_argument
    add("--json", action="store_true", help="print one JSON value")
    many: dict[str, Any] = {"action": "append", "default": []}
    add("--plugin", metavar="FILE.py", help="load a local plugin", **many)
    add("--disable-plugin", metavar="NAME", help="leave out a plugin or a package", **many)
    add("--limit", metavar="NAME=N", type=_limit, help="raise a limit on sizes", **many)
    add("--traceback", action="store_true", help="show where an error came from")
    return parser


def add_settings(parser: argparse.ArgumentParser, names: Iterable[str] = SETTINGS) -> None:
    """Add a flag for each pipeline setting in `names`, and --side, --set and --option.

    Their values are checked later, as those of the Python API are.
    """
    add = parser.add_argument_group("pipeline").add_argument
    for name in names:
        option = SETTINGS[name]
        flag = flag_of(name)
        if option.default is False:
            add(flag, action="store_true", default=None, help=option.help)
            continue
        default = "none" if name in ("time_limit", "tolerance", "deadline") else option.default
        if name.startswith("packet_"):
            default = f"no packets, or {default} beside the other packet option"
        metavar = "|".join(option.choices) or _METAVARS.get(name, "NAME")
        action = _Tolerances if name == "tolerance" else "store"
        add(
            flag,
            action=action,
            metavar=metavar,
            help=f"{option.help} (default: {default})".replace("%", "%%"),
        )
    add("--side", action="append", metavar="NAME", help="a source that the receiver holds")
    add("--set", action="append", default=[], type=pair, metavar="NAME=VALUE", help=_SET)
    add(
        "--option",
        action="append",
        default=[],
        type=pair,
        metavar="PLUGIN.OPTION=VALUE",
        help="set a plugin's option; `ewcg plugins` lists them",
    )


def add_rows(parser: argparse.ArgumentParser) -> None:
    """Add --samples and --holdout, which choose the rows that a run measures on."""
    for flag, metavar, option in (("--samples", "N", SAMPLES), ("--holdout", "F", HOLDOUT)):
        parser.add_argument(
            flag, metavar=metavar, help=f"{option.help} (default: {option.default})"
        )


def settings(args: argparse.Namespace) -> dict[str, Any]:
    """Return the settings on the command line as keyword arguments for `ewcg.run` and the like."""
    given = {name: getattr(args, name, None) for name in (*SETTINGS, "side")}
    chosen = {name: value for name, value in given.items() if value is not None}
    chosen |= {"parameters": dict(args.set)} if args.set else {}
    return {**chosen, "options": dict(args.option), "registry": registry(args)}


def registry(args: argparse.Namespace) -> Registry:
    """Return the installed plugins, with those of --plugin and without the disabled ones."""
    return Registry(args.plugin, args.disable_plugin)


def add_table_format(parser: argparse.ArgumentParser) -> None:
    """Add the options that say how a log is read."""
    group = parser.add_argument_group("reading a table (only needed where the file is ambiguous)")
    for name, summary in _TABLE.items():
        flag = "--marker" if name == "markers" else f"--{name.replace('_', '-')}"
        action = "append" if name in ("markers", "time_column") else "store"
        metavar = flag.rpartition("-")[2].upper()
        group.add_argument(flag, dest=name, action=action, metavar=metavar, help=summary)


def table(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options that say how a log is read, with None for those not given."""
    return {name: getattr(args, name) for name in _TABLE}


def check_output(output: str | None, *inputs: str | None) -> None:
    """Raise `InputError` if the path `output` cannot be a file or is one of the `inputs`.

    Commands call this before they do any work.
    """
    if output is None or output == "-":
        return
    target = Path(output)
    if target.is_dir() or not target.parent.is_dir():
        reason = "it is a folder" if target.is_dir() else f"there is no folder {target.parent}"
        raise InputError(f"cannot write {output}: {reason}")
    for given in filter(None, inputs):
        if target.is_file() and Path(given).is_file() and target.samefile(given):
            raise InputError(f"the output {output} would replace an input. Choose another name")


def pair(text: str) -> tuple[str, str]:
    """Split an argument of the form NAME=VALUE."""
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, not {text!r}")
    return name.strip(), value.strip()


def _limit(text: str) -> tuple[str, int]:
    name, value = pair(text)
    try:
        return name, int(float(value))
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(f"{value!r} is not a number") from None


def add_solutions(parser: argparse.ArgumentParser, what: str) -> None:
    """Add --solutions, which prints `what` besides all that --json prints."""
    parser.add_argument("--solutions", action="store_true", help=f"like --json, with {what}")


def add_plotted(
    commands: Commands, name: str, summary: str, command: Callable[[argparse.Namespace], Plotted]
) -> argparse.ArgumentParser:
    """Add a subcommand as `add_command` does, with the option --plot to draw its result to a
    file.
    """

    def plotted(args: argparse.Namespace) -> Plotted:
        """Run the command, and write its picture if --plot was given."""
        if args.plot is None:
            return command(args)
        plot_format(args.plot)
        check_output(args.plot, *map(vars(args).get, ("problem", "subject", "probabilities")))
        result = command(args)
        result.plot(args.plot)
        return result

    parser = add_command(commands, name, summary, plotted)
    parser.add_argument("--plot", metavar="FILE", help="draw it to a .png, .svg or .pdf file")
    return parser
