"""The scheme `refine`: right on any readings, its rates, and the flow between its two ends."""

import itertools
import subprocess
import sys
import time
from pathlib import Path
from random import Random

import numpy as np
import pytest
from common import conversation

import ewcg
from ewcg.pipeline import assembly, task
from ewcg.solvers.codes.refine import fitting
from ewcg.solvers.codes.refine.moves import LevelSpec
from ewcg.solvers.codes.refine.receiver import ReceiverState, SourceClasses
from ewcg.solvers.codes.refine.search import HierarchySearch
from ewcg.solvers.formula import enclosure

QUICK = {"options": {"refine.effort": 0.01}}
SIZE = 9
FORMULAS = {
    "max(X, Y, Z)": lambda x, y, z: max(x, y, z),
    "max(X, Y, Z) - min(X, Y, Z)": lambda *v: max(v) - min(v),
    "X + Y + Z > 14": lambda *v: sum(v) > 14,
    "X + Y + 3 * Z": lambda x, y, z: x + y + 3 * z,
    "X % 3 * (Y > 5) + Z // 4": lambda x, y, z: x % 3 * (y > 5) + z // 4,
    "X if Z > 6 else Y * Y - 3 * Y": lambda x, y, z: x if z > 6 else y * y - 3 * y,
    "max(X * (X - Y) + Y, Z) // 4": lambda x, y, z: max(x * (x - y) + y, z) // 4,
}
EVERY = list(itertools.product(range(SIZE), repeat=3))


def columns(rows):
    return dict(zip("XYZ", map(list, zip(*rows, strict=True)), strict=True))


@pytest.fixture
def any_hierarchies(monkeypatch):
    """Design with hierarchies that were drawn at random, however poor they are."""
    random = Random(0)

    def run(self, budget):
        all_specs = {}
        for pool in self.pools:
            for k in pool.members:
                all_specs[k] = (LevelSpec(),) * self.depth
                for _ in range(6):
                    all_specs[k] = pool.move(random, all_specs[k])(all_specs[k])
        return (self._try(all_specs, budget),) * 2

    monkeypatch.setattr(HierarchySearch, "run", run)
    monkeypatch.setattr(fitting, "_WORTH", np.inf)
    monkeypatch.setattr(task.Task, "design", lambda *_, **__: ewcg.Design({}))
    monkeypatch.setattr(task.Task, "best", lambda self, designs: designs[-1])

    def design(function, rounds=3, alphabet=None, **keys):
        sources = dict.fromkeys("XYZ", alphabet or {"min": 0, "max": SIZE - 1})
        rows = keys.pop("rows", EVERY[::7])
        problem = ewcg.Problem(sources, function, samples=columns(rows), **keys)
        return ewcg.design(problem, scheme="refine", rounds=rounds)

    return design


@pytest.mark.parametrize("formula", FORMULAS)
def test_any_hierarchies_settle_any_readings_within_the_rounds(any_hierarchies, formula):
    truth = np.array([FORMULAS[formula](*row) for row in EVERY], dtype=float)
    cases = (2, 0, ()), (4, 0, ("Y",)), (2, 1.5, ()), (3, "30%", ("Z",))
    for rounds, tolerance, side in cases[: 2 if formula.endswith("> 14") else 4]:
        for function in (formula, FORMULAS[formula])[: 1 + (rounds == 2)]:
            book = any_hierarchies(function, rounds, tolerance=tolerance, side=side)
            f, sent, _ = conversation(book, columns(EVERY))
            allowed = 0.3 * abs(truth) if tolerance == "30%" else tolerance
            assert (abs(f - truth) <= allowed + 1e-9).all()
            assert len(sent) <= rounds


@pytest.mark.parametrize("formula", ["max(X, Y, Z)", "X + Y + Z > 14"])
def test_f_is_given_wherever_the_readings_that_came_settle_it(
    any_hierarchies, monkeypatch, formula
):
    monkeypatch.setattr(assembly, "chunk_size", lambda sources: 400)
    values = [*range(SIZE), None]
    rows = list(itertools.product(values, values, range(SIZE)))

    def expected(row):
        filled = itertools.product(*(range(SIZE) if v is None else [v] for v in row))
        found = set(itertools.starmap(FORMULAS[formula], filled))
        return found.pop() if len(found) == 1 else None

    book = any_hierarchies(formula, rows=rows[::7], gaps=["X", "Y"], side=["Y"])
    assert conversation(book, columns(rows))[0].tolist() == list(map(expected, rows))
    f = conversation(book, columns(rows), absent=["Z"])[0]
    assert f.tolist() == [expected((x, y, None)) for x, y, _ in rows]


