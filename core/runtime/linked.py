"""What the core tells a link, both at design time and later."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce

from ewcg.errors import InputError
from ewcg.formats.tables import Timing
from ewcg.formats.tables.timing import SECOND, duration
from ewcg.hooks.links import LinkSetup
from ewcg.hooks.settings import SPANS
from ewcg.model.function import Function, Widened
from ewcg.model.rule import Rule
from ewcg.runtime.loaded import LoadedScheme
from ewcg.runtime.stored import pack_alphabet
from ewcg.solvers.boxes import Classes, common_refinement, first_classes
from ewcg.solvers.codes.stored import require


class BaseLinkSetup(LinkSetup):
    """Describes the devices and the values that they send to a link plugin.

    Each source's `classes` are the common refinement of the partitions that the outputs need.
    """

    def __init__(self, rule: Rule, parts: Sequence[LoadedScheme], timing: Timing | None) -> None:
        self._rule, self._parts, self._timing, sent = rule, parts, timing, rule.sent
        self.names, self.sizes, self.side = sent.names, sent.sizes, sent.side_axes
        self.overflow = tuple(alphabet.overflow for alphabet in sent.alphabets)
        self.defaults = sent.defaults
        self.may_lack = tuple(alphabet.missing for alphabet in sent.alphabets)
        self.devices = tuple(device.sends for device in rule.devices)
        self.device_names = tuple(device.name for device in rule.devices)
        is_whole = rule.parts == (tuple(range(len(sent.names))),)
        self.scheme = parts[0].scheme if is_whole else None
        self.row_seconds = timing.every / SECOND if timing else None
        self.settings, self.fingerprint = dict(parts[0].settings), parts[0].fingerprint
        for name in SPANS:
            if isinstance(self.settings.get(name), str):
                self.settings[name] = _rows_in(name, self.settings[name], timing)
        each: dict[int, list[Classes]] = {}
        for axes, part in zip(rule.parts, parts, strict=True):
            for own, classes in part.stored_classes.items():
                each.setdefault(axes[own], []).append(first_classes(classes, sent.sizes[axes[own]]))
        self.classes = {k: reduce(common_refinement, each[k]) for k in sorted(each)}

    def replace_classes(self, classes: Mapping[int, Classes]) -> None:
        """Use these classes, which `design --keep` has chosen, in place of the schemes'."""
        for k, own in classes.items():
            require(k in self.classes and own.size == self.sizes[k], "classes")
        self.classes = {**self.classes, **classes}

    @cached_property
    def functions(self) -> Sequence[Function]:
        every = tuple(range(len(self.sizes)))
        pairs = zip(self._parts, self._rule.parts, strict=True)
        return [p.function if axes == every else Widened(p.function, axes) for p, axes in pairs]

    def identity(self, device: int) -> bytes:
        """Return a hash of a device's name, its sources' values, the time slots and its program."""
        own = self._rule.devices[device]
        alphabets = [pack_alphabet(self._rule.sources.alphabets[k]) for k in own.reads]
        known: list[object] = [own.name, alphabets, self._timing]
        if own.program:
            steps = [tuple(map(int, step)) for step in own.program.steps]
            known += [steps, [tuple(table) for table in own.program.tables], own.program.results]
        return hashlib.sha256(ascii(tuple(known)).encode()).digest()


def _rows_in(name: str, text: str, timing: Timing | None) -> int:
    """Return the whole rows within the duration that the setting `name` gives."""
    try:
        length = duration(name, text)
    except InputError:
        raise InputError(
            f"{name} must be a number of rows, or a duration such as 90s, 15min, 6h or 1d, "
            f"not {text!r}"
        ) from None
    if timing is None:
        raise InputError(
            f"the {name} {text} is a duration, but the problem has no `time` to say how long a "
            "row is. Give it as a number of rows"
        )
    if length < timing.every:
        raise InputError(
            f"the {name} {text} is shorter than one row, which is {timing.every / SECOND:g} s"
        )
    return length // timing.every
