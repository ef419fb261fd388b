"""The records that a journal stores besides the signals."""

from collections.abc import Iterator

from pydantic import BaseModel

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.fields import MemberKind
from ca3nony.protocol.messages.game import Books
from ca3nony.protocol.scenario import Scenario


class Entry(BaseModel):
    """What is stored about a process that has joined."""

    name: str
    role: MemberKind
    instance: str | None
    """This is None once the process has said that it leaves."""
    places: list[int]
    start: int
    """The slot from which the process has had its places."""
    strategy: str | None
    """This is None if the process plays what the scenario plans, and empty if it did not say."""
    active: bool
    wanted: int = 0
    """How many places the process asked for. An authority may hold fewer."""
    bound: bool = False
    """Whether it is an authority that can watch only its own resource."""
    leases: bool = False
    wakes: bool = False
    """Whether the process sleeps, and so hears no signals."""
    started: int = 0
    """How many signals had been stored when this process last took over the name."""
    eligible: list[int] | None = None
    """In rounds, the only resources that the agent may use."""
    cash: int | None = None
    """In rounds, what the agent had when it last left."""

    @property
    def count(self) -> int:
        return self.wanted or len(self.places)

    def labels(self) -> dict[int, str]:
        """A name for each place."""
        if len(self.places) == 1:
            return {self.places[0]: self.name}
        return {place: f"{self.name}:{index}" for index, place in enumerate(self.places)}


class Checkpoint(BaseModel):
    """The state just after `signal`, from which a resumed clock replays."""

    signal: Signal
    books: Books
    tally: str


class PromisedLeases(BaseModel):
    """The leases that may be running. Each time is what was left when this was stored."""

    slot: int
    seconds: dict[str, float | None]
    """By the holder's instance, which is empty for a timed slot. None is without end."""
    fence: int
    earlier_run_s: float
    """What was left of the leases of an earlier run that had this run's name."""


class StoredHold(BaseModel):
    """A lease of a game in rounds, with the `seconds` that were left when it was stored."""

    resource: int
    name: str
    instance: str
    round: int
    fence: int
    seconds: float
    revoked: bool


class Details(BaseModel):
    """What an observer needs besides the books, to show what the summary will."""

    scenario: Scenario
    entries: list[Entry]
    tally: str

    def seat_holders(self, entries: list[Entry]) -> Iterator[tuple[int, int, str, str]]:
        """Yield (seat, first slot, name, strategy) for each seat of the agents in `entries`."""
        for entry in entries:
            if entry.role != "agent":
                continue
            for seat, label in entry.labels().items():
                planned = entry.strategy is None
                strategy = self.scenario.strategy_of(seat) if planned else entry.strategy or ""
                yield seat, entry.start, label, strategy
