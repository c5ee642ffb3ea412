import itertools

import numpy as np
import pytest
from common import (
    PROBLEMS,
    entropy,
    every_design,
    example,
    random_tables,
    round_trip,
    table_problem,
)

import ewcg
from ewcg.solvers.coloring.joint.series import _added_errors, _saved_bits

pytestmark = pytest.mark.filterwarnings("ignore:this codebook is lossy")


def agrees(result):
    p = result.error_probability
    return abs(result.measured_error - p) <= 4.5 * (p * (1 - p) / result.samples) ** 0.5


@pytest.mark.parametrize(("budget", "rate"), [(0.04, 0.9974), (0.025, 1.128)])
def test_the_known_lossy_rates(budget, rate):
    result = ewcg.run(example("paper"), side=["X2"], max_error=budget, coder="ans")
    assert result.entropy_rate == pytest.approx(rate, abs=1e-4)
    assert result.error_probability == pytest.approx(budget)
    assert result.lossy
    assert agrees(result)
    assert 0 < result.lower_bound < 0.96


@pytest.mark.parametrize("seed", range(18))
def test_the_lossy_optimum_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    shape, encoded = [((5, 3), (0,)), ((3, 4), (0, 1)), ((3, 2, 3), (0, 1, 2))][seed % 3]
    counts, f = random_tables(rng, shape, zeros=0.3)
    budget, joint = rng.uniform(0.01, 0.3), seed % 2
    points = {(round(d[2], 12), round(d[joint], 12)) for d in every_design(counts, f, encoded)}
    best = min(
        r0 + (r1 - r0) * (budget - e0) / (e1 - e0) if e1 > budget else r1
        for (e0, r0), (e1, r1) in itertools.product(points, repeat=2)
        if e0 <= budget
    )
    result = ewcg.run(
        table_problem(counts, f),
        side=[f"X{k}" for k in range(len(shape)) if k not in encoded],
        max_error=budget,
        coder=["ans", "slepian-wolf"][joint],
        samples=5000,
    )
    assert result.entropy_rate == pytest.approx(best, abs=1e-4)
    assert result.error_probability <= budget + 1e-12
    assert result.lower_bound <= best + 1e-9
    assert agrees(result)


