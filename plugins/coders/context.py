"""The coder `context`, for series in which a symbol depends on the ones before it."""

from ewcg import Coder, Model, Payload, Plugin, Stream, hookimpl
from ewcg.solvers.arrays import IntArray


class Context(Coder):
    """An adaptive arithmetic code that predicts each symbol from the source's recent ones."""

    name = "context"
    max_symbols = 1 << 20

    def fit(self, stream: Stream) -> Model:
        from ewcg.solvers.codes.entropy_coding.context_fit import fit

        return fit(stream.probabilities, stream.rows, stream.series).to_model()

    def encode(self, model: Model, symbols: IntArray) -> bytes:
        from ewcg.solvers.codes.entropy_coding.context import Prior, encode

        return encode(Prior.from_model(model), symbols)

    def decode(self, model: Model, payload: Payload) -> IntArray:
        from ewcg.solvers.codes.entropy_coding.context import Prior, decode

        return decode(Prior.from_model(model), payload.data, payload.count)


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Context]
