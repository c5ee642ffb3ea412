"""One firmware for all members of a group, made from the members' own C."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ewcg.errors import Unsuitable
from ewcg.hooks.firmware import CSource
from ewcg.solvers.arrays import IntArray

_LOOKUP_BYTES = 70  # The code on an AVR for each place that reads a member's constant or table.


def merged(sources: Sequence[CSource], names: Sequence[str]) -> CSource:
    """Merge several devices' C into one that behaves as `sources[MEMBER]`, chosen at run time.

    A constant that differs among the members becomes a table. Tables that differ are joined, and
    equal ones are kept once. Raise `Unsuitable` if the members differ in anything else.
    """
    first = sources[0]
    for source, name in zip(sources, names, strict=True):
        if _shape(source) != _shape(first):
            raise differing(names[0], name, "their code")
    constants, tables, macros = dict(first.constants), dict(first.tables), {}
    for key in first.constants:
        values = np.array([int(source.constants[key]) for source in sources])
        if (values != values[0]).any():
            if re.search(rf"^\s*#\s*(?:el)?if\b.*\b{key}\b", first.body, re.MULTILINE):
                other = names[int((values != values[0]).argmax())]
                raise differing(names[0], other, f"{key}, which selects their code")
            del constants[key]
            tables[f"{key}_OF"], kind = values, "int32_t" if values.max() < 2**31 else "uint32_t"
            macros[key] = f"#define {key} (({kind}){key}_OF(MEMBER))\n"
    for key in first.tables:
        joined, starts = _joined([source.tables[key] for source in sources])
        if starts.any():
            del tables[key]
            tables |= {f"{key}_ALL": joined, f"{key}_FROM": starts}
            place = f"(size_t){key}_FROM(MEMBER) + (size_t)(i)"
            macros[key] = f"#define {key}(i) {key}_ALL({place})\n"
    uses = sum(word in macros for word in re.findall(r"\w+", first.body))
    return replace(
        first,
        body="".join(macros.values()) + "\n" * bool(macros) + first.body,
        constants=constants,
        tables=tables,
        ram=max(source.ram for source in sources),
        code_bytes=max(source.code_bytes for source in sources) + _LOOKUP_BYTES * uses,
    )


def differing(one: str, other: str, what: str) -> Unsuitable:
    """Return the error for two members that one firmware cannot serve."""
    return Unsuitable(
        f"{one} and {other} cannot share a firmware, as they differ in {what}. "
        "Export each member by its own name"
    )


def _shape(source: CSource) -> tuple[object, ...]:
    """Return the parts of a device's C that must be equal for devices to share a firmware."""
    texts = source.header, source.body, source.example, source.sketch
    return *texts, set(source.constants), set(source.tables)


def _joined(tables: Sequence[IntArray]) -> tuple[IntArray, IntArray]:
    """Return the distinct tables end to end, and where each of the given ones starts."""
    places: dict[bytes, int] = {}
    starts, length = [], 0
    for table in tables:
        entries = np.asarray(table, dtype=np.int64).tobytes()
        if entries not in places:
            places[entries], length = length, length + table.size
        starts.append(places[entries])
    return np.frombuffer(b"".join(places), np.int64), np.array(starts)
