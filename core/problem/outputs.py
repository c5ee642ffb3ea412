"""Reading `[outputs]` and `[devices]`, and telling a rule from a plain function."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

from ewcg.errors import InputError, unknown
from ewcg.formats.tables import Timing
from ewcg.formats.tables.timing import duration
from ewcg.model.expression.memory import RuleSyntax
from ewcg.model.expression.parser import parse
from ewcg.model.group_function import kind_of
from ewcg.model.instance import Instance
from ewcg.model.sources import Sources
from ewcg.solvers.boxes import Tolerance
from ewcg.solvers.formula.expression.nodes import Node, Reduce
from ewcg.solvers.rules.kinds import Kinds
from ewcg.solvers.rules.nodes import ROLLING, Window, is_formula
from ewcg.solvers.rules.rewrite import MisplacedPresent, lift_present

_OUTPUT_KEYS = ("function", "tolerance")


@dataclass(frozen=True, eq=False)
class StatedOutput:
    """An output as the user stated it. `text` is None for a table or a callable.

    `listed` is its table, if it has no memory and the problem has a PMF or a support.
    """

    text: str | None
    tolerance: Tolerance
    listed: Instance | None = None


def parse_tolerance(given: object) -> Tolerance:
    """Return the tolerance that a number or a percentage such as "1%" states, or raise
    `InputError`.
    """
    text = str(given).strip()
    relative = text.endswith("%")
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    if not 0 <= number < (100 if relative else math.inf):
        raise InputError(
            'the tolerance must be a number such as 0.5, or a percentage below 100 such as "1%", '
            f"and not negative: {given!r} is neither"
        )
    return Tolerance(Fraction(str(number)) / (100 if relative else 1), relative)


def declare_outputs(
    function: object, tolerance: object, outputs: object
) -> dict[str, tuple[Any, Any]]:
    """Return each output's function and tolerance as they were given. A lone function is "f"."""
    if outputs is None:
        if function is None:
            raise InputError("the key `function` is missing. For several results, give [outputs]")
        return {"f": (function, tolerance)}
    if function is not None:
        raise InputError("a problem has `function` or [outputs], not both")
    if parse_tolerance(tolerance):
        raise InputError(
            "with [outputs], each output has its own tolerance, as in "
            'warmest = { function = "max(temp)", tolerance = 0.25 }'
        )
    if not isinstance(outputs, Mapping) or not outputs:
        raise InputError("`outputs` must be a table of at least one output")
    declared = {}
    for name, entry in outputs.items():
        if not isinstance(name, str) or not name.strip() or set(name) & set("=;") or name == "time":
            raise InputError(f"{name!r} cannot name an output. Avoid = and ; and the name time")
        if name.endswith((".low", ".high")) and name.rpartition(".")[0] in outputs:
            raise InputError(f"the output {name} has the name of another output's bound")
        entry = entry if isinstance(entry, Mapping) else {"function": entry}
        for key in entry.keys() - set(_OUTPUT_KEYS):
            raise unknown(f"key of the output {name}:", key, _OUTPUT_KEYS)
        if "function" not in entry:
            raise InputError(f"the output {name} needs a `function`")
        declared[name] = entry["function"], entry.get("tolerance", 0)
    return declared


def with_tolerances(outputs: Mapping[str, StatedOutput], given: object) -> dict[str, StatedOutput]:
    """Return the outputs with the tolerances `given` as "NAME=T;NAME=T", or T for a lone one."""
    changed = dict(outputs)
    for entry in str(given).split(";"):
        name, equals, amount = (part.strip() for part in entry.rpartition("="))
        if not equals and len(outputs) > 1:
            raise InputError(
                f"there are several outputs, so write the tolerance as NAME={amount}, with one of "
                f"{', '.join(outputs)}"
            )
        name = name if equals else next(iter(outputs))
        if name not in outputs:
            raise unknown("output", name, outputs)
        changed[name] = replace(outputs[name], tolerance=parse_tolerance(amount))
    return changed


