"""Histories, snapshots and other bulky replies, in sizes that get through.

A broker may drop a large message, or cut off its sender, and a slow link may take too long over
it. All three look alike: the request comes again. So each name has a budget of bytes a message,
which falls with each repeat and creeps back. A history shrinks to the budget, and whatever is still
too large goes in parts, if the process takes those.

Plain loss looks the same too. So the budget does not soon fall below a size that has got through,
and a reply that is sent again has the same parts, which the process can gather over several tries.
"""

import itertools
import math
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, field

from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.journal.records import Details, Entry
from ca3nony.authority.clock.signal_log import SignalLog
from ca3nony.protocol import limits, parts, wire
from ca3nony.protocol import messages as m
from ca3nony.protocol.member import Sender
from ca3nony.protocol.role import Role

_FULL_BUDGET_BYTES = 16_384
# A repeat that comes sooner than this after a bulky reply has only crossed it on the way.
_CROSSING_S = 0.5
# A request that is still being repeated after this long is taken never to get its reply.
_HOPELESS_S = 4.0
_SNAPSHOT_S_PER_SEAT = 1e-4  # The pause between snapshots. It is several times what one takes.
_MAX_NAMES = 4_096
# A reply stays the same for this long. A slow agent must then learn how far the game has gone.
_SAME_PARTS_S = 8.0
# A size that has got through is doubted again once it has been lost this often in a row.
_LOSSES_TO_DOUBT = 5


@dataclass(slots=True)
class _Exchange:
    """A request, and how it was last answered."""

    request: tuple[str, int | None]  # The instance that asks, and the slot that it asks for.
    next_slot: int  # The clock's, as of `pinned_at`.
    pinned_at: float
    losses: int = 0
    sent_at: float = -math.inf
    sent_bytes: int = 0  # Of the reply's largest message.
    in_parts: bool = False
    crossing_s: float = _CROSSING_S
    played: bool = False  # Whether the member has played since.


@dataclass(slots=True)
class _Route:
    """What is known of the way to one name."""

    budget: float = _FULL_BUDGET_BYTES
    proven_bytes: int = 0  # The largest message that is known to have arrived.
    takes_parts: bool = False
    exchanges: dict[type, _Exchange] = field(default_factory=dict)  # By the kind of reply.


