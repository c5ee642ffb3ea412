import numpy as np
import pytest
from test_joint_solver import PAPER, SHAPES, all_designs, cells_of, finest, random_cells, score

from ewcg.solvers.coloring.joint import lossy
from ewcg.solvers.coloring.joint.exact import Enumeration
from ewcg.solvers.coloring.joint.lossy import frontier
from ewcg.solvers.information.distortion import conditional_rate_distortion


def rate_at(hull, error):
    return np.interp(error, [point.error for point in hull], [point.rate for point in hull])


def check(cells, hull, joint):
    for point in hull:
        assert (point.rate, point.error) == pytest.approx(score(cells, point.design, joint))
    assert hull[0].error == score(cells, hull[0].design, joint)[1] == hull[-1].rate == 0
    rates, errors = np.diff([(point.rate, point.error) for point in hull], axis=0).T
    assert (errors > 0).all()
    assert (np.diff(rates / errors) > 0).all()


def test_paper_with_side_information():
    cells = cells_of(PAPER, np.add.outer(range(5), range(5))[..., None])
    hull, exact = frontier(cells, finest(cells), False, 0)
    assert exact
    assert rate_at(hull, [0, 0.025, 0.04]) == pytest.approx([1.345756, 1.128, 0.9974], abs=1e-4)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", SHAPES)
def test_equals_brute_force(shape, seed, joint):
    cells = random_cells(seed, *shape, density=0.7)
    hull, exact = frontier(cells, finest(cells), joint, 0)
    assert exact
    check(cells, hull, joint)
    rates, errors = np.array([score(cells, design, joint) for design in all_designs(cells)]).T
    assert (rates >= rate_at(hull, errors) - 1e-9).all()
    for point in hull if shape[2] == 1 else ():
        arguments = cells.outcomes[:, 0], cells.known, cells.probabilities, point.error
        assert conditional_rate_distortion(*arguments) <= point.rate + 1e-9


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("shape", [((12,), 6, 2), ((6, 7), 1, 1), ((4, 4, 4), 2, 1)])
def test_search_is_close_to_exact(shape, joint, monkeypatch):
    cells = random_cells(1, *shape, density=0.7)
    best, exact = frontier(cells, finest(cells), joint, 0)
    assert exact
    monkeypatch.setattr(Enumeration, "of", lambda *_: None)
    monkeypatch.setattr(lossy, "_WORK", 5e8)
    hull, exact = frontier(cells, finest(cells), joint, 0)
    assert not exact
    check(cells, hull, joint)
    for point in best:
        assert -1e-9 <= rate_at(hull, point.error) - point.rate <= 0.03 * best[0].rate


def comparison(size, seen):
    """Is x > y? The PMF is smoothed, and only the first values have been seen."""
    x, y = np.indices((size, size))
    counts = np.exp(-((x - y) ** 2) / 50) * (x < seen) * (y < seen)
    return cells_of(
        (counts / counts.sum() + 1e-4 / size**2)[..., None], (x > y)[..., None, None] * 1
    )


@pytest.mark.parametrize("limits", [{}, {"_SMALL": 10}, {"_SMALL": 10, "_COARSE": 300}])
def test_larger_problem_at_each_level_of_detail(limits, monkeypatch):
    for name, value in {"_WORK": 3e8, **limits}.items():
        monkeypatch.setattr(lossy, name, value)
    cells = comparison(40, 30)
    hull, _ = frontier(cells, finest(cells), False, 0, budget=0.1)
    check(cells, hull, False)
    halved = (np.arange(40) // 2, (np.arange(40) + 1) // 2)
    rate, error = score(cells, halved, False)
    assert rate_at(hull, error) <= rate + 0.1
    again, _ = frontier(cells, finest(cells), False, 0, budget=0.1)
    assert [point.rate for point in again] == [point.rate for point in hull]


def test_unseen_values_go_where_they_err_least(monkeypatch):
    monkeypatch.setattr(lossy, "_WORK", 2e8)
    f = np.arange(30) % 3
    pmf = np.concatenate([[0.9, 0.06, 0.04], np.full(27, 1e-7)])
    cells = cells_of(pmf[:, None], f[:, None, None])
    hull, _ = frontier(cells, finest(cells), False, 0)
    for point in hull:
        (labels,) = point.design
        assert (labels[f == 0] == labels[0]).all()
        assert (labels[f == 1] == labels[1]).all()


def test_passed_deadline_gives_both_ends():
    cells = comparison(40, 30)
    hull, exact = frontier(cells, finest(cells), True, 0, deadline=0.0)
    assert not exact
    check(cells, hull, True)


def test_constant_function():
    cells = cells_of(np.ones((30, 30, 1)), np.zeros((30, 30, 1, 1), dtype=int))
    (point,), exact = frontier(cells, finest(cells), False, 0)
    assert (point.rate, point.error, exact) == (0, 0, True)


def test_start_must_decode():
    cells = comparison(4, 4)
    with pytest.raises(ValueError, match="not decodable"):
        frontier(cells, (np.zeros(4, dtype=int), np.arange(4)), False, 0)
