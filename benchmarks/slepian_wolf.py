"""Rates, first-try failures and speed of the slepian-wolf coder, beside belief propagation.

Rates count the coder's payloads and top-ups. The message around a payload adds a few dozen bytes,
which `ewcg run` counts. Times are CPU times. The default run takes a few minutes.
"""

import argparse
import itertools
import time
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
import scipy.sparse
from ldpc import BpDecoder
from matplotlib.figure import Figure

from ewcg import NeedMore, Payload, Stream
from ewcg.plugins.coders.slepian_wolf import SlepianWolf
from ewcg.solvers.arrays import entropy

ROOT = Path(__file__).parents[1]
PIECE = 1 << 20


def table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def load_pmf(name):
    return np.array(tomllib.loads((ROOT / "examples/problems" / name).read_text())["pmf"])


def conditional_entropy(joint):
    return entropy(joint) - entropy(joint.sum(axis=0))


def partitions(size):
    labelings = itertools.product(range(size), repeat=size)
    return [c for c in labelings if all(c[i] <= max(c[:i], default=-1) + 1 for i in range(size))]


def best_colors(pmf, second):
    """Return the joint PMF of the best colorings of X1 and X2 that determine X1 + X2, by brute
    force.

    `second` lists the colorings of X2 to try. The best have the least joint entropy, and then the
    least entropy of X1's color.
    """
    cells, found = np.argwhere(pmf > 0).tolist(), []
    for c1, c2 in itertools.product(partitions(len(pmf)), second):
        sums = {}
        if all(sums.setdefault((c1[i], c2[j]), i + j) == i + j for i, j in cells):
            joint = np.zeros((max(c1) + 1, max(c2) + 1))
            np.add.at(joint, np.ix_(c1, c2), pmf)
            found.append(joint)
    return min(found, key=lambda joint: (round(entropy(joint), 9), entropy(joint.sum(axis=1))))


def draw(joint, count, rng):
    cells = np.cumsum(joint.ravel())[:-1].searchsorted(rng.random(count)).astype(np.int32)
    return np.divmod(cells, np.int32(joint.shape[1]))


def measure(joint, count, pieces, rng, **options):
    """Encode and decode `pieces` random pieces of `count` symbols, with top-ups as needed.

    Return the totals by name: the rates, the frames and those that failed, the rounds and the
    times.
    """
    coder, start = SlepianWolf(**options), time.process_time()
    model = coder.fit(Stream(joint.sum(axis=1), joint=joint))
    total = Counter(frames=pieces * coder.frames(model, count))
    total["design"] = time.process_time() - start
    for _ in range(pieces):
        symbols, known = draw(joint, count, rng)
        data, top_ups = coder.encode(model, symbols), ()
        while True:
            start = time.process_time()
            try:
                decoded = coder.decode(model, Payload(data, count, known, top_ups))
                break
            except NeedMore as need:
                total["failed"] += 0 if top_ups else need.frames
                request = need.request
            finally:
                total["seconds"] += time.process_time() - start
            top_ups += (coder.top_up(model, symbols, request),)
        assert np.array_equal(decoded, symbols)
        total["first"] += 8 * len(data) / (count * pieces)
        total["rate"] += 8 * (len(data) + sum(map(len, top_ups))) / (count * pieces)
        total["rounds"] = max(total["rounds"], len(top_ups))
    total["speed"] = count * pieces / total["seconds"] / 1e6
    return total


def rate_row(name, joint, total, first_rate=0.0, first_limit=0.0):
    """Return one row of the table of rates, from the totals that `measure` gave."""
    return (
        name,
        f"{first_limit + conditional_entropy(joint):.4f}",
        f"{first_rate + total['rate']:.4f}",
        f"{total['failed']} of {total['frames']}",
        total["rounds"],
        f"{total['design']:.2f}",
        f"{total['speed']:.1f}",
    )


