"""What all plugins share: a name, typed options and the hook that registers them."""

import math
from abc import ABC
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Generic, Self, TypeVar, overload

import numpy as np
import pluggy

from ewcg.errors import Error, InputError, PluginError, unknown

hookspec = pluggy.HookspecMarker("ewcg")
hookimpl = pluggy.HookimplMarker("ewcg")

T = TypeVar("T", bool, int, float, str)
_TYPE_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


class Option(Generic[T]):
    """An option of a plugin, declared as a class attribute. Its type is that of its default."""

    def __init__(
        self,
        default: T,
        help: str,
        *,
        choices: Sequence[T] = (),
        minimum: float | None = None,
        maximum: float | None = None,
    ) -> None:
        if type(default) not in _TYPE_NAMES:
            raise TypeError("an option's default must be a bool, an int, a float or a str")
        self.default: T = default
        self.help = help
        self.choices: tuple[T, ...] = tuple(choices)
        self.minimum = minimum
        self.maximum = maximum

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type) -> T: ...
    def __get__(self, instance: object, owner: type) -> Self | T:
        return self if instance is None else self.default


def parse_option(option: Option[Any], value: object, name: str) -> Any:
    """Return `value`, which may be text from the command line, checked and in the option's type."""
    wanted = type(option.default)
    parsed: Any = value.item() if isinstance(value, np.generic) else value
    try:
        if isinstance(parsed, str) and wanted is bool:
            parsed = {"true": True, "false": False}[parsed.lower()]
        elif isinstance(parsed, str) or (wanted is float and type(parsed) is int):
            parsed = wanted(parsed)
    except (KeyError, ValueError, OverflowError):
        pass
    if type(parsed) is not wanted or (wanted is float and not math.isfinite(parsed)):
        raise InputError(f"{name} must be {_TYPE_NAMES[wanted]}, not {value!r}")
    if option.choices and parsed not in option.choices:
        raise unknown(name, parsed, map(str, option.choices))
    if option.minimum is not None and parsed < option.minimum:
        raise InputError(f"{name} must be at least {option.minimum}, not {parsed}")
    if option.maximum is not None and parsed > option.maximum:
        raise InputError(f"{name} must be at most {option.maximum}, not {parsed}")
    return parsed


class Plugin(ABC):
    """The base class of all plugins, which have a `kind`, a `name` and perhaps options.

    The first line of a plugin's docstring is shown by `ewcg plugins`.
    """

    kind: ClassVar[str]
    name: ClassVar[str]

    def __init__(self, **options: object) -> None:
        declared = declared_options(type(self))
        for key, value in options.items():
            if key not in declared:
                raise unknown(f"option of {self.name}", key, declared)
            setattr(self, key, parse_option(declared[key], value, f"{self.name}.{key}"))


def declared_options(plugin: type[Plugin]) -> dict[str, Option[Any]]:
    """Return a plugin's options by name, inherited ones included."""
    attributes = {k: v for base in reversed(plugin.__mro__) for k, v in vars(base).items()}
    return {key: value for key, value in attributes.items() if isinstance(value, Option)}


def title(plugin: Plugin | type[Plugin]) -> str:
    """Return the words with which an error message names a plugin."""
    return f"the {plugin.kind} plugin {plugin.name!r}"


@contextmanager
def blame(plugin: Plugin | type[Plugin]) -> Iterator[None]:
    """Turn a crash inside the block into a `PluginError` that names the plugin."""
    try:
        yield
    except (Error, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        raise PluginError(f"{title(plugin)} failed: {type(error).__name__}: {error}") from error


@hookspec
def ewcg_plugins() -> Iterable[type[Plugin]]:  # type: ignore[empty-body]
    """Return the plugin classes that this module offers."""
