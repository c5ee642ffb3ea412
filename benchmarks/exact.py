"""Time proofs of minimum entropy on random graphs, beside plain set partitioning in HiGHS."""

import argparse
import importlib
import math
import statistics
import time

import highspy
import numpy as np

from ewcg import ColoringTask, Graph
from ewcg.plugins.colorers.milp import Milp


def random_graph(size, seed):
    rng = np.random.default_rng([size, seed])
    edges = np.argwhere(np.triu(rng.random((size, size)) < 0.5, 1))
    return Graph.from_edges(range(size), edges, masses=rng.random(size))


def ours(graph, limit):
    """Run the colorer `milp`, and return the entropy, whether it is proven optimal, and the
    seconds.
    """
    task = ColoringTask(graph, np.ones(len(graph.edges), dtype=int), time_limit=limit)
    start = time.perf_counter()
    proposal = Milp().color(task)
    seconds = time.perf_counter() - start
    colors = np.asarray(proposal.colors)[:, 0]
    assert (colors[graph.edges[:, 0]] != colors[graph.edges[:, 1]]).all()
    entropy = -sum(p * math.log2(p) for p in np.bincount(colors, graph.masses))
    return entropy, entropy <= proposal.bound + 1e-7, seconds


def peer(graph, limit):
    """Return what `ours` does, from an integer program with a variable for every independent set.

    Only HiGHS's run is timed.
    """
    size = len(graph.labels)
    sets = np.zeros((1, size), dtype=bool)
    for v in range(size):
        grown = sets[~sets[:, graph.edges[graph.edges[:, 1] == v, 0]].any(axis=1)]
        grown[:, v] = True
        sets = np.vstack([sets, grown])
    sets = sets[1:]
    masses, (columns, rows) = sets @ graph.masses, np.nonzero(sets)
    count = len(sets)
    highs = highspy.Highs()
    options = {"output_flag": False, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-7, "time_limit": limit}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.addRows(size, np.ones(size), np.ones(size), 0, np.zeros(size, dtype=np.int32), [], [])
    starts = np.searchsorted(columns, np.arange(count))
    costs, ones = -masses * np.log2(masses), np.ones(len(rows))
    highs.addCols(count, costs, np.zeros(count), np.ones(count), len(rows), starts, rows, ones)
    highs.changeColsIntegrality(count, np.arange(count), np.ones(count, dtype=np.uint8))
    start = time.perf_counter()
    highs.run()
    seconds = time.perf_counter() - start
    proven = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getInfo().objective_function_value, proven, seconds


def main():
    """Print the time to a proof by both methods, and then by ours alone on larger graphs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="*", default=[30, 40, 50, 60])
    parser.add_argument("--seeds", type=int, default=2, help="graphs of each size")
    parser.add_argument("--peer-limit", type=float, default=30.0, help="seconds for the peer")
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for each of our proofs")
    parser.add_argument("--largest", type=int, nargs="*", default=[65, 70, 75, 80, 85, 90])
    args = parser.parse_args()
    importlib.import_module("ewcg.solvers.coloring.exact.mip")  # Pyomo is imported on first use.
    for size in (36, 42, 48):  # Compile the kernels.
        ours(random_graph(size, 99), None)

    print("| Vertices | Seed | Entropy | milp (s) | Set partitioning (s) | Speed-up |")
    print("|---:|---:|---:|---:|---:|---:|")
    ratios = []
    for size in args.sizes:
        for seed in range(args.seeds):
            graph = random_graph(size, seed)
            entropy, proven, seconds = ours(graph, args.limit)
            other, finished, other_seconds = peer(graph, args.peer_limit)
            assert proven, f"no proof for {size} vertices in {args.limit} s"
            assert entropy <= other + 1e-6 and (not finished or other <= entropy + 1e-6)
            other_seconds, mark = (other_seconds, "") if finished else (args.peer_limit, "> ")
            ratios.append(other_seconds / seconds)
            cells = f"{seconds:.2f} | {mark}{other_seconds:.2f} | {mark}{ratios[-1]:.1f}"
            print(f"| {size} | {seed} | {entropy:.6f} | {cells} |", flush=True)
    if ratios:
        print(f"\nGeometric mean speed-up: {statistics.geometric_mean(ratios):.1f}.", end=" ")
        print(f"A peer with no proof in {args.peer_limit:g} s counts as {args.peer_limit:g} s.")

    print(f"\n| Vertices | Seconds to a proof, by seed (limit {args.limit:g}) |\n|---:|---|")
    for size in args.largest:
        runs = [ours(random_graph(size, seed), args.limit) for seed in range(args.seeds)]
        cells = ", ".join(f"{seconds:.1f}" if proven else "none" for _, proven, seconds in runs)
        print(f"| {size} | {cells} |", flush=True)
        if not any(proven for _, proven, _ in runs):
            break


if __name__ == "__main__":
    main()
