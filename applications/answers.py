"""The base class of the applications' results, and `negotiate` with its result."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ca3nony.applications.negotiation import Setup, negotiating
from ca3nony.applications.reading.names import Names
from ca3nony.applications.reading.options import Hints
from ca3nony.applications.reading.preferences.file import read_preferences
from ca3nony.applications.reading.world_files import with_topology
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import DRAWN, Scenario, pairings, seating
from ca3nony.protocol.scenario.pairings import Feature
from ca3nony.protocol.world.graph import Graph
from ca3nony.protocol.world.topology import Topology
from ca3nony.results.folder import ResultFolder
from ca3nony.results.tables import Row, Tabular
from ca3nony.simulation import installation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ApplicationResult(Tabular):
    """An application's result, which is saved as a table, as JSON and, if it has one, a plot."""

    table_name = "schedule"
    plot_name = ""

    @property
    def figure(self) -> "Figure":
        """The result's plot, as a Matplotlib figure. It needs the lab extra."""
        installation.require("lab", "the plot")
        return self._draw()

    def json(self) -> str:
        """The JSON text that the command prints with `--json`."""
        return json.dumps({"version": 1} | self._shown(), default=asdict)

    def save(self, folder: ResultFolder) -> Path:
        """Write the result into `folder`. Without the lab extra, the plot is left out."""
        figures = self._figures() if installation.installed("lab") else {}
        return folder.save({self.table_name: self.rows}, figures, self.json())

    def _figures(self) -> "dict[str, Figure]":
        """The plots that are saved, by name."""
        return {self.plot_name: self.figure} if self.plot_name else {}

    def _shown(self) -> dict[str, Any]:
        """The fields that go into the JSON."""
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def _draw(self) -> "Figure":
        raise InputError("this result has no plot")


def draw_network(
    graph: Graph, turns: Sequence[Sequence[tuple[int, int]]], resources: Sequence[str]
) -> "Figure":
    """Matplotlib is imported only when a result is drawn."""
    from ca3nony.results.views import network_figure

    return network_figure.plot(graph, turns, resources)


@dataclass
class NegotiationResult(ApplicationResult):
    """The schedule that the agents agreed on, and the slots and messages that agreeing took."""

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
    colours: int | None = None
    """With a topology, the turns that a central DSATUR colouring needs."""

    @property
    def rows(self) -> list[Row]:
        return self.schedule

    def _draw(self) -> "Figure":
        return self._drawing() if self._drawing else super()._draw()


def negotiate(setup: Setup, agents: Sequence[str], resources: Sequence[str]) -> NegotiationResult:
    """Play until the named agents agree on a schedule for the named resources."""
    setup = setup.with_values(agents=len(agents), resources=len(resources))
    preferences = setup.scenario.utilities
    if preferences:
        installation.require("lab", "the optimal assignment")
    with negotiating(setup) as game:
        game.seat_everyone()
        episode = game.agree()
    wins = sorted(
        (seat, context, outcome.resource)
        for context, outcomes in enumerate(episode)
        for outcome in outcomes
        for seat in outcome.winners
    )
    schedule: list[Row] = [
        {"agent": agents[seat], "resource": resources[resource], "turn": context}
        for seat, context, resource in wins
    ]
    contexts = len(episode)
    result = NegotiationResult(
        len(agents), len(resources), contexts, game.slots, game.messages, schedule
    )
    graph, shares = setup.scenario.graph, setup.scenario.sizing.shares
    if graph:
        turns: list[list[tuple[int, int]]] = [[] for _ in agents]
        for seat, context, resource in wins:
            turns[seat].append((context, resource))
        result.colours, result.plot_name = graph.colours(shares), "network"
        result._drawing = partial(draw_network, graph, turns, resources)
    if preferences:
        from ca3nony.applications import charts

        pairs = [(seat, resource) for seat, _, resource in wins]
        utilities = [preferences.of(seat)[resource] for seat, resource in pairs]
        result.schedule = [
            {**row, "utility": utility} for row, utility in zip(schedule, utilities, strict=True)
        ]
        result.welfare = sum(utilities)
        if graph or shares:  # The optimum is of agents that have one turn each, and share none.
            return result
        optimum = preferences.optimum(range(len(agents)), [*range(len(resources))], contexts)
        result.optimal_welfare = optimum
        result.welfare_loss = max(0, 1 - result.welfare / optimum) if optimum else 0
        result.plot_name = "assignment"
        result._drawing = partial(charts.assignment, preferences, agents, resources, pairs)
    return result


def with_files(
    scenario: Scenario, given_agents: Names | None, given_resources: Names, hints: Hints
) -> tuple[Scenario, list[str], list[str], list[str]]:
    """Read the scenario's topology and preferences, if it names any, and size it to fit.

    Returns the scenario, the agents' names, the resources' names, and notes on how the files were
    read. The files supply the names where the user gave only a count. With a topology or shares
    the default strategy is `neighbourly`, and otherwise with preferences it is `choosy`.
    """
    pairings.require(Feature.NEGOTIATE, scenario)
    shares = scenario.shares  # Their names are put right below, once the agents' are known.
    values = scenario.model_dump(exclude_unset=True, exclude={"shares", "agents"})
    scenario, notes = with_topology(Scenario.of(values), hints)
    values = scenario.model_dump(exclude_unset=True)
    if isinstance(scenario.topology, Topology):
        given_agents = _as_nodes(given_agents, scenario.topology.names)
    if given_agents is None:
        raise InputError("negotiate needs --agents, or a --topology file that names them")
    agents, resources = given_agents.names, given_resources.names
    source = scenario.preferences
    if isinstance(source, str) and source not in DRAWN:
        file = read_preferences(Path(source), hints, given_agents.known, given_resources.known)
        agents = file.agents or agents
        resources = file.resources or resources
        notes += file.notes
        values["preferences"] = file.utilities
    if source or shares or scenario.topology:
        values = {"strategy": "neighbourly" if shares or scenario.topology else "choosy"} | values
    seats = seating.seats_of(shares, {name: seat for seat, name in enumerate(agents)}, len(agents))
    is_named = isinstance(scenario.topology, Topology)
    values["shares"] = {
        agents[s] if is_named else str(s): shares[name] for name, s in seats.items()
    }
    shape = {"agents": len(agents), "resources": len(resources)}
    scenario = Scenario.of(values | shape)
    pairings.require(Feature.ANY_GAME, scenario)
    return scenario, agents, resources, notes


def _as_nodes(given: Names | None, nodes: Sequence[str]) -> Names:
    """The topology's nodes, which any agents that the user gave must match."""
    if given and not given.counted and (unknown := {*given.names} - {*nodes}):
        raise InputError(f"--agents: the topology has no node {min(unknown)!r}")
    if given and len(given.names) != len(nodes):
        raise InputError(
            f"--agents: {len(given.names):,}, but the topology has {len(nodes):,} nodes"
        )
    return Names([*nodes], [])