def test_nobody_is_asked_about_rows_on_which_f_is_missing(any_hierarchies):
    book = any_hierarchies("X + Y + Z > 14", missing=["X"])
    f, sent, _ = conversation(book, columns([(None, y, z) for _, y, z in EVERY]))
    assert (set(f), len(sent)) == ({None}, 1)


def test_readings_past_the_range(any_hierarchies):
    book = any_hierarchies("min(max(X, Y), 5) > Z", alphabet={"min": 0, "max": 8, "overflow": True})
    rows = list(itertools.product([-7, 0, 3, 8, 50], repeat=3))
    truth = [None if max(row) < 0 else min(max(row[:2]), 5) > row[2] for row in rows]
    assert conversation(book, columns(rows))[0].tolist() == truth


def test_text_and_a_declared_support(any_hierarchies):
    rows = [row for row in EVERY if abs(row[0] - row[1]) <= 2]
    formula, support = "'hot' if X > Y and Z > 3 else 'cold'", "abs(X - Y) <= 2"
    f = conversation(any_hierarchies(formula, rows=rows[::3], support=support), columns(rows))[0]
    assert f.tolist() == ["hot" if x > y and z > 3 else "cold" for x, y, z in rows]


def test_two_messages_come_near_the_limit_for_a_product():
    sources, pmf = {"X": {"min": 1, "max": 256}, "Y": [0, 1]}, np.tile([19, 1], (256, 1))
    problem = ewcg.Problem(sources, "X * Y", counts=pmf, side=["Y"])
    result = ewcg.run(problem, rounds=2, samples=1 << 18, **QUICK)
    assert (result.scheme, result.measured_error, result.rounds) == ("refine", 0, 2)
    assert result.lower_bound <= 0.67 < result.measured_rate < 0.72


def test_where_feedback_does_not_pay_the_design_is_the_one_way_design():
    rows = dict(zip("XY", np.random.default_rng(0).integers(0, 8, (2, 500)), strict=True))
    problem = ewcg.Problem({k: list(range(8)) for k in rows}, "(X + Y) % 8", samples=rows)
    one_way = ewcg.run(problem)
    for rounds in (1, 3):
        result = ewcg.run(problem, scheme="refine", rounds=rounds, **QUICK)
        assert (result.scheme, result.measured_rate) == (one_way.scheme, one_way.measured_rate)


WALKS = np.abs(np.cumsum(np.random.default_rng(2).integers(-9, 10, (3, 1500)), axis=1)) % 256
LOG = dict(zip("XYZ", WALKS, strict=True))
TRUTH = (WALKS[0] + WALKS[1] > 200).tolist()


@pytest.fixture(scope="module")
def book():
    problem = ewcg.Problem({k: {"min": 0, "max": 255} for k in LOG}, "X + Y > 200", samples=LOG)
    return ewcg.design(problem, rounds=3, options={"refine.effort": 0.1})


def test_feedback_beats_one_way_and_leaves_an_idle_source_alone(book):
    f, sent, needs = conversation(book, LOG, own=True)
    assert f.tolist() == TRUTH
    assert not any("Z" in need.sources for need in needs)
    both_ways = [*sent, *(need.requests for need in needs)]
    steps = 2 * 1500 * np.log2(19) / 8  # No one-way code sends less than the walks' entropy.
    assert sum(len(data) for files in both_ways for data in files.values()) < steps / 3


def test_a_codebook_is_refused_under_another_version_of_the_bounds(
    any_hierarchies, monkeypatch, tmp_path
):
    any_hierarchies("X + Y + Z > 14").save(tmp_path / "first")
    with monkeypatch.context() as newer:
        newer.setattr(enclosure, "VERSION", 2)
        any_hierarchies("X + Y + Z > 14").save(tmp_path / "second")
        with pytest.raises(ewcg.InputError, match="version 1 of the bounds"):
            ewcg.Codebook.load(tmp_path / "first")
    with pytest.raises(ewcg.InputError, match="version 2 of the bounds"):
        ewcg.Codebook.load(tmp_path / "second")


def test_what_is_known_after_each_round_is_true(book):
    files, settled = [], 0
    for answers in conversation(book, LOG)[1]:
        files += answers.values()
        known = book.enclose(files, partial=True)
        assert (known.value == TRUTH)[known.settled].all()
        assert ((known.low <= TRUTH) & (known.high >= TRUTH)).all()
        assert settled <= (settled := known.settled.sum())
    assert settled == 1500


