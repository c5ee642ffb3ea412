"""Find plugins by entry point or in local files, and look them up by name."""

import hashlib
import inspect
import re
import sys
import types
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import pluggy

from ewcg.atomic import StrPath
from ewcg.errors import EwcgWarning, InputError, PluginError, unknown
from ewcg.hooks import plugin as specs
from ewcg.hooks.coders import Coder, CoderChoice
from ewcg.hooks.graphs import Colorer, Splitter, WeightRule
from ewcg.hooks.links import Link
from ewcg.hooks.plugin import Plugin, declared_options
from ewcg.hooks.schemes import Scheme, SchemeChoice
from ewcg.hooks.transports import Transport

STAGES = ("weights", "splitter", "colorer", "coder")
PIPELINE_KINDS = (*STAGES, "scheme", "link")
KINDS = (*PIPELINE_KINDS, "transport")
_BASES = (WeightRule, Splitter, Colorer, Coder, CoderChoice, Scheme, SchemeChoice, Link, Transport)
_CAPABILITIES = ("objectives", "max_b", "max_vertices", "refine", "max_symbols", "needs")
NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")


@dataclass(frozen=True)
class Entry:
    """A registered plugin and where it came from. A local file's version is a hash of its text."""

    plugin: type[Plugin]
    package: str
    version: str

    def to_dict(self) -> dict[str, Any]:
        """Return the plugin's name, origin, summary, capabilities and options, as JSON data."""
        plugin = self.plugin
        return {
            "kind": plugin.kind,
            "name": plugin.name,
            "package": self.package,
            "version": self.version,
            "summary": (plugin.__doc__ or "").strip().partition("\n")[0],
            "capabilities": {k: getattr(plugin, k) for k in _CAPABILITIES if hasattr(plugin, k)},
            "options": [
                {"name": name, "type": type(option.default).__name__, **vars(option)}
                for name, option in declared_options(plugin).items()
            ],
        }


class Registry:
    """The plugins that can be used: those installed and those in the local Python `files`.

    `disabled` holds names of plugins or of whole packages. An installed plugin that fails to load
    or takes a used name gives a warning and is left out.
    """

    def __init__(self, files: Iterable[StrPath] = (), disabled: Iterable[str] = ()) -> None:
        self._files = tuple(Path(file) for file in files)
        self._disabled = frozenset(disabled)
        self._entries: dict[tuple[str, str], Entry] = {}
        self._seen: set[str] = set()
        for package, version, point in _entry_points():
            self._seen.add(package)
            if package not in self._disabled:
                self._load(point.load, package, version, warn=True)
        for file in self._files:
            try:
                source = file.read_bytes()
            except OSError as error:
                raise InputError(f"cannot read the plugin {file}: {error.strerror}") from error
            digest = hashlib.sha256(source).hexdigest()[:12]
            self._load(partial(_import, file, source, digest), file.name, digest, warn=False)
        for name in sorted(self._disabled - self._seen):
            raise unknown("plugin or package to disable", name, sorted(self._seen))

    def add(self, plugin: type[Plugin]) -> None:
        """Register a class that is already imported, as in a notebook."""
        self._add(Entry(plugin, getattr(plugin, "__module__", ""), ""))

    def get(self, kind: str, name: str) -> type[Plugin]:
        """Return the plugin class of this kind and name, or raise `InputError` if there is none."""
        if (kind, name) not in self._entries:
            raise unknown(kind, name, self.names(kind))
        return self._entries[kind, name].plugin

    def names(self, kind: str) -> list[str]:
        """Return the names of the plugins of a kind, such as "colorer", "scheme" or "link"."""
        if kind not in KINDS:
            raise unknown("kind of plugin", kind, KINDS)
        return sorted(name for its_kind, name in self._entries if its_kind == kind)

    def describe(self) -> list[dict[str, Any]]:
        """Return a description of each plugin and its options, as `ewcg plugins --json` prints
        it.
        """
        return [self._entries[k, name].to_dict() for k in KINDS for name in self.names(k)]

    def _load(self, load: Callable[[], object], package: str, version: str, warn: bool) -> None:
        """Register the plugins of the module that `load` imports.

        If the import fails, give a warning if `warn`, and otherwise raise `PluginError`.
        """
        try:
            offered = _offered(load())
        except (Exception, SystemExit) as error:
            problem = f"the plugins of {package} failed to load: {type(error).__name__}: {error}"
            if not warn:
                raise PluginError(problem) from error
            warnings.warn(problem, EwcgWarning, stacklevel=3)
            return
        for plugin in offered:
            try:
                self._add(Entry(plugin, package, version))
            except PluginError as error:
                warnings.warn(f"{error}; it is left out", EwcgWarning, stacklevel=3)

    def _add(self, entry: Entry) -> None:
        """Register a plugin unless it is disabled.

        Raise `PluginError` if it is invalid or its name is used.
        """
        plugin, package = entry.plugin, entry.package
        if not (isinstance(plugin, type) and issubclass(plugin, _BASES)):
            raise PluginError(
                f"{package} offers {plugin!r}, which is not a subclass of WeightRule, Splitter, "
                "Colorer, Coder, Scheme, Link or Transport"
            )
        name = getattr(plugin, "name", None)
        if not isinstance(name, str) or not NAME.fullmatch(name):
            raise PluginError(
                f"{plugin.__name__} of {package} needs a `name` of letters, digits, - and _"
            )
        if inspect.isabstract(plugin):
            lacking = ", ".join(sorted(plugin.__abstractmethods__))
            raise PluginError(f"the plugin {name!r} of {package} does not implement {lacking}")
        self._seen.add(name)
        if name in self._disabled:
            return
        holder = self._entries.setdefault((plugin.kind, name), entry)
        if holder is not entry:
            raise PluginError(
                f"{package} offers a {plugin.kind} plugin {name!r}, a name that "
                f"{holder.package} already uses"
            )


@cache
def default_registry() -> Registry:
    """Return the registry of the installed plugins, which is built on first use."""
    return Registry()


def _entry_points() -> list[tuple[str, str, metadata.EntryPoint]]:
    """Return (package, version, entry point) for each installed module of plugins."""
    found = [
        (point.dist.name, point.dist.version, point) if point.dist else (point.name, "", point)
        for point in metadata.entry_points(group="ewcg")
    ]
    # Ours come first, so that no package can take a built-in's name.
    return sorted(found, key=lambda item: (item[0] != "ewcg", item[0], item[2].name))


def _offered(module: object) -> list[type[Plugin]]:
    """Return the plugin classes that a module's `ewcg_plugins` function offers."""
    # Each module gets its own manager, so that a fault in one cannot stop the others.
    manager = pluggy.PluginManager("ewcg")
    manager.add_hookspecs(specs)
    manager.register(module)
    manager.check_pending()
    results = manager.hook.ewcg_plugins()
    if not results:
        raise TypeError("it has no `ewcg_plugins` function marked @ewcg.hookimpl that returns any")
    return [plugin for result in results for plugin in result]


def _import(file: Path, source: bytes, digest: str) -> types.ModuleType:
    """Run the `source` of a local plugin file as a new module, and return the module."""
    from importlib.machinery import SourceFileLoader

    class Loader(SourceFileLoader):
        # Run the very bytes that were hashed, never a stale .pyc.
        def get_code(self, fullname: str) -> types.CodeType:
            return self.source_to_code(source, str(file))

    name = f"_ewcg_local_{digest}"
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(file.resolve())
    Loader(name, str(file)).exec_module(module)
    return module
