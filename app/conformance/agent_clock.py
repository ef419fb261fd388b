"""A clock that follows a script, for one agent. The script chooses how each slot ends."""

import time
from collections.abc import Collection
from typing import Any, Literal

from ca3nony.conformance.examiner import Stuck, require
from ca3nony.conformance.scripted_clock import Answer, ScriptedClock
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.game import Outcome, Rules
from ca3nony.protocol.rules import calendar

SEAT = 2
# A certain back-off makes a courteous agent predictable from outside.
RULES = Rules(
    resources=2,
    episodes=0,
    seed=1,
    backoff=1,
    quota="log",
    enforcement="gate",
    commission_ppm=100,
    currency_episodes=100,
)
ALL = range(RULES.resources)
OTHER_SEATS = 0, 1  # By the resource that each uses.

Ending = Literal["success", "collision", "refused"]


def places_of_an_agent(for_another: bool) -> dict[str, Any]:
    return {"places": (SEAT + 1 if for_another else SEAT,), "strategies": (("courteous", 1),)}


class AgentClock(ScriptedClock):
    """Plays the clock, the authorities and every other seat, for one candidate agent."""

    role = "agent"

    def __init__(
        self, prefix: str, timeout_s: float, rules: Rules = RULES, agents: int = 6
    ) -> None:
        super().__init__(prefix, timeout_s, rules, agents)
        self.answers: dict[int, Answer] = {}  # The agent's first in each slot.
        # The seconds of the grant that each claim gets. With None, claims go unanswered.
        self.grants_s: float | None = 0
        self.timed = False  # Whether a grant says that slots are timed.
        self._idle_until = 0
        self._idle_slots: set[int] = set()  # Those that did not wait for the agent.

    @property
    def answer(self) -> Answer | None:
        """The agent's answer in the slot in play, or None if it has given none."""
        return self.answers.get(len(self.signals) - 1)

    @property
    def is_due(self) -> bool:
        return self.signals[-1].context == 0 or self.signals[-1].slot >= self._idle_until

    async def open(self) -> int | None:
        """Begin the next slot, and return the resource that the agent accesses, if any."""
        self.next_signal()
        self.send(self.opening())
        return await self.await_answer_if_due()

    async def await_answer_if_due(self) -> int | None:
        if self.is_due:
            await self.await_answer()
        else:
            self._idle_slots.add(self.signals[-1].slot)
        return self.answer.resource if isinstance(self.answer, m.Access) else None

    def close(self, ending: Ending = "collision", *, free: Collection[int] = ()) -> None:
        """End the slot. The agent's access, if it made one, ends as `ending` says.

        Every other resource is used by another seat, unless it is `free`.
        """
        outcomes = [
            Outcome(resource=resource, state="free")
            if resource in free
            else Outcome(resource=resource, state="success", seats=(OTHER_SEATS[resource],))
            for resource in ALL
        ]
        if isinstance(answer := self.answer, m.Access):
            outcomes[answer.resource] = self._outcome_of_access(answer.resource, ending)
            if ending == "success" and answer.rest:
                self._idle_until = calendar.episode_end(self.signals[-1])
        self._outcomes = tuple(outcomes)

    async def episode(self, *endings: Ending, free: Collection[int] = ()) -> list[int | None]:
        """Play to the episode's end, and return the resource accessed in each slot, or None.

        The agent's first accesses end as `endings` say, in order, and any others collide.
        """
        accesses = []
        remaining = list(endings)
        while True:
            resource = await self.open()
            accesses.append(resource)
            ending = remaining.pop(0) if remaining and resource is not None else "collision"
            self.close(ending, free=free)
            if calendar.ends_episode(self.signals[-1]):
                return accesses

    def go_on_alone(self, slots: int) -> None:
        """Play so many slots without a word to the agent."""
        for _ in range(slots):
            self.next_signal()
            self.close()

    def grant(self, slot: int, seconds: float, *, since: float | None = None) -> None:
        """Grant a lease whose `seconds` count from the Unix time `since`, by default from now."""
        not_after = (since or time.time()) + seconds if seconds else None
        grant = m.Grant(**self.to, slot=slot, seconds=seconds, timed=self.timed, fence=slot)
        self.send(grant.model_copy(update={"not_after": not_after}))

    def _places(self, for_another: bool) -> dict[str, Any]:
        return places_of_an_agent(for_another)

    def _outcome_of_access(self, resource: int, ending: Ending) -> Outcome:
        if ending == "refused":
            return Outcome(resource=resource, state="free", refused=(SEAT,))
        seats = (SEAT,) if ending == "success" else (OTHER_SEATS[resource], SEAT)
        return Outcome(resource=resource, state=ending, seats=seats)

    def _validate(self, message: m.Message) -> None:
        super()._validate(message)
        if not isinstance(message, Answer):
            return
        require(message, "seat", SEAT, "welcome")
        if isinstance(message, m.Access) and message.resource not in ALL:
            raise Stuck(f"resource is {message.resource}, and should be 0 or 1", "well-formed")
        is_in_play = message.slot == len(self.signals) - 1 and message.slot not in self.answers
        was_idle = message.slot in self._idle_slots or (is_in_play and not self.is_due)
        if isinstance(message, m.Access) and was_idle:
            raise Stuck(f"it accessed in slot {message.slot}, having promised to be idle", "idle")
        if not is_in_play:
            return
        self.answers[message.slot] = message
        if self.is_due:
            self._idle_until = message.idle_until

    def _reply(self, message: m.Message) -> None:
        super()._reply(message)
        if isinstance(message, m.Claim) and self.grants_s is not None:
            in_play = message.slot == len(self.signals) - 1
            self.grant(message.slot, self.grants_s if in_play else 0)
