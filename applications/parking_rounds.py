"""Lets the vehicles of a log play rounds, with the real roles, on the log's time.

A vehicle is told its need and its departure. While there is a bay for everyone the fee is 0 and no
cash moves, so the game is brought up to date only when some vehicle must wait.
"""

import itertools
from collections.abc import Callable, Collection, Iterable
from contextlib import AbstractContextManager, ExitStack
from functools import partial

from ca3nony.agents.agent import Agent
from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.loading import Recipe
from ca3nony.agents.need import Need
from ca3nony.applications.bays import CarPark, Policy
from ca3nony.applications.negotiation import STUCK_S, Setup, Stage
from ca3nony.authority.clock.phases import Phase
from ca3nony.authority.clock.rounds.schedule import SteppedSchedule
from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.protocol.limits import MAX_INTEGER
from ca3nony.protocol.messages import Leave
from ca3nony.protocol.role import new_id

# One negotiation may take this many slots, and 10 more for each bay. That is many times enough.
_USUAL_MAX_SLOTS = 2_000


class _LoggedNeed(Need):
    """A stay's need, by the car park's time and not the agent's timer."""

    def __init__(self, park: CarPark, stay: int) -> None:
        super().__init__()
        self._park, self._stay = park, stay

    def left_s(self, now: float) -> float:
        return self._park.need_left_ms(self._stay) / 1_000

    def time_left_s(self, now: float) -> float:
        return (self._park.stays[self._stay].departure - self._park.now) / 1_000


def _is_seated(agent: Agent) -> bool:
    return bool(agent.players)


class Rounds(Policy):
    """The vehicles negotiate. The game is opened when it is first needed, and closed by `stack`."""

    in_rounds = True

    def __init__(
        self,
        setup: Setup,
        open_stage: Callable[[], AbstractContextManager[Stage]],
        stack: ExitStack,
        *,
        takes_turns: bool,
    ) -> None:
        self._setup = setup
        self._open_stage, self._stack = open_stage, stack
        self._takes_turns = takes_turns
        self._stage: Stage | None = None
        self._schedule = SteppedSchedule(setup.scenario.hold)
        self._agents: dict[int, Agent] = {}  # By stay.
        self._names: dict[str, str] = {}  # Each known vehicle's name in the game.
        self._numbers = itertools.count()

    @property
    def cost(self) -> dict[str, int]:
        signal = self._stage.clock.log.signal if self._stage else None
        if not (self._stage and signal and signal.round):
            return {"negotiations": 0, "slots": 0, "messages": 0}
        negotiations, messages = signal.round.negotiation, self._stage.transport.messages
        return {"negotiations": negotiations, "slots": signal.slot + 1, "messages": messages}

    def recipe_of(self, stay: int) -> Recipe | None:
        """A stay's own strategy, or None for what the scenario plans."""
        return None

    def choose(self, count: int, waiting: Collection[int], park: CarPark) -> list[int]:
        stage = self._stage = self._stage or self._begin()
        if self._takes_turns:
            self._schedule.time_s = park.now / 1_000
        self._send_away(
            stage, [s for s in self._agents if s not in waiting and s not in park.parked]
        )
        if park.parked.keys() - self._holders(stage):  # They took bays that nobody else wanted.
            self._bring(stage, park.parked, park)
            self._negotiate(stage)
        self._bring(stage, waiting, park)
        # If the vehicles that are parked count as waiting too, their round is over.
        self._schedule.round_is_due = any(stay in park.parked for stay in waiting)
        self._negotiate(stage)
        holders = self._holders(stage)
        return [stay for stay in waiting if stay in holders]

    def _begin(self) -> Stage:
        stage = self._stack.enter_context(self._open_stage())
        assert stage.clock.game.rounds is not None
        stage.clock.game.rounds.schedule = self._schedule
        return stage

    def _bring(self, stage: Stage, stays: Iterable[int], park: CarPark) -> None:
        """They join one at a time, so that each gets the same seat over any transport."""
        for stay in [stay for stay in stays if stay not in self._agents]:
            name, own = self._name_for(park.stays[stay].vehicle), self.recipe_of(stay)
            agent = clock_agent(name, new_id(), own=own, known=self._setup.recipes)
            agent.need, self._agents[stay] = _LoggedNeed(park, stay), agent
            stage.transport.attach(agent)
            stage.transport.run(partial(_is_seated, agent), STUCK_S)

    def _name_for(self, vehicle: str) -> str:
        """A vehicle that returns has the cash that it left with, unless it is here twice over."""
        fresh = f"car-{next(self._numbers)}"
        name = self._names.setdefault(vehicle, fresh) if vehicle else fresh
        return fresh if any(agent.name == name for agent in self._agents.values()) else name

    def _send_away(self, stage: Stage, stays: Iterable[int]) -> None:
        """The clock is handed each leave directly, since nobody is left to repeat a lost one."""
        agents = [self._agents.pop(stay) for stay in stays]
        for agent in agents:
            stage.transport.detach(agent)

        def hand_over_leaves(now: float) -> None:
            for agent in agents:
                leave = Leave(name=agent.name, instance=agent.instance, run=stage.run)
                stage.clock.receive(leave, now)

        if agents:
            stage.transport.poke(stage.clock, hand_over_leaves)

    def _holders(self, stage: Stage) -> set[int]:
        signal = stage.clock.log.signal
        seats = {*signal.round.holders} if signal and signal.round else set()
        return {stay for stay, agent in self._agents.items() if agent.players[0].seat in seats}

    def _negotiate(self, stage: Stage) -> None:
        """Let the clock play until no bay is free for which a vehicle waits."""
        clock, game = stage.clock, stage.clock.game
        assert game.rounds is not None
        limit = self._setup.max_slots or _USUAL_MAX_SLOTS + 10 * self._setup.scenario.resources
        last_slot = clock.next_slot + limit

        def is_over() -> bool:
            return game.slot.phase is Phase.RESTING or clock.next_slot > last_slot

        game.pause_before, again = MAX_INTEGER, True
        while again:
            stage.transport.poke(clock, clock.advance)
            stage.transport.run(is_over, STUCK_S + self._setup.scenario.resources)
            again = game.rounds.try_again()
            if clock.next_slot > last_slot and (again or game.slot.phase is not Phase.RESTING):
                raise Ca3nonyError(
                    f"no agreement within {limit:,} slots: a bay stayed free while vehicles "
                    "waited; raise --max-slots, or try another --strategy"
                )
        game.pause_before = 0
