"""Every message on the wire.

A slot takes four steps: the clock's `Signal`, each due agent's `Access` or `Pass`, the clock's
`Close`, and each authority's `Report`. An outcome counts once it is in the next signal. The other
messages admit a process and bring it up to date. Any message may be lost, late or repeated.
"""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ca3nony.protocol import limits
from ca3nony.protocol.messages.fields import (
    Accesses,
    Count,
    DenialCause,
    Element,
    Issued,
    MemberKind,
    MemoryText,
    Model,
    Name,
    PartCount,
    PartNumber,
    Resource,
    ResourceName,
    Seat,
    StrategyName,
    TakesParts,
    Token,
    Whole,
)
from ca3nony.protocol.messages.game import Books, Outcome, Posting, Rules


class Message(Model):
    TOPIC: ClassVar[str]

    v: Literal[1] = 1

    @property
    def topic(self) -> str:
        """The topic below the run's prefix."""
        return self.TOPIC.format_map(self.__dict__)


class FromClock(Message):
    run: Name = Field(description="the run's identity, which tells runs of one name apart")


class Opening(Model):
    """Where the game stands as a slot opens."""

    slot: Whole
    episode: Whole
    context: Seat
    contexts: Count
    agents: Count
    fee: Whole


class Signal(Opening, FromClock):
    """Opens a slot, and settles the one before."""

    TOPIC = "signal"

    outcomes: tuple[Outcome, ...] = Field(description="of the previous slot, one per resource")
    missed: tuple[Seat, ...] = Field(
        default=(), description="who did not answer the previous slot in time"
    )
    late: Whole = Field(
        default=0, description="answers that came too late, since the previous signal"
    )
    monitored: Whole = Field(
        default=0, description="how many reported monitoring in the previous slot"
    )
    joined: tuple[Seat, ...] = Field(default=(), description="seats that buy in now, at `fee`")
    left: tuple[Seat, ...] = ()
    withdrawn: tuple[Resource, ...] = Field(default=(), description="resources out of service now")
    new_currency: bool = Field(default=False, description="every balance becomes `fee`")
    end: bool = Field(default=False, description="the run is over, and this slot is not played")
    keys: tuple[Element, Element] | None = Field(
        default=None, description="the mint's, for this episode and the next"
    )
    issued: Whole = Field(default=0, description="tokens withdrawn for the episode that begins")
    refunds: dict[Token, Issued] = Field(
        default_factory=dict,
        description="for each token that the previous slot took without a success",
    )
    invalid: Whole = Field(default=0, description="tokens refused since the previous signal")
    disagreed: bool = Field(
        default=False, description="peers were out of step in the previous slot"
    )
    waited: Whole = Field(default=0, description="the slots that peers took to begin, in slot 0")

    def fits(self, rules: Rules) -> bool:
        """Whether it can be indexed by context and by resource."""
        resources = [outcome.resource for outcome in self.outcomes]
        return self.context < self.contexts and resources == [*range(self.slot and rules.resources)]


class Close(FromClock):
    """Ends a slot, and says whose accesses count."""

    TOPIC = "close"

    slot: Whole
    accesses: tuple[tuple[Seat, ...], ...] = Field(description="seats, by resource")
    tokens: tuple[tuple[Token, ...], ...] = Field(default=(), description="the same, for tokens")
    posting: Posting | None = Field(default=None, description="of this slot's signal")

    def on(self, resource: int) -> Accesses:
        return self.tokens[resource] if self.tokens else self.accesses[resource]


class Heartbeat(FromClock):
    """Says once a second that the clock is there. Two clocks find each other by it."""

    TOPIC = "heartbeat"

    instance: Name
    started: float = Field(description="Unix time at which this clock process started")
    active: bool = Field(description="false while the clock listens for another clock")
    next_slot: Whole
    waiting: tuple[Name, ...] = Field(default=(), description="some of those who hold up the slot")
    rival: Name | None = Field(default=None, description="a clock instance that must stand down")
    padding: str = Field(default="", description="tests whether a message of this size passes")


