"""One row of a comparison."""

from dataclasses import dataclass, field

from ca3nony.results.summary import as_text
from ca3nony.results.tables import Row
from ca3nony.studies.statistics import Estimate


@dataclass
class Standing:
    """One strategy's results at one point: an estimate of each measure."""

    strategy: str
    engine: str
    runs: int
    measures: dict[str, Estimate]
    """An estimate is empty unless every run has the figure."""
    converged_runs: int = 0
    undefined: dict[str, str] = field(default_factory=dict)
    """Why an estimate is empty, by its measure."""
    no_kernel: str | None = None
    point: dict[str, object] = field(default_factory=dict)
    """The values of the keys that vary."""

    @property
    def row(self) -> Row:
        head = {"strategy": self.strategy, **self.point, "engine": self.engine, "runs": self.runs}
        columns: dict[str, float | None] = {}
        for name, estimate in self.measures.items():
            columns |= estimate.columns(name)
        notes = {"undefined": as_text(self.undefined), "no_kernel": self.no_kernel}
        return {**head, "converged_runs": self.converged_runs, **columns, **notes}
