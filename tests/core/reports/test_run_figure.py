"""The picture of a run."""

import dataclasses
import json
import pickle
from fractions import Fraction

import numpy as np
import pytest
from common import ROOT

import ewcg
from ewcg.reports.run_figure import run_figure
from ewcg.reports.timeline import Timeline
from ewcg.solvers.boxes import Enclosure, Tolerance

RANGE = {"min": 0, "max": 9}
FAST = {"colorer": "greedy", "coder": "huffman", "holdout": 0}


def drawn(axes):
    return {artist.get_label(): artist for artist in (*axes.lines, *axes.collections)}


def test_a_short_run_shows_f_the_decoded_value_the_band_and_the_gaps():
    x, y = [0, 3, None, 9, 5, 2], [1, 1, 4, 9, 0, 7]
    problem = ewcg.Problem({"X": RANGE, "Y": RANGE}, "X + Y", samples={"X": x, "Y": y}, gaps=["X"])
    result = ewcg.run(problem, tolerance=1, **FAST)
    rows, _, bits = result._figure().axes
    f, decoded = (drawn(rows)[key].get_ydata()[::2] for key in ("f", "decoded"))
    assert np.array_equal(f, [1, 4, np.nan, 18, 5, 9], equal_nan=True)
    assert np.nanmax(abs(decoded - f)) == result.max_deviation > 0
    band = np.vstack([path.vertices for path in drawn(rows)["f ± 1"].get_paths()])
    assert set(band[:, 1]) == {0, 2, 3, 5, 17, 19, 4, 6, 8, 10}
    shade = drawn(rows)["share of empty rows"].get_paths()[0].vertices
    assert set(shade[shade[:, 1] > 0, 0]) == {2, 3}
    heights = [bar.get_height() for bar in bits.patches]
    assert heights == [source.measured_rate for source in result.sources.values()]


def test_one_wrong_row_in_a_million_is_marked_and_shown_close_up():
    f = np.sin(np.arange(10**6) / 999)
    given = np.where(np.arange(10**6) == 765_432, f + 7, f)
    timeline = Timeline.of(*map(Enclosure.exact, (f, given)), f != given, Tolerance(Fraction(1, 2)))
    assert len(pickle.dumps(timeline)) < 100_000
    sources = {f"s{k}": {"measured_rate": k % 7} for k in range(200)}
    result = {"problem": "p", "scheme": "s", "measured_rate": 1, "baseline_rate": 2}
    result |= {"sources": sources, "class_baseline_rate": 1.5, "plain_packets": None}
    figure = run_figure(result, timeline)
    assert figure.get_suptitle().endswith("1 bits per sample (best compressor, on classes: 1.5)")
    outline, near, misses, bits = figure.axes
    assert drawn(outline)["wrong"].get_xdata() == pytest.approx([765_432], abs=2500)
    assert drawn(near)["wrong"].get_xdata().tolist() == [765_432.5]
    assert misses.dataLim.y1 == pytest.approx(7)
    assert (len(bits.patches), len(bits.get_xticks())) == (200, 40)


@pytest.mark.parametrize(
    ("function", "levels"),
    [("X > Y", ["false", "true"]), ("'$a$' if X > Y else '<b>'", ["$a$", "<b>"])],
)
def test_truth_and_text_are_named_on_the_axis(function, levels):
    samples = dict(zip("XY", np.random.default_rng(0).integers(0, 10, (2, 500)), strict=True))
    result = ewcg.run(ewcg.Problem({"X": RANGE, "Y": RANGE}, function, samples=samples), **FAST)
    for axes in result._figure().axes[:2]:
        assert [label.get_text() for label in axes.get_yticklabels()] == levels
    assert json.loads(json.dumps(dataclasses.asdict(result)))["samples"] == 500


def test_rows_that_have_times_are_labeled_with_them():
    samples = {"t": [f"2024-03-01T0{hour}:30" for hour in (1, 2, 5)], "X": [1, 2, 3], "Y": [0] * 3}
    time = {"column": "t", "every": "30min"}
    problem = ewcg.Problem({"X": RANGE, "Y": RANGE}, "X + Y", samples=samples, time=time)
    labels = ewcg.run(problem, **FAST)._figure().axes[0].get_xticklabels()
    assert labels[0].get_text() == "2024-03-01\n01:30"
    assert labels[-1].get_text() == "2024-03-01\n05:30"


def test_the_command_draws(cli, tmp_path):
    done = cli("run", ROOT / "examples/problems/paper.toml", "--samples", 1, "--plot", "a.svg")
    assert done.status == 0
    assert "<title>X1: " in (tmp_path / "a.svg").read_text(encoding="utf-8")
