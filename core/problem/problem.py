"""The public class `Problem`: the sources, a function of them, and their distribution."""

import dataclasses
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ewcg.atomic import StrPath
from ewcg.caps import limit
from ewcg.errors import BadReading, InputError, Unsuitable, unknown
from ewcg.formats.tables import Timing, column_names, read_samples, row_error
from ewcg.formats.tables.opening import to_read_again
from ewcg.formats.toml import read_toml
from ewcg.model.alphabet import Alphabet, Value
from ewcg.model.instance import Instance
from ewcg.model.sources import Sources, source_names
from ewcg.problem import support as supports
from ewcg.problem.declared import declare
from ewcg.problem.listing import list_masses, list_rows
from ewcg.problem.logs import table_format, with_time
from ewcg.problem.outputs import (
    StatedOutput,
    check_not_several,
    declare_devices,
    declare_outputs,
    device_groups,
    names_a_member,
    parse_tolerance,
    rule_tree,
)
from ewcg.problem.parameters import Filler, changed, checked
from ewcg.problem.statement import Statement
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Tolerance
from ewcg.solvers.formula.expression.nodes import Node
from ewcg.solvers.rules.nodes import is_formula

_KEYS = (
    *("sources", "function", "outputs", "devices", "pmf", "counts", "samples", "support"),
    *("side", "missing", "gaps", "time", "tolerance", "parameters", "pipeline", "table"),
)
_LISTED_AT_ONCE = 1 << 16  # A table with more cells is built only when a scheme asks for it.


