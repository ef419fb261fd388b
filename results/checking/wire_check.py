"""Holds a slot's outcomes against what was said on the wire during it."""

from collections.abc import Iterator, Mapping, Sequence

from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.fields import Model
from ca3nony.protocol.messages.game import Outcome


def wire_faults(
    outcomes: Sequence[Outcome], heard: Sequence[m.Message], holders: Mapping[int, set[str]]
) -> Iterator[tuple[str, list[Model]]]:
    """An access that was sent need not count, as it may be late. One that counts was sent."""
    sent: dict[int | str, list[tuple[int | None, m.Message]]] = {}
    for message in heard:
        if isinstance(message, m.Spend):
            sent.setdefault(message.token, []).append((message.resource, message))
        for seat, resource in _choices(message):
            assert isinstance(message, m.FromMember)
            if message.name in holders.get(seat, {message.name}):
                sent.setdefault(seat, []).append((resource, message))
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
        said = reports.get(outcome.resource, [])
        # The clock makes these itself, or lays the scenario's world over what was reported.
        unspoken = outcome.state == "down" or outcome.withdrawn or outcome.jammed
        if not unspoken and all(report.outcome != outcome for report in said):
            yield f"no authority reported this for resource {outcome.resource}", [*said, outcome]
        for sender in seats:
            answers = sent.get(sender, [])
            if all(resource != outcome.resource for resource, _ in answers):
                who = f"the token {sender}" if outcome.tokens else f"seat {sender}"
                detail = f"{who} counts on resource {outcome.resource}, and never asked for it"
                yield detail, [*(message for _, message in answers), outcome]


def _choices(message: m.Message) -> list[tuple[int, int | None]]:
    match message:
        case m.Access():
            return [(message.seat, message.resource)]
        case m.Pass():
            return [(message.seat, None)]
        case m.Answers():
            return [(seat, resource) for seat, resource, *_ in message.answers]
    return []
