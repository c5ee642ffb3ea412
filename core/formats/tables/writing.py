"""Join columns into lines of CSV without a Python step for each row."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ewcg.solvers.arrays import IntArray

_FILLER = b"\xff"  # It pads texts to one width, and never occurs in UTF-8.
_BLOCK_BYTES = 1 << 20


class Coded(NamedTuple):
    """A dictionary-encoded piece of each CSV line: row i has the text `texts[codes[i]]`.

    The texts are bytes, padded to one width.
    """

    texts: NDArray[np.void]
    codes: IntArray


def coded(texts: Sequence[str], codes: IntArray) -> Coded:
    """Return a dictionary-encoded piece of CSV lines, in which row i has `texts[codes[i]]`."""
    return Coded(_padded(texts), codes)


def coded_times(times: NDArray[Any], end: str) -> list[Coded]:
    """Format ascending datetime64 values as ISO 8601 followed by `end`, for `joined_lines`.

    The unit must be s, ms or us. The result is a list of dictionary-encoded pieces: the date, the
    time of day and any fractions of a second.
    """
    digits = {"s": 0, "ms": 3, "us": 6}[np.datetime_data(times.dtype)[0]]
    ticks = times.view(np.int64)
    seconds = ticks // 10**digits if digits else ticks
    days = seconds // 86400
    starts = np.append(0, np.flatnonzero(days[1:] != days[:-1]) + 1)
    dates = np.datetime_as_string(days[starts].astype("datetime64[D]")).tolist()
    parts = [
        coded(dates, np.repeat(np.arange(len(starts)), np.diff(starts, append=len(days)))),
        Coded(_clock_texts("" if digits else end), seconds - 86400 * days),
    ]
    for done in range(3, digits + 1, 3):
        start, last = "." * (done == 3), end * (done == digits)
        texts = [f"{start}{k:03}{last}" for k in range(1000)]
        parts.append(coded(texts, ticks // 10 ** (digits - done) % 1000))
    return parts


def joined_lines(parts: Sequence[Coded]) -> Iterator[bytes]:
    """Concatenate each row's texts from all `parts`, and yield the lines in blocks of bytes.

    The texts must include their own separators and line ends.
    """
    layout = np.dtype([(str(k), part.texts.dtype) for k, part in enumerate(parts)])
    count, step = len(parts[0].codes), max(_BLOCK_BYTES // layout.itemsize, 1)
    for start in range(0, count, step):
        lines = np.empty(min(step, count - start), dtype=layout)
        for k, (texts, codes) in enumerate(parts):
            lines[str(k)] = texts.take(codes[start : start + step])
        yield lines.tobytes().replace(_FILLER, b"")


def _padded(texts: Sequence[str]) -> NDArray[np.void]:
    encoded = [text.encode(errors="backslashreplace") for text in texts]
    width = max(map(len, encoded))
    return np.frombuffer(b"".join(text.ljust(width, _FILLER) for text in encoded), f"V{width}")


@cache
def _clock_texts(end: str) -> NDArray[np.void]:
    """Return the text of each second of a day, from T00:00:00 to T23:59:59, followed by `end`."""
    minutes = _padded([f"T{k // 60:02}:{k % 60:02}" for k in range(1440)])
    seconds = _padded([f":{k:02}{end}" for k in range(60)])
    texts = np.empty((1440, 60), dtype=[("minute", minutes.dtype), ("second", seconds.dtype)])
    texts["minute"], texts["second"] = minutes[:, None], seconds
    return texts.ravel().view(f"V{texts.itemsize}")
