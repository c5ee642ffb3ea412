"""From a request to the list of runs. Every mistake in it is found here, before any run."""

import itertools
import math
import sys
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ewcg.bench.request import Request
from ewcg.bench.specimen import Specimen
from ewcg.caps import limits
from ewcg.errors import EwcgWarning, InputError
from ewcg.hooks.coders import CoderChoice
from ewcg.hooks.plugin import Plugin, declared_options, parse_option
from ewcg.hooks.registry import KINDS, Registry
from ewcg.pipeline.settings import HOLDOUT, SAMPLES, SETTINGS, Pipeline, create, make_pipeline
from ewcg.problem.problem import Problem, as_problem

MAX_RUNS = 100_000


@dataclass(frozen=True)
class Setup:
    """One run of the grid, and the plugins that it can use."""

    subject: Specimen
    side: tuple[str, ...]
    samples: int | None
    holdout: float | None
    pipeline: Pipeline
    plugins: tuple[type[Plugin], ...]

    def identity(self) -> str:
        """Return text that is the same for two points only if they are the same run."""
        subject = self.subject
        return repr(
            (subject.name, subject.digest, self.side, self.samples, self.holdout, self.pipeline)
        )


def make_grid(request: Request, registry: Registry, suggested: Sequence[str] = ()) -> list[Setup]:
    """Return the distinct runs. If no plugin is named, all of the `suggested` kinds are tried."""
    axes = dict(request.axes)
    if not any(kind in axes for kind in KINDS):
        axes |= {kind: ["all"] for kind in suggested}
    for kind in set(KINDS) & set(axes):
        axes[kind] = [
            name for v in axes[kind] for name in (registry.names(kind) if v == "all" else [v])
        ]
    counts = [parse_option(SAMPLES, v, "samples") for v in axes.get("samples", [SAMPLES.default])]
    shares = [parse_option(HOLDOUT, v, "holdout") for v in axes.get("holdout", [HOLDOUT.default])]
    if 1 in shares:
        raise InputError("a holdout of 1 leaves no rows to design on. Choose less, or 0")
    subjects = _subjects(request.problems)
    _check_size(len(subjects) * math.prod(map(len, axes.values())))
    points: dict[str, Setup] = {}
    # A b or an n past its limit is no mistake: that run will say so, and be skipped.
    with limits(b=sys.maxsize, n=sys.maxsize):
        for subject, defaults in subjects:
            statement = subject.statement
            sides = [statement.but(side).sources.side for side in axes.get("side", [None])]
            data = [(c, None) for c in counts] if statement.readings is None else []
            pipelines = list(_pipelines(registry, defaults, axes, request.options))
            for side, (samples, holdout), (pipeline, plugins) in itertools.product(
                sides, data or [(None, share) for share in shares], pipelines
            ):
                point = Setup(subject, side, samples, holdout, pipeline, plugins)
                points.setdefault(point.identity(), point)
                _check_size(len(points))
    _warn_of_unused(request, list(points.values()))
    return list(points.values())


def _subjects(given: Sequence[Any]) -> list[tuple[Specimen, Mapping[str, Any]]]:
    """Load the problems with their default settings, and give different ones different names."""
    distinct: dict[str, tuple[Any, Specimen, Mapping[str, Any]]] = {}
    for item in given:
        problem = as_problem(item)
        subject = Specimen.of(problem)
        key = repr((subject.name, subject.digest, problem._pipeline))
        distinct.setdefault(key, (item, subject, problem._pipeline))
    uses = Counter(subject.name for _, subject, _ in distinct.values())
    subjects = []
    for number, (item, subject, defaults) in enumerate(distinct.values(), 1):
        if uses[subject.name] > 1:
            name = f"{subject.name} ({number})" if isinstance(item, Problem) else str(item)
            subject = replace(subject, name=name)
        subjects.append((subject, defaults))
    return subjects


def _pipelines(
    registry: Registry,
    defaults: Mapping[str, Any],
    axes: Mapping[str, list[Any]],
    options: Mapping[str, list[Any]],
) -> Iterator[tuple[Pipeline, tuple[type[Plugin], ...]]]:
    """Yield each pipeline with only the options of the plugins that it can use. Seeds go last."""
    varied = {name: axes[name] for name in SETTINGS if name in axes and name != "seed"}
    for number, settings in enumerate(_combinations(varied)):
        for key, values in options.items() if number == 0 else ():
            for value in values:  # Also those that no run uses.
                make_pipeline(registry, defaults, settings, {"options": {key: value}})
        base = make_pipeline(registry, defaults, settings)
        chosen = tuple(registry.get(kind, getattr(base, kind)) for kind in KINDS)
        for own in _combinations(_options_of(chosen, options)):
            # A choice of coders may have an option that says which ones.
            inner = _candidates(
                registry, make_pipeline(registry, defaults, settings, {"options": own})
            )
            for theirs, seed in itertools.product(
                _combinations(_options_of(inner, options)), axes.get("seed", [None])
            ):
                last = {"options": own | theirs, "seed": seed}
                pipeline = make_pipeline(registry, defaults, settings, last)
                used = _options_of(chosen + inner, pipeline.options)
                yield replace(pipeline, options=used), chosen + inner


def _combinations(axes: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    _check_size(math.prod(map(len, axes.values())))
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def _options_of(plugins: Sequence[type[Plugin]], options: Mapping[str, Any]) -> dict[str, Any]:
    if not options:
        return {}
    keys = {f"{plugin.name}.{key}" for plugin in plugins for key in declared_options(plugin)}
    return {key: value for key, value in options.items() if key in keys}


def _candidates(registry: Registry, pipeline: Pipeline) -> tuple[type[Plugin], ...]:
    """Return the coders that the chosen one may stand for."""
    chosen, names = registry.get("coder", pipeline.coder), registry.names("coder")
    if not issubclass(chosen, CoderChoice):
        return ()
    # Only our own code may run in this process, so another package's choice may be of any.
    if chosen.__module__.startswith("ewcg."):
        wanted = create(chosen, pipeline.options_of(chosen)).candidates()
        names = [name for name in names if name in wanted]
    return tuple(registry.get("coder", name) for name in names if name != chosen.name)


def _check_size(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"the grid has more than {MAX_RUNS:,} runs. Split it into several sweeps")


def _warn_of_unused(request: Request, points: Sequence[Setup]) -> None:
    used = {key for point in points for key in point.pipeline.options}
    notes = [
        f"{key} is ignored: no run uses that plugin" for key in request.options if key not in used
    ]
    if "samples" in request.axes and all(point.samples is None for point in points):
        notes.append("`samples` is ignored: every problem has its own rows")
    for note in notes:
        warnings.warn(note, EwcgWarning, stacklevel=4)
