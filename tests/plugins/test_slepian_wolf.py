"""The Slepian-Wolf coder through its plugin interface."""

import contextlib
import csv
import hashlib
import zlib

import numpy as np
import pytest
from common import ROOT

from ewcg import InputError, NeedMore, Payload, Stream
from ewcg.plugins.coders.slepian_wolf import SlepianWolf
from ewcg.solvers.arrays import entropy

BINARY = np.array([[0.4565, 0.0435], [0.0435, 0.4565]])
PAPER = np.array(
    [
        [0.1, 0.1, 0, 0, 0],
        [0.1, 0, 0, 0, 0.05],
        [0, 0.2, 0.12, 0, 0],
        [0, 0, 0.2, 0.04, 0],
        [0, 0, 0, 0.04, 0.05],
    ]
)
METHODS = ["polar", "max-likelihood", "min-entropy"]


def fitted(joint, rows=None, known_rows=None, **options):
    coder = SlepianWolf(**options)
    return coder, coder.fit(Stream(joint.sum(axis=1), rows, joint, known_rows))


def draw(joint, count, seed=0):
    cells = np.random.default_rng(seed).choice(joint.size, count, p=joint.ravel() / joint.sum())
    return tuple(column.astype(np.int32) for column in np.divmod(cells, joint.shape[1]))


def play(coder, model, symbols, known):
    """Return the payload and the top-ups that it took to decode the symbols."""
    data, top_ups = coder.encode(model, symbols), ()
    for _ in range(6):
        try:
            decoded = coder.decode(model, Payload(data, len(symbols), known, top_ups))
        except NeedMore as need:
            assert 1 <= need.frames <= coder.frames(model, len(symbols))
            top_ups += (coder.top_up(model, symbols, need.request),)
        else:
            assert np.array_equal(decoded, symbols)
            return data, top_ups
    pytest.fail("too many rounds")


def rate(data, top_ups, count):
    return 8 * (len(data) + sum(map(len, top_ups))) / count


@pytest.mark.parametrize(("joint", "excess"), [(BINARY, 0.03), (PAPER, 0.03), (PAPER.T, 0.04)])
def test_long_frames_come_near_the_conditional_entropy(joint, excess):
    limit = entropy(joint) - entropy(joint.sum(axis=0))
    data, top_ups = play(*fitted(joint), *draw(joint, 1 << 20))
    assert limit < rate(data, top_ups, 1 << 20) < limit + excess
    assert not top_ups


@pytest.mark.parametrize("joint", [BINARY, PAPER])
def test_few_frames_fail_at_the_first_try(joint):
    coder, model = fitted(joint, frame=2048)
    symbols, known = draw(joint, 400 * 2048)
    assert coder.frames(model, len(symbols)) == 400
    try:
        coder.decode(model, Payload(coder.encode(model, symbols), len(symbols), known))
    except NeedMore as need:
        assert need.frames <= 4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [1, 2, 3, 63, 257, 1000, 1025])
def test_any_length(method, count):
    play(*fitted(PAPER, method=method, frame=300, block=6), *draw(PAPER, count, count))


def test_the_rate_does_not_jump_past_a_power_of_two():
    coder, model = fitted(BINARY)
    sizes = [len(play(coder, model, *draw(BINARY, n))[0]) for n in (4096, 4097, 5000, 8191)]
    assert sizes[1] <= sizes[0] + 2
    assert sizes[2] / 5000 < 1.01 * sizes[0] / 4096
    assert sizes[3] / 8191 < sizes[0] / 4096


@pytest.mark.parametrize(
    ("joint", "count"),
    [
        (PAPER.sum(axis=1, keepdims=True), 5000),
        (np.outer([0.15, 0.69, 0.15], [0.5, 0.5]), 5000),
        (np.array([[0.3, 0.7]]), 5000),
        (PAPER, 20),
    ],
)
def test_entropy_coding_where_a_syndrome_cannot_win(joint, count):
    coder, model = fitted(joint)
    symbols, known = draw(joint, count)
    data, _ = play(coder, model, symbols, known)
    content = -np.log2(joint.sum(axis=1)[symbols] / joint.sum()).sum()
    assert coder.frames(model, count) == 0
    assert 8 * len(data) <= content + 40
    with pytest.raises(ValueError, match="nothing to request"):
        coder.top_up(model, symbols, b"\0\0\1")


def test_entropy_coding_never_passes_the_raw_rate():
    coder, model = fitted(np.array([[1 - 2e-9], [1e-9], [1e-9]]))
    data, _ = play(coder, model, np.full(100, 2, dtype=np.int32), np.zeros(100, dtype=np.int32))
    assert len(data) == 25


