"""Time and memory of rules with memory, as the rows and the span grow, beside pandas.

python benchmarks/rules.py
"""

import time
import tracemalloc

import numpy as np
import pandas as pd

import ewcg

SOURCES = {name: {"min": 0, "max": 99} for name in "ab"}
RULES = {
    "on the device": (
        "rolling_max(a, {0}) - rolling_mean(b, {0})",
        lambda t, n: t.a.rolling(n).max() - t.b.rolling(n).mean(),
    ),
    "at the receiver": (
        "rolling_mean(max(a, b), {0})",
        lambda t, n: np.maximum(t.a, t.b).rolling(n).mean(),
    ),
}


def measured(function, *arguments):
    """Return the result, the least seconds of three calls, and the peak megabytes of another."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        function(*arguments)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    result = function(*arguments)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return result, min(seconds), peak


def send(book, table):
    return book.enclose([book.encode(name, table) for name in book.sources])


def main():
    """Print the time and memory of each rule for several numbers of rows and lengths of window."""
    steps = np.random.default_rng(0).integers(-1, 2, (1_000_000, 2))
    log = pd.DataFrame(np.abs(steps.cumsum(axis=0) % 198 - 99), columns=list(SOURCES))
    print("| Memory | Rows | Span | Seconds | Times pandas | Peak MB |\n|---|---|---|---|---|---|")
    for place, (text, peer) in RULES.items():
        for rows, span in (
            (250_000, 10),
            (1_000_000, 10),
            (1_000_000, 1_000),
            (1_000_000, 100_000),
        ):
            problem = ewcg.Problem(SOURCES, text.format(span), tolerance=1, samples=log[:120_000])
            book, table = ewcg.design(problem, scheme="formula", coder="ans"), log[:rows]
            found, seconds, peak = measured(send, book, table)
            truth, peer_seconds, _ = measured(peer, table, span)
            assert np.array_equal(found.settled, truth.notna())
            assert (np.abs(found.value - truth)[found.settled] <= 1 + 1e-9).all()
            cells = (
                place,
                f"{rows:,}",
                f"{span:,}",
                f"{seconds:.2f}",
                f"{seconds / peer_seconds:.1f}",
            )
            print("|", " | ".join(cells), f"| {peak:.0f} |")


if __name__ == "__main__":
    main()
