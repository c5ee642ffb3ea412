"""Measure the overhead of `compare`'s worker processes, the gain from two jobs, and its cache.

The peers are a plain loop over `ewcg.run`, which isolates nothing, and one `ewcg run` command for
each run. Every time is that of whole commands, start-up included. With `--cpu` it is processor
time, which other work on the machine disturbs less.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXAMPLES = Path(__file__).parent.parent / "examples" / "problems"
LOOP = """
import itertools, json, sys, ewcg
problem, seeds = ewcg.Problem.load(sys.argv[1]), range(int(sys.argv[2]))
grid = itertools.product(["greedy", "mis"], ["ans", "huffman"], [1, 2], seeds)
print(json.dumps([
    ewcg.run(problem, colorer=colorer, coder=coder, b=b, seed=seed, samples=2000).to_dict()
    for colorer, coder, b, seed in grid
]))
"""
PLUGIN = """
import ewcg

class Mine(ewcg.Registry().get("colorer", "mis")):
    name = "mine"

@ewcg.hookimpl
def ewcg_plugins():
    return [Mine]
"""


def now() -> float:
    return sum(os.times()[2:4]) if "--cpu" in sys.argv else time.perf_counter()


def timed(*arguments: object) -> tuple[float, list[float]]:
    """Run Python with these arguments, and return its seconds and the measured rates that it
    printed.
    """
    started = now()
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, check=True)
    seconds, printed = now() - started, json.loads(done.stdout)
    rows = printed if isinstance(printed, list) else [printed]
    assert all(row.get("state", "ok") == "ok" and row["measured_error"] == 0 for row in rows)
    return seconds, [row["measured_rate"] for row in rows]


def main() -> None:
    """Print the time of each kind of sweep, beside that of a plain `compare`."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", type=int, default=200, help="how many small runs")
    parser.add_argument("--heavy", type=int, default=24, help="how many CPU-bound runs")
    parser.add_argument("--cpu", action="store_true", help="count processor time")
    args = parser.parse_args()
    paper, seeds = EXAMPLES / "paper.toml", max(args.small // 8, 1)

    def compare(count: int, flags: str, *more: object) -> tuple[float, list[float]]:
        listed = ",".join(map(str, range(count)))
        return timed(
            "-m", "ewcg", "compare", paper, "--json", "--seed", listed, *flags.split(), *more
        )

    def report(name: str, runs: int, seconds: float, base: float) -> None:
        each = 1000 * seconds / runs
        print(
            f"| {name} | {runs} | {seconds:.2f} | {each:.1f} | {base / seconds:.2f} |", flush=True
        )

    small = "--colorer greedy,mis --coder ans,huffman -b 1,2 --samples 2000"
    heavy = "--colorer search --coder ans -n 3 --side X2 --samples 2000"
    compare(1, small, "--no-cache")  # Compiles.
    compare(1, heavy, "--no-cache")
    print("| Sweep | Runs | Seconds | ms per run | Speed |\n|---|---:|---:|---:|---:|")
    with tempfile.TemporaryDirectory() as folder:
        cache, out = ("--cache", Path(folder, "cache")), ("--out", Path(folder, "out"))
        (plugin := Path(folder, "mine.py")).write_text(PLUGIN)
        base, rates = compare(seeds, small, *cache)
        report("Small runs, `compare`", len(rates), base, base)
        for name, (seconds, its_rates) in {
            "`--jobs 2`": compare(seeds, small, "--no-cache", "--jobs", 2),
            "with a local plugin": compare(
                seeds, small.replace("mis", "mine"), "--no-cache", "--plugin", plugin
            ),
            "repeated": compare(seeds, small, *cache),
            "repeated, `--out`": compare(seeds, small, *cache, *out),
            "a loop over `ewcg.run`": timed("-c", LOOP, paper, seeds),
        }.items():
            assert its_rates == rates
            report(f"Small runs, {name}", len(rates), seconds, base)
    one = ["-m", "ewcg", "run", paper, "--json", "--colorer", "greedy", "--coder", "ans"]
    seconds = sum(timed(*one, "--samples", 2000, "--seed", seed)[0] for seed in range(4))
    report("Small runs, an `ewcg run` each", 4, seconds, 4 * base / len(rates))
    base, rates = compare(args.heavy, heavy, "--no-cache")
    report("CPU-bound, `compare`", len(rates), base, base)
    seconds, its_rates = compare(args.heavy, heavy, "--no-cache", "--jobs", 2)
    assert its_rates == rates
    report("CPU-bound, `--jobs 2`", len(rates), seconds, base)


if __name__ == "__main__":
    main()
