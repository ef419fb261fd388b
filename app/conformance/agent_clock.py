"""A clock that follows a script, for one agent. The script chooses how each slot ends."""

from typing import Literal

from ca3nony.conformance.examiner import NAME, RUN, Examiner, Stuck, require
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
_OTHER_SEATS = 0, 1

Ending = Literal["success", "collision", "refused"]
Answer = m.Access | m.Pass


class AgentClock(Examiner):
    """Plays the clock, the authorities and every other seat, for one candidate agent."""

    role = "agent"

    def __init__(self, prefix: str, timeout_s: float) -> None:
        super().__init__(prefix, timeout_s)
        self.agents = 6
        # The agent's answer in the current slot, or None if it has given none.
        self.answer: Answer | None = None
        self._answers: dict[int, Answer] = {}
        self._idle_until = 0
        self._outcomes: tuple[Outcome, ...] = ()

    def welcome(self, instance: str, *, for_another: bool = False) -> None:
        self.send(
            m.Welcome(
                run=RUN,
                name=NAME,
                instance=instance,
                rules=RULES,
                places=(SEAT + 1 if for_another else SEAT,),
                next_slot=len(self.signals),
                start=0,
                strategies=(("courteous", 1),),
            )
        )

    def next_signal(self, *, end: bool = False) -> m.Signal:
        last = self.signals[-1] if self.signals else None
        episode, context = calendar.following(last)
        before = last.agents if last else 0
        agents = before if context else self.agents
        self.signals.append(
            m.Signal(
                run=RUN,
                slot=len(self.signals),
                episode=episode,
                context=context,
                contexts=calendar.contexts_for(agents, RULES.resources),
                agents=agents,
                fee=0,
                outcomes=self._outcomes,
                joined=tuple(range(before, agents)),
                left=tuple(range(agents, before)),
                end=end,
            )
        )
        self.answer = None
        return self.signals[-1]

    async def open(self) -> int | None:
        """Send the next signal, and return the resource that the agent accesses, if any."""
        signal = self.next_signal()
        self.send(signal)
        if signal.context == 0 or signal.slot >= self._idle_until:
            await self.await_answer()
        return self.answer.resource if isinstance(self.answer, m.Access) else None

    async def await_answer(self) -> Answer:
        """Wait for the agent's answer in the current slot, and note its promise to be idle."""
        slot = len(self.signals) - 1
        found = await self.expect(
            m.InRun,
            f"an answer for slot {slot}",
            lambda message: isinstance(message, Answer) and message.slot == slot,
        )
        assert isinstance(found, Answer)
        self.answer = self._answers[slot] = found
        if self.signals[-1].context == 0:  # A new episode ends every earlier promise.
            self._idle_until = 0
        self._idle_until = max(self._idle_until, found.idle_until)
        return found

    def close(self, ending: Ending = "collision", *, free: bool = False) -> None:
        """End the slot. The agent's access, if it made one, ends as `ending` says.

        Every other resource is free if `free` is set, and is otherwise used by another seat.
        """
        outcomes = [
            Outcome(resource=resource, state="free")
            if free
            else Outcome(resource=resource, state="success", seats=(_OTHER_SEATS[resource],))
            for resource in range(RULES.resources)
        ]
        if isinstance(self.answer, m.Access):
            resource = self.answer.resource
            outcomes[resource] = {
                "success": Outcome(resource=resource, state="success", seats=(SEAT,)),
                "collision": Outcome(
                    resource=resource, state="collision", seats=(_OTHER_SEATS[resource], SEAT)
                ),
                "refused": Outcome(resource=resource, state="free", refused=(SEAT,)),
            }[ending]
            if ending == "success" and self.answer.rest:
                self._idle_until = len(self.signals) + self.signals[-1].contexts
        self._outcomes = tuple(outcomes)

    async def episode(self, *endings: Ending, free: bool = False) -> list[int | None]:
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

    def _validate(self, message: m.Message) -> None:
        super()._validate(message)
        if not isinstance(message, Answer):
            return
        require(message, "seat", SEAT, "welcome")
        if isinstance(message, m.Access):
            if message.resource >= RULES.resources:
                raise Stuck(f"resource is {message.resource}, and should be 0 or 1", "well-formed")
            signal = self.signals[message.slot] if message.slot < len(self.signals) else None
            mid_episode = signal is not None and signal.context > 0
            repeated = message.slot in self._answers
            if mid_episode and not repeated and message.slot < self._idle_until:
                raise Stuck(
                    f"it accessed in slot {message.slot}, having promised to be idle", "idle"
                )

    def _reply(self, message: m.Message) -> None:
        super()._reply(message)
        if isinstance(message, m.Sync):
            self.send(
                m.History(
                    run=RUN,
                    name=NAME,
                    instance=self.instance,
                    signals=tuple(self.signals[message.slot :]),
                    oldest=0,
                    next_slot=len(self.signals),
                )
            )
