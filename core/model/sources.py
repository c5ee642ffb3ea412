"""The sources of a problem, with their values, groups and roles."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from ewcg.errors import InputError, unknown
from ewcg.model.alphabet import Alphabet

Groups = Mapping[str, tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class Sources:
    """A problem's sources: their alphabets, in order, and the names of each group's members.

    A source's position is its axis. The receiver holds the sources in `side`. If a source in `gaps`
    lacks a reading, f is given where the other readings settle it. If any other source lacks one, f
    is missing. Where a source in `defaults` has sent nothing for a row, the receiver takes it to
    have that index.
    """

    alphabets: tuple[Alphabet, ...]
    groups: Groups = field(default_factory=dict)
    side: tuple[str, ...] = ()
    gaps: tuple[str, ...] = ()
    defaults: Mapping[int, int] = field(default_factory=dict)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(alphabet.name for alphabet in self.alphabets)

    @cached_property
    def side_axes(self) -> tuple[int, ...]:
        """The axes of the sources that the receiver holds."""
        return tuple(map(self.axis, self.side))

    @cached_property
    def senders(self) -> tuple[int, ...]:
        """The positions of the sources that send messages, which are all but the side
        information.
        """
        return tuple(sorted(set(range(len(self.names))) - set(self.side_axes)))

    @cached_property
    def essential(self) -> tuple[int, ...]:
        """The axes of the sources without whose reading f is missing."""
        gaps = set(self.gaps)
        return tuple(k for k, a in enumerate(self.alphabets) if a.missing and a.name not in gaps)

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """The number of each source's values, which is also the index of a missing reading."""
        return tuple(len(alphabet.values) for alphabet in self.alphabets)

    @cached_property
    def any_missing(self) -> bool:
        """Whether the readings of some source may be missing."""
        return any(alphabet.missing for alphabet in self.alphabets)

    @cached_property
    def always_settled(self) -> bool:
        """Whether f is known on every row, as no reading can be missing or past its range."""
        return not any(alphabet.missing or alphabet.overflow for alphabet in self.alphabets)

    def axis(self, name: str) -> int:
        """Return the position of the source with this name, or raise `InputError`."""
        if name not in self._axes:
            raise unknown("source", name, self.names)
        return self._axes[name]

    def with_side(self, side: object) -> "Sources":
        """Return a copy in which the receiver holds the named sources, or for None, this one."""
        if side is None:
            return self
        chosen = source_names(side, self.names, self.groups, "side")
        if len(chosen) == len(self.names):
            raise InputError("every source is in `side`, so there is nothing to send")
        return replace(self, side=chosen)

    @cached_property
    def _axes(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names)}


def source_names(given: object, names: Sequence[str], groups: Groups, key: str) -> tuple[str, ...]:
    """Return the sources that a name or a list of names stands for, in axis order.

    A group's name stands for its members. Errors say that the names were given under `key`.
    """
    listed = [given] if isinstance(given, str) else given
    if not isinstance(listed, Iterable):
        raise InputError(f"`{key}` must be a list of source names, not {given!r}")
    members = {**{name: (name,) for name in names}, **groups}
    chosen: set[str] = set()
    for name in listed:
        if not isinstance(name, str) or name not in members:
            raise unknown(f"source in `{key}`:", name, [*groups, *names])
        chosen.update(members[name])
    return tuple(name for name in names if name in chosen)
