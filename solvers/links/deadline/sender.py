"""A device's end of the link. sender.c.tmpl is the same in C, and must give the same bytes."""

from collections.abc import Callable, Iterator, Sequence

from ewcg.solvers.links.deadline import wire
from ewcg.solvers.links.deadline.coder import NumberEncoder, Table, unsigned
from ewcg.solvers.links.deadline.plan import (
    ABOVE,
    BELOW,
    DEVICE_CONTEXTS,
    FIRST,
    MORE,
    MORE_AFTER_FIRST,
    MOST_SLOPE,
    OFFSET,
    SILENT,
    SLOPE,
    SLOPE_SCALE,
    SOURCE_CONTEXTS,
    DevicePlan,
    Forecast,
    SourcePlan,
    next_activity,
    rounded,
    step_context,
)
from ewcg.solvers.links.ends import LinkSender


class _Source:
    """What a sender remembers of one source. `context` is the first of the source's contexts."""

    def __init__(self, plan: SourcePlan, context: int) -> None:
        self.plan, self.context, self.zones = plan, context, plan.zones
        self.reading, self.symbol, self.trend, self.side = -1, 0, 0, 0
        self.activity, self.direction = 0, 1
        self.forecast = Forecast(0)
        self._kept, self._banded = (0, 0), False  # Indices for a band, and otherwise symbols.
        self._intervals: Iterator[tuple[int, int]] = iter(())

    def expect(self, forecast: Forecast) -> None:
        """Set the readings that need not be sent after a packet that ends with `forecast`."""
        plan, symbol = self.plan, forecast.symbol
        zone = plan.zone_of(symbol, self.zones)
        self.forecast, self._kept = forecast, zone or (symbol, symbol)
        self._banded = bool(plan.width) and symbol in plan.inner and not zone
        self._intervals = plan.silent_intervals(forecast, self.zones) if self._banded else iter(())

    def take(self, reading: int, symbol: int) -> bool:
        """Take the next row's reading, and say whether it is what the receiver expects."""
        plan = self.plan
        low, high = self._kept = next(self._intervals, self._kept)
        if plan.slope_unit:
            if symbol in plan.inner and self.symbol in plan.inner:
                change = SLOPE_SCALE * (reading - self.reading) - self.trend
                self.trend += rounded(change, 1 << plan.smoothing)
            else:
                self.trend = 0
        self.reading, self.symbol = reading, symbol
        place = reading if self._banded else symbol
        self.side = (place > high) - (place < low)
        return not self.side

    def next_forecast(self) -> Forecast:
        """Return the last symbol, with the offset and slope of the next deadband, if any.

        The deadband is centered on the last reading, or ahead of it in the direction that it moved.
        """
        plan, slope = self.plan, 0
        if not plan.has_band(self.symbol, self.zones):
            return Forecast(self.symbol)
        center = plan.interval(self.symbol)[0] + (plan.width - 1) // 2
        offset = rounded(self.reading + self.side * plan.lead - center, plan.offset_unit)
        if plan.slope_unit:
            slope = max(-MOST_SLOPE, min(rounded(self.trend, plan.slope_unit), MOST_SLOPE))
        return Forecast(self.symbol, offset, slope)


