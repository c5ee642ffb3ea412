"""Send readings through a codebook's senders and receiver in one process, and count every byte."""

import io
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ewcg.errors import DecodeError, NeedMore, PluginError
from ewcg.hooks.fitted import MAX_ROUNDS
from ewcg.hooks.links import Link
from ewcg.hooks.plugin import blame, title
from ewcg.model.rule import Outputs
from ewcg.runtime.batches import Batch, with_short_holes
from ewcg.runtime.codec import Codec
from ewcg.runtime.encoding import Named
from ewcg.runtime.logs import derived
from ewcg.runtime.messages import encode_message, open_messages
from ewcg.runtime.received import Tally
from ewcg.runtime.reception import enclose_parts
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure, joined
from ewcg.solvers.links.ends import LinkReceiver, LinkSender
from ewcg.solvers.links.simulator import Channel, Endless, Sent, Simulator

Wrap = Callable[[Sequence[LinkSender]], Sequence[LinkSender]]


@dataclass
class Trial:
    """The record of a simulated transmission: all that was sent, and the decoded outputs.

    `provisional` has the outputs as they stood at each row's deadline, if recorded. `kept` has, for
    each packet that a device sent, the interval of readings within which it then stayed silent, or
    None. `tally` counts the coded frames, and those that failed to decode at first.
    """

    log: list[Sent] = field(default_factory=list)
    outputs: Outputs = field(default_factory=dict)
    provisional: Outputs | None = None
    kept: list[tuple[int, int] | None] = field(default_factory=list)
    tally: Tally = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=lambda: {"encode": 0.0, "decode": 0.0})

    @property
    def size(self) -> int:
        """The bytes that were sent in both directions."""
        return sum(len(sent.packet) for sent in self.log)


def transmit(
    codec: Codec,
    readings: IntArray,
    slots: IntArray | None = None,
    stamp: Sequence[int] = (),
    *,
    channel: Channel | None = None,
    delay: int = 0,
    decode: bool = True,
    wrap: Wrap = list,
) -> Trial:
    """Simulate sending `readings`, of shape (sources, rows), and return the `Trial`.

    `slots` has each row's time slot, if rows have times, and `stamp` is a digest of the log's
    times. Packets may pass through a `channel` that holds them for up to `delay` rows, and
    provisional values are then recorded too. Without `decode`, the outputs may be left empty.
    `wrap` may replace the senders, to record them or to play a recording.
    """
    if slots is None and codec.timed:
        slots = np.arange(readings.shape[1])
    if codec.link is None:
        return _by_messages(codec, readings, slots, stamp, decode, wrap)
    try:
        with blame(codec.link):
            return _by_packets(codec, codec.link, readings, slots, channel, delay, decode, wrap)
    except PluginError as error:
        if isinstance(error.__cause__, Endless):
            raise PluginError(
                f"{title(codec.link)} never stops sending: {error.__cause__}"
            ) from None
        raise


def sent_readings(
    codec: Codec, readings: IntArray, slots: IntArray | None, fill: bool = True
) -> tuple[IntArray, IntArray]:
    """Return the row numbers and the value indices that the devices send, with -1 for missing.

    With `fill`, short gaps between the time `slots` become rows of missing readings.
    """
    rule, each = codec.rule, (*codec.rule.devices, *codec.rule.held)
    reads, sends = ([k for d in each for k in getattr(d, key)] for key in ("reads", "sends"))
    batch = Batch([readings[k] for k in reads], slots)
    if fill:
        [batch] = with_short_holes([batch], [rule.sources.sizes[k] for k in reads])
    [batch] = derived(codec, each, [batch])
    sent = np.empty((len(sends), len(batch)), dtype=np.int32)
    for k, column in zip(sends, batch.columns, strict=True):
        sent[k] = np.where(column < rule.sent.sizes[k], column, -1)
    return np.arange(len(batch)) if batch.slots is None else batch.slots, sent


def _by_packets(
    codec: Codec,
    link: Link,
    readings: IntArray,
    slots: IntArray | None,
    channel: Channel | None,
    delay: int,
    decode: bool,
    wrap: Wrap,
) -> Trial:
    """Send the readings as packets, by simulating the link row by row, and return the trial."""
    rule, trial, started = codec.rule, Trial(), time.perf_counter()
    rows, sent = sent_readings(codec, readings, slots, fill=link.has_rows)
    senders = [link.sender(device, None) for device in range(len(rule.devices))]
    end, side = link.receiver(None), {k: sent[k] for k in rule.sent.side_axes}

    def watch(packet: Sent) -> None:
        trial.kept += [senders[packet.device].kept()] * packet.up

    def parts_on(at: slice, provisional: bool = False) -> list[Enclosure]:
        held = {k: column[at] for k, column in side.items()}
        return enclose_parts(codec, end, rows[at], held, provisional)

    simulator = Simulator(wrap(senders), end, channel, watch)
    sampled: list[list[Enclosure]] = []  # What was known of each row at the time when it was due.
    samples = decode and (not link.has_rows or (channel is not None and link.delay_rows > 0))
    for done, row in enumerate(simulator.run(codec.link_setup.devices, rows, sent, delay), 1):
        while samples and len(sampled) < done and rows[len(sampled)] + link.delay_rows <= row + 1:
            sampled.append(parts_on(slice(len(sampled), len(sampled) + 1), link.has_rows))
    simulator.finish(int(rows[-1]))
    trial.log, trial.seconds["encode"] = simulator.log, time.perf_counter() - started
    if not decode:
        return trial

    def outputs(chunks: Sequence[Sequence[Enclosure]]) -> Outputs:
        combiner = rule.combiner(from_start=not (codec.timed and link.has_rows))
        found = combiner.combine(rows, [joined(own) for own in zip(*chunks, strict=True)], side)
        asked = slice(None) if slots is None else rows.searchsorted(slots)
        return {name: own[asked] for name, own in found.items()}

    started, size = time.perf_counter(), codec.parts[0].layout.size
    if link.has_rows:
        trial.outputs = outputs(
            [parts_on(slice(at, at + size)) for at in range(0, len(rows), size)]
        )
        if samples:
            rest = [parts_on(slice(len(sampled), None), True)] if len(sampled) < len(rows) else []
            trial.provisional = outputs([*sampled, *rest])
    else:
        trial.outputs = outputs(sampled)
    trial.seconds["decode"] = time.perf_counter() - started
    return trial


