"""A rule that converges sooner than the paper's, on the same feedback."""

from ca3nony.agents.strategies import marks
from ca3nony.agents.strategy import Access, Action, Feedback, Monitor, Strategy, Turn, Yield

# A claim that has succeeded is kept through this many collisions in a row.
TRUST = 3


class Patient(Strategy):
    """Holds one claim, not one for each context, and searches without repeating itself.

    Until its claim has succeeded it sweeps each context's resources in turn, skipping those that it
    has seen busy. After backing off it looks first at the turn that it left, which everyone else
    has crossed off, and which is empty if its rival backed off too.
    """

    def __init__(self) -> None:
        self.claim: tuple[int, int] | None = None  # The context and the resource.
        self.trust = 0  # How many more collisions the claim is sure to be kept through.
        self.cursors: list[int] = []  # By context: where its sweep goes on.
        self.busy: list[int] = []  # The `marks` of the turns that were seen busy.

    def begin(self, turn: Turn) -> None:
        if len(self.cursors) == turn.contexts:
            return
        if not self.cursors:
            self.claim = turn.draw.below(turn.contexts), turn.draw.below(turn.resources)
        elif self.claim and self.claim[0] >= turn.contexts:
            self.claim, self.trust = None, 0
        self.cursors = [turn.draw.below(turn.resources) for _ in range(turn.contexts)]
        self.busy = marks.blank(turn.contexts, turn.resources)

    def act(self, turn: Turn) -> Action:
        context = turn.context
        if self.claim and self.claim[0] == context:
            return Access(self.claim[1], then_rest=True)
        if self.trust:
            return Yield()
        if marks.count(self.busy, turn.resources, context) == turn.resources:
            marks.clear(self.busy, turn.resources, context)
        resource = self.cursors[context]
        while marks.is_marked(self.busy, turn.resources, context, resource):
            resource = (resource + 1) % turn.resources
        self.cursors[context] = (resource + 1) % turn.resources
        return Monitor(resource)

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        context, resource = turn.context, feedback.resource
        match feedback.result:
            case "free":
                self.claim = self.claim or (context, resource)
            case "busy":
                marks.set_mark(self.busy, turn.resources, context, resource, True)
            case "success":
                self.trust = TRUST
            case "collision" if feedback.blocked:
                self.claim, self.trust = None, 0
                marks.set_mark(self.busy, turn.resources, context, resource, True)
            case "collision" if self.trust:
                self.trust -= 1
            case "collision" if turn.draw.chance(turn.rules.backoff):
                self.claim = None
                self.cursors[context] = resource
                marks.set_mark(self.busy, turn.resources, context, resource, False)

    def next_access(self, turn: Turn) -> int:
        return self.claim[0] if self.claim and self.claim[0] > turn.context else turn.contexts

    def ignores_busy(self) -> bool:
        return self.trust > 0

    def first_access_next_episode(self, turn: Turn) -> int:
        return turn.context
