"""Select the conformance checks for a plugin, and run them."""

from collections.abc import Mapping
from dataclasses import dataclass

from ewcg.bench.decoder import DECODING_KINDS
from ewcg.errors import Error, InputError, Unsuitable
from ewcg.hooks.coders import Coder, CoderChoice, CoverCoder, JointCoder
from ewcg.hooks.graphs import Colorer, Splitter, WeightRule
from ewcg.hooks.links import Link
from ewcg.hooks.plugin import Plugin
from ewcg.hooks.registry import PIPELINE_KINDS, Registry
from ewcg.hooks.schemes import Scheme, SchemeChoice
from ewcg.hooks.transports import Transport
from ewcg.testing import coders, colorers, general, links, schemes, separate, transports, weights
from ewcg.testing.rules import Requirement, Subject

_RULES: dict[type[Plugin], list[Requirement]] = {
    WeightRule: weights.WEIGHT_RULES,
    Splitter: weights.SPLITTER_RULES,
    Colorer: colorers.RULES,
    Coder: coders.RULES,
    JointCoder: coders.JOINT_RULES,
    CoverCoder: coders.COVER_RULES,
    CoderChoice: coders.CHOICE_RULES,
    Scheme: schemes.RULES,
    SchemeChoice: schemes.RULES,
    Link: links.RULES,
    Transport: transports.RULES,
}


@dataclass(frozen=True, repr=False)
class Check:
    """One check of one plugin. Calling it raises `AssertionError` if the plugin fails."""

    name: str
    _rule: Requirement
    _subject: Subject

    def __call__(self) -> None:
        attempt(self)

    def __repr__(self) -> str:
        return self.name


def checks(
    plugin: type[Plugin],
    options: Mapping[str, object] | None = None,
    *,
    registry: Registry | None = None,
) -> list[Check]:
    """Return the checks for a plugin class, without running any.

    The plugin is made with these `options`. It need not be installed. A `registry` that holds it
    supplies the other plugins of a pipeline.
    """
    own = [
        rule
        for base, rules in _RULES.items()
        if isinstance(plugin, type) and issubclass(plugin, base)
        for rule in rules
    ]
    if not own:
        raise InputError(
            f"{plugin!r} is not a subclass of WeightRule, Splitter, Colorer, Coder, Scheme, Link "
            "or Transport"
        )
    subject = Subject(plugin, dict(options or {}), registry)
    rules = [general.registers, general.valid_options, *own]
    if plugin.kind in PIPELINE_KINDS:
        rules.append(general.end_to_end)
    if plugin.kind in DECODING_KINDS:
        rules.append(separate.decodes_in_another_process)
    return [Check(rule.test.__name__, rule, subject) for rule in rules]


def check(
    plugin: type[Plugin],
    options: Mapping[str, object] | None = None,
    *,
    registry: Registry | None = None,
) -> None:
    """Run all the `checks`, and raise one `AssertionError` that lists those that failed."""
    failures = []
    for each in checks(plugin, options, registry=registry):
        try:
            each()
        except AssertionError as failure:
            failures.append((each.name, failure))
    if failures:
        listed = "".join(f"\n  {name}: {failure}" for name, failure in failures)
        raise AssertionError(f"{plugin.__name__} failed:{listed}") from failures[0][1]


def attempt(check: Check) -> str | None:
    """Run a check. Return why it did not apply, or None if it did and passed."""
    rule, subject = check._rule, check._subject
    name, accepted, refusal = "", False, "no case is within what it declares"
    try:
        for name, case in rule.cases(subject).items():  # noqa: B007
            try:
                rule.test(subject, case)
                accepted = True
            except Unsuitable as error:
                refusal = f"it declined every case: {error}"
    except (Exception, SystemExit) as error:
        ours = isinstance(error, AssertionError | Error) and str(error)
        reason = ours or f"{type(error).__name__}: {error}"
        raise AssertionError(f"on {name}: {reason}" if name else reason) from error
    if rule.required and not accepted:
        raise AssertionError(refusal)
    return None if accepted else refusal
