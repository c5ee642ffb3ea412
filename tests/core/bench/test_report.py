"""report.html: its data, its text, and how it behaves in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from common import ROOT

import ewcg
from ewcg.analysis.run import measure
from ewcg.bench.comparison import with_ranks
from ewcg.bench.page.document import report_html
from ewcg.bench.page.extras import run_extras
from ewcg.bench.page.figures import figures
from ewcg.bench.page.runs import Run
from ewcg.bench.page.sweeps import sweeps
from ewcg.bench.ranking import ranking, settings_of, varied
from ewcg.reports.display import as_text

pytestmark = pytest.mark.slow
PAPER = ROOT / "examples/problems/paper.toml"
MARKUP = ['<img src="x">', "</script><i>", "\"'><b>", "&amp;", "$x$"]


def measured(problem, **settings):
    settings = {"colorer": "greedy", "coder": "huffman", **settings}
    run = measure(problem, 2000, None, None, settings)
    row = {**run.result.to_dict(), "state": "ok", "reason": None, "versions": {}, "rank": None}
    return json.loads(json.dumps([row, run_extras(run)], allow_nan=False))


def page(runs, others=()):
    rows, extras = zip(*runs, strict=True) if runs else ((), ())
    return report_html([*rows, *others], dict(enumerate(extras)))


def captions(run):
    groups = figures([Run(*run, 1, {})])
    return " ".join(caption for _, _, drawn in groups for _, caption in drawn)


def unfinished(state, reason, problem="paper"):
    return {"problem": problem, "pipeline": {"colorer": reason}, "state": state, "reason": reason}


@pytest.fixture(scope="module")
def runs():
    problem = ewcg.Problem.load(PAPER)
    grid = [{}, {"b": 2}, {"b": 10}, {"n": 2}, {"b": 3, "send": "slot"}]
    return [measured(problem, **settings) for settings in grid]


def test_the_region_has_the_known_entropies(runs):
    row, extras = runs[0]
    first, _, both = extras["region"]
    assert (first["sources"], both["sources"]) == (["X1"], ["X1", "X2"])
    assert first["slepian_wolf"] == pytest.approx(0.960908, abs=1e-6)
    assert both["slepian_wolf"] == pytest.approx(3.096118, abs=1e-6)
    assert both["outer_bound"] == pytest.approx(row["lower_bound"])


def test_the_colorings_are_those_that_were_sent(runs):
    for row, extras in runs:
        assert [g["used"] for g in extras["graphs"]] == [
            s["colors"] for s in row["sources"].values()
        ]
    row, extras = runs[0]
    graph = extras["graphs"][0]
    pmf = np.bincount(np.ravel(graph["colors"]), [0.2, 0.15, 0.32, 0.24, 0.09])
    assert -pmf @ np.log2(pmf) == pytest.approx(row["sources"]["X1"]["entropy_rate"])
    assert graph["edges"] == [[0, 1], [0, 2], [1, 4], [2, 3], [3, 4]]


def test_time_sharing_shows_both_designs():
    run = measured(ewcg.Problem.load(PAPER), side="X2", max_error=0.025)
    assert [graph["share"] for graph in run[1]["graphs"]] == pytest.approx([0.375, 0.625])
    assert "62.5% of the samples" in captions(run)


def test_impossible_values_are_left_out_and_large_graphs_are_summarized():
    counts = np.ones((41, 2))
    counts[0] = 0
    problem = ewcg.Problem({"X": list(range(41)), "Y": [0, 1]}, "X % 3 + Y", counts=counts)
    single, double = (measured(problem, n=n, side="Y") for n in (1, 2))
    assert single[1]["graphs"][0]["labels"] == [str(x) for x in range(1, 41)]
    assert len(json.dumps(double[1])) < 500
    assert "too large to draw" in page([single, double])


def test_the_page_stands_alone_and_says_what_its_figures_mean(runs):
    text = page(runs, [unfinished("failed", "it crashed"), unfinished("skipped", "b is too big")])
    assert not re.search(r'(src|href)="(?!#|data:)|url\((?!#)|@import', text)
    for part in ("not the rate of", "independent samples", "Slepian-Wolf region", "it crashed"):
        assert part in text
    ranking = re.search(r'class="ranking".*?</table>', text, re.DOTALL)[0]
    assert (ranking.count("LOSSY"), ranking.count("†")) == (1, 3)


def test_any_number_of_rows_and_sources(runs):
    assert "0 ok" in page([])
    assert "No run of this problem finished" in page([], [unfinished("failed", "x")])
    assert "<svg" in report_html([runs[0][0]], {})
    many = page([(row | {"measured_rate": k / 50}, {}) for k, (row, _) in enumerate(runs * 40)])
    assert many.count("<tr>") == 201
    assert len(many) < 1_000_000
    for names, regions in (("ABC", 3), ("ABCDE", 6)):
        counts = np.ones((2,) * len(names))
        problem = ewcg.Problem({name: [0, 1] for name in names}, "A + B", counts=counts)
        assert captions(measured(problem)).count("the others may send") == regions


# Loads the report in a frame, clicks on it, and writes what it saw into its own body.
DRIVER = """<!DOCTYPE html><iframe src="report.html" width="1250"></iframe><script>
addEventListener("load", () => {
  const page = frames[0].document, table = page.querySelector(".ranking");
  const headers = [...table.tHead.rows[0].cells];
  function click(name) {
    const header = headers.find(cell => cell.textContent === name);
    header.querySelector("button").click();
    return [...table.tBodies[0].rows].map(row => row.cells[header.cellIndex].textContent);
  }
  const outside = [...page.querySelectorAll("svg text")].filter(text => {
    const own = text.getBoundingClientRect(), all = text.closest("svg").getBoundingClientRect();
    return own.left < all.left - 1 || own.right > all.right + 1;
  });
  document.body.textContent = JSON.stringify({
    up: click("b"), down: click("b"), nominal: click("nominal"),
    elements: page.querySelectorAll("img, i, section b, section script").length,
    text: page.body.textContent,
    labels: [...page.querySelectorAll("svg text")].map(text => text.textContent),
    outside: outside.map(text => text.textContent),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  });
});
</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_in_a_browser_it_sorts_and_labels_stay_text(runs, tmp_path):
    sources = {MARKUP[0]: MARKUP, "long" * 60: list(range(40)), MARKUP[1]: [0, 1]}
    problem = ewcg.Problem(
        sources, lambda x, y, z: x * (y % 2 + z), counts=np.ones((5, 40, 2)), name=MARKUP[2] * 30
    )
    others = [unfinished("failed", text * 40, problem.name) for text in MARKUP]
    text = page([*((row, {}) for row, _ in runs), measured(problem)], others)
    (tmp_path / "report.html").write_text(text, encoding="utf-8")
    (tmp_path / "driver.html").write_text(DRIVER)
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --allow-file-access-from-files "
        "--enable-logging=stderr --dump-dom"
    )
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    profile, driver = f"--user-data-dir={tmp_path / 'profile'}", tmp_path / "driver.html"
    command = ["chromium", *flags.split(), profile, driver.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=True)
    assert not [line for line in done.stderr.splitlines() if "CONSOLE" in line]
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", done.stdout, re.DOTALL)[1]))
    assert seen["up"] == seen["down"][::-1] == ["1", "1", "2", "3", "10"]
    nominal = [float(cell.lstrip("†")) for cell in seen["nominal"]]
    assert nominal == sorted(nominal)
    assert all(text * 40 in seen["text"] for text in MARKUP)
    assert set(MARKUP) <= set(seen["labels"])
    assert (seen["elements"], seen["outside"], seen["overflow"]) == (0, [], 0)


