"""Looking up the intervals of many sources' classes in one step."""

from collections.abc import Mapping, Sequence

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Classes
from ewcg.solvers.links.store import UNHEARD


class FirstRuns:
    """The first run of each class of each source, in one table.

    Source k has `sizes[k]` value indices, and the classes `classes[k]` if it has any.
    """

    def __init__(self, classes: Mapping[int, Classes], sizes: Sequence[int]) -> None:
        blocks, length = [], 0
        places: dict[tuple[Classes | None, int], int] = {}  # Sources may share their classes.
        for key in dict.fromkeys((classes.get(k), size) for k, size in enumerate(sizes)):
            own, size = key
            runs = ([], []) if own is None else own.run(np.arange(own.count))
            blocks.append(np.hstack([[[-1, -1], [size - 1, -1]], runs]).astype(np.int32))
            places[key], length = length - UNHEARD, length + blocks[-1].shape[1]
        self._low, self._high = np.hstack(blocks)
        self._places = np.array([[places[classes.get(k), size]] for k, size in enumerate(sizes)])

    def of(self, labels: IntArray) -> tuple[IntArray, IntArray]:
        """Return the first and the last index for classes with the shape (sources, rows).

        The label -1, for no reading, gives (-1, -1). `UNHEARD` gives (-1, size - 1).
        """
        at = labels + self._places
        return self._low.take(at), self._high.take(at)
