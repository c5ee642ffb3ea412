"""The scheme `linear`: the structure that it finds, and what it decodes."""

import hashlib
import itertools

import numpy as np
import pytest
from common import PROBLEMS, entropy, round_trip

import ewcg
from ewcg.solvers.budget import Budget
from ewcg.solvers.codes.linear.code import LinearCode
from ewcg.solvers.codes.linear.structure import find_sum
from ewcg.solvers.codes.syndrome import digits, frames

XOR = PROBLEMS / "xor.toml"


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr("ewcg.solvers.codes.linear.design._DRAWS", 512)


@pytest.mark.parametrize(
    ("sizes", "total", "g", "order"),
    [
        ((2,) * 6, lambda *x: sum(x) % 2, None, 2),
        ((32, 32), lambda x, y: x ^ y, None, 32),
        ((4, 4, 4), lambda x, y, z: x ^ y ^ z, lambda s: s.bit_count(), 4),
        ((7, 7, 7), lambda x, y, z: (x + 3 * y + 5 * z) % 7, None, 7),
        ((20, 9), lambda x, y: (x - y) % 3, None, 3),
        ((5, 5), lambda x, y: (x + 2 * y) % 5, lambda s: s == 0, 5),
        ((7, 7), lambda x, y: (x + y) % 7, lambda s: s < 3, 7),
        ((4, 3), lambda x, y: x + y, None, 8),
        ((4, 4, 4), lambda x, y, z: (x + y - z) % 4, None, 4),
        ((12, 12), lambda x, y: (x + y) % 12, None, 12),
        ((8, 8), lambda x, y: (x + y) % 4 + (x ^ y) // 4 * 4, None, 8),
        ((9, 9), lambda x, y: (x + y) % 3 + (x // 3 + y // 3) % 3 * 3, None, 9),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_a_sum_is_found_under_any_names_for_the_values(sizes, total, g, order, seed):
    rng = np.random.default_rng(seed)
    cells = list(itertools.product(*map(range, sizes)))
    sums = np.array([total(*cell) for cell in cells])
    f = rng.permutation(64)[[int((g or int)(s)) for s in sums.tolist()]]
    masses = 0.4**sums / (0.4**sums).sum()
    columns = [rng.permutation(size)[x] for size, x in zip(sizes, np.array(cells).T, strict=True)]
    found = find_sum(columns, f, masses, (), Budget.of(1.5, None))
    base = np.array(found.group.factors[::-1])[:, None]
    places = np.cumprod(base)[:, None] // base
    each = sum(labels[x] // places for labels, x in zip(found.labels, columns, strict=True))
    assert found.outcomes[0, (each % base * places).sum(axis=0)].tolist() == f.tolist()
    assert found.group.order == order
    assert found.sender_rate == pytest.approx(entropy(np.bincount(sums, masses)))


@pytest.mark.parametrize(
    ("bits", "most"), [(2, 0.5), pytest.param(4, 0.96, marks=pytest.mark.slow)]
)
def test_auto_finds_the_sum_behind_an_inner_product(bits, most):
    """B is A with its halves swapped and a few flips. The flips and one more bit give f."""
    products = " + ".join(f"((A & B) >> {k} & 1)" for k in range(bits))
    flips = " + ".join(f"((A >> {(k + bits // 2) % bits} ^ B >> {k}) & 1)" for k in range(bits))
    sources = {name: list(range(2**bits)) for name in "AB"}
    problem = ewcg.Problem(sources, f"({products}) % 2", counts=f"99 ** ({bits} - ({flips}))")
    result = ewcg.run(problem, rounds=4, samples=100_000)
    limit = 2 * (bits * entropy([0.01, 0.99]) + 1 - 0.99**bits)
    assert result.scheme == "linear" and result.entropy_rate == pytest.approx(limit, abs=0.002)
    assert result.measured_rate < most and result.measured_error == 0


@pytest.mark.parametrize("seed", range(4))
def test_the_search_matches_brute_force_on_small_tables(seed):
    rng = np.random.default_rng(seed)
    (x, y), f = np.indices((3, 3)).reshape(2, -1), rng.integers(0, 2, 9)
    masses = rng.dirichlet(np.full(9, 0.3))
    found = find_sum([x, y], f, masses, (), Budget.of(1.5, None))
    for add in (np.bitwise_xor, lambda a, b: (a + b) % 5):
        for a1, a2, b1, b2 in itertools.product(range(8), repeat=4):
            sums = add(np.array([0, a1, a2])[x], np.array([0, b1, b2])[y])
            if not set(sums[f == 0]) & set(sums[f == 1]):
                allowance = 1 if add is np.bitwise_xor else 1.08
                assert found.sender_rate <= allowance * entropy(np.bincount(sums, masses)) + 0.007


def test_a_table_with_no_structure_is_declined():
    table = np.random.default_rng(0).integers(0, 4, (40, 40))
    problem = ewcg.Problem({"X": list(range(40)), "Y": list(range(40))}, table, counts="1")
    with pytest.raises(ewcg.Unsuitable, match="did not find"):
        ewcg.design(problem, scheme="linear", time_limit=0.2)


def test_xor_beats_slepian_wolf():
    result = ewcg.run(XOR, scheme="linear", samples=1 << 16)
    assert result.entropy_rate == pytest.approx(2 * entropy([0.05, 0.95]))
    assert result.entropy_rate < result.measured_rate < 0.8 and result.measured_error == 0


def problem_of(function, counts, sizes, **keys):
    sources = {name: list(range(size)) for name, size in zip("XYZ", sizes, strict=False)}
    return ewcg.Problem(sources, function, counts=counts, **keys)


@pytest.mark.parametrize(
    ("problem", "limit"),
    [
        (problem_of("(X + Y + Z) % 5", "76 if (X + Y + Z) % 5 == 0 else 1", (5, 5, 5)), 3 * 0.386),
        (problem_of("(X - Y) % 3", "19 * (X == Y) + ((X - Y) % 3 == 1)", (3, 3)), 2 * 0.286),
        (problem_of("(X ^ Y) * Z", "57 if X ^ Y == Z else 1", (4, 4, 4), side="Z"), 2 * 0.366),
        (problem_of("(X + Y) % 4", "57 if (X + Y) % 4 == 0 else 1", (4, 4)), 2 * 0.366),
        (problem_of("(X + Y) % 6", "95 if (X + Y) % 6 == 0 else 1", (6, 6)), 2 * 0.4025),
        (problem_of("X ^ Z", "19 if X == Z else 1", (2, 3, 2)), 2 * 0.286),
    ],
    ids=["three sources", "zeros in the PMF", "side information", "Z4", "Z6", "an idle source"],
)
def test_sums_decode_near_their_limits(problem, limit):
    result = ewcg.run(problem, scheme="linear", samples=20_000)
    assert result.entropy_rate == pytest.approx(limit, abs=0.002)
    assert result.measured_error == 0 and result.measured_rate < 2.2 * limit


@pytest.mark.parametrize("count", [1, 3000])
@pytest.mark.parametrize(
    ("function", "size"), [("X ^ Y", 4), *((f"(X + Y) % {m}", m) for m in (3, 8, 18))]
)
def test_readings_unlike_the_model_take_top_ups(function, size, count):
    problem = problem_of(function, f"1 if {function} else 300", (size, size))
    book = ewcg.design(problem, scheme="linear", options={"linear.frame": 1024})
    x, y = np.random.default_rng(1).integers(0, size, (2, count))
    assert (
        round_trip(book, {"X": x, "Y": y}).tolist()
        == (x ^ y if size == 4 else (x + y) % size).tolist()
    )


def test_the_last_round_that_is_allowed_settles_all():
    book = ewcg.design(XOR, scheme="linear", rounds=2)
    data = dict(zip("XY", np.random.default_rng(2).integers(0, 2, (2, 2000)), strict=True))
    messages = [book.encode(name, data) for name in "XY"]
    with pytest.raises(ewcg.NeedMore) as need:
        book.decode(messages)
    messages += [book.encode(name, data, request=need.value.requests[name]) for name in "XY"]
    assert book.decode(messages).tolist() == (data["X"] ^ data["Y"]).tolist()


def test_rows_that_may_not_meet_are_declined():
    samples = {"X": [0, 1, None], "Y": [0, 1, 1]}
    for key in ("gaps", "missing"):
        problem = ewcg.Problem({"X": [0, 1], "Y": [0, 1]}, "X ^ Y", samples=samples, **{key: "X"})
        with pytest.raises(ewcg.Unsuitable, match="every row"):
            ewcg.design(problem, scheme="linear")


def test_run_and_bounds_say_when_it_would_win():
    result = ewcg.run(XOR, samples=100, coder="huffman")
    assert (result.scheme, result.rounds) == ("coloring", 1) and "--scheme linear" in str(result)
    assert ewcg.bounds(XOR).linear_rate == pytest.approx(2 * entropy([0.05, 0.95]))
    assert ewcg.design(XOR, rounds=2).to_dict()["scheme"] == "linear"
    for problem, settings in [(XOR, {"parameters": {"p": 0.5}}), (PROBLEMS / "paper.toml", {})]:
        assert "linear" not in str(ewcg.run(problem, samples=100, coder="huffman", **settings))
        assert ewcg.bounds(problem, **settings).linear_rate is None


@pytest.mark.parametrize("base", [2, 3, 7, 31])
def test_a_frame_is_what_the_page_says(base):
    """With hopeless channels every digit is sent, so this needs no density evolution."""
    channels = np.zeros((1, 4, 2, 16), dtype=np.int64)
    channels[..., 0] = 2**31
    weights = np.ones((1, base), dtype=np.int64)
    model = {"base": base, "weights": weights, "channels": channels, "risk": 9, "frame": 64}
    code, x = LinearCode(model, 6), np.random.default_rng(base).integers(0, base, 6).tolist()

    def key(name, i, modulus):
        return int.from_bytes(hashlib.shake_128(name).digest(4 * i + 4)[-4:], "little") % modulus

    def hashed(name, string, bits):
        count = next(k for k in itertools.count() if base**k >= 2**bits)
        return [sum(key(name, i + k, base) * v for i, v in enumerate(string)) for k in range(count)]

    y = [v * (1 + key(b"scale", i, base - 1)) for i, v in enumerate(x)]
    places = [0, 1, 2, 4, 5, 6]
    u = [sum(v for j, v in zip(places, y, strict=True) if j & i == i) for i in places]
    wanted = [v % base for v in hashed(b"check", x, 40) + hashed(b"tag", y, 16) + u]
    symbols = np.empty(6, dtype=np.int64)
    symbols[frames.layout(6, 6)[0]] = x
    assert digits.unpack(frames.encode(code, symbols), len(wanted), base).tolist() == wanted


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (([0.5, 0.5],), "table of finite masses"),
        (([[1.0], [-1.0]],), "not negative"),
        (([[1.0]] * 6, [6]), "as 6 into 2 and 3"),
        (([[1.0]] * 6, [2, 2]), "6 to 2\\^20 symbols, not 4"),
        (([[1.0]] * 2, None, 10), "a frame has 64"),
    ],
)
def test_the_syndrome_code_names_a_bad_argument(arguments, reason):
    with pytest.raises(ValueError, match=reason):
        ewcg.SyndromeCode.fit(*arguments)


def test_the_syndrome_code_refuses_bad_models_and_symbols():
    model = ewcg.SyndromeCode.fit(np.ones((3, 2)))
    code = ewcg.SyndromeCode(model)
    assert (code.symbols, code.contexts) == (4, 2)
    for symbols in ([4], [-1], [0.5], np.zeros(0, dtype=int)):
        with pytest.raises(ValueError, match="symbols"):
            code.encode(symbols)
    for name in model:
        with pytest.raises(ValueError, match="has no"):
            ewcg.SyndromeCode({key: value for key, value in model.items() if key != name})
