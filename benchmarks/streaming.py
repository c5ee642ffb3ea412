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
from itertools import cycle, islice
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
SOURCES = ("temp_f", "wind_mph")
# Each prints the time of a second call, when its libraries are loaded.
WARM = """import sys, time, {module}
for _ in range(2):
    start = time.perf_counter()
    {call}
print(time.perf_counter() - start)"""
READ_CSV = "pandas.read_csv(sys.argv[1])"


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


def warm_seconds(module: str, call: str, *arguments: object) -> float:
    output = measure("-c", WARM.format(module=module, call=call), *arguments)[2]
    return float(output.split()[-1])


def wind_chill(row: str) -> str:
    temperature, wind = map(int, row.split(",")[1:3])
    speed = wind**0.16
    chill = 35.74 + 0.6215 * temperature - 35.75 * speed + 0.4275 * temperature * speed
    return "true\n" if chill < 20 else "false\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    header, *year = (EXAMPLES / "data" / "jfk-weather.csv").read_text().splitlines(keepends=True)
    print("| Rows | Step | Seconds | MB | Times pandas |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        measure("-m", "ewcg", "design", EXAMPLES / "problems" / "wind-chill.toml", "-o", "book")
        for rows in parser.parse_args().rows:
            with Path("data.csv").open("w") as file:
                file.write(header)
                file.writelines(islice(cycle(year), rows))
            steps = {"pandas": measure("-c", f"import sys, pandas; {READ_CSV}", "data.csv")}
            for name in SOURCES:
                command = ("encode", "book", "data.csv", "--source", name, "-o", name)
                steps[f"encode {name}"] = measure("-m", "ewcg", *command)
            steps["decode"] = measure("-m", "ewcg", "decode", "book", *SOURCES, "-o", "f.csv")
            with Path("f.csv").open() as file:
                truth = islice(cycle(map(wind_chill, year)), rows)
                assert next(file) == "f\n"
                assert all(a == b for a, b in zip(file, truth, strict=True))
            peer = steps["pandas"][0]
            for step, (seconds, megabytes, _) in steps.items():
                figures = f"{seconds:.2f} | {megabytes:.0f} | {seconds / peer:.2f}"
                print(f"| {rows:,} | {step} | {figures} |")
            peer = warm_seconds("pandas", READ_CSV, "data.csv")
            ours = warm_seconds("ewcg.cli", "ewcg.cli.main(sys.argv[1:])", *command)
            print(f"| {rows:,} | pandas, loaded | {peer:.2f} | | 1.00 |")
            print(f"| {rows:,} | encode {name}, loaded | {ours:.2f} | | {ours / peer:.2f} |")


if __name__ == "__main__":
    main()
