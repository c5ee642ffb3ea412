"""The coder `slepian-wolf`, which uses the correlation between sources that cannot see each
other.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ewcg import (
    InputError,
    JointCoder,
    Model,
    NeedMore,
    Option,
    Payload,
    Plugin,
    Stream,
    hookimpl,
)
from ewcg.solvers.arrays import IntArray

if TYPE_CHECKING:
    from ewcg.solvers.codes.syndrome.codec import PieceCode


def _codec(model: Model, count: int) -> "PieceCode":
    from ewcg.solvers.codes.syndrome.codec import PieceCode

    return PieceCode(model, count)


def _corner(text: str, sources: tuple[str, ...]) -> tuple[tuple[str, ...], float]:
    """Return the order and the share in "A>B:0.3". Without a colon, the share is NaN."""
    names, colon, number = text.partition(":")
    order = tuple(name.strip() for name in names.split(">"))
    if sorted(order) != sorted(sources):
        raise InputError(
            f"slepian-wolf.corners: {names.strip()!r} must name each encoded source once, "
            f"as in {'>'.join(sources)!r}"
        )
    try:
        share = float(number) if colon else math.nan
    except ValueError:
        share = math.nan
    if colon and not 0 < share <= 1:
        raise InputError(
            f"slepian-wolf.corners: a share must be above 0 and at most 1, not {number.strip()!r}"
        )
    return order, share


class SlepianWolf(JointCoder):
    """Sends syndromes, which the receiver decodes with what it knows. It may ask for more bits."""

    name = "slepian-wolf"

    corners = Option(
        "",
        "the order of decoding, as in 'X2>X1', or orders with their shares of the samples, as in "
        "'X1>X2:0.3/X2>X1:0.7'; by default the problem's order",
    )
    method = Option(
        "polar",
        "a polar code, or random binning of short blocks with one of two decoders",
        choices=("polar", "max-likelihood", "min-entropy"),
    )
    frame = Option(1 << 20, "the most symbols in a polar frame", minimum=64, maximum=1 << 20)
    block = Option(48, "the most symbols in a block of random binning", minimum=1, maximum=62)

    def orders(self, sources: tuple[str, ...]) -> Sequence[tuple[tuple[str, ...], float]]:
        """Return the orders of decoding that the option `corners` asks for, each with its share."""
        if not self.corners.strip():
            return [(sources, 1.0)]
        corners = [_corner(text, sources) for text in self.corners.split("/")]
        if len(dict(corners)) < len(corners):
            raise InputError("slepian-wolf.corners names an order twice")
        if all(math.isnan(share) for _, share in corners):
            return [(order, 1 / len(corners)) for order, _ in corners]
        total = sum(share for _, share in corners)
        if not abs(total - 1) <= 1e-6:
            raise InputError(
                "slepian-wolf.corners: give every order a share, so that they sum to 1, "
                "or give none for equal shares"
            )
        return [(order, share / total) for order, share in corners]

    def fit(self, stream: Stream) -> Model:
        """Return a syndrome code fitted to the joint PMF of the symbols and what the receiver
        knows.
        """
        from ewcg.solvers.codes.syndrome.design import fit

        joint = stream.probabilities[:, None] if stream.joint is None else stream.joint
        rows = None
        if stream.rows is not None and stream.known_rows is not None:
            rows = stream.rows, stream.known_rows
        elif stream.rows is not None and joint.shape[1] == 1:
            rows = stream.rows, stream.rows * 0
        return fit(joint, rows, method=self.method, frame=self.frame, block=self.block)

    def frames(self, model: Model, count: int) -> int:
        return _codec(model, count).frame_count

    def encode(self, model: Model, symbols: IntArray) -> bytes:
        return _codec(model, len(symbols)).encode(symbols)

    def top_up(self, model: Model, symbols: IntArray, request: bytes) -> bytes:
        return _codec(model, len(symbols)).top_up(symbols, request)

    def decode(self, model: Model, payload: Payload) -> IntArray:
        """Return the symbols, or raise `NeedMore` if some frames need more bits."""
        from ewcg.solvers.codes.syndrome.frames import Shortfall

        codec = _codec(model, payload.count)
        found = codec.decode(payload.data, payload.top_ups, payload.known)
        if isinstance(found, Shortfall):
            message = f"{found.frames} of {codec.frame_count} frames need more bits"
            raise NeedMore(message, found.request, found.frames)
        return found


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [SlepianWolf]