def test_a_symbol_that_the_context_determines_is_almost_free():
    joint = np.eye(6) / 6
    assert rate(*play(*fitted(joint), *draw(joint, 50_000)), 50_000) < 0.01


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("truth", [np.ones((5, 5)), 1.0 * (PAPER == 0)])
def test_data_unlike_the_model_cost_about_the_raw_rate(method, truth):
    data, top_ups = play(*fitted(PAPER, method=method), *draw(truth, 3000))
    assert 1 <= len(top_ups) <= 4
    assert rate(data, top_ups, 3000) < 3.2


@pytest.mark.parametrize(
    ("joint", "truth"), [(BINARY, [[0.45, 0.05], [0.05, 0.45]]), (PAPER, PAPER + 1e-4)]
)
def test_a_near_miss_takes_one_small_top_up(joint, truth):
    data, top_ups = play(*fitted(joint), *draw(np.array(truth), 100_000))
    assert len(top_ups) == 1
    assert len(top_ups[0]) < 0.3 * len(data)


def test_bursts_are_spread_over_the_frames():
    symbols = draw(BINARY, 1 << 16)[0]
    known = symbols ^ (np.arange(1 << 16) < 0.08 * (1 << 16))
    assert not play(*fitted(BINARY, frame=1 << 13), symbols, known)[1]


def test_top_ups_come_in_any_order_twice_or_not_at_all():
    coder, model = fitted(PAPER, frame=1000)
    symbols, known = draw(np.ones((5, 5)), 3000)
    data, top_ups = play(coder, model, symbols, known)
    shuffled = top_ups[::-1] + top_ups[:2]
    assert np.array_equal(coder.decode(model, Payload(data, 3000, known, shuffled)), symbols)
    with pytest.raises(NeedMore) as caught:
        coder.decode(model, Payload(data, 3000, known, top_ups[1:]))
    assert caught.value.frames == 3
    again = (*top_ups[1:], coder.top_up(model, symbols, caught.value.request))
    assert np.array_equal(coder.decode(model, Payload(data, 3000, known, again)), symbols)


def test_large_sparse_tables_with_tiny_entries():
    joint = np.zeros((1500, 2000))
    for offset, mass in enumerate([0.6, 0.3, 0.1, 1e-200]):
        joint[(np.arange(2000) + offset) % 1500, np.arange(2000)] = mass / 2000
    coder, model = fitted(joint)
    assert rate(*play(coder, model, *draw(joint, 20_000)), 20_000) < 2.0
    assert sum(len(zlib.compress(array.tobytes())) for array in model.values()) < 10_000


def from_rows(symbols, known, shape):
    joint = np.full(shape, 1e-7)
    np.add.at(joint, (symbols, known), 1)
    return fitted(joint / joint.sum(), symbols, known)


def test_unseen_weather_decodes_by_the_second_try():
    with (ROOT / "examples/data/airports.csv").open() as file:
        table = [(int(row["JFK"]) + 30, int(row["LGA"]) + 30) for row in csv.DictReader(file)]
    design, held = np.array_split(np.array(table, dtype=np.int32), 2)
    data, top_ups = play(*from_rows(*design.T, (76, 76)), *held.T)
    assert len(top_ups) <= 1
    assert rate(data, top_ups, len(held)) < 0.8 * entropy(np.bincount(held[:, 0]) / len(held))


@pytest.mark.parametrize("count", [0, 1, 2, 7, 60])
def test_very_few_design_rows(count):
    play(*from_rows(*draw(PAPER, count), (5, 5)), *draw(PAPER, 2000, 1))


def damaged(data, rng):
    spoiled = bytearray(data)
    spoiled[rng.integers(len(data))] ^= 1 << rng.integers(8)
    return [bytes(spoiled), data[: rng.integers(len(data))], data + b"\1"][rng.integers(3)]


@pytest.mark.parametrize("method", METHODS)
def test_damage_is_never_returned_as_data(method):
    coder, model = fitted(PAPER, method=method, block=5)
    symbols, known = draw(PAPER + 0.01, 300)
    data, top_ups = play(coder, model, symbols, known)
    rng = np.random.default_rng(1)
    for _ in range(60):
        messages = [data, *top_ups]
        k = rng.integers(len(messages))
        messages[k] = damaged(messages[k], rng)
        with contextlib.suppress(ValueError, NeedMore):
            decoded = coder.decode(model, Payload(messages[0], 300, known, tuple(messages[1:])))
            assert np.array_equal(decoded, symbols)


