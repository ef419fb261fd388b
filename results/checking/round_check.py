"""Checks a run's signals against the rules of rounds. It shares no code with the clock."""

from collections.abc import Iterator

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.rounds import Round
from ca3nony.results.checking.verdict import Finding

STARTING_CASH = 20_000_000  # For each share.
TOP_LEVEL = 11


class RoundCheck:
    """Each signal has the whole state of its round, which must follow from the signal before."""

    def __init__(self, episodes: int) -> None:
        self._episodes = episodes
        self._left_with: dict[int, int] = {}  # By seat, as far as the run has been seen.

    def findings(self, signal: Signal, last: Signal | None) -> Iterator[Finding]:
        """Take in the signal after `last`, and yield the name and detail of each broken rule."""
        state, before = signal.round, last.round if last else None
        if state is None:
            yield "order", "the run is played in rounds, and the signal has none"
            return
        yield from self._order(signal, last)
        yield from _fee(signal, state, before)
        yield from self._cash(signal, state, before)
        yield from _holders(signal, state, before)

    def _order(self, signal: Signal, last: Signal | None) -> Iterator[Finding]:
        slot, episode = (last.slot + 1, last.episode + (signal.context == 0)) if last else (0, 0)
        if (signal.slot, signal.episode) != (slot, episode):
            found = signal.slot, signal.episode
            yield "order", f"(slot, round) is {found}, and should be {(slot, episode)}"
        if last and last.end:
            yield "order", "the run had ended"
        if signal.end != (0 < self._episodes <= signal.episode):
            yield "order", f"end is {signal.end} in round {signal.episode} of {self._episodes}"

    def _cash(self, signal: Signal, state: Round, before: Round | None) -> Iterator[Finding]:
        due = _after_paying(signal, before)
        for seat in signal.left:
            if seat not in due:
                yield "population", f"seat {seat} leaves, and was not seated"
            self._left_with[seat] = due.pop(seat, 0)
        for seat in signal.joined:
            if seat in due:
                yield "population", f"seat {seat} joins, and is seated already"
            elif seat in state.newcomers:
                due[seat] = STARTING_CASH * state.shares.get(seat, 1)
            else:  # If its leaving is not stored any more, it is taken at its word.
                due[seat] = self._left_with.pop(seat, state.cash.get(seat, 0))
        if signal.agents != len(due):
            yield "population", f"N is {signal.agents}, and should be {len(due)}"
        for seat in sorted(due.keys() | state.cash.keys()):
            if state.cash.get(seat) != due.get(seat):
                yield "cash", f"seat {seat} has {state.cash.get(seat)}, and should {due.get(seat)}"


def _after_paying(signal: Signal, before: Round | None) -> dict[int, int]:
    """The winners pay, and those who want a resource get that by their shares."""
    if before is None:
        return {}
    cash, paid = dict(before.cash), 0
    for outcome in signal.outcomes:
        for seat in cash.keys() & outcome.winners:
            cash[seat] -= outcome.charge - outcome.refund
            paid += outcome.charge - outcome.refund
    sharers = sorted(cash.keys() & before.wanting)
    total, left_over = sum(before.shares.get(seat, 1) for seat in sharers), paid
    for seat in reversed(sharers):
        part = left_over if seat == sharers[0] else paid * before.shares.get(seat, 1) // total
        cash[seat] += part
        left_over -= part
    return cash


def _fee(signal: Signal, state: Round, before: Round | None) -> Iterator[Finding]:
    if signal.fee != state.level * state.left or state.level > TOP_LEVEL:
        yield "fee", f"the fee is {signal.fee}, at level {state.level} with {state.left} left"
    goes_on = before and before.offered and before.negotiation == state.negotiation
    if before and goes_on and state.level > before.level:
        yield "fee", f"the fee rises from level {before.level} to {state.level} in a negotiation"


def _holders(signal: Signal, state: Round, before: Round | None) -> Iterator[Finding]:
    entitled = {*before.holders} if before and signal.context else set()
    for outcome in signal.outcomes if before else ():
        assert before is not None
        resource = outcome.resource
        for seat in outcome.winners:
            if resource not in before.eligible.get(seat, [resource]):
                yield "eligible", f"seat {seat} wins resource {resource}, which it may not use"
            if resource not in before.offered or before.holders[resource] is not None:
                yield "one-holder", f"seat {seat} wins resource {resource}, which was not free"
            entitled.add(seat)
    for resource, holder in enumerate(state.holders):
        if holder is None:
            continue
        if holder not in entitled:
            yield "one-holder", f"seat {holder} holds resource {resource}, and has won none"
        if state.holders.index(holder) != resource:
            yield "one-holder", f"seat {holder} holds two resources"
        if resource not in state.eligible.get(holder, [resource]):
            yield "eligible", f"seat {holder} holds resource {resource}, which it may not use"
