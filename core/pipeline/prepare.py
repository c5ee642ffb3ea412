"""Load a problem and apply the user's settings, as `run`, `design` and the other calls all do."""

from typing import Any

from ewcg.atomic import StrPath
from ewcg.hooks.registry import Registry
from ewcg.model.instance import Instance
from ewcg.pipeline.stages import Stages
from ewcg.problem.problem import Problem, as_problem
from ewcg.problem.statement import Statement


def apply_settings(
    problem: Problem | StrPath, registry: Registry | None, settings: dict[str, Any]
) -> tuple[Statement, Stages]:
    """Load the problem, and return it with the settings applied, and the chosen plugins."""
    loaded = as_problem(problem, settings.get("parameters"))
    rest = {key: value for key, value in settings.items() if key not in ("side", "parameters")}
    stages = Stages.start(registry, loaded._pipeline, rest)
    return loaded._statement.but(settings.get("side"), stages.pipeline.tolerance or None), stages


def prepare(
    problem: Problem | StrPath, registry: Registry | None, settings: dict[str, Any]
) -> tuple[Instance, Stages]:
    """Load the problem, apply the settings, and return its table of all readings and the chosen
    plugins.
    """
    statement, stages = apply_settings(problem, registry, settings)
    return statement.instance, stages
