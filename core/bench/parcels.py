"""How a plugin gets to another process: by name if it is installed, or else whole."""

import hashlib
import pickle
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ewcg.errors import InputError, PluginError
from ewcg.hooks.plugin import Plugin, title
from ewcg.hooks.registry import Registry, _import, _offered

# cloudpickle gives each class a random id, which says nothing about its code.
_CLASS_ID = re.compile(rb"\x8c\x20[0-9a-f]{32}\x94N")


@dataclass(frozen=True)
class Parcel:
    """A plugin on its way: the source of the local `file`, or else a pickle of the class.

    `digest` is a hash of that code. It is empty if the code stays in an installed `module`.
    """

    kind: str
    name: str
    package: str
    module: str
    content: bytes
    digest: str = ""
    file: str = ""


def is_ours(plugin: type[Plugin]) -> bool:
    return plugin.__module__.startswith("ewcg.")


def is_local(registry: Registry, plugin: type[Plugin]) -> bool:
    """Say whether a plugin came from a file or from `Registry.add`, not from an entry point."""
    entry = registry._entries[plugin.kind, plugin.name]
    return not entry.version or any(file.name == entry.package for file in registry._files)


def pack(registry: Registry, plugin: type[Plugin]) -> Parcel:
    entry = registry._entries[plugin.kind, plugin.name]
    label = plugin.kind, plugin.name, entry.package, plugin.__module__
    if not is_local(registry, plugin):
        try:
            return Parcel(*label, pickle.dumps(plugin))
        except (pickle.PicklingError, AttributeError):  # Its package makes the class in a function.
            return Parcel(*label, _by_value(plugin, whole_module=False))
    for file in registry._files:
        with suppress(OSError):
            source = file.read_bytes()
            # If the file has changed since, the class that was loaded is the one to run.
            if _digest(source) == entry.version:
                return Parcel(*label, source, entry.version, str(file.resolve()))
    try:
        content = _by_value(plugin, whole_module=not is_ours(plugin))
    except InputError:
        # Its module holds a lock or an open file, say. The worker may be able to import it.
        if plugin.__module__ != "__main__" and not entry.version:
            with suppress(pickle.PicklingError, AttributeError):
                return Parcel(*label, pickle.dumps(plugin))
        raise
    return Parcel(*label, content, _digest(_CLASS_ID.sub(b"", content)))


class Unpacked(Registry):
    """A registry of just these plugins, so that a run imports no others."""

    def __init__(self, parcels: Iterable[Parcel]) -> None:
        self._files, self._disabled, self._entries, self._seen = (), frozenset(), {}, set()
        self._offers: dict[str, list[type[Plugin]]] = {}
        for parcel in parcels:
            try:
                self.add(self._open(parcel))
            except Exception as error:
                raise PluginError(
                    f"the {parcel.kind} plugin {parcel.name!r} of {parcel.package} failed to load "
                    f"in the worker: {type(error).__name__}: {error}"
                ) from error

    def _open(self, parcel: Parcel) -> type[Plugin]:
        if not parcel.file:
            plugin: type[Plugin] = pickle.loads(parcel.content)
            return plugin
        if parcel.digest not in self._offers:
            module = _import(Path(parcel.file), parcel.content, parcel.digest)
            self._offers[parcel.digest] = _offered(module)
        return next(
            plugin
            for plugin in self._offers[parcel.digest]
            if (getattr(plugin, "kind", ""), getattr(plugin, "name", ""))
            == (parcel.kind, parcel.name)
        )


def _by_value(plugin: type[Plugin], whole_module: bool) -> bytes:
    """Pickle a class's code, and with `whole_module` all that it uses of its own module."""
    from numba import cloudpickle  # Numba ships it.

    module = sys.modules.get(plugin.__module__) if whole_module else None
    if module:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(plugin))
    except Exception as error:
        raise InputError(
            f"{title(plugin)} cannot be sent to another process: {error}. Put it in a file, and "
            "load that with ewcg.Registry(files=[...])"
        ) from error
    finally:
        if module:
            cloudpickle.unregister_pickle_by_value(module)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
