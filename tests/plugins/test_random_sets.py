"""The scheme `random-sets`, against closed forms and against f itself."""

import itertools
import math
import re

import numpy as np
import pytest
from common import PROBLEMS, ROOT, entropy, round_trip

import ewcg
from ewcg.solvers.codes.random_sets import code, drawing
from ewcg.solvers.codes.syndrome import frames

pytestmark = pytest.mark.filterwarnings("ignore:this codebook is lossy")
CARDS, WYNER_ZIV = PROBLEMS / "cards.toml", PROBLEMS / "wyner-ziv.toml"
SETS = {"scheme": "random-sets"}


def h(p):
    return entropy([p, 1 - p])


@pytest.fixture(autouse=True)
def short_training(monkeypatch, request):
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr("ewcg.solvers.codes.random_sets.code._TRAINING", (1 << 12,))


def test_drawn_bits_have_the_intended_joint_distribution():
    ones = np.array([0.2, 0.0, 0.5, 1.0, 0.9])
    masses = np.array([1 - ones, ones])
    dithers = drawing.dither(3, 5 * 6000).reshape(-1, 5)
    drawn = np.array([drawing.draw(masses, row) for row in dithers])
    for word in itertools.product([0, 1], repeat=5):
        wanted = masses[word, range(5)].prod()
        found = (drawn == word).all(axis=1).mean()
        assert abs(found - wanted) <= 4 * math.sqrt(wanted / len(drawn))


@pytest.mark.parametrize(
    ("problem", "settings", "limit", "excess"),
    [
        (CARDS, {}, 2 / 3, 0.025),
        (CARDS, {"rounds": 4}, 2 / 3 * h(1 / 4), 0.06),  # Orlitsky and Roche's value.
        (PROBLEMS / "pentagon.toml", {}, math.log2(5 / 2), 0.06),
        (WYNER_ZIV, {"max_error": 0.1}, 1 - h(0.1), 0.07),
        (WYNER_ZIV, {"max_error": 0.05, "rounds": 2}, h(0.275) - h(0.05), 0.1),
    ],
)
def test_rates_come_near_their_limits(problem, settings, limit, excess):
    result = ewcg.run(problem, samples=30_000, **SETS, **settings)
    assert result.entropy_rate == pytest.approx(limit, abs=2e-3)
    assert limit < result.measured_rate < limit + excess
    assert result.measured_error <= settings.get("max_error", 0)
    assert result.error_probability == pytest.approx(settings.get("max_error", 0), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "settings", "most"),
    [
        (CARDS, {}, 0.68),
        (CARDS, {"rounds": 4}, 0.57),
        (WYNER_ZIV, {"rounds": 4, "max_error": 0.1}, 0.45),
    ],
)
def test_auto_on_long_batches(problem, settings, most):
    result = ewcg.run(problem, samples=1 << 20, **settings)
    assert result.scheme == "random-sets" and result.measured_rate < most
    assert result.measured_error <= settings.get("max_error", 0)


