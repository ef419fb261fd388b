"""Works out each success afresh from a topology's links. It shares no code with the medium."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache

from ca3nony.protocol.messages.game import Outcome


class SpaceCheck:
    def __init__(self, links: Iterable[tuple[int, int]], hops: int) -> None:
        self._hops = hops
        self._linked: defaultdict[int, set[int]] = defaultdict(set)
        for one, other in links:
            self._linked[one].add(other)
            self._linked[other].add(one)
        self._near = lru_cache(maxsize=None)(self._search)

    def conflict(self, seat: int, other: int) -> bool:
        return seat == other >= 0 or other in self._near(seat)

    def findings(self, outcome: Outcome) -> Iterator[tuple[str, str]]:
        """For a resource that some seats reached, and that is not blocked."""
        resource, using = outcome.resource, set(outcome.seats)
        rivals = {seat: using & self._near(seat) for seat in using}
        lost = {seat for seat in using if rivals[seat]}
        shown_lost = set(outcome.losers)
        if outcome.state == "collision" and not outcome.jammed:
            shown_lost = using
        if outcome.state not in ("success", "collision") or not shown_lost <= using:
            yield "occupancy", f"resource {resource} has occupants, and shows {outcome.state}"
        elif outcome.state == "success" and (outcome.jammed or shown_lost == using):
            yield "occupancy", f"resource {resource} shows a success that nobody had"
        for seat in sorted(lost - shown_lost):
            yield (
                "one-winner",
                f"seat {seat} wins resource {resource} beside seat {min(rivals[seat])}",
            )
        for seat in sorted(shown_lost & using - lost):
            yield "occupancy", f"seat {seat} collides on resource {resource} with no seat near it"

    def _search(self, seat: int) -> frozenset[int]:
        """The other seats within the hops of one."""
        reached, edge = {seat}, {seat}
        for _ in range(self._hops):
            edge = {other for node in edge for other in self._linked[node]} - reached
            reached |= edge
        return frozenset(reached - {seat})
