"""A rule for agents that like some resources better than others."""

from ca3nony.agents.strategy import Access, Action, Feedback, Monitor, Strategy, Turn, Yield


class Choosy(Strategy):
    """Starts at its favourite resource, and after backing off searches in order of preference.

    It holds one claim. Without one, it watches a resource for an episode, in every context, and
    claims the first turn that it sees free there. Each search starts again from the favourite.
    """

    def __init__(self) -> None:
        self.order: list[int] = []  # The resources, the favourite first.
        self.claim: tuple[int, int] | None = None  # The context and the resource.
        self.looks = 0  # How many busy turns it has seen in this search.

    def begin(self, turn: Turn) -> None:
        if not self.order:
            # A draw breaks each tie between resources that are worth the same.
            ranks = [(-turn.utilities[r], turn.draw.uniform(), r) for r in range(turn.resources)]
            self.order = [resource for _, _, resource in sorted(ranks)]
            self.claim = turn.draw.below(turn.contexts), self.order[0]
        elif self.claim and self.claim[0] >= turn.contexts:
            self.claim, self.looks = None, 0

    def act(self, turn: Turn) -> Action:
        if self.claim is None:
            return Monitor(self.order[self.looks // turn.contexts % turn.resources])
        return Access(self.claim[1], then_rest=True) if self.claim[0] == turn.context else Yield()

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        if feedback.result == "free":
            self.claim = turn.context, feedback.resource
        elif feedback.result == "busy":
            self.looks += 1
        elif feedback.result == "collision" and (
            feedback.blocked or turn.draw.chance(turn.rules.backoff)
        ):
            self.claim, self.looks = None, 0

    def next_access(self, turn: Turn) -> int:
        return self.claim[0] if self.claim and self.claim[0] > turn.context else turn.contexts

    def ignores_busy(self) -> bool:
        return self.claim is not None

    def first_access_next_episode(self, turn: Turn) -> int:
        return turn.context
