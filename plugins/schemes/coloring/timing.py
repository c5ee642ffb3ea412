"""Refuse a time limit that is too short for the steps that cannot be interrupted."""

import math

from ewcg import SchemeTask, Unsuitable, limits

# Rough seconds on one core. They are constants, so that every machine refuses the same calls.
_PER_CELL = 1e-7
_PER_PAIR = 3e-10  # For each two cells that differ in one source only.
_GRACE = 2.0


def check_time_limit(task: SchemeTask) -> None:
    """Raise `Unsuitable` if listing the table and building its graphs would pass the time limit."""
    seconds, n = task.settings["time_limit"], task.settings["n"]
    cells, sizes = task.cells**n, [task.sizes[k] ** n for k in task.senders]
    with limits() as most:
        if seconds is None or cells > most["cells"] or max(sizes) > most["vertices"]:
            return
    # A cell is paired with at most as many cells as the source has vertices, and usually far fewer.
    combinations = math.prod(task.sizes) ** n
    pairs = sum(sizes) * cells * (cells / combinations) / 2
    steps = {
        "listing and checking the table": _PER_CELL * cells * (1 + len(sizes)),
        "building the characteristic graphs": _PER_PAIR * pairs,
    }
    if (total := sum(steps.values())) > seconds + _GRACE:
        step = max(steps, key=steps.__getitem__)
        raise Unsuitable(
            f"{step} takes about {steps[step]:.0f} s and cannot be cut short, so the scheme "
            f"coloring does not fit a time limit of {seconds:g} s. Allow {total + 1:.0f} s or more"
            + ", or use --scheme formula"
            * task.has_formula
        )
