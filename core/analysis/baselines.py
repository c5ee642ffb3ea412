"""What a user would send without ewcg: each source's column through a general compressor."""

import bz2
import hashlib
import lzma
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import IntArray


@dataclass(frozen=True)
class Baseline:
    """The best general compressor for a column, and its rate in bits per sample."""

    method: str
    rate: float


# By a digest of the rows. A sweep measures the same ones again and again, and this can take longer
# than the rest of a run.
remembered: dict[bytes, Baseline] = {}


def best_general(indices: IntArray, size: int) -> Baseline:
    """Try zstd, xz and bzip2 on the values, in the fewest whole bytes, and on their differences."""
    values = indices.astype(np.min_scalar_type(size - 1))
    key = hashlib.sha256(values.dtype.str.encode() + values.tobytes()).digest()
    if key not in remembered:
        remembered[key] = _smallest(values)
    return remembered[key]


def _smallest(values: IntArray) -> Baseline:
    import zstandard

    data = values.tobytes()
    # xz's own dictionary at level 9 is 64 MB, which is slow to set up for a short column.
    window = {"id": lzma.FILTER_LZMA2, "preset": 9, "dict_size": min(max(len(data), 4096), 1 << 26)}
    codecs: dict[str, tuple[Callable[[bytes], bytes], Callable[[bytes], bytes]]] = {
        "zstd": (zstandard.ZstdCompressor(level=19).compress, zstandard.decompress),
        "xz": (lambda raw: lzma.compress(raw, filters=[window]), lzma.decompress),
        "bzip2": (bz2.compress, bz2.decompress),
    }
    steps = np.diff(values, prepend=values.dtype.type(0)).tobytes()
    packed = [
        (compress(raw), decompress, raw, f"{name} on {form}")
        for form, raw in (("values", data), ("differences", steps))
        for name, (compress, decompress) in codecs.items()
    ]
    best, decompress, raw, method = min(packed, key=lambda entry: len(entry[0]))
    if decompress(best) != raw:
        raise AssertionError(f"{method} did not return its input")
    return Baseline(method, 8 * len(best) / len(values))
