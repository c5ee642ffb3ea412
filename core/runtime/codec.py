"""A codebook at work: its scheme, loaded, and what it tells that scheme."""

import zlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from ewcg.errors import InputError
from ewcg.formats.codebook import Content, Watched, malformed, require
from ewcg.formats.message import Layout
from ewcg.formats.numbers import varint
from ewcg.hooks.registry import Registry
from ewcg.hooks.schemes import Scheme, Setup, SymbolCode
from ewcg.model.formula import Formula
from ewcg.model.function import Function
from ewcg.model.sources import Sources
from ewcg.model.tabulated import Tabulated
from ewcg.pipeline.coders import CheckedCode
from ewcg.pipeline.settings import create, installed, options_of
from ewcg.runtime.book import Book
from ewcg.runtime.migration import migrated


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
        return CheckedCode.from_model(fitted, self._registry)


class Codec(Ends):
    """Every codebook is read from its bytes, so what is measured is what would be stored."""

    def __init__(self, content: Content, registry: Registry) -> None:
        self.content, self.fingerprint = content, content.fingerprint()
        with malformed():
            tree = Watched(migrated(content.tree()) if content.version == 1 else content.tree())
            self.book = book = Book.from_tree(tree)
            self.settings, self._tolerance = book.settings, book.tolerance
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
