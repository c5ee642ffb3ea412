"""A scheme with its stored design, and what the core tells that scheme."""

import json
import zlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from ewcg.errors import InputError
from ewcg.formats.message import Layout
from ewcg.hooks.coders import Coder, CoverCoder
from ewcg.hooks.fitted import CheckedCode, FittedCoder, SymbolCode
from ewcg.hooks.plugin import title
from ewcg.hooks.registry import Registry
from ewcg.hooks.schemes import Scheme, Setup
from ewcg.hooks.settings import create, installed, options_of
from ewcg.model.alphabet import plain_label
from ewcg.model.formula import Formula
from ewcg.model.function import Function
from ewcg.model.sources import Sources
from ewcg.model.tabulated import Tabulated
from ewcg.runtime.stored import (
    MAX_CHUNK,
    unpack_design,
    unpack_function,
    unpack_sources,
    unpack_tolerance,
)
from ewcg.solvers.arrays import BoolArray
from ewcg.solvers.boxes import first_classes
from ewcg.solvers.codes.records import varint
from ewcg.solvers.codes.stored import require, whole
from ewcg.solvers.links.lookup import ClassBoxes


class BaseSetup(Setup):
    """The part of `Setup` that is the same when a scheme designs and when it is loaded."""

    def __init__(self, sources: Sources, scheme: Any, registry: Registry) -> None:
        self.sources, self._registry = sources, registry
        self.names, self.senders, self.side = sources.names, sources.senders, sources.side_axes
        self.takes_missing = bool(getattr(scheme, "takes_missing", False))
        self.sizes, self.essential = sources.sizes, sources.essential
        self.gaps = tuple(map(sources.axis, sources.gaps))
        self.overflow = tuple(alphabet.overflow for alphabet in sources.alphabets)
        if self.takes_missing:
            self.sizes = tuple(alphabet.size for alphabet in sources.alphabets)

    def code(self, fitted: Mapping[str, Any]) -> SymbolCode:
        return CheckedCode(self.load_coder(fitted, whole(fitted["symbols"], 1, 2**31 - 1, "size")))

    def load_coder(
        self, described: Mapping[str, Any], size: int, classes: BoolArray | None = None
    ) -> FittedCoder:
        """Return the fitted coder that a model describes, for `size` symbols."""
        plugin = installed(self._registry, "coder", described["coder"])
        coder = create(plugin, json.loads(described["options"]))
        if not isinstance(coder, Coder) or isinstance(coder, CoverCoder) != (classes is not None):
            raise InputError(f"{title(coder)} is not the kind of coder that the codebook needs")
        return FittedCoder(coder, dict(described["model"]), size, classes)

    def value(self, source: int, index: int) -> Any:
        return plain_label(self.sources.alphabets[source].label(index))


class LoadedScheme(BaseSetup):
    """The scheme of one part of a rule, ready to encode and decode.

    `tree` is the mapping that the codebook stores for it. `fingerprint` ties messages to the
    codebook.
    """

    def __init__(
        self,
        tree: Mapping[str, Any],
        settings: Mapping[str, Any],
        timed: bool,
        fingerprint: bytes,
        registry: Registry,
    ) -> None:
        sources = unpack_sources(tree)
        self.settings, self.timed, self.fingerprint = settings, timed, fingerprint
        self.design = design = unpack_design(tree, sources)
        self.name, self.stored_classes = design._schemes[0], design.classes
        self.tolerance = unpack_tolerance(tree["tolerance"])
        self.stored_function = unpack_function(tree["function"], sources)
        chunk = whole(tree["chunk"], 1, MAX_CHUNK, "chunk")
        self.layout = Layout(zlib.crc32(fingerprint), chunk, timed, design.feedback)
        plugin = installed(registry, "scheme", self.name)
        self.scheme: Scheme = create(plugin, options_of(plugin, settings.get("options", {})))
        require(isinstance(self.scheme, Scheme), "scheme")
        super().__init__(sources, self.scheme, registry)
        self.scheme.load(self, design.model)
        self.in_rounds = "feedback" in self.scheme.needs

    @cached_property
    def function(self) -> Function:
        """The function f that the codebook stores. It raises `InputError` if there is none."""
        stored, sources = self.stored_function, self.sources
        if stored is None:
            raise InputError("the codebook was designed without f")
        if isinstance(stored, str):
            return Formula(stored, sources.alphabets, sources.groups, self.tolerance)
        return (
            stored
            if isinstance(stored, Function)
            else Tabulated(stored, sources.sizes, self.tolerance)
        )

    @cached_property
    def class_boxes(self) -> ClassBoxes:
        """A lookup from a reading to the first interval of values in the reading's class."""
        pairs = self.stored_classes.items()
        return ClassBoxes([first_classes(own, self.sources.sizes[k]) for k, own in pairs])

    def seeds(self, axis: int, start: int, span: int, digest: int) -> tuple[int, int]:
        """Return the seeds of the CRCs of a chunk's first request and of its top-ups.

        They tie those files to this codebook, source and chunk, and to the `digest` of its
        readings.
        """
        place = varint(axis) + start.to_bytes(8, "little", signed=True) + varint(span)
        loose = zlib.crc32(place, self.layout.seed)
        bound = zlib.crc32(digest.to_bytes(4, "little"), loose)
        return bound if self.in_rounds else loose, bound