class Problem:
    """What is to be computed: the sources, a function f of them, and their joint distribution.

    Several `outputs` may replace f. The distribution is given by one of `pmf`, `counts` and
    `samples`.

    The arguments are the keys of a problem file. Here `function` and `support` may also be
    callables of one value per source, tables may be arrays, and `samples` may be a data frame or a
    mapping of columns.
    """

    _rounded: tuple[str, ...] = ()
    _samples: Any = None

    def __init__(
        self,
        sources: Mapping[str, Any],
        function: Any = None,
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
        tolerance: float | str = 0,
        gaps: Iterable[str] = (),
        parameters: Mapping[str, float] | None = None,
        time: Mapping[str, Any] | None = None,
        outputs: Mapping[str, Any] | None = None,
        devices: Mapping[str, Any] | None = None,
    ) -> None:
        # Keep the arguments, to build the problem again with other values of its parameters.
        self._given = {k: v for k, v in locals().items() if k != "self"} if parameters else {}
        if sum(data is not None for data in (pmf, counts, samples)) != 1:
            raise InputError("a problem needs exactly one of `pmf`, `counts` and `samples`")
        if not isinstance(pipeline, Mapping | None):
            raise InputError("`pipeline` must be a table of options")
        if isinstance(support, str) and support.strip().lower() in ("all", "observed"):
            support = support.strip().lower()
        fill = Filler(values := checked(parameters))
        stated = {
            name: (fill.text(own), parse_tolerance(fill.tolerance(allowed)))
            for name, (own, allowed) in declare_outputs(function, tolerance, outputs).items()
        }
        support = fill.text(support)
        pmf, counts = fill.masses(pmf, "pmf"), fill.masses(counts, "counts")
        form, timing = with_time(table_format(table), time)
        columns = None if samples is None else lambda: column_names(samples, form)
        declared, groups = declare(sources, columns)
        fill.check({*declared, *groups})
        gaps = source_names(gaps, list(declared), groups, "gaps")
        missing = source_names(missing, list(declared), groups, "missing")
        for both in sorted({*gaps} & {*missing}):
            raise InputError(f"{both} is in both `gaps` and `missing`. Choose one")
        if timing:  # When rows are matched by time, any source may lack a row.
            gaps = tuple(source for source in declared if source not in missing)
        lacking, readings, slots, stamp = {*gaps, *missing}, None, None, list[int]()
        declared = {
            k: a and dataclasses.replace(a, missing=k in lacking) for k, a in declared.items()
        }
        if samples is None:
            alphabets = _all_listed(declared)
        else:
            found = read_samples(samples, declared, lacking, form, timing)
            alphabets, slots, stamp = found.alphabets, found.slots, found.stamp
            if found.rounded:  # `run` reads the samples again, unless they came through a pipe.
                self._rounded, self._samples = found.rounded, to_read_again(samples)
            readings = np.array(found.columns, dtype=np.int32)
            if not readings.size:
                raise InputError("`samples` has no rows")
        anywhere = support is None or (isinstance(support, str) and support == "all")
        by_formula = (
            anywhere
            and samples is not None
            and all(isinstance(own, str) for own, _ in stated.values())
        )
        if any(alphabet.overflow for alphabet in alphabets) and not by_formula:
            raise InputError(
                "`overflow` needs `samples`, a `function` that is an expression, and no `support`: "
                "a table says nothing of readings beyond the ranges"
            )
        known = Sources(tuple(alphabets), groups, (), gaps).with_side(side)
        for own, _ in stated.values():
            check_not_several(own, known)
        trees = {
            name: _tree(name, own, known, timing, outputs is not None)
            for name, (own, _) in stated.items()
        }
        boxes = declare_devices(devices, known)
        function, allowed = next(iter(stated.values()))
        is_rule = bool(outputs or boxes) or any(
            root and (not is_formula(root) or (allowed and names_a_member(root)))
            for root in trees.values()
        )

        def table_of(f: object) -> Instance | None:
            """Return the table of the function `f` on the support, or None if it is built later."""
            if readings is None:
                key, masses = ("pmf", pmf) if counts is None else ("counts", counts)
                return list_masses(known, f, support, key, masses)
            try:
                return _listed(known, f, "all" if support is None else support, readings)
            except BadReading as error:
                place = (samples, form, known.names, error.position, str(error))
                raise row_error(*place, any_missing=known.any_missing, timed=bool(timing)) from None

        results = {}
        if is_rule:
            for key, (own, allowed) in stated.items():
                root = trees[key]
                is_listed = root is None or (is_formula(root) and not by_formula)
                results[key] = StatedOutput(
                    own if root else None, allowed, table_of(own) if is_listed else None
                )
            listed, function, allowed = None if by_formula else table_of("0"), None, Tolerance()
        else:
            listed = table_of(function)
        every = math.prod(alphabet.size for alphabet in alphabets)
        restricted = listed is not None and (listed.observed or len(listed.outcomes) < every)
        formula = function if isinstance(function, str) else None
        self.name = name
        self._sample_file = os.fspath(samples) if isinstance(samples, str | os.PathLike) else None
        self._pipeline = dict(pipeline or {})
        self._statement = Statement(
            known,
            formula,
            allowed,
            readings,
            form,
            listed,
            restricted,
            values,
            timing,
            slots,
            stamp,
            widened=listed is None and not anywhere,
            outputs=results,
            devices=boxes,
            device_groups=device_groups(devices, known),
        )

    @classmethod
    def load(cls, path: StrPath, parameters: Mapping[str, float] | None = None) -> "Problem":
        """Return the problem in a TOML file.

        `parameters` replace the values that the file declares.
        """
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
            content["parameters"] = changed(content.get("parameters"), parameters)
            return cls(**content, name=Path(path).stem)
        except InputError as error:
            error.args = (f"{path}: {error}",)
            raise

    @property
    def sources(self) -> dict[str, tuple[Value, ...]]:
        """Each source's values by its name, in the order in which they were declared."""
        return {a.name: tuple(a.values) for a in self._statement.sources.alphabets}

    @property
    def side(self) -> tuple[str, ...]:
        """The names of the sources that the receiver reads itself, which need not be sent."""
        return self._statement.sources.side

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each named number that the problem declares in `parameters`."""
        return dict(self._statement.parameters)

    def __repr__(self) -> str:
        statement = self._statement
        sizes = [f"{a.name} ({len(a.values)} values)" for a in statement.sources.alphabets]
        shown = ", ".join(sizes) if len(sizes) <= 8 else f"{len(sizes)} sources"
        cells = f"; {statement.cells} support cells" if statement.cells < 10**18 else ""
        return f"<Problem {self.name}: {shown}{cells}>"


def as_problem(problem: "Problem | StrPath", parameters: Any = None) -> Problem:
    """Return the problem with these values of its parameters, loading it if a path is given."""
    if isinstance(problem, Problem):
        values = changed(problem.parameters, parameters)
        if repr(values) == repr(problem.parameters):  # 1 and 1.0 differ in an expression.
            return problem
        return Problem(**{**problem._given, "parameters": values})
    if not isinstance(problem, str | os.PathLike):
        raise InputError(f"a Problem or the path of a problem file is needed, not {problem!r}")
    return Problem.load(problem, parameters)


def _tree(
    name: str, function: object, sources: Sources, timing: Timing | None, named: bool
) -> Node | None:
    """Parse the expression of the output `name`, or return None if `function` is not text.

    With `named`, an error message starts with the output's name.
    """
    try:
        return rule_tree(function, sources, timing) if isinstance(function, str) else None
    except InputError as error:
        error.args = (f"the output {name}: " * named + str(error),)
        raise


def _check_placement(content: Mapping[str, Any]) -> None:
    """Raise `InputError` if a top-level key is inside a section of the file, or `sources` is
    missing.
    """
    # In TOML, a key below a [section] line belongs to that section.
    for section in ("sources", "parameters", "pipeline", "table", "outputs", "devices"):
        inside = content.get(section)
        for key, value in inside.items() if isinstance(inside, dict) else ():
            is_source = section == "sources" and (
                (isinstance(value, dict) and "every" not in value)
                or value == "observed"
                or (isinstance(value, list) and not _is_table_or_names(value, inside))
            )
            if section in ("outputs", "devices"):  # A device or an output may have such a name.
                is_source = key not in ("samples", "pmf", "counts", "function", "tolerance", "time")
                is_source &= section == "devices" or not isinstance(value, list)
            if key in _KEYS and key not in content and not is_source:
                raise InputError(f"`{key}` stands inside [{section}]. Move it above that line")
    if "sources" not in content:
        raise InputError("the key `sources` is missing")


def _is_table_or_names(value: list[Any], names: Any) -> bool:
    return all(isinstance(v, list) or (isinstance(v, str) and v in names) for v in value)


def _all_listed(declared: Mapping[str, Alphabet | None]) -> list[Alphabet]:
    for name, alphabet in declared.items():
        if alphabet is None:
            raise InputError(f'source {name} is "observed", which needs `samples`. List its values')
    return [alphabet for alphabet in declared.values() if alphabet is not None]


def _listed(
    sources: Sources, function: object, support: object, readings: IntArray
) -> Instance | None:
    """Return the table of f on all cells of the support.

    Return None for a formula with too many cells.
    """
    named = support if isinstance(support, str) else ""
    if named != "observed":
        cells = math.prod(alphabet.size for alphabet in sources.alphabets)
        if (
            isinstance(function, str)
            and named == "all"
            and cells > min(_LISTED_AT_ONCE, limit("cells"))
        ):
            return None
        try:
            supports.check_combinations(sources.alphabets)
        except Unsuitable as error:
            if isinstance(function, str):
                return None  # A design that is right for all readings is right on any support.
            raise Unsuitable(
                f"{error}. Or write `function` as an expression, which needs no table: only an "
                "expression can be bounded without trying every combination"
            ) from None
    return list_rows(sources, function, support, readings)
