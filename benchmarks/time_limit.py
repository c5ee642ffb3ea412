"""Designs under a time limit, for formulas whose searches would otherwise take minutes.

Prints the seconds of each design beside the promise, which is twice the limit plus 2 s.
"""

import sys
import time

import numpy as np

import ewcg

WIDE = {"min": 1, "max": 16_000_000}
FINE = {"min": 1, "max": 1000, "step": 0.001}


def group(count):
    return {"g": {"columns": [f"g{k}" for k in range(count)], "min": 0, "max": 100, "step": 0.01}}


# The function, the sources, the tolerance, the number of rows and the number of rounds.
CASES = [
    ("(a + a) // (a - b) if a - b else 0.75", {"a": FINE, "b": FINE}, "1%", 2000, 1),
    ("a * b % 97 + c / (a + b)", {"a": FINE, "b": FINE, "c": FINE}, 3, 2000, 1),
    ("a * sin(a * a) + b", {"a": WIDE, "b": WIDE}, 1, 2000, 1),
    ("lgamma(a) > lgamma(b) * cos(a)", {"a": WIDE, "b": WIDE}, 0, 2000, 1),
    ("mean(g)", group(1000), 0.5, 10_000, 1),
    ("sum((g - mean(g)) ** 2)", group(300), 50, 2000, 1),
    ("count(abs(g - median(g)) > 2 * std(g))", group(200), 0, 2000, 1),
    ("min(g)", group(200), 0.2, 10_000, 4),
    ("a * b > 200000", {"a": FINE, "b": FINE}, 0, 500_000, 4),
    ("(g0 * g1 - g2 * g3) % (g0 + 1) > g1", group(4), 0, 100_000, 8),
]


def random_walks(sources, rows):
    """Return a log in which each reading moves by up to 1 % of its range a row."""
    rng, log = np.random.default_rng(0), {}
    for name, spec in sources.items():
        step = spec.get("step", 1)
        size = round((spec["max"] - spec["min"]) / step) + 1
        for column in spec.get("columns", [name]):
            indices = abs(size // 2 + rng.integers(-size // 100, size // 100 + 1, rows).cumsum())
            log[column] = np.round(spec["min"] + step * (indices % size), 6)
    return log


def main(limit=1.0):
    """Design each case with a time limit of `limit` seconds, and print the time that it took."""
    small = ewcg.Problem(group(2), "max(g)", samples=random_walks(group(2), 2000))
    ewcg.design(small, rounds=2, options={"refine.effort": 0.01})  # Compiles the kernels.
    for function, sources, tolerance, rows, rounds in CASES:
        log = random_walks(sources, rows)
        problem = ewcg.Problem(sources, function, samples=log, tolerance=tolerance)
        started, processor = time.monotonic(), time.process_time()
        ewcg.design(problem, rounds=rounds, time_limit=limit)
        seconds, processor = time.monotonic() - started, time.process_time() - processor
        print(f"{seconds:5.1f} s of {2 * limit + 2:g} ({processor:.1f} s of CPU)  {function}")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
