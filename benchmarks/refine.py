"""Compare the rates with feedback and one way, and measure the design's time and memory.

Each run is a process of its own. Times are CPU seconds. Needs a POSIX system.
"""

import argparse
import resource
import sys
import tempfile
import time
import tomllib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import ewcg

EXAMPLES = Path(__file__).resolve().parent.parent / "examples" / "problems"


def rate(problem: Path | ewcg.Problem, **settings: int) -> ewcg.Result:
    result = ewcg.run(problem, **settings)
    assert result.measured_error == 0
    return result


def design_cost(path: Path, rounds: int, times: int) -> str:
    """Return as text the time and memory of a design on the first half of the rows, repeated
    `times`.
    """
    text = path.read_text()
    samples = tomllib.loads(text)["samples"]
    header, *rows = (path.parent / samples).read_text().splitlines(keepends=True)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rows.csv").write_text("".join([header, *rows[: len(rows) // 2] * times]))
        Path(folder, "p.toml").write_text(text.replace(samples, "rows.csv"))
        start = time.process_time()
        ewcg.design(Path(folder, "p.toml"), rounds=rounds)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return f"{time.process_time() - start:.0f} s, {megabytes:.0f} MB"


def rates(path: Path, rounds: int) -> str:
    one_way, found = rate(path), rate(path, rounds=rounds)
    figures = (one_way.measured_rate, found.measured_rate, found.downlink_rate)
    return " | ".join([*(f"{figure:.3g}" for figure in figures), str(found.rounds)])


def main() -> None:
    """Print the table of rates and the table of the designs' costs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", type=Path, help="problem files, or folders of them")
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--only", choices=("rates", "costs"))
    args = parser.parse_args()
    given = args.problems or [EXAMPLES / f"{k}.toml" for k in ("wind-chill", "warmest", "warmer")]
    paths = [p for path in given for p in (sorted(path.glob("*.toml")) or [path])]
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        if args.only != "costs":
            print("| Problem | One way | With feedback | Of that, requests | Rounds |")
            print("|---|---|---|---|---|")
            for path in paths:
                figures = pool.submit(rates, path, args.rounds).result()
                print(f"| {path.stem} | {figures} |", flush=True)
            sources = {"X": {"min": 1, "max": 256}, "Y": [0, 1]}
            product = ewcg.Problem(sources, "X * Y", counts=np.tile([19, 1], (256, 1)), side=["Y"])
            found = pool.submit(rate, product, rounds=2, samples=1 << 20).result()
            print(f"\nX·Y in two rounds: {found.measured_rate:.3f}; the limit is 0.686.\n")
        if args.only != "rates":
            print("| Problem | Design, one way | With feedback | At ten times the rows |")
            print("|---|---|---|---|")
            for path in paths:
                cases = (1, 1), (args.rounds, 1), (args.rounds, 10)
                costs = [pool.submit(design_cost, path, *case).result() for case in cases]
                print(f"| {path.stem} | {' | '.join(costs)} |", flush=True)


if __name__ == "__main__":
    main()
