"""Holds what programs say of their use of resources against the grants, and against each other.

The times of a use are by its program's host, and those of a grant by the clock's.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.rounds import Status, Terms
from ca3nony.results.fault_list import Injected
from ca3nony.results.listening.recording import Heard

# Some languages tell the time only to the millisecond.
_TOLERANCE_S = 0.002

Conflict = Callable[[int, int], bool]
"""Whether two seats may not use one resource at once."""


class Misuse(NamedTuple):
    slot: int
    rule: str
    detail: str
    member: str
    messages: list[m.Message]


@dataclass
class _Lease:
    """What one process has been promised for one slot, or in rounds under one fence."""

    promise: m.Message
    resource: int | None = None
    """None if the recording does not show what was won."""
    not_after: float = -math.inf
    given_back: tuple[float, m.Message] | None = None
    """When and by which message its holder ended it."""


@dataclass
class _Usage:
    """One use, from its beginning to its end."""

    use: m.Use
    slot: int
    heard_whole: bool
    """Whether the recorder was listening for as long as its grant could have come."""
    ended: float | None = None
    given_back: tuple[float, m.Message] | None = None
    """The lease's, if that had been heard by the time of the last message about this use."""

    @property
    def last_moment(self) -> float:
        return self.use.began if self.ended is None else self.ended


