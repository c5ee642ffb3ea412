"""The parts of a conformance check: the plugin under test, a test, and its named cases."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ewcg.hooks.plugin import Plugin
from ewcg.hooks.registry import Registry
from ewcg.hooks.settings import settings_read
from ewcg.pipeline.stages import Stages

# The other plugins in the pipeline under test. These are quick, and handle every case.
_COMPANIONS = {"colorer": "greedy", "coder": "huffman"}


@dataclass(frozen=True)
class Subject:
    """The plugin class under test, its options, and the registry that the user gave, if any."""

    plugin: Any
    options: Mapping[str, object]
    given: Registry | None

    def new(self) -> Any:
        """Return a new instance of the plugin under test, with its options."""
        return self.plugin(**self.options)

    @cached_property
    def registered(self) -> tuple[Registry, str]:
        """A registry that holds the plugin, and its name there."""
        plugin, kind = self.plugin, self.plugin.kind
        if self.given is not None and _holds(self.given, plugin):
            return self.given, plugin.name
        registry = Registry()
        if not _holds(registry, plugin):
            if getattr(plugin, "name", None) in registry.names(kind):
                # An installed copy, or the plugin that this one extends, has the name.
                members = {"name": f"{plugin.name}-under-test", "__module__": plugin.__module__}
                plugin = type(plugin.__name__, (plugin,), members)
            registry.add(plugin)
        return registry, plugin.name

    def settings(self, **more: Any) -> dict[str, Any]:
        """Return settings for `design` that select the plugin under test, with `more` added."""
        name = self.registered[1]
        own = {self.plugin.kind: name, "options": {name: self.options}}
        if self.plugin.kind == "link":
            return {**own, **more}
        if self.plugin.kind != "scheme":
            return {**_COMPANIONS, **own, **more}
        rounds = 4 if "feedback" in getattr(self.plugin, "needs", ()) else 1
        link = getattr(self.plugin, "link", None)
        reads = settings_read(self.plugin, link and self.registered[0].get("link", link))
        quick = {"coder": "huffman", "rounds": rounds}
        return {**{key: value for key, value in quick.items() if key in reads}, **own, **more}

    def stages(self, **more: Any) -> Stages:
        """Return the stages of a pipeline that uses the plugin, with `more` settings."""
        return Stages.start(self.registered[0], self.settings(**more))


Cases = Callable[[Subject], Mapping[str, Any]]
Test = Callable[[Subject, Any], None]


@dataclass(frozen=True)
class Requirement:
    """A test, and a function that gives the named cases on which it runs.

    A plugin may decline a case with `Unsuitable`, but not every case of a `required` rule.
    """

    test: Test
    cases: Cases
    required: bool


def on(cases: Cases, required: bool = False) -> Callable[[Test], Requirement]:
    """Return a decorator that makes a test into a `Requirement` of its name, on these cases."""
    return lambda test: Requirement(test, cases, required)


def once(subject: Subject) -> dict[str, None]:
    """Return a single nameless case, for a test that needs no input."""
    return {"": None}


def require(condition: object, complaint: str) -> None:
    """Raise `AssertionError` with the complaint unless the condition holds."""
    if not condition:  # Not `assert`, which python -O would drop.
        raise AssertionError(complaint)


def _holds(registry: Registry, plugin: type[Plugin]) -> bool:
    """Say whether this very class is registered."""
    kind = plugin.kind
    return any(registry.get(kind, name) is plugin for name in registry.names(kind))
