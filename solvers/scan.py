"""Scan delimited text: split it into fields, read plain numbers, and find equal fields.

These are plain functions, so that a small file can be split without loading Numba. `compiled`
turns any of them into a kernel.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray

NO_BYTE = -1  # Pass this as the delimiter or the decimal mark if the text has none.
BLANK = -1  # The width of a line that holds nothing but spaces.

_TAB, _LF, _CR, _SPACE, _QUOTE, _PLUS, _MINUS, _ZERO, _NINE, _E, _SMALL_E = b'\t\n\r "+-09Ee'
# The powers of ten that float64 holds exactly.
_POWERS = np.array([float(10**k) for k in range(23)])


@cache
def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function compiled by Numba. The compiled form takes text as an array of uint8."""
    from ewcg.solvers.jit import kernel

    return kernel(function)


def split(
    text: Any,
    delimiter: int,
    cuts: IntArray,
    first: IntArray,
    widths: IntArray,
    numeric: IntArray,
    lines: IntArray,
) -> tuple[int, int, bool]:
    """Split `text`, which must end with a line end, into records and fields.

    The five arrays are filled in. Record r has the positions `cuts[first[r]:first[r + 1]]`, and
    each of its fields lies strictly between two of them. `widths[r]` counts its fields up to the
    last that is not empty, `numeric[r]` counts those that start like a number, and `lines[r]`
    counts the line ends before it. `cuts` needs 2·len(text) entries and the others len(text) + 1.
    If the delimiter is a space, a run of spaces counts as one.

    Return the number of complete records, the number of bytes that they take, and whether the next
    record has a stray quote, which is one that runs over a line end and closes in the middle of a
    field. The scan stops early only at such a quote or at one that is never closed.
    """
    size = len(text)
    count = cut = at = line = 0
    first[0] = lines[0] = 0
    while at < size:
        start = at
        cuts[cut] = at - 1
        cut += 1
        fields = width = digits = 0
        while True:
            byte = text[at]
            while byte == _SPACE or (byte == _TAB and byte != delimiter):
                at += 1
                byte = text[at]
            opened = at
            if _ZERO <= byte <= _NINE:
                digits += 1
            elif byte == _MINUS or byte == _QUOTE:  # noqa: SIM109
                digits += _ZERO <= text[at + 1] <= _NINE
            elif delimiter == _SPACE and fields and (byte == _LF or byte == _CR):  # noqa: SIM109
                at += 1
                break
            if byte == _QUOTE:
                before = line
                while byte == _QUOTE:  # A doubled quote closes the field and opens it again.
                    at += 1
                    while at < size and text[at] != _QUOTE:
                        if text[at] == _CR or (text[at] == _LF and text[at - 1] != _CR):
                            line += 1
                        at += 1
                    if at == size:
                        return count, start, False
                    at += 1
                    byte = text[at]
                if at == opened + 2:
                    opened = at
                if line > before and byte != delimiter and byte > _SPACE:
                    return count, start, True
            while byte != delimiter and byte != _LF and byte != _CR:
                at += 1
                byte = text[at]
            cuts[cut] = at
            cut += 1
            fields += 1
            if at > opened:
                width = fields
            at += 1
            if byte != delimiter:
                break
        if width == 0 and fields == 1 and (at - 1 == start or text[at - 2] != _QUOTE):
            width = BLANK
        if byte == _CR and at < size:
            if text[at] == _LF:
                at += 1
            elif text[at] == _CR and at + 1 < size and text[at + 1] == _LF:
                at += 2  # Python's csv module often writes CR CR LF on Windows.
        line += 1
        widths[count], numeric[count] = width, digits
        count += 1
        first[count] = cut
        lines[count] = line
    return count, size, False


def numbers(text: Any, starts: IntArray, ends: IntArray, mark: int, out: FloatArray) -> None:
    """Parse each field `text[starts[i]:ends[i]]` as a number such as -12.5e3, into `out[i]`.

    `mark` is the decimal mark, and the result is exactly what `float` would give. A field that is
    not a plain number gives NaN, and so does the rare number whose rounding is in doubt.
    """
    for row in range(len(starts)):
        out[row] = np.nan
        at, end = starts[row], ends[row]
        while at < end and text[at] == _SPACE:
            at += 1
        if end - at > 2 and text[at] == _QUOTE and text[end - 1] == _QUOTE:
            at += 1
            end -= 1
        while at < end and text[end - 1] == _SPACE:
            end -= 1
        negative = at < end and text[at] == _MINUS
        if negative or (at < end and text[at] == _PLUS):
            at += 1
        whole = digits = scale = 0  # The number is whole·10^scale, with 18 digits kept.
        fraction = cut_short = False
        while at < end:
            byte = text[at]
            if _ZERO <= byte <= _NINE:
                digits += 1
                if whole < 10**17:
                    whole = 10 * whole + (byte - _ZERO)
                    scale -= fraction
                else:
                    cut_short = True
                    scale += not fraction
            elif byte == mark and not fraction:
                fraction = True
            else:
                break
            at += 1
        if end - at > 1 and (text[at] == _E or text[at] == _SMALL_E):
            sign = -1 if text[at + 1] == _MINUS else 1
            at += 2 if end - at > 2 and (sign < 0 or text[at + 1] == _PLUS) else 1
            exponent = 0
            while at < end and _ZERO <= text[at] <= _NINE and exponent < 1000:
                exponent = 10 * exponent + (text[at] - _ZERO)
                at += 1
            scale += sign * exponent
        if at < end or digits == 0 or abs(scale) >= len(_POWERS):
            continue
        value, power = float(whole), _POWERS[abs(scale)]
        if whole <= 2**53:  # Both operands are exact, so the result is rounded once.
            value = value * power if scale >= 0 else value / power
        elif scale <= 0:
            # Find the remainder of the division exactly, from products of 26-bit halves, and
            # accept the corrected quotient if the digits that were cut off cannot change it.
            quotient = value / power
            q, p = quotient * (2.0**27 + 1), power * (2.0**27 + 1)
            q, p = q - (q - quotient), p - (p - power)
            q_low, p_low, product = quotient - q, power - p, quotient * power
            error = q * p - product + q * p_low + q_low * p + q_low * p_low
            remainder = (value - product) + (whole - int(value)) - error
            value = quotient + (remainder - 1e-6) / power
            if value != quotient + (remainder + 1e-6 + cut_short) / power:
                continue
        else:
            continue
        out[row] = -value if negative else value


def distinct(
    text: Any,
    starts: IntArray,
    ends: IntArray,
    buckets: IntArray,
    codes: IntArray,
    firsts: IntArray,
) -> int:
    """Number the distinct fields in order of appearance, and return how many there are.

    Row i gets codes[i], and code c first occurs in row firsts[c]. `buckets` is a hash table: zeros,
    more than there are rows, and a power of two of them.
    """
    count = 0
    mask = len(buckets) - 1
    for row in range(len(starts)):
        start, length = starts[row], ends[row] - starts[row]
        key = 0
        for at in range(start, start + length):
            key = ((key ^ text[at]) * 16777619) & 0xFFFFFFFF
        bucket = (key ^ (key >> 15)) & mask
        while buckets[bucket]:
            other = firsts[buckets[bucket] - 1]
            if ends[other] - starts[other] == length:
                same = 0
                while same < length and text[start + same] == text[starts[other] + same]:
                    same += 1
                if same == length:
                    break
            bucket = (bucket + 1) & mask
        if not buckets[bucket]:
            firsts[count] = row
            count += 1
            buckets[bucket] = count
        codes[row] = buckets[bucket] - 1
    return count
