"""The tables and sentences that show a run or a codebook, made from its `to_dict()`."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from ewcg.hooks.registry import STAGES
from ewcg.hooks.settings import SETTINGS, SPANS, settings_read
from ewcg.reports.air_view import air_answer, air_view
from ewcg.reports.display import NOMINAL, Data, Section, TextTable, held
from ewcg.reports.rule_views import rule_in_words
from ewcg.runtime.codec import Codec

# The columns of the table of sources, as the key in a source's record and the column's header.
_THEORY = {"status": "status", "nominal_rate": "nominal", "entropy_rate": "entropy"}
_RIVALS = {"on_classes": "on classes", "general": "on readings", "compressor": "best compressor"}
_UNKNOWN = "readings that are missing, beyond their range, or before the first row"


class Caption(NamedTuple):
    """A codebook's scheme and link in words, and what the symbols that it sends are called."""

    text: str
    symbols: str = "classes"


def run_view(result: Data, caption: Caption) -> list[Section]:
    """Return a run's report: the cost and the errors first, then the details and the method."""
    name = ", ".join([result["problem"], *(f"{k} = {v}" for k, v in result["parameters"].items())])
    if result.get("air"):
        answer, details = air_answer(result), air_view(result)
    else:
        answer, details = _rate_answer(result), _rate_tables(result, caption)
    method = f"The {result['samples']:,} samples were drawn from the PMF."
    if result["design_rows"] is not None:
        method = f"The codebook was designed on {result['design_rows']:,} rows of the log."
    return [
        "\n".join([f"{name}: {answer[0]}", *_error_notes(result)]),
        "\n".join(answer[1:]),
        *details,
        "\n".join([method, caption.text, *_notes(result)]),
    ]


def codebook_view(book: Data, caption: Caption) -> list[Section]:
    """Return a codebook's report: what it promises, how it works, and its sources."""
    promise = "f is exact on the support."
    if len(book["outputs"]) > 1:
        promise = "Each output is exact, or within its tolerance."
    elif book["tolerance"]:
        promise = f"f is given to within {book['tolerance']}."
    promise = _lossy(book) if book["lossy"] else promise
    headers, legend = {"colors": caption.symbols, "coder": "coder"}, []
    if not book["pipeline"].get("link"):  # A link's cost is in packets, which only `run` measures.
        headers |= _THEORY
        legend = ["Rates are in bits per sample, and predicted. `ewcg run` measures them."]
    table = _by_group(book, book["sources"], headers)
    return [
        f"Codebook {book['fingerprint']}: {promise}\n" + caption.text,
        *[table] * (len(table.headers) > 1),
        "\n".join([*legend, *_notes(book)]),
    ]


def caption(codec: Codec) -> Caption:
    """Return a codebook's scheme and link, each with the settings that it read."""
    settings, link = codec.settings, codec.link
    read = set().union(
        *(settings_read(type(p.scheme), type(link) if link else None) for p in codec.parts)
    )
    shown = [*STAGES, "b", "n", *["power"] * (settings.get("n") != 1)]
    shown += ["send"] * (settings.get("b") != 1) + ["rounds"] * (settings.get("rounds", 1) != 1)
    if link:  # Those who deploy a link need not read the defaults of the paper's stages.
        shown = [key for key in shown if settings.get(key) != SETTINGS[key].default]

    def line(title: str, keys: Sequence[str]) -> str:
        listed = ", ".join(f"{key} {settings.get(key)}{_unit(key, settings)}" for key in keys)
        return f"{title}: {listed}" if listed else title

    lines = [line(f"Scheme {codec.scheme_name}", [key for key in shown if key in read])]
    if link:
        keys = [key for key in link.reads if settings.get(key) not in (None, False, "none")]
        keys = [key for key in keys if not (key == link.name and settings[key] is True)]
        lines.append(line(f"Link {link.name}", keys))
    sources = codec.rule.sources
    text = "\n".join(lines) + held(list(_grouped(sources.side, dict(sources.groups))))
    text = "\n".join(
        [text, *(textwrap.fill(own, 100, subsequent_indent="    ") for own in rule_in_words(codec))]
    )
    return Caption(text, "colors" if "colorer" in read else "classes")


