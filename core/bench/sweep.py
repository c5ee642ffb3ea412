"""`compare`, which does `run` for every combination of some settings."""

import warnings
from contextlib import closing
from typing import Any

from ewcg.atomic import StrPath
from ewcg.bench.cache import Cache
from ewcg.bench.cluster import run_on_cluster
from ewcg.bench.comparison import Comparison, Row, with_ranks
from ewcg.bench.grid import GridPoint, make_grid
from ewcg.bench.job import Job, Outcome
from ewcg.bench.local import run_locally
from ewcg.bench.packing import is_local, is_ours, pack
from ewcg.bench.request import Problems, make_request
from ewcg.bench.versions import Versions, code_of
from ewcg.caps import limits
from ewcg.errors import EwcgWarning, InputError
from ewcg.hooks.plugin import parse_option
from ewcg.hooks.registry import PIPELINE_KINDS, Registry, default_registry
from ewcg.hooks.settings import JOBS, TIMEOUT


def compare(
    problems: Problems,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    timeout: float | None = None,
    cache: StrPath | bool | None = True,
    registry: Registry | None = None,
    **grid: Any,
) -> Comparison:
    """Design and measure a code for every combination of the values given, and rank the results.

    `problems` are problems, their files, or a sweep file. `grid` takes what `run` takes, each as
    one value or a list; "all" stands for every plugin of a kind. Each run is done in a worker
    process, here (`jobs` at a time) or on the Dask cluster at `scheduler`, and is killed after
    `timeout` seconds. Finished runs are kept in the folder `cache`; False keeps none.
    """
    from ewcg.progress import progress

    jobs, store = parse_option(JOBS, jobs, "jobs"), Cache(cache)
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler must be an address such as tcp://HOST:8786, not {scheduler!r}")
    registry = registry or default_registry()
    request = make_request(problems, {**grid, "timeout": timeout})
    if request.timeout is not None:
        timeout = parse_option(TIMEOUT, request.timeout, "timeout")
    points = make_grid(request, registry, _local_kinds(registry))
    work = _jobs(points, registry, timeout)
    installed = Versions()
    versions = [installed.of(job.plugins) for job in work]
    keys = [
        ascii((point.identity(), sorted(job.limits.items()), sorted(its_versions.items())))
        for point, job, its_versions in zip(points, work, versions, strict=True)
    ]
    outcomes = {k: outcome for k, key in enumerate(keys) if (outcome := store.get(key))}
    cached = set(outcomes)
    if missing := [k for k in range(len(points)) if k not in cached]:
        tasks = [(work[k], points[k].problem.pickled) for k in missing]
        finishing = run_on_cluster(tasks, scheduler) if scheduler else run_locally(tasks, jobs)
        with closing(finishing), progress("comparing", "runs", len(missing)) as advance:
            for number, outcome in finishing:
                k = missing[number]
                outcomes[k] = outcome
                if code_of(outcome.get("versions", versions[k])) != code_of(versions[k]):
                    outcome.setdefault("warnings", []).append(
                        "a worker has other code for ewcg or a plugin, so its runs are not cached"
                    )
                elif outcome["state"] != "failed":
                    store.put(keys[k], outcome)
                advance(1)
    ordered = [outcomes[k] for k in range(len(points))]
    for note in dict.fromkeys(note for outcome in ordered for note in outcome.get("warnings", ())):
        warnings.warn(note, EwcgWarning, stacklevel=2)
    rows = [_row(point, outcomes[k], versions[k], k in cached) for k, point in enumerate(points)]
    extras = {k: outcome["extras"] for k, outcome in enumerate(ordered) if "extras" in outcome}
    return Comparison(with_ranks(rows), extras)


def hard_limit(point: GridPoint) -> float:
    """Return the seconds after which a run is killed if the user gives no timeout.

    The run's time limit covers only the search, so it is doubled, and more is added for coding and
    for the bounds.
    """
    if point.pipeline.time_limit is None:
        return TIMEOUT.default
    statement = point.problem.statement
    samples = (point.samples or 0) if statement.readings is None else statement.readings.shape[1]
    readings = min(samples, 10**12) * (len(statement.sources.names) - len(point.side))
    return 2 * point.pipeline.time_limit + 15 + round(readings / 50_000)


def _local_kinds(registry: Registry) -> list[str]:
    """Return the kinds of plugin of which the user has loaded one from a file or a class."""
    return [
        kind
        for kind in PIPELINE_KINDS
        if any(is_local(registry, registry.get(kind, name)) for name in registry.names(kind))
    ]


def _jobs(points: list[GridPoint], registry: Registry, timeout: float | None) -> list[Job]:
    """Return the job for each point of the grid, with its plugins packed."""
    used = dict.fromkeys(plugin for point in points for plugin in point.plugins)
    packed = {plugin: pack(registry, plugin) for plugin in used}
    # A scheme may ask for a design from any built-in plugin.
    every = (registry.get(kind, name) for kind in PIPELINE_KINDS for name in registry.names(kind))
    ours = {p: pack(registry, p) for p in every if is_ours(p) and not is_local(registry, p)}
    # Our own plugins keep no state, so their runs may follow each other in one process.
    isolated = not used.keys() <= ours.keys()
    with limits() as in_force:
        return [
            Job(
                {**point.pipeline.to_dict(), "side": point.side},
                point.samples,
                point.holdout,
                tuple(packed[plugin] for plugin in point.plugins),
                tuple(ours[plugin] for plugin in ours if plugin not in point.plugins),
                dict(in_force),
                timeout or hard_limit(point),
                isolated,
            )
            for point in points
        ]


def _row(point: GridPoint, outcome: Outcome, versions: dict[str, str], cached: bool) -> Row:
    """Return the row of the comparison for one point of the grid and its outcome."""
    return {
        "problem": point.problem.name,
        "parameters": dict(point.problem.statement.parameters),
        "pipeline": point.pipeline.to_dict(),
        "side": list(point.side),
        **outcome.get("record", {}),
        "drawn": point.samples,
        "holdout": point.holdout,
        "state": outcome["state"],
        "reason": outcome["reason"],
        "seed": point.pipeline.seed,
        "versions": outcome.get("versions", versions),
        "cached": cached,
    }
