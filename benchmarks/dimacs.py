"""Compare the colorer `search` with gcol's tabu search on DIMACS graphs, and time DSATUR.

FOLDER holds NAME.col files and known.csv, with the columns name and chromatic_or_best_known.
`search` is not told the known number. gcol has no time limit, so it is given the iterations that a
trial says will fill the same time, and its real time is shown. The whole run takes minutes.
"""

import argparse
import csv
import random
import time
import warnings
from pathlib import Path

import gcol
import networkx as nx
import numpy as np

from ewcg import ColoringTask, EwcgWarning, Graph
from ewcg.formats.graph_files import read_graph
from ewcg.plugins.colorers.greedy import Greedy
from ewcg.plugins.colorers.search import Search


def ours(colorer, graph, seconds=None):
    """Color a graph with one of our colorers, and return the number of colors and the seconds
    taken.
    """
    start = time.perf_counter()
    ones = np.ones(len(graph.edges), dtype=np.int16)
    colors = colorer.color(ColoringTask(graph, ones, 1, "colors", time_limit=seconds)).colors
    elapsed = time.perf_counter() - start
    assert (colors[graph.edges[:, 0]] != colors[graph.edges[:, 1]]).all()
    return len(np.unique(colors)), elapsed


def theirs(color, graph, *args, **options):
    """Color a graph with another library's function, and return the number of colors and the
    seconds.
    """
    random.seed(0)
    start = time.perf_counter()
    colors = color(graph, *args, **options)
    elapsed = time.perf_counter() - start
    assert all(colors[u] != colors[v] for u, v in graph.edges)
    return len(set(colors.values())), elapsed


def gcol_tabu(graph, seconds):
    setup = theirs(gcol.node_coloring, graph, opt_alg=2, it_limit=0)[1]
    trial = theirs(gcol.node_coloring, graph, opt_alg=2, it_limit=3000)[1]
    iterations = int(3000 * max(seconds - setup, 0) / max(trial - setup, 0.01))
    return theirs(gcol.node_coloring, graph, opt_alg=2, it_limit=iterations)


def main():
    """Print the table of colors found on each graph, and the table of DSATUR's speed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="the graphs to color; all by default")
    parser.add_argument("--seconds", type=float, default=10.0)
    args = parser.parse_args()
    with (args.folder / "known.csv").open(newline="") as file:
        known = {row["name"]: int(row["chromatic_or_best_known"]) for row in csv.DictReader(file)}
    warnings.simplefilter("ignore", EwcgWarning)
    graphs = {name: read_graph(args.folder / f"{name}.col") for name in args.names or known}
    ours(Search(effort=0.1), Graph.from_networkx(nx.gnp_random_graph(700, 0.5, seed=0)))

    print(
        "| Graph | Vertices | Known | search | Seconds | gcol | Seconds |\n|---" + "|--:" * 6 + "|"
    )
    reached = worse = 0
    for name, graph in graphs.items():
        count, seconds = ours(Search(), graph, args.seconds)
        peer, peer_seconds = gcol_tabu(graph.to_networkx(), args.seconds)
        reached += count <= known[name]
        worse += count > peer
        print(
            f"| {name} | {len(graph.labels)} | {known[name]} | {count} | {seconds:.2f} | {peer} "
            f"| {peer_seconds:.2f} |",
            flush=True,
        )
    print(f"\nThe known number on {reached} of {len(graphs)}; more colors than gcol on {worse}.\n")

    print("| DSATUR on | Colors | ms | networkx | ms | Speedup |\n|---" + "|--:" * 5 + "|")
    for name, graph in graphs.items():
        if len(graph.labels) >= 400:
            count, seconds = min(ours(Greedy(), graph) for _ in range(3))
            peer, peer_seconds = min(
                theirs(nx.greedy_color, graph.to_networkx(), "DSATUR") for _ in range(3)
            )
            print(
                f"| {name} | {count} | {seconds * 1e3:.2f} | {peer} | {peer_seconds * 1e3:.0f} "
                f"| {peer_seconds / seconds:.0f} |"
            )


if __name__ == "__main__":
    main()
