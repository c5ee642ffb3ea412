"""Rate and speed of the cover coder, beside ans on the best coloring found and the graph entropy.

Rates are bits per sample with a message's header, the mean and the worst over the seeds. Speeds are
millions of samples per second of CPU time.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import ewcg
from ewcg import ColoringTask, Graph, Payload, Stream
from ewcg.plugins.coders.ans import Ans
from ewcg.plugins.coders.cover import Cover
from ewcg.plugins.colorers.search import Search
from ewcg.solvers.information.graph_entropy import graph_entropy

PROBLEMS = Path(__file__).parents[1] / "examples" / "problems"
HEADER = 27  # Bytes that a message adds.


def graphs():
    """Yield the name and graph of each example problem and of two random graphs."""
    for name, source in ("pentagon", "X"), ("paper", "X1"), ("cards", "X"):
        yield name, ewcg.graph(PROBLEMS / f"{name}.toml", source).graph
    rng = np.random.default_rng(0)
    for size in 20, 60:
        edges = np.argwhere(np.triu(rng.random((size, size)) < 0.5, 1))
        masses = rng.dirichlet(np.ones(size))
        yield f"random, {size} values", Graph.from_edges(range(size), edges, masses=masses)


def measure(coder, stream, symbols):
    """Fit and run a coder.

    Return the decoded labels, the rate, and the seconds to encode and decode.
    """
    model = coder.fit(stream)
    coder.decode(model, Payload(coder.encode(model, symbols[:100]), len(symbols[:100])))
    start = time.process_time()
    data = coder.encode(model, symbols)
    middle = time.process_time()
    decoded = coder.decode(model, Payload(data, len(symbols)))
    end = time.process_time()
    return decoded, 8 * (len(data) + HEADER) / len(symbols), middle - start, end - middle


def main():
    """Print a table of the coder `cover`'s rate and speed on each graph, for each width of beam."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1 << 20)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--beams", type=int, nargs="+", default=[64, 256, 1024])
    args = parser.parse_args()
    print("| Graph | Graph entropy | ans | Beam | cover | Worst | Encode | Decode | Ratio |")
    print("|---" + "|--:" * 8 + "|")
    for name, graph in graphs():
        task = ColoringTask(graph, np.ones(len(graph.edges), dtype=np.int16))
        limit = graph_entropy(task.separation_matrix > 0, graph.masses).upper
        colors = Search().color(task).colors[:, 0]
        classes = Cover().find_classes(task, colors)
        assert not (classes[:, graph.edges[:, 0]] & classes[:, graph.edges[:, 1]]).any()
        draws = [
            np.random.default_rng([seed, 1]).choice(len(colors), args.samples, p=graph.masses)
            for seed in range(args.seeds)
        ]
        decoded, plain, *_ = measure(
            Ans(), Stream(np.bincount(colors, graph.masses)), colors[draws[0]]
        )
        assert np.array_equal(decoded, colors[draws[0]])
        for beam in args.beams:
            runs = []
            for seed, symbols in enumerate(draws):
                stream = Stream(graph.masses, classes=classes, seed=seed)
                decoded, *figures = measure(Cover(beam=beam), stream, symbols.astype(np.int32))
                assert classes[decoded, symbols].all()
                runs.append(figures)
            rates, encoding, decoding = np.transpose(runs)
            encode, decode = (args.samples / np.median(t) / 1e6 for t in (encoding, decoding))
            print(
                f"| {name} | {limit:.4f} | {plain:.4f} | {beam} | {rates.mean():.4f} "
                f"| {rates.max():.4f} | {encode:.2f} | {decode:.0f} | {decode / encode:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
