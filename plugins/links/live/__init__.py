"""Live mode: the outputs at every moment, from devices that are mostly silent.

The link `live` works on the classes of any scheme. The scheme `live` gives it those of the formula.
"""

from collections.abc import Mapping
from typing import Any

from ewcg import (
    CSource,
    Design,
    Link,
    LinkReceiver,
    LinkSender,
    LinkSetup,
    LinkTask,
    LiveScheme,
    Plugin,
    SchemeTask,
    Setup,
    Unsuitable,
    hookimpl,
)
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.links.live.adapters import ReceiverAdapter, SourceAdapter
from ewcg.solvers.links.live.source import Source
from ewcg.solvers.links.live.station import Station, StationLink

from .design import LiveProtocol, design_policy
from .firmware import live_source


class Live(LiveScheme):
    """The classes of the formula, for the link `live`. `--live` alone chooses it."""

    name = "live"

    def design(self, task: SchemeTask) -> Design:
        try:
            classes = task.classes()
        except Unsuitable:
            classes = {}  # Each reading is then its own class, and the receiver can still widen it.
        return Design({}, classes, feedback=True)

    def load(self, setup: Setup, model: Mapping[str, Any]) -> None:
        self.protocol: LiveProtocol | None = None
        if model:  # Older codebooks keep the policy here, and newer ones in the link.
            devices, classes = [(k,) for k in setup.senders], setup.stored_classes
            self.protocol = LiveProtocol(setup, devices, lambda: [setup.function], classes, model)

    def sender(self, source: int, heartbeat: float | None) -> Source:
        raise Unsuitable("the link `live` makes the ends of this scheme")

    def receiver(self, heartbeat: float | None) -> Station:
        raise Unsuitable("the link `live` makes the ends of this scheme")

    def plain_packets(self, source: int, readings: IntArray) -> dict[str, int]:
        return {}


class LiveLink(Link):
    """Each device is silent while its readings stay in intervals, which the receiver moves."""

    name = "live"
    reads = ("live", "radio", "overhead")
    has_rows = False

    def check(self, settings: Mapping[str, Any]) -> None:
        if settings["packet_bytes"] or (settings["live"] and settings["rounds"] > 1):
            raise Unsuitable(
                "live mode has no batches: drop --rounds, --packet-bytes, --packet-rows"
            )

    def design(self, task: LinkTask) -> Design:
        if (scheme := _scheme_with_ends(task)) is None:
            return design_policy(task)
        if any(sources[1:] for sources in task.devices):
            raise Unsuitable(
                f"the scheme {scheme.name} brings its own ends, which take one source for each "
                "device. Use --live without --scheme"
            )
        return Design({}, feedback=True, needs_function=False)

    def load(self, setup: LinkSetup, model: Mapping[str, Any]) -> None:
        self._scheme, self._firsts = _scheme_with_ends(setup), [own[0] for own in setup.devices]
        if isinstance(setup.scheme, Live) and setup.scheme.protocol:
            self._protocol = setup.scheme.protocol
        elif self._scheme is None:
            self._protocol = LiveProtocol(
                setup, setup.devices, lambda: setup.functions, setup.classes, model
            )

    def sender(self, device: int, heartbeat: float | None) -> LinkSender:
        if self._scheme:
            return SourceAdapter(self._scheme.sender(self._firsts[device], heartbeat))
        return SourceAdapter(self._protocol.sender(device, heartbeat))

    def receiver(self, heartbeat: float | None) -> LinkReceiver:
        if self._scheme:
            return ReceiverAdapter(self._scheme.receiver(heartbeat), self._firsts)
        return StationLink(self._protocol.receiver(heartbeat), self._firsts)

    def plain_packets(self, device: int, readings: IntArray) -> dict[str, int]:
        if self._scheme:
            return self._scheme.plain_packets(self._firsts[device], readings[0])
        return self._protocol.plain_packets(device, readings)

    def export(self, device: int) -> CSource:
        if self._scheme:
            return self._scheme.export(self._firsts[device])
        return live_source(self._protocol.rules(device), self._protocol.wire(device))


def _scheme_with_ends(setup: LinkSetup) -> LiveScheme | None:
    """Return the scheme if it supplies its own sender and receiver, and otherwise None."""
    scheme = setup.scheme
    return scheme if isinstance(scheme, LiveScheme) and not isinstance(scheme, Live) else None


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Live, LiveLink]
