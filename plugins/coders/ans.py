"""The coder `ans`, which codes each symbol with fixed probabilities."""

from ewcg import Coder, Model, Payload, Plugin, Stream, hookimpl
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.codes.entropy_coding.checks import stored


class Ans(Coder):
    """Asymmetric numeral systems: codes independent symbols at their entropy."""

    name = "ans"
    max_symbols = 1 << 20
    static = True

    def fit(self, stream: Stream) -> Model:
        from ewcg.solvers.codes.entropy_coding import ans

        return {"frequencies": ans.quantize(stream.probabilities)}

    def encode(self, model: Model, symbols: IntArray) -> bytes:
        from ewcg.solvers.codes.entropy_coding import ans

        return ans.encode(stored(model, "frequencies"), symbols)

    def decode(self, model: Model, payload: Payload) -> IntArray:
        from ewcg.solvers.codes.entropy_coding import ans

        return ans.decode(stored(model, "frequencies"), payload.data, payload.count)


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Ans]
