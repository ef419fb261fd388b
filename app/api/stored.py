"""The functions `check`, `export` and `figures`, which read a run's folder or a recording."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ca3nony.api.preparing import PathLike
from ca3nony.results import export as tables
from ca3nony.results.checking import checker
from ca3nony.results.checking.verdict import Verdict
from ca3nony.results.stored import open_run
from ca3nony.results.tables import Row
from ca3nony.simulation import installation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class Export:
    """A run as tidy tables."""

    accesses: list[Row] = field(default_factory=list, repr=False)
    turns: list[Row] = field(default_factory=list, repr=False)
    agents: list[Row] = field(default_factory=list, repr=False)
    episodes: list[Row] = field(default_factory=list, repr=False)
    summary: list[Row] = field(default_factory=list, repr=False)
    files: list[Path] = field(default_factory=list)
    holds: list[Row] = field(default_factory=list, repr=False)
    """This and `cash` have rows only for a game in rounds."""
    cash: list[Row] = field(default_factory=list, repr=False)


def check(folder: PathLike) -> Verdict:
    """Check a run against the rules. A violation is listed in the verdict, and raises nothing."""
    return checker.check_folder(Path(folder))


def export(
    folder: PathLike, *, out: PathLike | None = None, format: Literal["csv", "jsonl"] | None = None
) -> Export:
    """A run as tables. With `out` or `format`, the tables are also written to files."""
    result = Export()
    with open_run(Path(folder)) as run:
        for table, row in tables.rows(run):
            getattr(result, table).append(row)
    if out is not None or format is not None:
        result.files = tables.export(Path(folder), None if out is None else Path(out), format)
    return result


def figures(folder: PathLike) -> "dict[str, Figure]":
    """The report's plots of a stored run, as Matplotlib figures, by name."""
    installation.require("lab", "figures")
    from ca3nony.results.views import plots
    from ca3nony.results.views.figures import figures as figures_of
    from ca3nony.results.views.run_view import RunView

    return plots.Figures(figures_of(RunView.at_the_end_of(Path(folder))))
