"""What a user would send without ewcg: each source's column through a general compressor."""

import bz2
import hashlib
import lzma
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import IntArray


@dataclass(frozen=True)
class Baseline:
    """The best general compressor for a column, and its rate in bits per sample."""

    method: str
    rate: float


# Results by a hash of the column. A sweep measures the same columns many times, and this can take
# longer than the rest of a run.
remembered: dict[bytes, Baseline] = {}


def best_general(indices: IntArray, size: int) -> Baseline:
    """Return the general compressor that does best on a column of value indices below `size`.

    It tries pcodec, zstd, xz, bzip2 and deflate on the values, their differences and their runs.
    """
    values = indices.astype(np.min_scalar_type(size - 1))
    key = hashlib.sha256(values.dtype.str.encode() + values.tobytes()).digest()
    if key not in remembered:
        length, method = min(_smallest(values), _by_runs(values), key=lambda entry: entry[0])
        remembered[key] = Baseline(method, 8 * length / len(values))
    return remembered[key]


def _by_runs(values: IntArray) -> tuple[float, str]:
    """Return the bytes and the method's name for run-length coding and then compressing a column.

    The size is infinite if the runs are too short to be worth trying.
    """
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    if 2 * len(starts) > len(values):
        return math.inf, ""
    lengths = np.diff(starts, append=len(values)) - 1
    length, method = _smallest(lengths.astype(np.min_scalar_type(lengths.max())))
    # Runs of 0 and 1 alternate, so one byte gives the first. With more values, two bytes say where
    # the lengths start.
    rest = 1 if values.max() <= 1 else 2 + _smallest(values[starts])[0]
    return length + rest, f"{method.split()[0]} on runs"


def _smallest(values: IntArray) -> tuple[float, str]:
    """Return the fewest bytes that a general compressor needs for `values`, and its name."""
    import pcodec
    import zstandard

    data = values.tobytes()
    # xz's own dictionary at level 9 is 64 MB, which is slow to set up for a short column.
    window = {"id": lzma.FILTER_LZMA2, "preset": 9, "dict_size": min(max(len(data), 4096), 1 << 26)}
    codecs: dict[str, tuple[Callable[[bytes], bytes], Callable[[bytes], bytes]]] = {
        "zstd": (zstandard.ZstdCompressor(level=19).compress, zstandard.decompress),
        "xz": (lambda raw: lzma.compress(raw, filters=[window]), lzma.decompress),
        "bzip2": (bz2.compress, bz2.decompress),
        # Raw deflate has no header, so it can win on a short column.
        "deflate": (_deflate, lambda code: zlib.decompress(code, -15)),
    }
    steps = np.diff(values, prepend=values.dtype.type(0))
    forms = {"values": data, "differences": steps.tobytes()}
    if values.max() == 1:
        forms |= {"bits": np.packbits(values).tobytes(), "flips": np.packbits(steps).tobytes()}
    packed = [
        (compress(raw), decompress, raw, f"{name} on {form}")
        for form, raw in forms.items()
        for name, (compress, decompress) in codecs.items()
    ]
    # pcodec takes differences by itself, and is not meant for single bytes.
    wide = values.astype(np.promote_types(values.dtype, np.uint16))
    packed.append(
        (
            pcodec.standalone.simple_compress(wide, pcodec.ChunkConfig(compression_level=12)),
            lambda code: pcodec.standalone.simple_decompress(code).astype(values.dtype).tobytes(),
            data,
            "pcodec on values",
        )
    )
    best, decompress, raw, method = min(packed, key=lambda entry: len(entry[0]))
    if decompress(best) != raw:
        raise AssertionError(f"{method} did not return its input")
    return len(best), method


def _deflate(data: bytes) -> bytes:
    strategies = zlib.Z_DEFAULT_STRATEGY, zlib.Z_HUFFMAN_ONLY, zlib.Z_RLE
    each = (zlib.compressobj(9, wbits=-15, strategy=strategy) for strategy in strategies)
    return min((packer.compress(data) + packer.flush() for packer in each), key=len)