def declare_devices(devices: object, sources: Sources) -> dict[str, tuple[str, ...]]:
    """Return the sources of each device that `[devices]` declares, by the device's name."""
    if not isinstance(devices, Mapping | None):
        raise InputError('`devices` must be a table, with lines such as room = ["temp", "rh"]')
    found: dict[str, tuple[str, ...]] = {}
    owners: dict[str, str] = {}
    for key, listed in (devices or {}).items():
        names = [listed] if isinstance(listed, str) else listed
        if not (isinstance(key, str) and key.strip() and isinstance(names, list | tuple) and names):
            raise InputError(f"the device {key!r} needs a name and a list of sources")
        for name in names:
            if not isinstance(name, str) or (
                name not in sources.groups and name not in sources.names
            ):
                raise unknown(
                    f"source of the device {key}:", name, [*sources.groups, *sources.names]
                )
        for device, members in _paired(key, names, sources).items():
            for member in members:
                if member in owners:
                    where = f"in both the devices {owners[member]} and {key}"
                    where = f"twice in the device {key}" if owners[member] == key else where
                    raise InputError(f"the source {member} is {where}. It can be in one only")
                owners[member] = key
            if device in found:
                raise InputError(f"two devices are called {device}. Rename one")
            found[device] = members
    for name, members in found.items():
        if name in sources.groups or (name in sources.names and name not in members):
            raise InputError(f"the device {name} has the name of another source. Rename it")
    return found


def device_groups(devices: Mapping[str, Any] | None, sources: Sources) -> dict[str, str]:
    """Return the key of each device that a valid `[devices]` makes from a member of a group."""
    return {
        device: key
        for key, listed in (devices or {}).items()
        for device in _paired(key, [listed] if isinstance(listed, str) else listed, sources)
        if device != key
    }


def _paired(key: str, names: Sequence[str], sources: Sources) -> dict[str, tuple[str, ...]]:
    """Return the devices that the entry `key` of `[devices]` declares, each with its source names.

    Plain names give one device. Groups give one for each member, named after its first source.
    """
    groups = [sources.groups[name] for name in names if name in sources.groups]
    if not groups:
        return {key: tuple(names)}
    sizes = {name: len(sources.groups.get(name, [name])) for name in names}
    if len(set(sizes.values())) > 1:
        shown = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise InputError(
            f"the device {key} pairs its groups member by member, so they must be of equal size, "
            f"but {shown}. To put all members of a group in one device, list their columns"
        )
    columns = zip(*(sources.groups.get(name, [name]) for name in names), strict=True)
    return {members[0]: members for members in columns}


def rule_tree(text: str, sources: Sources, timing: Timing | None) -> Node:
    """Parse an output's expression into a tree, or raise `InputError`."""
    root = parse(text, sources.names, sources.groups, RuleSyntax(partial(rows_of, timing)))
    if is_formula(root):
        return root
    try:
        root = lift_present(root)
    except MisplacedPresent as error:
        raise InputError(str(error)) from None
    kinds = source_kinds(sources)
    for node in root.walk():
        is_rolling = isinstance(node, Window) and node.name in ROLLING
        is_reduced = (
            isinstance(node, Reduce)
            and not is_formula(node)
            and node.name not in ("count", "any", "all")
        )
        if (
            isinstance(node, Window | Reduce)
            and (is_rolling or is_reduced)
            and kinds(node.children[0]).type == "t"
        ):
            raise InputError(f"{node.name} needs numbers here, but its argument may be text")
    return root


def source_kinds(sources: Sources) -> Kinds:
    """Return the object that infers the type of each node in an expression over these sources."""
    each = {
        id(alphabet.values): alphabet for alphabet in sources.alphabets
    }  # The members of a group share one entry.
    kinds = {key: kind_of(alphabet) for key, alphabet in each.items()}
    return Kinds({alphabet.name: kinds[id(alphabet.values)] for alphabet in sources.alphabets})


def names_a_member(root: Node) -> bool:
    """Say whether a node is an argmax or argmin, whose tolerance is in its group's units."""
    return isinstance(root, Reduce) and root.name in ("argmax", "argmin")


def rows_of(timing: Timing | None, text: str) -> int:
    """Return the number of rows in a duration such as "3h"."""
    try:
        length = duration("span", text)
    except InputError:
        raise InputError(
            f"{text!r} is no duration. Write a number with ms, s, min, h, d or w, such as '3h'"
        ) from None
    if timing is None:
        raise InputError(
            f"the duration {text!r} needs the length of a row. Give the problem `time`, or write "
            "a number of rows"
        )
    if (rows := Fraction(length, timing.every)).denominator != 1:
        raise InputError(
            f"the duration {text!r} is {float(rows):.4g} rows of {timing.every / 1e6:g} s, but it "
            "must be a whole number of rows"
        )
    return int(rows)


def check_not_several(function: object, sources: Sources) -> None:
    """Refuse several expressions as `function`, which may still be a table of values."""
    is_list = isinstance(function, list | tuple) and all(isinstance(e, str) for e in function)
    if isinstance(function, list | tuple) and is_list and sources.sizes == (len(function),):
        return  # It has one text for each value of the only source.
    if is_list or isinstance(function, Mapping):
        raise InputError(
            "`function` must be one expression, or a table with an entry for each combination of "
            'readings. For several results, give [outputs], with lines such as hot = "t > 30"'
        )
