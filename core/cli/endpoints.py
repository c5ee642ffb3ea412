"""Build and run the sensor or the gateway that the flags of those commands describe."""

import argparse
import math
import time
from collections.abc import Sequence
from pathlib import Path

from ewcg.cli import arguments
from ewcg.cli.arguments import Output
from ewcg.cli.connections import Connector
from ewcg.codebook import Codebook
from ewcg.errors import InputError
from ewcg.formats.tables import Timing
from ewcg.formats.tables.timing import SECOND
from ewcg.gateway.clock import SLACK, RowClock, row_at, time_of
from ewcg.gateway.feeds import Feed, Piped, Replay
from ewcg.gateway.fleet import Fleet
from ewcg.gateway.loop import Gateway, Publishing
from ewcg.gateway.network import InputLines, Network, Notices
from ewcg.gateway.present import UNKNOWN, PresentService
from ewcg.gateway.results import REPEAT, Retained, Topics
from ewcg.gateway.rows import RowService
from ewcg.gateway.sensor import Sensor
from ewcg.gateway.service import Service
from ewcg.gateway.state import StateStore
from ewcg.hooks.plugin import title
from ewcg.hooks.settings import flag_of
from ewcg.runtime.codec import Codec
from ewcg.runtime.messages import absent_devices

_HEARTBEAT, _MAX_AGE = 60.0, 3600.0  # In seconds. The second is for rows that have no clock.
_HISTORY, _HISTORY_WITHOUT_CLOCK, _HISTORY_OF_ALL = 2000, 10_000, 100_000  # In rows.
_PUBLISH_LOGIN = ("user", "password_file", "ca_file", "cert_file", "key_file")


def run_sensor(args: argparse.Namespace) -> Output:
    """Run `ewcg sensor`: send the readings until they end, and return a summary of the packets."""
    registry, notices = arguments.registry(args), Notices()
    connector = Connector(args, registry, notices, is_gateway=False)
    codec = Codebook.load(args.book, registry=registry)._codec
    device, heartbeat = codec.rule.device(args.source), _heartbeat(args, codec)
    first_row, timing = _first_row(args, codec)
    feed: Feed
    if args.replay is not None:
        _unused(args, notices, ["max_age"], "with --replay")
        if args.every == math.inf:
            raise InputError("--every must be a number of seconds, not inf")
        every = 1 if args.every is None else args.every
        feed = Replay(codec, device, args.replay, arguments.table(args), every)
        if timing and args.first_row == "now":  # Keep in step with the clock that numbers the rows.
            feed.start = time.monotonic() + time_of(timing, first_row) - time.time()
    else:
        if args.first_row != "now":
            _unused(args, notices, ["every"], "without --replay or --first-row now")
        feed = Piped(codec, device, arguments.table(args), timing, notices)
        usual = 2 * timing.every / SECOND if timing else math.inf
        feed.max_age = args.max_age or (max(10 * heartbeat, 20) if heartbeat else usual)
    network = connector.open([args.source])
    sensor = Sensor(codec, device, network, notices, heartbeat, first_row, args.port)
    sensor.run(feed)
    sent, accepted, denied, dropped = (
        sensor.counts[key] for key in ("sent", "accepted", "denied", "dropped")
    )
    if not sent and not network.up:
        raise InputError("the readings ended before the broker could be reached")
    if denied:
        raise InputError(f"the broker denied {denied:,} of {sent:,} packets. Check its access list")
    text = f"The readings ended. Sent {sent:,} packets. "
    text += f"The broker accepted {accepted:,}." if accepted else "None was confirmed."
    if dropped and heartbeat is None:
        text += f" {dropped:,} more were lost while there was no connection."
    return Output({"packets": sent, "accepted": accepted, "dropped": dropped}, text)


def make_gateway(args: argparse.Namespace) -> Gateway:
    """Return the gateway that the flags describe, ready to run."""
    if args.json:
        raise InputError("the gateway never ends, and prints lines of JSON anyway: drop --json")
    registry, notices = arguments.registry(args), Notices()
    connector = Connector(args, registry, notices, is_gateway=True)
    codecs = [Codebook.load(path, registry=registry)._codec for path in args.book]
    codec, heartbeat = codecs[-1], _heartbeat(args, codecs[-1])
    store = StateStore(None if args.state is None else Path(args.state))
    service: Service
    if heartbeat is None:
        service, lifetime = _row_service(args, codecs, store, notices)
    elif codecs[1:]:
        raise InputError("a live codebook cannot be used together with another codebook")
    else:
        timing = (codec.timing or _timing(args.every)) if codec.rule.remembers else None
        if codec.rule.remembers and timing is None:
            raise InputError("this rule remembers earlier rows, so give a row's length in --every")
        rows_only = [
            *["every"] * (timing is None or codec.timed),
            "no_clock",
            "clock_slack",
            "history",
            "absent",
        ]
        _unused(args, notices, rows_only, "with a live codebook")
        max_age, lifetime = args.max_age or math.inf, heartbeat
        service = PresentService(codec, heartbeat, max_age, timing, notices)
    durable = args.state is not None and heartbeat is None
    network, publishing = _connect(args, connector, codec, heartbeat, notices, durable, lifetime)
    side = InputLines() if codec.rule.held else ()
    return Gateway(service, network, store, publishing, notices, side, args.port)


