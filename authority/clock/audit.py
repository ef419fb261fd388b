"""Whether an agent's answers or an authority's outcome count, and what they say of the sender."""

from functools import partial

from ca3nony.authority.clock.membership import Event, MemberRecord
from ca3nony.authority.clock.phases import AFTER_THE_CLOSE, BEFORE_THE_SIGNAL, Phase
from ca3nony.authority.clock.roster import Roster
from ca3nony.authority.clock.ruling import CountedAnswers, Ruling, dropped, wrong
from ca3nony.authority.clock.slot import Slot
from ca3nony.authority.ledger import Ledger
from ca3nony.protocol.messages import Answer, Report
from ca3nony.protocol.messages.fields import MemberKind
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.messages.slot import seat_of
from ca3nony.protocol.scenario.world import World

# A message that was on its way when a slot opened has arrived by this many repeats of the signal.
# So a stale one that comes later than that was sent during the slot.
_REPEATS_TO_BE_HEARD = 4


class Auditor:
    """It only reads the game."""

    def __init__(self, slot: Slot, roster: Roster, ledger: Ledger, world: World) -> None:
        self._slot = slot
        self._roster = roster
        self._ledger = ledger
        self._world = world

    def answers(
        self,
        member: MemberRecord,
        number: int,
        given: list[Answer],
        monitors: int = 0,
        idle_next: int = 0,
    ) -> Ruling:
        """Rule on answers to the slot `number`. If one is impossible, none of them counts."""
        slot = self._slot
        if impossible := self._impossible(member, given):
            return impossible
        if slot.phase in BEFORE_THE_SIGNAL or number > slot.signal.slot:
            return self._too_early(number)
        if number < slot.signal.slot or slot.phase is not Phase.OPEN:
            is_new = number > member.answered_slot
            late = len(given) if is_new and number <= member.missed_slot else 0
            stale = self._too_late(Event.CATCHING_UP if is_new else Event.SIGN_OF_LIFE)
            return stale._replace(late=late, answered_slot=number)
        first: dict[int, Answer] = {}
        for answer in given:
            if (seat := seat_of(answer)) in slot.promises.due:
                first.setdefault(seat, answer)
        if first:
            monitors = min(monitors, len(member.entry.places))
            counted = CountedAnswers([*first.values()], monitors, idle_next)
            return Ruling(Event.ACCEPTED, counted=counted, answered_slot=number, shows_play=True)
        return self._not_due(given, number)._replace(answered_slot=number)

    def report(self, member: MemberRecord, report: Report) -> Ruling:
        """Rule on an authority's outcome, which must be what the clock's own ledger gives."""
        slot, outcome, entry = self._slot, report.outcome, member.entry
        opened = slot.phase not in BEFORE_THE_SIGNAL
        late = opened and report.slot < slot.signal.slot
        if self._roster.places["authority"].get(outcome.resource) is not member:
            lost_some = len(entry.places) < entry.count
            exists = outcome.resource < self._ledger.rules.resources
            if entry.role == "authority" and (late or (lost_some and exists)):
                return dropped("not-held")  # The resource has passed to another authority.
            expected = _own_places(member, "authority")
            return wrong("no-seat", f"resource is {outcome.resource}, and should be {expected}")
        if late:
            return self._too_late(Event.SIGN_OF_LIFE)
        if not opened or report.slot > slot.signal.slot:
            return self._too_early(report.slot)
        if slot.phase not in AFTER_THE_CLOSE:
            return dropped("future-slot")  # It answers a close from before the clock's restart.
        if outcome.resource in slot.outcomes:
            return Ruling(Event.SIGN_OF_LIFE, "repeat")
        # Only the authority knows what it senses. The rest follows from the ledger.
        decide = partial(self._ledger.settle, outcome.resource, *slot.close.on(outcome.resource))
        due = decide(jammed=outcome.jammed, blocked=outcome.blocked, withdrawn=outcome.withdrawn)
        if vars(outcome) != vars(due):  # This is several times faster than comparing the models.
            return wrong("wrong-outcome", f"in slot {report.slot}, {difference(outcome, due)}")
        counted = self._world.impose(outcome, slot.signal, decide)
        return Ruling(Event.ACCEPTED, counted=counted, shows_play=True)

    def _impossible(self, member: MemberRecord, given: list[Answer]) -> Ruling | None:
        owners, resources = self._roster.places["agent"], self._ledger.rules.resources
        for seat, resource, _, _ in given:
            if owners.get(seat) is not member:
                expected = _own_places(member, "agent")
                return wrong("no-seat", f"seat is {seat}, and should be {expected}")
            if resource is not None and resource >= resources:
                reason = f"resource is {resource}, and should be below {resources}"
                return wrong("no-such-resource", reason)
        if not given:
            reason = "answers is empty, and should have one for each seat that is due"
            return wrong("wrong-shape", reason)
        return None

    def _not_due(self, given: list[Answer], number: int) -> Ruling:
        """The answers are for the open slot, which waits for none of their seats."""
        seated = [answer for answer in given if seat_of(answer) in self._ledger.balances]
        if not all(map(self._slot.agrees_with, seated)):
            return wrong("second-answer", f"it had answered slot {number}, or promised to be idle")
        if len(seated) < len(given):  # It is right and in time, but plays from the next episode.
            return Ruling(Event.ACCEPTED, "no-seat")
        return Ruling(Event.SIGN_OF_LIFE, "repeat")

    def _too_late(self, event: Event) -> Ruling:
        return Ruling(event, "past-slot", shows_play=self._slot.repeats >= _REPEATS_TO_BE_HEARD)

    def _too_early(self, number: int) -> Ruling:
        slot = self._slot
        if slot.phase is Phase.STORED:  # The clock has restarted, and has yet to resume.
            return dropped("future-slot")
        due = "wait for the first signal" if slot.phase is Phase.LOBBY else f"be {slot.signal.slot}"
        return wrong("future-slot", f"slot is {number}, and should {due}")


def difference(given: Outcome, due: Outcome) -> str:
    """The first field in which an outcome is not as it should be, in words."""
    ours, theirs = due.model_dump(mode="json"), given.model_dump(mode="json")
    field = next(field for field in ours if ours[field] != theirs[field])
    return f"{field} is {theirs[field]!s:.50}, and should be {ours[field]!s:.50}"


def _own_places(member: MemberRecord, role: MemberKind) -> str:
    """Which seat or resource a member should have named, as the end of "it should be ..."."""
    places = member.entry.places
    if member.entry.role != role:
        return f"left to an {role}"
    return str(places[0]) if len(places) == 1 else f"among {places!s:.50}"
