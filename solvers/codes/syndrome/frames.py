"""Frames, checks, requests and top-ups, for any code that can send its bits in tiers.

A frame has one or more *parts*, which are decoded in turn. Each part is a string of bits, or of
digits in the code's base. Tier 0 of them is sent at once and later tiers on request; by tier `RAW`
they spell out the part.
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
# The check is consulted once in each round, never to choose among candidates. The fifth byte pays
# for the rounds, so that a wrong frame passes with a probability below 2⁻³².
CHECK_BITS = 40

Steps = Sequence[tuple[int, int]]
"""For each part, the tier that the decoder has and the tier that it wants."""


class Code(ABC):
    """A code for frames of `length` symbols."""

    length: int
    parts: int
    base = 2

    def check(self, symbols: IntArray) -> IntArray:
        """Return the digits that tell a frame from a wrong one."""
        digest = hashlib.sha256(symbols.astype("<u4").tobytes()).digest()
        return np.unpackbits(np.frombuffer(digest, dtype=np.uint8), count=CHECK_BITS)

    @abstractmethod
    def sent(self, part: int, tier: int) -> BoolArray:
        """Return which bits of a part have been sent by this tier."""

    @abstractmethod
    def spell(self, symbols: IntArray) -> list[IntArray]:
        """Return all the bits of each part."""

    @abstractmethod
    def solve(
        self, bits: Sequence[IntArray], tiers: Sequence[int], contexts: IntArray
    ) -> IntArray | int:
        """Return the likeliest symbols, or the number of the part on which the search failed."""


@dataclass(frozen=True)
class Shortfall:
    """How many frames could not be decoded, and the request for more of their bits."""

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
def _layout(count: int, length: int) -> IntArray:
    """Return each frame's positions: all of them shuffled, and the first again to fill the last."""
    order = np.arange(count)
    _shuffle(order)
    return np.resize(order, (-(-count // length), length))


def _masks(code: Code, steps: Steps) -> list[BoolArray]:
    return [
        code.sent(part, wanted) & ~code.sent(part, had) if had >= 0 else code.sent(part, wanted)
        for part, (had, wanted) in enumerate(steps)
    ]


def _pack(code: Code, symbols: IntArray, steps: Steps) -> bytes:
    """Return the digits of these steps. The check comes first in tier 0."""
    chosen = [code.check(symbols)] if steps[0][0] < 0 else []
    chosen += [bits[m] for bits, m in zip(code.spell(symbols), _masks(code, steps), strict=True)]
    return digits.pack(np.concatenate(chosen), code.base)


def _count(code: Code, steps: Steps) -> int:
    check = digits.worth(CHECK_BITS, code.base) if steps[0][0] < 0 else 0
    return check + sum(int(np.count_nonzero(mask)) for mask in _masks(code, steps))


def payload_size(code: Code, count: int) -> int:
    """Return the number of bytes that `encode` makes of `count` symbols."""
    return -(-count // code.length) * digits.size(_count(code, [(-1, 0)] * code.parts), code.base)


def encode(code: Code, symbols: IntArray) -> bytes:
    """Return each frame's check and tier 0."""
    frames = symbols.take(_layout(len(symbols), code.length))
    return b"".join(_pack(code, frame, [(-1, 0)] * code.parts) for frame in frames)


def _read_entry(code: Code, frames: int, data: bytes, at: int) -> tuple[int, Steps, int]:
    """Return the frame and the steps that the entry at `at` names, and where it ends."""
    end = at + 2 + code.parts
    frame = int.from_bytes(data[at : at + 2], "little")
    steps = [divmod(byte, 16) for byte in data[at + 2 : end]]
    if end > len(data) or frame >= frames or not all(had <= new <= RAW for had, new in steps):
        raise ValueError("a request or top-up does not belong to these symbols")
    return frame, steps, end


def top_up(code: Code, symbols: IntArray, request: bytes) -> bytes:
    """Return each entry of the request, followed by the bits that it asks for."""
    if not request:
        raise ValueError("the request is empty")
    layout = _layout(len(symbols), code.length)
    answer, at, last = [], 0, -1
    while at < len(request):
        frame, steps, end = _read_entry(code, len(layout), request, at)
        if frame <= last:
            raise ValueError("the request's frames are not in increasing order")
        answer += [request[at:end], _pack(code, symbols[layout[frame]], steps)]
        at, last = end, frame
    return b"".join(answer)


def _gather(code: Code, arrivals: list[tuple[Steps, bytes]]) -> tuple[list[IntArray], list[int]]:
    """Return a frame's check and the bits of its parts, and the tier up to which each is whole."""
    check: IntArray = np.zeros(digits.worth(CHECK_BITS, code.base), dtype=np.uint8)
    parts: list[IntArray] = [
        np.zeros(len(code.sent(part, 0)), dtype=np.uint8) for part in range(code.parts)
    ]
    for steps, data in arrivals:
        bits = digits.unpack(data, _count(code, steps), code.base)
        if steps[0][0] < 0:
            check, bits = np.split(bits, [len(check)])
        for part, mask in zip(parts, _masks(code, steps), strict=True):
            part[mask], bits = np.split(bits, [np.count_nonzero(mask)])
    tiers = [-1] * code.parts
    for k in range(code.parts):
        for had, new in sorted(steps[k] for steps, _ in arrivals):
            if had <= tiers[k]:
                tiers[k] = max(tiers[k], new)
    return [check, *parts], tiers


def _escalate(code: Code, tiers: list[int], failed: int) -> list[int]:
    """Return the tiers to ask for when a part has failed.

    The parts after it are untried, but what spoiled one part tends to spoil them too, so they all
    go up a tier. The failed part must also gain more bits than chance moves its information by.
    """
    if min(tiers) == RAW:
        raise ValueError("a frame fails its check although all its bits have arrived")
    floor = min(RAW, tiers[-1] + 1)
    wanted = [tier if part < failed else max(tier, floor) for part, tier in enumerate(tiers)]
    enough = np.count_nonzero(code.sent(failed, tiers[failed])) + 2 * math.sqrt(code.length)
    while wanted[failed] < RAW and np.count_nonzero(code.sent(failed, wanted[failed])) < enough:
        wanted[failed] += 1
    return wanted if wanted != tiers else [RAW] * code.parts


def _arrivals(
    code: Code, count: int, data: bytes, top_ups: Sequence[bytes]
) -> list[list[tuple[Steps, bytes]]]:
    """Return what has come of each frame."""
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
            at = start + digits.size(_count(code, steps), code.base)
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
    """Return the symbols if every frame passes its check, and otherwise what to ask for.

    `sent` has a source's payload and top-ups. A linear code takes those of several sources, and
    finds the sum of their symbols. The `last` request asks for all that is left.
    """
    sources = [_arrivals(code, len(contexts), *source) for source in sent]
    symbols = np.empty(len(contexts), dtype=np.int32)
    entries = []
    for frame, positions in enumerate(_layout(len(contexts), code.length)):
        terms, reached = zip(*(_gather(code, source[frame]) for source in sources), strict=True)
        check, *bits = (digits.add(column, code.base) for column in zip(*terms, strict=True))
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
