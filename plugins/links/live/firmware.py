"""The C of a device's end of the link `live`."""

from collections.abc import Sequence
from importlib import resources

import numpy as np

from ewcg import CSource
from ewcg.solvers.links.live.rule import IntervalRule
from ewcg.solvers.links.live.wire import Wire

# Measured with avr-gcc -Os. The RAM holds the state and the stack.
_CODE_BYTES, _CODE_BYTES_OF_SEVERAL = 2_600, 4_000
_RAM_BYTES, _RAM_BYTES_PER_SOURCE = 96, 24


def live_source(rules: Sequence[IntervalRule], wire: Wire) -> CSource:
    """Return the C source of a device's sender for the link `live`.

    `rules` gives each source's silent interval, and `wire` the packet format. The sources' tables
    are concatenated, and a table NAME_AT says where each one's begins.
    """
    header, body, example, sketch = (
        resources.files(__package__).joinpath(f"{name}.tmpl").read_text("ascii")
        for name in ("sender.h", "sender.c", "example.c", "sketch.ino")
    )
    tables = {
        "TOP": np.array([rule.size - 1 for rule in rules]),
        "OVERFLOWS": np.array([int(rule.overflow) for rule in rules]),
        "BAND": np.array([rule.band for rule in rules]),
        "MARGIN": np.array([rule.margin for rule in rules]),
        "WIDTH": np.array(wire.widths),
    }
    runs = {"START": [r.starts for r in rules], "FIRST_RUN": [r.first_runs for r in rules]}
    for name, each in runs.items():
        lengths = list(map(len, each))
        tables[name] = np.array([entry for own in each for entry in own] or [0])
        tables |= {f"{name}S": np.array(lengths), f"{name}_AT": np.cumsum([0, *lengths[:-1]])}
    return CSource(
        header=f"#define @_PACKET_BYTES {wire.longest}\n\n{header}",
        body=body,
        example=example,
        sketch=sketch,
        constants={"KEY": wire.key},
        tables=tables,
        ram=_RAM_BYTES + _RAM_BYTES_PER_SOURCE * len(rules) + wire.longest,
        code_bytes=_CODE_BYTES_OF_SEVERAL if rules[1:] else _CODE_BYTES,
    )