def variant(run, rate, bound=None, parameters=None, **settings):
    """Return a row of a scheme that has no colors, entropy or nominal rate, and 200 sources."""
    row = run[0]
    source = dict.fromkeys(row["sources"]["X1"]) | {"measured_rate": rate / 200}
    pipeline = row["pipeline"] | {"scheme": "mine"} | settings
    return row | {
        **{"scheme": pipeline["scheme"], "pipeline": pipeline, "parameters": parameters or {}},
        **{"sources": {f"s{k}": source for k in range(200)}, "cached": False},
        **{"measured_rate": rate, "lower_bound": bound, "entropy_rate": None, "nominal_rate": None},
        "tolerance": pipeline["tolerance"] or None,
    }


def swept(rows):
    """Return the lines of each chart of a sweep, by the name of its axis and their labels."""
    keys = varied(rows)
    runs = [Run(row, {}, 1, {key: settings_of(row)[key] for key in keys}) for row in rows]
    charts = [draw().axes[0] for draw, _ in sweeps(runs)]
    return {
        axes.get_xlabel(): {
            "bound"
            if line.get_linestyle() == "--"
            else line.get_label(): line.get_xydata().tolist()
            for line in axes.lines
            if len(line.get_xydata()) > 1
        }
        for axes in charts
    }


