"""The class of the scheme `coloring`, which encodes colors and looks f up in a table of them."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ewcg import (
    BadReading,
    DecodeError,
    Design,
    FittedCoder,
    JointCoder,
    NeedMore,
    Payload,
    Received,
    Scheme,
    SchemeTask,
    Setup,
)
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure, decoding_table, joined
from ewcg.solvers.codes.records import (
    Pieces,
    digest,
    join_records,
    keyed,
    read_keyed,
    split_records,
)
from ewcg.solvers.coloring.blocks import join_digits

from .design import design_colorings
from .lookup import Channel, Lookup
from .phase_table import PhaseTable


class ColoringScheme(Scheme):
    """Sends a color of each source's characteristic graph, by the paper's four stages."""

    name = "coloring"
    needs = ("table",)
    takes_missing = True
    reads = ("stages", "coder")

    def design(self, task: SchemeTask) -> Design:
        return design_colorings(task)

    def load(self, setup: Setup, model: Mapping[str, Any]) -> None:
        self._setup, self._lookup = setup, Lookup.from_model(model, setup)
        self._fitted: dict[Channel, FittedCoder] = {}
        self._tables = {
            phase: PhaseTable(phase, self._lookup, setup) for phase in self._lookup.phases
        }

    def encode(self, source: int, readings: IntArray) -> bytes:
        """Return the coded colors of a source's readings, followed by a checksum of the colors."""
        records, crc = [], 0
        for _, fitted, symbols in self.symbols(source, readings):
            data, labels = fitted.encode(symbols)
            records.append(data)
            crc = digest(labels, crc)
        return join_records(records) + fitted.seal(crc)

    def answer(self, source: int, readings: IntArray, requests: Sequence[bytes]) -> bytes:
        """Return the further bits that the receiver's latest request asks of this source."""
        asked = dict(read_keyed(requests[-1]))
        return b"".join(
            keyed(piece, fitted.top_up(symbols, asked[piece]))
            for piece, fitted, symbols in self.symbols(source, readings)
            if piece in asked
        )

    def decode(self, received: Received) -> Enclosure:
        """Decode the sources' colors and return f on each row, asking for more bits if needed."""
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
                    f"the message of {self._setup.names[axis]}: the coder "
                    f"{channel.fitted['coder']!r} decoded other colors than were sent"
                )
        return found

    def symbols(
        self, axis: int, readings: IntArray, chunk: int = 0
    ) -> list[tuple[int, FittedCoder, IntArray]]:
        """Return the number, the coder and the symbols of each piece of a source's chunk.

        A piece holds the blocks of one phase. A reading outside the support raises `BadReading`.
        """
        lookup, size = self._lookup, self._setup.sizes[axis]
        constant = join_digits(np.arange(size).repeat(lookup.n), size, lookup.n)
        possible = lookup.phases[0].channel(axis).sending.symbols[constant] >= 0
        if not possible.all() and not possible[readings].all():
            row = int(np.argmin(possible[readings]))
            name, value = self._setup.names[axis], self._setup.value(axis, int(readings[row]))
            raise BadReading(
                f"{name} = {value!r} is outside the codebook's "
                "support. Design with a support that includes it",
                row,
            )
        vertices = join_digits(readings, size, lookup.n)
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
        """Decode a chunk of `count` rows that starts at row `start`, and return f on each row.

        `rows` says which of them each sender sent. If a coder needs more bytes, its request is put
        in `pieces.needs` and no row has a value.
        """
        lookup, n, sizes = self._lookup, self._lookup.n, self._setup.sizes
        blocks, parts, places = np.arange(-(-count // n)), [], []
        if (n > 1 or lookup.phases[1:]) and not all(isinstance(r, slice) for r in rows.values()):
            raise DecodeError("blocks and time-sharing need the same rows from every source")
        held = {k: join_digits(column, sizes[k], n) for k, column in side.items()}
        for piece, phase, at in lookup.turns(chunk, len(blocks)):
            table, first = self._tables[phase], start + n * blocks[at]
            known = {k: column[at] for k, column in held.items()}
            if self._decode_piece(pieces, piece, table, rows, known, first):
                parts.append(table.look_up(known, first))
                places.append(blocks[at])
        if pieces.needs:
            return Enclosure.exact(*np.zeros((2, count), dtype=np.bool_))
        if not parts[1:]:
            return parts[0][:count]
        order = (n * np.concatenate(places)[:, None] + np.arange(n)).ravel()
        return joined(parts)[np.argsort(order, kind="stable")[:count]]

    def settle(self, labels: Mapping[int, IntArray]) -> Enclosure:
        count = len(next(iter(labels.values())))
        return self._tables[self._lookup.phases[0]].look_up(labels, np.arange(count))

    def solutions(self) -> list[dict[str, Any]]:
        """Return each phase's color classes and decoding table, in the sources' own values."""
        setup, lookup, designs = self._setup, self._lookup, []
        for number, phase in enumerate(lookup.phases):
            classes = {}
            for k, name in enumerate(setup.names):
                values = [setup.value(k, index) for index in range(setup.sizes[k])]
                if lookup.n > 1:
                    values = list(map(list, itertools.product(values, repeat=lookup.n)))
                members = phase.channel(k).sending.members() if k in setup.senders else None
                alone = np.arange(len(values))[:, None]
                classes[name] = [[values[v] for v in own] for own in members or alone]
            rows = np.arange(len(phase.outcomes))
            found = self._tables[phase].look_up(dict(enumerate(phase.columns)), rows)
            designs.append(
                {
                    "share": float(np.mean(lookup.schedule == number)),
                    "sources": list(setup.names),
                    "classes": classes,
                    "table": decoding_table(phase.columns, found, lookup.n),
                }
            )
        return designs

    def _decode_piece(
        self,
        pieces: Pieces,
        piece: int,
        table: PhaseTable,
        rows: Mapping[int, IntArray | slice],
        known: dict[int, IntArray],
        first: IntArray,
    ) -> bool:
        """Decode one piece of each source, and add the labels to `known`, with -1 for no reading.

        Return False if a coder needs more bytes.
        """
        records = {axis: next(records, None) for axis, records in pieces.records.items()}
        for channel in table.phase.channels:
            axis, fitted, context = channel.axis, self._coder(channel), None
            labels, name = (
                np.full(len(first), -1, np.int32),
                f"the message of {self._setup.names[axis]}",
            )
            if axis in rows:
                data, own = records[axis], first[rows[axis]]
                if data is None:
                    raise DecodeError(f"{name} holds fewer samples than its header claims")
                if isinstance(fitted.coder, JointCoder):
                    context = table.contexts({k: c[rows[axis]] for k, c in known.items()}, own)
                    pieces.frames[axis, piece] = fitted.frames(len(own))
                top_ups = tuple(pieces.top_ups[axis, piece])
                try:
                    labels[rows[axis]] = fitted.decode(Payload(data, len(own), context, top_ups))
                except NeedMore as need:
                    pieces.needs[axis, piece] = need
                    return False
                except DecodeError as error:
                    raise DecodeError(f"{name}: {error}") from error
                pieces.digests[axis] = digest(labels[rows[axis]], pieces.digests[axis])
            known[axis] = labels
        return True

    def _coder(self, channel: Channel) -> FittedCoder:
        """Return a channel's fitted coder, which is loaded on first use."""
        if channel not in self._fitted:
            self._fitted[channel] = self._setup.load_coder(
                channel.fitted, channel.sending.size, channel.sending.classes
            )
        return self._fitted[channel]
