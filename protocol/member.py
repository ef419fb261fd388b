"""What agents and authorities share: joining a clock's run, keeping a name, and leaving."""

import math
from typing import TypedDict, cast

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
    """The warning for a process that hears the clock, but has never had an answer from it."""
    dotted = "some brokers rewrite the '.' in its name, so try a --name without one, or else "
    return (
        "the clock is there but has not answered this process; one of them may be overloaded; if "
        f"this lasts, {dotted}the broker has an ACL that drops its messages, so check that --name "
        "is the user name"
    )


class Sender(TypedDict):
    """The fields that say which process, in which run, a message is from or for."""

    name: str
    instance: str
    run: str


class Membership:
    """One role's place in a run. It repeats each request until the clock has answered it.

    A subclass plays the game, in `welcomed`, `play` and `ended`.
    """

    def __init__(self, role: Role, **wishes: object) -> None:
        """The `wishes` are fields of the role's join."""
        self.role = role
        role.subscriptions = frozenset({"signal", "heartbeat", f"to/{role.name}/+"})
        self.run: str | None = None
        self.placed = False  # Whether the clock has given it seats or resources.
        self.standing_by = False  # The run is full, and it keeps asking.
        self.features: tuple[str, ...] = ()  # Those that the clock's welcome offers.
        self.clock_heard_at = -math.inf
        who = {"name": role.name, "instance": role.instance, "role": role.kind, "parts": True}
        self.join_message = Join.model_validate(who | wishes)
        self.request: Message | None = None  # It is sent again until `answered` is called.
        self._retry_at = math.inf
        self._retry_s = FIRST_RETRY_S
        self._patience_left_s = math.inf
        self._joiner = PartJoiner()
        self._clock_instance: str | None = None
        # An authority, or an agent that takes leases, must tell a new run how long ours last.
        self._tells_of_leases = role.kind == "authority" or self.join_message.leases
        self.longest_lease_s = 0.0  # By what our clock has said.
        self._replaced_at = math.inf  # When another run's clock was first heard in place of ours.
        self._has_told = False  # Whether that clock has acknowledged our leases.

    def welcomed(self, welcome: Welcome, now: float) -> None:
        """The clock has answered a join. A member joins again whenever it may be out of step."""
        raise NotImplementedError

    def objection_to(self, welcome: Welcome) -> str | None:
        """Why this member will not play by a welcome, or None if it will."""
        return None

    def play(self, message: FromClock, now: float) -> None:
        """Handle any other message from our run's clock, once we have a place."""
        raise NotImplementedError

    def ended(self, signal: Signal) -> None:
        """Handle the run's last signal, which opens no slot."""

    @property
    def sender(self) -> Sender:
        assert self.run is not None
        return {"name": self.role.name, "instance": self.role.instance, "run": self.run}

    @property
    def lease_is_in_use(self) -> bool:
        """Whether a lease must outlast this member, because a device has yet to be stopped."""
        return False

    @property
    def wake_at(self) -> float:
        return self._retry_at

    def connected(self, now: float) -> None:
        # The clock's silence while we were away says nothing about the clock.
        self.clock_heard_at = now if self.run else -math.inf
        self.answered()
        self.join(now)

    def join(self, now: float) -> None:
        if not isinstance(self.request, Join):
            self.ask(self.join_message, now)

    def hear_signals(self, wanted: bool) -> None:
        """Subscribe to the topic `signal`, or unsubscribe from it."""
        topics = self.role.subscriptions
        if wanted != ("signal" in topics):  # A driver subscribes again whenever it sees a new set.
            self.role.subscriptions = topics | {"signal"} if wanted else topics - {"signal"}

    def ask(self, request: Message, now: float) -> None:
        """Send a request, and keep sending it. It replaces any that is still unanswered."""
        if request != self.request:
            self.request = request
            self._retry_s = FIRST_RETRY_S
            self._retry_at = now + self._retry_s
            self._patience_left_s = PATIENCE_S
            self.role.send(request)

    def answered(self) -> None:
        self.request = None
        self._retry_at = math.inf

    def tick(self, now: float) -> None:
        if self.request is None or now < self._retry_at:
            return
        # Patience goes by the retries and not by the time, since this process may have been busy.
        self._patience_left_s -= self._retry_s
        self._retry_s = min(2 * self._retry_s, LAST_RETRY_S)
        self._retry_at = now + self._retry_s
        self.role.send(self.request)
        if self._patience_left_s <= 0:
            self._patience_left_s = 6 * PATIENCE_S
            if now - self.clock_heard_at >= PATIENCE_S:
                self.role.note("warning", UNANSWERED)
            else:
                self.role.note("warning", _OVERDUE if self.placed else unheard(self.role.name))

    def stop(self) -> None:
        if self.run is not None:
            self.role.send(Leave(**self.sender, in_use=self.lease_is_in_use))

    def finish(self) -> None:
        """Acknowledge the run's end, and let the process exit."""
        self.role.note("info", "the run has ended")
        self.stop()
        self.role.done = True

    def receive(self, message: Message, now: float) -> None:
        # Most messages are one of these two. A model's `isinstance` is slow, so they go round it.
        is_usual = type(message) is Close or (type(message) is Signal and not message.end)
        if is_usual and self.placed and (usual := cast(FromClock, message)).run == self.run:
            self._heard_our_clock(now)
            self.play(usual, now)
            return
        if not isinstance(message, FromClock):
            self.role.drop("wrong-topic", message.topic)
        elif isinstance(message, Reply) and message.instance != self.role.instance:
            return  # It is for another process of this name.
        elif self.run is not None and message.run != self.run:
            self._from_another_run(message, now)
        else:
            self._heard_our_clock(now)
            self._from_our_clock(message, now)

    def well_formed(self, signal: Signal, rules: Rules) -> bool:
        """Whether a signal has the shape of this game. One that does not is dropped."""
        if signal.fits(rules):
            return True
        self.role.drop("wrong-shape", signal.topic)
        return False

    def _heard_our_clock(self, now: float) -> None:
        self.clock_heard_at, self._replaced_at, self._has_told = now, math.inf, False

    def _from_our_clock(self, message: FromClock, now: float) -> None:
        match message:
            case Wake() | Close() if self.placed:  # These come first, as they are the most common.
                self.play(message, now)
            case Signal() if self.run is not None and message.end:
                self.ended(message)
                self.finish()
            case Welcome():
                self._welcome(message, now)
            case Denial():
                self._denied(message, now)
            case Probe():
                self.role.send(self.join_message.model_copy(update={"rival": message.rival}))
            case Heartbeat():
                self._heartbeat(message, now)
            case ReplyPart():
                # The reply is on its way, so the request need not be repeated yet.
                self._retry_at = max(self._retry_at, now + self._retry_s)
                if whole := self._joiner.reply(message):
                    self.role.receive(whole, now)
            case Rejection():
                reason = message.reason
                self.role.note("warning", "the clock did not count this process", reason=reason)
            case _ if self.placed:
                self.play(message, now)

    def _welcome(self, welcome: Welcome, now: float) -> None:
        if len(set(welcome.places)) != self.join_message.count:
            self.role.drop("wrong-shape", welcome.topic)
            return
        if reason := self.objection_to(welcome):
            self.role.drop("unsafe-welcome", welcome.topic, reason=reason)
            return
        if not self.placed:
            self.run, self.placed = welcome.run, True
            self.join_message = self.join_message.model_copy(update={"run": welcome.run})
            held = len(welcome.places) - len(welcome.others)
            self.role.note("info", "joined", place=welcome.places[0], count=held)
        self.features, self.standing_by = welcome.features, False
        self.answered()
        self.welcomed(welcome, now)

    def _denied(self, denial: Denial, now: float) -> None:
        if denial.cause == "ended":
            self.finish()
            return
        if denial.cause in ("mismatch", "no-resource") and self.placed:
            return  # Our own joins do not change, so this answers somebody else's.
        if denial.cause != "full":
            self.run = None  # The place is not ours, so we must not send a leave for it.
            raise _ERRORS.get(denial.cause, Ca3nonyError)(f"{self.role.name}: {denial.reason}")
        if self.placed or self.run is None:
            self.role.note("warning", "standing by", reason=denial.reason)
        self.run, self.placed, self.standing_by = denial.run, False, True
        self.hear_signals(True)  # Nothing else would tell it of the run's end.
        self.join(now)
        self._patience_left_s = math.inf

    def _heartbeat(self, heartbeat: Heartbeat, now: float) -> None:
        if self.run is not None:
            self.longest_lease_s = max(self.longest_lease_s, heartbeat.lease_seconds)
        # The clock waits for us, so we may be out of step with it. A welcome puts that right.
        if self.run is not None and self.role.name in heartbeat.waiting:
            self.join(now)
        if heartbeat.active and heartbeat.instance != self._clock_instance:
            if self._clock_instance and "signal" not in self.role.subscriptions:
                self.join(now)  # The new clock may be of a release that wakes nobody.
            self._clock_instance = heartbeat.instance
            self._patience_left_s = max(self._patience_left_s, PATIENCE_S)  # It has only begun.
        if self.placed:
            self.play(heartbeat, now)

    def _from_another_run(self, message: FromClock, now: float) -> None:
        """Our run's folder may have been lost, while one of its leases is still live.

        So this process does not give way until the new clock knows of that, or the lease is over.
        """
        if isinstance(message, Denial) and message.cause == "ended":
            self._has_told = True
            return
        if isinstance(message, Heartbeat) and message.active:
            self._replaced_at = min(self._replaced_at, now)
            lease_may_be_live = now < self._replaced_at + self.longest_lease_s
            if self._tells_of_leases and lease_may_be_live and not self._has_told:
                told = {"run": self.run, "lease_seconds": self.longest_lease_s}
                self.role.send(self.join_message.model_copy(update=told))
            elif now - self.clock_heard_at > PATIENCE_S:
                cause = "a new run has taken over this run's name; start again to join it"
                raise RunEnded(f"{self.role.name}: {cause}")
        self.role.drop("other-run", message.topic)


class Member(Membership, Role):
    """A role that plays only in a clock's run, and so can be its own membership."""

    def __init__(self, name: str, instance: str, **wishes: object) -> None:
        Role.__init__(self, name, instance)
        Membership.__init__(self, self, **wishes)
