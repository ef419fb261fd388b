"""The stretch of a run over which utilization, throughput, fairness and welfare are measured."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.world.preferences import Preferences


def jain(shares: Collection[float]) -> float:
    """Jain's index: 1 when all shares are equal, 1/N when one has all, and 0 when all are 0."""
    squares = sum(share * share for share in shares)
    return round(sum(shares) ** 2 / (len(shares) * squares), 12) if squares else 0.0


def fairness_of(
    successes: Mapping[int, int], episodes: Mapping[int, int], missed: Mapping[int, int] | None
) -> float | None:
    """Jain's index of the share that each seat got of the successes that it was owed.

    A seat is owed one for each of its `episodes`. Under load it is owed no more than it had
    packets for: those that it sent, and those that it `missed`. So the luck of arrivals does not
    count as unfairness. The index is then None if no seat had a packet.
    """
    shares = []
    for seat, owed in episodes.items():
        got = successes.get(seat, 0)
        if missed is not None:
            owed = min(owed, got + missed.get(seat, 0))
        if owed > 0:
            shares.append(got / owed)
    return jain(shares) if shares or missed is None else None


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
            for seat in outcome.successful:
                self.lone[seat] = self.lone.get(seat, 0) + 1
                if seat not in outcome.unpaid:
                    self.paid[seat] = self.paid.get(seat, 0) + 1
                    self.welfare += preferences.of(seat)[outcome.resource] if preferences else 0
        if preferences:
            out_of_service = [outcome.resource for outcome in signal.outcomes if outcome.withdrawn]
            self.changed |= self.slots > 1 and out_of_service != self.out_of_service
            self.changed |= bool(signal.joined or signal.left) and not signal.end
            self.out_of_service = out_of_service

    def utilization(self, counts: Mapping[int, int], resources: int) -> float:
        """The share of the turns in service that were used. `counts` is `lone` or `paid`."""
        return sum(counts.values()) / (resources * self.slots - self.withdrawn or 1)

    def fairness(
        self,
        counts: Mapping[int, int],
        seated: Mapping[int, int],
        begun: int,
        overdue: Mapping[int, int] | None,
    ) -> float | None:
        """Jain's index of the seats' `counts`, as in `fairness_of`.

        `seated` has the episode in which each present seat joined, and `begun` is the number of
        episodes that have begun. Under load, `overdue` has each seat's overdue packets.
        """
        present = {seat: begun - max(since, self.first) for seat, since in seated.items()}
        if overdue is None:
            return fairness_of(counts, present, None)
        missed = {seat: self.lost.get(seat, 0) + overdue.get(seat, 0) for seat in seated}
        return fairness_of(counts, present, missed)
