"""What agents and authorities share: joining a run, keeping a name, and leaving."""

import math
from typing import ClassVar, TypedDict

from ca3nony.protocol.errors import Ca3nonyError, NameTaken, NoSuchResource, RunEnded
from ca3nony.protocol.messages import (
    Close,
    Denial,
    FromClock,
    Heartbeat,
    Join,
    Leave,
    Message,
    Probe,
    Rejection,
    Reply,
    ReplyPart,
    Signal,
    Welcome,
)
from ca3nony.protocol.messages.fields import MemberKind
from ca3nony.protocol.messages.game import Rules
from ca3nony.protocol.messages.wake import Wake
from ca3nony.protocol.parts import PartJoiner
from ca3nony.protocol.role import Role

FIRST_RETRY_S = 0.1
LAST_RETRY_S = 1.0
# How long to go unanswered before saying so, and before believing that our run has been replaced.
PATIENCE_S = 5.0
_ERRORS = {"name-taken": NameTaken, "no-resource": NoSuchResource}
UNANSWERED = (
    "no clock answers; start one with the same --run, or check that the broker's ACL lets this "
    "user read the run's topics"
)
_OVERDUE = (
    "the clock has answered this process before, but does not now; it may be overloaded, or the "
    "broker may be dropping messages"
)


def unheard(name: str) -> str:
    """Why a clock that is there may not answer a name."""
    dotted = "some brokers rewrite the '.' in its name, so try a --name without one; or else "
    return (
        f"the clock is there but does not hear this process; {dotted * ('.' in name)}the broker's "
        "ACL probably drops its messages, so check that --name is the user name"
    )


class Sender(TypedDict):
    name: str
    instance: str
    run: str


