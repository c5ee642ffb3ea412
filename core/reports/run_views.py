"""How a run and a codebook read, given their `to_dict()`."""

from collections.abc import Sequence

from ewcg.reports.display import NOMINAL, Data, Section, TextTable, held


def _heading(pipeline: Data, side: Sequence[str]) -> str:
    shown = ["weights", "splitter", "colorer", "coder", "b", "n"]
    shown += ["power"] * (pipeline.get("n") != 1) + ["send"] * (pipeline.get("b") != 1)
    text = ", ".join(f"{key} {pipeline.get(key)}" for key in shown)
    return f"Pipeline: {text}" + held(side)


def _lossy(probability: float) -> str:
    return f"LOSSY: f is wrong with probability {probability:.4g}."


def run_view(result: Data) -> list[Section]:
    rows: list[list[object]] = [
        [
            *(
                name,
                s["colors"],
                s["status"],
                s["coder"],
                s["nominal_rate"],
                s["entropy_rate"],
                s["measured_rate"],
            ),
            *(s["baseline"]["rate"], s["baseline"]["method"]),
        ]
        for name, s in result["sources"].items()
    ]
    rates = (
        result["nominal_rate"],
        result["entropy_rate"],
        result["measured_rate"],
        result["baseline_rate"],
    )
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
    if result["design_rows"] is not None:
        origin = f"with a codebook designed on {result['design_rows']:,} rows"
    total = result["samples"] + result["off_support"]
    wrong = round(result["measured_error"] * total) - result["off_support"]
    notes = [
        f"Rates are in bits per sample. The messages take {rates[2] / rates[3]:.0%} of the size "
        "that the best general compressor needs.",
        f"Lower bound: {result['lower_bound']:.4f}. It assumes independent samples"
        + (", and a real series can go below it." if result["design_rows"] else "."),
        f"Decoded and compared with f: {wrong:,} of {result['samples']:,} samples are wrong"
        + (f" ({wrong / result['samples']:.4g})." if wrong else "."),
    ]
    if result["off_support"]:
        notes.append(
            f"{result['off_support']:,} more held-out rows "
            f"({result['off_support'] / total:.1%}) are "
            "outside the observed support. They were not sent, and count as errors."
        )
    if result["lossy"]:
        drift = " That is under the design rows' PMF: new rows can differ." * bool(
            result["design_rows"]
        )
        notes.append(_lossy(result["error_probability"]) + drift)
    if result["frames"]:
        notes.append(
            f"Rounds: {result['rounds']}. Frames: {result['frames']:,}, of which "
            f"{result['first_try_failure_rate']:.1%} failed on the first try."
        )
    notes += [NOMINAL] * (result["pipeline"]["b"] > 1)
    heading = f"{result['problem']}: {result['samples']:,} samples {origin}\n"
    return [
        heading + _heading(result["pipeline"], result["side"]),
        TextTable(headers, rows),
        "\n".join(notes),
    ]


def codebook_view(book: Data) -> list[Section]:
    keys = ("colors", "status", "coder", "nominal_rate", "entropy_rate")
    rows = [[name, *map(source.get, keys)] for name, source in book["sources"].items()]
    promise = _lossy(book["error_probability"]) if book["lossy"] else "f is exact on the support."
    return [
        f"Codebook {book['fingerprint']}\n" + _heading(book["pipeline"], book["side"]),
        TextTable(("source", "colors", "status", "coder", "nominal", "entropy"), rows),
        f"Rates are in bits per sample. {promise}"
        + f"\n{NOMINAL}" * (book["pipeline"].get("b") != 1),
    ]