def test_a_damaged_frame_ends_in_an_error_and_not_in_endless_requests():
    coder, model = fitted(BINARY)
    symbols, known = draw(BINARY, 2000)
    data, top_ups = bytes(5) + coder.encode(model, symbols)[5:], ()
    with pytest.raises(ValueError, match="all its bits"):
        for _ in range(6):
            try:
                coder.decode(model, Payload(data, 2000, known, top_ups))
            except NeedMore as need:
                top_ups += (coder.top_up(model, symbols, need.request),)


@pytest.mark.parametrize(
    "request_bytes", [b"", b"\0", b"\1\0\1", b"\0\0\5", b"\0\0\x21", b"\0\0\1\0\0\1", b"\0\0\1\0"]
)
def test_bad_requests(request_bytes):
    coder, model = fitted(BINARY)
    with pytest.raises(ValueError, match="request"):
        coder.top_up(model, draw(BINARY, 2000)[0], request_bytes)


def test_bad_counts_contexts_and_symbols():
    coder, model = fitted(BINARY)
    symbols, known = draw(BINARY, 2000)
    data = coder.encode(model, symbols)
    cases = [(2**40, known), (0, known), (2000, None), (2000, known[1:]), (2000, known + 1)]
    for count, contexts in [*cases, (2000, known - 1)]:
        with pytest.raises(ValueError):
            coder.decode(model, Payload(data, count, contexts))
    with pytest.raises(ValueError):
        coder.encode(model, symbols + 1)


@pytest.mark.parametrize("method", METHODS)
def test_bad_models(method):
    coder, model = fitted(PAPER, method=method, block=5)
    symbols, known = draw(PAPER, 400)
    payload = Payload(coder.encode(model, symbols), 400, known)
    for name, array in model.items():
        changes = [array * 0, -array, array + 1, array + 2**62, array[1:], array[None], array * 1.0]
        others = {key: value for key, value in model.items() if key != name}
        for bad in [others, *({**others, name: change} for change in changes)]:
            with contextlib.suppress(ValueError, NeedMore):
                decoded = coder.decode(bad, payload)
                assert "method" not in bad or np.array_equal(decoded, symbols)


PINNED = {
    "frequencies": [1 << 23, 1 << 22, 1 << 22],
    "gaps": [1, 1, 3, 1],
    "weights": [9, 1, 1, 9],
    "escapes": [1, 1],
    "labels": [0, 2, 1],
    "channels": [[1 << 27] * 16, [0] * 8 + [1 << 28] * 8],
    "noise": [0, 0],
    "risk": [5000],
    "frame": [3000],
    "plain": [100_000],
    "block": [9],
    "bin_bits": [10],
}


@pytest.mark.parametrize(("method", "digest"), [(0, "78afe40f2bec24a0"), (1, "60e296e68e6740c7")])
def test_the_bytes_are_pinned(method, digest):
    model = {name: np.array(values) for name, values in {**PINNED, "method": [method]}.items()}
    symbols = (np.arange(5001) ** 2 // 7 % 3).astype(np.int32)
    data, top_ups = play(SlepianWolf(), model, symbols, np.zeros_like(symbols))
    request = b"\1\0" + (b"\x02\x13" if method == 0 else b"\x02")
    data += SlepianWolf().top_up(model, symbols, request)
    assert top_ups
    assert hashlib.sha256(data).hexdigest()[:16] == digest


@pytest.mark.parametrize(
    ("text", "orders"),
    [
        ("", [(("A", "B"), 1)]),
        ("B>A", [(("B", "A"), 1)]),
        ("A>B/B>A", [(("A", "B"), 0.5), (("B", "A"), 0.5)]),
        (" A > B : 0.25 / B>A:0.75", [(("A", "B"), 0.25), (("B", "A"), 0.75)]),
    ],
)
def test_corners(text, orders):
    assert SlepianWolf(corners=text).orders(("A", "B")) == orders


@pytest.mark.parametrize(
    "text",
    [
        *["A", "A>C", "A>A", "A>B>A", "A>B/", "A>B/A>B", "A>B:", "A>B:x", "A>B:nan", "A>B:0.5"],
        *["A>B:0.5/B>A", "A>B:-1/B>A:2", "A>B:0.6/B>A:0.6"],
    ],
)
def test_bad_corners(text):
    with pytest.raises(InputError, match="corners"):
        SlepianWolf(corners=text).orders(("A", "B"))
