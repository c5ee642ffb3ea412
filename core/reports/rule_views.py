"""A split rule in words: what each device computes and sends, and what the receiver does."""

import re
from collections.abc import Iterable, Mapping

from ewcg.errors import InputError
from ewcg.model.expression.tokens import tokenize
from ewcg.model.group_function import GroupFunction
from ewcg.model.split_rule import SplitRule
from ewcg.runtime.codec import Codec
from ewcg.runtime.loaded import LoadedScheme
from ewcg.solvers.boxes import Tolerance


def tolerance_text(tolerances: Mapping[str, Tolerance]) -> str | None:
    """Return a lone output's tolerance, or those of several as NAME=T;NAME=T, or None for none."""
    given = {name: str(tolerance) for name, tolerance in tolerances.items() if tolerance}
    return (
        ";".join(f"{name}=" * (len(tolerances) > 1) + text for name, text in given.items()) or None
    )


def rule_in_words(codec: Codec) -> list[str]:
    """Return sentences on the three steps of a codebook's rule, or none for a plain function."""
    rule = codec.rule
    if not isinstance(rule, SplitRule):
        return []
    # The members of a group do the same, so each is called by the name of its group.
    general = {
        member: group for group, members in rule.sources.groups.items() for member in members
    }
    lines = []
    for devices in (rule.devices, rule.held):
        work = _gathered(
            (d.name, "; ".join(_plain(rule.sent.names[k], general) for k in d.sends))
            for d in devices
            if d.sends
        )
        for text, names in work.items():
            if devices is rule.devices:
                lines.append(f"{_subject(names)} {text}.")
            elif len(names) > 1 or text != names[0]:
                lines.append(f"From its own readings, the receiver has {text}.")
    meanings = {
        value.name: _part(part, general)
        for value, part in zip(rule.values, codec.parts, strict=True)
    }
    meanings |= {
        name: meanings.get(own[0], general.get(own[0], own[0])) for name, own in rule.groups.items()
    }
    for (name, output), root in zip(rule.results.items(), rule.roots, strict=True):
        within = _within(output.tolerance)
        if not root.children:
            lines.append(
                f"From their classes, the receiver gets {name} = "
                f"{_plain(output.text, meanings)}{within}."
            )
            continue
        parts = dict.fromkeys(
            meanings[v.name] + _within(v.tolerance) for v in rule.values if v.name in root.sources
        )
        text = _plain(output.text, {key: f"[{meaning}]" for key, meaning in meanings.items()})
        lines.append(
            f"From their classes, the receiver gets {'; '.join(parts)}. "
            f"It then works out {name} = {text}{within}."
            if parts
            else f"The receiver works out {name} = {text}{within} by itself."
        )
    return lines


def _subject(names: list[str]) -> str:
    if not names[1:]:
        return f"The device {names[0]} sends"
    return (
        f"Each of {len(names):,} devices ({', '.join(names[:3])}{', …' * (len(names) > 3)}) sends"
    )


def _gathered(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """Group (name, text) pairs into a list of names for each text."""
    found: dict[str, list[str]] = {}
    for name, text in pairs:
        found.setdefault(text, []).append(name)
    return found


def _part(part: LoadedScheme, general: Mapping[str, str]) -> str:
    function = part.stored_function
    if isinstance(function, GroupFunction):
        return f"{function.name}({_plain(part.names[0].partition(', rounded to ')[0], general)})"
    return _plain(function, general) if isinstance(function, str) else "a value from a table"


def _within(tolerance: Tolerance) -> str:
    return f", to within {tolerance}" * bool(tolerance)


def _plain(text: str, names: Mapping[str, str]) -> str:
    """Return an expression with these names replaced, and derived sources spelled out."""
    if text in names:
        return names[text]
    # The splitter writes a count of the present readings in a form that no user writes.
    text = re.sub(r"present\(True, has_reading\(([^()]*)\)\)", r"present(\1)", text)
    try:
        tokens = [token for token in tokenize(text) if token.kind in ("name", "quoted")]
    except InputError:  # It is the name of a reading, and no expression.
        return text
    for token in reversed(tokens):
        name = str(token.value)
        shown = names.get(name) or (
            _plain(name.strip().partition(", rounded to ")[0], names)
            if token.kind == "quoted"
            else name
        )
        is_operand = (
            name not in names and " " in shown and not shown.endswith(")") and token.source != text
        )
        text = (
            text[: token.start]
            + (f"({shown})" if is_operand else shown)
            + text[token.start + len(token.source) :]
        )
    return text
