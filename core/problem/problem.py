"""The problem: sources, a function of them, and their joint distribution."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.atomic import StrPath
from ewcg.errors import InputError, unknown
from ewcg.formats.tables import TableFormat, read_observed, row_error
from ewcg.formats.toml import read_toml
from ewcg.model.alphabet import Alphabet, Value, make_alphabet
from ewcg.model.instance import Instance, estimate, find_cells, source_names, with_gaps
from ewcg.problem import support as supports
from ewcg.problem.outcomes import cell_name, evaluate, number_outcomes
from ewcg.solvers.arrays import IntArray

_KEYS = (
    *("sources", "function", "pmf", "counts", "samples", "support"),
    *("side", "missing", "pipeline", "table"),
)
_MAX_SOURCES = 255  # A message names its source in one byte.


class Problem:
    """Sources, a function f of them, and one of `pmf`, `counts` and `samples`.

    The arguments are the keys of a problem file. Here `function` and `support` may also be
    callables of one value per source, tables may be arrays, and `samples` may be a data frame or a
    mapping of columns.
    """

    def __init__(
        self,
        sources: Mapping[str, Any],
        function: Any,
        *,
        pmf: Any = None,
        counts: Any = None,
        samples: Any = None,
        support: Any = None,
        side: Iterable[str] = (),
        missing: Iterable[str] = (),
        pipeline: Mapping[str, Any] | None = None,
        table: Mapping[str, Any] | None = None,
        name: str = "problem",
    ) -> None:
        if sum(data is not None for data in (pmf, counts, samples)) != 1:
            raise InputError("a problem needs exactly one of `pmf`, `counts` and `samples`")
        if not isinstance(pipeline, Mapping | None):
            raise InputError("`pipeline` must be a table of options")
        if isinstance(support, str) and support.strip().lower() in ("all", "observed"):
            support = support.strip().lower()
        declared, missing = _declared(sources, missing)
        form, rows = table_format(table), None
        observed = samples is not None and isinstance(support, str) and support == "observed"
        if samples is None:
            alphabets = _all_listed(declared)
            key, masses = ("pmf", pmf) if counts is None else ("counts", counts)
            columns, probabilities = supports.table_masses(alphabets, masses, key, support)
        else:
            if not observed:
                supports.check_combinations([a for a in declared.values() if a is not None])
            alphabets, readings = read_observed(samples, declared, missing, form)
            if not len(readings[0]):
                raise InputError("`samples` has no rows")
            if observed:
                columns = with_gaps(alphabets, readings)
            else:
                columns = supports.permitted_cells(alphabets, "all" if support is None else support)
            rows = find_cells(columns, readings)
            if (rows < 0).any():
                row = int(np.argmin(rows))
                cell = cell_name(alphabets, [column[row] for column in readings])
                reason = f"`support` rules out {cell}"
                raise row_error(
                    samples, form, list(declared), row, reason, any_missing=bool(missing)
                )
            if observed:
                supports.warn_of_unseen_mass(rows)
            probabilities = estimate(rows, len(columns[0]))
        values, outcomes = _outcomes(function, alphabets, columns)
        self.name = name
        self._sample_file = os.fspath(samples) if isinstance(samples, str | os.PathLike) else None
        self._pipeline = dict(pipeline or {})
        self._instance = Instance(
            tuple(columns), probabilities, outcomes, values, tuple(alphabets), (), rows, observed
        ).with_side(side)

    @classmethod
    def load(cls, path: StrPath) -> "Problem":
        """Read a problem file."""
        content = read_toml(path)
        try:
            for key in content:
                if key not in _KEYS:
                    raise unknown("key", key, _KEYS)
            _check_placement(content)
            if "samples" in content:
                if not isinstance(content["samples"], str):
                    raise InputError("`samples` must be the path of a table file")
                content["samples"] = Path(path).parent / content["samples"].replace("\\", "/")
            return cls(**content, name=Path(path).stem)
        except InputError as error:
            error.args = (f"{path}: {error}",)
            raise

    @property
    def sources(self) -> dict[str, tuple[Value, ...]]:
        """Each source's values, in axis order."""
        return {a.name: tuple(a.values) for a in self._instance.alphabets}

    @property
    def side(self) -> tuple[str, ...]:
        """The sources that the receiver already holds."""
        return self._instance.side

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} ({len(values)} values)" for name, values in self.sources.items())
        return f"<Problem {self.name}: {sizes}; {len(self._instance.outcomes)} support cells>"