class UseCheck:
    def __init__(self, run: str, conflict: Conflict, faults: Iterable[Injected] = ()) -> None:
        """A process can do nothing while one of the `faults` freezes it, so its use ends there."""
        self._run = run
        self._conflict = conflict
        self._freezes = [fault for fault in faults if fault.action == "freeze"]
        self._signal: m.Signal | None = None
        self._whole_from = math.inf  # The first slot of which the recorder has heard everything.
        self._seats: dict[str, int] = {}  # By instance.
        self._in_rounds = False
        # Each is by the instance, and then the slot or in rounds the fence.
        self._leases: defaultdict[str, dict[int, _Lease]] = defaultdict(dict)
        self._answers: dict[str, tuple[float, m.Access | m.Pass]] = {}  # Each instance's latest.
        self._usages: dict[tuple[str, int, float], _Usage] = {}

    @property
    def uses(self) -> int:
        return len(self._usages)

    @property
    def is_in_use(self) -> bool:
        """Whether any use has begun, and has not been said to end."""
        return any(usage.ended is None for usage in self._usages.values())

    @property
    def last_ended(self) -> float:
        return max((usage.ended or 0 for usage in self._usages.values()), default=0)

    def hear(self, heard: Heard) -> None:
        at, message = heard
        if message is None:
            self._whole_from = math.inf
        elif getattr(message, "run", None) != self._run:
            return
        match message:
            case m.Signal():
                self._signal, self._in_rounds = message, message.round is not None
                if self._whole_from == math.inf:
                    self._whole_from = message.slot + 1 if message.slot else 0
            case m.Welcome():
                self._seats[message.instance] = message.places[0]
            case m.Grant():
                self._granted(message)
            case Terms():
                self._promised(message)
            case m.Access() | m.Pass():
                self._answered(message, at)
            case Status():
                for fence, lease in self._leases[message.instance].items():
                    if fence <= message.done and lease.given_back is None:
                        lease.given_back = at, message
            case m.Use():
                self._used(message)

    def _granted(self, grant: m.Grant) -> None:
        lease = self._leases[grant.instance].setdefault(grant.slot, _Lease(grant))
        if grant.seconds == 0:
            return
        lease.promise = grant
        lease.not_after = max(lease.not_after, grant.not_after or math.inf)
        seat = self._seats.get(grant.instance)
        if self._signal and self._signal.slot == grant.slot:
            won = (it.resource for it in self._signal.outcomes if seat in it.winners)
            lease.resource = next(won, None)
        if answered := self._answers.get(grant.instance):
            at, answer = answered
            self._answered(answer, at)

    def _promised(self, terms: Terms) -> None:
        for term in terms.leases:
            if term.holder == terms.name:
                leases = self._leases[terms.instance]
                lease = leases.setdefault(term.fence, _Lease(terms, term.resource))
                if term.not_after > lease.not_after:
                    lease.promise, lease.not_after = terms, term.not_after

    def _answered(self, answer: m.Access | m.Pass, at: float) -> None:
        """In lock-step, a holder's first answer to the slot of its lease ends that lease."""
        latest = self._answers.get(answer.instance)
        if latest is None or answer.slot > latest[1].slot:
            self._answers[answer.instance] = at, answer
        lease = self._leases[answer.instance].get(answer.slot)
        if lease and isinstance(lease.promise, m.Grant) and not lease.promise.timed:
            lease.given_back = lease.given_back or (at, answer)

    def _used(self, use: m.Use) -> None:
        slot = self._signal.slot if self._in_rounds and self._signal else use.slot
        # In rounds a lease may have been promised many slots before its use begins.
        heard_whole = self._whole_from <= (0 if self._in_rounds else slot)
        key = use.instance, use.resource, use.began
        usage = self._usages.setdefault(key, _Usage(use, slot, heard_whole))
        if usage.ended is not None:
            return
        usage.use, lease = use, self._lease_of(use)
        usage.given_back = lease.given_back if lease else None
        if use.ended is not None:
            frozen = (it.at for it in self._freezes if it.member == use.name)
            usage.ended = min([use.ended, *(at for at in frozen if at and at >= use.began)])

    def _lease_of(self, use: m.Use) -> _Lease | None:
        return self._leases[use.instance].get(use.fence if self._in_rounds else use.slot)

    def misuses(self) -> Iterator[Misuse]:
        """Call this once the whole recording has been heard."""
        for usage in self._usages.values():
            if fault := self._beyond_its_lease(usage):
                detail, evidence = fault
                use = usage.use
                yield Misuse(
                    usage.slot, "leased", f"{use.name} {detail}", use.name, [use, *evidence]
                )
        yield from self._overlaps()

    def _beyond_its_lease(self, usage: _Usage) -> tuple[str, list[m.Message]] | None:
        """How a use goes beyond its lease, and the messages that show it, or None."""
        use, lease = usage.use, self._lease_of(usage.use)
        used = f"used resource {use.resource}"
        if lease is None or lease.not_after == -math.inf:
            if not usage.heard_whole:
                return None
            if lease is None:
                return f"{used}, and had been granted no lease", []
            return f"{used} on a grant of 0 seconds", [lease.promise]
        if lease.resource not in (None, use.resource):
            return f"{used}, and its lease was on resource {lease.resource}", [lease.promise]
        if (late_s := usage.last_moment - lease.not_after) > _TOLERANCE_S:
            return f"{used} until {late_s:.3f} s after its lease had run out", [lease.promise]
        if usage.given_back:
            at, message = usage.given_back
            if usage.last_moment > at:
                how = "its status" if self._in_rounds else "its answer"
                return f"{used} after {how} had ended the lease", [message]
        return None

    def _overlaps(self) -> Iterator[Misuse]:
        running: defaultdict[int, list[_Usage]] = defaultdict(list)  # By resource.
        for usage in sorted(self._usages.values(), key=lambda it: it.use.began):
            use = usage.use
            others = [s for s in running[use.resource] if s.last_moment > use.began + _TOLERANCE_S]
            running[use.resource] = [*others, usage]
            for earlier in others:
                if earlier.use.instance != use.instance and self._are_rivals(earlier.use, use):
                    detail = (
                        f"{earlier.use.name} still used resource {use.resource} for "
                        f"{earlier.last_moment - use.began:.3f} s after {use.name} had begun to"
                    )
                    messages: list[m.Message] = [earlier.use, use]
                    yield Misuse(usage.slot, "one-user", detail, earlier.use.name, messages)

    def _are_rivals(self, one: m.Use, other: m.Use) -> bool:
        """A seat that the recording does not show is taken to be −1, which is on no topology."""
        return self._conflict(*(self._seats.get(use.instance, -1) for use in (one, other)))
