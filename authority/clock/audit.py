"""Whether a member's answer or outcome counts, and what that says of the member."""

from functools import partial
from typing import NamedTuple

from ca3nony.authority.clock.game import Game
from ca3nony.authority.clock.membership import Event, MemberRecord
from ca3nony.protocol.messages import Answer, Report
from ca3nony.protocol.messages.game import Outcome


class Ruling(NamedTuple):
    event: Event | None
    cause: str | None = None
    """Why the message is dropped, if it is."""
    reason: str = ""
    """What was wrong, and what was expected."""


# Any that was on its way when the slot opened has arrived by this many repeats of the signal.
_REPEATS_TO_BE_HEARD = 4

ACCEPTED = Ruling(Event.ACCEPTED)
_REPEAT = Ruling(Event.SIGN_OF_LIFE, "repeat")


def wrong(cause: str, reason: str) -> Ruling:
    return Ruling(Event.WRONG, cause, reason)


def answers(
    game: Game,
    member: MemberRecord,
    number: int,
    given: list[Answer],
    monitoring: int = 0,
    idle_next: int = 0,
) -> Ruling:
    """Take an agent's answers. A message with one that is impossible counts for nothing."""
    slot, owners, resources = game.slot, game.roster.places["agent"], game.ledger.rules.resources
    if game.mint:
        return wrong("no-token", "this run takes only accesses by token, and no passes")
    for seat, resource, _, _ in given:
        if owners.get(seat) is not member:
            return wrong("no-seat", f"seat is {seat}, and should be {_among(member, 'agent')}")
        if resource is not None and resource >= resources:
            reason = f"resource is {resource}, and should be below {resources}"
            return wrong("no-such-resource", reason)
    if not given:
        return wrong(
            "wrong-shape", "answers is empty, and should have one for each seat that is due"
        )
    if slot is None or number > slot.signal.slot:
        return _early(game, number)
    gains, late = number > member.lateness.answered, member.lateness.answer(number)
    if number < slot.signal.slot or slot.close or game.over:
        game.late += len(given) * late
        return _stale(game, member, gains)
    slot.leases.release(member.entry.instance)
    if slot.answer(given, idle_next):
        slot.monitoring += min(monitoring, len(member.entry.places))
        member.lateness.talked = number
        return ACCEPTED
    seated = [answer for answer in given if answer[0] in game.ledger.balances]
    if not all(map(slot.agrees_with, seated)):
        return wrong("second-answer", f"it had answered slot {number}, or promised to be idle")
    # It is right and in time, though it plays only from the next episode.
    return Ruling(Event.ACCEPTED, "no-seat") if len(seated) < len(given) else _REPEAT


def report(game: Game, member: MemberRecord, report: Report) -> Ruling:
    """Take an authority's outcome, if it is what the ledger allows."""
    slot, outcome, entry = game.slot, report.outcome, member.entry
    late = slot is not None and report.slot < slot.signal.slot
    passed_on, resources = len(entry.places) < entry.count, game.ledger.rules.resources
    if game.roster.places["authority"].get(outcome.resource) is not member:
        if entry.role == "authority" and (late or (passed_on and outcome.resource < resources)):
            return Ruling(None, "not-held")  # The resource has passed to another.
        reason = f"resource is {outcome.resource}, and should be {_among(member, 'authority')}"
        return wrong("no-seat", reason)
    if late:
        return _stale(game, member, False)
    if slot is None or report.slot > slot.signal.slot:
        return _early(game, report.slot)
    if slot.close is None:
        return Ruling(None, "future-slot")  # It answers a close from before the clock's restart.
    if not slot.unsettled([outcome.resource]):
        return _REPEAT
    # Only the authority knows what it senses. The rest follows from the ledger.
    decide = partial(game.ledger.settle, outcome.resource, *slot.close.on(outcome.resource))
    due = decide(jammed=outcome.jammed, blocked=outcome.blocked, withdrawn=outcome.withdrawn)
    if vars(outcome) != vars(due):
        return wrong("wrong-outcome", f"in slot {report.slot}, {difference(outcome, due)}")
    slot.settle(game.world.impose(outcome, slot.signal, decide))
    member.lateness.talked = report.slot
    return ACCEPTED


def difference(given: Outcome, due: Outcome) -> str:
    """The first field that differs."""
    ours, theirs = due.model_dump(mode="json"), given.model_dump(mode="json")
    field = next(field for field in ours if ours[field] != theirs[field])
    return f"{field} is {theirs[field]!s:.50}, and should be {ours[field]!s:.50}"


def _stale(game: Game, member: MemberRecord, gains: bool) -> Ruling:
    if game.slot and game.slot.repeats >= _REPEATS_TO_BE_HEARD:
        member.lateness.talked = game.slot.signal.slot
    return Ruling(Event.CATCHING_UP if gains else Event.SIGN_OF_LIFE, "past-slot")


def _early(game: Game, number: int) -> Ruling:
    if game.slot is None and game.signal is not None:
        return Ruling(None, "future-slot")  # The clock has yet to resume.
    due = f"be {game.signal.slot}" if game.signal else "wait for the first signal"
    return wrong("future-slot", f"slot is {number}, and should {due}")


def _among(member: MemberRecord, role: str) -> str:
    places = member.entry.places
    if member.entry.role != role:
        return f"left to an {role}"
    return str(places[0]) if len(places) == 1 else f"among {places!s:.50}"
