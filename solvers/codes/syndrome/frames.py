"""Frames, checks, requests and top-ups, for any code that can send its digits in tiers.

A frame has one or more *parts*, which are decoded in turn. Each part is a string of digits, usually
bits. Each digit belongs to a *tier*. Tier 0 is sent at once, and later tiers on request. Once tier
`RAW` has arrived, the part can be decoded whatever the symbols are.
docs/formats/slepian-wolf.md gives the bytes.
"""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.codes.syndrome import digits
from ewcg.solvers.jit import kernel

RAW = 4
# The check is tested once in each round, and never used to choose among candidates. It has 8 bits
# more than 32 to allow for several rounds, so a wrong frame passes with a probability below 2⁻³².
CHECK_BITS = 40

Steps = Sequence[tuple[int, int]]
"""For each part, the tier that the decoder has and the tier that it wants."""


class Code(ABC):
    """A code for frames of `length` symbols. `bases` has the base of each part's digits."""

    length: int
    bases: Sequence[int]

    @property
    def parts(self) -> int:
        """The number of parts in a frame."""
        return len(self.bases)

    def check(self, symbols: IntArray) -> IntArray:
        """Return the digits that tell a frame from a wrong one, in the base of the first part."""
        digest = hashlib.sha256(symbols.astype("<u4").tobytes()).digest()
        return np.unpackbits(np.frombuffer(digest, dtype=np.uint8), count=CHECK_BITS)

    @abstractmethod
    def sent(self, part: int, tier: int) -> BoolArray:
        """Return which digits of a part belong to this tier or to an earlier one."""

    @abstractmethod
    def strings(self, symbols: IntArray) -> list[IntArray]:
        """Return all the digits of each part of a frame."""

    @abstractmethod
    def solve(
        self, bits: Sequence[IntArray], tiers: Sequence[int], contexts: IntArray
    ) -> IntArray | int:
        """Return the likeliest symbols, or the number of the part on which the search failed.

        `bits` has each part's digits, which are valid up to its entry in `tiers`.
        """

    def add(self, terms: Sequence[Sequence[IntArray]]) -> Sequence[IntArray]:
        """Return the check and the parts of the sum of several frames, given those of each.

        Only a linear code can add more than one.
        """
        (only,) = terms
        return only

    def required(self, tiers: list[int]) -> list[int]:
        """Return the tiers that must be asked for, so that the parts can be read up to `tiers`."""
        return tiers


@dataclass(frozen=True)
class Shortfall:
    """The result of a failed decoding: the number of failed `frames`, and a `request` for more
    bits.
    """

    frames: int
    request: bytes


@kernel
def _shuffle(order: IntArray) -> None:
    state = np.uint64(0)
    for i in range(1, len(order)):
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        j = (state >> np.uint64(32)) * np.uint64(i + 1) >> np.uint64(32)
        order[i], order[j] = order[j], order[i]