class Reply(FromClock):
    """From the clock to one process."""

    name: Name
    instance: Name


class Welcome(Reply):
    """Answers a join."""

    TOPIC = "to/{name}/welcome"

    rules: Rules
    places: tuple[Seat, ...] = Field(min_length=1, description="your seats, or your resources")
    next_slot: Whole = Field(description="how many signals the clock has sent")
    start: Whole = Field(description="the first signal that an agent needs")
    strategies: tuple[tuple[StrategyName, Count], ...] = Field(
        default=(), description="what the scenario plans for your seats, as [strategy, how many]"
    )
    memory: MemoryText | None = Field(default=None, description="what you stored at slot `start`")
    books: Books | None = Field(default=None, description="for an authority")
    utilities: tuple[tuple[float, ...], ...] = Field(
        default=(), description="for each of your seats, if the rules' preferences are `given`"
    )
    others: tuple[Resource, ...] = Field(
        default=(), description="those of `places` that another authority holds for now"
    )
    features: tuple[Name, ...] = Field(
        default=(), description="what this clock can do: parts, blocking, leases, wakes"
    )
    slot_seconds: Annotated[float, Field(ge=0)] = Field(default=0, description="under tokens")


class Denial(Reply):
    """Refuses a join. After `full`, ask again; after any other cause, exit."""

    TOPIC = "to/{name}/denial"

    cause: DenialCause
    reason: Annotated[str, Field(max_length=limits.MAX_REASON_LENGTH)]


class Probe(Reply):
    """Asks you to join again, and to quote `rival`."""

    TOPIC = "to/{name}/probe"

    rival: Name | None = None


class History(Reply):
    """Answers a sync with consecutive signals."""

    TOPIC = "to/{name}/history"

    signals: tuple[Signal, ...]
    oldest: Whole = Field(description="the oldest slot that the journal still holds")
    next_slot: Whole


class Grant(Reply):
    """Answers a claim. No further signal comes for `seconds`, unless you answer in lock-step."""

    TOPIC = "to/{name}/grant"

    slot: Whole
    seconds: Annotated[float, Field(ge=0)] | None = Field(description="null is without end")
    timed: bool = Field(default=False, description="slots are timed, so answer at once")


class Rejection(Reply):
    """Says why a message of yours did not count."""

    TOPIC = "to/{name}/rejection"

    cause: Name
    reason: Annotated[str, Field(max_length=limits.MAX_REASON_LENGTH)]


class ReplyPart(Reply):
    """A part of a bulky reply, for a process that takes `parts`."""

    TOPIC = "to/{name}/part"

    of: Literal["welcome", "history", "snapshot", "wake"]
    id: Whole = Field(description="the same in all parts of one reply")
    part: PartNumber
    parts: PartCount
    data: str = Field(description="joined in order, these are the reply in zlib and then base64")


class FromMember(Message):
    name: Name
    instance: Name = Field(description="drawn at random when the process starts")


class Join(FromMember):
    """Asks for a seat or a resource. The same name gets its place back."""

    TOPIC = "join/{role}/{name}"

    role: MemberKind
    run: Name | None = Field(default=None, description="once you have been welcomed")
    count: Count = Field(default=1, description="how many seats or resources this process plays")
    place: Seat | None = Field(default=None, description="the first place that you would like")
    strategy: StrategyName | None = Field(default=None, description="if you bring your own")
    rival: Name | None = Field(default=None, description="from a probe")
    resource: Resource | ResourceName | None = Field(
        default=None, description="the one resource that an authority can watch"
    )
    world: bool = Field(
        default=False, description="you keep to the rules' load, hidden and changes"
    )
    leases: bool = Field(default=False, description="you claim leases")
    planned: bool = Field(default=False, description="you play the welcome's `strategies`")
    parts: TakesParts = False
    private: bool = Field(default=False, description="you can draw without the rules' seed")
    tokens: bool = Field(default=False, description="you can play with tokens")
    wakes: bool = Field(default=False, description="you can do without the topic `signal`")


