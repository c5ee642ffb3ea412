"""The figures of one problem's runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ewcg.reports.picture import Picture


@dataclass(frozen=True)
class Run:
    """An ok row. `name` lists the settings in which it differs from the others."""

    row: Mapping[str, Any]
    extras: Mapping[str, Any]
    rank: int
    name: str

    @property
    def seconds(self) -> float:
        return float(sum(self.row["seconds"].values()))


def figures(runs: list[Run]) -> list[tuple[str, str, list[tuple[Picture, str]]]]:
    """Return each group of figures: its heading, its note, and the pictures with captions."""
    return []
