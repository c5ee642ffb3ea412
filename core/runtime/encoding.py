"""Encode a source's message or answer. It works chunk by chunk, so its memory does not grow."""

import io
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import IO

import numpy as np

from ewcg.caps import check_limit
from ewcg.errors import BadReading, DecodeError, InputError, PluginError
from ewcg.formats.message import (
    Chunk,
    Kind,
    bundle,
    head,
    read_head,
    sealed,
    unbundle,
    unsealed,
    write_message,
)
from ewcg.hooks.plugin import blame, title
from ewcg.runtime.batches import Batch, in_chunks
from ewcg.runtime.loaded import LoadedScheme
from ewcg.solvers.arrays import IntArray

Named = tuple[str, bytes]  # What errors call a file, and its bytes.


def encode(
    loaded: LoadedScheme,
    axis: int,
    batches: Iterable[Batch],
    file: IO[bytes],
    requests: Sequence[Named] = (),
    stamp: Sequence[int] = (),
) -> int:
    """Write a source's message to `file`, or with `requests` its answer.

    Return the number of rows.

    A source that is not asked writes nothing.
    """
    log = _Log(loaded, axis, batches)
    if requests:
        file.write(_answer(loaded, axis, log, requests))
        return log.rows
    coded = (
        replace(chunk, data=log.ask(partial(loaded.scheme.encode, axis, readings)))
        if len(readings)
        else chunk
        for chunk, readings in log
    )
    write_message(file, loaded.layout, axis, coded, stamp)
    return log.rows


def chained(seed: int, request: bytes) -> int:
    """Return the seed of the CRC of a request's answer and of the next request.

    It depends on this request, so an answer is accepted only for the request that it answers.
    """
    return zlib.crc32(request[:-4], seed)


class _Log:
    """Iterates over a source's log, yielding each chunk with its non-missing readings."""

    def __init__(self, loaded: LoadedScheme, axis: int, batches: Iterable[Batch]) -> None:
        self._loaded, self._axis, self._batches = loaded, axis, batches
        self._kept: IntArray = np.zeros(0, dtype=np.int32)
        self.rows = 0

    def __iter__(self) -> Iterator[tuple[Chunk, IntArray]]:
        loaded = self._loaded
        for number, batch in in_chunks(self._batches, loaded.layout.size):
            check_limit("samples", self.rows + len(batch), "the number of samples")
            (readings,), start, span = batch.columns, number * loaded.layout.size, len(batch)
            kept = np.flatnonzero(readings < loaded.sizes[self._axis])
            rows: IntArray = kept
            readings = (readings[kept] if len(kept) < span else readings).astype(np.int32)
            if batch.slots is not None:
                start, span = int(batch.slots[0]), int(batch.slots[-1] - batch.slots[0]) + 1
                rows = batch.slots[kept] - start
            digest = 0
            if loaded.layout.feedback:
                digest = zlib.crc32(np.append(readings, rows).astype("<i4").data)
            self._kept = kept
            yield Chunk(start, span, rows if len(rows) < span else None, digest, b""), readings
            self.rows += len(batch)

    def ask(self, call: Callable[[], object]) -> bytes:
        """Run `call`, which asks the scheme to encode the latest chunk, and return the bytes.

        Raise `PluginError` if the scheme returns anything else.
        """
        scheme = self._loaded.scheme
        try:
            with blame(scheme):
                data = call()
        except BadReading as error:
            error.position = self.rows + int(self._kept[error.position])
            raise
        if not isinstance(data, bytes | bytearray):
            raise PluginError(f"{title(scheme)} returned {type(data).__name__}, not bytes")
        return bytes(data)


def _answer(loaded: LoadedScheme, axis: int, log: _Log, requests: Sequence[Named]) -> bytes:
    """Return a source's answers to the latest requests.

    Raise `InputError` if they do not fit its log.
    """
    frames, fresh, claims = _requests(loaded, axis, requests)
    answers = []
    for chunk, readings in log:
        seed, bound = loaded.seeds(axis, chunk.start, chunk.span, chunk.digest)
        asked: list[bytes] = []
        due = []
        while frame := next((f for f in frames if unsealed(f, seed) is not None), None):
            del frames[frame]
            asked.append(unsealed(frame, seed) or b"")
            if loaded.in_rounds:
                seed = chained(seed, frame)
                due = [(list(asked), seed)] * (frame in fresh)
            elif frame in fresh:
                due.append((asked[-1:], bound))
        for history, start in due:
            data = log.ask(partial(loaded.scheme.answer, axis, readings, history))
            answers.append(sealed(head(Kind.ANSWER, axis) + data, start))
    for name, rows in claims.items():
        if rows != log.rows and not loaded.layout.timed:
            raise InputError(
                f"{name} asks about {rows:,} samples, but the data have {log.rows:,}. Answer from "
                "the data that were encoded"
            )
    for name in frames.values():
        raise InputError(
            f"{name} does not fit the readings of {loaded.names[axis]}: it is damaged, or is for "
            "another source or codebook, or these are other data than were encoded"
            + ", or an earlier request is missing. Give every request so far"
            * loaded.in_rounds
        )
    if len(answers) > 1:
        return bundle(1, log.rows, [(axis, answer) for answer in answers], loaded.layout.seed)
    return b"".join(answers)


def _requests(
    loaded: LoadedScheme, axis: int, requests: Sequence[Named]
) -> tuple[dict[bytes, str], set[bytes], dict[str, int]]:
    """Return the requests in these files that are for this source.

    The result has all of them with their files' names, those of the last round, and the number of
    rows that each file of bundled requests claims.
    """
    frames, claims, own = dict[bytes, str](), {}, set[bytes]()
    rounds: dict[int, set[bytes]] = {0: set()}
    for name, data in requests:
        kind, round_ = read_head(io.BytesIO(data), name)
        found = [data]
        if kind is Kind.OTHER and round_:
            claims[name], entries = unbundle(data, loaded.layout.seed, name)
            found = [frame for k, frame in entries if k == axis]
        if kind is not Kind.OTHER or any(not f.startswith(head(Kind.OTHER)) for f in found):
            raise InputError(f"{name} is damaged, or is not a request that `decode` wrote")
        if not loaded.layout.feedback:
            raise DecodeError(f"{name} is for another codebook: this one takes no requests")
        frames |= dict.fromkeys(found, name)
        (rounds.setdefault(round_, set()) if round_ else own).update(found)
    return frames, own | rounds[max(rounds)], claims
