"""The rule that converges soonest, on the paper's feedback."""

from ca3nony.agents.strategies import marks
from ca3nony.agents.strategy import Access, Action, Feedback, Monitor, Strategy, Turn, Yield

# A claim that has succeeded is kept through this many collisions in a row.
TRUST = 3
# The chance of looking at a lead. At 1, two agents that left one turn would often return together.
RECHECK = 0.75


class Brisk(Strategy):
    """Holds one claim, and chooses it at random among the turns that it has just seen free.

    Until its claim has succeeded it sweeps each context's resources in turn. A turn that it saw
    free, or that it left, is a lead, and in an episode with no claim it looks at those again.
    Rivals who know the same free turns so spread over them, and none acts on old news.
    """

    def __init__(self) -> None:
        self.claim: tuple[int, int] | None = None  # The context and the resource.
        self.trust = 0  # How many more collisions the claim is sure to be kept through.
        self.cursors: list[int] = []  # By context: where its sweep goes on.
        self.leads: list[int] = []  # The `marks` of the turns that are leads.
        self.rechecks = False  # Whether it looks at its leads in this episode.
        self.found = 0  # How many free turns it has seen in this episode.
        self.choice: tuple[int, int] | None = None  # One of those free turns, drawn uniformly.

    def begin(self, turn: Turn) -> None:
        self.claim = self.claim or self.choice
        if len(self.cursors) != turn.contexts:
            if not self.cursors:
                self.claim = turn.draw.below(turn.contexts), turn.draw.below(turn.resources)
            elif self.claim and self.claim[0] >= turn.contexts:
                self.claim, self.trust = None, 0
            self.cursors = [turn.draw.below(turn.resources) for _ in range(turn.contexts)]
            self.leads = marks.blank(turn.contexts, turn.resources)
        self.rechecks = not self.claim
        self.found = 0
        self.choice = None

    def act(self, turn: Turn) -> Action:
        context = turn.context
        if self.claim and self.claim[0] == context:
            return Access(self.claim[1], then_rest=True)
        if self.trust:
            return Yield()
        resource, resources = self.cursors[context], turn.resources
        if (
            self.rechecks
            and marks.count(self.leads, resources, context)
            and turn.draw.chance(RECHECK)
        ):
            resource = (resource - 1) % resources  # Go back to the lead that the sweep last passed.
            while not marks.is_marked(self.leads, resources, context, resource):
                resource = (resource - 1) % resources
            return Monitor(resource)
        self.cursors[context] = (resource + 1) % turn.resources
        return Monitor(resource)

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        context, resource = turn.context, feedback.resource
        match feedback.result:
            case "free":
                marks.set_mark(self.leads, turn.resources, context, resource, True)
                self.found += 1
                if turn.draw.below(self.found) == 0:
                    self.choice = context, resource
            case "busy":
                marks.set_mark(self.leads, turn.resources, context, resource, False)
            case "success":
                self.trust = TRUST
            case "collision" if feedback.blocked:
                self.claim, self.trust = None, 0
            case "collision" if self.trust:
                self.trust -= 1
            case "collision" if turn.draw.chance(turn.rules.backoff):
                self.claim = None
                marks.set_mark(self.leads, turn.resources, context, resource, True)
                if self.cursors[context] == resource:
                    self.cursors[context] = (resource + 1) % turn.resources

    def next_access(self, turn: Turn) -> int:
        return self.claim[0] if self.claim and self.claim[0] > turn.context else turn.contexts

    def ignores_busy(self) -> bool:
        return self.trust > 0

    def first_access_next_episode(self, turn: Turn) -> int:
        return turn.context
