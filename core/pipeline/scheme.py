"""The scheme `coloring`: the four stages at design time, and their look-up table afterward."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ewcg.errors import DecodeError, NeedMore
from ewcg.formats.numbers import join_records, keyed, read_keyed, split_records
from ewcg.hooks.coders import JointCoder, Payload
from ewcg.hooks.plugin import Plugin, hookimpl
from ewcg.hooks.schemes import Design, Received, Scheme, SchemeTask, Setup
from ewcg.model.alphabet import BadReading
from ewcg.pipeline.blocks import join_digits, split_digits
from ewcg.pipeline.coders import Fitted, digest
from ewcg.pipeline.design import design_colorings
from ewcg.pipeline.lookup import Channel, Lookup, Phase
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure
from ewcg.solvers.grouping import RowIndex


@dataclass
class Pieces:
    """Each source's bytes for its pieces in turn, and what decoding them has found so far."""

    records: Mapping[int, Iterator[bytes]]
    top_ups: dict[tuple[int, int], list[bytes]] = field(default_factory=lambda: defaultdict(list))
    digests: dict[int, int] = field(default_factory=lambda: defaultdict(int))
    needs: dict[tuple[int, int], NeedMore] = field(default_factory=dict)
    frames: dict[tuple[int, int], int] = field(default_factory=dict)


