"""Run a scheme plugin's `design`, give it the methods that it may call, and check its answer."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ewcg.errors import PluginError, Unsuitable
from ewcg.hooks.coders import Coder, Stream
from ewcg.hooks.plugin import blame, title
from ewcg.hooks.schemes import Design, SchemeTask
from ewcg.hooks.settings import make_pipeline
from ewcg.model.function import Function
from ewcg.model.graph import Graph
from ewcg.model.instance import Listing, estimate
from ewcg.pipeline.assembly import assemble, check_model, design_readings
from ewcg.pipeline.blocks import make_blocks
from ewcg.pipeline.classes import classes_of
from ewcg.pipeline.coders import candidate_coders, fit_plain
from ewcg.pipeline.joint import JointDesign
from ewcg.pipeline.schedules import make_plans
from ewcg.pipeline.stages import Stages
from ewcg.problem.statement import Statement
from ewcg.problem.support import check_combinations
from ewcg.progress import progress
from ewcg.runtime.loaded import BaseSetup
from ewcg.runtime.trial import transmit
from ewcg.solvers.arrays import FloatArray, IntArray, sum_by
from ewcg.solvers.boxes import Classes
from ewcg.solvers.coloring.plans import Plan
from ewcg.solvers.formula.classes.findings import Findings

_TRIAL_ROWS = 1 << 17


class Task(BaseSetup, SchemeTask):
    """The core's implementation of `SchemeTask`.

    If one scheme asked for another's design, `parent` is the task of the one that asked.
    """

    def __init__(self, statement: Statement, stages: Stages, parent: "Task | None" = None) -> None:
        self._statement, self._stages, self._parent = statement, stages, parent
        self._scheme, self._shown = stages.plugin("scheme"), ExitStack()
        super().__init__(statement.sources, self._scheme, stages.registry)
        self.settings = stages.pipeline.to_dict()
        self.series, self.cells = statement.readings is not None, statement.cells
        self.timed, self.tolerance = statement.timing is not None, statement.tolerance
        self.restricted, self.has_formula = (
            statement.restricted,
            bool(statement.formula or statement.given),
        )

    def run(self) -> Design:
        """Return the scheme's design, checked."""
        scheme = self._scheme
        if "table" in getattr(scheme, "needs", ()) and self._statement.listed is None:
            try:
                check_combinations(self.sources.alphabets)
            except Unsuitable as error:
                raise Unsuitable(f"{title(scheme)} needs a listed table, but {error}") from error
        with blame(scheme), self._shown:
            design = scheme.design(self)
        if not isinstance(design, Design):
            raise PluginError(f"{title(scheme)} returned {type(design).__name__}, not a Design")
        design = self._owned(design)
        return replace(design, _schemes=tuple(dict.fromkeys((*design._schemes, scheme.name))))

    @property
    def function(self) -> Function:
        return self._statement.function

    @cached_property
    def rows(self) -> IntArray:
        rows = np.where(self._readings < np.array(self.sizes)[:, None], self._readings, -1)
        rows.setflags(write=False)
        return rows

    @property
    def seconds(self) -> float | None:
        return self._stages.seconds()

    def table(self) -> Listing:
        return self._statement.instance if self.takes_missing else self._statement.complete_cells()

    def masses(self, source: int) -> FloatArray:
        """Return the probability of each of a source's readings, none of which is 0."""
        size, rows = self.sizes[source], self.rows[source]
        if self.series:
            return estimate(rows[rows >= 0], size)
        table = self._statement.instance
        masses = np.maximum(sum_by(table.columns[source], table.probabilities, size)[:size], 1e-12)
        return masses / float(masses.sum())

    def findings(self) -> Findings:
        return self._parent.findings() if self._parent else self._findings

    def stream(self, source: int, classes: Classes | None = None) -> Stream:
        """Return the PMF and the design rows of a source's readings, or of their `classes`."""
        seed, size = self._stages.pipeline.seed, self.sizes[source]
        if not self.series:
            masses = self.masses(source)
            if classes is not None:
                labels = classes.of(np.arange(size))
                masses = sum_by(labels[labels >= 0], masses[labels >= 0])
            return Stream(masses / masses.sum(), seed=seed)
        rows = self.rows[source][self.rows[source] >= 0]
        if classes is not None:
            rows, size = classes.of(rows), classes.count
        # Add half a row to each symbol's count, since later rows may hold symbols not seen yet.
        counts = np.bincount(rows, minlength=size) + 0.5
        return Stream(counts / counts.sum(), rows, seed=seed)

    def fit(self, stream: Stream) -> Mapping[str, Any]:
        self._fitted(1)
        return fit_plain(self._stages, stream)

    def color(self, graph: Graph) -> IntArray:
        return self._stages.color(self._stages.split(graph)).assignment

    def colorings(
        self,
        *,
        joint: bool = False,
        any_color: bool = False,
        max_error: float = 0.0,
        probabilities: FloatArray | None = None,
    ) -> list[Plan]:
        """Return plans of colorings that together determine f, from the user's choice of stages."""
        instance, stages = self._statement.instance, self._stages.but(max_error=max_error)
        if probabilities is not None:
            instance = replace(instance, probabilities=probabilities)
        blocks = make_blocks(instance, stages.pipeline.n, instance.encoded)
        return make_plans(JointDesign(instance, blocks, stages, joint), any_color)

    def coders(self) -> Sequence[Coder]:
        return candidate_coders(self._stages, self.series)

    def design(self, scheme: str, **settings: Any) -> Design:
        pipeline = make_pipeline(self._registry, self.settings, {**settings, "scheme": scheme})
        return Task(self._statement, replace(self._stages, pipeline=pipeline), self).run()

    def best(self, designs: Sequence[Design], margin: float = 0.0) -> Design:
        """Return the design that takes the fewest bytes on the last design rows."""
        # A link carries all the parts of a rule together, so one part is tried in whole messages.
        stages = self._stages.but(link=None) if self._statement.is_part else self._stages

        def size(design: Design) -> int:
            codec = assemble(self._statement, stages, [self._owned(design)])
            return transmit(codec, self._readings[:, -_TRIAL_ROWS:], decode=False).size

        if not designs[1:]:
            return designs[0]
        sizes = [size(designs[0]) * (1 - margin), *map(size, designs[1:])]
        return designs[sizes.index(min(sizes))]

    @cached_property
    def _findings(self) -> Findings:
        return classes_of(self._statement, self.rows, self.seconds)

    @cached_property
    def _fitted(self) -> Callable[[int], None]:
        return self._shown.enter_context(progress("Fitting", "coders"))

    @cached_property
    def _readings(self) -> IntArray:
        return design_readings(self._statement, self._stages)

    def _owned(self, design: Design) -> Design:
        """Return the design, marked as this scheme's unless another scheme made it."""
        if design._schemes:
            return design
        check_model(self._scheme, design)
        return replace(design, _schemes=(self._scheme.name,))
