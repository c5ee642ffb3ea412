"""The commands that run a live codebook over MQTT: sensor and gateway."""

import argparse

from ewcg.cli import arguments
from ewcg.cli.arguments import Commands, add_command


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "sensor", "send a source's readings live, over MQTT", _sensor)
    _add_link(parser)
    add = parser.add_argument
    add("--source", metavar="NAME", required=True, help="the source that this sensor is")
    add("--replay", metavar="DATA", help="a table to replay (default: lines of standard input)")
    add("--every", metavar="SECONDS", type=float, default=1, help="a row's time (default: 1)")
    arguments.add_table_format(parser)

    parser = add_command(commands, "gateway", "print and publish f live, over MQTT", _gateway)
    parser.epilog = "Side information comes on standard input, as lines of NAME READING."
    _add_link(parser)


def _add_link(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("book", metavar="BOOK", help="a codebook designed with --live")
    add = parser.add_argument_group("the link").add_argument
    add("--broker", metavar="HOST:PORT", required=True, help="with mqtts:// in front for TLS")
    add("--ca-file", metavar="FILE", help="use TLS, and trust these certificates alone")
    add("--user", metavar="NAME", help="log in, with the password in $EWCG_MQTT_PASSWORD")
    add("--topic", metavar="PREFIX", default="ewcg", help="where topics start (default: ewcg)")
    add(
        "--heartbeat",
        metavar="SECONDS",
        type=float,
        default=60,
        help="a sensor's longest silence, the same at both ends (default: 60)",
    )


def _sensor(args: argparse.Namespace) -> arguments.Output:
    from ewcg.cli.endpoints import Sensor

    return Sensor(args).run()


def _gateway(args: argparse.Namespace) -> arguments.Output:
    from ewcg.cli.endpoints import Gateway

    return Gateway(args).run()
