"""Choose and fit each source's coder for one set of colorings, and build the table that gives f."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ewcg import (
    Coder,
    ColoringTask,
    CoverCoder,
    FittedCoder,
    Graph,
    JointCoder,
    PluginError,
    SchemeTask,
    Stream,
    Unsuitable,
    blame,
    check_limit,
)
from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, draw, entropy, sum_by
from ewcg.solvers.coloring.blocks import Blocks
from ewcg.solvers.coloring.plans import Colors
from ewcg.solvers.coloring.sending import Sending

from .lookup import Channel, Phase

_TRIAL = 1 << 15  # The most symbols on which coders are compared.
_TIE = 1.002  # Sizes within this factor of the smallest count as equal.
# On a real series, a coder that does not adapt must win by this factor and this many bytes.
_RISK = 1.05, 32


@dataclass(eq=False)
class PhaseFit:
    """Fits the coders of one phase, which is one set of colorings with one decoding order.

    `coders` are the candidates. `rows` holds each source's vertices on the phase's design rows, or
    is None if the problem has a PMF.
    """

    task: SchemeTask
    coders: Sequence[Coder]
    blocks: Blocks
    colors: dict[int, Colors]
    sendings: dict[int, Sending]
    rows: list[IntArray] | None

    def run(self, order: tuple[int, ...]) -> tuple[Phase, float, dict[int, float]]:
        """Fit a coder for each source, for a receiver that decodes them in this `order`.

        Return the finished phase, its probability of error, and each source's entropy per block.
        """
        table, error = self.blocks.seen(self.sendings).decided()
        # With errors allowed, the rest of the design computes the table's f in place of the true f.
        if error > 0:
            self.blocks = replace(self.blocks, outcomes=table.outcomes[self._find(table)])
        channels, rates = [], {}
        coder: Coder
        for position, axis in enumerate(order):
            if isinstance(self.coders[0], JointCoder):
                coder, sending = self.coders[0], self.sendings[axis]
                known = [k for k in range(len(table.sizes)) if k not in order[position:]]
                stream = self._joint_stream(table, axis, known)
                rates[axis] = table.entropy([axis], known)
            else:
                coder, sending = self._choose(axis)
                self.sendings[axis] = sending
                stream = self._stream(axis, sending)
                rates[axis] = self._rate(axis, sending)
            fitted = FittedCoder.fit(coder, stream)
            fitted.verify(stream)
            channels.append(Channel(axis, sending, fitted.describe()))
        if any(sending.classes is not None for sending in self.sendings.values()):
            table = self.blocks.seen(self.sendings)
        return Phase(tuple(channels), table.columns, table.outcomes, table.hulls), error, rates

    def _find(self, table: Blocks) -> IntArray:
        """Return, for each cell of the problem, the row of the look-up `table` that it falls in."""
        axes = list(range(len(table.sizes)))
        columns = [self._sent(k, self.blocks.columns[k]) for k in axes]
        return table.index(axes).find(columns, len(columns[0]))

    def _sent(self, axis: int, vertices: IntArray) -> IntArray:
        """Return the symbols that a source sends for these vertices.

        Side information is returned as it is.
        """
        return self.sendings[axis].symbols[vertices] if axis in self.sendings else vertices

    def _masses(self, axis: int, sending: Sending) -> FloatArray:
        """Return the probability of each symbol that a source sends."""
        occurs = sending.symbols >= 0
        return sum_by(sending.symbols[occurs], self.blocks.masses(axis)[occurs])

    def _rate(self, axis: int, sending: Sending) -> float:
        """Return the least bits per block that a source needs for this way of sending."""
        if sending.classes is None:
            return entropy(self._masses(axis, sending))
        from ewcg.solvers.information.mixture import class_distribution

        return float(class_distribution(sending.classes, self._masses(axis, sending))[1])

    def _stream(self, axis: int, sending: Sending, count: int | None = None) -> Stream:
        """Return the statistics that a coder is fitted to, for the symbols of one source.

        They come from the first `count` design rows, or from all if `count` is None.
        """
        masses, rows = self._masses(axis, sending), None
        if self.rows is not None:
            rows = sending.symbols[self.rows[axis][:count]]
            if count is not None:
                masses = np.bincount(rows, minlength=len(masses)) / len(rows)
            # Add half a row to each symbol's count, since later rows may hold symbols not seen yet.
            masses = (masses * len(rows) + 0.5) / (len(rows) + 0.5 * len(masses))
        classes = None if sending.classes is None else sending.classes.copy()
        return Stream(masses, rows, classes=classes, seed=self.task.settings["seed"])

    def _joint_stream(self, table: Blocks, axis: int, known: list[int]) -> Stream:
        """Return the `Stream` that a joint coder is fitted to, for a source decoded after those in
        `known`.
        """
        contexts, size = table.index(known), table.sizes[axis]
        check_limit("cells", size * contexts.count, "the number of colors times their contexts")
        cells = table.columns[axis].astype(np.int64) * contexts.count + contexts.ids
        joint = sum_by(cells, table.probabilities, size * contexts.count).reshape(size, -1)
        known_rows = None
        if self.rows is not None:
            columns = [self._sent(k, self.rows[k]) for k in known]
            known_rows = contexts.find(columns, len(self.rows[axis]))
        return replace(self._stream(axis, self.sendings[axis]), joint=joint, known_rows=known_rows)

    def _choose(self, axis: int) -> tuple[Coder, Sending]:
        """Return the best coder for a source, and the map from its vertices to that coder's
        symbols.

        The best coder takes the fewest bytes on rows that it was not fitted to.
        """
        if len(self.coders) == 1:
            return self.coders[0], self._sending(self.coders[0], axis)
        count = None
        if self.rows is not None and len(self.rows[axis]) >= 3:
            count = max(len(self.rows[axis]) * 2 // 3, len(self.rows[axis]) - _TRIAL)
            trial = self.rows[axis][count:]
        else:
            masses = self.blocks.masses(axis)
            trial = draw(masses, _TRIAL, self.task.settings["seed"])
        results: list[tuple[float, Coder, Sending]] = []
        least, refusal = math.inf, None
        for coder in self.coders:
            covers = isinstance(coder, CoverCoder)
            if covers and results and self.blocks.has_full_support():
                continue  # The graph is complete multipartite, so each value is in only one class.
            try:
                sending = self._sending(coder, axis)
                if covers and 8 * least <= self._rate(axis, sending) * len(trial):
                    continue  # Even at its theoretical rate it would lose.
                fitted = FittedCoder.fit(coder, self._stream(axis, sending, count))
                size: float = len(fitted.encode(sending.symbols[trial])[0])
                if coder.static and self.rows is not None:
                    size = size * _RISK[0] + _RISK[1]
                results.append((size, coder, sending))
                least = min(least, results[-1][0])
            except Unsuitable as error:
                refusal = error
        if refusal and not results:
            raise refusal
        return next(result[1:] for result in results if result[0] <= least * _TIE)

    def _sending(self, coder: Coder, axis: int) -> Sending:
        """Return what a source sends with this coder: its colors, or for a cover coder any class.

        The classes are checked to determine f together with what the other sources send.
        """
        if not isinstance(coder, CoverCoder):
            return self.sendings[axis]
        masses, settings = self.blocks.masses(axis), self.task.settings
        given = settings["b"] > 1 and settings["send"] == "tuple"
        if given:
            sending = Sending.of_any_color(self.colors[axis].assignment, masses)
        else:
            sending = Sending.of_classes(self._classes(coder, axis), masses)
        if self.blocks.seen({**self.sendings, axis: sending}).is_decodable():
            return sending
        if given:
            raise Unsuitable(
                f"the coder plugin {coder.name!r} sends one of a value's b colors, and in this "
                "coloring one color does not determine f. Use --splitter full or --weights unit, "
                "or b = 1"
            )
        raise PluginError(
            f"the coder plugin {coder.name!r} returned a class that is not an independent set"
        )

    def _classes(self, coder: CoverCoder, axis: int) -> BoolArray:
        """Ask a cover coder for its classes on a source's graph, and check that they cover it."""
        others = {k: sending for k, sending in self.sendings.items() if k != axis}
        edges = self.blocks.seen(others).projection(axis).edges
        masses, ones = self.blocks.masses(axis), np.ones(len(edges))
        graph = Graph(tuple(range(len(masses))), masses.copy(), edges, ones)
        seed, left = self.task.settings["seed"], self.task.seconds
        seconds = left and left / len(self.sendings)
        task = ColoringTask(graph, ones.astype(np.int16), seed=seed, time_limit=seconds)
        with blame(coder):
            classes = np.asarray(
                coder.find_classes(task, np.maximum(self.sendings[axis].symbols, 0))
            )
        if classes.dtype != np.bool_ or classes.shape[1:] != masses.shape:
            raise PluginError(
                f"the coder plugin {coder.name!r} returned classes of the wrong shape or type"
            )
        if not classes[:, masses > 0].any(axis=0).all():
            raise PluginError(
                f"the coder plugin {coder.name!r} returned classes that leave a value out"
            )
        return classes
