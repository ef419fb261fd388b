"""Accesses in a game of rounds: by name, and only to a resource that is on offer to that seat."""

from collections.abc import Iterable

from ca3nony.authority.clock.audit import Auditor
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.membership import MemberRecord
from ca3nony.authority.clock.phases import Phase
from ca3nony.authority.clock.roster import Roster
from ca3nony.authority.clock.ruling import CountedAnswers, Ruling, dropped
from ca3nony.authority.clock.schemes.named import NamedAccess
from ca3nony.authority.clock.slot import Slot
from ca3nony.protocol import limits
from ca3nony.protocol import messages as m
from ca3nony.protocol.member import Sender
from ca3nony.protocol.messages.rounds import Round
from ca3nony.protocol.scenario.world import World


class AuctionAccess(NamedAccess):
    max_seats = limits.MAX_IN_ROUNDS
    named_topics = ("status",)
    stores_memories = False  # An agent needs no history.

    def __init__(
        self, journal: Journal, slot: Slot, roster: Roster, world: World, auditor: Auditor
    ) -> None:
        super().__init__(journal, slot, roster, world, auditor)
        # The level at which each seat will access, as far as it has said so in this negotiation.
        self.worths: dict[int, int] = {}

    def rule_on(self, member: MemberRecord, message: m.InRun) -> Ruling:
        """An access to what the seat may not take counts as a pass, and is no offence."""
        if not isinstance(message, m.Access | m.Pass):
            return dropped("wrong-topic")
        resource = message.resource if isinstance(message, m.Access) else None
        worth = message.worth if isinstance(message, m.Pass) else None
        refusal = ""
        if self._slot.phase is Phase.OPEN and message.slot == self._slot.signal.slot:
            state = self._round
            if resource is not None and resource not in state.options_of(message.seat):
                resource, refusal = None, f"resource {resource} is not on offer to this agent"
            if worth is None:  # It is asked again at this level, or else at the next.
                worth = state.level if resource is not None else state.level - 1
        ruling = self._auditor.answers(member, message.slot, [(message.seat, resource, 0, False)])
        return ruling._replace(worth=worth, reason=ruling.reason or refusal)

    def apply(self, ruling: Ruling) -> m.Rejection | None:
        super().apply(ruling)
        if not isinstance(ruling.counted, CountedAnswers) or ruling.worth is None:
            return None
        ((seat, *_),) = ruling.counted.answers
        self.worths[seat] = ruling.worth
        entry = self._roster.places["agent"][seat].entry
        if not (ruling.reason and entry.instance):
            return None
        to = Sender(run=self._journal.run, name=entry.name, instance=entry.instance)
        return m.Rejection(**to, cause="not-offered", reason=ruling.reason)

    def due(self, seats: Iterable[int]) -> list[int]:
        """The rivals for what is on offer, except those who wait for a lower fee."""
        state = self._round
        if not state.offered:
            return []
        ready = (s for s in super().due(seats) if self.worths.get(s, state.level) >= state.level)
        return [seat for seat in ready if state.options_of(seat)]

    @property
    def _round(self) -> Round:
        assert self._slot.signal.round is not None
        return self._slot.signal.round
