"""Designing a codebook: run the scheme, then the link, and warn of settings that nothing read."""

from dataclasses import replace

from ewcg.hooks.plugin import blame
from ewcg.hooks.schemes import Design
from ewcg.pipeline.advice import advice_on_gaps
from ewcg.pipeline.assembly import assemble, design_readings
from ewcg.pipeline.stages import Stages
from ewcg.pipeline.task import Task
from ewcg.pipeline.unused import warn_of_unread_in_design
from ewcg.problem.statement import Statement
from ewcg.runtime.codec import Codec


def design_codec(
    statement: Statement, stages: Stages, old: Codec | None = None
) -> tuple[Codec, Design]:
    """Return the codebook at work, and the design as its scheme gave it.

    Devices keep the firmware of an `old` codebook wherever it still serves.
    """
    if stages.pipeline.link:
        with blame(link := stages.plugin("link")):
            link.check(stages.pipeline.to_dict())
    design = Task(statement, stages).run()
    if statement.sources.essential:
        advice = advice_on_gaps(statement, design_readings(statement, stages))
        design = replace(design, notes=[*design.notes, *advice])
    codec = assemble(statement, stages, design, old)
    warn_of_unread_in_design(stages, design._schemes, codec.settings["link"])
    return codec, design