class DeadlineSender(LinkSender):
    """A device that sends only when a reading is not as predicted, or a heartbeat is due.

    If it takes no requests, it starts a packet on the first unpredicted row, and sends it within
    `deadline` rows. Otherwise it encodes every block of `deadline` rows, and sends a block if it
    holds an unpredicted reading or the receiver asks for it. A design passes another `encoder` to
    count the numbers that are written.
    """

    def __init__(
        self, plan: DevicePlan, encoder: Callable[[Sequence[Table]], NumberEncoder] = NumberEncoder
    ) -> None:
        self._plan, self._new_encoder = plan, encoder
        self._sources = [
            _Source(source, DEVICE_CONTEXTS + i * SOURCE_CONTEXTS)
            for i, source in enumerate(plan.sources)
        ]
        self._row: int | None = None  # The last row that was taken.
        self._long_row: int | None = None  # The row of the last long packet.
        self._unsent = 0  # The rows since the last body, or since the start of this run of rows.
        self._linked = False  # Whether a body has been sent in this run of rows.
        self._encoder: NumberEncoder | None = None  # The open body.
        self._count, self._news = 0, False  # The open body's rows, and whether it must be sent.
        self._earlier: list[bytes] = []  # The last bodies, newest first, each with its size.
        self._last_packet = b""
        self._waiting: list[bytes] = []

    def push(self, row: int, readings: Sequence[int]) -> None:
        plan, sources = self._plan, self._sources
        if self._row is not None and row != self._row + 1:
            self.flush()
            self._linked, self._earlier = False, []
        elif plan.listens and row % plan.deadline == 0:
            self._encoder = None  # Nobody asked for the last window.
        symbols = [s.plan.symbol_of(x) for s, x in zip(sources, readings, strict=True)]
        if self._encoder and not self._extend(self._encoder, symbols):
            self._send()
        self._row, self._unsent, news = row, self._unsent + 1, not self._linked
        for source, reading, symbol in zip(sources, readings, symbols, strict=True):
            news |= not source.take(reading, symbol)
        due = self._unsent >= plan.heartbeat
        if not self._encoder and (news or due or plan.listens):
            self._open()
        self._news |= news
        if not plan.listens:
            if self._encoder and (due or self._count == plan.deadline):
                self._send()
        elif (row + 1) % plan.deadline == 0 and (
            self._news or self._unsent + plan.deadline > plan.heartbeat
        ):
            self._send()

    def flush(self) -> None:
        if self._unsent:
            if not self._encoder:
                self._open()
            self._send(long=True)
        elif self._long_row != self._row:
            self._send_long(b"")

    def receive(self, packet: bytes) -> None:
        plan, row = self._plan, self._row
        if not plan.listens or row is None or (row + 1) % plan.deadline:
            raise ValueError("the device does not listen now")
        order = wire.read_order(plan, row, packet)
        if self._unsent:
            self._send()
        elif order.ask:
            self._waiting.append(self._last_packet)
        for source, zones in zip(self._sources, order.zones or (), strict=False):
            source.zones = zones
            source.expect(source.forecast)

    def outbox(self) -> list[bytes]:
        waiting, self._waiting = self._waiting, []
        return waiting

    def _open(self) -> None:
        """Start encoding a new block of readings, whose first row is the last one pushed."""
        self._encoder = encoder = self._new_encoder(self._plan.tables)
        self._count, self._news = 1, False
        encoder.put(SILENT, self._unsent if self._linked else 0)
        for source in self._sources:
            if source.zones and source.plan.zones:
                below, above = source.plan.zones
                encoder.put(source.context + BELOW, unsigned(source.zones.below - below))
                encoder.put(source.context + ABOVE, unsigned(source.zones.above - above))
        for source in self._sources:
            encoder.put(source.context + FIRST, unsigned(source.symbol - source.plan.usual))
            source.activity, source.direction = source.plan.first_activity(source.symbol), 1

    def _extend(self, encoder: NumberEncoder, symbols: Sequence[int]) -> bool:
        """Add a row to the block being encoded, or return False if it does not fit."""
        mark = encoder.mark()
        encoder.put(MORE if self._count > 1 else MORE_AFTER_FIRST, 1)
        for source, symbol in zip(self._sources, symbols, strict=True):
            step, context = symbol - source.symbol, source.context + step_context(source.activity)
            encoder.put(context, unsigned(source.direction * step))
            source.activity = next_activity(source.activity, step)
            if step:
                source.direction = 1 if step > 0 else -1
        if encoder.size + self._plan.closing_bytes > self._plan.body_bytes:
            encoder.rewind(mark)
            return False
        self._count += 1
        return True

    def _send(self, long: bool = False) -> None:
        """Finish the block being encoded, and queue it with the copies of earlier ones that fit.

        With `long`, the full row number is sent too.
        """
        plan, encoder, row = self._plan, self._encoder, self._row
        assert encoder is not None and row is not None
        if self._count < plan.deadline:
            encoder.put(MORE if self._count > 1 else MORE_AFTER_FIRST, 0)
        for source in self._sources:
            source.expect(forecast := source.next_forecast())
            if source.plan.has_band(source.symbol, source.zones):
                encoder.put(source.context + OFFSET, unsigned(forecast.offset))
                if source.plan.slope_unit:
                    encoder.put(source.context + SLOPE, unsigned(forecast.slope))
        body = encoder.finish()
        if plan.copies > 1:
            body = bytes([len(body)]) + body
        self._encoder, self._unsent, self._linked = None, 0, True
        long |= self._long_row is None or row - self._long_row >= plan.heartbeat
        in_one = long and wire.long_size(row) + len(body) <= plan.packet_bytes
        space = plan.packet_bytes - (wire.long_size(row) if in_one else plan.tag_bytes)
        bodies = [body, *self._earlier[: plan.copies - 1]]
        while sum(map(len, bodies)) > space:
            bodies.pop()
        self._earlier = bodies
        if in_one:
            self._last_packet = self._send_long(b"".join(bodies))
            return
        self._last_packet = wire.short_packet(plan, row, b"".join(bodies))
        self._waiting.append(self._last_packet)
        if long:
            self._send_long(b"")

    def _send_long(self, payload: bytes) -> bytes:
        assert self._row is not None
        self._waiting.append(
            wire.long_packet(self._plan, self._row, self._long_row is None, payload)
        )
        self._long_row = self._row
        return self._waiting[-1]
