"""Pictures of graphs, colorings and the tradeoff."""

import base64
import io
import re
import sys
import xml.etree.ElementTree as ET

import matplotlib
import matplotlib.image
import numpy as np
import pytest
from common import ROOT

import ewcg
from ewcg.reports.figures import PALETTE

pytestmark = pytest.mark.slow
PAPER = ROOT / "examples/problems/paper.toml"
SVG = "{http://www.w3.org/2000/svg}"
AWKWARD = ["$x$", r"$\no{$", "<b>&", "a\x00\n", '"/><svg']


def drawn(result, folder):
    result.plot(folder / "picture.svg")
    return ET.parse(folder / "picture.svg").getroot()


def texts(root):
    return [text.text for text in root.iter(f"{SVG}text")]


@pytest.mark.parametrize(
    ("command", "file", "start"),
    [
        (("graph", PAPER, "--source", "X1", "-b", 2), "a.png", b"\x89PNG"),
        (("color", PAPER, "--source", "X1", "--colorer", "greedy"), "a.PDF", b"%PDF"),
        (("tradeoff", PAPER, "--side", "X2", "--colorer", "greedy", "-b", 2), "a.svg", b"<svg"),
    ],
)
def test_plot_writes_the_format_of_its_suffix(cli, tmp_path, command, file, start):
    assert cli(*command, "--plot", file, "--json").json == cli(*command, "--json").json
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [start]


def test_the_file_is_checked_before_the_work(cli, tmp_path):
    for file, complaint in (("a.jpg", ".png, .svg or .pdf"), ("no/a.png", "no folder")):
        done = cli("color", "absent.col", "--plot", file)
        assert done.status == 2
        assert complaint in done.err
    (tmp_path / "graph.svg").write_text("a b\n")
    assert "replace an input" in cli("color", "graph.svg", "--plot", "graph.svg").err


def test_a_failed_write_keeps_the_older_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.svg").write_text("older")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(ewcg.InputError, match="No space"):
        ewcg.graph(PAPER, "X1").plot(tmp_path / "a.svg")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["older"]


def test_a_graph_shows_the_papers_cells_weights_and_replicas(tmp_path):
    panels = drawn(ewcg.graph(PAPER, "X1", b=2), tmp_path).find(f"{SVG}g")
    cells, weights, _, second = filter(None, map(texts, panels))
    assert {"X1", "X2", "-4 (0.1)", "0 (0.12)"} <= set(cells)
    assert sorted(weights[5:10]) == ["0.08", "0.1", "0.2", "0.3", "0.32"]
    assert sorted(second[5:10]) == ["0", "0", "0.25", "0.875", "1"]


@pytest.mark.parametrize("b", [1, 2, 5])
def test_each_color_is_a_wedge_with_its_number(tmp_path, b):
    coloring = ewcg.color(PAPER, "X1", b=b, colorer="greedy", weights="unit")
    root, colors = drawn(coloring, tmp_path), coloring.assignment.ravel().tolist()
    vertices = [g for g in root.iter(f"{SVG}g") if g.find(f"{SVG}title") is not None]
    fills = re.findall(r"fill: (#\w+); stroke", "".join(ET.tostring(g).decode() for g in vertices))
    assert fills == [PALETTE[c % len(PALETTE)] for c in colors]
    assert vertices[0][0].text == "-2: " + " ".join(map(str, colors[:b]))
    assert " ".join(map(str, colors)) in " ".join(texts(root))
    assert any("not the rate of a code" in text for text in texts(root)) == (b > 1)


def test_the_tradeoff_shows_each_split_and_a_bound_that_is_not_a_chord(tmp_path):
    result = ewcg.tradeoff(PAPER, side="X2", colorer="greedy", b=[1, 2])
    tips = {tip.text.partition(":")[0] for tip in drawn(result, tmp_path).iter(f"{SVG}title")}
    assert tips == {f"{w}, b = {b}" for w in ("count", "probability", "unit") for b in (1, 2)}
    errors, least_rates = np.transpose(result.bound_curve)
    known = [(p.error_probability, p.lower_bound) for p in result.curve]
    below = np.interp(errors, *np.transpose(known)) - least_rates
    assert below.min() > -1e-6
    assert below.max() > 0.1


def test_labels_stay_text_in_every_format(tmp_path):
    problem = ewcg.Problem(
        {"$a_$<i>": AWKWARD, "Y": [0, 1]}, lambda x, y: x * y, counts=np.ones((5, 2))
    )
    split = ewcg.graph(problem, "$a_$<i>")
    assert {"$x$", r"$\no{$", "<b>&", r"a\x00\n", '"/><svg'} <= set(texts(drawn(split, tmp_path)))
    shown = split._repr_html_()
    assert (shown.count("<svg"), shown.count("<table"), shown.count("<b>")) == (1, 1, 0)
    assert "tex2jax_ignore" in shown
    had_pyplot = "matplotlib.pyplot" in sys.modules
    with matplotlib.rc_context({"text.usetex": True}):
        split.plot(tmp_path / "a.png")  # As mathematics, these labels would not parse.
        assert matplotlib.rcParams["text.usetex"]
    assert ("matplotlib.pyplot" in sys.modules) == had_pyplot


def test_characters_that_the_font_lacks_give_one_warning(tmp_path):
    coloring = ewcg.color(ewcg.Graph.from_edges("晴雨", [(0, 1)]), colorer="greedy")
    with pytest.warns(ewcg.EwcgWarning, match=r"\.svg") as caught:
        coloring.plot(tmp_path / "a.png")
    assert len(caught) == 1


def test_a_large_graph_becomes_a_small_matrix(tmp_path):
    ring = ewcg.Graph.from_edges(range(3000), [(v, (v + 1) % 3000) for v in range(3000)])
    coloring = ewcg.color(ring, colorer="greedy")
    images = drawn(coloring, tmp_path).iter(f"{SVG}image")
    links = [image.get("{http://www.w3.org/1999/xlink}href").partition(",")[2] for image in images]
    colors, edges, *_ = (matplotlib.image.imread(io.BytesIO(base64.b64decode(x))) for x in links)
    assert (tmp_path / "picture.svg").stat().st_size < 80_000
    assert colors.shape[:2] == (2, 280)
    joined = edges[..., 3] > 0  # The vertices are in order of color, and no edge is inside one.
    assert (joined[:140, :140].any(), joined[:140, 140:].any()) == (False, True)


def test_degenerate_results_have_pictures():
    constant = ewcg.Problem({"X": [0], "Y": [0, 1]}, "1", counts=[[1, 1]])
    wide = ewcg.Problem({"X": list(range(40)), "Y": [0, 1]}, "1", counts=np.ones((40, 2)))
    gaps = ewcg.Problem(
        {"X": [0, 1], "Y": [0, 1]}, "X / 3", samples={"X": [0, 1], "Y": [1, 1]}, missing=["X"]
    )
    for result in (
        ewcg.color(ewcg.Graph.from_edges([], []), colorer="greedy", b=9),
        ewcg.color(PAPER, "X1", colorer="greedy", b=64),
        ewcg.graph(PAPER, "X1", n=2),
        *(ewcg.graph(problem, "X") for problem in (constant, wide, gaps)),
        *(ewcg.color(problem, "X", colorer="greedy", b=2) for problem in (constant, wide, gaps)),
        ewcg.tradeoff(constant, colorer="greedy", b=1),
        ewcg.tradeoff(PAPER, side="X2", colorer="greedy", b=[]),
    ):
        shown = result._repr_html_()
        assert shown.count("<svg") == 1
        assert "nan" not in shown.split("base64")[0]
