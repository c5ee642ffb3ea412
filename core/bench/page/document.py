"""Write the HTML report of a comparison, with its text and its tables."""

import base64
import hashlib
import html
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources

from ewcg.bench import ranking
from ewcg.bench.page.figures import figures
from ewcg.bench.page.runs import Run
from ewcg.hooks.registry import PIPELINE_KINDS
from ewcg.reports.display import Data
from ewcg.reports.figures import render
from ewcg.reports.labels import printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_RIVALS = {"on classes": "class_baseline_rate", "general": "baseline_rate"}
_GLOSSARY = (
    "Rates are in bits per sample, summed over the sources that send. <b>Measured</b>: the bytes "
    "of the messages, decoded and compared with f, and of any <b>requests</b>. <b>Entropy</b>: "
    "that of what is sent. <b>Nominal</b>: the paper's figure, which is not the rate of a code "
    "when b &gt; 1 (†). <b>Bound</b>: a lower bound at the run's error, for one-way codes if it "
    "has one round. A real series has none, nor has a link on which silence is news. "
    "<b>General</b>: the best general compressor on each column, and <b>on classes</b> on the "
    "run's plain classes. A rank is among the runs with the "
    "same tolerance and parameters. <b>LOSSY</b> runs can get f wrong, and rank after the others. "
    "Click a header to sort."
)


def report_html(rows: Sequence[Data], extras: Mapping[int, Data]) -> str:
    """Return the report of a comparison's rows as HTML.

    `extras` holds what `run_extras` gave for each successful row, by the row's index.
    """
    rows = ranking.with_true_bounds(rows)
    problems = ranking.by_problem([{**r, "extras": extras.get(k, {})} for k, r in enumerate(rows)])
    links = "".join(f'<a href="#p{k}">{_text(name)}</a>' for k, name in enumerate(problems))
    sections = "".join(
        f'<section id="p{k}"><h2>{_text(name)}</h2>{_section(own)}</section>\n'
        for k, (name, own) in enumerate(problems.items())
    )
    states = [row["state"] for row in rows]
    counts = ", ".join(f"{states.count(state):,} {state}" for state in ("ok", "skipped", "failed"))
    versions = sorted({f"{k} {v}" for row in rows for k, v in (row.get("versions") or {}).items()})
    style, script = (
        resources.files("ewcg.bench.page").joinpath(name).read_text(encoding="utf-8")
        for name in ("page.css", "page.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"{_POLICY}; script-src 'sha256-{digest}'"
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>ewcg comparison</title><style>{style}</style></head>\n"
        f"<body><h1>ewcg comparison</h1><p>Runs: {counts}.</p><p class=note>{_GLOSSARY}</p>"
        f"<nav>{links if len(problems) > 1 else ''}</nav>\n{sections}"
        f"<footer class=note>{_text(', '.join(versions))}</footer>"
        f"<script>{script}</script></body></html>\n"
    )


def _section(rows: list[Data]) -> str:
    """Return the HTML for the rows of one problem: its ranking, figures and unfinished runs."""
    parts = ["<p>No run of this problem finished.</p>"]
    if done := ranking.in_order(rows):
        varying, shared = ranking.varied(done), ranking.shared(done)
        runs = [_run(row, place, varying) for place, row in enumerate(done, 1)]
        keys, rates = ranking.columns(done), ranking.rates(done, _RIVALS)
        if "scheme" not in keys:
            [shared["scheme"]] = ranking.cells(done[0], ["scheme"])
        parts = [
            f"<p class=note>Every run below has {_text(ranking.listed(shared, shared))}.</p>",
            _table(
                "ranking",
                ["rank", *keys, *rates, "error", "seconds", "classes", "status"],
                [_ranked(run, keys, rates.values()) for run in runs],
            ),
        ]
        for heading, note, pictures in figures(runs):
            drawn = "".join(
                f"<figure>{render(draw, 'svg').decode()}"
                f"<figcaption>{_text(caption)}</figcaption></figure>"
                for draw, caption in pictures
            )
            parts.append(f"<h3>{heading}</h3><p class=note>{_text(note)}</p>{drawn}")
    if others := [row for row in rows if row["state"] != "ok"]:
        varying = ranking.varied(rows) or list(PIPELINE_KINDS)
        cells = [
            [
                _cell(row["state"], style=f"state {_text(row['state'])}"),
                _cell(ranking.listed(ranking.settings_of(row), varying), style="prose"),
                _cell(row.get("reason"), style="prose"),
            ]
            for row in others
        ]
        parts += ["<h3>Skipped and failed</h3>", _table("rest", ["state", "run", "reason"], cells)]
    return "\n".join(parts)


def _run(row: Data, place: int, varying: list[str]) -> Run:
    """Wrap a row for the figures, naming it by the `varying` settings.

    `place` is its default rank.
    """
    chosen = ranking.settings_of(row)
    settings = {key: chosen.get(key) for key in varying}
    # Shorten a long name by leaving out the plugins' kinds.
    if len(name := ranking.listed(settings, varying)) > 60:
        plugins = " / ".join(str(settings[key]) for key in varying if key in PIPELINE_KINDS)
        rest = ranking.listed(settings, (key for key in varying if key not in PIPELINE_KINDS))
        name = ", ".join(filter(None, (plugins, rest)))
    case = ranking.listed(settings, ranking.case_of(row))
    return Run(row, row["extras"], row["rank"] or place, settings, name, case)


def _ranked(run: Run, keys: list[str], rates: Iterable[str]) -> list[str]:
    """Return the HTML cells of a run's line in the ranking, for these settings and rates."""
    row, sources = run.row, run.row["sources"].values()
    marks = {"nominal_rate": "†" * (row["pipeline"]["b"] > 1)}
    error = ranking.error_of(row) + f"\n(measured {row['measured_error']:.3g})" * row["lossy"]
    counts = [source["colors"] for source in sources if source["colors"] is not None]
    classes = " + ".join(map(str, counts))
    if len(counts) > 4:
        classes = " to ".join(dict.fromkeys(map(str, (min(counts), max(counts))))) + " each"
    states = {source["status"] for source in sources}
    return [
        _cell(run.rank),
        *map(_cell, ranking.cells(row, keys)),
        *(_cell(row[k], f"{marks.get(k, '')}{row[k] or 0:.4f}", k) for k in rates),
        _cell(row["measured_error"], error, "lossy" * row["lossy"]),
        _cell(run.seconds, f"{run.seconds:.3f}"),
        _cell(sum(counts) or None, classes),
        _cell(states.pop() if len(states) == 1 else "feasible"),
    ]


def _cell(value: object, shown: str | None = None, style: str = "") -> str:
    """Return an HTML table cell that reads `shown`, or else `value`.

    A number keeps its full value in an attribute, for sorting. `style` is a CSS class.
    """
    number = f' data-value="{value}"' if type(value) in (int, float) else ""
    lines = ("" if value is None else shown or str(value)).split("\n")
    named = f' class="{style}"' if style else ""
    return f"<td{number}{named}>{'<br>'.join(map(_text, lines))}</td>"


def _table(style: str, headers: list[str], rows: list[list[str]]) -> str:
    """Return a sortable HTML table of CSS class `style`, from headers and rows of HTML cells."""
    head = "".join(f"<th><button>{_text(header)}</button></th>" for header in headers)
    body = "\n".join(f"<tr>{''.join(cells)}</tr>" for cells in rows)
    return (
        f'<div class=scroll><table class="{style}"><thead><tr>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def _text(text: str) -> str:
    """Return text made printable and escaped for HTML."""
    return html.escape(printable(text))
