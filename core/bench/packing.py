"""Pack plugins and problems so that they can be sent to a worker process."""

import hashlib
import pickle
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ewcg.errors import InputError, PluginError
from ewcg.hooks.plugin import Plugin, title
from ewcg.hooks.registry import Registry, _import, _offered
from ewcg.problem.problem import Problem
from ewcg.problem.statement import Statement

# cloudpickle gives each class a random id, which says nothing about its code.
_CLASS_ID = re.compile(rb"\x8c\x20[0-9a-f]{32}\x94N")


@dataclass(frozen=True)
class PackedPlugin:
    """A plugin class in a form that can be sent to another process.

    `content` is the source of the local `file` that defines it, or else a pickle of the class.
    `digest` is a hash of that code. It is empty if the pickle only names a class in an installed
    `module`.
    """

    kind: str
    name: str
    package: str
    module: str
    content: bytes
    digest: str = ""
    file: str = ""


def is_ours(plugin: type[Plugin]) -> bool:
    """Say whether the plugin is one of the built-in ones."""
    return plugin.__module__.startswith("ewcg.")


def is_local(registry: Registry, plugin: type[Plugin]) -> bool:
    """Say whether a plugin came from a file or from `Registry.add`, not from an entry point."""
    entry = registry._entries[plugin.kind, plugin.name]
    return not entry.version or any(file.name == entry.package for file in registry._files)


def pack(registry: Registry, plugin: type[Plugin]) -> PackedPlugin:
    """Pack a plugin of this registry: by name if it is installed, and otherwise with its code."""
    entry = registry._entries[plugin.kind, plugin.name]
    label = plugin.kind, plugin.name, entry.package, plugin.__module__
    if not is_local(registry, plugin):
        try:
            return PackedPlugin(*label, pickle.dumps(plugin))
        except (pickle.PicklingError, AttributeError):  # Its package makes the class in a function.
            return PackedPlugin(*label, _by_value(plugin, whole_module=False))
    for file in registry._files:
        with suppress(OSError):
            source = file.read_bytes()
            # If the file has changed since, the class that was loaded is the one to run.
            if _digest(source) == entry.version:
                return PackedPlugin(*label, source, entry.version, str(file.resolve()))
    try:
        content = _by_value(plugin, whole_module=not is_ours(plugin))
    except InputError:
        # Its module may hold something that cannot be pickled. The worker may be able to import it.
        if plugin.__module__ != "__main__" and not entry.version:
            with suppress(pickle.PicklingError, AttributeError):
                return PackedPlugin(*label, pickle.dumps(plugin))
        raise
    return PackedPlugin(*label, content, _digest(_CLASS_ID.sub(b"", content)))


class WorkerRegistry(Registry):
    """A registry that holds only the given packed plugins, so that a run imports no others."""

    def __init__(self, plugins: Iterable[PackedPlugin]) -> None:
        self._files, self._disabled, self._entries, self._seen = (), frozenset(), {}, set()
        self._offers: dict[str, list[type[Plugin]]] = {}
        for packed in plugins:
            try:
                self.add(self._open(packed))
            except Exception as error:
                raise PluginError(
                    f"the {packed.kind} plugin {packed.name!r} of {packed.package} failed to load "
                    f"in the worker: {type(error).__name__}: {error}"
                ) from error

    def _open(self, packed: PackedPlugin) -> type[Plugin]:
        """Return the class of a packed plugin, importing the source of its file if it has one."""
        if not packed.file:
            plugin: type[Plugin] = pickle.loads(packed.content)
            return plugin
        if packed.digest not in self._offers:
            module = _import(Path(packed.file), packed.content, packed.digest)
            self._offers[packed.digest] = _offered(module)
        return next(
            plugin
            for plugin in self._offers[packed.digest]
            if (getattr(plugin, "kind", ""), getattr(plugin, "name", ""))
            == (packed.kind, packed.name)
        )


def _by_value(plugin: type[Plugin], whole_module: bool) -> bytes:
    """Pickle a plugin class with its code, or raise `InputError`.

    With `whole_module`, also include all that it uses from its own module.
    """
    # A class that is made with `type` names the standard module abc as its own.
    own = whole_module and plugin.__module__.partition(".")[0] not in sys.stdlib_module_names
    module = sys.modules.get(plugin.__module__) if own else None
    try:
        from numba import cloudpickle  # Numba ships it, but does not promise to.

        with ExitStack() as stack:
            if module:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return bytes(cloudpickle.dumps(plugin))
    except Exception as error:
        raise InputError(
            f"{title(plugin)} cannot be sent to another process: {error}. Put it in a file, and "
            "load that with ewcg.Registry(files=[...])"
        ) from error


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


@dataclass(frozen=True, eq=False)
class PackedProblem:
    """A loaded problem that needs no file and no callable, without its default settings.

    `digest` is a hash of its content, by which its runs are cached.
    """

    name: str
    statement: Statement
    digest: str

    @classmethod
    def of(cls, problem: Problem) -> "PackedProblem":
        """Pack a problem, and compute the hash of its content."""
        statement = replace(problem._statement)  # A copy without the cached properties.
        digest = hashlib.sha256()
        for piece in _content(statement):
            digest.update(piece)
        return cls(str(problem.name), statement, digest.hexdigest())

    @cached_property
    def pickled(self) -> bytes:
        """The problem as a pickle for a worker process. It is never written to a file."""
        problem = Problem.__new__(Problem)
        problem.name, problem._pipeline, problem._statement = self.name, {}, self.statement
        return pickle.dumps(problem)


def _content(value: object) -> Iterator[bytes]:
    """Yield bytes that describe `value` for a hash, recursing into dataclasses and containers.

    No field is named here, so a new field of a problem cannot be left out of the hash.
    """
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    elif isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, np.ndarray):
        yield ascii((value.dtype.str, value.shape)).encode()
        yield ascii(value.tolist()).encode() if value.dtype == object else value.tobytes()
    elif isinstance(value, list | tuple):
        yield b"[%d" % len(value)
        for item in value:
            yield from _content(item)
    else:
        yield ascii(value).encode() + b","
