"""Designing a link so that the firmware of an older codebook stays valid wherever it can."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ewcg.errors import InputError
from ewcg.hooks.links import Link, LinkSetup, LinkTask
from ewcg.hooks.plugin import title
from ewcg.hooks.schemes import Design
from ewcg.runtime.checks import short_list
from ewcg.runtime.codec import Codec
from ewcg.runtime.translation import (
    equal_classes,
    firmware_digest,
    firmware_of,
    inside_one_class,
    same_source,
)
from ewcg.solvers.boxes import Classes
from ewcg.solvers.formula.classes.reuse import ClassTrial, is_scattered, reusable


def inherited_settings(old: Codec, given: Mapping[str, Any], link: str | None) -> dict[str, Any]:
    """Return the old codebook's link and its settings, as far as the user has chosen no others.

    `link` is the link that the `given` settings choose, if any.
    """
    if old.link is None:
        raise InputError("--keep needs a codebook that has a link, since only that has firmware")
    if link not in (None, old.link.name):
        return {}
    own = {"link": old.link.name, **{key: old.settings.get(key) for key in old.link.reads}}
    return {key: value for key, value in own.items() if value and given.get(key) is None}


def keep_devices(link: Link, task: LinkTask, new: Codec, old: Codec) -> Design:
    """Give the task the old classes and firmware of all devices that they still serve.

    `new` is the codebook so far, with the schemes' own classes. The result has what the link's
    design must add: the `classes` that take the place of those, `needs_function` and `notes`.
    """
    pairs, own = _comparable(link, task, new, old), dict(task.classes)
    before = {
        device: {
            k: old.link_setup.classes[k_old]
            for k, k_old in zip(task.devices[device], old.link_setup.devices[other], strict=True)
        }
        for device, other in pairs.items()
    }
    inside = [d for d in pairs if all(_refines(before[d][k], own[k]) for k in before[d])]
    classes = own | {k: found for device in inside for k, found in before[device].items()}
    others = {d: before[d] for d in pairs if d not in inside}
    is_exact = not new.error_probability and (
        task.interchangeable or not any(map(is_scattered, classes.values()))
    )
    served: list[int] = []
    notes = []
    if others and is_exact:
        trial = ClassTrial(task.functions, task.sizes, own, task.rows)
        free = own.keys() - {k for device in inside for k in before[device]}
        served, fitted = reusable(trial, classes, others, free)
        if served:
            kept = {k for device in served for k in before[device]}
            notes = _notes(task, trial, [k for k in free - kept if fitted[k] is not own[k]])
            classes = fitted
    task.classes = classes
    task.kept = {device: firmware_of(old, pairs[device]) for device in (*inside, *served)}
    changed = {k: found for k, found in classes.items() if not equal_classes(found, own[k])}
    return Design({}, changed, notes=notes, needs_function=bool(served))


def to_flash(new: Codec, old: Codec) -> list[str]:
    """Return the names of the devices whose firmware in `new` is not what they have from `old`."""
    pairs = _comparable(new.linked(), new.link_setup, new, old)
    names = enumerate(new.link_setup.device_names)
    return [
        name
        for d, name in names
        if not (d in pairs and firmware_digest(old, pairs[d]) == firmware_digest(new, d))
    ]


def flash_note(new: Codec, old: Codec, names: Sequence[str]) -> str:
    """Return a sentence that says how many devices keep their firmware, and `names` the rest."""
    known = set(old.link_setup.device_names)
    again, added = [n for n in names if n in known], [n for n in names if n not in known]
    count = len(new.rule.devices)
    text = f"{count - len(names):,} of {count:,} devices keep their firmware."
    text += f" Flash again: {', '.join(again)}." if again else ""
    text += f" New: {', '.join(added)}." if added else ""
    if again and (reason := _obstacle(new.linked(), new.link_setup, new, old)):
        text += f" None can be kept, because {reason}."
    return text


def _comparable(link: Link, setup: LinkSetup, new: Codec, old: Codec) -> dict[int, int]:
    """Map each device of the `new` codebook to its number in the `old`, if it reads and sends the
    same.
    """
    if _obstacle(link, setup, new, old):
        return {}
    before, pairs = old.link_setup, {}
    numbers = {name: number for number, name in enumerate(before.device_names)}
    for device, name in enumerate(setup.device_names):
        if (other := numbers.get(name)) is None or setup.identity(device) != before.identity(other):
            continue
        ours, theirs = setup.devices[device], before.devices[other]
        if len(ours) == len(theirs) and all(
            same_source(old, k_old, new, k) for k, k_old in zip(ours, theirs, strict=True)
        ):
            pairs[device] = other
    return pairs


def _obstacle(link: Link, setup: LinkSetup, new: Codec, old: Codec) -> str | None:
    """Return the reason why no device can keep the `old` codebook's firmware, or None if some
    may.
    """
    if link.name != old.linked().name:
        return f"the old codebook has the link {old.linked().name}"
    if old.linked().firmware(0) is None:
        return f"{title(link)} ties each device to the whole codebook"
    if repr(new.timing) != repr(old.timing):
        return "`time` has changed"
    before = old.link_setup.settings  # There, a duration has become a number of rows.
    changed = [key for key in link.reads if setup.settings.get(key) != before.get(key)]
    return f"{short_list(changed)} has changed" if changed else None


def _refines(old: Classes, new: Classes) -> bool:
    """Say whether each old class lies in one new class, and every possible reading has one."""
    starts = np.union1d(old.starts, new.starts)
    is_covered = (old.of(starts) >= 0) | (new.of(starts) < 0)
    return bool(is_covered.all() and inside_one_class(old, new).all())


def _notes(task: LinkTask, trial: ClassTrial, narrowed: Sequence[int]) -> list[str]:
    """Return notes that say how the kept classes were tested, and which sources got narrower
    ones.
    """
    scope = "all" if trial.is_exhaustive else f"{trial.count:,} sampled"
    notes = [
        f"Some old classes are not those of a fresh design. They were tried on {scope} "
        "combinations of readings, and settle each that a fresh design settles. You need not act "
        "on this."
    ]
    if narrowed:
        names = short_list([task.names[k] for k in sorted(narrowed)])
        notes.append(
            f"To make up for them, {names} got narrower classes than a fresh design gives."
        )
    return notes