def test_a_parameter_gives_a_line_for_each_method_and_ranks_of_its_own(runs):
    rows = with_ranks(
        [
            variant(runs[0], p + extra + seed, p / 2, {"b": p}, scheme=scheme, seed=seed)
            for p in (4, 2)
            for scheme, extra in (("mine", 0), ("other", 3))
            for seed in (0, 1)
        ]
    )
    assert [row["rank"] for row in rows] == [1, 2, 3, 4] * 2
    assert swept(rows) == {
        "parameter b": {
            "scheme=mine": [[2, 2.5], [4, 4.5]],
            "scheme=other": [[2, 5.5], [4, 7.5]],
            "bound": [[2, 1], [4, 2]],
        }
    }
    assert "<title>3. parameter b=2, scheme=other, seed=0: 5.0000" in report_html(rows, {})


def test_tolerances_of_two_kinds_do_not_share_an_axis(runs):
    rows = [variant(runs[0], k, tolerance=t) for k, t in enumerate(["2%", "1%", "0.5", "0"])]
    assert swept(rows) == {"tolerance (%)": {"measured": [[0, 3], [1, 1], [2, 0]]}}
    text = as_text(ranking(with_ranks(rows)))
    assert "within 2%" in text
    assert not {"colorer", "nominal", "bound", "None"} & set(text.split())


def test_a_chart_with_nothing_to_show_is_left_out(runs):
    text = report_html([variant(runs[0], 0.1)], {})
    assert (text.count("<svg"), text.count("None")) == (1, 0)
    assert "off the scale" in text
    assert "error allowed" not in captions(runs[0])
    assert "error allowed" in captions(runs[-1])


def test_the_ranking_says_which_colorings_the_core_improved(runs):
    rows = [runs[0][0] | {"improved": improved, "cached": False} for improved in (True, False)]
    table = ranking(with_ranks(rows))[1]
    assert [line[table.headers.index("improved")] for line in table.rows] == ["yes", "no"]
    assert "improved" not in as_text(ranking(rows[1:]))


def test_the_ranking_names_the_strongest_rival_that_makes_no_errors(runs):
    row = runs[0][0] | {"cached": False, "baseline_rate": 5, "lossy": False}
    rows = [row | {"class_baseline_rate": rate} for rate in (4, 3, None)]
    rows.append(row | {"class_baseline_rate": 1, "lossy": True})
    assert "needs 5.0000 bits, or 3.0000 on plain classes." in ranking(with_ranks(rows))[0]
    assert "needs 5.0000 bits." in ranking(with_ranks(rows[2:]))[0]
