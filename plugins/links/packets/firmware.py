"""The C that fills a device's packets."""

from collections.abc import Sequence
from importlib import resources

import numpy as np

from ewcg import CSource
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.links.packets.model import MEMORY
from ewcg.solvers.links.packets.segments import period, segments

from .design import PacketPlan

# Measured with avr-gcc -Os. The state is that of a 32-bit processor, with its padding.
_CODE_BYTES, _CODE_BYTES_OF_SEVERAL = 2_500, 3_500
_STATE_BYTES, _STACK_BYTES, _BYTES_PER_SOURCE = 24, 100, 11
_STACK_BYTES_OF_SEVERAL = 124


def packet_source(plan: PacketPlan) -> CSource:
    """Return the C source of a sender with the classes and the packet coder in `plan`.

    The tables of a device's sources are joined, and a table NAME_AT says where each one's begins.
    """
    code, models = plan.code, plan.code.models
    starts, widths, labels = zip(*map(segments, plan.classes), strict=True)
    levels = [np.append(model.levels, model.count) for model in models]
    trends = [np.append(model.trends, 127) for model in models]
    sums = [np.cumsum(model.frequencies, axis=1).ravel() for model in models]
    header, body, example, sketch = (
        resources.files(__package__).joinpath(f"{name}.tmpl").read_text("ascii")
        for name in ("sender.h", "sender.c", "example.c", "sketch.ino")
    )
    rows = f"{code.rows}{'L' * (code.rows >= 2**15)}"  # An int may have 16 bits.
    stack = _STACK_BYTES_OF_SEVERAL if models[1:] else _STACK_BYTES
    each = {
        "PERIOD": [period(classes) for classes in plan.classes],
        "SEGMENTS": list(map(len, starts)),
        "CLASSES": [model.count for model in models],
        "CLASS_BITS": [model.class_bits for model in models],
        "USUAL_CLASS": [model.usual for model in models],
        "TOKENS": [model.frequencies.shape[1] for model in models],
        "TRENDS": list(map(len, trends)),
    }
    return CSource(
        header=f"#define @_PACKET_BYTES {code.size}\n#define @_PACKET_ROWS {rows}\n{header}",
        body=body,
        example=example,
        sketch=sketch,
        constants={
            "CHECK_KEY": code.check.key,
            "CHECK_BYTES": code.check.size,
            "CHECK_IS_CRC": code.check.crc,
            "ROW_ORIGIN": code.origin % 2**32,
            "MEMORY": MEMORY,
        },
        tables={
            **{name: np.array(values) for name, values in each.items()},
            **_joined("SEGMENT_START", starts),
            "SEGMENT_WIDTH": np.concatenate(widths),
            "SEGMENT_CLASS": np.concatenate(labels),
            **_joined("LEVEL_EDGE", levels),
            **_joined("TREND_EDGE", trends),
            **_joined("TOKEN_SUM", sums),
        },
        ram=_STATE_BYTES + stack + _BYTES_PER_SOURCE * len(models) + 2 * code.size,
        code_bytes=_CODE_BYTES_OF_SEVERAL if models[1:] else _CODE_BYTES,
    )


def _joined(name: str, tables: Sequence[IntArray]) -> dict[str, IntArray]:
    return {name: np.concatenate(tables), f"{name}_AT": np.cumsum([0, *map(len, tables[:-1])])}
