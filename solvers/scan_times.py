"""Scan dates and times that are written in digits. `scan.compiled` can compile the function."""

from typing import Any

from ewcg.solvers.arrays import IntArray

DAY_FIRST, MONTH_FIRST, YEAR_FIRST, NO_DATE = range(4)
# The kinds of field: one that this scanner cannot read, a time without an offset from UTC, a time
# with one, and a date that does not exist.
UNREAD, LOCAL, ZONED, IMPOSSIBLE = range(4)

_SPACE, _QUOTE, _PLUS, _COMMA, _MINUS, _POINT, _SLASH, _ZERO, _NINE, _COLON = b' "+,-./09:'
_A, _M, _P, _T, _Z = b"amptz"
_SMALL = 32  # The bit that makes an ASCII letter lowercase.


def moments(
    text: Any, starts: IntArray, ends: IntArray, order: int, out: IntArray, kinds: IntArray
) -> bool:
    """Parse each field `text[starts[i]:ends[i]]` as a time, in microseconds since 1970.

    Fields look like 2024-03-01T18:00:00.5+01:00 or 1/3/24 6:00 PM. The time goes to `out[i]` and
    the kind of field to `kinds[i]`. `order` is the order of day, month and year, unless a date
    starts with a year of four digits. With `NO_DATE`, a field is a time of day. Return whether any
    field depended on `order`.
    """
    ordered = False
    # These describe the last field that was parsed in full, if it has HH:MM:SS.
    model = length = clock = midnight = 0
    for row in range(len(starts)):
        at, end = int(starts[row]), int(ends[row])
        if end - at == length > 0:  # Usually only HH:MM:SS differs from that field.
            here, there, changed = text[at:end], text[model : model + length], 0
            for k in range(length):
                changed |= (here[k] ^ there[k]) * (k < clock or k > clock + 7)
            seconds = 0
            for k in (clock, clock + 3, clock + 6):
                tens, ones = int(here[k]) - _ZERO, int(here[k + 1]) - _ZERO
                changed |= not (0 <= tens < 6 and 0 <= ones < 10 and here[k - 1] == there[k - 1])
                seconds = 60 * seconds + 10 * tens + ones
            if not changed and seconds < 86400:
                out[row], kinds[row] = midnight + seconds * 10**6, kinds[row - 1]
                continue
        kinds[row], model, length, clock = UNREAD, at, 0, 0
        while at < end and (text[at] == _SPACE or text[at] == _QUOTE):
            at += 1
        while at < end and (text[end - 1] == _SPACE or text[end - 1] == _QUOTE):
            end -= 1
        year, month, day, hour, minute, second, micro = 1970, 1, 1, 0, 0, 0, 0
        # Parts 0 to 6 are the date's three numbers, the hour, minute, second and fraction.
        part = 3 if order == NO_DATE else 0
        leading = digits = mark = 0
        iso = False
        fits = True
        while True:
            number, begin = 0, at
            while at < end and _ZERO <= text[at] <= _NINE and at - begin < 12:
                number = 10 * number + (text[at] - _ZERO)
                at += 1
            size, byte = at - begin, int(text[at]) if at < end else 0
            fits = size > 0 and (size <= 2 or part == 6 or (size == 4 and part in (0, 2)))
            if part == 0:
                year, leading, mark = number, size, byte
                more = _MINUS <= byte <= _SLASH
            elif part == 1:
                month, more = number, byte == mark
            elif part == 2:
                day, digits = number, size
                at += byte == _COMMA
                while at + 1 < end and text[at + 1] == _SPACE:
                    at += 1
                more = at < end and (text[at] == _SPACE or text[at] | _SMALL == _T)
                fits, iso = fits and (more or at == end), more and text[at] != _SPACE
            elif part == 3:
                hour, mark, more = number, byte, byte in (_COLON, _POINT)
                clock = (begin - model) * (size == 2)
            elif part == 4:
                minute, more = number, byte in (_COLON, mark)
                # In ISO 8601, 18:30.25 has a fraction of a minute, and T18.25 one of an hour.
                fits = size == 2 and (more or not (iso and mark == _POINT))
            elif part == 5:
                second, more, fits = number, byte in (_POINT, _COMMA), size == 2
            else:
                micro, more = number * 10**6 // 10**size, False
            if not (more and fits):
                break
            at, part = at + 1, part + 1
        if not fits or part in (0, 1, 3):
            continue
        at += at < end and text[at] == _SPACE
        if end - at > 1 and text[at + 1] | _SMALL == _M and text[at] | _SMALL in (_A, _P):
            fits, clock = hour <= 12, 0
            hour = hour % 12 + 12 * (text[at] | _SMALL == _P)
            at += 2 + (end - at > 2 and text[at + 2] == _SPACE)
        kind, size = LOCAL, end - at
        if size == 1 and text[at] | _SMALL == _Z:
            kind = ZONED
        elif size in (3, 5, 6) and (text[at] == _PLUS or text[at] == _MINUS):
            offset = 0
            for k in range(at + 1, end):
                if size < 6 or k != at + 3 or text[k] != _COLON:
                    fits = fits and _ZERO <= text[k] <= _NINE
                    offset = 10 * offset + (int(text[k]) - _ZERO)
            offset *= 100 if size == 3 else 1
            fits = (
                fits
                and offset < 2400
                and offset % 100 < 60
                and (size < 6 or text[at + 3] == _COLON)
            )
            offset = (offset // 100 * 60 + offset % 100) * 60 * 10**6
            kind, micro = ZONED, micro + (offset if text[at] == _MINUS else -offset)
        elif size:
            continue
        if order != NO_DATE and leading < 4:
            ordered = True
            if order != YEAR_FIRST:
                year, day, leading, digits = day, year, digits, leading
            if order == MONTH_FIRST:
                month, day = day, month
            fits = fits and leading > 1 and digits < 4
            if leading < 4:
                year += 2000 if year < 69 else 1900
        leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
        longest = 28 + leap if month == 2 else 30 + (month + month // 8) % 2
        fits = fits and year > 0 and 0 < month <= 12 and 0 < day <= longest
        fits = fits and minute < 60 and second <= 60 and (hour < 24 or hour + minute + second == 24)
        year -= month <= 2  # A year that starts in March has its leap day last.
        days = 365 * year + year // 4 - year // 100 + year // 400 - 719469
        days += (153 * (month + (9 if month <= 2 else -3)) + 2) // 5 + day
        midnight = days * 86400 * 10**6 + micro
        out[row] = midnight + ((hour * 60 + minute) * 60 + second) * 10**6
        length = (ends[row] - model) * (fits and clock > 0 and part >= 5)
        kinds[row] = kind if fits else IMPOSSIBLE
    return ordered
