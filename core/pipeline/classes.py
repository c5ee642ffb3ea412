"""Finding a problem's classes: from its formula if it has one, and otherwise from its table."""

from dataclasses import replace

from ewcg.errors import Unsuitable
from ewcg.model.alphabet import Grid
from ewcg.model.formula import Formula
from ewcg.problem.statement import Statement
from ewcg.progress import progress
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.budget import Budget, OutOfTime
from ewcg.solvers.formula.classes.findings import Findings
from ewcg.solvers.formula.classes.partitions import MOST_RUNS, TooManyRuns, of_table
from ewcg.solvers.formula.classes.rates import Sample
from ewcg.solvers.formula.classes.scope import Axis, Scope
from ewcg.solvers.formula.classes.search import find_classes

_CHECK_SECONDS = 0.2  # The least time for the search for readings on which f is undefined.


def classes_of(statement: Statement, rows: IntArray, seconds: float | None = None) -> Findings:
    """Return classes for the senders such that f is settled on every box of classes.

    The design `rows` decide only how cheap the classes are to send. `seconds` limits the search.
    Raises `InputError` if f is found to be undefined, and `Unsuitable` if the classes are too many.
    """
    sources, function = statement.sources, statement.function
    if statement.given:
        return statement.given.findings(sources.senders, len(sources.names))
    if not isinstance(function, Formula):
        table = statement.complete_cells()
        cells = table.columns, table.outcomes
        return Findings({k: of_table(*cells, k, sources.sizes[k]) for k in sources.senders})
    clock = Budget.of(1, seconds)
    function.check_defined(None if seconds is None else seconds / 4 + _CHECK_SECONDS)
    series, gaps, side = statement.readings is not None, set(sources.gaps), set(sources.side)
    each = []
    for alphabet, readings in zip(sources.alphabets, rows, strict=True):
        name, values = alphabet.name, alphabet.values
        domain = values if isinstance(values, Grid) else alphabet.array
        sample = None if name in side else Sample.of(readings, len(values), series)
        each.append(Axis(name, domain, name in gaps, sample))
    try:
        with progress("Finding classes", "boxes") as advance:
            left = None if seconds is None else clock.seconds
            found = find_classes(Scope(function.root, each, advance), statement.tolerance, left)
    except OutOfTime:
        raise Unsuitable(
            "the time limit passed before any classes were found, and a source has over "
            f"{MOST_RUNS:,} values, too many to send as they are. Allow more time"
        ) from None
    except TooManyRuns:
        raise Unsuitable(
            f"a source would need over {MOST_RUNS:,} intervals of readings. Give it a larger step, "
            "or allow a tolerance"
        ) from None
    return replace(found, fewest=found.fewest and not statement.widened)
