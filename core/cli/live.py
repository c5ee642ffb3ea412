"""The commands that run a link over a network: sensor and gateway."""

import argparse
from typing import Any

from ewcg.cli import arguments
from ewcg.cli.arguments import DEFAULT_TRANSPORT, PASSWORDS, Commands, add_command
from ewcg.hooks.settings import flag_of

_LOGIN = {
    "user": ("NAME", "log in, with the password in ${password}"),
    "password_file": ("FILE", "read the password from this file instead"),
    "ca_file": ("FILE", "use TLS, and trust these certificates alone"),
    "cert_file": ("FILE", "use TLS, and show this client certificate"),
    "key_file": ("FILE", "the client certificate's key, if it has a file of its own"),
}


def add_commands(commands: Commands) -> None:
    """Add the subcommands sensor and gateway to the parser."""
    parser = add_command(commands, "sensor", "send a device's readings over a network", _sensor)
    add = parser.add_argument
    add("book", metavar="BOOK", help="a codebook that has a link")
    add("--source", metavar="NAME", required=True, help="the device that this sensor is")
    add("--replay", metavar="DATA", help="a table to replay (default: lines of standard input)")
    add("--every", metavar="SECONDS", type=_seconds, help="a row's time (default: 1)")
    add(
        "--first-row",
        metavar="N|now",
        help="without `time`, the first row's number (default: 0); now counts --every from 1970",
    )
    _add_network(parser)
    arguments.add_table_format(parser)

    parser = add_command(
        commands, "gateway", "print and publish the outputs as they come", _gateway
    )
    parser.epilog = "Side information comes on standard input, as lines of NAME READING."
    add = parser.add_argument
    add("book", metavar="BOOK", nargs="+", help="the codebooks that devices hold, the newest last")
    add("--state", metavar="DIR", help="keep what is heard here, so that a restart loses nothing")
    add("--absent", metavar="NAME", action="append", default=[], help="a device that is out of use")
    add = parser.add_argument_group("rows and time").add_argument
    add("--every", metavar="DURATION", type=_seconds, help="without `time`, the length of a row")
    add("--no-clock", action="store_true", help="let only packets move the rows on, for old logs")
    add(
        "--clock-slack",
        metavar="DURATION",
        type=_seconds,
        help="how far a device's clock may be off, with the network's delay (default: 60s)",
    )
    add("--history", metavar="ROWS", type=int, help="how many rows can still take a late packet")
    _add_network(parser)
    add = parser.add_argument_group("results").add_argument
    add("--status", action="store_true", help="publish the statuses for a live codebook too")
    add("--home-assistant", action="store_true", help="announce the outputs and the devices")
    add("--publish", metavar="HOST:PORT", help="another broker for the results")
    _add_login(add, "publish_")


def _add_network(parser: argparse.ArgumentParser) -> None:
    """Add the options that say how to reach the network, which sensor and gateway share."""
    add = parser.add_argument_group("the network").add_argument
    add("--broker", metavar="HOST:PORT", required=True, help="with mqtts:// in front for TLS")
    add(
        "--transport",
        metavar="NAME",
        default=DEFAULT_TRANSPORT,
        help="how packets travel; `ewcg plugins` lists them (default: %(default)s)",
    )
    add("--application", metavar="ID", help="the application on a LoRaWAN network server")
    add("--devices", metavar="FILE", help="a table of the network's `id` for each `device`")
    add("--port", metavar="N", type=int, help="the LoRaWAN port that the packets use")
    add("--topic", metavar="PREFIX", help="where topics start (default: ewcg)")
    add("--client-id", metavar="ID", help="this end's name at the broker")
    _add_login(add, "")
    add(
        "--heartbeat",
        metavar="SECONDS",
        type=float,
        help="a live sensor's longest silence, the same at both ends (default: 60)",
    )
    add("--max-age", metavar="DURATION", type=_seconds, help="how long a reading counts, or inf")
    add(
        "--option",
        action="append",
        default=[],
        metavar="TRANSPORT.OPTION=VALUE",
        help="set an option of the transport",
    )


def _add_login(add: Any, prefix: str) -> None:
    """Add the options for a broker's login and TLS, with `prefix` before each name."""
    for name, (metavar, summary) in _LOGIN.items():
        text = summary.replace("{password}", PASSWORDS[prefix])
        add(
            flag_of(prefix + name),
            metavar=metavar,
            help=f"for --publish: {text}" if prefix else text,
        )


def _seconds(text: str) -> float:
    """Read a number of seconds, or a duration such as 10min."""
    from ewcg.formats.tables.timing import SECOND, duration

    try:
        seconds = (
            duration("", text) / SECOND if text[-1:].isalpha() and text != "inf" else float(text)
        )
    except ValueError:
        seconds = -1
    if not seconds >= 0:
        raise argparse.ArgumentTypeError(
            f"write seconds, or a duration such as 10min, not {text!r}"
        )
    return seconds


def _sensor(args: argparse.Namespace) -> arguments.Output:
    from ewcg.cli.endpoints import run_sensor

    return run_sensor(args)


def _gateway(args: argparse.Namespace) -> None:
    from ewcg.cli.endpoints import make_gateway

    make_gateway(args).run()
