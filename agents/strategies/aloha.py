"""The baseline that learns nothing."""

from pydantic import PositiveFloat

from ca3nony.agents.strategy import Access, Action, Strategy, Turn, Yield


class Aloha(Strategy):
    """Slotted ALOHA: access a random resource that is in service, with probability R/N."""

    crowd: float | None = None  # This default serves a memory from an earlier release.

    def __init__(self, crowd: PositiveFloat | None = None) -> None:
        """With a topology, `crowd` can take the place of N: an agent and those that it meets."""
        self.crowd = crowd

    def act(self, turn: Turn) -> Action:
        serving = turn.resources - len(turn.withdrawn)
        if turn.draw.chance(serving / (self.crowd or turn.agents)):
            return Access(draw_in_service(turn))
        return Yield()


def draw_in_service(turn: Turn) -> int:
    """A random resource among those that are not withdrawn. There must be one."""
    resource = turn.draw.below(turn.resources - len(turn.withdrawn))
    if turn.withdrawn:
        for passed in range(turn.resources):  # Each withdrawn one up to it moves it up by one.
            if passed <= resource and passed in turn.withdrawn:
                resource += 1
    return resource
