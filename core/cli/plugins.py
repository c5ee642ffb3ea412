"""The command that lists plugins."""

import argparse
from typing import Any

from ewcg.cli import arguments
from ewcg.cli.arguments import Commands, Output, add_command
from ewcg.reports.display import Table, as_text


def add_commands(commands: Commands) -> None:
    add_command(commands, "plugins", "list the plugins and their options", _list)


def _list(args: argparse.Namespace) -> Output:
    plugins = arguments.registry(args).describe()
    rows = [[p["kind"], p["name"], f"{p['package']} {p['version']}", p["summary"]] for p in plugins]
    options = [
        [f"{p['name']}.{o['name']}", _accepted(o), str(o["default"]), o["help"]]
        for p in plugins
        for o in p["options"]
    ]
    tables = [
        Table(("kind", "name", "package", "summary"), rows),
        Table(("--option", "takes", "default", "meaning"), options),
    ]
    return Output(plugins, as_text(tables))


def _accepted(option: dict[str, Any]) -> str:
    ends = (("≥", option["minimum"]), ("≤", option["maximum"]))
    limits = "".join(f" {sign} {value}" for sign, value in ends if value is not None)
    return "|".join(map(str, option["choices"])) or f"{option['type']}{limits}"