def _by_messages(
    codec: Codec,
    readings: IntArray,
    slots: IntArray | None,
    stamp: Sequence[int],
    decode: bool,
    wrap: Wrap,
) -> Trial:
    """Send the readings as whole messages, with any rounds of requests, and return the trial."""
    trial, held = Trial(), [readings[k] for k in codec.rule.sources.side_axes]

    def encode(device: int, requests: Sequence[Named]) -> bytes:
        file, started = io.BytesIO(), time.perf_counter()
        batch = Batch([readings[k] for k in codec.rule.devices[device].reads], slots)
        encode_message(codec, device, [batch], file, requests, stamp)
        trial.seconds["encode"] += time.perf_counter() - started
        return file.getvalue()

    in_rounds = any(part.in_rounds for part in codec.parts)
    senders = [_MessageSender(d, encode, in_rounds) for d in range(len(codec.rule.devices))]
    decode |= any(part.design.feedback for part in codec.parts)
    receiver = _MessageReceiver(codec, [Batch(held, slots)] if held else [], slots, trial, decode)
    simulator = Simulator(wrap(senders), receiver)
    simulator.finish(0)
    for _, error in simulator.refused:
        raise error
    trial.log = simulator.log
    return trial


class _MessageSender(LinkSender):
    """Sends a device's whole log when it is flushed, and answers each request."""

    def __init__(
        self, device: int, encode: Callable[[int, Sequence[Named]], bytes], in_rounds: bool
    ) -> None:
        self._device, self._encode, self._in_rounds = device, encode, in_rounds
        self._requests: list[Named] = []
        self._waiting: list[bytes] = []

    def push(self, row: int, readings: Sequence[int]) -> None:
        raise NotImplementedError("it has its whole log from the start")

    def flush(self) -> None:
        self._waiting.append(self._encode(self._device, []))

    def receive(self, packet: bytes) -> None:
        self._requests = [*(self._requests * self._in_rounds), ("the request", packet)]
        self._waiting.append(self._encode(self._device, self._requests))

    def outbox(self) -> list[bytes]:
        waiting, self._waiting = self._waiting, []
        return waiting


class _MessageReceiver(LinkReceiver):
    """Decodes all messages so far in each round, and puts the outputs into the `trial`."""

    def __init__(
        self, codec: Codec, side: list[Batch], slots: IntArray | None, trial: Trial, decode: bool
    ) -> None:
        self._codec, self._side, self._slots, self._trial = codec, side, slots, trial
        self._decode, self._rounds = decode, 0
        self._files: list[Named] = []

    def receive(self, device: int, packet: bytes, expect: range | None = None) -> range:
        self._files.append((f"the message of {self._codec.rule.devices[device].name}", packet))
        return range(0)

    def intervals(self, rows: IntArray, provisional: bool = False) -> tuple[IntArray, IntArray]:
        raise NotImplementedError("a scheme encloses f itself")

    def outbox(self) -> list[tuple[int, bytes]]:
        """Try to decode the messages so far, and return the requests that this needs, by device."""
        codec, trial, started = self._codec, self._trial, time.perf_counter()
        self._rounds += 1
        if not self._decode:
            return []
        if self._rounds > MAX_ROUNDS * len(codec.rule.devices):
            raise DecodeError(f"the messages still did not decode after {self._rounds} rounds")
        decoding = open_messages(codec, [(n, io.BytesIO(data)) for n, data in self._files], ())
        try:
            trial.outputs = _on_rows(codec, list(decoding.outputs(self._side)), self._slots)
            return []
        except NeedMore as need:
            return [(codec.rule.device(name), data) for name, data in need.requests.items()]
        finally:
            trial.seconds["decode"] += time.perf_counter() - started
            trial.tally = decoding.tally | trial.tally


def _on_rows(
    codec: Codec, chunks: Sequence[tuple[IntArray | None, Outputs]], slots: IntArray | None
) -> Outputs:
    """Concatenate decoded chunks into outputs that have a row for each of the time `slots`.

    A slot for which nothing was sent gets an unknown value.
    """
    each = defaultdict[str, list[Enclosure]](list)
    for _, outputs in chunks:
        for name, found in outputs.items():
            each[name].append(found)
    if slots is None:
        return {name: joined(each[name]) for name in codec.rule.outputs}
    sent = np.concatenate([slots[:0], *(own for own, _ in chunks if own is not None)])
    at = np.where(np.isin(slots, sent), sent.searchsorted(slots), len(sent))
    nothing = Enclosure.exact(*np.zeros((2, 1), dtype=np.bool_))
    return {name: joined([*each[name], nothing])[at] for name in codec.rule.outputs}
