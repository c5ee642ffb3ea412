"""Designing a codebook: run the scheme, then the link, and warn of settings that nothing read."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ewcg.errors import InputError, Unsuitable
from ewcg.hooks.live import LiveScheme
from ewcg.hooks.plugin import blame, title
from ewcg.hooks.schemes import Design
from ewcg.model.split_rule import SplitRule
from ewcg.pipeline.assembly import assemble, design_readings
from ewcg.pipeline.splitting import split_rule
from ewcg.pipeline.stages import Stages
from ewcg.pipeline.task import Task
from ewcg.pipeline.unused import warn_of_idle_tolerance, warn_of_unread_in_design
from ewcg.problem.statement import Statement
from ewcg.runtime.codec import Codec
from ewcg.solvers.arrays import IntArray

_ADVICE_READINGS = 1 << 20  # The most readings that the advice on gaps looks at.


def design_codec(
    statement: Statement, stages: Stages, old: Codec | None = None
) -> tuple[Codec, Design]:
    """Design and return a loaded codebook, with the design of its scheme or of a rule's first part.

    Devices keep the firmware of an `old` codebook wherever it still serves.
    """
    if stages.pipeline.link:
        with blame(link := stages.plugin("link")):
            link.check(stages.pipeline.to_dict())
    warn_of_idle_tolerance(statement)
    if statement.outputs:
        rule, parts = split_rule(statement, design_readings(statement, stages))
        designs = _design_parts(rule, parts, stages)
        codec = assemble(statement, stages, designs, rule, parts, old)
    else:
        designs = [Task(statement, stages).run()]
        if statement.sources.essential:
            advice = _advice_on_gaps(statement, design_readings(statement, stages))
            designs = [replace(designs[0], notes=[*designs[0].notes, *advice])]
        codec = assemble(statement, stages, designs, old=old)
    schemes = dict.fromkeys(name for design in designs for name in design._schemes)
    warn_of_unread_in_design(stages, schemes, codec.settings["link"])
    return codec, designs[0]


def _design_parts(rule: SplitRule, parts: Sequence[Statement], stages: Stages) -> list[Design]:
    """Return the scheme's design of each part. They share the time limit and the error budget."""
    pipeline = stages.pipeline
    if pipeline.max_error and (rule.remembers or rule.sent.defaults):
        raise Unsuitable(
            "--max-error cannot go with `present` or with memory at the receiver, where one error "
            "would spoil many rows"
        )
    is_whole = rule.parts == (tuple(range(len(rule.devices) + len(rule.held))),)
    if not is_whole and issubclass(
        scheme := stages.registry.get("scheme", pipeline.scheme), LiveScheme
    ):
        raise Unsuitable(
            f"{title(scheme)} brings ends for one function of one source on each device, and this "
            "rule needs more. Use --live with another scheme"
        )
    # Without `live`, a choice of schemes gives classes, on which the link then does its work.
    live = pipeline.live and is_whole and not rule.sent.defaults
    stages, designs = stages.but(live=live, max_error=pipeline.max_error / len(parts)), []
    for number, (part, value) in enumerate(zip(parts, rule.values, strict=True)):
        seconds = stages.seconds(len(parts) - number + bool(pipeline.link))
        own = replace(stages, deadline=None if seconds is None else time.monotonic() + seconds)
        try:
            designs.append(Task(part, own).run())
        except InputError as error:
            error.args = (
                f"{value.name} of the rule, {part.formula}: " * bool(part.formula) + str(error),
            )
            raise
    return designs


def _advice_on_gaps(statement: Statement, readings: IntArray) -> list[str]:
    """Return a note if `gaps` in place of `missing` would give f on more rows, or else none."""
    essential, sizes = list(statement.sources.essential), np.array(statement.sources.sizes)[:, None]
    lacking, most = (
        (readings >= sizes)[essential].any(axis=0),
        max(_ADVICE_READINGS // len(sizes), 1),
    )
    rows = (readings[:, lacking] if lacking.any() else readings)[:, :most].copy()
    if not lacking.any():  # Try each source's absence in turn.
        turns = np.resize(essential, rows.shape[1])
        rows[turns, np.arange(len(turns))] = sizes[turns, 0]
    found = statement.function.enclose(np.where(rows < sizes, rows, 0), np.minimum(rows, sizes - 1))
    if not found.settled.any():
        return []
    return [
        f"The other readings settle f on {100 * found.settled.mean():.3g}% of the rows that lack "
        "one. To get f there, name those sources under `gaps` in place of `missing`."
    ]
