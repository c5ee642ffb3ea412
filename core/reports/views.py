"""How each kind of result reads."""

from collections.abc import Mapping, Sequence
from functools import singledispatch
from typing import Any

from ewcg.analysis.bounds import Bounds
from ewcg.analysis.reproduce import Reproduction
from ewcg.analysis.run import Result
from ewcg.analysis.tradeoff import Tradeoff
from ewcg.bench.comparison import Comparison
from ewcg.bench.ranking import ranking
from ewcg.model.coloring import Coloring, Split, label_text
from ewcg.pipeline.codebook import Codebook
from ewcg.reports.display import MAX_ROWS, Section, Table

_NOMINAL = "The nominal rate is the paper's figure. With b > 1, no code reaches it."


@singledispatch
def view(result: object) -> list[Section]:
    """Return a result as tables and notes."""
    raise TypeError(f"there is no view of {type(result).__name__}")


def _heading(pipeline: Mapping[str, Any], side: Sequence[str]) -> str:
    shown = ["weights", "splitter", "colorer", "coder", "b", "n"]
    shown += ["power"] * (pipeline.get("n") != 1) + ["send"] * (pipeline.get("b") != 1)
    text = ", ".join(f"{key} {pipeline.get(key)}" for key in shown)
    return f"Pipeline: {text}" + _side(side)


def _side(side: Sequence[str]) -> str:
    return f"\nThe receiver holds {', '.join(side)}." if side else ""


def _lossy(probability: float) -> str:
    return f"LOSSY: f is wrong with probability {probability:.4g}."


@view.register
def _run(result: Result) -> list[Section]:
    rows: list[list[object]] = [
        [
            *(name, s.colors, s.status, s.coder, s.nominal_rate, s.entropy_rate, s.measured_rate),
            *(s.baseline.rate, s.baseline.method),
        ]
        for name, s in result.sources.items()
    ]
    rates = (result.nominal_rate, result.entropy_rate, result.measured_rate, result.baseline_rate)
    if len(rows) > 1:
        rows.append(["total", None, None, None, *rates, None])
    headers = (
        "source",
        "colors",
        "status",
        "coder",
        "nominal",
        "entropy",
        "measured",
        "general",
        "compressor",
    )
    origin = "drawn from the PMF"
    if result.design_rows is not None:
        origin = f"with a codebook designed on {result.design_rows:,} rows"
    total = result.samples + result.off_support
    wrong = round(result.measured_error * total) - result.off_support
    notes = [
        f"Rates are in bits per sample. The messages take {rates[2] / rates[3]:.0%} of the size "
        "that the best general compressor needs.",
        f"Lower bound: {result.lower_bound:.4f}. It assumes independent samples"
        + (", and a real series can go below it." if result.design_rows else "."),
        f"Decoded and compared with f: {wrong:,} of {result.samples:,} samples are wrong"
        + (f" ({wrong / result.samples:.4g})." if wrong else "."),
    ]
    if result.off_support:
        notes.append(
            f"{result.off_support:,} more held-out rows ({result.off_support / total:.1%}) are "
            "outside the observed support. They were not sent, and count as errors."
        )
    if result.lossy:
        drift = " That is under the design rows' PMF: new rows can differ." * bool(
            result.design_rows
        )
        notes.append(_lossy(result.error_probability) + drift)
    if result.frames:
        notes.append(
            f"Rounds: {result.rounds}. Frames: {result.frames:,}, of which "
            f"{result.first_try_failure_rate:.1%} failed on the first try."
        )
    notes += [_NOMINAL] * (result.pipeline["b"] > 1)
    heading = f"{result.problem}: {result.samples:,} samples {origin}\n"
    return [
        heading + _heading(result.pipeline, result.side),
        Table(headers, rows),
        "\n".join(notes),
    ]


@view.register
def _comparison(comparison: Comparison) -> list[Section]:
    return ranking(comparison.rows)


@view.register
def _codebook(book: Codebook) -> list[Section]:
    summary = book.to_dict()
    keys = ("colors", "status", "coder", "nominal_rate", "entropy_rate")
    rows = [[name, *map(source.get, keys)] for name, source in summary["sources"].items()]
    promise = _lossy(book.error_probability) if book.lossy else "f is exact on the support."
    return [
        f"Codebook {summary['fingerprint']}\n" + _heading(summary["pipeline"], book.side),
        Table(("source", "colors", "status", "coder", "nominal", "entropy"), rows),
        f"Rates are in bits per sample. {promise}"
        + f"\n{_NOMINAL}" * (summary["pipeline"].get("b") != 1),
    ]


