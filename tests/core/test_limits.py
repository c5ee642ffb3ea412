import tracemalloc

import numpy as np
import pytest
from common import PROBLEMS, example

import ewcg

ROWS = {"X": [0], "Y": [0], "Z": [0]}


def grid(size, names="XY", function="X"):
    sources = {name: {"min": 0, "max": size - 1} for name in names}
    return ewcg.design(ewcg.Problem(sources, function, samples=ROWS), scheme="coloring")


@pytest.mark.parametrize(
    ("limit", "attempt"),
    [
        ("alphabet", lambda: grid(10**9)),
        ("cells", lambda: grid(8000)),
        ("cells", lambda: grid(4096, "XYZ")),
        ("vertices", lambda: ewcg.design(example("paper"), n=9)),
        ("cells", lambda: ewcg.design(example("binary"), n=13)),
        ("n", lambda: ewcg.design(example("paper"), n=10**12)),
        ("b", lambda: ewcg.design(example("paper"), b=10**12)),
        ("expression", lambda: grid(2, function="X" + " + 1" * 10**4)),
        ("exponent", lambda: grid(2, function="X ** 99999")),
        ("rows", lambda: ewcg.run(example("paper"), samples=10**12)),
    ],
)
def test_a_size_past_a_limit_is_refused_before_it_is_allocated(limit, attempt):
    tracemalloc.start()
    try:
        with pytest.raises(ewcg.InputError, match=f"--limit {limit}=N"):
            attempt()
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_limit_can_be_raised(cli):
    arguments = ("graph", PROBLEMS / "paper.toml", "--source", "X1", "-b", 300, "--json")
    assert cli(*arguments).status == 2
    assert cli(*arguments, "--limit", "b=300").json["b"] == 300
    assert "Did you mean 'cells'" in cli(*arguments, "--limit", "cell=1").err


def test_a_codebook_that_claims_too_much_is_refused(tmp_path):
    ewcg.design(example("binary")).save(tmp_path / "book")
    data = (tmp_path / "book").read_bytes()
    (tmp_path / "book").write_bytes(data[:10] + np.uint64(2**40).tobytes() + data[18:])
    with pytest.raises(ewcg.InputError, match="--limit codebook_bytes"):
        ewcg.Codebook.load(tmp_path / "book")


def test_the_stated_sizes_are_within_the_limits():
    with ewcg.limits() as limits:
        assert min(limits["alphabet"], limits["vertices"]) > 4096
        assert limits["cells"] >= max(4097**2, 257**3)
