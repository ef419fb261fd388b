"""The paper's learning rule, and the earlier one that it builds on."""

from typing import Literal

from ca3nony.agents.strategy import Access, Action, Feedback, Monitor, Strategy, Turn


class Courteous(Strategy):
    """Algorithm 1: back off after a collision, claim what is seen free, rest after one success.

    The paper's tables come from a start with a random claim in every context. `start=printed`
    follows its text instead, in which a context may also start with no claim.
    """

    rests = True

    def __init__(self, start: Literal["tables", "printed"] = "tables") -> None:
        self.start = start
        self.claims: list[int | None] = []  # By context: the resource that it means to access.

    def begin(self, turn: Turn) -> None:
        if len(self.claims) > turn.contexts:
            del self.claims[turn.contexts :]
        while len(self.claims) < turn.contexts:
            # The printed start has one more choice, which stands for no claim.
            choices = turn.resources + 1 if self.start == "printed" else turn.resources
            choice = turn.draw.below(choices)
            self.claims.append(choice if choice < turn.resources else None)

    def act(self, turn: Turn) -> Action:
        if (resource := self.claims[turn.context]) is not None:
            return Access(resource, then_rest=self.rests)
        return Monitor(turn.draw.below(turn.resources))

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        if feedback.result == "free":
            self.claims[turn.context] = feedback.resource
        elif feedback.blocked or (
            feedback.result == "collision" and turn.draw.chance(turn.rules.backoff)
        ):
            self.claims[turn.context] = None

    def next_access(self, turn: Turn) -> int:
        for context in range(turn.context + 1, turn.contexts):
            if self.claims[context] is not None:
                return context
        return turn.contexts

    def ignores_busy(self) -> bool:
        return True

    def first_access_next_episode(self, turn: Turn) -> int:
        return next(context for context, claim in enumerate(self.claims) if claim is not None)


class Backoff(Courteous):
    """Cigler and Faltings' rule, which is the courteous rule without the rest after a success."""

    rests = False

    def ignores_busy(self) -> bool:
        return True
