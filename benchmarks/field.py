"""Measure the scheme `formula` on a folder of problems with real logs, or on simulated sensors.

It is compared with the best general compressor on the same classes, with the same framing. PPMd is
included if pyppmd is installed. Each design runs in a process of its own. This needs a POSIX
system.
"""

import argparse
import importlib.util
import itertools
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from rates import table

import ewcg
from ewcg.analysis.run import measure
from ewcg.codebook import Codebook
from ewcg.formats.message import least_framing
from ewcg.pipeline.design import design_codec
from ewcg.pipeline.prepare import apply_settings
from ewcg.runtime.trial import transmit

FIELD = "smog-alarm air-quality jam vent smog-mean slowest spread dampest power dew-point"
LONG = 1 << 21  # Decoding is also timed on the rows repeated up to so many readings.
MADE_UP = [
    ("max(s) // 5", 0, 12, 2, 10_000),
    *(("mean(s)", 100, 16, *size) for size in [(100, 10_000), (100, 100_000), (1000, 10_000)]),
    ("count(s > 40000) >= 10", 0, 16, 1000, 10_000),
    ("max(s)", "1%", 16, 1000, 10_000),
    ("sum(s)", 0, 16, 1000, 10_000),
]


def least_time(call) -> float:
    """Call a function five times, and return the least CPU time in seconds."""
    times = []
    for _ in range(5):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def design(problem: ewcg.Problem) -> list[object]:
    """Design with `formula`, and return its seconds, its peak megabytes and two speeds of
    decoding.
    """
    start = time.process_time()
    statement, stages = apply_settings(problem, None, {"scheme": "formula"})
    codec, _ = design_codec(statement, stages)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = round(peak / (1e6 if sys.platform == "darwin" else 1e3))
    rows = statement.readings
    long = np.tile(rows, max(LONG // rows.size, 1))
    return [f"{seconds:.1f}", megabytes, *(f"{decoding(codec, r):.2f}" for r in (rows, long))]


def decoding(codec, readings) -> float:
    """Return the speed of decoding messages to f, as a share of the speed of the entropy coders
    alone.
    """
    scheme, streams = codec.parts[0].scheme, []
    messages = [sent.packet for sent in transmit(codec, readings, decode=False).log]
    for k in codec.parts[0].senders:
        (code,) = scheme.codes[k].codes
        data = scheme.encode(k, readings[k])[:-2]  # Without the check of the symbols.
        streams.append((code.fitted, ewcg.Payload(data, readings.shape[1])))
    bare = least_time(lambda: [f.coder.decode(f.model, payload) for f, payload in streams])
    return bare / least_time(lambda: Codebook(codec).enclose(messages))


def rival(found) -> float:
    """Return the bits per sample that the best general compressors need for a run's classes."""
    total = 0.0
    for k, source in zip(found.design.classes, found.result.sources.values(), strict=True):
        rate, classes = source.class_baseline.rate, found.design.classes[k]
        if importlib.util.find_spec("pyppmd"):
            import pyppmd

            labels = classes.of(found.readings[k]).astype(np.min_scalar_type(classes.count - 1))
            forms = labels, np.diff(labels, prepend=labels.dtype.type(0))
            tries = itertools.product(forms, (2, 3, 4, 6, 8, 16), "HI")
            size = min(
                len(pyppmd.compress(form.tobytes(), max_order=order, variant=variant))
                for form, order, variant in tries
            )
            rate = min(rate, 8 * (size + least_framing(k, len(labels))) / len(labels))
        total += rate
    return total


def field(path: Path) -> list[object]:
    """Run the problem in this file, and return its row of the table."""
    problem = ewcg.Problem.load(path)
    speed, found = design(problem), measure(problem, None, None, None, {})
    result = found.result
    assert result.measured_error == 0
    rates = [f"{rate:.4g}" for rate in (result.baseline_rate, rival(found), result.measured_rate)]
    return [f"`{path.stem}`", len(result.sources), *rates, *speed]


def made_up(function: str, tolerance: object, bits: int, sensors: int, rows: int) -> list[object]:
    """Design for this function of simulated random walks, and return its row of the table."""
    rng, top = np.random.default_rng(0), 2**bits - 1
    walks = (top / 2 + np.cumsum(rng.normal(0, top / 500, rows)) for _ in range(sensors))
    samples = {f"s{i}": np.rint(np.clip(walk, 0, top)) for i, walk in enumerate(walks)}
    sources = {"s": {"columns": "s*", "min": 0, "max": top}}
    problem = ewcg.Problem(sources, function, samples=samples, tolerance=tolerance)
    return [f"`{function}`", tolerance, bits, sensors, rows, *design(problem)]


def apart(call, *arguments) -> list[object]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(call, *arguments).result()


def main() -> None:
    """Print the table for the problems in a folder or, without one, for the simulated sensors."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="without it, the made-up sensors")
    parser.add_argument("names", nargs="*", default=FIELD.split())
    given = parser.parse_args()
    speed = ["Design, s", "MB", "Decoding, of bare coders' speed", "The same, long"]
    if given.folder:
        rows = [apart(field, given.folder / f"{name}.toml") for name in given.names]
        table(["Problem", "Sensors", "On readings", "By hand", "ewcg", *speed], rows)
    else:
        rows = [apart(made_up, *case) for case in MADE_UP]
        table(["f", "Tolerance", "Bits", "Sensors", "Rows", *speed], rows)


if __name__ == "__main__":
    main()
