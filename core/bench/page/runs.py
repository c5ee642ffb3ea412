"""A finished run, as the figures of the report know it."""

from dataclasses import dataclass

from ewcg.reports.display import Data
from ewcg.reports.figures import tip

RATE = "bits per sample"


@dataclass(frozen=True)
class Run:
    """An ok row, with the `settings` in which it differs from the others, which `name` lists.

    `case` lists those of them that change the problem. Ranks hold within a case.
    """

    row: Data
    extras: Data
    rank: int
    settings: Data
    name: str = ""
    case: str = ""

    @property
    def seconds(self) -> float:
        return float(sum(self.row["seconds"].values()))

    @property
    def rate(self) -> float:
        return float(self.row["measured_rate"])

    @property
    def title(self) -> str:
        return f"{self.rank}. {self.name or 'this run'}" + " (LOSSY)" * bool(self.row["lossy"])

    @property
    def tip(self) -> str:
        return tip(f"{self.title}: {self.rate:.4f} {RATE}")
