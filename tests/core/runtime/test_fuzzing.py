"""Malformed files under a right checksum give our errors, and never a crash or a hang."""

import json
import os
import struct
from contextlib import suppress

import numpy as np
import pytest
from common import CODERS, ROOT, edited, example, resealed, round_trip

import ewcg
from ewcg.formats.codebook import read_content, write_content

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ewcg.EwcgWarning")]

GOLDEN = ROOT / "tests/golden"
SCHEMES = ["coloring-tolerance", "formula", "formula-overlap", "linear", "refine", "time"]
ODD = [None, -1, 0, 1, 2, 2**40, 10**30, 1.5, "", "ans", [], {}, [[]], True]
TRIALS = int(os.environ.get("EWCG_FUZZ_TRIALS", "30"))


def leaves(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict | list):
            yield from leaves(value)


def refusals(original, path, use, trials, skew):
    """Count the changed codebooks that fail to load, or in `use`. A `skew` favors early bytes."""
    rng, content, refused = np.random.default_rng(0), read_content(original)[0], 0
    end = 4 + struct.unpack_from("<I", content)[0]
    for trial in range(trials):
        header, arrays = json.loads(content[4:end]), bytearray(content[end:])
        if trial % 3:
            places = list(leaves(header))
            node, key = places[rng.integers(len(places))]
            node[key] = ODD[rng.integers(len(ODD))]
        else:
            arrays[int(len(arrays) * rng.random() ** skew)] = rng.integers(256)
        text = json.dumps(header).encode()
        write_content(path, struct.pack("<I", len(text)) + text + arrays)
        try:
            book = ewcg.Codebook.load(path)
            repr(book)
            use(book)
        except ewcg.Error:
            refused += 1
    return refused


def data_of(case):
    return GOLDEN / f"{json.loads((GOLDEN / case / 'case.json').read_text())['problem']}.csv"


def talk(book):
    receiver, senders = book.receiver(), {name: book.sender(name) for name in book.sources}
    for row in range(12):
        for k, (name, sender) in enumerate(senders.items()):
            sender.push(7 * row + 100 * k)
            for packet in sender.outbox():
                receiver.receive(name, packet)
        for name, packet in receiver.outbox():
            senders[name].receive(packet)
    return receiver.value


@pytest.mark.parametrize("coder", CODERS)
def test_a_codebook_of_each_coder(coder, tmp_path):
    path, rows = tmp_path / "book", {"X1": [-2, 0, 1, 2] * 50, "X2": [-1, 0, 1, 1] * 50}
    ewcg.design(example("paper"), coder=coder, side=["X2"]).save(path)
    trials = max(TRIALS, 300)
    assert trials / 3 < refusals(path, path, lambda b: round_trip(b, rows), trials, 1) < trials


@pytest.mark.parametrize("case", [*SCHEMES, "packets", "live"])
def test_a_codebook_of_each_scheme(case, tmp_path):
    use = talk if case == "live" else lambda book: round_trip(book, data_of(case))
    original = GOLDEN / case / "code.book"
    assert TRIALS / 4 < refusals(original, tmp_path / "book", use, TRIALS, 3) < TRIALS


@pytest.mark.parametrize("case", SCHEMES)
def test_a_message_of_each_scheme(case):
    book, data = ewcg.Codebook.load(GOLDEN / case / "code.book"), data_of(case)
    first, *rest = (book.encode(name, data) for name in book.sources)
    rng, decoded = np.random.default_rng(0), 0
    for trial in range(TRIALS + 1):
        body = bytearray(first[1:-4])
        if trial:
            at = int(len(body) * rng.random() ** 3)
            body[at : at + rng.integers(3)] = rng.bytes(rng.integers(1, 3))
        sealed = resealed(book, first[:1] + body + first[-4:])
        with suppress(ewcg.DecodeError, ewcg.InputError), ewcg.limits(samples=10**6):
            round_trip(book, data, [sealed, *rest])
            decoded += 1
        assert trial or decoded
    assert decoded < TRIALS


def test_a_timed_codebook_that_names_no_time_column(tmp_path):
    book = ewcg.Codebook.load(GOLDEN / "time/code.book")
    book = edited(book, tmp_path / "book", lambda tree: tree["table"].update(time_column=[]))
    with pytest.raises(ewcg.InputError, match="which column is the time"):
        book.encode(book.sources[0], data_of("time"))
