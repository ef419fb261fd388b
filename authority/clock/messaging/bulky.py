"""Histories, snapshots and other bulky replies, in sizes that get through.

A broker may drop a large message, or cut off its sender, and a slow link may take too long over
it. All three look alike: the request comes again. So each name has a budget of bytes a message,
which falls with each repeat and creeps back. A history shrinks to the budget, and whatever is still
too large goes in parts, if the process takes those.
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

FULL_BUDGET_BYTES = 16_384
_SQUEEZE_RATIO = 16  # About what signals shrink by, unless they hold tokens.
# A repeat that comes sooner than this after a bulky reply has only crossed it on the way.
_CROSSING_S = 0.5
_HOPELESS_S = 4.0
_SNAPSHOT_S_PER_SEAT = 1e-4  # Several times what one takes to make.
_MOST_NAMES = 4_096


@dataclass(slots=True)
class _Exchange:
    """A request, and how it was last answered."""

    request: object
    sent_at: float = -math.inf
    sent_bytes: int = 0  # Of the largest message.
    crossing_s: float = _CROSSING_S
    played: bool = False  # Since then.


@dataclass(slots=True)
class _Line:
    """The way to one name."""

    budget: float = FULL_BUDGET_BYTES
    takes_parts: bool = False
    exchanges: dict[type, _Exchange] = field(default_factory=dict)  # By the kind of reply.


class BulkyReplies:
    def __init__(self, clock: Role, journal: Journal, log: SignalLog) -> None:
        self._clock = clock
        self._journal = journal
        self._log = log
        self._lines: OrderedDict[str, _Line] = OrderedDict()
        self._snapshot_at = -math.inf

    def arrived(self, name: str) -> None:
        """The name has played, so it has what it asked for, or can do without."""
        if line := self._lines.get(name):
            for exchange in line.exchanges.values():
                exchange.played = True

    def history(self, request: m.Sync | m.Ask, slot: int, now: float) -> int:
        """Returns how many signals it sent."""
        if not self._due(request, m.History, now):
            return 0
        fields = Sender(run=self._journal.run, name=request.name, instance=request.instance)
        history = m.History(
            **fields, signals=(), oldest=self._journal.oldest, next_slot=self._clock.next_slot
        )
        shrinks = _SQUEEZE_RATIO if request.parts and not self._log.ledger.rules.anonymous else 1
        room = self._budget(request.name) * shrinks
        stored = self._journal.signals(
            slot, min(room - wire.size(history), limits.MAX_HISTORY_BYTES)
        )
        history.signals = tuple(itertools.islice(stored, limits.MAX_HISTORY_SLOTS))
        self._send(history, now)
        return len(history.signals)

    def snapshot(self, ask: m.Ask, members: Iterable[Entry], now: float) -> None:
        if now < self._snapshot_at or not self._due(ask, m.Snapshot, now):
            return
        game, entries = self._log, [e.model_copy(update={"instance": None}) for e in members]
        seats = sum(len(entry.places) for entry in entries if entry.role == "agent")
        self._snapshot_at = now + _SNAPSHOT_S_PER_SEAT * seats
        scenario = self._journal.scenario.public.model_copy(
            update={"trace": None}
        )  # That is bulky.
        details = Details(scenario=scenario, entries=entries, tally=game.sink.dump())
        snapshot = m.Snapshot(
            run=self._journal.run,
            name=ask.name,
            instance=ask.instance,
            rules=game.ledger.rules,
            books=game.ledger.books,
            signal=game.signal,
            details=parts.compress(details.model_dump_json()),
        )
        self._send(snapshot, now)

    def _due(self, request: m.Join | m.Sync | m.Ask, kind: type, now: float) -> bool:
        line, asked = self._line(request.name), (request.instance, getattr(request, "slot", None))
        line.takes_parts, last = request.parts, line.exchanges.get(kind)
        if last is None or last.request != asked or last.played:
            line.exchanges[kind] = _Exchange(asked)
            line.budget = min(line.budget * 17 / 16, FULL_BUDGET_BYTES)
            # A member can play on while it repeats a join whose welcome never comes.
            if last and last.request == asked and now < last.sent_at + _HOPELESS_S:
                line.budget = min(line.budget, max(last.sent_bytes, limits.MIN_PART_BYTES) / 2)
        elif last.sent_bytes > self._log.passing_bytes:
            if now < last.sent_at + last.crossing_s:
                return False
            if (
                line.budget <= self._log.passing_bytes
            ):  # It cannot shrink, and may be cutting us off.
                last.crossing_s *= 2
                # One that has been welcomed joins again for other reasons too.
                rejoins = isinstance(request, m.Join) and request.run and last.sent_bytes < 1_024
                if last.crossing_s >= _HOPELESS_S and not rejoins:
                    trouble = f"a process keeps asking for a reply of {last.sent_bytes:,} bytes"
                    cure = "if the broker's packet limit is under that, raise it"
                    self._clock.note("warning", f"{trouble}; {cure}", member=request.name)
            line.budget = max(min(line.budget, last.sent_bytes), limits.MIN_PART_BYTES) / 4
        return True

    def _send(self, reply: parts.Bulky, now: float, budget: int | None = None) -> None:
        line, size = self._line(reply.name), wire.size(reply)
        budget = budget or self._budget(reply.name)
        messages = parts.split(reply, budget) if line.takes_parts and size > budget else [reply]
        if exchange := line.exchanges.get(type(reply)):
            exchange.sent_at = now
            exchange.sent_bytes = size if messages[0] is reply else wire.size(messages[0])
        for message in messages:
            self._clock.send(message)

    def _budget(self, name: str) -> int:
        return max(int(self._line(name).budget), self._log.passing_bytes)

    def _line(self, name: str) -> _Line:
        line = self._lines.setdefault(name, _Line())
        self._lines.move_to_end(name)
        if len(self._lines) > _MOST_NAMES:
            self._lines.popitem(last=False)
        return line
