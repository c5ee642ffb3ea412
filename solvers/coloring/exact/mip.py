"""Build the coloring's integer program over given classes in Pyomo, and solve it."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.core.expr import LinearExpression

from ewcg.solvers.arrays import BoolArray, FloatArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.coloring.exact.interrupts import interruptible
from ewcg.solvers.coloring.exact.problem import TOLERANCE, SolverError
from ewcg.solvers.coloring.exact.program import Program

# The columns are already filtered and the start is good, so HiGHS's presolve and heuristics only
# cost time. They are also where it overruns a time limit.
_HIGHS_OPTIONS = {
    "output_flag": False,
    "parallel": "off",
    "presolve": "off",
    "mip_detect_symmetry": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
}
_STOPS = (
    TerminationCondition.convergenceCriteriaSatisfied,
    TerminationCondition.maxTimeLimit,
    TerminationCondition.iterationLimit,
)
# Solvers that stop at a relative gap unless this option says otherwise.
_GAP_OPTIONS = {"gurobi": "MIPGap", "cplex": "mipgap", "highs": "mip_rel_gap"}
_NODE_WORK = 300
# Pyomo captures a solver's output by swapping the process's file descriptors.
_ONE_AT_A_TIME = threading.Lock()


def solve_program(
    program: Program, classes: BoolArray, start: FloatArray, solver: str, budget: Budget
) -> tuple[FloatArray | None, float]:
    """Solve the integer program over these `classes`, from the feasible solution `start`.

    Return how often each class is used, or None if no solution was found, and a lower bound on the
    objective over these classes. The caller must verify the answer.
    """
    matrix = program.matrix(classes)
    model = _build(program, matrix, program.scale * program.costs(classes), start)
    if budget.spent:
        return None, -math.inf
    with _ONE_AT_A_TIME, interruptible():
        if solver == "highs":
            node_work = _NODE_WORK * (int(matrix.sum()) + 1000)
            found, bound = _run_highs(model, program.scale * TOLERANCE / 4, node_work, budget)
        else:
            found, bound = _run_other(model, solver, budget)
    uses = np.array([y.value or 0.0 for y in model.uses.values()]) if found else None
    if bound is None or not math.isfinite(bound):
        return uses, -math.inf
    return uses, bound / program.scale + program.offset


def check_solver(name: str) -> None:
    """Raise `SolverError` unless Pyomo knows the solver and can run it."""
    with _quiet():
        _open(name)


def _build(program: Program, matrix: BoolArray, costs: FloatArray, start: FloatArray) -> Any:
    """Return the Pyomo model with a variable for each row of `matrix`, set to `start`."""
    problem = program.problem
    model = pyo.ConcreteModel()
    model.uses = pyo.Var(range(len(costs)), domain=pyo.Integers, bounds=(0, problem.b))
    uses = list(model.uses.values())
    for y, value in zip(uses, start.tolist(), strict=True):
        y.set_value(value, skip_validation=True)
    model.cost = pyo.Objective(expr=LinearExpression(linear_coefs=costs.tolist(), linear_vars=uses))
    model.rows = pyo.ConstraintList()
    for row, members in enumerate(matrix.T):
        if members.any():
            total = LinearExpression([uses[i] for i in np.flatnonzero(members).tolist()])
            if row >= problem.size:
                model.rows.add(total <= float(program.overlaps[row - problem.size]))
            elif problem.counts_colors:  # Only maximal classes are listed.
                model.rows.add(total >= problem.b)
            else:
                model.rows.add(total == problem.b)
    return model


def _run_highs(model: Any, gap: float, node_work: int, budget: Budget) -> tuple[bool, float | None]:
    """Solve the model with HiGHS to an absolute `gap`, charging `node_work` for each node.

    Return whether a solution was loaded into the model, and a lower bound or None.
    """
    highs = Highs()
    # Do this before reading the clock, because HiGHS's time limit does not count it.
    highs.set_instance(model)
    if budget.spent:
        return False, None
    for update in highs.config.auto_updates:
        highs.config.auto_updates[update] = False
    nodes = int(min(budget.work / node_work + 1, 2**31 - 1))
    results = highs.solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        warmstart_discrete_vars=True,
        rel_gap=0.0,
        abs_gap=gap,
        time_limit=budget.seconds if math.isfinite(budget.seconds) else None,
        solver_options={**_HIGHS_OPTIONS, "mip_max_nodes": nodes},
    )
    budget.spend(node_work * (100 + getattr(results.extra_info, "mip_node_count", 0)))
    found = results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
    if found:
        results.solution_loader.load_vars()
    return found, results.objective_bound if results.termination_condition in _STOPS else None


def _run_other(model: Any, name: str, budget: Budget) -> tuple[bool, float | None]:
    """Solve the model with the named solver.

    Return whether it has a solution, and a bound or None.
    """
    with _quiet():
        solver = _open(name)
        options = {option: 0 for family, option in _GAP_OPTIONS.items() if family in name}
        limit = {"timelimit": max(1, int(budget.seconds))} if budget.deadline < math.inf else {}
        try:
            results = solver.solve(model, load_solutions=False, options=options, **limit)
            if found := len(results.solution) > 0:
                model.solutions.load_from(results)
        except (ApplicationError, RuntimeError, TypeError, ValueError) as error:
            raise SolverError(f"the solver {name!r} failed: {error}") from error
    stopped_well = str(results.solver.termination_condition) in ("optimal", "maxTimeLimit")
    return found, results.problem.lower_bound if stopped_well else None


def _open(name: str) -> Any:
    """Return Pyomo's solver of this name, or raise `SolverError` if it is unknown or missing."""
    from pyomo.environ import SolverFactory

    # Pyomo would run any other name as a program, and the name may come from a problem file.
    if name not in SolverFactory:
        raise SolverError(f"Pyomo knows no solver {name!r}. Try highs, cbc, glpk, gurobi or scip")
    solver = SolverFactory(name)
    try:
        available = solver.available(exception_flag=False)
    except (ApplicationError, AttributeError, RuntimeError, TypeError):
        available = False
    if not available:
        raise SolverError(f"the solver {name!r} is not available. Install it, or use highs")
    return solver


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence Pyomo's log, which goes to standard output."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)