def random_problem(seed):
    """Return a problem with gaps in its support, its table of f, and its PMF."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 6, 2 + seed % 2)
    counts = rng.integers(1, 30, sizes) * (rng.random(sizes) < 0.55)
    counts.flat[0], table = 5, rng.integers(0, 3, sizes)
    sources = {name: list(range(size)) for name, size in zip("XYZ", sizes, strict=False)}
    side = ["Y"] if seed % 3 else []
    return ewcg.Problem(sources, table, counts=counts, side=side), table, counts / counts.sum()


@pytest.mark.parametrize("seed", range(8))
def test_any_readings_in_the_support_give_f_within_the_rounds(seed):
    (problem, table, pmf), rng, rounds = (
        random_problem(seed),
        np.random.default_rng(0),
        1 + seed // 4,
    )
    book = ewcg.design(problem, rounds=rounds, colorer="greedy", **SETS)
    # The last batch repeats the rarest cell, which is nothing like the model.
    rarest = np.where(pmf > 0, pmf, 2).argmin()
    for cells in [*(rng.choice(pmf.size, n, p=pmf.ravel()) for n in (1, 5, 1500)), [rarest] * 900]:
        data = dict(zip("XYZ", np.unravel_index(cells, pmf.shape), strict=False))
        side = data if book.side else None
        messages = [(name, book.encode(name, data)) for name in book.sources]
        while True:
            try:
                found = book.decode([message for _, message in messages], side)
                break
            except ewcg.NeedMore as need:
                asked = need.requests.items()
                messages += [(name, book.encode(name, data, request=r)) for name, r in asked]
            senders = [name for name, _ in messages]
            assert max(map(senders.count, senders)) <= rounds
        assert found.tolist() == table.flat[cells].tolist()


@pytest.mark.parametrize("seed", range(4))
def test_the_error_budget_holds_on_any_problem(seed):
    problem = random_problem(seed)[0]
    result = ewcg.run(problem, max_error=0.05, rounds=2, samples=8000, colorer="greedy", **SETS)
    assert result.error_probability <= 0.05
    assert result.measured_error <= result.error_probability + 0.01


def test_the_error_budget_holds_in_batches_that_are_too_short_to_average():
    book = ewcg.design(WYNER_ZIV, max_error=0.2, **SETS)
    for count in (1, 3, 5):
        for x in itertools.product([0, 1], repeat=count):
            # The receiver's copy is right or wrong throughout, as often as each bit of it is.
            wrong = [
                (round_trip(book, {"X": x, "Y": np.array(x) ^ flip}) != x).mean() for flip in (0, 1)
            ]
            assert 0.75 * wrong[0] + 0.25 * wrong[1] <= 0.2 + 1e-6


def test_a_sender_that_is_not_needed_sends_nothing():
    problem = ewcg.Problem({"X": [0, 1, 2], "Y": [0, 1]}, "Y", counts="1")
    result = ewcg.run(problem, samples=4000, colorer="greedy", **SETS)
    assert result.measured_error == 0 and result.measured_rate < 1.03


def test_the_sets_are_listed_and_the_table_gives_f():
    (solution,) = ewcg.design(CARDS, **SETS).solutions()
    assert sorted(solution["classes"]["X"]) == [[1, 2], [2, 3]]
    for w, y, f in solution["table"]:
        assert {x > y + 1 for x in solution["classes"]["X"][w] if x != y + 1} == {f}


def test_auto_takes_it_only_where_it_wins_and_nothing_else_is_asked_for():
    def chosen(problem, **settings):
        return ewcg.design(problem, **settings).to_dict()["scheme"]

    assert chosen(CARDS) == "random-sets"
    assert chosen(PROBLEMS / "pentagon.toml") == chosen(CARDS, coder="ans") == "coloring"


def test_what_it_cannot_do_is_declined():
    samples = {"X": [0, 1, None], "Y": [0, 1, 1]}
    gaps = ewcg.Problem({"X": [0, 1], "Y": [0, 1]}, "X ^ Y", samples=samples, gaps="X")
    large = ewcg.Problem({name: list(range(300)) for name in "XY"}, "X > Y", counts="1")
    for problem, reason in [(gaps, "every row"), (large, "up to 65,536")]:
        with pytest.raises(ewcg.Unsuitable, match=reason):
            ewcg.design(problem, **SETS)
    problem = ewcg.Problem({"X": [0, 1, 2]}, "X", counts=[1, 1, 0])
    with pytest.raises(ewcg.InputError, match="support"):
        ewcg.design(problem, **SETS).encode("X", [2])


@pytest.mark.parametrize("count", [1, 64, 150])
def test_a_decoder_made_of_the_format_pages(count):
    page = {}
    for name, number in [("slepian-wolf", 1), ("random-sets", 0)]:
        text = (ROOT / f"docs/formats/{name}.md").read_text("utf-8")
        source = re.findall(r"^```text\n(.*?)^```", text, re.MULTILINE | re.DOTALL)[number]
        page = {key: page[key] for key in ("dot", "Z", "minus", "plus", "pure") if page}
        exec(source, page)  # noqa: S102
    weights = np.array([[5, 3, 0, 0], [0, 1, 7, 0], [2, 0, 5, 1]]) * (code.WEIGHT // 8)
    model = code.fit(weights, np.array([0.6, 0.3, 0.1]), None, 2)
    ours = code.SetCode(model, 2)
    drawn = ours.draw(np.random.default_rng(count).choice(3, count, p=[0.6, 0.3, 0.1]))
    data = itertools.chain(ours.encode(drawn), itertools.repeat(0))
    window, size = int.from_bytes(bytes(itertools.islice(data, 6))), 1 << (count - 1).bit_length()
    page |= {"low": 0, "high": 2**48 - 1, "window": window, "next_byte": data.__next__}
    nodes, page["count"], page["counts"] = [1] * count, count, model["counts"].tolist()
    for level, channel in enumerate(model["channels"].tolist()):
        page["level"], page["z"] = level, page["certainty"](size, count, channel, page["pure"](15))
        page["d"] = [page["dither"](512 + level, i) for i in range(count)]
        priors = [int(model["priors"][node - 1]) for node in nodes] + [1] * (size - count)
        nodes = [2 * n + bit for n, bit in zip(nodes, page["level_bits"](priors), strict=False)]
    assert [node - 4 for node in nodes] == drawn.sets[frames.layout(count, count)[0]].tolist()


def test_a_damaged_model_or_payload_is_refused_or_decodes_to_sets():
    weights = np.array([[2, 0], [1, 1], [0, 2]]) * (code.WEIGHT // 2)
    model = code.fit(weights, np.full(3, 1 / 3), np.full((3, 2), 0.01), 0)
    model["syndrome"] = ewcg.SyndromeCode.fit(np.array([[9, 1], [1, 9]]))
    for name in ("weights", "errors", "channels", "priors", "counts"):
        for bad in (-1 - model[name], model[name] + 2**40, model[name][None], model[name] * 1.0):
            with pytest.raises(ValueError, match=name):
                code.SetCode(model | {name: bad}, 0)
    with pytest.raises(ValueError, match="one frame"):
        code.SetCode(model | {"syndrome": model["syndrome"] | {"frame": 64}}, 0)
    for data in (b"", b"\0", b"\1abc", b"\xffabcdefghij"):
        with pytest.raises(ValueError, match="neither mode"):
            code.SetCode(model, 0).decode(data, 100)
    assert set(code.SetCode(model, 0).decode(b"\0" + b"\xff" * 9, 5000).tolist()) <= {0, 1}
