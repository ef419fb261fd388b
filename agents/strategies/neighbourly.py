"""A rule for networks in which each agent conflicts only with those near it."""

from ca3nony.agents.strategies.aloha import draw_in_service
from ca3nony.agents.strategies.bandits import MAX_WEIGHTS
from ca3nony.agents.strategy import Access, Action, Feedback, Monitor, Strategy, Turn
from ca3nony.protocol.errors import InputError

NO_CLAIM = -1

# The collisions in a row that a claim is kept through: after a success, and after a knock. A knock
# outlasts a settled claim, so that its holder is the first to think of moving.
TRUST, INSISTENCE = 2, 3
# The chances of leaving a claim after any further collision: if it knows a free turn, and if not.
MOVE, GIVE_UP = 0.8, 0.7
# The chance that one who leaves knocks at once. A turn that looks free may belong to a hidden
# agent, and without this, two such agents could take it from each other for ever.
STRAY = 0.02


class Neighbourly(Strategy):
    """Holds one claim, and keeps watching the other turns, also after it has settled.

    So when it must move, it knows where to, and can be there within the same episode. An agent
    that has seen no free turn in a whole sweep knocks: it takes a busy one, whose holder may well
    know a free turn among its own neighbours. A turn's number is its context·R + its resource.
    """

    def __init__(self) -> None:
        self.claim = NO_CLAIM
        self.trust = 0  # How many more collisions the claim is sure to be kept through.
        self.searched = 0  # The episodes that have begun since it last had a claim.
        self.offset = 0  # This sets its sweep apart from its neighbours'.
        self.free_until: list[int] = []  # By turn: the episode from which its news is too old.

    def begin(self, turn: Turn) -> None:
        turns = turn.contexts * turn.resources
        if len(self.free_until) != turns:
            if turn.agents * turns > MAX_WEIGHTS:
                raise _too_many_turns(turn.agents * turns)
            if not self.free_until or self.claim >= turns:
                self.claim, self.trust = self._any_turn(turn), 0
            self.free_until = [0] * turns
            self.offset = turn.draw.below(turn.resources)
        if self.claim == NO_CLAIM:
            self.searched += 1
            self._move(self._free_turn(turn), 0)
        if self.searched > turn.resources:  # A sweep takes an episode for each resource.
            self._move(self._any_turn(turn), INSISTENCE)

    def act(self, turn: Turn) -> Action:
        if self.claim != NO_CLAIM and self.claim // turn.resources == turn.context:
            return Access(self.claim % turn.resources)
        return Monitor((turn.episode + turn.context + self.offset) % turn.resources)

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        number = turn.context * turn.resources + feedback.resource
        is_free = feedback.result == "free"
        self.free_until[number] = turn.episode + turn.resources + 1 if is_free else 0
        if feedback.result == "success":
            self.trust = TRUST
        elif feedback.blocked:
            self._move(NO_CLAIM, 0)
        elif feedback.result == "collision" and self.trust:
            self.trust -= 1
        elif feedback.result == "collision":
            free = self._free_turn(turn)
            if turn.draw.chance(GIVE_UP if free == NO_CLAIM else MOVE):
                if turn.draw.chance(STRAY):
                    self._move(self._any_turn(turn), INSISTENCE)
                else:
                    self._move(free, 0)

    def next_access(self, turn: Turn) -> int:
        context = NO_CLAIM if self.claim == NO_CLAIM else self.claim // turn.resources
        if context == turn.context and not self.trust:
            return context + 1  # If this access collides, it may move to a later turn.
        return context if context > turn.context else turn.contexts

    def _move(self, claim: int, trust: int) -> None:
        self.claim, self.trust = claim, trust
        if claim != NO_CLAIM:
            self.searched = 0

    def _any_turn(self, turn: Turn) -> int:
        in_service = len(turn.withdrawn) < turn.resources
        resource = draw_in_service(turn) if in_service else 0
        return turn.draw.below(turn.contexts) * turn.resources + resource

    def _free_turn(self, turn: Turn) -> int:
        """One of the turns that were free when it last looked, drawn uniformly, or `NO_CLAIM`."""
        choice, found = NO_CLAIM, 0
        for number in range(len(self.free_until)):
            if self.free_until[number] > turn.episode:
                found += 1
                if turn.draw.below(found) == 0:
                    choice = number
        return choice


def _too_many_turns(count: int) -> InputError:
    return InputError(
        f"neighbourly keeps news of {count:,} turns in this game, and the limit is "
        f"{MAX_WEIGHTS:,}; use fewer agents, or brisk"
    )
