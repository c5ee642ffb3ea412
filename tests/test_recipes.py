"""The manual's recipes give what their text promises, by pandas, and the README quotes its run."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from common import ROOT

import ewcg

PAGE = (ROOT / "docs/recipes.md").read_text("utf-8")
START, *ENDS = re.findall(r"^```toml\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
LOG = "examples/data/airports.csv"


def expected(log):
    """Return each output's values, and how far from them the decoded ones may be."""
    outside = ((log < 2) | (log > 8)).astype(float).where(log.notna())
    state = pd.DataFrame(np.where(log <= 0, 1, np.where(log >= 3, 0, np.nan)), log.index).ffill()
    return {
        "excursion": (outside.rolling(3).min().max(axis=1, skipna=False), 0),
        "spoiled": (outside.rolling(24).sum().max(axis=1, skipna=False).floordiv(6).clip(0, 1), 0),
        "frost": (state.max(axis=1, skipna=False), 0),
        "daily": (log.mean(axis=1).rolling(24).mean(), 0.5),
        "hottest": (log.max(axis=1), 1),
        "heat": (((log > 30).sum(axis=1) >= 2).where(log.notna().all(axis=1)), 0),
        "average": (log.mean(axis=1), 1),
        "working": (log.count(axis=1), 0),
    }


@pytest.fixture(autouse=True)
def beside_the_examples(cli):
    shutil.copytree(ROOT / "examples", "examples")


@pytest.mark.slow
@pytest.mark.parametrize("end", ENDS, ids=lambda end: end.split()[1])
def test_a_recipe_gives_the_values_of_pandas(cli, end):
    Path("rule.toml").write_text(START + end)
    assert cli("design", "rule.toml", "--deadline", "3h", "-o", "b").status == 0
    for name in ("EWR", "JFK", "LGA"):
        assert cli("encode", "b", LOG, "--source", name, "-o", name).status == 0
    assert cli("decode", "b", "EWR", "JFK", "LGA", "-o", "out.csv").status == 0
    log = pd.read_csv(LOG, index_col="time", parse_dates=True).asfreq("1h")
    got = pd.read_csv("out.csv", index_col="time", parse_dates=True).reindex(log.index)
    assert list(got) == re.findall(r"^(\w+) =", end, re.MULTILINE)
    for name, values in got.items():
        if name == "which":
            named = values.dropna()
            own = [log.at[time, member] for time, member in named.items()]
            misses, tolerance = log.max(axis=1)[named.index] - own, 2
        else:
            truth, tolerance = expected(log)[name]
            misses = (values.astype(float) - truth.astype(float)).abs().dropna()
        assert len(misses) > 0.9 * len(log) and misses.max() <= tolerance + 1e-9


def test_adding_a_sensor_flashes_only_that_one(cli):
    Path("three.toml").write_text(START + ENDS[-1])
    Path("two.toml").write_text(START.replace(', "LGA"', "") + ENDS[-1])
    old, new, export = (shlex.split(line) for line in re.findall(r"^ewcg (.*book.*)", PAGE, re.M))
    assert cli(*old).status == 0
    assert cli(*new, "--json").json["flash"] == ["LGA"]
    assert cli(*export).status == 0


def test_the_readme_quotes_its_example_and_the_report():
    readme = (ROOT / "README.md").read_text("utf-8")
    problem, report = re.findall(r"^```(?:toml|text)\n(.*?)^```", readme, re.MULTILINE | re.DOTALL)
    assert Path("examples/problems/hottest.toml").read_text().endswith(problem)
    # The compressors are other people's, so their figure may change with their versions.
    assert str(ewcg.run("examples/problems/hottest.toml")).startswith(report.split("\n\n")[0])
