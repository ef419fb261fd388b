"""The baseline that learns nothing."""

from ca3nony.agents.strategy import Access, Action, Strategy, Turn, Yield


class Aloha(Strategy):
    """Slotted ALOHA: access a random resource with probability R/N."""

    def act(self, turn: Turn) -> Action:
        if turn.draw.chance(turn.resources / turn.agents):
            return Access(turn.draw.below(turn.resources))
        return Yield()
