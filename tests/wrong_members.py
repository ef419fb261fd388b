"""Our own roles, each with one bug in what it sends."""

from functools import partial

from ca3nony.agents.agent import Agent
from ca3nony.agents.lineup import Lineup
from ca3nony.agents.sources.clock import ClockSource
from ca3nony.authority.authority import Authority
from ca3nony.protocol import messages as m

# Each changes a slot and an answer.
AGENT_FAULTS = {
    "seat": lambda slot, answer: (slot, (answer[0] + 40, *answer[1:])),
    "resource": lambda slot, answer: (slot, (answer[0], 99, *answer[2:])),
    "early": lambda slot, answer: (slot + 1_000_000, answer),
    "behind": lambda slot, answer: (max(0, slot - 1), answer),
    "odd-seats": lambda slot, answer: (slot, None if answer[0] % 2 else answer),
    "odd-slots": lambda slot, answer: (slot, None if slot % 2 else answer),
}
# Each changes a slot and an outcome.
AUTHORITY_FAULTS = {
    "refund": lambda slot, o: (slot, o.model_copy(update={"refund": o.refund + 1})),
    "refund-of-success": lambda slot, o: (
        slot,
        o.model_copy(update={"refund": o.refund + (o.state == "success")}),
    ),
    "resource": lambda slot, o: (slot, o.model_copy(update={"resource": o.resource + 9})),
    "behind": lambda slot, o: (max(0, slot - 1), o),
    "odd-resources": lambda slot, o: (slot, None if o.resource % 2 else o),
}


class Wrong:
    """It is wrong from the slot `since` on, until `mended()`."""

    def __init__(self, *arguments, fault, since=0, mended=lambda: False, **options):
        super().__init__(*arguments, **options)
        self._fault, self._since, self._mended = fault, since, mended
        self.rejections = []

    def wrong_in(self, slot):
        return slot >= self._since and not self._mended()

    def receive(self, message, now):
        if isinstance(message, m.Rejection):
            self.rejections.append(message.reason)
        super().receive(message, now)


class ClockAgent(Agent):
    """The agent that `clock_agent` makes, as a class that a test can extend."""

    def __init__(self, name, instance, *, own=None, source=ClockSource, **options):
        super().__init__(name, instance, partial(source, lineup=Lineup(own), **options))


class WrongAgent(Wrong, ClockAgent):
    def send(self, message):
        if isinstance(message, m.Access | m.Pass | m.Answers) and self.wrong_in(message.slot):
            answers = getattr(message, "answers", None) or [self.players[0].answer]
            changed = [AGENT_FAULTS[self._fault](message.slot, answer) for answer in answers]
            if not (answers := [answer for _, answer in changed if answer]):
                return
            message = m.Answers(**self.source.sender, slot=changed[0][0], answers=answers)
        super().send(message)


class WrongAuthority(Wrong, Authority):
    def send(self, message):
        if isinstance(message, m.Report) and self.wrong_in(message.slot):
            slot, outcome = AUTHORITY_FAULTS[self._fault](message.slot, message.outcome)
            if outcome is None:
                return
            message = m.Report(**self.sender, slot=slot, outcome=outcome)
        super().send(message)
