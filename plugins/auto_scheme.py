"""The default scheme."""

from ewcg import Design, Plugin, SchemeChoice, SchemeTask, Unsuitable, hookimpl, limits

_QUICK = 1 << 20  # Up to so many cells, coloring takes a second or two.
_QUICK_WITH_TOLERANCE = 1 << 14


class AutoScheme(SchemeChoice):
    """The scheme that suits the problem and what the link allows."""

    name = "auto"

    def design(self, task: SchemeTask) -> Design:
        if task.settings["live"]:
            return task.design("live")
        if task.settings["rounds"] > 1:
            return task.design("refine")
        return _one_way(task)


def _one_way(task: SchemeTask) -> Design:
    """Use the table where it is small or says more than the formula, and else the formula."""
    if task.restricted or not task.has_formula:
        return task.design("coloring")
    with limits() as most:
        listable = task.cells <= most["cells"] and max(task.sizes) <= most["alphabet"]
    if not listable:
        return task.design("formula")
    tolerant, settings = bool(task.function.tolerance), task.settings
    lossy = settings["max_error"] or settings["send"] != "tuple"
    if lossy or (not tolerant and (task.cells <= _QUICK or not task.series)):
        return task.design("coloring")
    try:
        formula = task.design("formula")
    except Unsuitable:  # As with a coder that works only on colors.
        return task.design("coloring")
    # On a full support, the best colors are the twins.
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
