from fractions import Fraction

import numpy as np
import pytest

from ewcg import InputError
from ewcg.model.instance import Listing
from ewcg.model.tabulated import Tabulated
from ewcg.solvers.boxes import Tolerance


@pytest.mark.parametrize(
    "values",
    [
        np.array([0.3, 0.1, 0.2, 0.7]),
        np.array([False, True]),
        np.array(["a", 1, True, 1.1], object),
    ],
)
@pytest.mark.parametrize("amount", [0, Fraction(1, 10)])
def test_boxes_against_their_cells(values, amount):
    rng, sizes = np.random.default_rng(0), np.array([[20], [9], [3]])
    cells = np.array(np.nonzero(rng.random(sizes[:, 0]) < 0.6))
    outcomes = (cells[0] // 4 + cells[1] // 5) % len(values)
    listing = Listing(tuple(cells), np.ones(len(outcomes)), outcomes, values)
    f = Tabulated(listing, sizes[:, 0], Tolerance(Fraction(amount)))
    assert f.evaluate(cells).tolist() == values[outcomes].tolist()
    with pytest.raises(InputError, match="outside the support"):
        f.evaluate(np.indices(sizes[:, 0]).reshape(3, -1))
    low = rng.integers(0, sizes, (3, 400))
    high = np.minimum(low + rng.choice([0, 1, 3, 20], low.shape), sizes - 1)
    found = f.enclose(low, high)
    for k in range(400):
        inside = ((cells >= low[:, [k]]) & (cells <= high[:, [k]])).all(axis=0)
        met = values[np.unique(outcomes[inside])].tolist()
        numbers = [Fraction(str(v)) for v in met if type(v) in (int, float)]
        near = len(numbers) == len(met) > 1 and max(numbers) - min(numbers) <= 2 * amount
        assert found.settled[k] == (len(met) <= 1 or near)
        assert all(found.low[k] <= v <= found.high[k] for v in met if type(v) is not str)
        if near:
            assert all(abs(Fraction(str(found.value[k])) - v) <= amount for v in numbers)
        elif len(met) == 1:
            assert repr(found.value.item(k)) == repr(met[0])
