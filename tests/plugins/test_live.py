"""Live mode as a user meets it: right after every row, for few packets."""

import itertools
import math
import random

import numpy as np
import pytest
from common import PROBLEMS

import ewcg
from ewcg.solvers.links.live import tuning

PAPER = PROBLEMS / "paper.toml"
GRID = {"min": 0, "max": 40}
GROUP = {"g": {"columns": ["a", "b", "c"], **GRID}}
THREE = dict.fromkeys("abc", GRID)
OPEN = {**THREE, "a": {"min": 5, "max": 35, "overflow": True}}
# Each has its sources, its formula, the same in Python, and the problem's other keys.
CASES = {
    "max": (GROUP, "max(g)", max, {"tolerance": 1}),
    "count, gaps": (GROUP, "count(g > 20) >= 2", lambda *g: sorted(g)[1] > 20, {"gaps": "g"}),
    "relative": (THREE, "(a+1) * (b+1)", lambda a, b, c: (a + 1) * (b + 1), {"tolerance": "10%"}),
    "side": (THREE, "a + b > 2 * c", lambda a, b, c: a + b > 2 * c, {"side": "c"}),
    "classes of several runs": (
        THREE,
        "a % 2 + (abs(b-20) > 9)",
        lambda a, b, c: a % 2 + (abs(b - 20) > 9),
        {},
    ),
    "overflow": (OPEN, "a > 20 or b > c", lambda a, b, c: a > 20 or b > c, {}),
    "missing": (THREE, "a > 9 or b > 9", lambda a, b, c: a > 9 or b > 9, {"missing": "a"}),
    "listed": (THREE, lambda a, b, c: "hot" if a + b > 45 else "cold", None, {}),
}


@pytest.fixture(autouse=True)
def short_trials(monkeypatch):
    monkeypatch.setattr(tuning, "_PACKETS", 60)


def wander(rows, seed, gaps=0.0):
    rng = np.random.default_rng(seed)
    walks = np.abs((rng.integers(-2, 3, (3, rows)).cumsum(axis=1) + 20) % 80 - 40).astype(object)
    walks[0, rng.random(rows) < gaps] = None
    return dict(zip("abc", walks.tolist(), strict=True))


class Link:
    def __init__(self, book, heartbeat=None):
        self.senders = {name: book.sender(name, heartbeat=heartbeat) for name in book.sources}
        self.receiver, self.packets = book.receiver(heartbeat=heartbeat), []

    def row(self, readings):
        self.deliver(readings)
        return self.receiver.value

    def deliver(self, readings):
        for name, reading in readings.items():
            if name in self.senders:
                self.senders[name].push(reading)
            else:
                self.receiver.push(name, reading)
        while True:
            for name, sender in self.senders.items():
                for packet in sender.outbox():
                    self.packets.append(packet)
                    self.receiver.receive(name, packet)
            if not (orders := self.receiver.outbox()):
                return
            for name, packet in orders:
                self.packets.append(packet)
                self.senders[name].receive(packet)


