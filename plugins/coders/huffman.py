"""The coder `huffman`, which is the classical prefix code."""

from ewcg import Coder, Model, Payload, Plugin, Stream, hookimpl
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.codes.entropy_coding.checks import stored


class Huffman(Coder):
    """A canonical Huffman code, which spends a whole number of bits on each symbol."""

    name = "huffman"
    max_symbols = 1 << 20
    static = True

    def fit(self, stream: Stream) -> Model:
        from ewcg.solvers.codes.entropy_coding import huffman

        return {"lengths": huffman.code_lengths(stream.probabilities)}

    def encode(self, model: Model, symbols: IntArray) -> bytes:
        from ewcg.solvers.codes.entropy_coding import huffman

        return huffman.encode(stored(model, "lengths"), symbols)

    def decode(self, model: Model, payload: Payload) -> IntArray:
        from ewcg.solvers.codes.entropy_coding import huffman

        return huffman.decode(stored(model, "lengths"), payload.data, payload.count)


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Huffman]
