"""Time and memory of `encode` and `decode` on long CSV files, beside pandas' `read_csv`.

Every figure is that of a whole process, start-up included. Needs a POSIX system.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
SOURCES = ("temp_f", "wind_mph")
READ_CSV = """import sys, time, pandas
start = time.perf_counter()
pandas.read_csv(sys.argv[1])
print(time.perf_counter() - start)"""


def measure(*arguments: object) -> tuple[float, float, str]:
    """Return the best wall time of three runs, the peak memory in MB, and the output."""
    runs = []
    for _ in range(3):
        start = time.perf_counter()
        child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE)
        output = child.stdout.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
        assert status == 0
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        runs.append((time.perf_counter() - start, megabytes, output))
    return min(runs)


def wind_chill(row: str) -> str:
    temperature, wind = map(int, row.split(",")[1:3])
    speed = wind**0.16
    chill = 35.74 + 0.6215 * temperature - 35.75 * speed + 0.4275 * temperature * speed
    return "true\n" if chill < 20 else "false\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    header, *year = (EXAMPLES / "data" / "jfk-weather.csv").read_text().splitlines(keepends=True)
    print("| Rows | Step | Seconds | MB | Times the pandas process | Times `read_csv` alone |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        measure("-m", "ewcg", "design", EXAMPLES / "problems" / "wind-chill.toml", "-o", "book")
        for rows in parser.parse_args().rows:
            with Path("data.csv").open("w") as file:
                file.write(header)
                file.writelines(islice(cycle(year), rows))
            pandas = measure("-c", READ_CSV, "data.csv")
            steps = {"pandas": pandas}
            for name in SOURCES:
                command = ("encode", "book", "data.csv", "--source", name, "-o", name)
                steps[f"encode {name}"] = measure("-m", "ewcg", *command)
            steps["decode"] = measure("-m", "ewcg", "decode", "book", *SOURCES, "-o", "f.csv")
            with Path("f.csv").open() as file:
                truth = islice(cycle(map(wind_chill, year)), rows)
                assert next(file) == "f\n"
                assert all(a == b for a, b in zip(file, truth, strict=True))
            for step, (seconds, megabytes, _) in steps.items():
                ratios = f"{seconds / pandas[0]:.2f} | {seconds / float(pandas[2]):.2f}"
                print(f"| {rows:,} | {step} | {seconds:.2f} | {megabytes:.0f} | {ratios} |")


if __name__ == "__main__":
    main()