def _unit(key: str, settings: Data) -> str:
    """Return the unit to print after a setting that counts rows."""
    if key in SPANS and isinstance(settings.get(key), int):
        return " row" if settings[key] == 1 else " rows"
    return ""


def _grouped(names: Sequence[str], groups: Data) -> dict[str, list[str]]:
    """Return the names under the label of their line: a group has one line."""
    group_of = {member: group for group, members in groups.items() for member in members}
    lines: dict[str, list[str]] = {}
    for name in names:
        lines.setdefault(group_of.get(name, name), []).append(name)
    return {f"{k} ×{len(v)}" if v[1:] else v[0]: v for k, v in lines.items()}


def _by_group(data: Data, sources: Data, headers: dict[str, str]) -> TextTable:
    keys = [key for key in headers if any(s.get(key) is not None for s in sources.values())]
    rows = [
        [label, *(_merged([sources[name].get(key) for name in names]) for key in keys)]
        for label, names in _grouped(list(sources), data["groups"]).items()
    ]
    if len(rows) > 1:
        totals = (_merged([s.get(key) for s in sources.values()]) for key in keys)
        sums = [total if isinstance(total, float) else None for total in totals]
        rows += [["total", *sums]] * any(total is not None for total in sums)
    return TextTable(("source", *(headers[key] for key in keys)), rows)


def _merged(values: Sequence[Any]) -> Any:
    """Return the sum of rates, the range of counts, or the commonest text."""
    if all(type(value) is float for value in values):
        return sum(values)
    if all(type(value) is int for value in values) and min(values) < max(values):
        return f"{min(values)} to {max(values)}"
    (common, count), *_ = Counter(map(str, values)).most_common()
    return values[0] if count == len(values) else f"mostly {common}"


def _rate_answer(result: Data) -> list[str]:
    """Return the cost of whole messages, and then the sentences that compare it with others."""
    rate, general = result["measured_rate"], result["baseline_rate"]
    cost = f"{rate:.4f} bits {'per sample' if result['design_rows'] is None else 'a row'}"
    if result["rounds"] > 1:
        cost += f", in {result['rounds']} rounds, with both directions counted"
    text = (
        f"That is {rate / general:.0%} of the {general:.4f} bits that the best general compressor "
        "needs for the readings"
    )
    if on_classes := result.get("class_baseline_rate"):
        text += f",\nand {rate / on_classes:.0%} of what it needs for the classes of those readings"
    lines = [cost + ".", text + "."]
    if result["lower_bound"] is not None and result["lower_bound_applies"]:
        codes = "with feedback" if result["pipeline"]["rounds"] > 1 else "one way"
        lines.append(f"Lower bound: {result['lower_bound']:.4f}, for any code {codes}.")
    if result["frames"]:
        lines.append(
            f"Of {result['frames']:,} frames, {result['first_try_failure_rate']:.1%} failed on "
            "the first try."
        )
    return lines


def _rate_tables(result: Data, caption: Caption) -> list[Section]:
    """Return the rates of each source, and of each round if there are several."""
    sources = {
        name: {**s, "general": s["baseline"]["rate"], "compressor": s["baseline"]["method"]}
        | {"on_classes": (s.get("class_baseline") or {}).get("rate")}
        for name, s in result["sources"].items()
    }
    # Entropies take the samples to be independent, which the rows of a log are not.
    theory = _THEORY if result["design_rows"] is None else {}
    headers = {"colors": caption.symbols, "coder": "coder", **theory, "measured_rate": "measured"}
    sections: list[Section] = [
        _by_group(result, sources, headers | _RIVALS),
        "Rates are in bits, with framing. `on classes` and `on readings` are the best general "
        "compressor's.",
    ]
    if result["rounds"] > 1:
        rows = [
            [str(number), r["sources"], r["downlink_rate"], r["uplink_rate"]]
            for number, r in enumerate(result["by_round"], 1)
        ]
        rows.append(["total", None, result["downlink_rate"], result["uplink_rate"]])
        sections.append(TextTable(("round", "sources", "requests", "sent"), rows))
    return sections


