import itertools

import numpy as np
import pytest
from common import CODERS, every_design, example, random_tables, round_trip, table_problem

import ewcg
from ewcg.runtime.stored import MAX_CHUNK as CHUNK


def every_block(counts, n, rng):
    """Return rows that hold every block of n support cells, and then a short block."""
    cells = np.argwhere(counts)
    order = [i for block in itertools.product(range(len(cells)), repeat=n) for i in block]
    return cells[[*order, *rng.integers(len(cells), size=rng.integers(n))]]


def columns_of(rows):
    return {f"X{k}": column for k, column in enumerate(rows.T)}


@pytest.mark.parametrize("seed", range(120))
def test_every_support_cell_decodes_to_f(seed):
    rng = np.random.default_rng(seed)
    b, n, sources = rng.integers(1, 4), rng.integers(1, 4), rng.integers(2, 4)
    counts, f = random_tables(rng, tuple(rng.integers(2, 6 if n == 1 else 4, sources)))
    coder = rng.choice([*CODERS, "auto"])
    send = rng.choice(["tuple", "slot"])
    one_color = b > 1 and (coder == "cover" or send == "slot")
    book = ewcg.design(
        table_problem(counts, f),
        side=[f"X{k}" for k in rng.permutation(sources)[: rng.integers(sources)]],
        weights="unit" if one_color else rng.choice(["probability", "count", "unit"]),
        splitter=rng.choice(["waterfill", "full"]),
        colorer=rng.choice(["greedy", "mis", "auto" if n == 1 else "greedy"]),
        power=rng.choice(["block", "or"]),
        objective=rng.choice(["entropy", "colors"]),
        **{"coder": coder, "send": send, "b": b, "n": n},
    )
    assert not book.lossy
    rows = every_block(counts, n, rng)
    for shift in range(b if send == "slot" else 1):
        shifted = np.concatenate([rows[:n]] * shift + [rows]) if len(rows) >= n else rows
        assert round_trip(book, columns_of(shifted)).tolist() == f[tuple(shifted.T)].tolist()


@pytest.mark.parametrize(("coder", "least"), [("ans", 3.353355), ("slepian-wolf", 2.915636)])
def test_the_papers_example_with_both_sources_encoded(coder, least):
    result = ewcg.run(example("paper"), coder=coder, samples=20_000)
    assert result.entropy_rate == pytest.approx(least, abs=1e-6)
    assert {source.status for source in result.sources.values()} == {"optimal"}
    assert (result.measured_error, result.error_probability) == (0, 0)
    assert result.lower_bound <= result.entropy_rate < result.measured_rate + 0.02


@pytest.mark.parametrize("seed", range(16))
def test_joint_design_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    shape, encoded = [
        ((4, 4), (0, 1)),
        ((3, 3, 3), (0, 1, 2)),
        ((3, 4, 2), (0, 1)),
        ((5, 4), (0,)),
    ][seed % 4]
    counts, f = random_tables(rng, shape, zeros=0.5)
    side = [f"X{k}" for k in range(len(shape)) if k not in encoded]
    exact = [design for design in every_design(counts, f, encoded) if design[2] == 0]
    for position, coder in enumerate(["ans", "slepian-wolf"]):
        result = ewcg.run(table_problem(counts, f), side=side, coder=coder, samples=50)
        assert result.entropy_rate == pytest.approx(min(d[position] for d in exact), abs=1e-7)
        assert result.lower_bound <= result.entropy_rate + 1e-9


def test_a_heuristic_that_misses_the_optimum_does_not_claim_it():
    result = ewcg.run(example("paper"), colorer="greedy", coder="ans", samples=100)
    assert result.entropy_rate > 3.3534
    assert "feasible" in {source.status for source in result.sources.values()}


@pytest.mark.parametrize("coder", [*CODERS, "auto"])
@pytest.mark.parametrize("count", [0, 1, 1000])
def test_a_constant_function_costs_only_a_few_bytes(coder, count):
    problem = table_problem(np.ones((3, 3)), np.zeros((3, 3), int))
    book = ewcg.design(problem, coder=coder)
    values = np.arange(count) % 3
    assert round_trip(book, {"X0": values, "X1": values}).tolist() == [0] * count
    fixed = 9 if coder == "cover" else 0  # Its format has a mode byte and a state.
    assert len(book.encode("X0", values)) <= 24 + fixed


@pytest.mark.parametrize("settings", [{"n": 3}, {"b": 3, "send": "slot", "weights": "unit"}])
def test_rows_stay_aligned_across_chunks(settings):
    book = ewcg.design(example("cards"), coder="huffman", colorer="greedy", **settings)
    rng = np.random.default_rng(0)
    x = rng.integers(1, 4, 2 * CHUNK + 5)
    y = (x + rng.integers(0, 2, len(x))) % 3 + 1
    assert np.array_equal(round_trip(book, {"X": x, "Y": y}), x > y)


