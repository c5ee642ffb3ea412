"""Turning what an older codebook says of a source into the terms of a newer codebook."""

import hashlib
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ewcg.formats.codebook import pack_tree, plain
from ewcg.hooks.plugin import blame
from ewcg.model.alphabet import Alphabet, Grid
from ewcg.runtime.codec import Codec
from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Classes


class ClassRuns:
    """Looks up the runs of a source's classes.

    A run is an interval of value indices of one class.
    """

    def __init__(self, classes: Classes) -> None:
        self.classes, labels = classes, classes.labels + 1  # Readings that cannot occur are 0.
        ends = np.append(classes.starts[1:], classes.size) - 1
        first, last = np.full(labels.max() + 1, classes.size), np.zeros(labels.max() + 1, np.int64)
        np.minimum.at(first, labels, classes.starts)
        np.maximum.at(last, labels, ends)
        self._first, self._last = first[labels], last[labels]
        self._scattered = np.append(0, np.cumsum(np.bincount(labels)[labels] > 1))

    def runs(self, indices: IntArray) -> IntArray:
        """Return the number of the run that holds each index."""
        return np.maximum(self.classes.starts.searchsorted(indices, "right") - 1, 0)

    def straddles(self, low: IntArray, high: IntArray) -> BoolArray:
        """Return a mask of the intervals from `low` to `high` that cross a class boundary."""
        crossing: BoolArray = (self.runs(low) != self.runs(high)) & (low >= 0)
        return crossing

    def widened(self, low: IntArray, high: IntArray) -> tuple[IntArray, IntArray]:
        """Return intervals that surely hold the readings.

        A link may report one run of a class in place of another. So an interval in a class with
        several runs grows to hold all of them.
        """
        first, last = self.runs(low), self.runs(high)
        grows = (self._scattered[last + 1] > self._scattered[first]) & (low >= 0)
        least = np.where(first == last, self._first[first], 0)
        most = np.where(first == last, self._last[first], self.classes.size - 1)
        return np.where(grows, least, low), np.where(grows, most, high)


class Translation:
    """Maps the intervals of one source from an `old` codebook to a `new` one.

    `k_old` and `k_new` are its numbers among their sent sources. Raises `ValueError` if the two
    sources do not mean the same. Grids may differ if both have a step.
    """

    def __init__(self, old: Codec, k_old: int, new: Codec, k_new: int) -> None:
        self.k_old, self.k_new = k_old, k_new
        self._from, self._to = old.rule.sent.alphabets[k_old], new.rule.sent.alphabets[k_new]
        self._same = same_source(old, k_old, new, k_new)
        if not (self._same or (_is_read(old, k_old) and _is_read(new, k_new))):
            raise ValueError(f"{self._to.name} is worked out in another way")
        if not (self._same or all(a.step and isinstance(a.values, Grid) for a in self._both)):
            raise ValueError(f"{self._to.name} has other values")
        before, after = old.link_setup.classes[k_old], new.link_setup.classes[k_new]
        self._runs, self._size = ClassRuns(before), new.rule.sent.sizes[k_new]
        self._inside = np.zeros(len(before.starts), dtype=np.bool_)
        if self._same and (not new.link_design.needs_function or equal_classes(before, after)):
            self._inside = inside_one_class(before, after)[before.labels]

    @property
    def _both(self) -> tuple[Alphabet, Alphabet]:
        return self._from, self._to

    def __call__(self, low: IntArray, high: IntArray) -> tuple[IntArray, IntArray]:
        """Convert intervals of value indices from the older codebook's numbering to the newer.

        In both, (-1, -1) means a missing reading and (-1, size - 1) means that nothing is known.
        """
        first = self._runs.runs(low)
        as_it_is = self._inside[first] & (first == self._runs.runs(high))
        least, most = self._runs.widened(low, high)
        if not self._same:
            least, most = self._regridded(least, most)
        known = (low >= 0) & (least >= 0)
        least, most = np.where(as_it_is, low, least), np.where(as_it_is, high, most)
        unknown = np.where(high < 0, -1, self._size - 1)
        return np.where(known, least, -1), np.where(known, most, unknown)

    def _regridded(self, low: IntArray, high: IntArray) -> tuple[IntArray, IntArray]:
        """Return the new indices of all raw readings that round into these old intervals.

        The least is -1 where some of those readings have no new index.
        """
        old, new = self._from.values, self._to.values
        assert isinstance(old, Grid) and isinstance(new, Grid)
        scale = old.spacing / new.spacing
        offset = (old.start - old.spacing / 2 - new.start) / new.spacing + Fraction(1, 2)
        pairs, back = np.unique([low, high], axis=1, return_inverse=True)
        found = []
        for first, last in pairs.T.tolist():  # In fractions, since cells often share an edge.
            least = math.floor(offset + (first - old.overflow) * scale)
            most = math.ceil(offset + (last - old.overflow + 1) * scale) - 1
            least = -1 if old.overflow and first == 0 else least
            most = new.points if old.overflow and last == len(old) - 1 else most
            if new.overflow:
                found.append([min(max(end, -1), new.points) + 1 for end in (least, most)])
            else:  # The new problem promises that every reading is in its range.
                least, most = max(least, 0), min(most, new.points - 1)
                found.append([least, most] if least <= most else [-1, -1])
        least, most = np.array(found, dtype=np.int64).reshape(-1, 2)[back.ravel()].T
        return least, most


