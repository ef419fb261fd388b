"""A clock that follows a script, for one agent. The script chooses how each slot ends."""

import asyncio
from collections.abc import Callable
from typing import Literal, TypeVar

from ca3nony.broker.link import Link
from ca3nony.protocol import messages as m
from ca3nony.protocol import wire

NAME, RUN, SEAT = "candidate", "exam", 2
# A certain back-off makes a courteous agent predictable from outside.
RULES = m.Rules(
    resources=2,
    episodes=0,
    seed=1,
    backoff=1,
    quota="log",
    enforcement="gate",
    commission_ppm=100,
    currency_episodes=100,
)
_OTHERS = 0, 1

Access = Literal["success", "collision", "refused"]
Answer = m.Access | m.Pass
M = TypeVar("M", bound=m.Message)


class Stuck(Exception):
    """The agent did something after which the script cannot go on. `rule` overrides the current."""

    def __init__(self, detail: str, rule: str | None = None) -> None:
        super().__init__(detail)
        self.rule = rule


class Examiner:
    def __init__(self, prefix: str, timeout_s: float) -> None:
        self.prefix = prefix
        self.timeout_s = timeout_s
        self.link: Link | None = None
        self.instance = ""
        self.agents = 6
        self.signals: list[m.Signal] = []
        self.answer: Answer | None = None  # For the slot in play, if the agent was due.
        self._answers: dict[int, Answer] = {}
        self._inbox: asyncio.Queue[m.Message | Stuck] = asyncio.Queue()
        self._idle_until = 0
        self._outcomes: tuple[m.Outcome, ...] = ()

    def deliver(self, topic: str, payload: bytes) -> None:
        topic = topic.removeprefix(self.prefix)
        try:
            self._inbox.put_nowait(wire.decode(topic, payload))
        except wire.Undecodable as error:
            detail = f"on {topic}, {error.reason}: {payload[:200]!r}"
            self._inbox.put_nowait(Stuck(detail, "well-formed"))

    def give_up(self, cause: str) -> None:
        self._inbox.put_nowait(Stuck(cause))

    def send(self, message: m.Message, payload: bytes | None = None) -> None:
        assert self.link is not None
        self.link.publish(self.prefix + message.topic, payload or wire.encode(message))

    async def expect(
        self,
        kind: type[M],
        what: str,
        test: Callable[[M], bool] = lambda _: True,
        timeout_s: float = 0,
    ) -> M:
        """Wait for a message, and meanwhile answer joins and syncs as a clock would."""
        try:
            async with asyncio.timeout(timeout_s or self.timeout_s):
                while True:
                    message = await self._inbox.get()
                    if isinstance(message, Stuck):
                        raise message
                    self._vet(message)
                    if isinstance(message, kind) and test(message):
                        return message
                    self._serve(message)
        except TimeoutError:
            raise Stuck(f"{what} did not come within {timeout_s or self.timeout_s:g} s") from None

    def welcome(self, instance: str, seat: int = SEAT) -> None:
        self.send(
            m.Welcome(
                run=RUN,
                name=NAME,
                instance=instance,
                rules=RULES,
                places=(seat,),
                next_slot=len(self.signals),
                start=0,
                strategies=(("courteous", 1),),
            )
        )

    def next_signal(self, *, end: bool = False) -> m.Signal:
        """Store the next signal, without sending it."""
        last = self.signals[-1] if self.signals else None
        context = (last.context + 1) % last.contexts if last else 0
        before = last.agents if last else 0
        agents = before if context else self.agents
        self.signals.append(
            m.Signal(
                run=RUN,
                slot=len(self.signals),
                episode=last.episode + (context == 0) if last else 0,
                context=context,
                contexts=-(-agents // RULES.resources),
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
        """Send the next signal, and return the resource that the agent accesses."""
        signal = self.next_signal()
        self.send(signal)
        if signal.context == 0 or signal.slot >= self._idle_until:
            await self.await_answer()
        return self.answer.resource if isinstance(self.answer, m.Access) else None

    async def await_answer(self) -> Answer:
        slot = len(self.signals) - 1
        found = await self.expect(
            m.InRun,
            f"an answer for slot {slot}",
            lambda a: isinstance(a, Answer) and a.slot == slot,
        )
        assert isinstance(found, Answer)
        self.answer = self._answers[slot] = found
        self._idle_until = max(
            self._idle_until if self.signals[-1].context else 0, found.idle_until
        )
        return found

    def close(self, access: Access = "collision", *, free: bool = False) -> None:
        """End the slot: the agent's access as given, and every other resource free or busy."""
        outcomes = [
            m.Outcome(resource=r, state="free")
            if free
            else m.Outcome(resource=r, state="success", seats=(_OTHERS[r],))
            for r in range(RULES.resources)
        ]
        if isinstance(self.answer, m.Access):
            r = self.answer.resource
            outcomes[r] = {
                "success": m.Outcome(resource=r, state="success", seats=(SEAT,)),
                "collision": m.Outcome(resource=r, state="collision", seats=(_OTHERS[r], SEAT)),
                "refused": m.Outcome(resource=r, state="free", refused=(SEAT,)),
            }[access]
            if access == "success" and self.answer.rest:
                self._idle_until = len(self.signals) + self.signals[-1].contexts
        self._outcomes = tuple(outcomes)

    async def episode(self, *endings: Access, free: bool = False) -> list[int | None]:
        """Play to the episode's end. `endings` are for its accesses in turn; the rest collide."""
        accesses, left = [], list(endings)
        while True:
            accesses.append(await self.open())
            self.close(left.pop(0) if left and accesses[-1] is not None else "collision", free=free)
            if self.signals[-1].context + 1 == self.signals[-1].contexts:
                return accesses

    def _vet(self, message: m.Message) -> None:
        if isinstance(message, m.FromMember) and message.name != NAME:
            raise Stuck(f"it calls itself {message.name}, not {NAME}", "join")
        if isinstance(message, m.InRun) and (message.run, message.instance) != (RUN, self.instance):
            raise Stuck(f"{message.topic} has the wrong run or instance", "well-formed")
        if isinstance(message, m.Leave) and not (self.signals and self.signals[-1].end):
            raise Stuck("it left before the run had ended")
        if not isinstance(message, Answer):
            return
        if message.seat != SEAT:
            raise Stuck(f"it answers for seat {message.seat}, and was given {SEAT}", "welcome")
        if isinstance(message, m.Access):
            if message.resource >= RULES.resources:
                raise Stuck(f"there is no resource {message.resource}", "well-formed")
            signal = self.signals[message.slot] if message.slot < len(self.signals) else None
            first = signal is not None and signal.context and message.slot not in self._answers
            if first and message.slot < self._idle_until:
                raise Stuck(
                    f"it accessed in slot {message.slot}, having promised to be idle", "idle"
                )

    def _serve(self, message: m.Message) -> None:
        if isinstance(message, m.Join) and self.instance:
            self.welcome(message.instance)
        elif isinstance(message, m.Sync):
            signals, total = tuple(self.signals[message.slot :]), len(self.signals)
            self.send(
                m.History(
                    run=RUN,
                    name=NAME,
                    instance=self.instance,
                    signals=signals,
                    oldest=0,
                    next_slot=total,
                )
            )
