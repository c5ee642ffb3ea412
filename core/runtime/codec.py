"""A codebook at work: its scheme, loaded, and what it tells that scheme."""

import json
import zlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from ewcg.errors import InputError
from ewcg.formats.codebook import Content, Watched, malformed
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
from ewcg.runtime.book import Book
from ewcg.runtime.migration import migrated
from ewcg.solvers.arrays import BoolArray
from ewcg.solvers.codes.records import varint
from ewcg.solvers.codes.stored import require, whole


class Ends(Setup):
    """What a scheme is told both at design time and later."""

    def __init__(self, sources: Sources, scheme: Any, registry: Registry) -> None:
        self._sources, self._registry = sources, registry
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
        plugin = installed(self._registry, "coder", described["coder"])
        coder = create(plugin, json.loads(described["options"]))
        if not isinstance(coder, Coder) or isinstance(coder, CoverCoder) != (classes is not None):
            raise InputError(f"{title(coder)} is not the kind of coder that the codebook needs")
        return FittedCoder(coder, dict(described["model"]), size, classes)

    def value(self, source: int, index: int) -> Any:
        return plain_label(self._sources.alphabets[source].label(index))


class Codec(Ends):
    """Every codebook is read from its bytes, so what is measured is what would be stored."""

    def __init__(self, content: Content, registry: Registry) -> None:
        self.content, self.fingerprint = content, content.fingerprint()
        with malformed():
            tree = Watched(migrated(content.tree()) if content.version == 1 else content.tree())
            self.book = book = Book.from_tree(tree)
            self.settings, self.tolerance, self.timed = book.settings, book.tolerance, book.timed
            self.stored_classes = book.design.classes
            plugin = installed(registry, "scheme", book.scheme)
            options = options_of(plugin, book.settings.get("options", {}))
            self.scheme: Scheme = create(plugin, options)
            require(isinstance(self.scheme, Scheme), "scheme")
            super().__init__(book.sources, self.scheme, registry)
            self.scheme.load(self, book.design.model)
        if key := next(tree.unread(), None):
            raise UnreadKey(key)
        seed = zlib.crc32(self.fingerprint)
        self.layout = Layout(seed, book.chunk, book.timed, book.design.feedback)
        self.in_rounds = "feedback" in self.scheme.needs

    @cached_property
    def function(self) -> Function:
        book, sources = self.book, self.book.sources
        if book.function is None:
            raise InputError("the codebook was designed without f")
        if isinstance(book.function, str):
            return Formula(book.function, sources.alphabets, sources.groups, book.tolerance)
        return Tabulated(book.function, sources.sizes, book.tolerance)

    def seeds(self, axis: int, start: int, span: int, digest: int) -> tuple[int, int]:
        """Return where the checks of a chunk's first request and of its top-ups start."""
        place = varint(axis) + start.to_bytes(8, "little", signed=True) + varint(span)
        loose = zlib.crc32(place, self.layout.seed)
        bound = zlib.crc32(digest.to_bytes(4, "little"), loose)
        return bound if self.in_rounds else loose, bound


class UnreadKey(InputError):
    def __init__(self, key: str) -> None:
        super().__init__(
            f"the codebook has the key {key!r}, which this version does not know: a newer ewcg, "
            "or a newer plugin, wrote it. Upgrade"
        )
        self.key = key
