"""Read a problem's `[sources]`: expand each group into its members, and find their values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cache
from typing import Any

from ewcg.caps import check_limit
from ewcg.errors import InputError
from ewcg.model.alphabet import Alphabet, make_alphabet


def declare(
    sources: object, columns: Callable[[], Sequence[str]] | None
) -> tuple[dict[str, Alphabet | None], dict[str, tuple[str, ...]]]:
    """Return each source's alphabet and each group's members, from a problem's `[sources]`.

    The alphabet is None if it is "observed", which means that it comes from the sample rows.
    `columns()` gives the names of the sample table's columns, which a group's pattern may match.
    """
    if not isinstance(sources, Mapping) or not sources:
        raise InputError("`sources` must be a table of at least one source")
    if not all(isinstance(name, str) and name.strip() for name in sources):
        raise InputError("each source needs a name")
    columns = columns and cache(columns)
    own = [name for name, spec in sources.items() if not _is_group(spec)]
    alphabets: dict[str, Alphabet | None] = {}
    groups: dict[str, tuple[str, ...]] = {}
    for name, spec in sources.items():
        observed = isinstance(spec, str) and spec == "observed"
        alphabet = None if observed else make_alphabet(name, spec)
        if _is_group(spec):
            groups[name] = _members(name, spec["columns"], columns, own)
        for member in groups.get(name, [name]):
            if member in alphabets:
                raise InputError(f"the column {member!r} is named twice in `sources`")
            alphabets[member] = alphabet and replace(alphabet, name=member)
    for name in groups.keys() & alphabets.keys():
        raise InputError(f"the group {name} has the name of a column. Call it something else")
    check_limit("sources", len(alphabets), "the number of sources")
    return alphabets, groups


def _is_group(spec: Any) -> bool:
    return isinstance(spec, Mapping) and "columns" in spec


def _members(
    name: str, given: object, columns: Callable[[], Sequence[str]] | None, taken: Sequence[str]
) -> tuple[str, ...]:
    """Return the names of a group's members, from a list or from a pattern such as "s*".

    A pattern does not match the columns `taken`, which are sources of their own.
    """
    if isinstance(given, str):
        if columns is None:
            raise InputError(f"the group {name} has a pattern, which needs `samples`. List names")
        found = tuple(c for c in columns() if c and fnmatchcase(c, given) and c not in taken)
        if not found:
            shown = ", ".join(columns()[:8]) + ", …" * (len(columns()) > 8)
            raise InputError(f"no column matches {given!r} of the group {name}. There are: {shown}")
        return found
    names = list(given) if isinstance(given, list | tuple) else []
    if not names or not all(isinstance(member, str) and member.strip() for member in names):
        raise InputError(f'`columns` of {name} must be a pattern such as "s*", or a list of names')
    return tuple(names)
