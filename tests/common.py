"""What several test files share."""

import itertools
import math
import struct
import zlib
from collections import defaultdict
from pathlib import Path

import numpy as np

import ewcg
from ewcg.formats.codebook import pack_tree, read_content, unpack_tree, write_content

ROOT = Path(__file__).parent.parent
PROBLEMS = ROOT / "examples" / "problems"
DATA = ROOT / "examples" / "data"
CODERS = ["huffman", "ans", "context", "cover", "slepian-wolf"]


def example(name):
    return ewcg.Problem.load(PROBLEMS / f"{name}.toml")


def random_tables(rng, shape, outcomes=3, zeros=0.4):
    """Return counts with zeros, and a table of f."""
    counts = rng.integers(1, 20, shape) * (rng.random(shape) >= zeros)
    counts.flat[rng.integers(counts.size)] += 1
    return counts, rng.integers(0, outcomes, shape)


def table_problem(counts, f, **keys):
    sources = {f"X{k}": list(range(size)) for k, size in enumerate(counts.shape)}
    return ewcg.Problem(sources, f, counts=counts, **keys)


def round_trip(book, table, first=()):
    """Encode each source apart, or take their `first` messages, answer requests, and decode."""
    messages, requests = list(first) or [book.encode(name, table) for name in book.sources], []
    for _ in range(30):
        try:
            return book.decode(messages, table if book.side else None)
        except ewcg.NeedMore as need:
            requests.append(need.request)
            messages += [book.encode(name, table, request=requests) for name in book.sources]
    raise AssertionError("the top-ups did not end")


def conversation(book, rows, own=False, **keys):
    """Return f, each round's files by source, and the requests."""
    side, absent = rows if book.side else None, keys.get("absent", ())
    sent, needs = (
        [{name: book.encode(name, rows) for name in book.sources if name not in absent}],
        [],
    )
    while True:
        try:
            return book.decode([m for r in sent for m in r.values()], side, **keys), sent, needs
        except ewcg.NeedMore as need:
            needs.append(need)
        requests = {
            name: [n.requests[name] if own else n.request for n in needs if name in n.sources]
            for name in needs[-1].sources
        }
        sent.append({name: book.encode(name, rows, request=r) for name, r in requests.items()})


def resealed(book, message):
    """Return the message, whose head is one byte, with its check made right again."""
    crc = zlib.crc32(bytes.fromhex(book.to_dict()["fingerprint"]) + message[1:-4] + message[:1])
    return message[:-4] + struct.pack("<I", crc)


def edited(book, path, edit):
    book.save(path)
    tree = unpack_tree(*read_content(path))
    edit(tree)
    write_content(path, pack_tree(tree))
    return ewcg.Codebook.load(path)


def entropy(masses):
    return -sum(p * math.log2(p) for p in masses if p > 0)


def partitions(size):
    """Yield every partition of range(size), as one label per item."""
    for labels in itertools.product(*(range(i + 1) for i in range(size))):
        if all(labels[i] <= max(labels[:i], default=-1) + 1 for i in range(size)):
            yield labels


def every_design(counts, f, encoded):
    """Yield each design's sum of entropies, joint entropy given the side, and error."""
    pmf = counts / counts.sum()
    cells = [tuple(cell) for cell in np.argwhere(pmf)]
    for design in itertools.product(*(partitions(pmf.shape[k]) for k in encoded)):
        maps = dict(zip(encoded, design, strict=True))
        table, side = defaultdict(lambda: defaultdict(float)), defaultdict(float)
        labels = {k: defaultdict(float) for k in encoded}
        for cell in cells:
            key = tuple(maps[k][x] if k in maps else x for k, x in enumerate(cell))
            table[key][f[cell]] += pmf[cell]
            side[tuple(x for k, x in enumerate(cell) if k not in maps)] += pmf[cell]
            for k in encoded:
                labels[k][key[k]] += pmf[cell]
        yield (
            sum(entropy(masses.values()) for masses in labels.values()),
            entropy(sum(row.values()) for row in table.values()) - entropy(side.values()),
            sum(sum(sorted(row.values())[:-1]) for row in table.values()),
        )