class ColoringScheme(Scheme):
    """Colors of each source's characteristic graph: weigh, split, color and code."""

    name = "coloring"
    needs = ("table",)
    takes_missing = True

    def design(self, task: SchemeTask) -> Design:
        return design_colorings(task)

    def load(self, setup: Setup, model: Mapping[str, Any]) -> None:
        self._sources, self._registry = setup._sources, setup._registry
        self._lookup = Lookup.from_model(model, self._sources)
        self._fitted: dict[Channel, Fitted] = {}
        self._contexts: dict[Channel, RowIndex] = {}
        values = self._lookup.values
        self._outcomes = Enclosure.exact(
            np.append(values, values[:1]), np.arange(len(values) + 1) < len(values)
        )

    def encode(self, source: int, readings: IntArray) -> bytes:
        records, crc = [], 0
        for _, fitted, symbols in self.symbols(source, readings):
            data, labels = fitted.encode(symbols)
            records.append(data)
            crc = digest(labels, crc)
        return join_records(records) + fitted.seal(crc)

    def answer(self, source: int, readings: IntArray, requests: Sequence[bytes]) -> bytes:
        asked = dict(read_keyed(requests[-1]))
        return b"".join(
            keyed(piece, fitted.top_up(symbols, asked[piece]))
            for piece, fitted, symbols in self.symbols(source, readings)
            if piece in asked
        )

    def decode(self, received: Received) -> Enclosure:
        lookup, records, checks = self._lookup, dict[int, Iterator[bytes]](), {}
        pieces = Pieces(records)
        for axis, part in received.parts.items():
            size = len(self._coder(lookup.phases[0].channel(axis)).seal(0))
            turns = len(lookup.turns(0, -(-part.count // lookup.n)))
            records[axis] = iter(split_records(part.data[:-size], turns))
            checks[axis] = part.data[-size:]
            for piece, data in (record for top_up in part.top_ups for record in read_keyed(top_up)):
                pieces.top_ups[axis, piece].append(data)
        rows = {axis: part.rows for axis, part in received.parts.items()}
        found = self.look_up(pieces, rows, received.side, received.count, received.start)
        for key, frames in pieces.frames.items():
            received.tally(*key, frames, pieces.needs[key].frames if key in pieces.needs else 0)
        if pieces.needs:
            requests = defaultdict[int, bytes](bytes)
            for (axis, piece), need in pieces.needs.items():
                requests[axis] += keyed(piece, need.request)
            received.ask(requests, frames=sum(need.frames for need in pieces.needs.values()))
        for axis, check in checks.items():
            channel = lookup.phases[0].channel(axis)
            if self._coder(channel).seal(pieces.digests[axis]) != check:
                raise DecodeError(
                    f"the message of {self._sources.names[axis]}: the coder {channel.coder!r} "
                    "decoded other colors than were sent"
                )
        return found

    def symbols(
        self, axis: int, readings: IntArray, chunk: int = 0
    ) -> list[tuple[int, Fitted, IntArray]]:
        """Return the number, the coder and the symbols of each piece of a chunk."""
        lookup, alphabet = self._lookup, self._sources.alphabets[axis]
        constant = join_digits(np.arange(alphabet.size).repeat(lookup.n), alphabet.size, lookup.n)
        possible = lookup.phases[0].channel(axis).sending.symbols[constant] >= 0
        if not possible.all() and not possible[readings].all():
            row = int(np.argmin(possible[readings]))
            raise BadReading(
                f"{alphabet.name} = {alphabet.label(readings[row])!r} is outside the codebook's "
                "support. Design with a support that includes it",
                row,
            )
        vertices = join_digits(readings, alphabet.size, lookup.n)
        turns = [
            (n, phase.channel(axis), at) for n, phase, at in lookup.turns(chunk, len(vertices))
        ]
        return [(n, self._coder(c), c.sending.symbols[vertices[at]]) for n, c, at in turns]

    def look_up(
        self,
        pieces: Pieces,
        rows: Mapping[int, IntArray | slice],
        side: Mapping[int, IntArray],
        count: int,
        start: int,
        chunk: int = 0,
    ) -> Enclosure:
        """Decode a chunk, in which each sender has these rows. Failures go to `pieces.needs`."""
        lookup, alphabets, n = self._lookup, self._sources.alphabets, self._lookup.n
        if len(rows) < len(self._sources.senders):
            raise DecodeError("the scheme coloring needs every source's message")
        self._start = start
        held = {k: join_digits(column, alphabets[k].size, n) for k, column in side.items()}
        blocks = np.arange(-(-count // n))
        outcomes = np.zeros(len(blocks), dtype=np.int32)
        for piece, phase, at in lookup.turns(chunk, len(blocks)):
            known = {k: column[at] for k, column in held.items()}
            if self._decode_piece(pieces, piece, phase, known, blocks[at]):
                outcomes[at] = phase.outcomes[self._find(phase.table, known, blocks[at])]
        return self._outcomes[split_digits(outcomes, len(lookup.values) + 1, n).ravel()[:count]]

    def _decode_piece(
        self, pieces: Pieces, piece: int, phase: Phase, known: dict[int, IntArray], blocks: IntArray
    ) -> bool:
        """Add each channel's labels to `known`. Say whether all could be decoded."""
        records = {axis: next(records, None) for axis, records in pieces.records.items()}
        for channel in phase.channels:
            axis, fitted, context = channel.axis, self._coder(channel), None
            name, data = f"the message of {self._sources.names[axis]}", records[axis]
            if data is None:
                raise DecodeError(f"{name} holds fewer samples than its header claims")
            if isinstance(fitted.coder, JointCoder):
                if channel not in self._contexts:
                    columns = [phase.columns[k] for k in sorted(known)]
                    self._contexts[channel] = RowIndex(columns, len(phase.outcomes))
                context = self._find(self._contexts[channel], known, blocks)
                pieces.frames[axis, piece] = fitted.frames(len(blocks))
            top_ups = tuple(pieces.top_ups[axis, piece])
            try:
                known[axis] = fitted.decode(Payload(data, len(blocks), context, top_ups))
            except NeedMore as need:
                pieces.needs[axis, piece] = need
                return False
            except DecodeError as error:
                raise DecodeError(f"{name}: {error}") from error
            pieces.digests[axis] = digest(known[axis], pieces.digests[axis])
        return True

    def _find(self, index: RowIndex, known: dict[int, IntArray], blocks: IntArray) -> IntArray:
        found = index.find([known[k] for k in sorted(known)], len(blocks))
        if found.min() < 0:
            n = self._lookup.n
            first = self._start + int(blocks[np.argmin(found)]) * n + 1
            where = f"row {first}" if n == 1 else f"rows {first} to {first + n - 1}"
            raise DecodeError(
                f"the combination of colors at {where} is not in the codebook's table: the "
                "readings are outside its support, or the sources' rows do not belong together"
            )
        return found

    def _coder(self, channel: Channel) -> Fitted:
        if channel not in self._fitted:
            self._fitted[channel] = Fitted.load(
                channel.coder, channel.options, channel.model, channel.sending, self._registry
            )
        return self._fitted[channel]


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [ColoringScheme]
