"""The interpreter that runs a device's program in Python.

A row takes constant time on average, however long the windows are.
"""

import math
from typing import Any

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.jit import kernel
from ewcg.solvers.rules.program import UNKNOWN, WINDOW_OPS, DeviceProgram, Op, table_arrays

_LONG_AGO = -(2**60)
_HEAD = (
    3  # Each window's state starts with the row of its last unknown, and two numbers of its own.
)


class Machine:
    """Runs a device's program, and keeps the state of its windows and latches between calls.

    Unless `from_start` is true, earlier rows count as unknown, and no initial state is assumed.
    """

    def __init__(self, program: DeviceProgram, from_start: bool = True) -> None:
        self._program, self._tables = program, table_arrays(program)
        self._steps = np.array(program.steps, dtype=np.int64).reshape(-1, 4)
        self._results = np.array(program.results, dtype=np.int64)
        buffers = {Op.PREVIOUS: 1, Op.WINDOW_SUM: 1, Op.WINDOW_MAX: 2}
        sizes = [_HEAD + buffers.get(step.op, 0) * step.b for step in program.steps]
        self._places = np.cumsum([0, *sizes])
        self._state = np.zeros(self._places[-1], dtype=np.int64)
        self._clock = np.zeros(2, dtype=np.int64)  # The rows run so far, and the last row's number.
        for step, at in zip(program.steps, self._places.tolist(), strict=False):
            if step.op in WINDOW_OPS:
                self._state[at] = _LONG_AGO if step.c and from_start else -1
                self._state[at + 1] = _LONG_AGO if step.op is Op.WINDOW_ANY else 0
            elif step.op is Op.LATCH:
                self._state[at] = step.c if step.c >= 0 and from_start else UNKNOWN

    def run(self, rows: IntArray, readings: IntArray) -> IntArray:
        """Run the program on the ascending row numbers `rows`, and return its results.

        `readings` holds value indices, with shape (readings, rows). The result has shape (results,
        rows), with -1 for unknown. Skipped row numbers count as rows with no readings.
        """
        found = np.empty((len(self._results), len(rows)), dtype=np.int32)
        memory = self._places, self._state, self._clock, self._program.lookback + 1
        given = rows.astype(np.int64), readings.astype(np.int64)
        _run(self._steps, self._results, self._tables, memory, *given, found)
        return found


@kernel
def _run(
    steps: Any, results: Any, tables: Any, memory: Any, rows: Any, readings: Any, found: Any
) -> None:
    """Run the `steps` on each row, update `memory`, and write the results to `found`."""
    places, state, clock, most_skipped = memory
    ints, floats = np.zeros(len(steps), np.int64), np.zeros(len(steps))
    for t in range(len(rows)):
        skipped = min(rows[t] - clock[1] - 1, most_skipped) if clock[0] else 0
        for left in range(max(skipped, 0), -1, -1):
            for k in range(len(steps)):
                op, a, b, c = steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3]
                if op == Op.READ:
                    there = not left and b <= readings[a, t] <= c
                    ints[k] = readings[a, t] if there else UNKNOWN
                elif op == Op.TABLE:
                    ints[k] = UNKNOWN
                    if ints[a] != UNKNOWN:
                        starts = tables[0][tables[2][b] : tables[2][b + 1]]
                        ints[k] = tables[1][
                            tables[2][b] + np.searchsorted(starts, ints[a], "right") - 1
                        ]
                elif op <= Op.SELECT:
                    ints[k] = _integer(op, a, b, c, ints)
                elif op == Op.LATCH:
                    ints[k] = state[places[k]] = _latch(ints[a], ints[b], state[places[k]])
                elif op < Op.LATCH:
                    ints[k] = _window(op, ints[a], b, clock[0], state, places[k])
                elif op == Op.ROUND:
                    nearest = min(max(np.floor(floats[a] + 0.5), b), c)
                    ints[k] = UNKNOWN if math.isnan(floats[a]) else np.int64(nearest)
                else:
                    floats[k] = _float(op, a, b, c, ints, floats)
            clock[0] += 1
        clock[1] = rows[t]
        for k in range(len(results)):
            found[k, t] = max(ints[results[k]], -1)