def test_the_measured_rate_is_the_size_of_the_messages():
    rng = np.random.default_rng(0)
    rows = {"X": rng.integers(0, 4, 999), "Y": rng.integers(0, 4, 999)}
    problem = ewcg.Problem({"X": range(4), "Y": range(4)}, "X // 2 + Y", samples=rows)
    book, result = ewcg.design(problem), ewcg.run(problem, holdout=0)
    assert result.measured_rate == pytest.approx(
        8 * sum(len(book.encode(n, rows)) for n in rows) / 999
    )


def test_the_held_out_rows_do_not_shape_the_design():
    first = np.arange(400) % 4
    results = [
        ewcg.run(ewcg.Problem({"X": range(4), "Y": [0]}, "X", samples={"X": x, "Y": 0 * x}))
        for x in (np.r_[first, first], np.r_[first, 0 * first])
    ]
    assert results[0].entropy_rate == results[1].entropy_rate == pytest.approx(2)


@pytest.mark.parametrize(("name", "share"), [("wind-chill", 0.5), ("warmest", 1), ("warmer", 1)])
def test_the_default_beats_general_compressors_on_held_out_weather(name, share):
    result = ewcg.run(example(name))
    assert result.measured_error == 0
    assert result.measured_rate < share * result.baseline_rate


def test_auto_keeps_to_ans_where_nothing_can_beat_it():
    sources = ewcg.design(example("paper")).to_dict()["sources"]
    assert [source["coder"] for source in sources.values()] == ["ans", "ans"]


def test_auto_survives_a_change_of_season():
    x = np.r_[np.zeros(2000, dtype=int), np.repeat([1, 0] * 5, 200)]
    problem = ewcg.Problem({"X": [0, 1], "Y": [0]}, "X", samples={"X": x, "Y": 0 * x})
    auto, adaptive, static = (
        ewcg.run(problem, coder=coder).sources["X"].bytes for coder in ("auto", "context", "ans")
    )
    assert auto == adaptive < static / 5


def test_auto_picks_cover_where_it_wins():
    result = ewcg.run(example("pentagon"), samples=20_000)
    assert result.sources["X"].coder == "cover"
    assert result.entropy_rate == pytest.approx(np.log2(2.5), abs=1e-6)
    assert result.entropy_rate < result.measured_rate < result.nominal_rate


def test_cover_refuses_a_coloring_in_which_one_color_is_not_enough():
    with pytest.raises(ewcg.Unsuitable, match="--splitter full"):
        ewcg.design(example("paper"), side=["X2"], coder="cover", b=2)


def test_slepian_wolf_moves_rate_between_the_sources_at_one_sum():
    rates = {}
    for corners in ("X1>X2", "X2>X1", "X1>X2:0.25/X2>X1:0.75"):
        options = {"slepian-wolf.corners": corners}
        result = ewcg.run(example("paper"), coder="slepian-wolf", options=options, samples=9999)
        assert (result.entropy_rate, result.measured_error) == (pytest.approx(2.915636), 0)
        rates[corners] = result.sources["X1"].entropy_rate
    first, second, between = rates.values()
    assert first > second
    assert between == pytest.approx(0.25 * first + 0.75 * second)


def test_run_counts_top_ups_and_requests():
    x = np.random.default_rng(0).integers(0, 2, 8000)
    rows = {"X": x, "Y": np.r_[x[:4000], np.random.default_rng(1).integers(0, 2, 4000)]}
    problem = ewcg.Problem({"X": [0, 1], "Y": [0, 1]}, "X", samples=rows, side=["Y"])
    result = ewcg.run(problem, coder="slepian-wolf")
    assert (result.first_try_failure_rate, result.measured_error) == (1, 0)
    assert result.rounds > 1
    assert 1 < result.measured_rate < 1.6


def test_a_seed_fixes_the_codebook():
    prints = {ewcg.design(example("paper"), b=2, seed=5).to_dict()["fingerprint"] for _ in range(2)}
    assert len(prints) == 1


def test_the_joint_search_is_recorded_and_can_be_set_for_any_colorer():
    def run(colorer, improve):
        settings = {"colorer": colorer, "improve": improve, "coder": "slepian-wolf"}
        return ewcg.run(example("paper"), samples=64, **settings)

    assert [run(c, "auto").improved for c in ("greedy", "search")] == [False, True]
    assert not run("search", "off").improved
    assert run("greedy", "on").entropy_rate < run("greedy", "off").entropy_rate


def test_a_time_limit_that_the_graphs_cannot_fit_is_refused_before_any_work():
    sources = {name: {"min": 0, "max": 4095} for name in "XY"}
    problem = ewcg.Problem(sources, "max(X, Y) // 5", samples={"X": [1], "Y": [2]})
    with pytest.raises(ewcg.Unsuitable, match="building the characteristic graphs takes about"):
        ewcg.design(problem, scheme="coloring", time_limit=1)