def as_problem(problem: "Problem | StrPath") -> Problem:
    """Return the problem, loading it if a path is given."""
    if isinstance(problem, Problem):
        return problem
    if not isinstance(problem, str | os.PathLike):
        raise InputError(f"a Problem or the path of a problem file is needed, not {problem!r}")
    return Problem.load(problem)


def table_format(table: object) -> TableFormat:
    """Return the format that a `[table]` section or a `table=` argument describes."""
    if not isinstance(table, Mapping | None):
        raise InputError("`table` must be a table with encoding, delimiter, decimal or sheet")
    keys = [field.name for field in dataclasses.fields(TableFormat)]
    for key in table or {}:
        if key not in keys:
            raise unknown("key of `table`:", key, keys)
    return TableFormat(**(table or {}))


def _check_placement(content: Mapping[str, Any]) -> None:
    # In TOML, a key below a [section] line belongs to that section.
    for section in ("sources", "pipeline", "table"):
        inside = content.get(section)
        for key, value in inside.items() if isinstance(inside, dict) else ():
            is_source = section == "sources" and (
                isinstance(value, dict)
                or value == "observed"
                or (isinstance(value, list) and not _is_table_or_names(value, inside))
            )
            if key in _KEYS and key not in content and not is_source:
                raise InputError(f"`{key}` stands inside [{section}]. Move it above that line")
    for key in ("sources", "function"):
        if key not in content:
            raise InputError(f"the key `{key}` is missing")


def _is_table_or_names(value: list[Any], names: Any) -> bool:
    return all(isinstance(v, list) or (isinstance(v, str) and v in names) for v in value)


def _declared(
    sources: Mapping[str, Any], missing: object
) -> tuple[dict[str, Alphabet | None], tuple[str, ...]]:
    if not isinstance(sources, Mapping) or not 2 <= len(sources) <= _MAX_SOURCES:
        raise InputError(
            f"`sources` must be a table of at least two sources (at most {_MAX_SOURCES})"
        )
    if not all(isinstance(name, str) and name.strip() for name in sources):
        raise InputError("each source needs a name")
    gaps = source_names(missing, list(sources), "missing")
    return {
        name: None
        if isinstance(spec, str) and spec == "observed"
        else make_alphabet(name, spec, missing=name in gaps)
        for name, spec in sources.items()
    }, gaps


def _all_listed(declared: Mapping[str, Alphabet | None]) -> list[Alphabet]:
    for name, alphabet in declared.items():
        if alphabet is None:
            raise InputError(f'source {name} is "observed", which needs `samples`. List its values')
    return [alphabet for alphabet in declared.values() if alphabet is not None]


def _outcomes(
    function: object, alphabets: Sequence[Alphabet], columns: Sequence[IntArray]
) -> tuple[NDArray[Any], IntArray]:
    whole = np.ones(len(columns[0]), dtype=np.bool_)
    for alphabet, column in zip(alphabets, columns, strict=True):
        whole &= column < len(alphabet.values)
    if not whole.any():
        raise InputError("every sample row lacks a reading")
    cells = columns if whole.all() else [column[whole] for column in columns]
    values, ids = number_outcomes(evaluate(function, alphabets, cells, "`function`"))
    outcomes = np.full(len(whole), len(values), dtype=np.int32)
    outcomes[whole] = ids
    return values, outcomes