def rows_of(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


@pytest.mark.parametrize("case", CASES)
def test_the_value_is_right_after_every_row(case, tmp_path):
    sources, formula, f, keys = CASES[case]
    gaps = 0.1 * bool({"gaps", "missing"} & set(keys))
    problem = ewcg.Problem(sources, formula, samples=wander(300, 0, gaps), **keys)
    ewcg.design(problem, live=True).save(tmp_path / "book")
    link, rng = Link(ewcg.Codebook.load(tmp_path / "book")), random.Random(0)
    leaps = [{name: rng.choice([0, 40, rng.randrange(41)]) for name in "abc"} for _ in range(25)]
    for row in rows_of(wander(100, 1, gaps)) + leaps:
        value, (a, b, c) = link.row(row), row.values()
        truths = {(f or formula)(x, b, c) for x in (range(41) if a is None else [a])}
        if len(truths) > 1 or (a is None and case == "missing"):
            assert value is None
        elif "tolerance" in keys:
            assert abs(value - min(truths)) <= (1 if case == "max" else 0.1 * min(truths) + 1e-9)
        else:
            assert {value} == truths and type(value) is type(*truths)


def test_run_counts_what_the_two_ends_send():
    columns = wander(800, 2)
    first, held = ({k: v[part] for k, v in columns.items()} for part in np.s_[:400, 400:])
    problem = ewcg.Problem(GROUP, "max(g)", tolerance=1, samples=columns)
    result = ewcg.run(problem, live=True)
    link = Link(ewcg.design(ewcg.Problem(GROUP, "max(g)", tolerance=1, samples=first), live=True))
    for row in rows_of(held):
        link.row(row)
    assert result.packets_down > 0 == result.measured_error
    assert 400 * (result.packets_up + result.packets_down) == pytest.approx(len(link.packets))
    assert 50 * result.measured_rate == pytest.approx(sum(map(len, link.packets)))
    deadband = 0
    for column in held.values():
        sent = -math.inf
        for reading in column:
            if abs(reading - sent) > 1:
                deadband, sent = deadband + 1, reading
    assert result.plain_packets["deadband"] == deadband / 400
    assert len(link.packets) < 0.8 * deadband


@pytest.mark.parametrize(("formula", "tolerance"), [("mean(g)", 2), ("sum(g % 2)", 0)])
def test_it_falls_back_where_orders_do_not_pay(formula, tolerance):
    problem = ewcg.Problem(GROUP, formula, tolerance=tolerance, samples=wander(600, 3))
    result = ewcg.run(problem, scheme="live")
    assert result.packets_down == 0
    assert result.packets_up == min(result.plain_packets.values()) < 1.5


def test_wind_chill_takes_a_tenth_of_the_packets(cli, monkeypatch):
    monkeypatch.setattr(tuning, "_PACKETS", 300)
    done = cli("run", PROBLEMS / "wind-chill.toml", "--live", "--json").json
    assert done["packets_up"] + done["packets_down"] < 0.14 and done["measured_error"] == 0


@pytest.fixture
def book():
    return ewcg.design(ewcg.Problem(THREE, "a + b > c", samples=wander(20, 0)), live=True)


def test_a_bad_reading_raises_and_leaves_no_stale_value(book):
    link = Link(book)
    assert link.row({"a": 1, "b": 1, "c": 30}) is False
    with pytest.raises(ewcg.InputError, match="outside its alphabet"):
        link.senders["a"].push(41)
    assert link.row({}) is None and link.receiver.absent == ("a",)


def test_stray_bytes_change_nothing(book):
    link, rng = Link(book), random.Random(0)
    link.row({"a": 1, "b": 1, "c": 30})
    other = Link(ewcg.design(ewcg.Problem(THREE, "a > c", samples=wander(20, 0)), live=True))
    other.row({"a": 40, "b": 40, "c": 0})
    flips = itertools.product(range(len(link.packets[0])), range(8))
    stray = [
        bytes(b ^ (i == at) << bit for i, b in enumerate(link.packets[0])) for at, bit in flips
    ]
    stray += [*other.packets, link.packets[1], *(rng.randbytes(size) for size in range(40))]
    for packet in stray:
        link.receiver.receive("a", packet)
        link.senders["a"].receive(packet)
    assert link.receiver.refused == link.senders["a"].refused == len(stray)
    assert link.receiver.value is False and not link.receiver.outbox() + link.senders["a"].outbox()


def test_what_does_not_fit_live_mode_is_refused(book):
    problem = ewcg.Problem(THREE, "a > b", samples=wander(20, 0))
    for call, cause in [
        (lambda: book.encode("a", [1]), "no batches"),
        (lambda: book.decode([b"x"]), "no batches"),
        (lambda: book.sender("a", heartbeat=0), "positive"),
        (lambda: book.sender("a").tick(math.nan), "must be a number"),
        (lambda: book.receiver().receive("z", b""), "unknown source"),
        (lambda: book.receiver().receive("a", "00"), "must be bytes"),
        (lambda: book.receiver().push("a", 1), "side information"),
        (lambda: ewcg.design(problem, live=True, rounds=2), "no batches"),
        (lambda: ewcg.design(problem, live=True, packet_bytes=11), "no batches"),
        (lambda: ewcg.design(PAPER, live=True, scheme="coloring", n=2), "one class"),
    ]:
        with pytest.raises(ewcg.InputError, match=cause):
            call()


def test_a_box_reports_its_sensors_together_for_several_outputs():
    outputs = {"top": {"function": "max(a, c)", "tolerance": 1}, "above": "b > c"}
    keys = {"outputs": outputs, "devices": {"box": ["a", "b"]}, "gaps": "a"}
    link = Link(ewcg.design(ewcg.Problem(THREE, samples=wander(200, 0, 0.1), **keys), live=True))
    for row in rows_of(wander(100, 1, 0.1)):
        a, b, c = row.values()
        link.deliver({"box": {"a": a, "b": b}, "c": c})
        top, above = (link.receiver.values(output=name)[0] for name in outputs)
        assert above == (b > c)
        tops = [max(x, c) for x in (range(41) if a is None else [a])]
        assert a is None if top is None else max(abs(top - own) for own in tops) <= 1


def test_present_leaves_out_a_device_only_once_it_is_overdue():
    problem = ewcg.Problem(GROUP, "max(present(g))", samples=wander(50, 0, 0.1), gaps="g")
    book = ewcg.design(problem, live=True, time_limit=0)
    link, seen = Link(book, heartbeat=10), []
    for now in range(70):
        link.receiver.tick(now)
        readings = {"a": 5, "b": 9} if now < 30 else {"a": 5}  # c is dead, and then b dies too.
        for name in readings:
            link.senders[name].tick(now)
        seen.append(link.row(readings))
    assert [seen[now] for now in (0, 25, 26, 45, 46)] == [None, None, 9, 9, 5]
    assert link.receiver.absent == ("b", "c")
