"""The text and the tables of the report."""

import base64
import hashlib
import html
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from typing import Any

from ewcg.bench.page.figures import Run, figures
from ewcg.hooks.registry import KINDS
from ewcg.reports.figures import render
from ewcg.reports.labels import printable

Row = Mapping[str, Any]

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_GLOSSARY = (
    "Rates are in bits per sample, summed over the sources that send. <b>Measured</b>: the bytes "
    "of the messages, decoded and compared with f. <b>Entropy</b>: that of what is sent. "
    "<b>Nominal</b>: the paper's figure, which is not the rate of a code when b &gt; 1 (†). "
    "<b>Lower bound</b>: it allows for the run's error, and is for one-way codes and independent "
    "samples, so rounds or a real series can go below it. <b>General</b>: the best general "
    "compressor on each column. "
    "<b>LOSSY</b> runs can get f wrong, and rank after the others. Click a header to sort."
)
_RATES = {
    "measured": "measured_rate",
    "entropy": "entropy_rate",
    "nominal": "nominal_rate",
    "lower bound": "lower_bound",
    "general": "baseline_rate",
}


def report_html(rows: Sequence[Row], extras: Mapping[int, Row]) -> str:
    """Return the page. `extras` holds what `run_extras` gave for each ok row, by its index."""
    problems: dict[str, list[int]] = {}
    for index, row in enumerate(rows):
        side = f", with {', '.join(row['side'])} at the receiver" if row.get("side") else ""
        problems.setdefault(f"{row['problem']}{side}", []).append(index)
    links = "".join(f'<a href="#p{k}">{_text(name)}</a>' for k, name in enumerate(problems))
    sections = "".join(
        f'<section id="p{k}"><h2>{_text(name)}</h2>'
        + _section([rows[i] for i in indices], [extras.get(i, {}) for i in indices])
        + "</section>\n"
        for k, (name, indices) in enumerate(problems.items())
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


def _section(rows: list[Row], extras: list[Row]) -> str:
    settings = [_settings(row) for row in rows]
    done = [i for i, row in enumerate(rows) if row["state"] == "ok"]
    done.sort(key=lambda i: (rows[i].get("rank") or 0, rows[i]["measured_rate"]))
    others = [i for i, row in enumerate(rows) if row["state"] != "ok"]
    parts = ["<p>No run of this problem finished.</p>"]
    if done:
        varying = _varying([settings[i] for i in done])
        shared = {k: v for k, v in settings[done[0]].items() if k not in varying}
        runs = [
            Run(rows[i], extras[i], rows[i].get("rank") or place, _name(settings[i], varying))
            for place, i in enumerate(done, 1)
        ]
        parts = [
            f"<p class=note>Every run below has {_text(_listed(shared, shared))}.</p>",
            _table(
                "ranking",
                ["rank", *varying, *_RATES, "error", "seconds", "colors", "status"],
                [_ranked(r, settings[i], varying) for r, i in zip(runs, done, strict=True)],
            ),
        ]
        for heading, note, pictures in figures(runs):
            drawn = "".join(
                f"<figure>{render(draw, 'svg').decode()}"
                f"<figcaption>{_text(caption)}</figcaption></figure>"
                for draw, caption in pictures
            )
            parts.append(f"<h3>{heading}</h3><p class=note>{_text(note)}</p>{drawn}")
    if others:
        varying = _varying(settings) or list(KINDS)
        cells = [
            [
                _cell(rows[i]["state"], style=f"state {_text(rows[i]['state'])}"),
                _cell(_listed(settings[i], varying), style="prose"),
                _cell(rows[i].get("reason"), style="prose"),
            ]
            for i in others
        ]
        parts += ["<h3>Skipped and failed</h3>", _table("rest", ["state", "run", "reason"], cells)]
    return "\n".join(parts)


def _settings(row: Row) -> dict[str, Any]:
    pipeline = dict(row.get("pipeline") or {})
    settings = {**pipeline, **(pipeline.get("options") or {}), "options": None}
    settings |= {"samples": row.get("drawn"), "holdout": row.get("holdout")}
    return {key: value for key, value in settings.items() if value is not None}


def _varying(settings: list[dict[str, Any]]) -> list[str]:
    keys = dict.fromkeys(key for chosen in settings for key in chosen)
    return [key for key in keys if len({str(chosen.get(key)) for chosen in settings}) > 1]


def _listed(settings: Row, keys: Iterable[str]) -> str:
    return ", ".join(f"{key}={settings[key]}" for key in keys if key in settings)


def _name(settings: Row, varying: list[str]) -> str:
    """Name a run in a figure. A long name does without the kinds of its plugins."""
    if len(name := _listed(settings, varying)) <= 60:
        return name
    plugins = " / ".join(str(settings[key]) for key in varying if key in KINDS)
    rest = _listed(settings, (key for key in varying if key not in KINDS))
    return ", ".join(filter(None, (plugins, rest)))


def _ranked(run: Run, settings: Row, varying: list[str]) -> list[str]:
    row, sources = run.row, run.row["sources"].values()
    marks = {"nominal_rate": "†" * (row["pipeline"]["b"] > 1)}
    error = f"{row['measured_error']:.3g}"
    if row["lossy"]:
        error = f"LOSSY {error}\n(expected {row['error_probability']:.3g})"
    colors = [source["colors"] for source in sources]
    return [
        _cell(run.rank),
        *(_cell(settings.get(key)) for key in varying),
        *(_cell(row[key], f"{marks.get(key, '')}{row[key]:.4f}", key) for key in _RATES.values()),
        _cell(row["measured_error"], error, "lossy" * row["lossy"]),
        _cell(run.seconds, f"{run.seconds:.3f}"),
        _cell(sum(colors), " + ".join(map(str, colors))),
        _cell("optimal" if all(s["status"] == "optimal" for s in sources) else "feasible"),
    ]


def _cell(value: object, shown: str | None = None, style: str = "") -> str:
    """Return a table cell. A number keeps its full value for sorting."""
    number = f' data-value="{value}"' if type(value) in (int, float) else ""
    lines = (shown or ("" if value is None else str(value))).split("\n")
    named = f' class="{style}"' if style else ""
    return f"<td{number}{named}>{'<br>'.join(map(_text, lines))}</td>"


def _table(style: str, headers: list[str], rows: list[list[str]]) -> str:
    head = "".join(f"<th><button>{_text(header)}</button></th>" for header in headers)
    body = "\n".join(f"<tr>{''.join(cells)}</tr>" for cells in rows)
    return (
        f'<div class=scroll><table class="{style}"><thead><tr>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def _text(text: str) -> str:
    return html.escape(printable(text))
