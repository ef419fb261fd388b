"""Finds the agents in a recording that answer one slot in two ways.

The clock rejects a second answer only while the slot is open. After that it sees just a late one.
"""

from ca3nony.protocol import messages as m

_KEPT_SLOTS = 256  # For each seat. An answer that is later than that is not compared.


class SecondAnswers:
    def __init__(self) -> None:
        self.found: dict[tuple[int, str], m.Rejection] = {}  # By slot and name.
        # Each process's first answers: by its instance, then the seat, and then the slot.
        self._first: dict[str, dict[int, dict[int, int | None]]] = {}

    def hear(self, message: m.Message | None) -> None:
        # After a welcome or a history, an agent may rightly have started afresh.
        if isinstance(message, m.Welcome) or (isinstance(message, m.History) and _skips(message)):
            self._first.pop(message.instance, None)
        if not isinstance(message, m.Access | m.Pass | m.Answers):
            return
        seats, slot = self._first.setdefault(message.instance, {}), message.slot
        for seat, resource in choices_in(message):
            answers = seats.setdefault(seat, {})
            first = answers.setdefault(slot, resource)
            if len(answers) > _KEPT_SLOTS:
                del answers[next(iter(answers))]
            if resource is not None and resource != first:
                before = "a pass" if first is None else f"resource {first}"
                reason = f"it had answered slot {slot} with {before}, and then asked for {resource}"
                who = message.model_dump(include={"run", "name", "instance"})
                rejection = m.Rejection(**who, cause="second-answer", reason=reason)
                self.found.setdefault((slot, message.name), rejection)


def _skips(history: m.History) -> bool:
    """Whether an agent may give up replaying at this page, and jump to the game's last slot."""
    return history.oldest > 0 or bool(
        history.signals and history.signals[-1].slot < history.next_slot - 1
    )


def choices_in(message: m.Message) -> list[tuple[int, int | None]]:
    """Each seat that a message answers for, with the resource that it accesses, or None."""
    match message:
        case m.Access():
            return [(message.seat, message.resource)]
        case m.Pass():
            return [(message.seat, None)]
        case m.Answers():
            return [(seat, resource) for seat, resource, *_ in message.answers]
    return []
