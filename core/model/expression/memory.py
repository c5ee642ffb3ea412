"""Reading the functions that only a rule may have: those with memory, and `present`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ewcg.caps import check_limit
from ewcg.errors import InputError
from ewcg.model.expression.tokens import Token
from ewcg.solvers.formula.expression.nodes import Literal, Node
from ewcg.solvers.rules.kinds import constant_number
from ewcg.solvers.rules.nodes import ROLLING_COUNT, WINDOWS, Latch, Present, Window

RULE_FUNCTIONS = ("previous", *WINDOWS, "latch", "present")
# What other tools call these functions, and what to write here.
OTHER_NAMES = {
    name: advice
    for names, advice in {
        "lag shift prev pre delay last last_over_time": "previous(x) or previous(x, span)",
        "diff delta idelta increase change derivative deriv rate": "x - previous(x, span)",
        "avg_over_time mean_over_time moving_average moving_avg movavg sma rolling rolling_avg "
        "rolling_average sliding_window_moving_average": "rolling_mean(x, span)",
        "sum_over_time moving_sum count_over_time": "rolling_sum(x, span)",
        "min_over_time moving_min": "rolling_min(x, span)",
        "max_over_time moving_max": "rolling_max(x, span)",
        "historically debounce sustained for hold": "held(condition, span)",
        "once": "not held(not condition, span)",
        "hysteresis schmitt since": "latch(on, off)",
        "nanmean nansum nanmin nanmax dropna skipna notna": "present(x), as in mean(present(x))",
        "avg average": "mean(group), or rolling_mean(x, span) over time",
        "stddev stdev": "std(group)",
        "percentile": "quantile(group, q), with q from 0 to 1",
        "idxmax": "argmax(group)",
        "idxmin": "argmin(group)",
    }.items()
    for name in names.split()
}


@dataclass(frozen=True)
class RuleSyntax:
    """Lets an expression have memory. `rows_of` turns a duration such as "3h" into rows.

    `stored` allows the forms that only a codebook holds. See docs/formats/rules.md.
    """

    rows_of: Callable[[str], int]
    stored: bool = False


def is_rule_function(name: str, syntax: RuleSyntax | None) -> bool:
    return name in RULE_FUNCTIONS or (name == ROLLING_COUNT and bool(syntax and syntax.stored))


def rule_call(token: Token, arguments: Sequence[Node], syntax: RuleSyntax | None) -> Node:
    """Return the node for a call of `previous`, `latch`, `present`, `held` or a rolling function.

    Raise `InputError` if the `arguments` are invalid, or if `syntax` is None, where no memory is
    allowed.
    """
    name = token.source
    if syntax is None:
        raise token.error("only `function` and the outputs can use this function")
    counts = {"previous": (1, 2), "latch": (2, 3), "present": (1, 2) if syntax.stored else (1,)}
    if len(arguments) not in counts.get(name, (2,)):
        forms = {
            "previous": "previous(x) or previous(x, span)",
            "latch": "latch(on, off) or latch(on, off, initial)",
            "present": "present(x)",
            "held": "held(condition, span)",
        }
        raise token.error(f"write {forms.get(name, f'{name}(x, span)')}")
    if name == "present":
        return Present(arguments)
    if name != "latch":
        span = _span(token, arguments[1], syntax) if arguments[1:] else 1
        return Window(name, span, arguments[:1])
    initial = constant_number(arguments[2]) if arguments[2:] else None
    if arguments[2:] and initial not in (0, 1):
        raise token.error("its initial state must be True or False")
    return Latch(None if initial is None else bool(initial), arguments[:2])


def _span(token: Token, node: Node, syntax: RuleSyntax) -> int:
    """Return a window's length in rows, from a `node` that is a whole number or a quoted
    duration.
    """
    if isinstance(node, Literal) and isinstance(text := node.value.item(0), str):
        try:
            rows = syntax.rows_of(text)
        except InputError as error:
            raise token.error(str(error)) from None
    else:
        number = constant_number(node)
        rows = 0 if number is None or number.denominator != 1 else int(number)
    if rows < 1:
        raise token.error(
            "its span must be a constant: a whole number of rows, at least 1, or a duration in "
            "quotes, such as '3h'"
        )
    check_limit("span", rows, f"the span of {token.source}, in rows,")
    return rows
