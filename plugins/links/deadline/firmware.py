"""The C for a device's end of the link `deadline`."""

from importlib import resources

import numpy as np

from ewcg import CSource, Unsuitable
from ewcg.solvers.links.deadline.plan import LONGEST_HEADER, DevicePlan, SourcePlan
from ewcg.solvers.links.packets.segments import period, segments

# Measured with avr-gcc -Os. The bytes for each source include its share of the stack.
_CODE_BYTES = {2: 3_750, 4: 4_400}  # By the bytes of an index.
_CODE_BYTES_OF_BANDS, _CODE_BYTES_OF_SLOPES, _CODE_BYTES_TO_LISTEN = 550, 750, 1_000
_STATE_BYTES, _STACK_BYTES = 32, 105
_BYTES_PER_SOURCE, _INDICES_PER_SOURCE, _BYTES_PER_SLOPE = 8, 8, 13
_MOST_SOURCES = 127


def deadline_source(plan: DevicePlan) -> CSource:
    """Return the C source of a device's sender, given that device's settings.

    Similar devices get the same code, and differ only in constants and tables.
    """
    sources = plan.sources
    if len(sources) > _MOST_SOURCES:
        raise Unsuitable(f"the C sends at most {_MOST_SOURCES} values a row, not {len(sources)}")
    starts, widths, labels = zip(*(segments(source.classes) for source in sources), strict=True)
    numbers = [
        (
            *(s.first, s.last, s.width, s.offset_unit, s.slope_unit, s.lead, s.smoothing, s.usual),
            *(s.activity, s.gain, s.inner.stop - 1, s.count, period(s.classes), stop),
            *(s.zones or (0, 0)),
        )
        for s, stop in zip(sources, np.cumsum(list(map(len, starts))), strict=True)
    ]
    sums = list(dict.fromkeys(tuple(table[1:]) for table in plan.tables))
    places = dict(zip(sums, np.cumsum([0, *map(len, sums[:-1])]), strict=True))
    index_bytes = 2 if _fits_16_bits(plan) else 4
    bands = any(source.width for source in sources)
    slopes = any(source.slope_unit for source in sources)
    header, body, example, sketch = (
        resources.files(__package__).joinpath(f"{name}.tmpl").read_text("ascii")
        for name in ("sender.h", "sender.c", "example.c", "sketch.ino")
    )
    body_bytes = min(plan.body_bytes, _longest_body(plan))
    # A payload is kept at a fixed place, with room for any header before it and a check after it.
    buffer_bytes = min(plan.packet_bytes + 4, plan.copies * (body_bytes + 1) + LONGEST_HEADER)
    sizes = (
        f"#define @_PACKET_BYTES {plan.packet_bytes}\n#define @_BODY_BYTES {body_bytes}\n"
        f"#define @_BUFFER_BYTES {buffer_bytes}\n#define @_SLOPES {int(slopes)}\n\n"
        f"typedef int{8 * index_bytes}_t @_index;\ntypedef uint{8 * index_bytes}_t @_number;\n\n"
    )
    each = _BYTES_PER_SOURCE + _INDICES_PER_SOURCE * index_bytes + _BYTES_PER_SLOPE * slopes
    return CSource(
        header=sizes + header,
        body=body,
        example=example,
        sketch=sketch,
        constants={
            "DEVICE_KEY": plan.key,
            "DEADLINE": plan.deadline,
            "HEARTBEAT": plan.heartbeat,
            "COPIES": plan.copies,
            "TAG_BYTES": plan.tag_bytes,
            "BODY_LIMIT": plan.body_bytes,
            "CLOSING_BYTES": plan.closing_bytes,
            "LISTENS": int(plan.listens),
            "BANDS": int(bands),
        },
        tables={
            "SOURCE_PLAN": np.ravel(numbers),
            "SEGMENT_START": np.concatenate(starts),
            "SEGMENT_WIDTH": np.concatenate(widths),
            "SEGMENT_CLASS": np.concatenate(labels),
            "TABLE_AT": np.array([places[tuple(table[1:])] for table in plan.tables]),
            "TOKEN_SUM": np.array([number for table in sums for number in table]),
        },
        ram=_STATE_BYTES + _STACK_BYTES + each * len(sources) + body_bytes + buffer_bytes,
        code_bytes=_CODE_BYTES[index_bytes]
        + _CODE_BYTES_OF_BANDS * bands
        + _CODE_BYTES_OF_SLOPES * slopes
        + _CODE_BYTES_TO_LISTEN * plan.listens,
    )


def _fits_16_bits(plan: DevicePlan) -> bool:
    """Say whether the heartbeat and every deadband's ends fit in 16-bit integers.

    It allows for a deadband that has moved far out of its source's range.
    """

    def reach(source: SourcePlan) -> int:
        if source.slope_unit:
            return max(3 * source.classes.size + 2 * source.width, source.slope_unit)
        return source.classes.size + 3 * source.width

    return max(plan.heartbeat, *map(reach, plan.sources)) < 32_000


def _longest_body(plan: DevicePlan) -> int:
    """Return an upper bound on the bytes of one block of coded readings.

    It holds for any frequency tables, so the devices of a group can share a buffer size.
    """
    numbers = plan.deadline + 2 * plan.listens + 2 * any(s.offset_unit for s in plan.sources)
    # A token takes at most 12 bits, and a bit is added for rounding.
    each = sum(13 + (2 * source.classes.size + 128).bit_length() for source in plan.sources)
    return 2 + (13 * (plan.deadline + 1) + plan.heartbeat.bit_length() + numbers * each) // 8
