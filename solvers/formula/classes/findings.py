"""`Findings`, the result of the search for each source's classes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ewcg.solvers.boxes import Classes
from ewcg.solvers.formula.classes.windows import Windows


@dataclass(frozen=True, eq=False)
class Findings:
    """The result of the search: each sender's classes, by the source's position.

    A sender that has `windows` may instead send any window that holds its reading. `fewest` says
    that no two classes of a source can be merged, and that this was proven. `timed_out` says that
    the time limit ended the search, so that a longer one may find fewer classes.
    """

    classes: Mapping[int, Classes]
    windows: Mapping[int, Windows] = field(default_factory=dict)
    fewest: bool = False
    timed_out: bool = False
