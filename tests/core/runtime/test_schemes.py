"""What the core does for any scheme: rounds, gaps, chunks, and checks on its results."""

import numpy as np
import pytest
from common import conversation, example
from toy_schemes import Plain, Planes, with_scheme

import ewcg
from ewcg.pipeline import assembly

SOURCES = {name: {"min": 0, "max": 7} for name in "XYZ"}
ROWS = dict(zip("XYZ", np.random.default_rng(0).integers(0, 8, (3, 50)), strict=True))
TRUTH = (ROWS["X"] + ROWS["Y"] > 6).tolist()


def designed(scheme, rounds=3, **keys):
    problem = ewcg.Problem(SOURCES, "X + Y > 6", samples=ROWS, **keys)
    return ewcg.design(
        problem, scheme=scheme.name, rounds=rounds, coder="huffman", registry=with_scheme(scheme)
    )


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("chunk", [16, 1 << 20])
def test_rounds_settle_every_row(monkeypatch, own, chunk):
    monkeypatch.setattr(assembly, "chunk_size", lambda sources: chunk)
    book = designed(Planes)
    f, sent, needs = conversation(book, ROWS, own)
    assert (f.tolist(), len(sent)) == (TRUTH, 3)
    assert needs[0].sources == ("X", "Y")
    assert book.encode("Z", ROWS, request=needs[0].request) == b""
    files = [m for r in sent for m in r.values()]
    assert book.decode([*files[::-1], *files[3:], b""]).tolist() == TRUTH


def test_nothing_lost_damaged_or_foreign_gives_a_value():
    book, other = designed(Planes), {**ROWS, "X": ROWS["X"] ^ (np.arange(50) == 7)}
    _, (first, second, third), needs = conversation(book, ROWS)
    requests = [need.request for need in needs]
    with pytest.raises(ewcg.InputError, match="earlier request is missing"):
        book.encode("X", ROWS, request=requests[1])
    with pytest.raises(ewcg.InputError, match="other data"):
        book.encode("X", other, request=requests)
    for request in (requests[0], needs[0].requests["X"]):
        for bit in range(8 * len(request)):
            damaged = (int.from_bytes(request) ^ 1 << bit).to_bytes(len(request))
            with pytest.raises(ewcg.Error):
                book.encode("X", ROWS, request=damaged)
    rest = [*first.values(), second["Y"], *third.values()]
    foreign = conversation(book, other)[1][1]["X"]
    size = len(second["X"])
    flipped = [(int.from_bytes(second["X"]) ^ 1 << bit).to_bytes(size) for bit in range(8 * size)]
    for answer in (b"", foreign, second["X"][:-1], *flipped):
        with pytest.raises(ewcg.DecodeError):
            book.decode([*rest, answer])


def test_the_rows_settled_so_far_can_be_taken():
    book = designed(Planes)
    found = book.enclose([book.encode(name, ROWS) for name in "XYZ"], partial=True)
    high = (ROWS["X"] >= 4).astype(int) + (ROWS["Y"] >= 4)
    assert found.settled.tolist() == (high != 1).tolist()
    assert (found.value == TRUTH)[found.settled].all()


def test_a_scheme_cannot_take_more_rounds_than_the_link_allows():
    with pytest.raises(ewcg.Unsuitable, match="needs a way back: give it --rounds 3"):
        conversation(designed(Planes, rounds=2), ROWS)


def test_run_counts_each_request_for_its_own_source():
    problem, registry = ewcg.Problem(SOURCES, "X + Y > 6", samples=ROWS), with_scheme(Planes)
    result = ewcg.run(problem, holdout=0, scheme="planes", rounds=3, registry=registry)
    _, sent, needs = conversation(designed(Planes), ROWS, own=True)
    down = sum(len(request) for need in needs for request in need.requests.values())
    up = sum(len(data) for files in sent for data in files.values())
    assert result.uplink_rate == pytest.approx(8 * up / 50)
    assert result.downlink_rate == pytest.approx(8 * down / 50)
    assert result.measured_rate == result.uplink_rate + result.downlink_rate


@pytest.mark.parametrize("scheme", [Plain, Planes])
@pytest.mark.parametrize("key", ["gaps", "missing"])
def test_the_core_carries_missing_readings(monkeypatch, scheme, key):
    monkeypatch.setattr(assembly, "chunk_size", lambda sources: 4)
    rows = {"X": [None] * 4 + [7, None, 3, None], "Y": [0, 7, 7, 3, 0, 7, 3, 0], "Z": [0] * 8}
    f = conversation(designed(scheme, **{key: ["X"]}), rows)[0].tolist()
    given = True if key == "gaps" else None
    assert f == [None, given, given, None, True, given, False, None]


def faulty(**methods):
    return type("Faulty", (Plain,), {"name": "faulty", **methods})


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (faulty(design=lambda self, task: {}), "returned dict, not a Design"),
        (faulty(design=lambda self, task: ewcg.Design({"a": np.ones(2)})), "not integer arrays"),
        (faulty(design=lambda self, task: 1 / 0), "'faulty' failed: ZeroDivisionError"),
        (faulty(load=lambda self, setup, model: None), "did not read 'model.coders'"),
        (faulty(encode=lambda self, source, readings: "x"), "returned str, not bytes"),
        (faulty(decode=lambda self, received: [1]), "did not return an Enclosure"),
        (faulty(decode=lambda self, received: received.ask({0: b""})), "without `feedback`"),
    ],
)
def test_a_faulty_scheme_is_named(scheme, message):
    with pytest.raises(ewcg.PluginError, match=message):
        ewcg.run(example("paper"), samples=99, scheme="faulty", registry=with_scheme(scheme))


def test_a_scheme_that_needs_a_table_says_so():
    sources = {name: {"min": 0, "max": 5000} for name in "XYZ"}
    with pytest.raises(ewcg.Unsuitable, match="'coloring' needs a listed table"):
        ewcg.design(ewcg.Problem(sources, "X", samples=ROWS), colorer="greedy")
