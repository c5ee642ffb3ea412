"""Frames, checks, requests and top-ups, for any code that can send its bits in tiers.

A frame has one or more *parts*, which are decoded in turn. Each part is a string of bits. Tier 0
of them is sent at once and later tiers on request; by tier `RAW` they spell out the part.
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
from ewcg.solvers.jit import kernel

RAW = 4
# The check is consulted once in each round, never to choose among candidates. The fifth byte pays
# for the rounds, so that a wrong frame passes with a probability below 2⁻³².
CHECK_BYTES = 5

Steps = Sequence[tuple[int, int]]
"""For each part, the tier that the decoder has and the tier that it wants."""


class Code(ABC):
    """A code for frames of `length` symbols."""

    length: int
    parts: int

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


def _check(symbols: IntArray) -> bytes:
    return hashlib.sha256(symbols.astype("<u4").tobytes()).digest()[:CHECK_BYTES]


def _masks(code: Code, steps: Steps) -> list[BoolArray]:
    return [
        code.sent(part, wanted) & ~code.sent(part, had) if had >= 0 else code.sent(part, wanted)
        for part, (had, wanted) in enumerate(steps)
    ]


def _pack(code: Code, symbols: IntArray, steps: Steps) -> bytes:
    chosen = [
        bits[mask] for bits, mask in zip(code.spell(symbols), _masks(code, steps), strict=True)
    ]
    return np.packbits(np.concatenate(chosen)).tobytes()


def _packed_size(masks: list[BoolArray]) -> int:
    return -(-sum(int(np.count_nonzero(mask)) for mask in masks) // 8)


def payload_size(code: Code, count: int) -> int:
    """Return the number of bytes that `encode` makes of `count` symbols."""
    masks = _masks(code, [(-1, 0)] * code.parts)
    return -(-count // code.length) * (CHECK_BYTES + _packed_size(masks))


def encode(code: Code, symbols: IntArray) -> bytes:
    """Return each frame's check and tier 0."""
    frames = symbols.take(_layout(len(symbols), code.length))
    return b"".join(_check(frame) + _pack(code, frame, [(-1, 0)] * code.parts) for frame in frames)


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
    """Return a frame's bits, and the tier up to which each part is complete."""
    parts: list[IntArray] = [
        np.zeros(len(code.sent(part, 0)), dtype=np.uint8) for part in range(code.parts)
    ]
    for steps, data in arrivals:
        bits = np.unpackbits(np.frombuffer(data, dtype=np.uint8))
        for part, mask in zip(parts, _masks(code, steps), strict=True):
            part[mask], bits = np.split(bits, [np.count_nonzero(mask)])
        if bits.any():
            raise ValueError("a frame's padding is not zero")
    tiers = [-1] * code.parts
    for k in range(code.parts):
        for had, new in sorted(steps[k] for steps, _ in arrivals):
            if had <= tiers[k]:
                tiers[k] = max(tiers[k], new)
    return parts, tiers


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


def decode(
    code: Code, data: bytes, top_ups: Sequence[bytes], contexts: IntArray
) -> IntArray | Shortfall:
    """Return the symbols if every frame passes its check, and otherwise what to ask for."""
    if len(data) != payload_size(code, len(contexts)):
        raise ValueError(f"the bytes are not the syndromes of {len(contexts)} symbols")
    layout = _layout(len(contexts), code.length)
    size = len(data) // len(layout)
    arrivals: list[list[tuple[Steps, bytes]]] = [
        [([(-1, 0)] * code.parts, data[at + CHECK_BYTES : at + size])]
        for at in range(0, len(data), size)
    ]
    for answer in dict.fromkeys(top_ups):
        at = 0
        while at < len(answer):
            frame, steps, start = _read_entry(code, len(layout), answer, at)
            at = start + _packed_size(_masks(code, steps))
            if at > len(answer):
                raise ValueError("a top-up is cut short")
            arrivals[frame].append((steps, answer[start:at]))

    symbols = np.empty(len(contexts), dtype=np.int32)
    entries = []
    for frame, positions in enumerate(layout):
        bits, tiers = _gather(code, arrivals[frame])
        found = code.solve(bits, tiers, contexts.take(positions))
        if not isinstance(found, int) and data.startswith(_check(found), frame * size):
            symbols[positions] = found
            continue
        wanted = _escalate(code, tiers, found if isinstance(found, int) else 0)
        asked = bytes(16 * had + new for had, new in zip(tiers, wanted, strict=True))
        entries.append(frame.to_bytes(2, "little") + asked)
    return Shortfall(len(entries), b"".join(entries)) if entries else symbols
