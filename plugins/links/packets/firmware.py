"""The C for a source's packets."""

from importlib import resources

import numpy as np

from ewcg import CSource
from ewcg.solvers.links.packets.model import MEMORY
from ewcg.solvers.links.packets.segments import period, segments

from .design import PacketPlan

_CODE_BYTES = 2_400
_STATE_BYTES = 31  # Beside the packet's bytes, with a 32-bit processor's padding.
_STACK_BYTES = 100


def packet_source(plan: PacketPlan) -> CSource:
    """Return the C that fills packets by this plan."""
    code, model = plan.code, plan.code.model
    starts, widths, labels = segments(plan.classes)
    header, body, example = (
        resources.files(__package__).joinpath(f"{name}.tmpl").read_text("ascii")
        for name in ("sender.h", "sender.c", "example.c")
    )
    rows = f"{code.rows}{'L' * (code.rows >= 2**15)}"  # An int may have 16 bits.
    return CSource(
        header=f"#define @_PACKET_BYTES {code.size}\n#define @_PACKET_ROWS {rows}\n{header}",
        body=body,
        example=example,
        constants={
            "CHECK_KEY": code.key,
            "ROW_ORIGIN": code.origin % 2**32,
            "PERIOD": period(plan.classes),
            "SEGMENTS": len(starts),
            "CLASSES": model.count,
            "CLASS_BITS": model.class_bits,
            "USUAL_CLASS": model.usual,
            "TOKENS": model.frequencies.shape[1],
            "SPEEDS": len(model.paces) + 1,
            "MEMORY": MEMORY,
        },
        tables={
            "SEGMENT_START": starts,
            "SEGMENT_WIDTH": widths,
            "SEGMENT_CLASS": labels,
            "LEVEL_EDGE": np.append(model.levels, model.count),
            "PACE_EDGE": np.append(model.paces, 127),
            "TOKEN_SUM": np.cumsum(model.frequencies, axis=1),
        },
        ram=_STATE_BYTES + 2 * code.size + _STACK_BYTES,
        code_bytes=_CODE_BYTES,
    )
