"""With a topology: each node's turns, and the pairs of nodes that still collide."""

from collections import deque

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Rules
from ca3nony.protocol.world.graph import Graph
from ca3nony.protocol.world.topology import Link
from ca3nony.results.latest_turns import LatestTurns


class NetworkState:
    def __init__(self, rules: Rules) -> None:
        self.turns = LatestTurns(rules)
        self.unseen_slots = 0  # After a jump, how many of the last K slots were not seen.
        # For each of the last K slots: all who accessed each resource on which some collided.
        self._contested: deque[list[tuple[int, ...]]] = deque()

    def add(self, signal: Signal) -> None:
        self.turns.add(signal)
        self.unseen_slots = max(0, self.unseen_slots - 1)
        self._contested.append([it.seats for it in signal.outcomes if it.colliding])
        while len(self._contested) > signal.contexts:
            self._contested.popleft()

    def resume(self, signal: Signal, turns: list[tuple[int, int, int]]) -> None:
        self.turns.resume(signal, turns)
        self._contested.clear()
        self.unseen_slots = min(signal.contexts, signal.slot)

    def colliding(self, graph: Graph) -> list[Link]:
        """The pairs that conflict, and that accessed one resource together in the last K slots."""
        pairs: set[Link] = set()
        for slot in self._contested:
            for seats in slot:
                together = {*seats}
                for seat in seats:
                    rivals = together.intersection(graph.conflicts[seat])
                    pairs.update((seat, rival) for rival in rivals if seat < rival)
        return sorted(pairs)