class Member(Role):
    kind: ClassVar[MemberKind]

    def __init__(self, name: str, instance: str, **wishes: object) -> None:
        """`wishes` are fields of its join."""
        super().__init__(name, instance)
        self.subscriptions = frozenset({"signal", "heartbeat", f"to/{name}/+"})
        self.run: str | None = None
        self.placed = False
        self.standing_by = False
        self.features: tuple[str, ...] = ()  # Of the clock.
        who = {"name": name, "instance": instance, "role": self.kind, "parts": True}
        self._join = Join.model_validate(who | wishes)
        self._joiner = PartJoiner()
        self._request: Message | None = None  # Sent again until `answered`.
        self._retry_at = math.inf
        self._retry_s = FIRST_RETRY_S
        self._patience_s = math.inf  # What is left of it.
        self.clock_heard_at = -math.inf
        self._clock_instance: str | None = None

    def welcomed(self, welcome: Welcome, now: float) -> None:
        raise NotImplementedError

    def play(self, message: FromClock, now: float) -> None:
        """Handle a message of the game itself, from our own run."""
        raise NotImplementedError

    def ended(self, signal: Signal) -> None:
        """The last signal, which opens no slot."""

    @property
    def sender(self) -> Sender:
        assert self.run is not None
        return {"name": self.name, "instance": self.instance, "run": self.run}

    @property
    def wake_at(self) -> float:
        return self._retry_at

    def connected(self, now: float) -> None:
        self.clock_heard_at = now if self.run else -math.inf  # Silence while away is no news.
        self.answered()
        self.join(now)

    def join(self, now: float) -> None:
        if not isinstance(self._request, Join):
            self.ask(self._join, now)

    def hear_signals(self, wanted: bool) -> None:
        if wanted != ("signal" in self.subscriptions):
            self.subscriptions ^= {"signal"}

    def ask(self, request: Message, now: float) -> None:
        if request != self._request:
            self._request = request
            self._retry_s = FIRST_RETRY_S
            self._retry_at = now + self._retry_s
            self._patience_s = PATIENCE_S
            self.send(request)

    def answered(self) -> None:
        self._request = None
        self._retry_at = math.inf

    def tick(self, now: float) -> None:
        if self._request is None or now < self._retry_at:
            return
        self._patience_s -= self._retry_s  # Counted, not timed: this process may have been busy.
        self._retry_s = min(2 * self._retry_s, LAST_RETRY_S)
        self._retry_at = now + self._retry_s
        self.send(self._request)
        if self._patience_s <= 0:
            self._patience_s = 6 * PATIENCE_S
            if now - self.clock_heard_at >= PATIENCE_S:
                self.note("warning", UNANSWERED)
            else:
                self.note("warning", _OVERDUE if self.placed else unheard(self.name))

    def stop(self) -> None:
        if self.run is not None:
            self.send(Leave(**self.sender))

    def receive(self, message: Message, now: float) -> None:
        if not isinstance(message, FromClock):
            return self.drop("wrong-topic", message.topic)
        if isinstance(message, Reply) and message.instance != self.instance:
            return None  # For another process of this name.
        if self.run is not None and message.run != self.run:
            return self._from_another_run(message, now)
        self.clock_heard_at = now
        match message:
            case Wake() | Close() if self.placed:  # First, as they are nearly all that comes.
                self.play(message, now)
            case Signal() if self.run is not None and message.end:
                self.ended(message)
                self._finish()
            case Welcome():
                self._welcome(message, now)
            case Denial():
                self._denied(message, now)
            case Probe():
                self.send(self._join.model_copy(update={"rival": message.rival}))
            case Heartbeat():
                self._heartbeat(message, now)
            case ReplyPart():
                self._retry_at = max(self._retry_at, now + self._retry_s)  # It is on its way.
                if whole := self._joiner.reply(message):
                    self.receive(whole, now)
            case Rejection():
                self.note("warning", "the clock did not count this process", reason=message.reason)
            case _ if self.placed:
                self.play(message, now)
        return None

    def well_formed(self, signal: Signal, rules: Rules) -> bool:
        if signal.fits(rules):
            return True
        self.drop("wrong-shape", signal.topic)
        return False

    def _welcome(self, welcome: Welcome, now: float) -> None:
        if len(set(welcome.places)) != self._join.count:
            self.drop("wrong-shape", welcome.topic)
            return
        if not self.placed:
            self.run, self.placed = welcome.run, True
            self._join = self._join.model_copy(update={"run": welcome.run})
            held = len(welcome.places) - len(welcome.others)
            self.note("info", "joined", place=welcome.places[0], count=held)
        self.features, self.standing_by = welcome.features, False
        self.answered()
        self.welcomed(welcome, now)

    def _denied(self, denial: Denial, now: float) -> None:
        if denial.cause == "ended":
            self._finish()
            return
        if denial.cause in ("mismatch", "no-resource") and self.placed:
            return  # Our own joins do not change, so this answers somebody else's.
        if denial.cause != "full":
            self.run = None  # The place is not ours to leave.
            raise _ERRORS.get(denial.cause, Ca3nonyError)(f"{self.name}: {denial.reason}")
        if self.placed or self.run is None:
            self.note("warning", "standing by", reason=denial.reason)
        self.run, self.placed, self.standing_by = denial.run, False, True
        self.hear_signals(True)  # Nothing else would tell it of the run's end.
        self.join(now)
        self._patience_s = math.inf

    def _finish(self) -> None:
        self.note("info", "the run has ended")
        self.stop()
        self.done = True

    def _heartbeat(self, heartbeat: Heartbeat, now: float) -> None:
        # The clock waits for us, so we may be out of step with it. A welcome puts that right.
        if self.run is not None and self.name in heartbeat.waiting:
            self.join(now)
        if heartbeat.active and heartbeat.instance != self._clock_instance:
            if self._clock_instance and "signal" not in self.subscriptions:
                self.join(now)  # The new clock may be of a release that wakes nobody.
            self._clock_instance = heartbeat.instance

    def _from_another_run(self, message: FromClock, now: float) -> None:
        replaced = isinstance(message, Heartbeat) and message.active
        if replaced and now - self.clock_heard_at > PATIENCE_S:
            raise RunEnded(
                f"{self.name}: a new run has taken over this run's name; start again to join it"
            )
        self.drop("other-run", message.topic)
