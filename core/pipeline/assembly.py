"""Assemble a codebook from a scheme's design, and design its link if it has one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ewcg.errors import PluginError, Unsuitable
from ewcg.formats.codebook import pack_tree
from ewcg.hooks.links import Link, LinkTask
from ewcg.hooks.plugin import Plugin, blame, title
from ewcg.hooks.schemes import Design
from ewcg.model.split_rule import SplitRule
from ewcg.pipeline.keeping import keep_devices
from ewcg.pipeline.stages import Stages
from ewcg.problem.statement import Statement
from ewcg.runtime.codec import Codec, UnreadKey
from ewcg.runtime.linked import BaseLinkSetup
from ewcg.runtime.stored import StoredFunction, chunk_size, pack_link, pack_logs, pack_part
from ewcg.runtime.stored_rule import pack_rule
from ewcg.runtime.trial import sent_readings
from ewcg.solvers.arrays import IntArray

_DRAWS = 1 << 16


def assemble(
    whole: Statement,
    stages: Stages,
    designs: Sequence[Design],
    rule: SplitRule | None = None,
    parts: Sequence[Statement] = (),
    old: Codec | None = None,
) -> Codec:
    """Return the codebook of a design, read back from its bytes.

    For a `rule`, there is one of the `designs` for each of its `parts`. Devices keep the firmware
    of an `old` codebook wherever it still serves.
    """
    pairs = list(zip(parts or [whole], designs, strict=True))
    schemes = [stages.registry.get("scheme", design._schemes[0]) for design in designs]
    own = getattr(schemes[0], "link", None)  # A scheme that brings its own ends names their link.
    name = stages.pipeline.link or own
    settings = {**stages.pipeline.to_dict(), "scheme": schemes[0].name, "link": name}
    chunk = chunk_size(max(len(whole.sources.names), sum(len(p.sources.names) for p in parts)))

    def stored(with_function: bool, **more: Any) -> Codec:
        """Pack the codebook's bytes and load them again, with `more` entries, and perhaps with
        f.
        """
        trees = [
            pack_part(
                d,
                p.sources,
                _function(p)
                if with_function or d.needs_function or (p.is_part and not p.by_table)
                else None,
                p.tolerance,
                chunk,
            )
            for p, d in pairs
        ]
        tree = {"rule": pack_rule(rule), "parts": trees} if rule else trees[0]
        tree |= {"settings": settings, **pack_logs(whole.form, whole.timing), **more}
        try:
            return Codec(pack_tree(tree), stages.registry)
        except UnreadKey as error:
            by_link = error.key.startswith("link.")
            whose = f"link plugin {name!r}" if by_link else f"scheme plugin {schemes[0].name!r}"
            raise PluginError(
                f"the {whose} must read every key in `load`, but did not read {error.key!r}"
            ) from error

    if name is None:
        return stored(False)
    if own not in (None, name):
        raise Unsuitable(f"{title(schemes[0])} brings its own ends, so it needs the link {own}")
    for part, design in () if own else pairs:
        if design.feedback or design.classes.keys() != set(part.sources.senders):
            raise Unsuitable(
                "packets need each reading to have one class and no way back, which this design of "
                f"the scheme {design._schemes[0]} does not give. Try --scheme formula or coloring"
            )
    link: Link = stages.plugin("link", name)
    task = _LinkTask(unlinked := stored(True), whole, stages, pairs)
    kept = (
        Design({}, needs_function=False) if old is None else keep_devices(link, task, unlinked, old)
    )
    with blame(link):
        linked = link.design(task)
    check_model(link, linked)
    needs_function, notes = (
        linked.needs_function or kept.needs_function,
        [*linked.notes, *kept.notes],
    )
    linked = replace(linked, classes=kept.classes, needs_function=needs_function, notes=notes)
    return stored(linked.needs_function, link=pack_link(name, linked))


def _function(statement: Statement) -> StoredFunction:
    """Return f in the form in which a codebook holds it."""
    return statement.given or (
        statement.complete_cells() if statement.by_table else statement.formula
    )


def design_readings(statement: Statement, stages: Stages) -> IntArray:
    """Return the readings to design on: the problem's samples, or else draws from its PMF."""
    seed = [stages.pipeline.seed, 2]  # Not the rows that `run` measures on.
    return statement.draw(_DRAWS, seed) if statement.readings is None else statement.readings


def check_model(plugin: Plugin, design: object) -> None:
    """Raise `PluginError` unless the plugin's answer is a design that a codebook can hold."""
    if not isinstance(design, Design):
        raise PluginError(f"{title(plugin)} returned {type(design).__name__}, not a Design")
    if not isinstance(design.model, Mapping) or not _is_integers(design.model):
        raise PluginError(
            f"{title(plugin)} returned a model that is not integer arrays, whole numbers and "
            "text, in dicts and lists"
        )


class _LinkTask(BaseLinkSetup, LinkTask):
    """What a link designs from. `codec` is the codebook so far."""

    def __init__(
        self,
        codec: Codec,
        statement: Statement,
        stages: Stages,
        parts: Sequence[tuple[Statement, Design]],
    ) -> None:
        super().__init__(codec.rule, codec.parts, codec.timing)
        self._stages, readings = stages, design_readings(statement, stages)
        self.row_numbers, self.rows = sent_readings(codec, readings, statement.slots)
        self.series, self.restricted = (
            statement.readings is not None,
            any(p.restricted for p, _ in parts),
        )
        # A table of colors under a tolerance gives one value for all the runs of a class.
        by_first_run = all(design.needs_function or not part.tolerance for part, design in parts)
        self.interchangeable = by_first_run and not (self.restricted or codec.error_probability)

    @property
    def seconds(self) -> float | None:
        return self._stages.seconds()


def _is_integers(part: object) -> bool:
    """Say whether a model holds only integers, text and None, in dicts, lists and arrays."""
    if isinstance(part, Mapping):
        return all(isinstance(k, str) and k != "$" and _is_integers(v) for k, v in part.items())
    if isinstance(part, list | tuple):
        return all(map(_is_integers, part))
    if isinstance(part, np.ndarray | np.generic):
        return not part.size or (part.dtype.kind in "biu" and int(part.max()) < 2**63)
    return part is None or isinstance(part, int | str)
