"""A device on a computer: it takes readings, and sends its link's packets over a transport."""

import math
import time
from collections import Counter

from ewcg.errors import InputError
from ewcg.gateway.feeds import BURST, TICK, Feed, Indices, RowReadings
from ewcg.gateway.network import Network, Notices
from ewcg.hooks.transports import TransportEvent
from ewcg.runtime.codec import Codec
from ewcg.runtime.ends import Sender

_LINGER = 1.0  # The seconds after the last reading, for questions and confirmations to come.


class Sensor:
    """Reads a device's readings from a feed, encodes them, and sends the packets over a network.

    `counts` has the numbers of packets "sent", "dropped" for lack of a connection, and "accepted"
    or "denied" by a server that reports this.
    """

    def __init__(
        self,
        codec: Codec,
        device: int,
        network: Network,
        notices: Notices,
        heartbeat: float | None,
        first_row: int = 0,
        port: int | None = None,
    ) -> None:
        self._codec, self._port = codec, port
        self._network, self._notices, self._link = network, notices, codec.linked()
        self._sender = Sender(codec, device, heartbeat, first_row)
        own = codec.rule.devices[device]
        self._nothing: Indices = [None] * len(own.reads)
        # Where silence means no news, a missing reading must be reported even if none is expected.
        may_lack = all(codec.rule.sources.alphabets[k].missing for k in own.reads)
        self._reports_gaps = may_lack or self._link.delay_rows > 0 or not self._link.has_rows
        self._last: RowReadings | None = None
        self._last_at = math.inf
        self._written_off = 0  # The packets that were unconfirmed when a connection ended.
        self.counts: Counter[str] = Counter()

    def run(self, feed: Feed) -> None:
        """Send the feed's readings until they end."""
        try:
            while not feed.ended:
                self._listen(feed.pause())
                while self._unconfirmed() > BURST:
                    self._listen(TICK)
                for sample in feed.take(bool(self._network.up)):
                    self._push(sample)
                if time.monotonic() - self._last_at > feed.max_age:
                    self._expire(feed.max_age)
            self._sender.flush()
            self._linger(_LINGER)
        finally:
            # Whatever ends the readings, the gateway must not go on relying on the last one.
            if self._link.has_rows:  # A restart may still bring a reading for the next row.
                self._sender.flush()
                self._send()
            else:
                self._withdraw()
            self._linger(TICK)
            self._network.close()
        feed.check()

    def _linger(self, seconds: float) -> None:
        """Keep handling network events for `seconds`, and longer while confirmations arrive."""
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            waiting = self._unconfirmed()
            self._listen(TICK)
            if self._unconfirmed() < waiting and self._link.has_rows:
                end = time.monotonic() + seconds

    def _unconfirmed(self) -> int:
        """Return how many sent packets await confirmation, or 0 if none was ever confirmed."""
        answered = self.counts["accepted"] + self.counts["denied"]
        return self.counts["sent"] - answered - self._written_off if answered else 0

    def _listen(self, seconds: float) -> None:
        for event in self._network.poll(seconds):
            if event.kind == "down":
                self._written_off += self._unconfirmed()
            if event.kind == "up" and not self._link.has_rows:  # Reports may have been lost.
                self._sender._start_again(time.monotonic())
            elif event.kind == "packet" and self._codec.link_design.feedback:
                if self._port in (None, event.port):
                    self._sender.receive(event.data)
            elif event.kind in ("accepted", "denied"):
                self.counts[event.kind] += 1
                if event.kind == "denied":
                    self._notices.warn(f"a packet was denied: {event.reason}", "denied")
        if not self._link.has_rows:
            self._sender.tick(time.monotonic())
        self._send()

    def _push(self, sample: RowReadings) -> None:
        if sample.row is not None and self._sender.row not in (None, sample.row):
            self._sender.flush()  # After the gap, the held rows would look like a wrong clock.
            self._send()
        self._last, self._last_at = sample, time.monotonic()
        if sample.indices is None and not self._reports_gaps:
            self._sender.flush()
            self._sender.row = (sample.row or self._sender.row or 0) + 1
        else:
            try:
                self._sender._push_indices(sample.indices or self._nothing, sample.row)
            except InputError as error:
                self._notices.warn(f"{error}. It is not sent")
        self._send()

    def _expire(self, max_age: float) -> None:
        """Warn that the last reading is older than `max_age` seconds, and report it as missing."""
        self._notices.warn(f"no reading has come for {max_age:g} s (--max-age)", "age")
        self._withdraw()
        self._last_at = math.inf

    def _withdraw(self) -> None:
        """Send all that is held back, and report a missing reading unless rows are counted."""
        last = self._last
        if not self._link.has_rows:
            self._push(RowReadings(None))
        elif last is not None and last.row is not None and last.time is None:
            self._push(RowReadings(None, last.row + 1))
        self._sender.flush()
        self._send()

    def _send(self) -> None:
        own, stamp = self._network.setup.devices[0], self._last.time if self._last else None
        for packet in self._sender.outbox():
            event = TransportEvent("packet", own, packet, time=stamp, port=self._port)
            self.counts["sent" if self._network.send(event) else "dropped"] += 1