def _row_service(
    args: argparse.Namespace, codecs: Sequence[Codec], store: StateStore, notices: Notices
) -> tuple[RowService, float]:
    """Return the gateway's service for a link with rows, and the seconds for which a downlink is
    valid.
    """
    codec = codecs[-1]
    if codec.timing or args.no_clock:
        _unused(args, notices, ["every"], "with --no-clock or a codebook that has `time`")
    timing = None if args.no_clock else codec.timing or _timing(args.every)
    if timing is None:
        _unused(args, notices, ["clock_slack"], "without a clock")
        if codec.link_design.feedback:
            notices.warn(
                "this link asks its devices at the end of a row, and without a clock it cannot "
                "tell when that is, so rows may stay empty. Give --every"
            )
    slack = SLACK if args.clock_slack is None else min(args.clock_slack, 1e9)
    clock = RowClock(timing, timing is not None and codec.timed, slack)
    fleet = Fleet(codecs, clock, store, notices, absent_devices(codec, args.absent))
    usual = min(
        _HISTORY if timing else _HISTORY_WITHOUT_CLOCK, _HISTORY_OF_ALL // len(codec.rule.devices)
    )
    history = max(usual, 16) if args.history is None else args.history
    if history < 1:
        raise InputError(f"--history must be at least 1, not {history}")
    max_age = args.max_age or (math.inf if timing else _MAX_AGE)
    lifetime = max(timing.every / SECOND, 10) if timing else _HEARTBEAT
    longest = 2 * fleet.silent_rows + 2 if args.history is None else history
    return RowService(fleet, store, history, longest, max_age), lifetime


def _connect(
    args: argparse.Namespace,
    connector: Connector,
    codec: Codec,
    heartbeat: float | None,
    notices: Notices,
    durable: bool,
    lifetime: float,
) -> tuple[Network, Publishing]:
    """Open and return the gateway's connections for packets and for publishing results.

    An MQTT connection has only one last-will message, so the plain value of f and the details are
    published over separate connections.
    """
    topics, wills = Topics(connector.setup.topic), {}
    if heartbeat is not None:
        wills["f"] = topics.value, UNKNOWN.encode()
    if heartbeat is None or args.status or args.home_assistant:
        wills["status"] = topics.availability, b"offline"
    if args.publish is None:
        _unused(args, notices, [f"publish_{name}" for name in _PUBLISH_LOGIN], "without --publish")
    if args.publish is None and not connector.plugin.publishes:
        if args.status or args.home_assistant:
            raise InputError(f"{title(connector.plugin)} cannot carry results: give --publish")
        notices.say("the results are only printed. To publish them too, give --publish")
        wills = {}
    shared = next(iter(wills), None) if args.publish is None else None
    names = [device.name for device in codec.rule.devices]
    network = connector.open(
        names, will=wills.get(shared or ""), durable=durable, lifetime=lifetime
    )
    outlets = {
        key: Retained(
            network if key == shared else connector.publisher(will, key),
            min(heartbeat or REPEAT, REPEAT) if key == "status" else heartbeat or REPEAT,
        )
        for key, will in wills.items()
    }
    return network, Publishing(topics, outlets.get("f"), outlets.get("status"), args.home_assistant)


def _heartbeat(args: argparse.Namespace, codec: Codec) -> float | None:
    """Return `--heartbeat` in seconds for a live codebook, and None for one whose packets have
    rows.
    """
    if codec.link is None:
        raise InputError(
            "this codebook sends whole messages. Design one with --deadline, --packet-bytes or "
            "--live"
        )
    if codec.link.has_rows:
        if args.heartbeat is not None:
            raise InputError(
                "here --heartbeat is for live codebooks. Others get theirs in `design`"
            )
        return None
    heartbeat: float = _HEARTBEAT if args.heartbeat is None else args.heartbeat
    if not 0 < heartbeat < 1e300:
        raise InputError(f"the heartbeat must be a positive number, not {heartbeat!r}")
    return heartbeat


def _first_row(args: argparse.Namespace, codec: Codec) -> tuple[int, Timing | None]:
    """Return a sensor's first row, and the time slots that number its rows, if any do."""
    has_rows = codec.linked().has_rows
    if args.first_row is None:
        return 0, codec.timing if has_rows else None
    if codec.timed or not has_rows:
        raise InputError("--first-row has no use with `time` or with a live codebook")
    if args.first_row == "now":
        if (timing := _timing(args.every)) is None:
            raise InputError("--first-row now needs --every, the length of a row")
        return row_at(timing, time.time()), timing
    if not (args.first_row.isascii() and args.first_row.isdigit()):
        raise InputError(f"--first-row must be a whole number or now, not {args.first_row!r}")
    return int(args.first_row), None


def _timing(every: float | None) -> Timing | None:
    return None if every is None else Timing(round(min(every, 1e9) * SECOND))


def _unused(args: argparse.Namespace, notices: Notices, names: Sequence[str], when: str) -> None:
    for name in names:
        if getattr(args, name) not in (None, False, []):
            notices.warn(f"{flag_of(name)} has no effect {when}")
