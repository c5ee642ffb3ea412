"""Measure the entropy, time and memory of the heuristic colorers on a large random graph."""

import argparse
import resource
import sys
import time

import numpy as np

from ewcg import ColoringTask, Graph
from ewcg.plugins.colorers.greedy import Greedy
from ewcg.plugins.colorers.mis import Mis
from ewcg.plugins.colorers.search import Search
from ewcg.solvers.arrays import entropy, pooled_pmf


def random_graph(size, density, seed):
    rng = np.random.default_rng(seed)
    edges = np.argwhere(np.triu(rng.random((size, size), np.float32) < density, 1)).astype(np.int32)
    return Graph(tuple(range(size)), rng.dirichlet(np.ones(size)), edges, np.ones(len(edges)))


def measure(colorer, graph, limit):
    """Color a graph within `limit` seconds, check the coloring, and return it with the seconds
    taken.
    """
    task = ColoringTask(graph, np.ones(len(graph.edges), dtype=np.int16), time_limit=limit)
    start = time.perf_counter()
    colors = colorer.color(task).colors
    seconds = time.perf_counter() - start
    assert (colors[graph.edges[:, 0]] != colors[graph.edges[:, 1]]).all()
    return colors, seconds


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def main():
    """Print a table with a row for each colorer."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vertices", type=int, default=5000)
    parser.add_argument("--density", type=float, default=0.5)
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rows = [
        ("greedy", Greedy(), args.seconds),
        ("mis", Mis(), args.seconds),
        ("search, no limit", Search(), None),
        (f"search, {args.seconds:g} s", Search(), args.seconds),
    ]
    for _, colorer, _ in rows:
        measure(colorer, random_graph(80, 0.5, 0), None)
    graph = random_graph(args.vertices, args.density, args.seed)
    print(f"{args.vertices:,} vertices, {len(graph.edges):,} edges\n")
    print("| Colorer | Entropy | Colors | Seconds | Peak MB so far |\n|---" + "|--:" * 4 + "|")
    for name, colorer, limit in rows:
        colors, seconds = measure(colorer, graph, limit)
        print(
            f"| {name} | {entropy(pooled_pmf(colors, graph.masses)):.4f} "
            f"| {len(np.unique(colors))} | {seconds:.2f} | {peak_megabytes():.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
