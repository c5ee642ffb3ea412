"""A loaded codebook, with its rule, the scheme of each part of the rule, and its link."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ewcg.errors import InputError
from ewcg.formats.codebook import VERSION, Watched, fingerprint, malformed, plain, unpack_tree
from ewcg.hooks.links import Link
from ewcg.hooks.registry import Registry
from ewcg.hooks.schemes import Design
from ewcg.hooks.settings import create, installed, options_of
from ewcg.model.rule import Rule
from ewcg.model.split_rule import SplitRule
from ewcg.runtime.linked import BaseLinkSetup
from ewcg.runtime.loaded import LoadedScheme
from ewcg.runtime.migration import implied_link, migrated
from ewcg.runtime.stored import unpack_link, unpack_logs
from ewcg.runtime.stored_rule import unpack_rule
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Tolerance
from ewcg.solvers.codes.records import varint
from ewcg.solvers.codes.stored import require

_FIGURES: dict[str, Callable[[list[Any]], Any]] = {  # How each adds up over a device's streams.
    "colors": lambda _: None,
    "nominal_rate": sum,
    "status": lambda _: "feasible",  # No part's search has seen the others.
    "entropy_rate": sum,
    "coder": lambda names: "+".join(dict.fromkeys(names)),
}


class Codec:
    """A codebook that is loaded from its bytes, `data`, and is ready to encode and decode.

    Even a new design is loaded this way, so what is measured is what would be stored. Without a
    `link`, each device sends one whole message.
    """

    def __init__(self, data: bytes, registry: Registry, version: int = VERSION) -> None:
        self.data, self.version, self.fingerprint = data, version, fingerprint(data)
        self.link: Link | None = None
        self.link_design = Design({})
        with malformed():
            tree = Watched(migrated(unpack_tree(data, version), version))
            self.settings = settings = dict(plain(tree["settings"]))
            self.form, self.timing = unpack_logs(tree)
            self.timed = self.timing is not None
            if "rule" in tree:  # Each part's own fingerprint keeps their messages apart.
                self.parts = [
                    LoadedScheme(
                        part,
                        settings,
                        self.timed,
                        fingerprint(self.fingerprint + varint(k)),
                        registry,
                    )
                    for k, part in enumerate(tree["parts"])
                ]
                require(len({part.layout.size for part in self.parts}) == 1, "chunk")
                self.rule: Rule = unpack_rule(tree["rule"], [part.sources for part in self.parts])
            else:
                self.parts = [LoadedScheme(tree, settings, self.timed, self.fingerprint, registry)]
                self.rule = Rule.plain(self.parts[0].sources)
            if entry := tree["link"] if "link" in tree else implied_link(self.parts[0]):
                name, self.link_design = unpack_link(entry)
                plugin = installed(registry, "link", name)
                link: Link = create(plugin, options_of(plugin, settings.get("options", {})))
                self.link_setup = BaseLinkSetup(self.rule, self.parts, self.timing)
                self.link_setup.replace_classes(self.link_design.classes)
                link.load(self.link_setup, self.link_design.model)
                self.link = link
        if key := next(tree.unread(), None):
            raise UnreadKey(key)

    @property
    def error_probability(self) -> float:
        """A bound on the probability that some output is wrong on a row, under the design's PMF."""
        return min(sum(part.design.error_probability for part in self.parts), 1.0)

    @property
    def notes(self) -> list[str]:
        """The distinct remarks for the user that were recorded when the codebook was designed."""
        designs = [*(part.design for part in self.parts), self.link_design]
        return list(dict.fromkeys(note for design in designs for note in design.notes))

    @property
    def scheme_name(self) -> str:
        """The name of the scheme, or of the parts' schemes joined by +."""
        return "+".join(dict.fromkeys(part.name for part in self.parts))

    @property
    def tolerances(self) -> dict[str, Tolerance]:
        """The largest allowed error of each output, by the output's name."""
        if isinstance(self.rule, SplitRule):
            return {name: output.tolerance for name, output in self.rule.results.items()}
        return {"f": self.parts[0].tolerance}

    @cached_property
    def part_axes(self) -> list[IntArray]:
        """For each separately coded subexpression, the numbers of the sources that it uses."""
        return [np.array(axes, dtype=np.intp) for axes in self.rule.parts]

    def linked(self) -> Link:
        """Return the link, or raise `InputError` if the codebook has none."""
        if self.link is None:
            raise InputError(
                "this codebook sends whole messages. Design one with `deadline`, `packet_bytes` "
                "or `live`"
            )
        return self.link

    @cached_property
    def streams(self) -> list[list[tuple[int, int]]]:
        """Each device's streams, as pairs of a part and the number of the source in that part."""
        owner = {k: number for number, device in enumerate(self.rule.devices) for k in device.sends}
        streams: list[list[tuple[int, int]]] = [[] for _ in self.rule.devices]
        for number, (part, axes) in enumerate(zip(self.parts, self.rule.parts, strict=True)):
            for own in part.senders:
                streams[owner[axes[own]]].append((number, own))
        return streams

    def figures(self, device: int) -> dict[str, Any]:
        """Return a device's design statistics: colors, rates, search status and coder.

        An unavailable statistic is None. If the device sends several streams, their rates are added
        and `colors` is None.
        """
        each = []
        for number, axis in self.streams[device]:
            design = self.parts[number].design
            classes = design.classes.get(axis)
            each.append({"colors": classes and classes.count, **design.summary.get(axis, {})})
        figures: dict[str, Any] = dict.fromkeys(_FIGURES)
        for key in _FIGURES:
            values = [own.get(key) for own in each]
            if None not in values and not (self.link and key in ("coder", "entropy_rate")):
                figures[key] = _FIGURES[key](values) if values[1:] else values[0]
        return figures


class UnreadKey(InputError):
    """The codebook has a key that neither the core nor its plugins read."""

    def __init__(self, key: str) -> None:
        super().__init__(
            f"the codebook has the key {key!r}, which this version does not know: a newer ewcg, "
            "or a newer plugin, wrote it. Upgrade"
        )
        self.key = key
