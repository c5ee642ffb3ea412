"""The coder that lets each value be sent as any of its color classes."""

from ewcg import ColoringTask, CoverCoder, Model, Option, Payload, Plugin, Stream, hookimpl
from ewcg.solvers.arrays import BoolArray, IntArray


class Cover(CoverCoder):
    """Sends any color class that holds a value, at a rate near Körner's graph entropy."""

    name = "cover"
    max_symbols = 1 << 20
    static = True
    beam = Option(
        256, "paths that the encoder keeps: more is smaller and slower", minimum=1, maximum=4096
    )

    def find_classes(self, task: ColoringTask, colors: IntArray) -> BoolArray:
        from ewcg.solvers.codes.cover.classes import best_classes

        return best_classes(task.separation_matrix > 0, task.graph.masses, colors, task.time_limit)

    def fit(self, stream: Stream) -> Model:
        from ewcg.solvers.codes.cover import codec

        if stream.classes is None:
            raise ValueError("a cover code needs the stream's classes")
        return codec.fit(stream.classes, stream.probabilities, self.beam, stream.seed)

    def encode(self, model: Model, symbols: IntArray) -> bytes:
        from ewcg.solvers.codes.cover import codec

        return codec.encode(model, symbols, self.beam)

    def decode(self, model: Model, payload: Payload) -> IntArray:
        from ewcg.solvers.codes.cover import codec

        return codec.decode(model, payload.data, payload.count)


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Cover]
