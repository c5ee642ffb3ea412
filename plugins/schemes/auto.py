"""The default scheme `auto`, which chooses among the other schemes."""

import math
from contextlib import suppress
from dataclasses import replace

from ewcg import Design, Plugin, SchemeChoice, SchemeTask, Unsuitable, hookimpl, limits
from ewcg.solvers.codes.linear.structure import QUICK_CELLS, Sum, winning_sum

_QUICK = 1 << 20  # Up to this many cells, coloring takes a second or two.
_QUICK_WITH_TOLERANCE = 1 << 14
_EXCESS = 0.025  # About what a long linear frame sends above the entropy, for each bit of a label.
_SET_CELLS = 1 << 10  # `random-sets` is tried on tables up to this size.
_SET_MARGIN = 0.01  # It has no coloring to show or to export, so it must save this share.
# A user who changes one of these settings asks for a coloring.
_UNCHOSEN = {"coder": "auto", "send": "tuple", "objective": "entropy", "improve": "auto"}


class AutoScheme(SchemeChoice):
    """Chooses the scheme that suits the problem and the link."""

    name = "auto"

    def design(self, task: SchemeTask) -> Design:
        """Return the design of the most suitable scheme, by a trial where several could be best."""
        if task.settings["live"] and task.settings["link"] == "live":
            return task.design("live")
        linear = _linear_sum(task)
        if task.settings["rounds"] == 1:
            return _advised(_or_random_sets(task, _one_way(task)), linear)
        designs = [task.design("refine"), *([task.design("linear")] if linear else [])]
        return _or_random_sets(task, task.best(designs))


def _linear_sum(task: SchemeTask) -> Sum | None:
    """Return a group sum with which the scheme `linear` would beat Slepian-Wolf coding, or None."""
    whole = not (task.gaps or task.essential or any(task.overflow))
    if whole and task.cells <= QUICK_CELLS and not task.settings["link"]:
        with suppress(Unsuitable):
            table = task.table()
            cells = table.columns, table.outcomes, table.probabilities
            # With a way back the sum is used, and not only mentioned, so it is worth more work.
            return winning_sum(*cells, task.side, 8e8 if task.settings["rounds"] > 1 else 1e8)
    return None


def _or_random_sets(task: SchemeTask, design: Design) -> Design:
    """Return the design, or that of `random-sets` if it takes clearly fewer bytes in a trial."""
    settings = task.settings
    # Its model has no memory, and a trial on the rows that it was fitted to would favor it.
    if task.series or task.cells > _SET_CELLS or task.tolerance or settings["link"]:
        return design
    if settings["options"] or any(settings[name] != value for name, value in _UNCHOSEN.items()):
        return design
    # Random sets save bits only with side information, with a choice among a value's classes, or
    # when a single sender may make errors.
    binned = settings["rounds"] > 1 and (task.side or task.senders[1:])
    overlap = any(figures.get("coder") == "cover" for figures in design.summary.values())
    if binned or overlap or (settings["max_error"] and not task.senders[1:]):
        with suppress(Unsuitable):
            if settings["max_error"] and settings["rounds"] > 1:  # The others make no errors.
                design = task.best([design, _one_way(task)])
            return task.best([design, task.design("random-sets")], _SET_MARGIN)
    return design


def _advised(design: Design, linear: Sum | None) -> Design:
    """Return the design, with a note if the scheme `linear` would send less.

    That scheme is not chosen here, because it may need a second round.
    """
    if linear is None:
        return design
    rate = linear.rate + _EXCESS * math.log2(linear.group.order) * linear.senders
    if rate >= sum(figures.get("entropy_rate") or 0 for figures in design.summary.values()):
        return design
    note = (
        f"f follows from {linear.group}. If the receiver can ask for top-ups, --scheme linear "
        f"sends about {rate:.2f} on long batches."
    )
    return replace(design, notes=[*design.notes, note])


def _one_way(task: SchemeTask) -> Design:
    """Return the design of the scheme `coloring` or `formula`, whichever suits a one-way link.

    `coloring` needs a table of all combinations of readings. It is chosen where that table is
    small, or where it shows that some combinations cannot occur.
    """
    if task.restricted or not task.has_formula:
        return task.design("coloring")
    with limits() as most:
        listable = task.cells <= most["cells"] and max(task.sizes) <= most["alphabet"]
    if not listable:
        return task.design("formula")
    tolerant, settings = bool(task.function.tolerance), task.settings
    lossy = settings["max_error"] or settings["send"] != "tuple"
    if (
        len(task.sizes) == 1
        and task.gaps
        and task.series
        and not (lossy or tolerant or settings["link"])
    ):
        # Both send the same classes, but one codes a gap as a color and the other as a run.
        with suppress(Unsuitable):
            return task.best([task.design("coloring"), task.design("formula")])
    if lossy or (not tolerant and (task.cells <= _QUICK or not task.series)):
        return task.design("coloring")
    try:
        formula = task.design("formula")
    except Unsuitable:  # For example, the chosen coder works only on colors.
        return task.design("coloring")
    # On a full support, the best colors are the classes of readings that give the same f.
    if all(figures["status"] == "optimal" for figures in formula.summary.values()):
        return formula
    if tolerant and task.series and task.cells > _QUICK_WITH_TOLERANCE:
        return formula
    try:
        return task.best([formula, task.design("coloring")])
    except Unsuitable:
        return formula


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [AutoScheme]