@view.register
def _split(split: Split) -> list[Section]:
    graph = split.graph
    fields = (graph.edges, graph.weights, graph.normalized, split.replicas, split.separations)
    rows = [
        [
            *(label_text(graph.labels[u]), label_text(graph.labels[v]), weight, normalized),
            *(" ".join(f"{replica:.4g}" for replica in replicas), separation),
        ]
        for (u, v), weight, normalized, replicas, separation in zip(
            *(field[:MAX_ROWS].tolist() for field in fields), strict=True
        )
    ]
    headers = ("u", "v", "weight", "normalized", "replicas", "separation")
    heading = f"{len(graph.labels):,} vertices, {len(graph.edges):,} edges, b = {split.b}"
    return [heading, Table(headers, rows, len(graph.edges))] if rows else [heading]


@view.register
def _coloring(coloring: Coloring) -> list[Section]:
    masses = coloring.split.graph.masses.tolist()
    rows = [
        [label_text(label), mass, " ".join(map(str, colors))]
        for (label, colors), mass in zip(coloring.coloring.items(), masses, strict=True)
    ]
    summary = (
        f"Colors: {coloring.colors}. Entropy: {coloring.entropy:.6f} bits. Nominal rate: "
        f"{coloring.nominal_rate:.6f}.\nStatus: {coloring.status}. Lower bound on the "
        f"{coloring.objective}: {coloring.bound:.7g}."
    )
    return [
        Table(("vertex", "mass", "colors"), rows),
        summary + f"\n{_NOMINAL}" * (coloring.split.b > 1),
    ]


@view.register
def _bounds(bounds: Bounds) -> list[Section]:
    def ranged(source: Any, name: str, form: str = ".6f") -> str:
        low, gap = getattr(source, name), getattr(source, f"{name}_gap", 0)
        return f"{low:{form}}" + (f" to {low + gap:{form}}" if gap >= 5e-7 else "")

    sources = bounds.sources.values()
    block = f", n = {bounds.n}" * (bounds.n > 1)
    entropies = ("entropy", "conditional_entropy", "graph_entropy", "conditional_graph_entropy")
    rows = [[name.replace("_", " "), *(ranged(s, name) for s in sources)] for name in entropies]
    fractions = [
        ranged(s, "fractional_chromatic_number")
        + (f" = {s.fractional_chromatic_fraction}" if s.fractional_chromatic_fraction else "")
        for s in sources
    ]
    rows.append([f"fractional chromatic number{block}", *fractions])
    chromatic = [ranged(s, "chromatic_number", "d") for s in sources]
    rows.append([f"chromatic number, b = {bounds.b}{block}", *chromatic])
    region = [
        [" + ".join(f"R({name})" for name in c.sources) + " ≥", c.slepian_wolf, c.outer_bound]
        for c in bounds.region
    ]
    error = f" with error at most {bounds.max_error:g}" if bounds.max_error else ""
    return [
        Table(("", *bounds.sources), rows),
        Table(
            ("rate region", "for the values (Slepian-Wolf)", "for f (outer bound)"),
            region,
            digits=6,
        ),
        f"No code computes f{error} in under {bounds.lower_bound:.6f} bits per sample. This "
        "assumes independent samples." + _side(bounds.side),
    ]


@view.register
def _tradeoff(result: Tradeoff) -> list[Section]:
    curve = [[p.error_probability, p.entropy_rate, p.lower_bound] for p in result.curve]
    splits = [
        [p.weights, p.b, p.error_probability, p.entropy_rate, p.nominal_rate] for p in result.splits
    ]
    return [
        f"{result.problem}: the least rates found, in bits per sample ({result.status}). "
        "--max-error time-shares between two rows." + _side(result.side),
        Table(("error", "entropy rate", "lower bound"), curve),
        "The paper's splits, sent slot by slot:",
        Table(("weights", "b", "error", "entropy rate", "nominal"), splits),
        f"The lower bound assumes independent samples.\n{_NOMINAL}",
    ]


@view.register
def _reproduction(result: Reproduction) -> list[Section]:
    def table(figures: Sequence[Any], digits: int, *keys: str) -> Table:
        rows = [[figure.name, *(getattr(figure, key) for key in keys)] for figure in figures]
        return Table(("", *(key.replace("_", " ") for key in keys)), rows, digits=digits)

    sent = ("tuple_rate", "slot_rate", "slot_error")
    return [
        'Example 1 of Derya Malak, "Weighted Graph Coloring for Quantized Computing"',
        table(result.graph, 4, "printed", "recomputed"),
        "Nominal rates: as printed, from the paper's own coloring or PMF, and our optimum. Then "
        "what the\npaper's coloring costs with X2 at the receiver: sent whole (no errors), and "
        "slot by slot.",
        table(result.colorings, 6, "printed", "recomputed", "ours", "status", *sent),
        table(result.savings, 1, "printed", "recomputed", "ours"),
        "Not in the paper:",
        table(result.beyond, 6, "ours", "status"),
        f"{_NOMINAL} A blank means that the text gives no coloring or PMF.",
    ]
