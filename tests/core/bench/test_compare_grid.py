"""What a sweep will run, and under which cache keys. Nothing here starts a process."""

import importlib
import shutil
import sys

import numpy as np
import pytest
from common import ROOT

import ewcg
from ewcg.bench.cache import Cache
from ewcg.bench.comparison import with_ranks
from ewcg.bench.grid import make_grid
from ewcg.bench.packing import PackedPlugin, pack
from ewcg.bench.request import make_request
from ewcg.bench.sweep import hard_limit
from ewcg.bench.versions import Versions
from ewcg.hooks.registry import default_registry

EXAMPLES = ROOT / "examples"
PAPER = EXAMPLES / "problems" / "paper.toml"
PENTAGON = EXAMPLES / "problems" / "pentagon.toml"


def grid(problems=PAPER, registry=None, suggested=(), **settings):
    return make_grid(make_request(problems, settings), registry or default_registry(), suggested)


def from_rows(rows):
    return ewcg.Problem({"A": [0, 1], "B": [0, 1]}, "A + B", samples={"A": rows, "B": rows})


def test_grid_order_has_seeds_last_and_no_repeats():
    points = grid([PAPER, PENTAGON, PAPER], b="2, 1,2", seed=np.arange(2), colorer="mis")
    assert [(p.problem.name, p.pipeline.b, p.pipeline.seed) for p in points] == [
        (name, b, seed) for name in ("paper", "pentagon") for b in (2, 1) for seed in (0, 1)
    ]


def test_all_is_every_plugin_and_is_suggested_only_if_none_is_named():
    registry = ewcg.Registry(disabled=["mis"])
    names = registry.names("colorer")
    assert [p.pipeline.colorer for p in grid(registry=registry, colorer="all")] == names
    assert [p.pipeline.colorer for p in grid(registry=registry, suggested=["colorer"])] == names
    assert len(grid(suggested=["colorer"], coder="ans")) == 1


def test_an_option_varies_only_where_its_plugin_can_run():
    points = grid(colorer="greedy,mis", options={"greedy.strategy": "dsatur,largest-first"})
    assert [(p.pipeline.colorer, *p.pipeline.options.values()) for p in points] == [
        ("greedy", "dsatur"),
        ("greedy", "largest-first"),
        ("mis",),
    ]
    with pytest.warns(ewcg.EwcgWarning, match="search.effort is ignored"):
        assert len(grid(colorer="mis", search={"effort": [1, 2]})) == 1


def test_the_candidates_of_auto_count_as_used():
    class Tuned(default_registry().get("coder", "ans")):
        name = "tuned"
        level = ewcg.Option(1, "nothing")

    registry = ewcg.Registry()
    registry.add(Tuned)
    options = {"auto.coders": ["ans", "ans/tuned"], "tuned.level": [1, 2]}
    points = grid(registry=registry, options=options)
    assert [(Tuned in p.plugins, p.pipeline.options.get("tuned.level")) for p in points] == [
        (False, None),
        (True, 1),
        (True, 2),
    ]


def test_samples_and_holdout_vary_only_where_they_apply():
    points = grid([PAPER, from_rows([0, 1, 1, 0])], samples=[10, 20], holdout="0,0.5")
    expected = [(10, None), (20, None), (None, 0), (None, 0.5)]
    assert [(p.samples, p.holdout) for p in points] == expected


def test_side_is_one_choice_or_several():
    assert [p.side for p in grid(side=["X2"])] == [("X2",)]
    assert [p.side for p in grid(side=[[], ["X1"], "X2"])] == [(), ("X1",), ("X2",)]


def test_problems_of_one_name_are_told_apart():
    points = grid([from_rows([0, 1]), from_rows([1, 0])])
    assert [p.problem.name for p in points] == ["problem (1)", "problem (2)"]


def test_a_sweep_file_is_overridden():
    sweep = EXAMPLES / "sweep.toml"
    assert len(grid(sweep)) == 2 * 4 * 2 * 2
    points = grid([sweep, PENTAGON], b=3, coder="ans", options={"greedy.strategy": "dsatur"})
    assert [(p.problem.name, p.pipeline.b, p.samples) for p in points] == [
        ("pentagon", 3, 20_000)
    ] * 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"colorer": "greedy,gredy"}, "Did you mean 'greedy'"),
        ({"colourer": "greedy"}, "Did you mean 'colorer'"),
        ({"b": "1,"}, "whole number"),
        ({"b": []}, "empty"),
        ({"samples": [10, 0]}, "at least 1"),
        ({"holdout": 1}, "no rows"),
        ({"side": "X3"}, "unknown source"),
        ({"options": {"search.effort": "1,much"}}, "must be a number"),
        ({"options": {"search.efort": 1}}, "Did you mean 'effort'"),
        ({"options": 3}, "cannot be 3"),
        ({"seed": range(1000), "b": range(1, 200)}, "more than 100,000"),
        ({"tolerance": "1,much"}, "must be a number"),
        ({"parameters": {"p": "1,2"}}, "has no .parameters"),
        ({"jobs": 0}, "at least 1"),
        ({"timeout": 0}, "at least"),
        ({"cache": 3}, "must be a folder"),
        ({"scheduler": ""}, "address"),
    ],
)
def test_a_mistake_is_refused_before_any_run(settings, message, monkeypatch):
    monkeypatch.setattr("ewcg.bench.sweep.run_locally", None)
    with pytest.raises(ewcg.InputError, match=message):
        ewcg.compare(PAPER, **settings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("b = [1, 2]", "no problem to run"),
        ('problems = ["absent.toml"]', "absent.toml"),
        ("problems = [1]", "list of paths"),
        ('problems = []\nplugin = "mine.py"', "unknown key"),
        ("problems = []\n[options]\nb = [1, 2]", "Move it above"),
        ('function = "A"', "`sources` is missing"),
    ],
)
def test_a_bad_file_is_refused(text, message, tmp_path):
    (tmp_path / "file.toml").write_text(text)
    with pytest.raises(ewcg.InputError, match=message):
        ewcg.compare(tmp_path / "file.toml")


