"""The C that turns a time into the number of its row."""

import numpy as np

from ewcg.export import c
from ewcg.formats.tables.timing import SECOND, Timing
from ewcg.hooks.firmware import CSource

_SHIFT = """\
/* Return the seconds that keep the slots on the zone's clock. `@_row_of` adds them itself. */
int32_t @_clock_shift(int64_t seconds);
"""
_SHIFT_BYTES = 250  # Of code, on an AVR.


def row_functions(timing: Timing) -> CSource:
    """Return the C function `@_row_of`, which gives the row number of a time in seconds.

    It agrees with `timing.slots`, and `@` stands for the export's prefix. If no clock change in the
    time zone moves the rows, there is also `@_row_of_millis`.
    """

    def function(name: str, unit: str, scale: int, time: str) -> str:
        lead = (timing.every - 1) // 2 - timing.offset
        values = {"every": timing.every, "lead": lead, "scale": scale, "time": time}
        return c.template("row.h", function=name, unit=unit, **values)

    if not timing.changes:
        functions = [
            function("row_of", "seconds", SECOND, "seconds"),
            function("row_of_millis", "milliseconds", 1000, "milliseconds"),
        ]
        return CSource("\n".join(functions), "", "", {}, {}, ram=0, code_bytes=0)
    moments, shifts = np.array(timing.changes, dtype=np.int64).T
    tables = {"CLOCK_CHANGE": -(-moments // SECOND), "CLOCK_SHIFT": np.append(0, shifts // SECOND)}
    row_of = function("row_of", "seconds", SECOND, "(seconds + @_clock_shift(seconds))")
    constants = {"CLOCK_CHANGES": len(moments)}
    return CSource(
        f"{_SHIFT}\n{row_of}", c.template("shift.c"), "", constants, tables, 0, _SHIFT_BYTES
    )
