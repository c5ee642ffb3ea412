"""Rate and speed of the huffman, ans and context coders, beside bitarray and general compressors.

Speeds are millions of symbols per second of CPU time, the best of three runs. The coders work in
pieces of 2^20 symbols, as in a message. bitarray is given a ready-made list and decoding tree.
"""

import argparse
import bz2
import csv
import lzma
import time
from functools import partial
from pathlib import Path

import numpy as np
import zstandard
from bitarray import bitarray, decodetree
from bitarray.util import huffman_code

from ewcg import Payload, Stream
from ewcg.plugins.coders.ans import Ans
from ewcg.plugins.coders.context import Context
from ewcg.plugins.coders.huffman import Huffman

DATA = Path(__file__).parents[1] / "examples" / "data"
PIECE = 1 << 20
HEADER = 27  # Bytes that a message adds.


def timed(work):
    """Call `work` three times, and return the least CPU time in seconds and its result."""
    best = np.inf
    for _ in range(3):
        start = time.process_time()
        result = work()
        best = min(best, time.process_time() - start)
    return best, result


def measure(coder, model, symbols):
    """Check a coder's round trip, and return the code's size and the seconds to encode and
    decode.
    """
    coder.decode(model, Payload(coder.encode(model, symbols[:100]), len(symbols[:100])))
    pieces = [symbols[i : i + PIECE] for i in range(0, len(symbols), PIECE)]
    encoding, sent = timed(lambda: [Payload(coder.encode(model, p), len(p)) for p in pieces])
    decoding, found = timed(lambda: [coder.decode(model, payload) for payload in sent])
    assert np.array_equal(np.concatenate(found), symbols)
    return sum(len(payload.data) for payload in sent), encoding, decoding


def measure_bitarray(pmf, symbols):
    """Return the size of bitarray's Huffman code, and its seconds to encode and to decode."""
    code, listed = huffman_code(dict(enumerate(pmf))), symbols.tolist()
    tree = decodetree(code)

    def encode():
        bits = bitarray()
        bits.encode(code, listed)
        return bits

    encoding, bits = timed(encode)
    decoding, found = timed(lambda: list(bits.decode(tree)))
    assert found == listed
    return bits.nbytes, encoding, decoding


def independent(count):
    """Print a table of each coder's rate and speed on `count` independent Zipf symbols."""
    print("| Source | Coder | Bits | Over the entropy | Encode | Decode | × bitarray |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for size in (5, 256, 8192):
        pmf = 1 / np.arange(1, size + 1)
        pmf /= pmf.sum()
        symbols = np.random.default_rng(0).choice(size, count, p=pmf).astype(np.int32)
        information = -np.log2(pmf[symbols]).sum()
        results = {"bitarray": (peer := measure_bitarray(pmf, symbols))}
        for coder in (Huffman(), Ans(), Context()):
            results[coder.name] = measure(coder, coder.fit(Stream(pmf)), symbols)
        for name, (length, encoding, decoding) in results.items():
            print(
                f"| Zipf, {size:,} symbols | {name} | {8 * length / count:.4f} "
                f"| {100 * (8 * length / information - 1):.3f} % "
                f"| {count / encoding / 1e6:.0f} | {count / decoding / 1e6:.0f} "
                f"| {peer[1] / encoding:.1f}, {peer[2] / decoding:.1f} |"
            )


def column(table, name):
    with (DATA / table).open() as file:
        return np.array([int(row[name]) for row in csv.DictReader(file)], dtype=np.int32)


def general(symbols):
    """Return the fewest bytes that zstd, xz or bzip2 takes for the values or their differences."""
    values = symbols.astype(np.uint8)
    return min(
        len(compress(form.tobytes()))
        for form in (values, np.diff(values, prepend=np.uint8(0)))
        for compress in (
            zstandard.ZstdCompressor(22).compress,
            partial(lzma.compress, preset=9 | lzma.PRESET_EXTREME),
            bz2.compress,
        )
    )


def series(count):
    """Print a table of the coder `context` on series with memory, beside general compressors."""
    print("| Series | `context`, bits | Best general, bits | Encode | Decode | Fit, s |")
    print("|---|--:|--:|--:|--:|--:|")
    rng = np.random.default_rng(0)
    cases = {
        "JFK, °C": (column("airports.csv", "JFK") + 30, 76),
        "JFK, 5 °C bands": ((column("airports.csv", "JFK") + 30) // 5, 16),
        "JFK, °F": (column("jfk-weather.csv", "temp_f") + 20, 131),
        "Wind, mph": (column("jfk-weather.csv", "wind_mph"), 81),
        "Humidity, %": (column("jfk-weather.csv", "humidity"), 101),
        "Runs of about 500": (np.repeat(rng.integers(6, size=400), rng.geometric(0.002, 400)), 6),
    }
    coder = Context()
    for name, (symbols, size) in cases.items():
        pmf = np.full(size, 1 / size)
        design, held_out = np.array_split(symbols.astype(np.int32), 2)
        model = coder.fit(Stream(pmf, design))
        length = measure(coder, model, held_out)[0] + HEADER
        _, encoding, decoding = measure(coder, model, np.resize(held_out, count))
        fitting, _ = timed(partial(coder.fit, Stream(pmf, np.resize(design, 10**6))))
        print(
            f"| {name} | {8 * length / len(held_out):.3f} "
            f"| {8 * general(held_out) / len(held_out):.3f} "
            f"| {count / encoding / 1e6:.0f} | {count / decoding / 1e6:.0f} | {fitting:.2f} |"
        )
    print(
        f"\nDesigned on the first half and measured on the second, with {HEADER} bytes of header. "
        "For speed the series is repeated; the fit is timed on a million rows."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=10**7, help="how many symbols to time")
    arguments = parser.parse_args()
    independent(arguments.symbols)
    print()
    series(arguments.symbols)
