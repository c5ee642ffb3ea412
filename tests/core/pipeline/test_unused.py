"""No setting or option is ignored in silence, and none that is read draws a warning."""

import re
import warnings
from functools import partial

import numpy as np
import pytest
from common import PROBLEMS, example
from toy_schemes import Plain, with_scheme

import ewcg

PATH = ewcg.Graph.from_edges("abc", [(0, 1), (1, 2)])
SERIES = ewcg.Problem(
    {name: {"min": 0, "max": 5} for name in "XY"},
    "max(X, Y)",
    samples=dict(zip("XY", np.random.default_rng(0).integers(6, size=(2, 60)), strict=True)),
)
CALLS = {
    "design": partial(ewcg.design, SERIES),
    "run": partial(ewcg.run, SERIES),
    "graph": partial(ewcg.graph, SERIES, "X"),
    "color": partial(ewcg.color, SERIES, "X"),
    "color a graph": partial(ewcg.color, PATH),
    "bounds": partial(ewcg.bounds, SERIES),
    "tradeoff": partial(ewcg.tradeoff, example("binary"), b=1, weights="unit"),
}
GREEDY = {"colorer": "greedy", "options": {"greedy.strategy": "largest-first"}}
BLOCKS = {"b": 2, "n": 2, "power": "or"}
SEARCH = {"seed": 1, "time_limit": 9}


def ignored(call, **settings):
    """Return the names that the call warns of. Each warning must point at the caller."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(**settings)
    ours = [w for w in caught if w.category is ewcg.EwcgWarning]
    assert {w.filename for w in ours} <= {__file__}
    return {re.search(r"(?:`|the option )([\w.]+)", str(w.message))[1] for w in ours}


@pytest.mark.parametrize(
    ("call", "read", "unread"),
    [
        ("design", {"scheme": "coloring", "coder": "huffman", **GREEDY, **SEARCH}, {}),
        ("design", {"colorer": "greedy", "coder": "huffman"}, {"rounds": 4}),
        ("run", {"colorer": "greedy", "coder": "huffman"}, {"power": "or", "send": "slot"}),
        ("design", {"live": True}, {"coder": "huffman"}),
        ("design", {"packet_bytes": 20, "scheme": "formula"}, {"colorer": "mis"}),
        (
            "design",
            {"scheme": "formula", "coder": "huffman"},
            {"colorer": "greedy", "weights": "count", "b": 2, "max_error": 0.1},
        ),
        ("run", {"colorer": "greedy", "coder": "huffman"}, {"options": {"cover.beam": 8}}),
        ("run", {"colorer": "greedy", "coder": "huffman"}, {"samples": 10}),
        (
            "graph",
            {"weights": "count", "splitter": "full", "tolerance": 1, "b": 2},
            {"side": ["Y"]},
        ),
        ("graph", BLOCKS, {"colorer": "mis", "coder": "ans", "max_error": 0.1, **SEARCH}),
        ("graph", {}, {"power": "or", "options": {"search.effort": 2}}),
        ("color", {**BLOCKS, **GREEDY, **SEARCH, "objective": "colors"}, {"side": ["Y"]}),
        ("color", {"objective": "conditional-entropy", "side": ["Y"]}, {"improve": "on"}),
        ("color", {"colorer": "greedy"}, {"rounds": 2, "options": {"search.effort": 2}}),
        ("color a graph", {"b": 2, "splitter": "full", **GREEDY}, {"weights": "count"}),
        ("color a graph", {}, {"tolerance": 1, "scheme": "formula", "live": True}),
        ("bounds", {**BLOCKS, **GREEDY, **SEARCH, "max_error": 0.1, "side": ["Y"]}, {}),
        ("bounds", {}, {"weights": "count", "objective": "colors", "rounds": 4, "coder": "ans"}),
        ("tradeoff", {"coder": "slepian-wolf", "splitter": "full", **GREEDY, **SEARCH}, {}),
        ("tradeoff", {"coder": "cover"}, {"rounds": 2, "options": {"cover.beam": 8}}),
    ],
)
def test_exactly_the_unread_settings_draw_a_warning(call, read, unread):
    names = {*unread, *unread.get("options", ())} - {"options"}
    assert ignored(CALLS[call], **read, **unread) == names


def test_a_plugin_declares_what_it_reads():
    class Declared(Plain):
        name = "declared"
        reads = ("coder", "max_error")

    design = partial(CALLS["design"], registry=with_scheme(Declared), scheme="declared")
    assert ignored(design, coder="huffman", max_error=0.1, b=2) == {"b"}


def test_the_problems_own_pipeline_draws_no_warning_from_a_study(tmp_path):
    path = tmp_path / "cards.toml"
    own = '\n[pipeline]\ncoder = "cover"\noptions = { "cover.beam" = 8 }\n'
    path.write_text((PROBLEMS / "cards.toml").read_text() + own)
    assert ignored(partial(ewcg.graph, path, "X")) == set()
    assert ignored(partial(ewcg.graph, path, "X"), coder="ans") == {"coder"}


def test_the_command_line_names_the_flag(cli):
    done = cli("graph", PROBLEMS / "cards.toml", "--source", "X", "--side", "Y", "--power", "or")
    assert "warning: --side (`side`) is ignored: graph does not use it" in done.err
    assert "warning: --power (`power`) is ignored: it applies to blocks" in done.err
