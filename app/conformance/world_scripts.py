"""The rules for an agent that offers to keep to a world, or to a topology."""

from itertools import pairwise
from typing import Any, ClassVar

from ca3nony.conformance.agent_clock import ALL, OTHER_SEATS, RULES, SEAT, AgentClock, Ending
from ca3nony.conformance.agent_script import AgentScriptBase
from ca3nony.conformance.examiner import Stuck
from ca3nony.conformance.script import Steps, Untestable
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.game import Outcome, Rules
from ca3nony.protocol.world import events
from ca3nony.protocol.world.traffic import Queue

_FAR_SEAT = 5  # With a topology, it conflicts with nobody.


class WorldClock(AgentClock):
    """It knows when the agent has no part in the game, or nothing to send."""

    def __init__(self, prefix: str, timeout_s: float, rules: Rules, rule: str) -> None:
        """`rule` is the one that is broken by an access in such a slot."""
        super().__init__(prefix, timeout_s, rules, rules.agents or 6)
        stays = events.stays(rules.agents, rules.changes)
        self._stay = stays[SEAT] if stays else events.ALWAYS
        self._rule = rule
        self._queue = Queue()
        self._why_no_access: dict[int, str] = {}  # By slot.

    async def await_answer_if_due(self) -> int | None:
        if self._stay.covers(self.signals[-1].episode):
            return await super().await_answer_if_due()
        await self.probe()  # An agent whose seat is out is not waited for.
        return None

    def _places(self, for_another: bool) -> dict[str, Any]:
        neighbours = ((OTHER_SEATS[0],),) if self.rules.hops else ()
        return super()._places(for_another) | {"neighbours": neighbours}

    def _outcome_of_access(self, resource: int, ending: Ending) -> Outcome:
        """With a topology, the agent loses beside a winner."""
        if not self.rules.hops or ending != "collision":
            return super()._outcome_of_access(resource, ending)
        losers = OTHER_SEATS[0], SEAT
        return Outcome(
            resource=resource, state="success", seats=(*losers, _FAR_SEAT), losers=losers
        )

    def close(self, ending: Ending = "collision", *, free: Any = ()) -> None:
        super().close(ending, free=free)
        if self.rules.hops and self._outcomes[1].losers:  # Seat 0 cannot be on both resources.
            self._outcomes = (
                Outcome(resource=0, state="collision", blocked=True),
                self._outcomes[1],
            )

    def _complete(self, signal: m.Signal) -> None:
        if not self._stay.covers(signal.episode):
            self._why_no_access[signal.slot] = "its seat is out, by the rules' changes"
        if self.rules.has_queues:
            if any(SEAT in outcome.winners for outcome in signal.outcomes):
                self._queue.send(signal.slot - 1)
            if signal.context == 0:
                self._queue.begin(self.rules, SEAT, signal)
            self._queue.admit(self.rules, signal.slot)
            if not self._queue.waiting:
                self._why_no_access[signal.slot] = "its queue is empty"

    def _validate(self, message: m.Message) -> None:
        if isinstance(message, m.Access) and (why := self._why_no_access.get(message.slot)):
            raise Stuck(f"it accessed in slot {message.slot}, in which {why}", self._rule)
        super()._validate(message)


class WorldScript(AgentScriptBase[WorldClock]):
    """Each subclass has one rule, and plays the game that its `WORLD` makes of the usual rules."""

    WORLD: ClassVar[dict[str, object]]

    def _make_clock(self, prefix: str, timeout_s: float) -> WorldClock:
        (rule,) = self.RULES
        return WorldClock(prefix, timeout_s, RULES.model_copy(update=self.WORLD), rule)

    def _steps(self) -> Steps:
        return dict.fromkeys(self.RULES, self._play)

    async def _play(self) -> None:
        raise NotImplementedError

    def _got_stuck(self, rule: str, stuck: Stuck) -> None:
        """The first episode is played in the step for the welcome, which has passed before."""
        super()._got_stuck(next(iter(self.RULES)) if rule == "welcome" else rule, stuck)


class ChangesScript(WorldScript):
    OFFER, GAME = "world", "with joins and leaves"
    RULES = {"world-changes": "plays only in the episodes that the rules' `changes` give its seat"}
    WORLD = {"agents": 2, "changes": ((1, 1, 0), (3, 0, 1))}

    async def _finish_slot(self) -> None:
        await self._clock.await_answer_if_due()
        self._clock.close()

    async def _play(self) -> None:
        for agents in (3, 3, 2, 2, 2):
            self._clock.agents = agents
            await self._clock.episode("success", free=ALL)


class LoadScript(WorldScript):
    OFFER, GAME = "world", "with load"
    RULES = {"world-load": "accesses only when a packet has arrived, by the rules' `load`"}
    WORLD = {"load": 0.4, "queue_size": 100}

    async def _play(self) -> None:
        episodes = [await self._clock.episode("success", free=ALL) for _ in range(16)]
        if all(resource is None for accesses in episodes for resource in accesses):
            raise Untestable("it never accessed")


class RateScript(LoadScript):
    OFFER, GAME = "rate", "with a rate"
    RULES = {"world-rate": "does the same by the rules' `rate`"}
    WORLD = {"rate": 0.12, "queue_size": 100}


class HiddenScript(WorldScript):
    OFFER, GAME = "world", "with hidden pairs"
    RULES = {"world-hidden": "sees a resource as free if its user is hidden from it"}
    COURTEOUS_RULES: ClassVar[tuple[str, ...]] = ("world-hidden",)
    WORLD = {"hidden": 1.0}

    async def _play(self) -> None:
        await self._clock.episode()
        if None in (accesses := await self._clock.episode()):
            raise Stuck(f"every resource should have looked free, and it then accessed {accesses}")


class ErrorsScript(HiddenScript):
    OFFER, GAME = "space", "with errors of monitoring"
    RULES = {"space-errors": "sees a busy resource as free, by the rules' `false_free`"}
    COURTEOUS_RULES = ("space-errors",)
    WORLD = {"false_free": 1.0}


class TopologyScript(WorldScript):
    OFFER, GAME = "space", "with a topology"
    RULES = {"space-graph": "hears only its `neighbours`, and backs off when it is among `losers`"}
    COURTEOUS_RULES = ("space-graph",)
    WORLD = {"hops": 1}

    async def _play(self) -> None:
        """A neighbour uses resource 0, and a seat that the agent cannot hear uses resource 1."""
        episodes = [await self._clock.episode() for _ in range(16)]
        accessed = {resource for accesses in episodes for resource in accesses} - {None}
        if accessed != {1}:
            raise Stuck(
                f"only resource 1 should have looked free, and it accessed {accessed or 'none'}"
            )
        for before, after in pairwise(episodes):
            if any(None not in pair for pair in zip(before, after, strict=True)):
                raise Stuck("it kept a claim with which it had been among the losers")


SCRIPTS = ChangesScript, LoadScript, RateScript, HiddenScript, TopologyScript, ErrorsScript
