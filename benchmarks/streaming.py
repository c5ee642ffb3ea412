"""Time and memory of `encode` and `decode` on long CSV files, beside pandas' `read_csv`.

Figures are of whole processes, start-up included, but for the `loaded` rows.
Needs a POSIX system.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from itertools import cycle, islice
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
SOURCES = ("temp_f", "wind_mph")
START = datetime(2000, 1, 1)
TIME = 'time = { column = "time", every = "1min" }\n'
# Each prints the time of a second call, when its libraries are loaded.
WARM = """import sys, time, {module}
for _ in range(2):
    start = time.perf_counter()
    {call}
print(time.perf_counter() - start)"""
READ_CSV = "pandas.read_csv(sys.argv[1])"


def measure(*arguments: object) -> tuple[float, float, str]:
    """Run Python with these arguments three times, and return the figures of the fastest run.

    They are its elapsed seconds, its peak memory in MB, and its output.
    """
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


def warm_seconds(module: str, call: str, *arguments: object) -> float:
    output = measure("-c", WARM.format(module=module, call=call), *arguments)[2]
    return float(output.split()[-1])


def wind_chill(row: str) -> str:
    temperature, wind = map(int, row.split(",")[1:3])
    speed = wind**0.16
    chill = 35.74 + 0.6215 * temperature - 35.75 * speed + 0.4275 * temperature * speed
    return "true\n" if chill < 20 else "false\n"


def write_log(rows: int, timed: bool) -> list[str]:
    """Write data.csv with this many rows by repeating a year of weather, and return that year's
    lines.

    If `timed`, the rows get new times, one minute apart.
    """
    header, *year = (EXAMPLES / "data" / "jfk-weather.csv").read_text().splitlines(keepends=True)
    lines = islice(cycle(year), rows)
    if timed:
        times = (START + timedelta(minutes=k) for k in range(rows))
        lines = (f"{t.isoformat()}Z{line[20:]}" for t, line in zip(times, lines, strict=True))
    with Path("data.csv").open("w") as file:
        file.write(header)
        file.writelines(lines)
    return year


def compare(rows: int, timed: bool) -> None:
    """Print the time and memory of `encode`, `decode` and pandas on a log of this many rows."""
    year = write_log(rows, timed)
    problem = (EXAMPLES / "problems" / "wind-chill.toml").read_text()
    problem = problem.replace("../data", (EXAMPLES / "data").as_posix())
    Path("problem.toml").write_text(TIME * timed + problem)
    measure("-m", "ewcg", "design", "problem.toml", "-o", "book")
    steps = {"pandas": measure("-c", f"import sys, pandas; {READ_CSV}", "data.csv")}
    for name in SOURCES:
        command = ("encode", "book", "data.csv", "--source", name, "-o", name)
        steps[f"encode {name}"] = measure("-m", "ewcg", *command)
    steps["decode"] = measure("-m", "ewcg", "decode", "book", *SOURCES, "-o", "f.csv")
    with Path("f.csv").open() as file, Path("data.csv").open() as log:
        assert next(file) == next(log)[:5] * timed + "f\n"
        truth = islice(cycle(map(wind_chill, year)), rows)
        for found, row, f in zip(file, log, truth, strict=True):
            assert found == row[:21] * timed + f
    start, peer = f"| {rows:,} | {'yes' if timed else 'no'} |", steps["pandas"][0]
    for step, (seconds, megabytes, _) in steps.items():
        print(f"{start} {step} | {seconds:.2f} | {megabytes:.0f} | {seconds / peer:.2f} |")
    peer = warm_seconds("pandas", READ_CSV, "data.csv")
    ours = warm_seconds("ewcg.cli", "ewcg.cli.main(sys.argv[1:])", *command)
    print(f"{start} pandas, loaded | {peer:.2f} | | 1.00 |")
    print(f"{start} encode {name}, loaded | {ours:.2f} | | {ours / peer:.2f} |", flush=True)


def main() -> None:
    """Print the table for each length of log, with and without `time`."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    sizes = parser.parse_args().rows
    print("| Rows | `time` | Step | Seconds | MB | Times pandas |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for rows in sizes:
            for timed in (False, True):
                compare(rows, timed)


if __name__ == "__main__":
    main()