def test_the_hard_limit_follows_the_time_limit():
    free, short, long = map(hard_limit, grid(time_limit=[None, 1, 1000]))
    assert 1 < short < 30 < free < 1000 < long


def test_a_changed_sample_file_is_another_run(tmp_path):
    shutil.copytree(EXAMPLES / "problems", tmp_path / "problems")
    (tmp_path / "data").mkdir()
    identities = []
    for rows in ("1,2\n3,4\n", "1,2\r\n3,4\r\n", "3,4\n1,2\n"):
        (tmp_path / "data" / "airports.csv").write_bytes(f"JFK,LGA\n{rows}".encode())
        identities.append(grid(tmp_path / "problems" / "warmer.toml")[0].identity())
    assert identities[0] == identities[1] != identities[2]


def test_an_added_class_is_versioned_by_its_code():
    def digest(factor):
        class Mine(ewcg.WeightRule):
            name = "mine"

            def weigh(self, projection):
                return [factor] * len(projection.edges)

        registry = ewcg.Registry()
        registry.add(Mine)
        return pack(registry, Mine).digest

    assert digest(1) == digest(1) != digest(2)


def test_an_installed_plugin_is_versioned_by_its_source(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "their_plugin").mkdir()
    (tmp_path / "their_plugin" / "__init__.py").write_text("")
    importlib.invalidate_caches()
    seen = set()
    for text in ("X = 1", "X = 2", "X = 1"):
        (tmp_path / "their_plugin" / "helper.py").write_text(text)
        packed = PackedPlugin("colorer", "theirs", "their-plugin", "their_plugin.main", b"")
        seen.add(Versions().of([packed])["colorer:theirs"])
    assert len(seen) == 2


@pytest.mark.parametrize("damage", [b"", b"[]", b"{}", b"\xff", "digit"])
def test_a_damaged_entry_is_absent(damage, tmp_path):
    cache = Cache(tmp_path)
    cache.put("key", {"rate": 1.25})
    assert cache.get("key") == {"rate": 1.25}
    (entry,) = tmp_path.glob("*.json")
    entry.write_bytes(entry.read_bytes().replace(b"1.25", b"1.26") if damage == "digit" else damage)
    assert cache.get("key") is None


def test_a_cache_that_cannot_be_written_warns(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(ewcg.EwcgWarning, match="not cached"):
        Cache(tmp_path / "file").put("key", {})


def test_ranks_put_lossy_rows_last_and_keep_problems_apart():
    def row(rate, lossy=False, state="ok", problem="p", side=()):
        return {
            "problem": problem,
            "side": side,
            "state": state,
            "lossy": lossy,
            "measured_rate": rate,
        }

    rows = [row(2), row(0.5, lossy=True), row(1), row(1), row(0, state="failed")]
    rows += [row(9, problem="q"), row(9, side=["X"])]
    assert [r["rank"] for r in with_ranks(rows)] == [3, 4, 1, 1, None, 1, 1]


def test_dask_must_be_installed(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ewcg.InputError, match=r"ewcg\[dask\]"):
        ewcg.compare(PAPER, scheduler="tcp://127.0.0.1:8786", cache=False)


def test_a_setting_varies_only_for_the_schemes_that_read_it():
    class Mine(default_registry().get("scheme", "coloring")):
        name, reads = "mine", ("rounds",)

    registry = ewcg.Registry()
    registry.add(Mine)
    settings = {"colorer": "greedy,mis", "rounds": "1,2,3", "greedy": {"strategy": "dsatur"}}
    points = grid(registry=registry, scheme="coloring,mine", **settings)
    assert [(p.pipeline.scheme, p.pipeline.colorer, p.pipeline.rounds) for p in points] == [
        *(("coloring", colorer, 1) for colorer in ("greedy", "mis")),
        *(("mine", "auto", rounds) for rounds in (1, 2, 3)),
    ]
    assert [bool(p.pipeline.options) for p in points] == [True, False, False, False, False]
    with pytest.warns(ewcg.EwcgWarning, match="`rounds` is ignored"):
        assert len(grid(scheme="coloring", rounds="1,2")) == 1


def test_parameters_are_swept_where_a_problem_has_them(tmp_path):
    sweep = tmp_path / "sweep.toml"
    sweep.write_text("[parameters]\np = [0.1, 0.2, 0.10]\n")
    points = grid([sweep, EXAMPLES / "problems" / "xor.toml", PAPER])
    found = [(p.problem.name, p.problem.statement.parameters) for p in points]
    assert found == [("xor", {"p": 0.1}), ("xor", {"p": 0.2}), ("paper", {})]


def test_a_problem_too_large_to_list_is_told_apart_by_all_that_it_says():
    def identity(function="max(s)", top=999, last=2, **keys):
        samples = {f"s{k}": [1, last] for k in range(9)}
        sources = {"s": {"columns": "s*", "min": 0, "max": top}}
        return grid(ewcg.Problem(sources, function, samples=samples, **keys))[0].identity()

    changes = [{"function": "min(s)"}, {"top": 998}, {"last": 3}, {"tolerance": 1}, {"gaps": "s"}]
    assert len({identity(**change) for change in [{}, {}, *changes]}) == 1 + len(changes)
