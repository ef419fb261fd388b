"""The stretch of a run over which utilization, throughput, fairness and welfare are measured."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.world.preferences import Preferences


def jain(shares: Collection[float]) -> float:
    """Jain's index: 1 when all shares are equal, 1/N when one has all, and 0 when all are 0."""
    squares = sum(share * share for share in shares)
    return round(sum(shares) ** 2 / (len(shares) * squares), 12) if squares else 0.0


def owed_to(
    successes: Mapping[int, int],
    episodes: Mapping[int, int],
    shares: Mapping[int, int],
    missed: Mapping[int, int] | None,
) -> dict[int, int]:
    """The successes that were due to each seat, leaving out those that were due none.

    A seat is owed one for each of its shares in each of its `episodes`. Under load it is owed no
    more than it had packets for: those that it sent, and those that it `missed`. So the luck of
    arrivals does not count as unfairness.
    """
    owed = {seat: count * shares.get(seat, 1) for seat, count in episodes.items()}
    if missed is not None:
        owed = {s: min(due, successes.get(s, 0) + missed.get(s, 0)) for s, due in owed.items()}
    return {seat: due for seat, due in owed.items() if due > 0}


def fairness(successes: Mapping[int, int], owed: Mapping[int, int]) -> float:
    """Jain's index of the share that each seat got of what it was owed."""
    return jain([successes.get(seat, 0) / due for seat, due in owed.items()])


def served(successes: Mapping[int, int], owed: Mapping[int, int]) -> float:
    """The share of all that was owed that was had. No seat's extra makes up for another's lack."""
    had = sum(min(successes.get(seat, 0), due) for seat, due in owed.items())
    return had / (sum(owed.values()) or 1)


@dataclass
class Window:
    """The counts from the episode `first` on. Checkpoints store these fields by name."""

    first: int
    slots: int = 0
    lone: dict[int, int] = field(default_factory=dict)
    """Each seat's lone accesses, paid or not."""
    paid: dict[int, int] = field(default_factory=dict)
    """Each seat's paid successes."""
    lost: dict[int, int] = field(default_factory=dict)
    """Each seat's packets that found its queue full."""
    reused: int = 0
    """With a topology, the lone accesses beyond the first in each turn."""
    paid_reused: int = 0
    """The same of the paid successes."""
    withdrawn: int = 0
    """The turns on withdrawn resources, which do not count toward utilization."""
    episodes: int = 0
    welfare: float = 0.0
    changed: bool = False
    """With preferences, whether the agents or the resources in service have changed."""
    out_of_service: list[int] = field(default_factory=list)
    """With preferences, the resources that were withdrawn in the latest slot."""

    def add(self, signal: Signal, preferences: Preferences | None, lost: Mapping[int, int]) -> None:
        """Count the slot whose outcomes this signal carries, if that slot is in the window.

        `lost` has the packets that were found to be lost with this signal, by seat.
        """
        ends_episode = signal.context == 0
        episode = signal.episode - 1 if ends_episode else signal.episode
        if not signal.slot or episode < self.first:
            return
        self.slots += 1
        if ends_episode:
            self.episodes += 1
        for seat, packets in lost.items():
            self.lost[seat] = self.lost.get(seat, 0) + packets
        for outcome in signal.outcomes:
            if outcome.withdrawn:
                self.withdrawn += 1
            if len(successful := outcome.successful) > 1:
                self.reused += len(successful) - 1
                self.paid_reused += max(0, len(outcome.winners) - 1)
            for seat in successful:
                self.lone[seat] = self.lone.get(seat, 0) + 1
                if seat not in outcome.unpaid:
                    self.paid[seat] = self.paid.get(seat, 0) + 1
                    self.welfare += preferences.of(seat)[outcome.resource] if preferences else 0
        if preferences:
            out_of_service = [outcome.resource for outcome in signal.outcomes if outcome.withdrawn]
            self.changed |= self.slots > 1 and out_of_service != self.out_of_service
            self.changed |= bool(signal.joined or signal.left) and not signal.end
            self.out_of_service = out_of_service

    def utilization(self, resources: int, *, paid: bool = False) -> float:
        """The share of the turns in service that had a lone access, or else a paid success."""
        counts, reused = (self.paid, self.paid_reused) if paid else (self.lone, self.reused)
        return (sum(counts.values()) - reused) / (resources * self.slots - self.withdrawn or 1)

    def owed(
        self,
        counts: Mapping[int, int],
        seated: Mapping[int, int],
        begun: int,
        overdue: Mapping[int, int] | None,
        shares: Mapping[int, int],
    ) -> dict[int, int]:
        """The successes that each seat was owed, as in `owed_to`. `counts` is `lone` or `paid`.

        `seated` has the episode in which each present seat joined, and `begun` is the number of
        episodes that have begun. Under load, `overdue` has each seat's overdue packets.
        """
        present = {seat: begun - max(since, self.first) for seat, since in seated.items()}
        if overdue is None:
            return owed_to(counts, present, shares, None)
        missed = {seat: self.lost.get(seat, 0) + overdue.get(seat, 0) for seat in seated}
        return owed_to(counts, present, shares, missed)
