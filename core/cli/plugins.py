"""The commands that list, check and scaffold plugins."""

import argparse
import json
import shlex
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ewcg.cli import arguments
from ewcg.cli.arguments import Commands, Output, add_command
from ewcg.errors import InputError, PluginError, unknown
from ewcg.hooks.registry import KINDS
from ewcg.hooks.settings import make_pipeline
from ewcg.progress import progress
from ewcg.reports.labels import printable

_WIDTH = 100
_GENERAL = ("json", "plugin", "disable_plugin", "limit", "traceback")


class _Subcommands(argparse._SubParsersAction):  # type: ignore[type-arg]
    """A subcommand action that keeps general options given before the subcommand.

    argparse would reset them to their defaults.
    """

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        before = {name: getattr(namespace, name) for name in _GENERAL}
        super().__call__(parser, namespace, values, option_string)
        for name, early in before.items():
            late = getattr(namespace, name)
            setattr(namespace, name, early + late if isinstance(early, list) else early or late)


def add_commands(commands: Commands) -> None:
    """Add the subcommands plugins, plugins check and plugins new to the parser."""
    listing = add_command(commands, "plugins", "list, check or scaffold plugins", _list)
    more = listing.add_subparsers(
        title="commands (with none, the plugins are listed)", metavar="COMMAND", action=_Subcommands
    )
    parser = add_command(more, "check", "run the conformance suite on a plugin", _check)
    parser.add_argument("name", metavar="NAME", help="the plugin; every kind with this name")
    parser.add_argument(
        "--option",
        action="append",
        default=[],
        metavar="NAME.OPTION=VALUE",
        help="check it with this value of an option",
    )

    add = add_command(more, "new", "write a package with a working plugin", _new).add_argument
    add("name", metavar="NAME", help="the new plugin's name")
    add("--kind", required=True, choices=KINDS, help="what it does")
    add("-o", "--output", dest="folder", metavar="DIR", required=True, help="a new or empty folder")


def _list(args: argparse.Namespace) -> Output:
    """Run `ewcg plugins`: return the installed plugins with their options, grouped by kind."""
    plugins = arguments.registry(args).describe()
    lines: list[str] = []
    for kind in KINDS:
        lines += ["", f"--{kind}"]
        for plugin in (plugin for plugin in plugins if plugin["kind"] == kind):
            lines += [_wrapped(*line) for line in _description(plugin) if line[1]]
    return Output(plugins, "\n".join(lines[1:]))


def _description(plugin: dict[str, Any]) -> Iterator[tuple[int, str]]:
    """Yield (indent, text) for each line that describes a plugin in the listing."""
    name, origin = plugin["name"], f"{plugin['package']} {plugin['version']}"
    yield 2, f"{name:14} {origin:14} {_declared(plugin['capabilities'])}"
    yield 6, plugin["summary"]
    for option in plugin["options"]:
        default = shlex.quote(str(option["default"]))
        yield 6, f"--option {name}.{option['name']}={default}  ({_accepted(option)})"
        yield 10, option["help"]


def _wrapped(indent: int, text: str) -> str:
    wrapper = textwrap.TextWrapper(_WIDTH, " " * indent, " " * indent, break_on_hyphens=False)
    return wrapper.fill(printable(text))


def _declared(capabilities: dict[str, Any]) -> str:
    return "; ".join(
        name if value is True else f"{name}: {_joined(value)}"
        for name, value in capabilities.items()
        if value
    )


def _joined(value: object) -> str:
    return ", ".join(map(str, value)) if isinstance(value, tuple | list) else str(value)


def _accepted(option: dict[str, Any]) -> str:
    ends = (("≥", option["minimum"]), ("≤", option["maximum"]))
    limits = ",".join(f" {sign} {value:.15g}" for sign, value in ends if value is not None)
    return " | ".join(map(str, option["choices"])) or f"{option['type']}{limits}"


def _check(args: argparse.Namespace) -> Output:
    """Run `ewcg plugins check`: run the conformance checks on each plugin of the given name."""
    from ewcg.testing.suite import attempt, checks

    registry = arguments.registry(args)
    kinds = [kind for kind in KINDS if args.name in registry.names(kind)]
    if not kinds:
        raise unknown("plugin", args.name, sorted({p["name"] for p in registry.describe()}))
    for text in args.option:
        if not (text.startswith(f"{args.name}.") and "=" in text):
            raise InputError(f"write --option {args.name}.OPTION=VALUE, not {text!r}")
    pipeline = make_pipeline(registry, {"options": dict(o.split("=", 1) for o in args.option)})
    plugins = [registry.get(kind, args.name) for kind in kinds]
    suite = [
        (plugin.kind, check)
        for plugin in plugins
        for check in checks(plugin, pipeline.options_of(plugin), registry=registry)
    ]
    rows: list[dict[str, Any]] = []
    with progress("checking", "checks", len(suite)) as advance:
        for kind, check in suite:
            try:
                reason = attempt(check)
                state = "passed" if reason is None else "skipped"
            except AssertionError as failure:
                if args.traceback:
                    raise
                state, reason = "failed", str(failure)
            names = {"kind": kind, "name": args.name, "check": check.name}
            rows.append({**names, "state": state, "reason": reason})
            advance(1)
    return _verdict(rows, args.json)


def _verdict(rows: list[dict[str, Any]], as_json: bool) -> Output:
    """Return the results of the checks for printing.

    If any failed, print all and raise `PluginError`.
    """
    lines = [f"{row['state']:8} {row['kind']} {row['name']}: {row['check']}" for row in rows]
    notes = [f" ({printable(row['reason'])})" if row["state"] == "skipped" else "" for row in rows]
    text = "\n".join(line + note for line, note in zip(lines, notes, strict=True))
    failed = [row for row in rows if row["state"] == "failed"]
    if not failed:
        return Output(rows, text)
    if as_json:  # Printed text now goes to standard error, but bytes still reach standard output.
        sys.stdout.buffer.write(json.dumps(rows, indent=2).encode() + b"\n")
        sys.stdout.buffer.flush()
    else:
        print(text, flush=True)
    reasons = "".join(f"\n  {row['kind']} {row['check']}: {row['reason']}" for row in failed)
    raise PluginError(f"{rows[0]['name']} failed {len(failed)} of {len(rows)} checks:{reasons}")


def _new(args: argparse.Namespace) -> Output:
    """Run `ewcg plugins new`: write the package, and return its files and the next steps."""
    from ewcg.scaffold.package import scaffold

    folder = Path(args.folder)
    package, files = scaffold(args.name, args.kind, folder, arguments.registry(args))
    # pip would look a bare name up in its index, so make it a path.
    place = shlex.quote(str(folder) if folder.is_absolute() else f"./{folder}")
    return Output(
        {"kind": args.kind, "name": args.name, "package": package, "files": files},
        "\n  ".join([f"Wrote {package} in {folder}:", *files])
        + f"\nNext:\n  pip install --editable {place}\n  ewcg plugins check {args.name}",
    )