def ldpc_matrix(length, checks, rng):
    """Return an irregular parity-check matrix. Its degree-2 columns form a chain, with no cycle."""
    chain = int(0.92 * checks)
    degrees = rng.choice([3, 6, 12], length - chain, p=[0.64, 0.15, 0.21])
    columns = np.r_[np.repeat(range(chain), 2), np.repeat(range(chain, length), degrees)]
    sockets = np.arange(len(columns)) % checks
    rows = np.r_[np.arange(1, 2 * chain + 1) // 2, rng.permutation(sockets[2 * chain :])]
    matrix = scipy.sparse.csr_matrix((np.ones(len(rows), dtype=np.uint8), (rows, columns)))
    matrix.data[:] = 1
    return matrix


def belief_propagation(crossover, ours, rng, length=1 << 14, frames=8):
    """Yield table rows that compare our decoder with LDPC belief propagation at the same rate."""
    yield "slepian-wolf", PIECE, f"{ours['failed']} of {ours['frames']}", f"{ours['speed']:.3f}", 1
    matrix = ldpc_matrix(length, round(ours["rate"] * length), rng)
    noise = (rng.random((frames, length)) < crossover).astype(np.uint8)
    for method, schedule in itertools.product(
        ["product_sum", "minimum_sum"], ["parallel", "serial"]
    ):
        decoder = BpDecoder(
            matrix,
            error_rate=crossover,
            max_iter=100,
            bp_method=method,
            schedule=schedule,
            ms_scaling_factor=0.85,
        )
        syndromes = [matrix @ errors % 2 for errors in noise]
        start = time.process_time()
        decoded = [decoder.decode(syndrome).copy() for syndrome in syndromes]
        speed = noise.size / (time.process_time() - start) / 1e6
        failed = f"{(noise != decoded).any(axis=1).sum()} of {frames}"
        ratio = f"{ours['speed'] / speed:.0f}"
        yield f"ldpc, {method}, {schedule}", length, failed, f"{speed:.3f}", ratio


def binning_rows(cases, rng):
    """Yield table rows for random binning, with each block length and each decoder."""
    for (name, joint), block in itertools.product(cases.items(), [12, 24, 48]):
        model = SlepianWolf(method="min-entropy", block=block).fit(
            Stream(joint.sum(1), joint=joint)
        )
        block, seed = int(model["block"][0]), rng.integers(1 << 30)
        for method in "max-likelihood", "min-entropy":
            same_data = np.random.default_rng(seed)
            total = measure(joint, 1600 * block, 1, same_data, method=method, block=block)
            failed = f"{total['failed']} of {total['frames']}"
            yield name, block, method, f"{total['first']:.3f}", failed, f"{total['rate']:.3f}"


def plot(cases, lengths, sweeps, path):
    """Write the picture of the rate against the frame length to `path`."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, (name, joint) in zip(figure.subplots(1, len(cases)), cases.items(), strict=True):
        limit = conditional_entropy(joint)
        axes.plot(lengths, [total["rate"] for total in sweeps[name]], "o-", label="measured rate")
        axes.axhline(limit, color="0.3", linestyle="--", label=f"limit, {limit:.3f}")
        axes.set_xscale("log", base=2)
        axes.set(title=name, xlabel="symbols in a frame", ylabel="bits per sample", xticks=lengths)
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(path, dpi=110)


def main():
    """Print all the tables, and write the picture."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=60, help="frames of 2^20 symbols per case")
    parser.add_argument("--plot", type=Path, default=ROOT / "docs/images/slepian-wolf-frames.png")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    binary, paper = load_pmf("binary.toml"), load_pmf("paper.toml")
    cases = {"binary.toml": binary, "paper.toml, X2 known": best_colors(paper, [range(5)])}
    pair = best_colors(paper, partitions(5))
    for method in "polar", "min-entropy":
        measure(binary, 4000, 1, rng, method=method)  # Compiles the kernels.

    totals = {name: measure(joint, PIECE, args.frames, rng) for name, joint in cases.items()}
    rows = [rate_row(name, joint, totals[name]) for name, joint in cases.items()]
    first = measure(pair.sum(axis=1, keepdims=True), PIECE, 8, rng)["rate"]
    second = measure(pair.T, PIECE, args.frames, rng)
    rows.append(rate_row("paper.toml, both encoded", pair.T, second, first, entropy(pair.sum(1))))
    header = ["Case", "Limit", "Rate", "Failed at first", "Top-ups", "Design, s", "Decode, M/s"]
    table("Frames of 2²⁰ symbols", header, rows)

    table(
        f"Decoders on binary.toml at rate {totals['binary.toml']['rate']:.4f}",
        ["Decoder", "Frame", "Failed", "Million symbols/s", "Time against ours"],
        belief_propagation(float(1 - np.trace(binary)), totals["binary.toml"], rng),
    )

    lengths, sweeps = [1 << k for k in range(10, 21, 2)], {}
    for name, joint in cases.items():
        sweeps[name] = [
            measure(joint, PIECE, -(-args.frames * length // PIECE), rng, frame=length)
            for length in lengths[:-1]
        ] + [totals[name]]
    table(
        "Rate against frame length",
        ["Case", "Frame", "Rate", "Failed at first"],
        [
            (name, length, f"{total['rate']:.4f}", f"{total['failed']} of {total['frames']}")
            for name, sweep in sweeps.items()
            for length, total in zip(lengths, sweep, strict=True)
        ],
    )
    plot(cases, lengths, sweeps, args.plot)

    table(
        "Random binning, with the same data and bins for both decoders",
        ["Case", "Block", "Decoder", "First rate", "Failed at first", "Rate with top-ups"],
        binning_rows(cases, rng),
    )


if __name__ == "__main__":
    main()
