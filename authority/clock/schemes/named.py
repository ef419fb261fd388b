"""The usual scheme: each agent that is due answers by name, with an access or a pass."""

from collections.abc import Iterable
from typing import ClassVar

from ca3nony.authority.clock.membership import MemberRecord
from ca3nony.authority.clock.pace import Pace
from ca3nony.authority.clock.ruling import CountedAnswers, Ruling, dropped
from ca3nony.authority.clock.schemes.base import AccessScheme
from ca3nony.protocol import limits, parts
from ca3nony.protocol import messages as m


class NamedAccess(AccessScheme):
    pace = Pace
    max_seats = limits.MAX_AGENTS
    named_topics: ClassVar[tuple[str, ...]] = ()
    nameless_topics = ()
    compression = parts.USUAL_COMPRESSION
    stores_memories = True
    knows_winners = True
    tells_slot_length = False

    def rule_on(self, member: MemberRecord, message: m.InRun) -> Ruling:
        audit = self._auditor.answers
        answer: m.Answer
        match message:
            case m.Access():
                answer = message.seat, message.resource, message.idle_until, message.rest
                return audit(member, message.slot, [answer], idle_next=message.idle_next)
            case m.Pass():
                answer = message.seat, None, message.idle_until, False
                return audit(member, message.slot, [answer], monitors=int(message.monitoring))
            case m.Answers():
                return audit(member, message.slot, message.answers, monitors=message.monitoring)
        return dropped("wrong-topic")

    def rule_on_spend(self, spend: m.Spend) -> Ruling:
        return dropped("other-run")

    def apply(self, ruling: Ruling) -> m.Message | None:
        if isinstance(ruling.counted, CountedAnswers):
            self._slot.take_answers(*ruling.counted)
        return None

    def due(self, seats: Iterable[int]) -> list[int]:
        return sorted(self._slot.promises.due.intersection(seats))
