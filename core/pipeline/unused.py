"""Warnings about settings that the user gave, and that made no difference."""

import sys
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ewcg.errors import EwcgWarning
from ewcg.hooks.settings import flag_of, make_pipeline, settings_read
from ewcg.pipeline.stages import Stages
from ewcg.problem.outputs import StatedOutput, names_a_member, rule_tree, source_kinds
from ewcg.problem.statement import Statement


def warn_of_unread(stages: Stages, read: Collection[str], reader: str) -> None:
    """Warn of each given setting that is not in `read`, and each option of an unused plugin."""
    pipeline = stages.pipeline
    reasons = {name: f"{reader} does not use it" for name in pipeline.given if name not in read}
    if "power" in pipeline.given and pipeline.n == 1:
        reasons.setdefault("power", "it applies to blocks, and n is 1")
    if "send" in pipeline.given and pipeline.b == 1:
        reasons.setdefault("send", "it applies to several colors for each value, and b is 1")
    notes = [
        f"{flag_of(name)} (`{name}`) is ignored: {why}" for name, why in sorted(reasons.items())
    ]
    notes += [
        f"the option {key} is ignored: the plugin {key.partition('.')[0]!r} is not used"
        for key in pipeline.options
        if key.partition(".")[0] not in stages.used
    ]
    for note in notes:
        warnings.warn(note, EwcgWarning, stacklevel=_callers_level())


def warn_of_unread_in_design(stages: Stages, schemes: Collection[str], link: str | None) -> None:
    """Warn of each setting that the user gave and that neither the `schemes` nor the `link`
    uses.
    """
    registry = stages.registry
    carrier = None if link is None else registry.get("link", link)
    read = set().union(*(settings_read(registry.get("scheme", s), carrier) for s in schemes))
    reader = f"the scheme {next(iter(schemes))}" + f" under the link {link}" * (link is not None)
    warn_of_unread(stages, read, reader)


def warn_of_idle_tolerance(statement: Statement) -> None:
    """Warn of a tolerance too small for one value to stand for two of f's values."""
    outputs = statement.outputs or {"f": StatedOutput(statement.formula, statement.tolerance)}
    for name, output in outputs.items():
        tolerance, gap = output.tolerance, None
        if not tolerance:
            continue
        if output.text is not None:
            kinds, root = (
                source_kinds(statement.sources),
                rule_tree(output.text, statement.sources, statement.timing),
            )
            if kinds(root).type == "b":
                warnings.warn(
                    f"the tolerance of {name} is ignored: {name} is true or false",
                    EwcgWarning,
                    stacklevel=_callers_level(),
                )
                continue
            unit = kinds(root.children[0] if names_a_member(root) else root).unit
            gap = unit and float(unit) * (2 if names_a_member(root) else 1)
        elif (table := output.listed or statement.listed) and table.values.dtype.kind in "if":
            gap = float(np.diff(np.unique(table.values.astype(np.float64))).min(initial=np.inf))
        if (
            gap
            and np.isfinite(gap)
            and not tolerance.relative
            and 2 * tolerance.amount < gap * (1 - 1e-12)
        ):
            message = (
                f"the tolerance of {tolerance} has no effect: the values that {name} can take are "
                f"too far apart for that. It would need to be at least {gap / 2:g}"
            )
            warnings.warn(message, EwcgWarning, stacklevel=_callers_level())


def warn_of_unread_in_call(
    stages: Stages, settings: Mapping[str, Any], read: Collection[str], reader: str
) -> None:
    """Warn of the `settings` of a call such as `bounds` that are not in `read`.

    The problem's own [pipeline] draws no warning, because it is written for the design.
    """
    own = make_pipeline(
        stages.registry, {k: v for k, v in settings.items() if k not in ("side", "parameters")}
    )
    given = own.given | ({"side"} if settings.get("side") else set())
    warn_of_unread(stages.but(given=given, options=own.options), read, reader)


def _callers_level() -> int:
    """Return the `stacklevel` at which a warning of the calling function names the user's code."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("ewcg."):
        level, frame = level + 1, frame.f_back
    return level