@kernel
def _integer(op: int, a: int, b: int, c: int, ints: Any) -> Any:
    """Return the result of the integer instruction (op, a, b, c) on the registers `ints`."""
    if op == Op.CONSTANT:
        return a
    if op == Op.NOTHING:
        return UNKNOWN
    x = ints[a]
    if op == Op.KNOWN:
        return np.int64(x != UNKNOWN)
    y = ints[b]
    if op == Op.SELECT:
        if x == UNKNOWN:
            return y if y == ints[c] else UNKNOWN
        return y if x else ints[c]
    if x == UNKNOWN or y == UNKNOWN:
        return UNKNOWN
    if op <= Op.MULTIPLY:
        return x + y if op == Op.ADD else x - y if op == Op.SUBTRACT else x * y
    if op <= Op.REMAINDER:
        return x // y if op == Op.QUOTIENT else x % y
    if op <= Op.MAX:
        return min(x, y) if op == Op.MIN else max(x, y)
    if op <= Op.EQUAL:
        return np.int64(x < y if op == Op.LESS else x == y)
    return x & y if op == Op.AND else x | y if op == Op.OR else x ^ y


@kernel
def _latch(on: int, off: int, before: int) -> int:
    otherwise = before if off == 0 else 0 if off != UNKNOWN or before == 0 else UNKNOWN
    if on == UNKNOWN:
        return 1 if otherwise == 1 else UNKNOWN
    return 1 if on else otherwise


@kernel
def _window(op: int, x: int, span: int, now: int, state: Any, at: int) -> Any:
    """Add x, the value on row `now`, to the window at `state[at:]`, and return its result."""
    ring = at + _HEAD + now % span
    if op == Op.PREVIOUS:
        before, state[ring] = state[ring], x
        return before if now >= span else UNKNOWN
    if x == UNKNOWN:
        state[at] = now
    if op == Op.WINDOW_ANY:
        if x != UNKNOWN and x:
            state[at + 1] = now
        if now - state[at + 1] < span:
            return 1
        result = 0
    elif op == Op.WINDOW_SUM:
        x = 0 if x == UNKNOWN else x
        state[at + 1] += x - state[ring]
        state[ring], result = x, state[at + 1]
    else:
        # A queue holds the values that may yet be the greatest, in falling order, and their rows.
        first, count, values = state[at + 1], state[at + 2], at + _HEAD
        if count and state[values + span + first] <= now - span:
            first, count = (first + 1) % span, count - 1
        while count and state[values + (first + count - 1) % span] <= x:
            count -= 1
        last = values + (first + count) % span
        state[last], state[last + span] = x, now
        state[at + 1], state[at + 2], result = first, count + 1, state[values + first]
    return UNKNOWN if now - state[at] < span else result


@kernel
def _float(op: int, a: int, b: int, c: int, ints: Any, floats: Any) -> Any:
    """Return the result of a float step with the arguments a, b and c. NaN stands for unknown."""
    if op == Op.FLOAT:
        return np.nan if ints[a] == UNKNOWN else np.float64(ints[a])
    if op == Op.FLOAT_CONSTANT:
        return np.int64(a).view(np.float64)
    if op == Op.FLOAT_SELECT:
        return np.nan if ints[a] == UNKNOWN else floats[b] if ints[a] else floats[c]
    x = floats[a]
    if op >= Op.LOG:
        return np.log(x) if op == Op.LOG else np.exp(x) if op == Op.EXP else np.sqrt(abs(x))
    y = floats[b]
    if math.isnan(x) or math.isnan(y) or (op == Op.FLOAT_DIVIDE and y == 0):
        return np.nan
    if op <= Op.FLOAT_MULTIPLY:
        return x + y if op == Op.FLOAT_ADD else x - y if op == Op.FLOAT_SUBTRACT else x * y
    return x / y if op == Op.FLOAT_DIVIDE else min(x, y) if op == Op.FLOAT_MIN else max(x, y)
