"""Time building a large characteristic graph beside NumPy, and start-up beside importing NumPy."""

import argparse
import resource
import subprocess
import sys
import time

import numpy as np

import ewcg


def by_numpy(pmf: np.ndarray, f: np.ndarray) -> np.ndarray:
    """Return the edge weight of the paper's Eq. 1 for each pair of vertices u < v, in plain
    NumPy.
    """
    rows = [((f[u] != f[u + 1 :]) * (pmf[u] + pmf[u + 1 :])).sum(axis=1) for u in range(len(f))]
    return np.concatenate(rows)


def by_ewcg(pmf: np.ndarray, f: np.ndarray) -> np.ndarray:
    sources = {"X": range(len(f)), "Y": range(len(f))}
    return ewcg.graph(ewcg.Problem(sources, f, pmf=pmf), "X").graph.weights


def timed(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def process_seconds(*arguments: str) -> float:
    def once() -> None:
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    return min(timed(once)[0] for _ in range(5))


def main() -> None:
    """Print the time to build the graph and the time to start, each beside its peer's."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1000)
    shape, rng = (parser.parse_args().size,) * 2, np.random.default_rng(0)
    pmf, f = rng.random(shape) + 0.01, rng.integers(0, 16, shape)
    pmf /= pmf.sum()
    ours, weights = timed(by_ewcg, pmf, f)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    peer, expected = timed(by_numpy, pmf, f)
    assert np.allclose(weights, expected, rtol=1e-9, atol=0)
    print("| Task | Seconds | Peer | Times the peer |\n|---|---|---|---|")
    task = f"{shape[0]:,} × {shape[0]:,} problem and graph, loading Numba ({megabytes:.0f} MB)"
    print(f"| {task} | {ours:.2f} | The weights in NumPy | {ours / peer:.2f} |")
    peer = process_seconds("-c", "import numpy")
    for command in ("--help", "plugins"):
        ours = process_seconds("-m", "ewcg", command)
        print(f"| `ewcg {command}` | {ours:.2f} | `import numpy` | {ours / peer:.2f} |")


if __name__ == "__main__":
    main()
