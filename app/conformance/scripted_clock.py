"""What every scripted clock does: welcome the candidate, keep the signals, and answer its syncs."""

import itertools
import time
from typing import Any, ClassVar

from ca3nony.conformance.examiner import NAME, Examiner, Stuck, require
from ca3nony.protocol import messages as m
from ca3nony.protocol import parts, wire
from ca3nony.protocol.member import Sender
from ca3nony.protocol.messages.fields import MemberKind
from ca3nony.protocol.messages.game import Outcome, Rules
from ca3nony.protocol.rules import calendar
from ca3nony.results.checking.use_check import UseCheck
from ca3nony.results.listening.recording import Heard

RUN = "exam"
_PARTS = 3

Answer = m.Access | m.Pass


class ScriptedClock(Examiner):
    """A clock that a script drives step by step, for a single candidate."""

    role: ClassVar[MemberKind]

    def __init__(self, prefix: str, timeout_s: float, rules: Rules, agents: int) -> None:
        super().__init__(prefix, timeout_s)
        self.rules = rules
        self.agents = agents  # N, from the next episode on.
        self.features: tuple[str, ...] = ("blocking", "leases")
        self.instance = ""  # This is the candidate's, from its second join on.
        self.signals: list[m.Signal] = []
        self.has_left = self.has_played = False
        # The kinds of bulky reply that go in parts. The first of each of `lacks_a_part` does so.
        self.in_parts: set[type[parts.Bulky]] = set()
        self.lacks_a_part: set[type[parts.Bulky]] = set()
        self.syncs = 0
        self.uses = UseCheck(RUN, lambda _one, _other: True)
        self._outcomes: tuple[Outcome, ...] = ()  # Those that the next signal will carry.
        self._numbers = itertools.count(1)

    @property
    def to(self) -> Sender:
        """The fields that address a reply to the candidate."""
        return Sender(run=RUN, name=NAME, instance=self.instance)

    def welcome(self, instance: str, *, for_another: bool = False) -> None:
        """Send a welcome. With `for_another`, it holds a place that the candidate must not take."""
        fields: dict[str, Any] = {**self.to, "instance": instance, "features": self.features}
        fields |= {"rules": self.rules, "next_slot": len(self.signals), "start": 0}
        self.send(m.Welcome(**fields | self._places(for_another)))

    async def await_answer(self) -> Answer:
        """Wait for an agent's access or pass in the slot in play."""
        slot = len(self.signals) - 1
        found = await self.expect(
            m.InRun,
            f"an answer for slot {slot}",
            lambda message: isinstance(message, Answer) and message.slot == slot,
        )
        assert isinstance(found, Answer)
        return found

    def next_signal(self, *, end: bool = False) -> m.Signal:
        """Store the next signal, without sending it."""
        last = self.signals[-1] if self.signals else None
        episode, context = calendar.following(last)
        before = last.agents if last else 0
        agents = before if context else self.agents
        signal = m.Signal(
            run=RUN,
            slot=len(self.signals),
            episode=episode,
            context=context,
            contexts=calendar.contexts_for(agents, self.rules.resources),
            agents=agents,
            fee=0,
            outcomes=self._outcomes,
            joined=tuple(range(before, agents)),
            left=tuple(range(agents, before)),
            end=end,
        )
        self._complete(signal)
        self.signals.append(signal)
        self.uses.hear(Heard(time.time(), signal))
        return signal

    def opening(self) -> m.Message:
        """The message that tells the candidate of the last signal. For most, that is the signal."""
        return self.signals[-1]

    def heartbeat(self) -> None:
        next_slot = len(self.signals)
        self.send(m.Heartbeat(run=RUN, instance="0", started=0, active=True, next_slot=next_slot))

    async def probe(self) -> None:
        """Wait for the answer to a probe. All that the candidate sent before that has then come."""
        rival = f"rival-{next(self._numbers)}"
        self.send(m.Probe(**self.to, rival=rival))
        await self.expect(m.Join, "a join that quotes the rival", lambda it: it.rival == rival)

    def require_sound_uses(self) -> None:
        """Raise `Stuck` if the candidate has used a resource beyond its leases."""
        if misuse := next(self.uses.misuses(), None):
            raise Stuck(f"in slot {misuse.slot}, {misuse.detail.replace(NAME, 'it')}")

    def send(self, message: m.Message, payload: bytes | None = None) -> None:
        if not isinstance(message, m.Signal):
            self.uses.hear(Heard(time.time(), message))
        if payload or not isinstance(message, parts.Bulky) or type(message) not in self.in_parts:
            super().send(message, payload)
            return
        text, number = parts.compress(wire.encode(message)), next(self._numbers)
        size = -(-len(text) // _PARTS)
        whole = {**self.to, "instance": message.instance, "id": number, "parts": _PARTS}
        whole["of"] = message.topic.rpartition("/")[2]
        lacks_one = type(message) in self.lacks_a_part and message.instance == self.instance
        self.lacks_a_part -= {type(message)} if lacks_one else set()
        for part in (2, 2, 0) if lacks_one else (2, 2, 0, 1):
            data = text[part * size : (part + 1) * size]
            super().send(m.ReplyPart.model_validate(whole | {"part": part, "data": data}))

    def _places(self, for_another: bool) -> dict[str, Any]:
        """The fields of a welcome that depend on the role."""
        raise NotImplementedError

    def _complete(self, signal: m.Signal) -> None:
        """Add to a new signal what this kind of game needs."""

    def _validate(self, message: m.Message) -> None:
        self.uses.hear(Heard(self.heard_at, message))
        if isinstance(message, m.FromMember):
            require(message, "name", NAME, "join")
        if isinstance(message, m.InRun):
            require(message, "run", RUN, "well-formed")
            require(message, "instance", self.instance, "well-formed")
        if isinstance(message, m.Leave) and not (self.signals and self.signals[-1].end):
            self.has_left = True
            raise Stuck("it left before the run had ended")
        self.has_played |= not isinstance(message, m.Join | m.Leave)

    def _reply(self, message: m.Message) -> None:
        if isinstance(message, m.Join) and self.instance:
            self.welcome(message.instance)
        elif isinstance(message, m.Sync):
            self.syncs += 1
            if not message.parts:
                self.in_parts.discard(m.History)
            signals = tuple(self.signals[message.slot :])
            self.send(m.History(**self.to, signals=signals, oldest=0, next_slot=len(self.signals)))