def _error_notes(result: Data) -> list[str]:
    samples, off_support = result["samples"], result["off_support"]
    wrong = round(result["measured_error"] * (samples + off_support)) - off_support
    fault = f"beyond the tolerance of {result['tolerance']}" if result["tolerance"] else "wrong"
    if len(outputs := result.get("outputs", {})) > 1:
        fault = "wrong in some output"
    unit = "samples" if result["design_rows"] is None else "rows"
    notes = [
        f"Decoded and compared with the truth: {wrong:,} of {samples:,} {unit} are {fault}"
        + (f" ({wrong / samples:.4g})." if wrong else ".")
    ]
    if result["tolerance"] and result["max_deviation"] is not None:
        notes[0] += f" The largest miss is {result['max_deviation']:.6g}."
    if unrounded := result.get("unrounded"):
        notes.append(_unrounded_note(unrounded, samples, fault))
    if len(outputs) > 1:
        notes += [_output_note(name, own) for name, own in outputs.items()]
        if any(own["unsettled"] for own in outputs.values()):
            notes.append(f"A value is empty if it rests on {_UNKNOWN}.")
    elif result["unsettled"]:
        notes.append(
            f"f is empty on {result['unsettled']:,} {unit} ({result['unsettled'] / samples:.1%}), "
            f"which rest on {_UNKNOWN}."
        )
    if loss := result.get("loss"):
        late = f" and the rest are up to {loss['delay']:,} rows late" * bool(loss["delay"])
        early = loss.get("provisionally_wrong")
        notes.append(
            f"When {100 * loss['probability']:g}% of the packets are lost{late}, f is "
            f"{'still known' if early is None else 'final in the end'} on {loss['known']:.2%} of "
            f"the rows. Of those, {round(loss['wrong'] * samples):,} are {fault}."
        )
        if early is not None:
            notes.append(
                f"At its deadline, the provisional value is {fault} on {early:.2%} of the rows."
            )
    if off_support:
        notes.append(
            f"{off_support:,} more held-out rows ({off_support / (samples + off_support):.1%}) are "
            "outside the observed support. They were not sent, and count as errors."
        )
    if result["lossy"]:
        notes.append(_lossy(result))
    return notes


def _unrounded_note(unrounded: Data, samples: int, fault: str) -> str:
    """Return how the run compares with a log that is finer than the sources' steps."""

    def listed(names: Sequence[str]) -> str:
        return ", ".join(names[:4]) + f" and {len(names) - 4:,} more" * (len(names) > 4)

    steps, wrong = unrounded["steps"], unrounded["wrong"]
    text = (
        f"That count is for readings rounded to their step, and the log of {listed(list(steps))} "
        "is finer. "
    )
    if wrong is None:
        text += "Its own readings could not be compared, and may give another f."
    else:
        text += f"With its own readings, {wrong:,} of {samples:,} rows are {fault}."
    if wrong and unrounded["max_deviation"] is not None and fault != "wrong":
        text += f" The largest miss is {unrounded['max_deviation']:.6g}."
    advice = [
        f"step = {step:.12g} for {listed([name for name in steps if steps[name] == step])}"
        for step in sorted(set(steps.values()) - {None})
    ]
    if advice:
        text += f" To keep the readings as they are, give {'; '.join(advice[:4])}."
    if wrong and (endless := [name for name, step in steps.items() if step is None]):
        text += (
            f" The readings of {listed(endless)} have too many digits for any step, but a smaller "
            "one makes fewer rows differ."
        )
    return text


def _output_note(name: str, output: Data) -> str:
    """Return how one of several outputs came out."""
    wrong, empty = output["wrong"], output["unsettled"]
    text = f"  {name}: {wrong:,} wrong, and {empty:,} empty."
    if output["tolerance"] and output["max_deviation"] is not None:
        text += (
            f" The largest miss is {output['max_deviation']:.6g}, of {output['tolerance']} allowed."
        )
    return text


def _notes(data: Data) -> list[str]:
    return [*data["notes"], *[NOMINAL] * (data["pipeline"].get("b") != 1)]


def _lossy(data: Data) -> str:
    text = f"LOSSY: f is wrong with probability {data['error_probability']:.4g}."
    if data["validated_error"] is not None:
        text += f" On design rows that the search did not see: {data['validated_error']:.4g}."
    if data["validated_error"] is not None or data.get("design_rows"):
        text += " New rows can drift from the design rows, as between seasons."
    return text
