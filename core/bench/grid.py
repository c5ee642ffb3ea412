"""Expand a sweep's request into the list of runs, and find its mistakes before any run starts."""

import itertools
import math
import sys
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ewcg.bench.packing import PackedProblem, is_ours
from ewcg.bench.request import Request
from ewcg.caps import limits
from ewcg.errors import EwcgWarning, InputError
from ewcg.hooks.coders import CoderChoice
from ewcg.hooks.plugin import Plugin, declared_options, parse_option
from ewcg.hooks.registry import PIPELINE_KINDS, Registry
from ewcg.hooks.schemes import Scheme, SchemeChoice
from ewcg.hooks.settings import (
    HOLDOUT,
    SAMPLES,
    SETTINGS,
    Pipeline,
    create,
    make_pipeline,
    settings_read,
)
from ewcg.problem.outputs import parse_tolerance
from ewcg.problem.parameters import changed
from ewcg.problem.problem import Problem, as_problem

MAX_RUNS = 100_000


@dataclass(frozen=True)
class GridPoint:
    """One run of a sweep: its problem, its data, its settings, and the plugins that it may use."""

    problem: PackedProblem
    side: tuple[str, ...]
    samples: int | None
    holdout: float | None
    pipeline: Pipeline
    plugins: tuple[type[Plugin], ...]

    def identity(self) -> str:
        """Return text that is the same for two points only if they are the same run."""
        packed = self.problem
        return repr(
            (packed.name, packed.digest, self.side, self.samples, self.holdout, self.pipeline)
        )


def make_grid(
    request: Request, registry: Registry, suggested: Sequence[str] = ()
) -> list[GridPoint]:
    """Return a run for each distinct combination of the requested values.

    If the request names no plugin, every plugin of the `suggested` kinds is tried.
    """
    axes = dict(request.axes)
    if not any(kind in axes for kind in PIPELINE_KINDS):
        axes |= {kind: ["all"] for kind in suggested}
    if "deadline" in axes:  # The user can then see whether a way back is worth having.
        axes.setdefault("live", [False, True])
    for kind in set(PIPELINE_KINDS) & set(axes):
        axes[kind] = [
            name for v in axes[kind] for name in (registry.names(kind) if v == "all" else [v])
        ]
    counts = [parse_option(SAMPLES, v, "samples") for v in axes.get("samples", [SAMPLES.default])]
    shares = [parse_option(HOLDOUT, v, "holdout") for v in axes.get("holdout", [HOLDOUT.default])]
    if 1 in shares:
        raise InputError("a holdout of 1 leaves no rows to design on. Choose less, or 0")
    problems = _problems(request)
    _check_size(len(problems) * math.prod(map(len, axes.values())))
    points: dict[str, GridPoint] = {}
    # A b or an n past its limit is not refused here. That run will be skipped with the reason.
    with limits(b=sys.maxsize, n=sys.maxsize):
        for packed, defaults in problems:
            statement = packed.statement
            sides = [statement.but(side).sources.side for side in axes.get("side", [None])]
            data = [(c, None) for c in counts] if statement.readings is None else []
            pipelines = list(_pipelines(registry, defaults, axes, request.options))
            for side, (samples, holdout), (pipeline, plugins) in itertools.product(
                sides, data or [(None, share) for share in shares], pipelines
            ):
                point = GridPoint(packed, side, samples, holdout, pipeline, plugins)
                points.setdefault(point.identity(), point)
                _check_size(len(points))
    _warn_of_unused(request, registry, list(points.values()))
    return list(points.values())


def _problems(request: Request) -> list[tuple[PackedProblem, Mapping[str, Any]]]:
    """Load each problem for each combination of its parameters, with its default settings.

    Different problems that have the same name are given different names.
    """
    distinct: dict[str, tuple[Any, Problem]] = {}
    for item in request.problems:
        problem = as_problem(item)
        key = repr((problem.name, PackedProblem.of(problem).digest, problem._pipeline))
        distinct.setdefault(key, (item, problem))
    declared = {name: 0 for _, problem in distinct.values() for name in problem.parameters}
    # Raise an error for a parameter that no problem declares.
    changed(declared, dict.fromkeys(request.parameters, 0))
    uses = Counter(problem.name for _, problem in distinct.values())
    problems: list[tuple[PackedProblem, Mapping[str, Any]]] = []
    for number, (item, problem) in enumerate(distinct.values(), 1):
        name = str(problem.name)
        if uses[problem.name] > 1:
            name = f"{name} ({number})" if isinstance(item, Problem) else str(item)
        own = {key: v for key, v in request.parameters.items() if key in problem.parameters}
        for values in _combinations(own):
            try:
                packed = PackedProblem.of(as_problem(problem, values))
            except InputError as error:
                shown = ", ".join(f"{key} = {value}" for key, value in values.items())
                raise InputError(f"{name} with {shown}: {error}") from error
            problems.append((replace(packed, name=name), problem._pipeline))
    return problems


