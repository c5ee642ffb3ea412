"""Finding the packets that pass their check but cannot be trusted, for `decode --skip-bad`.

A check of one byte passes about one bad packet in 256. With all of a device's packets at hand,
there are two more signs of one: nearly all packets around it fail, or it contradicts another.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ewcg.errors import DecodeError, EwcgWarning
from ewcg.formats.packet_lines import StrayPacket
from ewcg.runtime.reception import Reception

_NEIGHBORS = 8  # On each side of a packet.
_MOSTLY = 0.85  # If this share of the neighbors is refused, they are another firmware's.
_REFUSED_PER_CONTRADICTION = 32

_AMONG_REFUSED = "it passes its check, but the packets around it do not, so that is likely chance"
_CONTRADICTS = (
    "it disagrees with another packet about a row, so both are left out. One of them is damaged, "
    "unless the device has restarted its count, which would shift its later rows"
)


def untrusted(
    packets: Sequence[tuple[int, bytes] | None], new_reception: Callable[[], Reception]
) -> dict[int, str]:
    """Return the places in `packets` of those to leave out, each with the reason.

    Each entry is a device and its packet, or None for a line that holds no packet. Contradictions
    that a few damaged packets cannot explain are left in, for the receiver to refuse.
    """
    by_device = defaultdict[int, dict[int, bytes]](dict)
    for place, entry in enumerate(packets):
        if entry:
            by_device[entry[0]][place] = entry[1]
    reasons: dict[int, str] = {}
    with warnings.catch_warnings(action="ignore", category=EwcgWarning):
        reception = new_reception()
        for device, own in by_device.items():
            reasons |= _of_device(device, own, reception, new_reception)
    return reasons


def _of_device(
    device: int,
    packets: Mapping[int, bytes],
    reception: Reception,
    new_reception: Callable[[], Reception],
) -> dict[int, str]:
    """Return the reason to distrust each doubtful packet of one device, by the packet's position.

    `reception` must not have received the packets yet.
    """
    taken, refused, contradicting = _received(reception, device, packets)
    reasons = dict.fromkeys(_among_refused(list(packets), refused), _AMONG_REFUSED)

    def again(left_out: Mapping[int, str]) -> tuple[dict[int, range], set[int], int | None]:
        rest = {place: packet for place, packet in packets.items() if place not in left_out}
        return _received(new_reception(), device, rest)

    if reasons and contradicting is not None:
        taken, _, contradicting = again(reasons)
    pairs: dict[int, str] = {}
    for _ in range(1 + -(-len(refused) // _REFUSED_PER_CONTRADICTION)):
        if contradicting is None:
            break
        alone = _received(new_reception(), device, {contradicting: packets[contradicting]})[0]
        rows = alone.get(contradicting, range(0))
        others = [p for p, own in taken.items() if own.start < rows.stop and rows.start < own.stop]
        # A count that has restarted first contradicts the device's first rows.
        at_start = rows.start <= min((own.start for own in taken.values()), default=rows.start)
        if not others or (at_start and not refused):
            break
        pairs |= dict.fromkeys([contradicting, *others], _CONTRADICTS)
        taken, _, contradicting = again(reasons | pairs)
    return reasons | pairs if contradicting is None else reasons


def _received(
    reception: Reception, device: int, packets: Mapping[int, bytes]
) -> tuple[dict[int, range], set[int], int | None]:
    """Give a device's packets to a receiver, and return what happened to them, by their positions.

    The results are the rows of each accepted packet, the set of refused ones, and the first that
    contradicted another, or None.
    """
    taken, refused, contradicting = {}, set(), None
    for place, packet in packets.items():
        try:
            taken[place] = reception.receive(device, packet)
        except StrayPacket:
            refused.add(place)
        except DecodeError:
            contradicting = place if contradicting is None else contradicting
    return taken, refused, contradicting


def _among_refused(places: Sequence[int], refused: set[int]) -> list[int]:
    """Return the packets that were not refused, though nearly all of their neighbors were."""
    is_refused, at = np.array([place in refused for place in places]), np.arange(len(places))
    before = np.concatenate([[0], np.cumsum(is_refused)])
    first, stop = np.maximum(at - _NEIGHBORS, 0), np.minimum(at + _NEIGHBORS + 1, len(places))
    count = before[stop] - before[first]
    doubtful = ~is_refused & (count >= np.maximum(_MOSTLY * (stop - first - 1), _NEIGHBORS - 1))
    return [places[k] for k in np.flatnonzero(doubtful).tolist()]