def translation(old: Codec, sends: Sequence[int], new: Codec, k_new: int) -> Translation:
    """Return the translation to a new source from the one of `sends` that means the same.

    Raises `ValueError`, with the reason, if there is none.
    """
    name = new.rule.sent.names[k_new]
    for k_old in sends:
        if same_source(old, k_old, new, k_new) or old.rule.sent.names[k_old] == name:
            return Translation(old, k_old, new, k_new)
    raise ValueError(f"it does not send {name}")


def same_source(old: Codec, k_old: int, new: Codec, k_new: int) -> bool:
    """Say whether source `k_old` of `old` and source `k_new` of `new` are the same quantity."""
    one, other = old.rule.sent.alphabets[k_old], new.rule.sent.alphabets[k_new]
    if (one.name, one.step) != (other.name, other.step):
        return False
    return old.rule.definition(k_old) == new.rule.definition(k_new) and (
        old.rule.sent.defaults.get(k_old) == new.rule.sent.defaults.get(k_new)
    )


def firmware_digest(codec: Codec, device: int) -> bytes:
    """Return a digest that two codebooks share only if the device has the same firmware in both."""
    setup, plan = codec.link_setup, firmware_of(codec, device)
    digest = hashlib.sha256(codec.linked().name.encode() + setup.identity(device))
    digest.update(codec.fingerprint if plan is None else pack_tree(plan))
    for k in setup.devices[device]:
        runs = np.array([setup.classes[k].starts, setup.classes[k].labels], dtype="<i8")
        digest.update(codec.rule.definition(k).encode() + runs.tobytes())
    return digest.digest()


def firmware_of(codec: Codec, device: int) -> Any:
    """Return the part of the link's model that a device holds, or None if the link does not say."""
    with blame(codec.linked()):
        return plain(codec.linked().firmware(device))


def inside_one_class(fine: Classes, coarse: Classes) -> BoolArray:
    """Say for each class of `fine` whether all its readings share one class of `coarse`."""
    starts = np.union1d(fine.starts, coarse.starts)
    own, other = fine.of(starts), coarse.of(starts)
    least, most = np.full(fine.count, np.iinfo(np.int32).max), np.full(fine.count, -1)
    np.minimum.at(least, own[own >= 0], other[own >= 0])
    np.maximum.at(most, own[own >= 0], other[own >= 0])
    inside: BoolArray = least == most
    return inside


def _is_read(codec: Codec, k: int) -> bool:
    """Say whether the sent value `k` is a plain reading, and not computed by its device."""
    rule = codec.rule
    return rule.sent.names[k] in rule.sources.names and k not in rule.sent.defaults


def equal_classes(one: Classes, other: Classes) -> bool:
    """Say whether two partitions have the same runs with the same numbers."""
    return np.array_equal(one.starts, other.starts) and np.array_equal(one.labels, other.labels)
