"""The C for a source's packets."""

import numpy as np

from ewcg.export import c
from ewcg.hooks.firmware import CSource
from ewcg.runtime.packets.plan import PacketPlan
from ewcg.solvers.links.packets.model import MEMORY
from ewcg.solvers.links.packets.segments import period, segments

_CODE_BYTES = 2_400
_STATE_BYTES = 31  # Beside the packet's bytes, with a 32-bit processor's padding.
_STACK_BYTES = 100


def packet_source(plan: PacketPlan) -> CSource:
    code, model = plan.code, plan.code.model
    starts, widths, labels = segments(plan.classes)
    return CSource(
        header=f"{c.defines({'@_PACKET_BYTES': code.size, '@_PACKET_ROWS': code.rows})}\n"
        + c.template("packets.h"),
        body=c.template("packets.c"),
        example=c.template("packets-example.c"),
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