def test_a_source_that_falls_silent_keeps_what_it_said(book):
    _, (first, second, *_), needs = conversation(book, LOG)
    silent = needs[0].sources[0]
    files = [*first.values(), *(data for name, data in second.items() if name != silent)]
    requests, before = [needs[0].request], book.enclose(first.values(), partial=True)
    while True:
        try:
            found = book.enclose(files, absent=[silent])
            break
        except ewcg.NeedMore as need:
            requests.append(need.request)
            files += [book.encode(name, LOG, request=requests) for name in need.sources]
    assert before.settled.sum() < found.settled.sum() < 1500
    assert (found.value == TRUTH)[found.settled].all()


def test_no_lost_damaged_or_foreign_answer_gives_a_value(book):
    _, sent, needs = conversation(book, LOG)
    name, answer = next(iter(sent[1].items()))
    rest = [data for files in sent for data in files.values() if data is not answer]
    assert book.decode([answer, *rest[::-1], answer]).tolist() == TRUTH
    with pytest.raises(ewcg.DecodeError):
        book.decode(rest)
    other = {**LOG, name: LOG[name] ^ (np.arange(1500) == 7)}
    with pytest.raises(ewcg.InputError, match="other data"):
        book.encode(name, other, request=needs[0].request)
    damaged = answer[:3] + bytes([answer[3] ^ 1]) + answer[4:]
    for wrong in conversation(book, other)[1][1][name], damaged, answer[:-1]:
        with pytest.raises(ewcg.DecodeError, match="fits no request"):
            book.decode([*rest, wrong])


def test_the_flow_between_processes_that_share_only_files(book, cli):
    book.save("book")
    np.savetxt("log.csv", WALKS.T, "%d", ",", header="X,Y,Z", comments="")
    files, requests = [], []
    for turn in range(3):
        for name in LOG:
            files.append(f"{name}{turn}")
            sent = cli("encode", "book", "log.csv", "--source", name, *requests, "-o", files[-1])
            assert sent.status == 0
        if not cli("decode", "book", *files, "--request", f"r{turn}", "-o", "f.csv").status:
            break
        assert not Path("f.csv").exists()
        requests += ["--request", f"r{turn}"]
    assert Path("Z1").read_bytes() == b""
    command = [sys.executable, "-m", "ewcg", "decode", "book", *files, "-o", "-"]
    apart = subprocess.run(command, capture_output=True, check=True, text=True).stdout
    assert apart.split() == ["f", *(str(f).lower() for f in TRUTH)]


@pytest.mark.parametrize("seconds", [0.01, 3, 8])
def test_the_search_ends_in_time_when_each_box_is_slow(monkeypatch, seconds):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    rows = np.random.default_rng(0).integers(0, 1 << 16, (2, 200_000))

    def overlap(low, high):
        now[0] += low.shape[1] * 1e-5
        return (low < high) & (low.max(axis=0) <= high.min(axis=0))

    search = {"series": True, "rounds": 3, "effort": 1, "seconds": seconds, "seed": 0}
    found = fitting.fit(overlap, SourceClasses((1 << 16,) * 2, {}), (0, 1), rows, **search)
    assert now[0] <= seconds + 0.03
    assert (found is None) == (seconds < 1)


def test_a_grid_of_24_bits():
    rng, sources = np.random.default_rng(0), SourceClasses((1 << 24,) * 2, {})
    rows = rng.integers(0, 1 << 24, (2, 1000))
    rows[:, -3:] = [0, 2**24 - 1, 77], [0, 2**24 - 2, 78]

    def overlap(low, high):
        return (low < high) & (low.max(axis=0) <= high.min(axis=0))

    search = {"series": False, "rounds": 3, "effort": 0.1, "seconds": None, "seed": 0}
    protocol, _ = fitting.fit(overlap, sources, (0, 1), rows, **search)
    labels, heard = rows.astype(np.int32), {0: [], 1: []}
    sent = [protocol.send(k, labels[k]) for k in heard]

    def ask(requests):
        for k, request in requests.items():
            heard[k].append(request)
        answers = {k: protocol.send(k, labels[k], heard[k]) for k in requests}
        sent.extend([*requests.values(), *answers.values()])
        return answers

    receiver = ReceiverState.start(sources, dict.fromkeys(heard, slice(None)), {}, 1000)
    protocol.receive(receiver, dict(enumerate(sent)), overlap, ask)
    assert (receiver.low[0] > receiver.high[1]).tolist() == (rows[0] > rows[1]).tolist()
    assert 8 * sum(map(len, sent)) / 1000 < 16  # One way takes 48.
