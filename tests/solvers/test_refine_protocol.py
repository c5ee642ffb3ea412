"""The bytes of the rounds, apart from any formula."""

import numpy as np
import pytest
from common import entropy

from ewcg.solvers.codes.refine.binary import MAX_WEIGHT, new_table
from ewcg.solvers.codes.refine.dialog import FINEST, Hierarchy
from ewcg.solvers.codes.refine.protocol import Protocol
from ewcg.solvers.codes.refine.receiver import ReceiverState, SourceClasses


def protocol(size, *levels, few=None):
    cuts = tuple(FINEST if level is None else np.array(level, dtype=np.int32) for level in levels)
    hierarchy = Hierarchy(cuts, few or (0,) * len(cuts), 0)
    return Protocol(SourceClasses((size,), {}), {0: hierarchy}, new_table(1 << 14))


def talk(both, readings, *wanted):
    """Return what the receiver knows after it wanted these rows, and the requests and messages."""
    readings, wishes = np.array(readings, dtype=np.int32), iter(wanted)
    receiver = ReceiverState.start(both.sources, {0: slice(None)}, {}, len(readings))
    receiver.wanted = lambda matters: np.array([next(wishes)])
    down, up = [], [both.send(0, readings)]

    def ask(requests):
        down.append(requests[0])
        up.append(both.send(0, readings, down))
        return {0: up[-1]}

    both.receive(receiver, {0: up[0]}, None, ask)
    return receiver.low[0], receiver.high[0], down, up


@pytest.mark.parametrize("size", [2, 50, 2**31 - 4])
def test_each_row_ends_in_the_class_of_the_last_round_that_wanted_it(size):
    rng = np.random.default_rng(size)
    for _ in range(10):
        cuts = np.append(0, rng.integers(0, size, 9))
        levels = [np.unique(cuts[:count]) for count in np.sort(rng.integers(1, 11, 3))]
        readings, wanted = rng.integers(0, size, 60), rng.random((3, 60)) < rng.random((3, 1))
        low, high, _, _ = talk(protocol(size, *levels), readings, *wanted)
        for t, x in enumerate(readings):
            last = max(r for r, asked in enumerate([True, *wanted[:, t]]) if asked)
            edges = [x, x + 1] if last == 3 else [*levels[last], size]
            assert low[t] == max(e for e in edges if e <= x)
            assert high[t] == min(e for e in edges if e > x) - 1


def test_marks_and_classes_cost_little_more_than_their_entropy():
    rng, count = np.random.default_rng(0), 200_000
    readings, wanted = rng.choice(4, count, p=[0.7, 0.1, 0.1, 0.1]), rng.random(count) < 0.2
    _, _, (request,), (first, answer) = talk(protocol(4, [0]), readings, wanted)
    assert first == b""
    assert 8 * len(request) / count == pytest.approx(entropy([0.2, 0.8]), rel=0.02)
    assert 8 * len(answer) / wanted.sum() == pytest.approx(entropy([0.7, 0.1, 0.1, 0.1]), rel=0.03)


@pytest.mark.parametrize(("few", "rounds"), [(0, 2), (5, 1), (-5, 1), (4, 2), (-4, 2)])
def test_a_source_with_few_marks_is_asked_once(few, rounds):
    wanted = np.arange(16) < 5
    low, high, down, _ = talk(protocol(16, [0], [0, 8], few=(0, few)), range(16), wanted, wanted)
    assert (len(down), (low == high).tolist()) == (rounds, wanted.tolist())


def test_any_bytes_and_any_weights_are_safe():
    rng, both = np.random.default_rng(1), protocol(1000, [0, 5, 2000], [0, 7, 400], None)
    readings = rng.integers(0, 1000, 100).astype(np.int32)
    for length in range(40):
        both.table[:, 0] = rng.choice([-MAX_WEIGHT, 0, MAX_WEIGHT], len(both.table))
        receiver = ReceiverState.start(both.sources, {0: slice(None)}, {}, 100)
        both.receive(receiver, {0: rng.bytes(length)}, np.less, lambda _: {0: rng.bytes(9)})
        assert (
            (receiver.low >= 0) & (receiver.low <= receiver.high) & (receiver.high < 1000)
        ).all()
        both.send(0, readings, [rng.bytes(length), b"\xff" * length])
        low, high, _, _ = talk(both, readings, *np.ones((3, 100), dtype=bool))
        assert low.tolist() == high.tolist() == readings.tolist()


@pytest.mark.parametrize(
    "change",
    [
        {"size": 1},
        {"size": 2**40},
        {"uses": [1]},
        {"uses": [0, 0]},
        {"steps": [1 << 14]},
        {"steps": [1, 2]},
        {"weights": [1000]},
        {"variances": [0]},
        {"ladders": []},
        {"ladders": [{"levels": [[1, 2]], "few": [0], "team": 0}]},
        {"ladders": [{"levels": [[0, 2, 2]], "few": [0], "team": 0}]},
        {"ladders": [{"levels": [[0, 2**31]], "few": [0], "team": 0}]},
        {"ladders": [{"levels": [[0]], "few": [0, 0], "team": 0}]},
        {"ladders": [{"levels": [[0]], "few": [0], "team": "x"}]},
    ],
    ids=str,
)
def test_a_model_that_makes_no_sense_is_refused(change):
    both = protocol(9, [0, 4])
    both.table[7] = 1 << 16, 5000
    model = both.to_model()
    assert Protocol.from_model(both.sources, [0], model).table[7].tolist() == [1 << 16, 8192]
    with pytest.raises(ValueError, match=r"must|fit|wrong|zip"):
        Protocol.from_model(both.sources, [0], model | change)
