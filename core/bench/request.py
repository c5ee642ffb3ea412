"""Collect the values that a sweep is to try, from arguments, flags and a sweep file."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ewcg.atomic import StrPath
from ewcg.errors import InputError, unknown
from ewcg.formats.toml import read_toml
from ewcg.hooks.settings import SETTINGS
from ewcg.problem.problem import Problem

Problems = Problem | StrPath | Iterable[Problem | StrPath]

_AXES = (*SETTINGS, "samples", "holdout")
_KEYS = ("problems", *_AXES, "side", "parameters", "options", "timeout")
_ONLY_IN_PROBLEMS = {"sources", "function", "pmf", "counts", "support"}


@dataclass
class Request:
    """The values that a sweep is to try, not yet checked.

    `axes` holds a list for each setting, `options` for each PLUGIN.OPTION, and `parameters` for
    each parameter of a problem.
    """

    problems: list[Any] = field(default_factory=list)
    axes: dict[str, list[Any]] = field(default_factory=dict)
    options: dict[str, list[Any]] = field(default_factory=dict)
    parameters: dict[str, list[Any]] = field(default_factory=dict)
    timeout: Any = None

    def update(self, settings: Mapping[str, Any]) -> None:
        """Replace earlier values by those in `settings`. A value of None changes nothing."""
        for key, value in settings.items():
            name = key.replace("-", "_")
            if name not in _KEYS and not isinstance(value, Mapping):
                raise unknown("key of a sweep", key, _KEYS)
            if value is None:
                continue
            if name == "timeout":
                self.timeout = value
            elif name == "side":
                self.axes[name] = _sides(value)
            elif name in _AXES:
                self.axes[name] = _values(name, value)
            elif name == "parameters" and isinstance(value, Mapping):
                self.parameters |= {k: _values(k, values) for k, values in value.items()}
            elif isinstance(value, Mapping):
                self._add_options(value, "" if name == "options" else f"{key}.")
            else:
                raise InputError(f"`{key}` cannot be {value!r}")

    def _add_options(self, options: Mapping[str, Any], prefix: str) -> None:
        """Store plugin options from nested mappings under dotted keys that start with `prefix`."""
        for key, value in options.items():
            if isinstance(value, Mapping):
                self._add_options(value, f"{prefix}{key}.")
            else:
                self.options[f"{prefix}{key}"] = _values(f"{prefix}{key}", value)


def make_request(problems: Problems, settings: Mapping[str, Any]) -> Request:
    """Return the request for these problems and settings.

    If one of `problems` is a sweep file, it is read first, and the other arguments override it.
    """
    several = isinstance(problems, Iterable) and not isinstance(problems, str | bytes | Mapping)
    given: list[Any] = list(problems) if several else [problems]  # type: ignore[arg-type]
    # A pipe can be read only once, so it is left to be read as a problem.
    contents = [
        read_toml(item) if isinstance(item, str | os.PathLike) and Path(item).is_file() else {}
        for item in given
    ]
    sweeps = [k for k, content in enumerate(contents) if _is_sweep(content)]
    if len(sweeps) > 1:
        raise InputError(f"{given[sweeps[0]]} and {given[sweeps[1]]} are both sweeps. Give one")
    request = _from_file(given.pop(sweeps[0]), contents[sweeps[0]]) if sweeps else Request()
    request.problems = given or request.problems
    request.update(settings)
    if not request.problems:
        raise InputError("there is no problem to run. Name one, or list `problems` in the sweep")
    return request


def _is_sweep(content: Mapping[str, Any]) -> bool:
    """Say whether the content of a TOML file describes a sweep, as opposed to a problem."""
    return bool(content) and not _ONLY_IN_PROBLEMS & set(content)


def _from_file(path: StrPath, content: dict[str, Any]) -> Request:
    """Return the request in a sweep file's `content`. Its problems are relative to `path`."""
    listed = content.pop("problems", [])
    names = listed if isinstance(listed, list) else [listed]
    try:
        if not all(isinstance(name, str) for name in names):
            raise InputError("`problems` must be a list of paths")
        for section, inside in content.items():
            # In TOML, a key below a [section] line belongs to that section.
            for key in (
                _KEYS if section in ("options", "parameters") and isinstance(inside, dict) else ()
            ):
                if not isinstance(inside.get(key, {}), dict):
                    raise InputError(f"`{key}` stands inside [{section}]. Move it above that line")
        request = Request([Path(path).parent / name.replace("\\", "/") for name in names])
        request.update(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return request


def _values(name: str, given: object) -> list[Any]:
    """Return the list of values given for a setting. Text is split at commas."""
    if isinstance(given, str):
        return [part.strip() for part in given.split(",")]
    values = list(given) if isinstance(given, Iterable) else [given]
    if not values:
        raise InputError(f"the list for {name} is empty")
    return values


def _sides(given: object) -> list[Any]:
    """Return the choices of side information to try.

    A list of names is one choice, as in `run`, and a list of lists holds several.
    """
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    items = list(given)
    return [items] if all(isinstance(item, str) for item in items) else items
