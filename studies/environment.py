"""The game as a PettingZoo environment, played by the real clock, authority and agents."""

import secrets
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.feedback import Listener, OutcomeFeedback
from ca3nony.agents.loading import Recipe
from ca3nony.authority.authority import Authority
from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol.draws import GOLDEN, mix
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.member import Member
from ca3nony.protocol.messages import Answer, Answers, FromClock, Signal, Welcome
from ca3nony.protocol.scenario import Scenario, pairings
from ca3nony.protocol.scenario.pairings import Feature
from ca3nony.results.tallied_clock import TalliedClock
from ca3nony.simulation.network import Network
from ca3nony.simulation.roles import KEEP_IN_MEMORY_SLOTS

RESULTS = None, "success", "collision", "refused", "free", "busy"
STATES = "free", "success", "collision", "closed", "down"

Observations = dict[str, NDArray[np.int64]]
Infos = dict[str, dict[str, Any]]


class _Learners(Member):
    """The member for the caller's seats. It only keeps the latest signal, and `step` answers."""

    kind = "agent"
    signal: Signal | None = None

    @property
    def next_slot(self) -> int:
        return self.signal.slot + 1 if self.signal else 0

    def welcomed(self, welcome: Welcome, now: float) -> None:
        pass

    def ended(self, signal: Signal) -> None:
        self.signal = signal

    def play(self, message: FromClock, now: float) -> None:
        if isinstance(message, Signal):
            self.signal = message