@lru_cache(maxsize=4)
def layout(count: int, length: int) -> IntArray:
    """Return which of `count` symbols each frame of this `length` holds, one frame in each row.

    The symbols are shuffled, which spreads bursts evenly. The first are repeated to fill the end.
    """
    order = np.arange(count)
    _shuffle(order)
    return np.resize(order, (-(-count // length), length))


def _masks(code: Code, steps: Steps) -> list[BoolArray]:
    """Return which digits of the check, and then of each part, these steps send."""
    check = np.full(digits.needed(CHECK_BITS, code.bases[0]), steps[0][0] < 0)
    return [check] + [
        code.sent(part, wanted) & ~code.sent(part, had) if had >= 0 else code.sent(part, wanted)
        for part, (had, wanted) in enumerate(steps)
    ]


def _counts(code: Code, steps: Steps) -> dict[int, int]:
    """Return how many digits of each base these steps send."""
    counts = dict.fromkeys(code.bases, 0)
    for base, mask in zip((code.bases[0], *code.bases), _masks(code, steps), strict=True):
        counts[base] += int(np.count_nonzero(mask))
    return counts


def _size(code: Code, steps: Steps) -> int:
    return sum(digits.size(count, base) for base, count in _counts(code, steps).items())


def _pack(code: Code, symbols: IntArray, steps: Steps) -> bytes:
    """Return the digits of these steps, as one packed string for each base."""
    chosen: dict[int, list[IntArray]] = {base: [] for base in code.bases}
    strings = code.check(symbols), *code.strings(symbols)
    bases = code.bases[0], *code.bases
    for base, string, mask in zip(bases, strings, _masks(code, steps), strict=True):
        chosen[base].append(string[mask])
    return b"".join(digits.pack(np.concatenate(own), base) for base, own in chosen.items())


def payload_size(code: Code, count: int) -> int:
    """Return the number of bytes that `encode` makes of `count` symbols."""
    return -(-count // code.length) * _size(code, [(-1, 0)] * code.parts)


def encode(code: Code, symbols: IntArray) -> bytes:
    """Return the bytes that are sent first: each frame's check and its tier 0."""
    frames = symbols.take(layout(len(symbols), code.length))
    return b"".join(_pack(code, frame, [(-1, 0)] * code.parts) for frame in frames)


def _read_entry(code: Code, frames: int, data: bytes, at: int) -> tuple[int, Steps, int]:
    """Parse the entry of a request or top-up that starts at `data[at]`.

    Return its frame number, each part's old and new tier, and the position where it ends.
    """
    end = at + 2 + code.parts
    frame = int.from_bytes(data[at : at + 2], "little")
    steps = [divmod(byte, 16) for byte in data[at + 2 : end]]
    if end > len(data) or frame >= frames or not all(had <= new <= RAW for had, new in steps):
        raise ValueError("a request or top-up does not belong to these symbols")
    return frame, steps, end


def top_up(code: Code, symbols: IntArray, request: bytes) -> bytes:
    """Answer a decoder's `request`: return each of its entries, followed by the digits it asks
    for.
    """
    if not request:
        raise ValueError("the request is empty")
    positions = layout(len(symbols), code.length)
    answer, at, last = [], 0, -1
    while at < len(request):
        frame, steps, end = _read_entry(code, len(positions), request, at)
        if frame <= last:
            raise ValueError("the request's frames are not in increasing order")
        answer += [request[at:end], _pack(code, symbols[positions[frame]], steps)]
        at, last = end, frame
    return b"".join(answer)


def _gather(code: Code, arrivals: list[tuple[Steps, bytes]]) -> tuple[list[IntArray], list[int]]:
    """Return a frame's check and parts, and for each part the tier up to which it is complete."""
    strings: list[IntArray] = [
        np.zeros(len(mask), dtype=np.uint8) for mask in _masks(code, [(-1, 0)] * code.parts)
    ]
    bases = code.bases[0], *code.bases
    for steps, data in arrivals:
        unread, at = {}, 0
        for base, count in _counts(code, steps).items():
            unread[base] = digits.unpack(data[at : at + digits.size(count, base)], count, base)
            at += digits.size(count, base)
        for base, string, mask in zip(bases, strings, _masks(code, steps), strict=True):
            string[mask], unread[base] = np.split(unread[base], [np.count_nonzero(mask)])
    tiers = [-1] * code.parts
    for k in range(code.parts):
        for had, new in sorted(steps[k] for steps, _ in arrivals):
            if had <= tiers[k]:
                tiers[k] = max(tiers[k], new)
    return strings, tiers


def _escalate(code: Code, tiers: list[int], failed: int) -> list[int]:
    """Return the tiers to ask for when a part has failed.

    The parts after it have not been tried, but they tend to fail for the same reason, so they all
    go up a tier. The failed part must also gain at least 2·√length digits, which is more than the
    random variation of its information content.
    """
    if min(tiers) == RAW:
        raise ValueError("a frame fails its check although all its bits have arrived")
    least = min(RAW, tiers[-1] + 1)
    wanted = [tier if part < failed else max(tier, least) for part, tier in enumerate(tiers)]
    enough = np.count_nonzero(code.sent(failed, tiers[failed])) + 2 * math.sqrt(code.length)
    while wanted[failed] < RAW and np.count_nonzero(code.sent(failed, wanted[failed])) < enough:
        wanted[failed] += 1
    return code.required(wanted) if wanted != tiers else [RAW] * code.parts


def _arrivals(
    code: Code, count: int, data: bytes, top_ups: Sequence[bytes]
) -> list[list[tuple[Steps, bytes]]]:
    """Return, for each frame, the steps that have arrived and their bytes."""
    if len(data) != payload_size(code, count):
        raise ValueError(f"the bytes are not the syndromes of {count} symbols")
    size = payload_size(code, 1)
    arrivals: list[list[tuple[Steps, bytes]]] = [
        [([(-1, 0)] * code.parts, data[at : at + size])] for at in range(0, len(data), size)
    ]
    for answer in dict.fromkeys(top_ups):
        at = 0
        while at < len(answer):
            frame, steps, start = _read_entry(code, len(arrivals), answer, at)
            at = start + _size(code, steps)
            if at > len(answer):
                raise ValueError("a top-up is cut short")
            arrivals[frame].append((steps, answer[start:at]))
    return arrivals


def decode(
    code: Code,
    sent: Sequence[tuple[bytes, Sequence[bytes]]],
    contexts: IntArray,
    last: bool = False,
) -> IntArray | Shortfall:
    """Return the symbols if every frame passes its check, and otherwise a request.

    `sent` has each source's payload and top-ups. With several sources the code must be linear, and
    the result is the sum of their symbols. With `last`, a request asks for all remaining digits.
    """
    sources = [_arrivals(code, len(contexts), *source) for source in sent]
    symbols = np.empty(len(contexts), dtype=np.int32)
    entries = []
    for frame, positions in enumerate(layout(len(contexts), code.length)):
        terms, reached = zip(*(_gather(code, source[frame]) for source in sources), strict=True)
        check, *bits = code.add(terms)
        tiers = np.min(reached, axis=0).tolist()
        found = code.solve(bits, tiers, contexts.take(positions))
        if not isinstance(found, int) and np.array_equal(code.check(found), check):
            symbols[positions] = found
            continue
        wanted = _escalate(code, tiers, found if isinstance(found, int) else 0)
        asked = bytes(
            16 * had + (RAW if last else new) for had, new in zip(tiers, wanted, strict=True)
        )
        entries.append(frame.to_bytes(2, "little") + asked)
    return Shortfall(len(entries), b"".join(entries)) if entries else symbols
