"""The time of `decode` on a long log with `time`, beside that of an earlier release.

Both decode the same messages, which the earlier release wrote, and must write the same bytes.
Figures are of whole processes, the best of five. Needs a POSIX system.
"""

import argparse
import filecmp
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from streaming import EXAMPLES, SOURCES, TIME, write_log


def seconds(python: str, *arguments: str) -> tuple[float, float]:
    """Run an ewcg command, and return the elapsed time and the processor time that it took."""
    start, before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([python, "-m", "ewcg", *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start, sum(
        resource.getrusage(resource.RUSAGE_CHILDREN)[:2]
    ) - before


def main() -> None:
    """Print a table of the time that `decode` takes in the earlier release and in this one."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earlier", help="a Python interpreter that has the earlier release")
    parser.add_argument("--rows", type=int, default=10_000_000)
    args = parser.parse_args()
    pythons = {"earlier": str(Path(args.earlier).absolute()), "now": sys.executable}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_log(args.rows, timed=True)
        problem = (EXAMPLES / "problems" / "wind-chill.toml").read_text()
        problem = problem.replace("../data", (EXAMPLES / "data").as_posix())
        Path("problem.toml").write_text(TIME + problem)
        seconds(pythons["earlier"], "design", "problem.toml", "-o", "book")
        for name in SOURCES:
            seconds(pythons["earlier"], "encode", "book", "data.csv", "--source", name, "-o", name)
        runs = [
            [
                seconds(path, "decode", "book", *SOURCES, "-o", name)
                for name, path in pythons.items()
            ]
            for _ in range(5)
        ]
        assert filecmp.cmp("earlier", "now", shallow=False)
    print("| Time | Earlier, s | Now, s | Times as fast |\n|---|---|---|---|")
    for clock, (earlier, now) in zip(("Elapsed", "Processor"), np.min(runs, axis=0).T, strict=True):
        print(f"| {clock} | {earlier:.2f} | {now:.2f} | {earlier / now:.2f} |")


if __name__ == "__main__":
    main()
