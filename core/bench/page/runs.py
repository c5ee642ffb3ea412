"""A finished run, with the names and numbers that the report's figures show for it."""

from dataclasses import dataclass

from ewcg.reports.display import Data
from ewcg.reports.figures import tip

RATE = "bits per sample"


@dataclass(frozen=True)
class Run:
    """A successful row, with the `settings` in which it differs from the other rows.

    `name` lists those settings as text, and `case` lists those of them that change the problem.
    Runs are ranked only against others of the same case.
    """

    row: Data
    extras: Data
    rank: int
    settings: Data
    name: str = ""
    case: str = ""

    @property
    def seconds(self) -> float:
        """The time to design, encode and decode."""
        return float(sum(self.row["seconds"].values()))

    @property
    def rate(self) -> float:
        """The measured rate in bits per sample."""
        return float(self.row["measured_rate"])

    @property
    def title(self) -> str:
        """The run's rank and name, as a figure labels it."""
        return f"{self.rank}. {self.name or 'this run'}" + " (LOSSY)" * bool(self.row["lossy"])

    @property
    def tip(self) -> str:
        """The text that appears when the reader points at the run's mark."""
        return tip(f"{self.title}: {self.rate:.4f} {RATE}")
