"""Checks a slot's outcomes against the messages that were recorded during it."""

from collections.abc import Iterator, Mapping, Sequence

from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.fields import Model
from ca3nony.protocol.messages.game import Outcome
from ca3nony.results.listening.second_answers import choices_in


def wire_mismatches(
    outcomes: Sequence[Outcome], heard: Sequence[m.Message], holders: Mapping[int, set[str]]
) -> Iterator[tuple[str, list[Model]]]:
    """Yield each mismatch between the outcomes and the messages `heard`, with its evidence.

    An access that was sent need not count, as it may be late. But one that counts must have been
    sent.
    """
    sent = _answers_by_sender(heard, holders)
    # A restarted clock plays its last slot again, so there may be several closes.
    closes = [message for message in heard if isinstance(message, m.Close)]
    reports: dict[int, list[m.Report]] = {}
    for report in (message for message in heard if isinstance(message, m.Report)):
        reports.setdefault(report.outcome.resource, []).append(report)
    counted: list[Sequence[int | str]] = [
        sorted(o.tokens) or sorted(o.seats + o.refused) for o in outcomes
    ]
    if all([*map(sorted, close.tokens or close.accesses)] != counted for close in closes):
        yield "the outcomes are not of the accesses in the close", [closes[-1], *outcomes]
    for outcome, seats in zip(outcomes, counted, strict=True):
        reported = reports.get(outcome.resource, [])
        # The clock makes these outcomes, or lays the scenario's world over what was reported.
        made_by_clock = outcome.state == "down" or outcome.withdrawn or outcome.jammed
        made_by_clock |= any(not close.is_due(outcome.resource) for close in closes)
        # A success of several seats is the topology's doing, so only who they were was reported.
        is_shared = outcome.state == "success" and len(outcome.seats) > 1
        matches = (
            r.outcome.seats == outcome.seats if is_shared else r.outcome == outcome
            for r in reported
        )
        if not made_by_clock and not any(matches):
            yield (
                f"no authority reported this for resource {outcome.resource}",
                [*reported, outcome],
            )
        for sender in seats:
            answers = sent.get(sender, [])
            if all(resource != outcome.resource for resource, _ in answers):
                who = f"the token {sender}" if outcome.tokens else f"seat {sender}"
                detail = f"{who} counts on resource {outcome.resource}, and never asked for it"
                yield detail, [*(message for _, message in answers), outcome]


def _answers_by_sender(
    heard: Sequence[m.Message], holders: Mapping[int, set[str]]
) -> dict[int | str, list[tuple[int | None, m.Message]]]:
    """The resource and the message of each answer, by seat or token.

    An answer for a seat is left out if the seat's holders are known, and its sender is not one.
    """
    sent: dict[int | str, list[tuple[int | None, m.Message]]] = {}
    for message in heard:
        if isinstance(message, m.Spend):
            sent.setdefault(message.token, []).append((message.resource, message))
        for seat, resource in choices_in(message):
            assert isinstance(message, m.FromMember)
            if seat not in holders or message.name in holders[seat]:
                sent.setdefault(seat, []).append((resource, message))
    return sent