class Environment(ParallelEnv):  # type: ignore[misc]
    """The caller plays the first `learners` seats, and the scenario's strategies play the rest.

    An action is 0 to yield, 1 + r to access resource r, or 1 + R + r to monitor it. An observation
    is the context, the index in `RESULTS` of the last feedback, the resource that it was about,
    and whether the agent has had a paid success in this episode. One step is one slot.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "ca3nony_v0", "render_modes": []}
    render_mode = None

    def __init__(self, scenario: Scenario, recipes: Mapping[str, Recipe], learners: int) -> None:
        if not 1 <= learners <= scenario.agents:
            raise InputError(f"learners: should be from 1 to the {scenario.agents} agents")
        pairings.require(Feature.ENVIRONMENT, scenario)
        self._scenario = scenario.unpaced(deadline=0, keep_slots=KEEP_IN_MEMORY_SLOTS)
        # Each seed draws a random topology of its own. None needs more than a complete graph.
        largest = (
            scenario.model_copy(update={"topology": None})
            if scenario.topology == "random"
            else scenario
        )
        contexts = max(period.contexts for period in largest.phases)
        self._recipes = recipes
        self._next_seed = scenario.seed if "seed" in scenario.model_fields_set else None
        self.possible_agents = [f"agent_{seat}" for seat in range(learners)]
        self.agents: list[str] = []
        self._learners = _Learners("learners", "0")  # Each game has its own.
        sizes = [contexts, len(RESULTS), scenario.resources, 2]
        self.observation_spaces = {agent: MultiDiscrete(sizes) for agent in self.possible_agents}
        self.state_space = MultiDiscrete(
            [contexts, *[len(STATES)] * scenario.resources, *[2] * scenario.seats]
        )
        self.action_spaces = {
            agent: Discrete(1 + 2 * scenario.resources) for agent in self.possible_agents
        }

    def observation_space(self, agent: str) -> MultiDiscrete:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def state(self) -> NDArray[np.int64]:
        """The whole game, for a learner that may see it all while it trains.

        That is the context, the index in `STATES` of how the last slot ended on each resource, and
        whether each seat has had a paid success in this episode.
        """
        if (signal := self._learners.signal) is None:
            raise InputError("the game has not begun; call reset()")
        states = [STATES.index(outcome.state) for outcome in signal.outcomes]
        served = map(self._is_served, range(self._scenario.seats))
        return np.array([signal.context, *(states or [0] * self._scenario.resources), *served])

    def render(self) -> None:
        """There is nothing to draw, since `render_mode` is None."""

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Start a new game.

        With no seed, the first game takes the scenario's, or a random one if that has none. Each
        later game's is drawn from the one before, so copies with other seeds never meet.
        """
        seed = self._next_seed if seed is None else int(seed) % 2**53
        if seed is None:
            seed = secrets.randbits(53)
        self._next_seed = mix(seed + GOLDEN) >> 11
        scenario = self._scenario.model_copy(update={"seed": seed})
        learners = len(self.possible_agents)
        graph, rules = scenario.graph, scenario.rules
        self._listeners = [
            Listener(seat, rules, graph.neighbours[seat] if graph else None)
            for seat in range(learners)
        ]
        self._network = Network()
        self._learners = _Learners(
            "learners", "0", count=learners, place=0, world=True, rate=True, space=True
        )
        tallied = TalliedClock(Journal.create(None, "environment", scenario), "0", 0.0)
        self._clock, self._tally = tallied.clock, tallied.tally
        for role in (
            self._clock,
            self._learners,
            Authority("authority", "0", count=scenario.resources, place=0),
        ):
            self._network.attach(role)
        if others := scenario.seats - learners:
            self._network.attach(
                clock_agent("others", "0", count=others, place=learners, known=self._recipes)
            )
        self._run_to_signal(0)
        self.agents = [*self.possible_agents]
        infos = {agent: self._world_info(seat) for seat, agent in enumerate(self.agents)}
        return {agent: np.zeros(4, np.int64) for agent in self.agents}, infos

    def step(
        self, actions: Mapping[str, int]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play one slot. An agent with no action yields."""
        if not self.agents:
            raise InputError("the game is over, or has not begun; call reset()")
        learners = self._learners
        resources = self._scenario.resources
        slot = learners.next_slot - 1
        # A choice is −1 to yield, r to access resource r, or R + r to monitor it.
        chosen = [int(actions.get(agent, 0)) - 1 for agent in self.agents]
        if not all(-1 <= choice < 2 * resources for choice in chosen):
            raise InputError(f"an action should be from 0 to {2 * resources}")
        for seat in range(len(chosen)):
            if self._world_info(seat).get("queued") == 0:
                chosen[seat] = -1  # An agent with nothing queued yields, as under any strategy.
        answers: list[Answer] = [
            (seat, choice if 0 <= choice < resources else None, 0, False)
            for seat, choice in enumerate(chosen)
        ]
        learners.send(Answers(**learners.sender, slot=slot, answers=answers))
        self._network.flush(learners)
        signal = self._run_to_signal(slot + 1)
        feedback = OutcomeFeedback(signal.outcomes)
        ledger = self._clock.log.ledger
        observations, rewards, infos = {}, {}, {}
        for seat, (agent, choice) in enumerate(zip(self.agents, chosen, strict=True)):
            resource = max(choice, 0) % resources
            if choice < 0:
                seen = None
            elif choice < resources:
                seen = feedback.of_access(resource, seat)
            else:
                seen = self._listeners[seat].monitor(resource, slot, feedback)
            result, over_quota = (seen.result, seen.over_quota) if seen else (None, False)
            observations[agent] = np.array(
                [signal.context, RESULTS.index(result), resource, self._is_served(seat)], np.int64
            )
            if seen is None:
                rewards[agent] = 0.0
            elif choice < resources:
                rewards[agent] = self._tally.payoff.of_access(seat, signal.outcomes[resource])
            else:
                rewards[agent] = self._tally.payoff.of_monitoring()
            infos[agent] = {
                "over_quota": over_quota,
                "cash": ledger.balances.get(seat, 0),
                "fee": signal.fee,
            } | self._world_info(seat)
        left = {agent: seat in signal.left for seat, agent in enumerate(self.agents)}
        self.agents = [agent for agent in self.agents if not (signal.end or left[agent])]
        return observations, rewards, left, dict.fromkeys(rewards, signal.end), infos

    def _is_served(self, seat: int) -> bool:
        """Whether a seat has had a paid success in this episode, for each of its shares."""
        ledger = self._clock.log.ledger
        return ledger.served[seat] >= ledger.rules.shares.get(seat, 1)

    def _world_info(self, seat: int) -> dict[str, Any]:
        """A seat's `utilities` and `queued` packets, where the scenario has them."""
        tally, rules = self._tally, self._clock.log.ledger.rules
        known: dict[str, Any] = (
            {"utilities": [*tally.preferences.of(seat)]} if tally.preferences else {}
        )
        if queue := tally.totals.traffic.queues.get(seat):
            queue.admit(rules, tally.totals.slots)
            known["queued"] = len(queue.waiting)
        return known

    def _run_to_signal(self, slot: int) -> Signal:
        """Let the other roles play until the signal of `slot` arrives, and return it."""
        self._network.run(until=lambda: self._learners.next_slot > slot)
        assert self._learners.signal is not None
        return self._learners.signal
