"""Measure the rate of each method on the example problems, beside general compressors."""

import argparse
import time
from pathlib import Path

import ewcg

PROBLEMS = Path(__file__).resolve().parent.parent / "examples" / "problems"
METHODS = {
    "`huffman`": {"coder": "huffman"},
    "`ans`": {"coder": "ans"},
    "`ans`, n = 2": {"coder": "ans", "n": 2},
    "`ans`, b = 2": {"coder": "ans", "b": 2},
    "`cover`": {"coder": "cover"},
    "`slepian-wolf`": {"coder": "slepian-wolf"},
    "default": {},
}
DRAWN = {
    "`paper`, X2 known": ("paper", ["X2"]),
    "`paper`, both sent": ("paper", None),
    "`pentagon`": ("pentagon", None),
    "`cards`": ("cards", None),
    "`binary`": ("binary", None),
}
WEATHER = ("wind-chill", "warmest", "warmer")
LIMITS = [
    ("cards", {}),
    ("cards", {"rounds": 4}),
    ("wyner-ziv", {"rounds": 4, "max_error": 0.1}),
    ("xor", {"rounds": 4}),
    ("inner-product-2", {"rounds": 4}),
    ("inner-product-4", {"rounds": 4}),
]


def run(name: str, **settings) -> ewcg.Result:
    result = ewcg.run(PROBLEMS / f"{name}.toml", **settings)
    assert result.lossy or result.measured_error == 0
    return result


def table(headers: list[str], rows: list[list[object]]) -> None:
    for row in (headers, ["---"] * len(headers), *rows):
        print("|", " | ".join(f"{c:.4f}" if isinstance(c, float) else str(c) for c in row), "|")
    print()


def limits(samples: int) -> None:
    """Print how near the scheme `auto` comes to its theoretical rate, on a short and a long log."""
    rows = []
    for name, settings in LIMITS:
        short = run(name, samples=100_000, **settings)
        start = time.process_time()
        long = run(name, samples=samples, **settings)
        flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in settings.items())
        rates = long.entropy_rate, short.measured_rate, long.measured_rate, long.measured_error
        rows.append([f"`{name}`", flags, long.scheme, *rates, f"{time.process_time() - start:.0f}"])
    headers = ["Problem", "Settings", "Scheme", "Limit", "100,000 samples", f"{samples:,} samples"]
    table([*headers, "Wrong", "CPU seconds, with the design"], rows)


def main() -> None:
    """Print the tables of rates: on drawn samples, with errors allowed, and on the weather logs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2**20)
    parser.add_argument("--only", choices=["limits"], help="print only this table")
    args = parser.parse_args()
    samples = args.samples
    limits(samples)
    if args.only:
        return

    columns = [
        [run(name, side=side, samples=samples, **method) for method in METHODS.values()]
        for name, side in DRAWN.values()
    ]
    rows = [[label, *(c[i].measured_rate for c in columns)] for i, label in enumerate(METHODS)]
    rows.insert(0, ["Best general compressor", *(c[0].baseline_rate for c in columns)])
    table(["Method", *DRAWN], [*rows, ["Lower bound", *(c[0].lower_bound for c in columns)]])

    lossy = {"max_error": 0.04}, {"max_error": 0.025}, {"b": 2, "send": "slot"}
    rows = []
    for settings in lossy:
        r = run("paper", side=["X2"], coder="ans", samples=samples, **settings)
        label = ", ".join(f"{key} = {value}" for key, value in settings.items())
        rows.append([label, r.measured_rate, r.lower_bound, r.error_probability, r.measured_error])
    table(["`paper`, X2 known, `ans`", "Rate", "Lower bound", "Error", "Measured error"], rows)

    rows = []
    for name in WEATHER:
        exact, budget = run(name), run(name, max_error=0.01)
        others = [run(name, coder=coder).measured_rate for coder in ("ans", "slepian-wolf")]
        general = [exact.baseline_rate, exact.class_baseline_rate]
        errors = [f"{error:.1%}" for error in (budget.validated_error, budget.measured_error)]
        rates = [*general, *others, exact.measured_rate, budget.measured_rate]
        rows.append([f"`{name}`", *rates, *errors])
    headers = ["Problem", "Best general", "On classes", "`ans`", "`slepian-wolf`", "Default"]
    table([*headers, "With a 1 % budget", "Validated error", "Held-out error"], rows)


if __name__ == "__main__":
    main()
