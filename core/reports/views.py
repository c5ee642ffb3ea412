"""The tables and text that `bounds`, `tradeoff` and `reproduce` show, made from `to_dict()`."""

import textwrap
from collections.abc import Sequence

from ewcg.reports.display import NOMINAL, Data, Section, TextTable, held

_SERIES = (
    "These figures are for independent draws with the frequencies of the sample rows. They are no "
    "bounds for the series itself, which can take far fewer bits."
)


def bounds_view(bounds: Data) -> list[Section]:
    """Return the sections that show a problem's entropies, chromatic numbers and rate region."""

    def ranged(source: Data, name: str, form: str = ".6f") -> str:
        """Return a source's figure as text, and as a range if it is known only within a gap."""
        low, gap = source[name], source.get(f"{name}_gap", 0)
        return f"{low:{form}}" + (f" to {low + gap:{form}}" if gap >= 5e-7 else "")

    sources = bounds["sources"].values()
    block = f", n = {bounds['n']}" * (bounds["n"] > 1)
    entropies = ("entropy", "conditional_entropy", "graph_entropy", "conditional_graph_entropy")
    rows = [[name.replace("_", " "), *(ranged(s, name) for s in sources)] for name in entropies]
    fractions = [
        ranged(s, "fractional_chromatic_number")
        + (f" = {s['fractional_chromatic_fraction']}" if s["fractional_chromatic_fraction"] else "")
        for s in sources
    ]
    rows.append([f"fractional chromatic number{block}", *fractions])
    chromatic = [ranged(s, "chromatic_number", "d") for s in sources]
    rows.append([f"chromatic number, b = {bounds['b']}{block}", *chromatic])
    region = [
        [
            " + ".join(f"R({name})" for name in c["sources"]) + " ≥",
            c["slepian_wolf"],
            c["outer_bound"],
        ]
        for c in bounds["region"]
    ]
    error = f" with error at most {bounds['max_error']:g}" if bounds["max_error"] else ""
    linear = ""
    if bounds["linear_sum"]:
        linear = (
            f"\nf follows from {bounds['linear_sum']}, so --scheme linear approaches "
            f"{bounds['linear_rate']:.6f} on long batches, which beats Slepian-Wolf."
        )
    limit = (
        f"No one-way code computes f{error} in under {bounds['lower_bound']:.6f} bits per sample"
    )
    if bounds["lower_bound_applies"]:
        limit += ". This assumes independent samples."
    else:
        limit = f"{_SERIES}\nOn such draws, n{limit[1:]}."
    return [
        TextTable(("", *bounds["sources"]), rows),
        TextTable(
            ("rate region", "for the values (Slepian-Wolf)", "for f (outer bound)"),
            region,
            digits=6,
        ),
        f"{limit}\nWith a way back to the sources, fewer bits can do."
        + held(bounds["side"])
        + linear,
    ]


def tradeoff_view(result: Data) -> list[Section]:
    """Return the sections that show the least rates at each error, and the paper's splits."""
    curve = [[p["error_probability"], p["entropy_rate"], p["lower_bound"]] for p in result["curve"]]
    splits = [
        [p["weights"], p["b"], p["error_probability"], p["entropy_rate"], p["nominal_rate"]]
        for p in result["splits"]
    ]
    return [
        f"{result['problem']}: the least rates found, in bits per sample. --max-error time-shares "
        f"between two rows.\nThey are {'' if result['status'] == 'optimal' else 'not proven '}"
        f"optimal among {result['among']}. Other codes can send less." + held(result["side"]),
        TextTable(("error", "entropy rate", "lower bound"), curve),
        "The paper's splits, sent one color at a time:",
        TextTable(("weights", "b", "error", "entropy rate", "nominal"), splits),
        "The lower bound is for one-way codes and independent samples.\n"
        + f"{_SERIES}\n" * (not result["lower_bound_applies"])
        + NOMINAL,
    ]


def reproduction_view(result: Data) -> list[Section]:
    """Return the sections that compare the paper's printed figures with recomputed ones."""

    def table(figures: Sequence[Data], digits: int, *keys: str) -> TextTable:
        rows = [[figure["name"], *(figure[key] for key in keys)] for figure in figures]
        return TextTable(("", *(key.replace("_", " ") for key in keys)), rows, digits=digits)

    sent = ("tuple_rate", "slot_rate", "slot_error")
    return [
        'Example 1 of Derya Malak, "Weighted Graph Coloring for Quantized Computing"',
        table(result["graph"], 4, "printed", "recomputed"),
        "Nominal rates: as printed, from the paper's own coloring or PMF, and our optimum. Then "
        "what the\npaper's coloring costs with X2 at the receiver: sent whole (no errors), and "
        "one color at a time (slot rate and slot error).",
        table(
            result["colorings"], 6, "printed", "recomputed", "ours", "our_coloring", "status", *sent
        ),
        table(result["savings"], 1, "printed", "recomputed", "ours", "our_coloring"),
        "\n".join(textwrap.fill(note, 100) for note in result["notes"]),
        "Not in the paper:",
        table(result["beyond"], 6, "ours", "our_coloring", "status"),
        f"{NOMINAL} A blank means that the text gives no coloring or PMF.",
    ]