class InRun(FromMember):
    run: Name


class Leave(InRun):
    """Gives up a place, or acknowledges the run's end."""

    TOPIC = "leave/{name}"


class Access(InRun):
    """I access this resource in this slot."""

    TOPIC = "access/{resource}/{name}"

    slot: Whole
    seat: Seat
    resource: Resource
    idle_until: Whole = Field(default=0, description="I will not access again before this slot")
    rest: bool = Field(
        default=False, description="after a paid success, I am idle to the episode's end"
    )
    idle_next: Seat = Field(
        default=0, description="and then until this context of the next episode, if it is alike"
    )


class Pass(InRun):
    """I do not access in this slot."""

    TOPIC = "pass/{name}"

    slot: Whole
    seat: Seat
    idle_until: Whole = 0
    monitoring: bool = Field(default=False, description="only if the rules ask for it")


Answer = tuple[Seat, Resource | None, Whole, bool]


class Answers(InRun):
    """The accesses and passes of a process that plays many seats."""

    TOPIC = "answers/{name}"

    slot: Whole
    answers: list[Answer] = Field(description="each is [seat, resource or null, idle_until, rest]")
    monitoring: Whole = Field(
        default=0, description="how many of them monitor, if the rules ask for it"
    )


class Withdrawal(InRun):
    """Asks for the tokens of the next episode."""

    TOPIC = "mint/{name}"

    episode: Whole
    requests: tuple[tuple[Seat, Element], ...] = Field(description="each is [seat, blinded input]")


class Issue(Reply):
    """Answers a withdrawal."""

    TOPIC = "to/{name}/tokens"

    episode: Whole
    tokens: tuple[tuple[Seat, Issued | None], ...] = Field(
        description="each is [seat, evaluated element and proof], or has null if there is none"
    )


class Spend(Message):
    """An access that is paid with a token, and names nobody."""

    TOPIC = "spend/{resource}"

    run: Name
    slot: Whole
    resource: Resource
    token: Token
    request: Element = Field(description="a fresh blinded input, for the refund")
    mac: Element


class Report(InRun):
    """An authority's outcome for one resource."""

    TOPIC = "outcome/{outcome.resource}"

    slot: Whole
    outcome: Outcome


class Sync(InRun):
    """Asks for the signals from `slot` on."""

    TOPIC = "sync/{name}"

    slot: Whole
    parts: TakesParts = False


class Claim(InRun):
    """Asks for a lease on what the signal of `slot` says that you have won."""

    TOPIC = "claim/{name}"

    slot: Whole


class Memory(InRun):
    """Stores what an agent had learned just before it played `slot`. The clock never reads it."""

    TOPIC = "memory/{name}"

    slot: Whole
    memory: MemoryText
    part: PartNumber = 0
    parts: PartCount = 1


class Ask(FromMember):
    """From an observer, which has no place in the game. Asks for a snapshot, or for history."""

    TOPIC = "ask/{name}"

    slot: Whole | None = Field(default=None, description="the first signal wanted, if any")
    parts: TakesParts = False


class Snapshot(Reply):
    """Answers an observer with the game as it stands."""

    TOPIC = "to/{name}/snapshot"

    rules: Rules
    books: Books
    signal: Signal | None = Field(default=None, description="the latest, unless in the lobby")
    details: str = Field(description="names and running totals, for `ca3nony watch` alone")


def cost_of(message: Message) -> int:
    """How many messages this one stands for. The heartbeat only measures time, so it is none."""
    if isinstance(message, Answers):
        return len(message.answers)
    further_part = isinstance(message, Memory | ReplyPart) and message.part > 0
    return int(not (isinstance(message, Heartbeat) or further_part))
