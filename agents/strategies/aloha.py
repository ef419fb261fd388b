"""The baseline that learns nothing."""

from collections.abc import Sequence

from ca3nony.agents.strategy import Access, Action, Strategy, Turn, Yield


class Aloha(Strategy):
    """Slotted ALOHA: access a random resource that is in service, with probability R/N."""

    def act(self, turn: Turn) -> Action:
        serving: Sequence[int] = range(turn.resources)
        if turn.withdrawn:
            serving = [resource for resource in serving if resource not in turn.withdrawn]
        if turn.draw.chance(len(serving) / turn.agents):
            return Access(serving[turn.draw.below(len(serving))])
        return Yield()
