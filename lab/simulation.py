"""A whole game in one process, played by the same roles as over MQTT."""

from collections.abc import Callable, Mapping

from ca3nony.agents.agent import Agent
from ca3nony.agents.loading import Recipe
from ca3nony.authority.authority import Authority
from ca3nony.authority.journal import Journal
from ca3nony.lab.host import Host
from ca3nony.lab.network import Network
from ca3nony.lab.summary import Summary
from ca3nony.protocol.scenario import Scenario

OnProgress = Callable[[int], None]

_KEEP_IN_MEMORY_SLOTS = 20_000
_PROGRESS_EVERY_SLOTS = 64


def play(
    scenario: Scenario, recipes: Mapping[str, Recipe], on_progress: OnProgress = lambda _: None
) -> Summary:
    """Play with a journal that is thrown away."""
    scenario = scenario.model_copy(update={"keep_slots": _KEEP_IN_MEMORY_SLOTS})
    with Journal.create(None, "simulation", scenario) as journal:
        return play_into(journal, recipes, on_progress)


def play_into(
    journal: Journal, recipes: Mapping[str, Recipe], on_progress: OnProgress = lambda _: None
) -> Summary:
    scenario = journal.scenario = journal.scenario.model_copy(update={"seats_per_name": 0})
    network, host = Network(), Host(journal, "0", 0.0)
    clock = host.clock
    network.attach(clock)
    network.attach(Authority("authority", "0", count=scenario.resources, place=0))
    network.attach(Agent("agent", "0", count=scenario.agents, place=0, known=recipes))
    while not clock.done:
        goal = clock.next_slot + _PROGRESS_EVERY_SLOTS
        network.run(until=lambda: clock.done or clock.next_slot >= goal)  # noqa: B023
        on_progress(clock.game.episode)
    return host.summary("roles")