class BulkyReplies:
    def __init__(
        self,
        clock: Role,
        journal: Journal,
        log: SignalLog,
        compression: int = parts.USUAL_COMPRESSION,
    ) -> None:
        """`compression` is about what the game's signals shrink by, when they are sent in parts."""
        self._clock = clock
        self._journal = journal
        self._log = log
        self._compression = compression
        self._routes: OrderedDict[str, _Route] = OrderedDict()  # The least lately used first.
        self._snapshot_at = -math.inf

    def knows(self, name: str) -> bool:
        """Whether a request has come from this name, which says whether it takes parts."""
        return name in self._routes

    def can_carry(self, name: str, size: int) -> bool:
        """False if a reply of this size must go whole, and smaller ones have been getting lost."""
        route = self._route(name)
        return route.takes_parts or route.budget >= min(size, _FULL_BUDGET_BYTES)

    def arrived(self, name: str) -> None:
        """The name has played, so it has what it asked for, or can do without."""
        if route := self._routes.get(name):
            for exchange in route.exchanges.values():
                exchange.played = True

    def next_slot_for(self, name: str, kind: type) -> int:
        """The `next_slot` for a `kind` of reply. One in parts keeps it while it is asked for."""
        route = self._route(name)
        exchange = route.exchanges.get(kind)
        return exchange.next_slot if exchange and exchange.in_parts else self._clock.next_slot

    def history(self, request: m.Sync | m.Ask, slot: int, now: float) -> int:
        """Send a page of signals from `slot` on. Returns how many it has."""
        if not self.is_due(request, m.History, now):
            return 0
        fields = Sender(run=self._journal.run, name=request.name, instance=request.instance)
        next_slot = self.next_slot_for(request.name, m.History)
        history = m.History(**fields, signals=(), oldest=self._journal.oldest, next_slot=next_slot)
        room = self._budget(request.name) * (self._compression if request.parts else 1)
        room = min(room - wire.size(history), limits.MAX_HISTORY_BYTES)
        stored = self._journal.signals(slot, room)
        due = itertools.takewhile(lambda signal: signal.slot < next_slot, stored)
        history.signals = tuple(itertools.islice(due, limits.MAX_HISTORY_SLOTS))
        self.send(history, now)
        return len(history.signals)

    def snapshot(self, ask: m.Ask, members: Iterable[Entry], now: float) -> None:
        """Send an observer the game as it stands, unless one was made just now."""
        if now < self._snapshot_at or not self.is_due(ask, m.Snapshot, now):
            return
        log, entries = self._log, [e.model_copy(update={"instance": None}) for e in members]
        seats = sum(len(entry.places) for entry in entries if entry.role == "agent")
        self._snapshot_at = now + _SNAPSHOT_S_PER_SEAT * seats
        without_trace = self._journal.scenario.public.model_copy(update={"trace": None})
        details = Details(scenario=without_trace, entries=entries, tally=log.sink.dump())
        snapshot = m.Snapshot(
            run=self._journal.run,
            name=ask.name,
            instance=ask.instance,
            rules=log.ledger.rules,
            books=log.ledger.books,
            signal=log.signal,
            details=parts.compress(details.model_dump_json()),
        )
        self.send(snapshot, now)

    def is_due(self, request: m.Join | m.Sync | m.Ask, kind: type, now: float) -> bool:
        """Whether a request for this `kind` of reply is to be answered. It adjusts the budget."""
        route, asked = self._route(request.name), (request.instance, getattr(request, "slot", None))
        route.takes_parts, last = request.parts, route.exchanges.get(kind)
        if last and now > last.pinned_at + _SAME_PARTS_S:
            last.next_slot, last.pinned_at = self._clock.next_slot, now
        if last is None or last.request != asked or last.played:
            route.exchanges[kind] = _Exchange(asked, self._clock.next_slot, now)
            if last and kind is m.History and _has_moved_on(last.request, asked):
                route.proven_bytes = max(route.proven_bytes, last.sent_bytes)
            route.budget = min(route.budget * 17 / 16, _FULL_BUDGET_BYTES)
            # A member can play on while it repeats a join whose welcome never comes.
            if last and last.request == asked and now < last.sent_at + _HOPELESS_S:
                route.budget = min(route.budget, max(last.sent_bytes, limits.MIN_PART_BYTES) / 2)
        elif last.sent_bytes > self._log.passing_bytes:  # The reply may have been too large.
            if now < last.sent_at + last.crossing_s:
                return False
            last.losses += 1
            if last.sent_bytes <= route.proven_bytes and last.losses < _LOSSES_TO_DOUBT:
                return True
            if last.sent_bytes <= route.proven_bytes:
                route.proven_bytes = 0
            if route.budget <= self._log.passing_bytes:
                self._slow_down(request, last)
            smaller = max(min(route.budget, last.sent_bytes), limits.MIN_PART_BYTES) / 4
            route.budget = max(smaller, route.proven_bytes)
        return True

    def send(self, reply: parts.Bulky, now: float, budget: int | None = None) -> None:
        """Send a reply whole if it is within the budget, and otherwise in parts if it can be."""
        route, size = self._route(reply.name), wire.size(reply)
        budget = budget or self._budget(reply.name)
        in_parts = route.takes_parts and size > budget
        messages = parts.split(reply, budget) if in_parts else [reply]
        if exchange := route.exchanges.get(type(reply)):
            exchange.sent_at, exchange.in_parts = now, len(messages) > 1
            exchange.sent_bytes = wire.size(messages[0]) if in_parts else size
        for message in messages:
            self._clock.send(message)

    def _slow_down(self, request: m.Join | m.Sync | m.Ask, last: _Exchange) -> None:
        """The reply cannot shrink any more, and the broker may be cutting the clock off for it."""
        last.crossing_s *= 2
        # A member that has been welcomed joins again for other reasons too.
        rejoins = isinstance(request, m.Join) and request.run and last.sent_bytes < 1_024
        if last.crossing_s >= _HOPELESS_S and not rejoins:
            trouble = f"a process keeps asking for a reply of {last.sent_bytes:,} bytes"
            cure = "if the broker's packet limit is under that, raise it"
            self._clock.note("warning", f"{trouble}; {cure}", member=request.name)

    def _budget(self, name: str) -> int:
        return max(int(self._route(name).budget), self._log.passing_bytes)

    def _route(self, name: str) -> _Route:
        route = self._routes.setdefault(name, _Route())
        self._routes.move_to_end(name)
        if len(self._routes) > _MAX_NAMES:
            self._routes.popitem(last=False)
        return route


def _has_moved_on(before: tuple[str, int | None], now: tuple[str, int | None]) -> bool:
    """Whether the same process now asks for a later slot, so that it got the last history."""
    (old_instance, old_slot), (instance, slot) = before, now
    return instance == old_instance and (slot or 0) > (old_slot or 0)
