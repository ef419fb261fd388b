"""A whole game in one process, played by the same roles as over MQTT."""

from collections.abc import Callable, Mapping
from functools import partial

from ca3nony.agents.agent import Agent
from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.loading import Recipe
from ca3nony.agents.secret import Secret
from ca3nony.authority.authority import Authority
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.rounds.schedule import BackToBack
from ca3nony.broker.mqtt_network import MqttNetwork
from ca3nony.protocol.role import Role, new_id
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.own_counts import with_counts
from ca3nony.results.summary import Summary
from ca3nony.results.tallied_clock import TalliedClock
from ca3nony.simulation import faults
from ca3nony.simulation.faulty_network import FaultyNetwork, Start, listed_beside
from ca3nony.simulation.network import faultless
from ca3nony.simulation.peers import PeerGame

OnProgress = Callable[[int], None]

KEEP_IN_MEMORY_SLOTS = 20_000


def play(
    scenario: Scenario, recipes: Mapping[str, Recipe], on_progress: OnProgress = lambda _: None
) -> Summary:
    """Play with a journal that is thrown away."""
    if not scenario.faults:  # Then nobody will ask for an old signal.
        scenario = scenario.model_copy(update={"keep_slots": KEEP_IN_MEMORY_SLOTS})
    with Journal.create(None, "simulation", scenario) as journal:
        return play_into(journal, recipes, on_progress)


def play_into(
    journal: Journal,
    recipes: Mapping[str, Recipe],
    on_progress: OnProgress = lambda _: None,
    members: Mapping[str, Start] | None = None,
    over: MqttNetwork | None = None,
) -> Summary:
    """Play the journal's scenario, on virtual time or else `over` a broker.

    `members` says how to start each member, by name, in place of the scenario's own.
    """
    scenario = journal.scenario
    scenario.require_kept_seed()
    scenario.require_known_shares()
    if scenario.peers:
        return PeerGame(journal, recipes).play(on_progress)
    tallied = TalliedClock(journal, "0", 0.0)

    def start_clock(instance: str, now: float) -> Role:
        nonlocal tallied  # After a crash, a new clock takes over from the journal.
        tallied = TalliedClock(journal, instance, now)
        if rounds := tallied.clock.game.rounds:  # Nothing happens while a resource is held.
            rounds.schedule = BackToBack(scenario.hold)
        return tallied.clock

    latest: dict[str, Role] = {}
    starts = {"clock": start_clock} | dict(members or _member_starts(scenario, recipes, latest))
    network = over or faultless(scenario)
    if scenario.faults:
        network = FaultyNetwork(scenario, starts, on_fault=listed_beside(journal))
    else:
        for start in starts.values():
            network.attach(start(new_id() if over else "0", 0.0))
    # No slot can take this long, in virtual time, unless the game is wedged.
    stuck_s = (120 if over else 3_600) + 10 * (scenario.deadline + scenario.slot)
    stuck_s += faults.downtime_s(scenario)

    def moved_from(slot: int) -> bool:
        return tallied.clock.next_slot != slot or tallied.clock.done

    while not tallied.clock.done:
        network.run(partial(moved_from, tallied.clock.next_slot), stuck_s)
        on_progress(tallied.clock.log.episode)
    summary = tallied.summary("mqtt" if over else "roles")
    counts = [
        role.uplink.own_count
        for role in latest.values()
        if isinstance(role, Agent) and role.uplink.own_count
    ]
    return with_counts(summary, scenario, counts) if counts else summary


def _member_starts(
    scenario: Scenario, recipes: Mapping[str, Recipe], latest: dict[str, Role]
) -> dict[str, Start]:
    """A function that starts each member, by name. It records the new role in `latest`.

    With faults, each place has a role of its own, so that faults strike them one by one. Without
    faults, one role plays as many places as it may.
    """

    def start(kind: Callable[..., Role], name: str, place: int, count: int) -> Start:
        def start_role(instance: str, _: float) -> Role:
            latest[name] = kind(name, instance, place=place, count=count)
            return latest[name]

        return start_role

    agent = partial(clock_agent, known=recipes, secret=Secret.of_seed(scenario.seed))
    kinds: list[tuple[str, Callable[..., Role], int, int]] = [
        ("authority", Authority, scenario.resources, 0),
        ("agent", agent, scenario.seats, 1 if scenario.hold else scenario.seats_per_name),
    ]
    starts = {}
    for label, kind, total, max_places in kinds:
        size = 1 if scenario.faults else max_places or total
        for place in range(0, total, size):
            name = f"{label}-{place}" if scenario.faults or scenario.hold or size < total else label
            starts[name] = start(kind, name, place, min(size, total - place))
    return starts