def _pipelines(
    registry: Registry,
    defaults: Mapping[str, Any],
    axes: Mapping[str, list[Any]],
    options: Mapping[str, list[Any]],
) -> Iterator[tuple[Pipeline, tuple[type[Plugin], ...]]]:
    """Yield each combination of `axes` and `options` as a pipeline, with the plugins it may use.

    A pipeline keeps only the settings and options that those plugins read. Seeds vary fastest.
    """
    varied = {name: axes[name] for name in SETTINGS if name in axes and name != "seed"}
    for key, values in options.items():
        for value in values:  # Check every value, even one that no run uses.
            make_pipeline(registry, defaults, {"options": {key: value}})
    for asked in _combinations(varied):
        base = make_pipeline(registry, defaults, asked)
        unread = _unread(registry, base)
        settings = {key: value for key, value in asked.items() if key not in unread}
        base = make_pipeline(registry, defaults, settings := {**settings, "scheme": base.scheme})
        for entry in base.tolerance.split(";"):
            parse_tolerance(entry.rpartition("=")[2] or 0)
        named = {kind: getattr(base, kind) for kind in PIPELINE_KINDS if kind not in unread}
        chosen = tuple(registry.get(kind, name) for kind, name in named.items() if name)
        for own in _combinations(_options_of(chosen, options)):
            # A choice of coders may have an option that says which ones.
            pipeline = make_pipeline(registry, defaults, settings, {"options": own})
            inner = tuple(p for plugin in chosen for p in _candidates(registry, pipeline, plugin))
            for theirs, seed in itertools.product(
                _combinations(_options_of(inner, options)), axes.get("seed", [None])
            ):
                last = {"options": own | theirs, "seed": seed}
                pipeline = make_pipeline(registry, defaults, settings, last)
                used = _options_of(chosen + inner, pipeline.options)
                yield replace(pipeline, options=used), chosen + inner


def _unread(registry: Registry, pipeline: Pipeline) -> set[str]:
    """Return the settings that make no difference to a pipeline's scheme and link."""
    scheme = registry.get("scheme", pipeline.scheme)
    link = registry.get("link", pipeline.link) if pipeline.link else None
    if issubclass(scheme, SchemeChoice):  # It may choose a scheme that reads anything.
        return SETTINGS.keys() - settings_read(scheme, link) - settings_read(Scheme, link)
    return SETTINGS.keys() - settings_read(scheme, link)


def _combinations(axes: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    """Yield each way to choose one value for every key of `axes`, as a dict."""
    _check_size(math.prod(map(len, axes.values())))
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def _options_of(plugins: Sequence[type[Plugin]], options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries of `options`, keyed PLUGIN.OPTION, that belong to these plugins."""
    if not options:
        return {}
    keys = {f"{plugin.name}.{key}" for plugin in plugins for key in declared_options(plugin)}
    return {key: value for key, value in options.items() if key in keys}


def _candidates(registry: Registry, pipeline: Pipeline, chosen: type[Plugin]) -> list[type[Plugin]]:
    """Return the plugins that `chosen` may select, if it is a choice of coders or schemes."""
    if not issubclass(chosen, CoderChoice | SchemeChoice):
        return []
    found = [registry.get(chosen.kind, name) for name in registry.names(chosen.kind)]
    # Another package's code must not run in this process, so assume that it may choose any plugin.
    if is_ours(chosen) and issubclass(chosen, CoderChoice):
        wanted = create(chosen, pipeline.options_of(chosen)).candidates()
        found = [plugin for plugin in found if plugin.name in wanted]
    elif is_ours(chosen):
        found = list(filter(is_ours, found))
    return [plugin for plugin in found if plugin is not chosen]


def _check_size(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"the grid has more than {MAX_RUNS:,} runs. Split it into several sweeps")


def _warn_of_unused(request: Request, registry: Registry, points: Sequence[GridPoint]) -> None:
    """Warn of each requested setting or option that no run of the grid reads."""
    used = {key for point in points for key in point.pipeline.options}
    notes = [
        f"{key} is ignored: no run uses that plugin" for key in request.options if key not in used
    ]
    unread = set.intersection(*(_unread(registry, p.pipeline) for p in points))
    notes += [
        f"`{key}` is ignored: no run's scheme or link uses it"
        for key in request.axes
        if key in unread
    ]
    if "samples" in request.axes and all(point.samples is None for point in points):
        notes.append("`samples` is ignored: every problem has its own rows")
    for note in notes:
        warnings.warn(note, EwcgWarning, stacklevel=4)
