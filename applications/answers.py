"""What `negotiate` comes to, for the command line and for Python alike."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ca3nony.applications.negotiation import Setup, negotiating
from ca3nony.applications.reading.names import Names
from ca3nony.applications.reading.preferences import read_preferences
from ca3nony.applications.reading.table import Hints
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import DRAWN, Scenario, pairings
from ca3nony.protocol.scenario.pairings import Feature
from ca3nony.results.folder import ResultFolder
from ca3nony.results.tables import Row, Tabular
from ca3nony.simulation import installation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Answer(Tabular):
    """It is stored as its table, its plot if it has one, and its JSON."""

    table_name = "schedule"
    plot_name = ""

    @property
    def figure(self) -> "Figure":
        installation.require("lab", "the plot")
        return self._draw()

    def json(self) -> str:
        """What the command prints with `--json`."""
        return json.dumps({"version": 1} | self._shown(), default=asdict)

    def save(self, folder: ResultFolder) -> Path:
        """The numbers do not need the lab extra, so they are given without it."""
        drawn = self.plot_name and installation.installed("lab")
        figures = {self.plot_name: self.figure} if drawn else {}
        return folder.save({self.table_name: self.rows}, figures, self.json())

    def _shown(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def _draw(self) -> "Figure":
        raise InputError("this result has no plot")


@dataclass
class NegotiationResult(Answer):
    agents: int
    resources: int
    turns: int
    slots: int
    messages: int
    schedule: list[Row] = field(repr=False)
    """Each agent's resource and turn."""
    welfare: float | None = None
    """With preferences, the sum of the agents' utilities."""
    optimal_welfare: float | None = None
    welfare_loss: float | None = None
    _drawing: "partial[Figure] | None" = field(default=None, repr=False)

    @property
    def rows(self) -> list[Row]:
        return self.schedule

    def _draw(self) -> "Figure":
        return self._drawing() if self._drawing else super()._draw()


def negotiate(setup: Setup, who: Sequence[str], what: Sequence[str]) -> NegotiationResult:
    setup = setup.with_values(agents=len(who), resources=len(what))
    if worth := setup.scenario.utilities:
        installation.require("lab", "the optimal assignment")
    with negotiating(setup) as game:
        game.seat_everyone()
        turns = game.agree()
    held = sorted(
        (seat, context, outcome.resource)
        for context, outcomes in enumerate(turns)
        for outcome in outcomes
        for seat in outcome.winners
    )
    schedule: list[Row] = [{"agent": who[s], "resource": what[r], "turn": k} for s, k, r in held]
    result = NegotiationResult(len(who), len(what), len(turns), game.slots, game.messages, schedule)
    if worth:
        from ca3nony.applications import charts

        got = [worth.of(seat)[resource] for seat, _, resource in held]
        result.schedule = [{**row, "utility": u} for row, u in zip(schedule, got, strict=True)]
        result.welfare = sum(got)
        result.optimal_welfare = best = worth.optimum(
            range(len(who)), [*range(len(what))], len(turns)
        )
        result.welfare_loss = max(0, 1 - result.welfare / best) if best else 0
        pairs = [(seat, resource) for seat, _, resource in held]
        result.plot_name, result._drawing = (
            "assignment",
            partial(charts.assignment, worth, who, what, pairs),
        )
    return result


def with_preferences(
    scenario: Scenario, who: Names, what: Names, hints: Hints
) -> tuple[Scenario, list[str], list[str], list[str]]:
    """`choosy` then plays, unless another is named. A file names those that were only counted."""
    pairings.require(Feature.NEGOTIATE, scenario)
    values, notes = scenario.model_dump(exclude_unset=True), list[str]()
    agents, resources = who.names, what.names
    if isinstance(file := scenario.preferences, str) and file not in DRAWN:
        read = read_preferences(Path(file), hints, who.known, what.known)
        agents, resources, notes = read.agents or agents, read.resources or resources, read.notes
        values["preferences"] = read.utilities
    values = {"strategy": "choosy"} | values if scenario.preferences else values
    shape = {"agents": len(agents), "resources": len(resources)}
    return Scenario.of(values | shape), agents, resources, notes