@pytest.mark.parametrize("seed", range(16))
def test_the_slot_error_is_the_mass_of_the_cells_that_come_out_wrong(seed):
    rng = np.random.default_rng(seed)
    counts, f = random_tables(rng, (5, 4), zeros=0.5)
    b, n = 2 + seed % 2, 1 + seed // 12
    side, coder = [[], ["X1"]][seed // 2 % 2], ["huffman", "cover"][seed // 4 % 2]
    book = ewcg.design(
        table_problem(counts, f), b=b, n=n, send="slot", side=side, coder=coder, colorer="mis"
    )
    blocks = np.repeat(list(itertools.product(np.argwhere(counts), repeat=n)), b, axis=0)
    x, y = blocks.reshape(-1, 2).T
    wrong = (round_trip(book, {"X0": x, "X1": y}) != f[x, y]).reshape(-1, n).mean(axis=1)
    masses = (counts[x, y] / counts.sum()).reshape(-1, n).prod(axis=1) / b
    assert book.error_probability == pytest.approx(masses @ wrong)
    assert book.lossy == wrong.any()


def test_a_budget_holds_with_blocks_and_with_cover():
    for settings in ({"n": 2, "coder": "ans"}, {"coder": "cover"}):
        result = ewcg.run(example("cards"), max_error=0.05, samples=20_000, **settings)
        assert 0.049 < result.error_probability <= 0.05 + 1e-12
        assert agrees(result)


def test_a_lossy_codebook_says_so_wherever_it_is_used(cli, tmp_path):
    (tmp_path / "d.csv").write_text("X1,X2\n0,0\n")
    designed = cli(
        "design", PROBLEMS / "paper.toml", "--side", "X2", "--max-error", 0.04, "-o", "b"
    )
    assert "LOSSY" in designed.out
    assert "LOSSY" in repr(ewcg.Codebook.load("b"))
    assert "lossy" in cli("encode", "b", "d.csv", "--source", "X1", "-o", "m").err
    assert "lossy" in cli("decode", "b", "m", "--side-data", "d.csv", "-o", "out").err


def test_the_curve_is_convex_and_lies_between_the_bound_and_the_splits(cli):
    result = cli("tradeoff", PROBLEMS / "paper.toml", "--side", "X2", "--json").json
    errors, rates, least_rates = np.array([list(point.values()) for point in result["curve"]]).T
    assert (errors[0], rates[0], rates[-1]) == (0, pytest.approx(1.345756), pytest.approx(0))
    assert (np.diff(np.diff(rates) / np.diff(errors)) > 0).all()
    assert (least_rates <= rates + 1e-9).all()
    assert len(result["splits"]) == 12
    for split in result["splits"]:
        assert split["entropy_rate"] >= np.interp(split["error_probability"], errors, rates) - 1e-9
        assert split["weights"] != "unit" or split["error_probability"] == 0


@pytest.mark.parametrize("seed", range(8))
def test_merging_neighbors_prices_each_merge_exactly(seed):
    rng = np.random.default_rng(seed)
    pmf = rng.dirichlet(np.ones(6 * 3 * 2)).reshape(6, 3, 2)
    moves = rng.dirichlet(np.full(36, 0.3)).reshape(6, 6)

    def merged(table, i):
        return np.add.reduceat(table, np.delete(np.arange(6), i + 1))

    def memory(table):
        return entropy(table.ravel()) - entropy(table.sum(axis=1))

    errors = [pmf.max(axis=2).sum() - merged(pmf, i).max(axis=2).sum() for i in range(5)]
    assert _added_errors(*np.indices(pmf.shape).reshape(3, -1), pmf.ravel()) == pytest.approx(
        errors
    )
    saved = [max(0, memory(moves) - memory(merged(merged(moves, i).T, i).T)) for i in range(5)]
    assert _saved_bits(moves) == pytest.approx(saved)


@pytest.mark.slow
def test_a_budget_saves_bytes_on_a_real_series():
    exact, lossy = (ewcg.run(example("warmer"), holdout=0, max_error=p) for p in (0, 0.01))
    assert lossy.measured_rate < exact.measured_rate
    assert 0 < lossy.measured_error <= 0.0101


@pytest.mark.parametrize(
    "settings",
    [{"max_error": 1e-6}, {"max_error": 0.3}, {"max_error": 0.3, "n": 2}, {"b": 3, "send": "slot"}],
)
@pytest.mark.parametrize("series", [False, True])
def test_a_missing_reading_never_passes_for_a_value(settings, series):
    rows = {"X": [0, 1, 2, 2, 1, 0] * 9, "Y": [0, 1] * 27}
    data = {"samples": rows} if series else {"counts": np.ones((3, 2))}
    problem = ewcg.Problem({"X": range(3), "Y": range(2)}, "X + Y", missing=["X"], **data)
    book, x = ewcg.design(problem, coder="ans", **settings), [0, None, 2, 1, None] * 60
    f = round_trip(book, {"X": x, "Y": [0, 1] * 150})
    assert [value is None for value in f] == [value is None for value in x]
    assert book.error_probability <= settings.get("max_error", 1)


@pytest.mark.slow
def test_a_budget_holds_on_new_rows_where_few_rows_fell():
    x, y = np.random.default_rng(0).integers(0, 100, (2, 20_600))
    sources = {name: {"min": 0, "max": 99} for name in "XY"}
    problem = ewcg.Problem(sources, "X + Y > 100", samples={"X": x[:600], "Y": y[:600]})
    book = ewcg.design(problem, max_error=0.02, coder="ans")
    with pytest.warns(ewcg.EwcgWarning, match="lossy"):
        wrong = round_trip(book, {"X": x[600:], "Y": y[600:]}) != (x + y > 100)[600:]
    assert book.to_dict()["validated_error"] <= 0.02
    assert 0 < wrong.mean() <= 0.04
