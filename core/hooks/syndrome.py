"""`SyndromeCode`, the public Slepian-Wolf code that scheme plugins can build on."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ewcg.hooks.schemes import Received
from ewcg.solvers.arrays import FloatArray, IntArray

if TYPE_CHECKING:
    from ewcg.solvers.codes.linear.code import LinearCode


class SyndromeCode:
    """Sends symbols at a rate near H(symbol | context), where only the receiver knows the contexts.

    The code is linear. If several sources use it, the receiver decodes only the sum of their
    symbols, and each sends about H(sum | context). Symbols are returned only after they have passed
    a 40-bit check. Otherwise the receiver asks for a top-up, so the design must set `feedback`.

    Build it in `Scheme.load`, from what `fit` returned. A model that is not valid raises
    `ValueError`. There are `symbols` different symbols and `contexts` different contexts.
    """

    def __init__(self, model: Mapping[str, Any]) -> None:
        self._model = model
        try:
            code = self._code(1)
        except KeyError as error:
            raise ValueError(f"the model of a syndrome code has no {error.args[0]}") from None
        self.symbols: int = code.group.order
        self.contexts: int = code.contexts

    @staticmethod
    def fit(
        joint: FloatArray, moduli: Sequence[int] | None = None, frame: int = 1 << 20
    ) -> Mapping[str, Any]:
        """Return a model to keep in the design. `joint[s, c]` is the mass of symbol s in context c.

        By default, the sum of symbols is their exclusive or. With `moduli`, a symbol is read as
        digits with those bases, the first highest, and each digit is added modulo its base. A base
        is a power of two up to 1,024 or another prime power up to 31. `frame` is the largest number
        of symbols that are decoded together, from 64 to 2²⁰.
        """
        from ewcg.solvers.codes.linear.design import fit
        from ewcg.solvers.codes.linear.groups import PRIME_OF, AbelianGroup

        joint = np.asarray(joint, dtype=np.float64)
        if joint.ndim != 2 or not (np.isfinite(joint).all() and joint.any() and joint.min() >= 0):
            raise ValueError("joint must be a table of finite masses, not negative and not all 0")
        bases = (2,) * max(1, (len(joint) - 1).bit_length()) if moduli is None else tuple(moduli)
        if not bases or not PRIME_OF.keys() >= set(bases):
            raise ValueError(
                "each modulus must be a power of two up to 1,024 or another prime power up to 31. "
                "Split any other into such factors, as 6 into 2 and 3"
            )
        if not len(joint) <= (order := math.prod(bases)) <= 1 << 20:
            raise ValueError(f"the moduli must give {len(joint):,} to 2^20 symbols, not {order:,}")
        if not 64 <= frame <= 1 << 20:
            raise ValueError(f"a frame has 64 to 2^20 symbols, not {frame}")
        filled = np.pad(joint.T / joint.sum(), ((0, 0), (0, order - len(joint))))
        return fit(filled, AbelianGroup(tuple(map(int, bases))), frame)

    def encode(self, symbols: IntArray) -> bytes:
        """Return the bytes for 1 to 2²⁰ symbols. `Scheme.encode` returns them as they are."""
        from ewcg.solvers.codes.syndrome.frames import encode

        symbols = _checked(symbols, "symbols", self.symbols)
        return encode(self._code(len(symbols)), symbols)

    def top_up(self, symbols: IntArray, request: bytes) -> bytes:
        """Return the answer to a request that `decode` made about these symbols."""
        from ewcg.solvers.codes.syndrome.frames import top_up

        symbols = _checked(symbols, "symbols", self.symbols)
        return top_up(self._code(len(symbols)), symbols, request)

    def decode(
        self,
        received: Received,
        sources: Sequence[int],
        contexts: IntArray,
        rounds: int = 1,
        data: Sequence[bytes] | None = None,
    ) -> IntArray:
        """Return the symbols that one source sent, or the sum of the symbols of several `sources`.

        `contexts` has an entry for each symbol. If a frame fails its check, this asks the sources
        for top-ups, and so raises `NeedMore`. With `rounds` above 1, no source is made to send more
        often than that. If a scheme's part holds more than this code's bytes, pass those as `data`.
        """
        from ewcg.solvers.codes.syndrome.frames import Shortfall, decode

        contexts = _checked(contexts, "contexts", self.contexts)
        parts, code = [received.parts[k] for k in sources], self._code(len(contexts))
        if not parts or any(part.count != len(contexts) for part in parts):
            raise ValueError("there must be a source, and one context for each of its readings")
        payloads = [part.data for part in parts] if data is None else data
        sent = [(payload, part.top_ups) for payload, part in zip(payloads, parts, strict=True)]
        last = 1 < rounds <= 2 + min(len(part.top_ups) for part in parts)
        found = decode(code, sent, contexts, last)
        failed = found.frames if isinstance(found, Shortfall) else 0
        received.tally(sources[0], 0, -(-len(contexts) // code.length), failed)
        if isinstance(found, Shortfall):
            received.ask(dict.fromkeys(sources, found.request), frames=failed)
            raise ValueError('a scheme that takes top-ups must not have "feedback" in its `needs`')
        return found

    def _code(self, count: int) -> "LinearCode":
        from ewcg.solvers.codes.linear.code import LinearCode

        return LinearCode(self._model, count)


def _checked(values: IntArray, name: str, size: int) -> IntArray:
    """Return `values` if they are 1 to 2²⁰ whole numbers below `size`."""
    from ewcg.solvers.codes.syndrome.codec import MAX_COUNT, checked

    if not 1 <= len(checked(values, name, 0, size - 1, -1)) <= MAX_COUNT:
        raise ValueError(f"there must be 1 to 2^20 {name}, not {len(values):,}")
    return np.asarray(values, dtype=np.int32)
