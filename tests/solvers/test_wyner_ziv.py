import itertools

import numpy as np
import pytest
from common import entropy, example
from scipy.optimize import minimize

import ewcg
from ewcg.solvers.information.distortion import conditional_rate_distortion
from ewcg.solvers.information.wyner_ziv import wyner_ziv_bound, wyner_ziv_channel


def cells_of(pmf, f):
    x, y = np.nonzero(pmf)
    return x, y, f[x, y], pmf[x, y]


def random_problem(seed, shape, outcomes):
    rng = np.random.default_rng(seed)
    pmf = rng.random(shape) ** 2 * (rng.random(shape) > 0.15) + 0.02 * np.eye(*shape)
    return pmf / pmf.sum(), rng.integers(outcomes, size=shape)


def rate_and_error(pmf, f, channel, decoders):
    """I(W; X | Y) = H(W, Y) + H(X, Y) - H(W, X, Y) - H(Y), from the whole joint PMF."""
    joint = np.asarray(channel)[:, :, None] * pmf
    terms = joint.sum(axis=1), pmf, joint, pmf.sum(axis=0)
    rate = np.array([entropy(term.ravel()) for term in terms]) @ [1, 1, -1, -1]
    return rate, (joint * (np.asarray(decoders)[:, None, :] != f)).sum()


def binary_limit(flip, error):
    """Wyner and Ziv's closed form: h(flip * d) - h(d), time-shared with sending nothing."""
    rates = []
    for d in np.linspace(0, error, 2001):
        both = flip * (1 - d) + d * (1 - flip)
        rate = entropy([both, 1 - both]) - entropy([d, 1 - d])
        rates.append(rate * (flip - error) / (flip - d))
    return min(rates)


@pytest.mark.parametrize(("flip", "error"), [(0.25, 0.1), (0.25, 0.01), (0.1, 0.09), (0.4, 0.2)])
def test_the_binary_closed_form(flip, error):
    pmf, f = np.array([[1 - flip, flip], [flip, 1 - flip]]) / 2, np.array([[0, 0], [1, 1]])
    found = wyner_ziv_bound(*cells_of(pmf, f), error)
    assert binary_limit(flip, error) - 1e-5 < found <= binary_limit(flip, error) + 1e-12


@pytest.mark.parametrize("seed", range(12))
def test_the_channel_keeps_the_budget_and_meets_the_bound(seed):
    pmf, f = random_problem(seed, (4, 5), 3)
    error = [0.0, 0.01, 0.1, 0.9][seed % 4]
    found = wyner_ziv_channel(*cells_of(pmf, f), error)
    rate, wrong = rate_and_error(pmf, f, found.channel, found.decoders)
    assert found.channel.sum(axis=0) == pytest.approx(1) and wrong <= error + 1e-15
    assert (found.rate, found.error) == pytest.approx((rate, wrong), abs=1e-9)
    assert rate - 1e-4 < wyner_ziv_bound(*cells_of(pmf, f), error) <= rate + 1e-9


def test_a_general_optimizer_finds_the_same_rate():
    pmf, f = random_problem(1, (3, 3), 2)
    decoders = list(itertools.product(range(2), repeat=3))

    def figures(z):
        weights = z.reshape(8, 3)
        return rate_and_error(pmf, f, weights / weights.sum(axis=0), decoders)

    limits = [
        {"type": "ineq", "fun": lambda z: 0.03 - figures(z)[1]},
        {"type": "eq", "fun": lambda z: z.reshape(8, 3).sum(axis=0) - 1},
    ]
    options = {"bounds": [(1e-6, 1)] * 24, "constraints": limits, "tol": 1e-9}
    best = minimize(lambda z: figures(z)[0], np.full(24, 1 / 8), **options)
    assert 0.05 < best.fun == pytest.approx(wyner_ziv_bound(*cells_of(pmf, f), 0.03), abs=2e-3)


@pytest.mark.parametrize("limits", [{"effort": 0.002}, {"effort": 0.02}, {"time_limit": 0.0}])
def test_a_search_that_is_cut_short_stays_valid(limits):
    pmf, f = random_problem(2, (5, 6), 3)
    cells = cells_of(pmf, f)
    exact, short = wyner_ziv_channel(*cells, 0.05), wyner_ziv_channel(*cells, 0.05, **limits)
    informed = conditional_rate_distortion(cells[2], cells[1], cells[3], 0.05)
    assert informed <= wyner_ziv_bound(*cells, 0.05, **limits) <= exact.rate
    rate, wrong = rate_and_error(pmf, f, short.channel, short.decoders)
    assert wrong <= 0.05 + 1e-15 and rate >= exact.lower


def test_bounds_run_and_tradeoff_all_show_the_limit():
    problem, limit = example("wyner-ziv"), pytest.approx(binary_limit(0.25, 0.1), abs=1e-5)
    found = ewcg.bounds(problem, max_error=0.1, solutions=True)
    assert found.lower_bound == limit
    assert ewcg.run(problem, max_error=0.1, samples=9, coder="ans").lower_bound == limit
    for error, bound in ewcg.tradeoff(problem, b=1, weights="unit").bound_curve[:-1:8]:
        assert bound == pytest.approx(binary_limit(0.25, error), abs=1e-5)
    shown = found.solutions["X"]["wyner_ziv"]
    pmf, f = np.array([[3, 1], [1, 3]]) / 8, np.array([[0, 0], [1, 1]])
    assert rate_and_error(pmf, f, shown["channel"], shown["decoders"]) == (
        limit,
        pytest.approx(0.1),
    )
