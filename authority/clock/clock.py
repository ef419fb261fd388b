"""The clock role: checks who sent each message, and hands it to the part that it concerns."""

import itertools
import math

from ca3nony.authority.clock import rate_limit
from ca3nony.authority.clock.admission import PROBE_S, Admission
from ca3nony.authority.clock.game import Game, SignalSink
from ca3nony.authority.clock.heartbeat import Heart
from ca3nony.authority.clock.journal import Details, Journal
from ca3nony.authority.clock.membership import Event, Holder
from ca3nony.protocol import limits
from ca3nony.protocol import messages as m
from ca3nony.protocol.role import Role
from ca3nony.protocol.wire import squeeze

_MEMORY_GAP_SLOTS = 100
# A slot that has stood still for this long is worth a line in the log.
_STALL_S = 5.0


class Clock(Role):
    kind = "clock"

    def __init__(
        self,
        instance: str,
        started: float,
        journal: Journal,
        sink: SignalSink,
        name: str = "clock",
        *,
        keeps_seats: bool = True,
    ) -> None:
        super().__init__(name, instance)
        self.game = Game(self, journal, sink, keeps_seats)
        self._journal = journal
        self._sink = sink
        self._admission = Admission(self, journal, self.game.roster, self.game.ledger)
        self._heart = Heart(self, journal.run, started)
        self._rate_limit = rate_limit.RateLimit()
        self._subscribe()
        self._favoured: set[str] = set()  # Who has had extra time or a fresh ledger in this slot.
        self._favoured_in = -1
        self._beat_slot = -1
        self._complain_at = math.inf

    @property
    def next_slot(self) -> int:
        return self.game.ledger.next_slot

    @property
    def wake_at(self) -> float:
        pace = self.game.pace
        timers = self._heart.wake_at, self._admission.wake_at, self._rate_limit.wake_at
        return min(pace.repeat_at, pace.expires_at, *timers)

    def connected(self, now: float) -> None:
        self._heart.connected(now)
        if self.game.slot is not None:
            self.game.pace.extend(now, PROBE_S)  # The others are reconnecting too.
            self.game.pace.progressed(now)

    def tick(self, now: float) -> None:
        game, pace = self.game, self.game.pace
        overslept = now - self.wake_at > PROBE_S
        if now >= self._heart.wake_at:
            self._heart.beat(self._holding_up(now), now)
        if now >= self._rate_limit.wake_at:
            self._rate_limit.lift()
            self._subscribe()
        if not self._heart.active:
            return
        for holder in self._admission.tick(now):
            self._admitted(holder, now)
        if now >= pace.expires_at:
            if overslept or not self._heart.link_works(now):
                pace.extend(now)
            else:
                game.expire(now)
        if now >= pace.repeat_at:
            game.repeat(now)
        self.advance(now)

    def undecodable(self, topic: str, size: int, cause: str, now: float) -> None:
        self.drop(cause, topic)
        self._charge(topic.rpartition("/")[2], now, size, join=topic.startswith("join/"))

    def receive(self, message: m.Message, now: float) -> None:
        if isinstance(message, m.Heartbeat):
            self._heart.hear(message, now)
        elif isinstance(message, m.Ask):
            self._ask(message, now)
        elif not isinstance(message, m.InRun | m.Join):
            self.drop("wrong-topic", message.topic)
        elif self._heart.active:
            if cause := self._handle(message, now):
                self.drop(cause, message.topic)
                self._charge(message.name, now, join=isinstance(message, m.Join))
            self.advance(now)

    def advance(self, now: float) -> None:
        self.game.advance(now)
        self.done = self.game.finished

    def _handle(self, message: m.InRun | m.Join, now: float) -> str | None:
        """Returns the cause, if the message is dropped."""
        game = self.game
        if message.run not in (None, self._journal.run):
            return "other-run"
        if message.name in self._rate_limit.muted:
            return "flood"
        if isinstance(message, m.Join):
            self._join(message, now)
            return None
        holder = game.roster.by_name.get(message.name)
        if holder is None or message.instance != holder.entry.instance:
            if isinstance(message, m.Leave):
                return "repeat"
            # If it is alive it will join, and learn where it stands.
            self._admission.probe(message.name, message.instance)
            return "no-seat" if holder is None else "other-instance"
        if isinstance(message, m.Leave):
            game.stop_waiting_for(holder, Event.END_SEEN if game.over else Event.LEAVES)
            return None
        game.heard(holder, now)
        answer: m.Answer
        match message:
            case m.Access():
                answer = message.seat, message.resource, message.idle_until, message.rest
                cause = game.answer(holder, message.slot, [answer])
            case m.Pass():
                answer = message.seat, None, message.idle_until, False
                cause = game.answer(holder, message.slot, [answer], message.monitoring)
            case m.Answers():
                cause = game.answer(holder, message.slot, message.answers, message.monitoring)
            case m.Report():
                cause = game.report(holder, message)
                if cause == "wrong-outcome" and self._once_a_slot(holder.entry.name):
                    self._admission.welcome(holder)  # Its ledger has gone astray.
            case m.Sync():
                return self._sync(message, message.slot, now)
            case m.Memory():
                return self._remember(message)
            case _:
                return "wrong-topic"
        if cause is None:
            game.pace.progressed(now)
            self._rate_limit.credit(message.name)
        return cause

    def _join(self, join: m.Join, now: float) -> None:
        if join.name in self.game.roster.by_name:
            self._charge(join.name, now, join=True)
        if holder := self._admission.answer(join, self.game.signal, now):
            self._admitted(holder, now)
        elif not (holder := self.game.roster.by_name.get(join.name)):
            self._charge(join.name, now, join=True)
        # A process that restarts within the deadline must not lose its slot to our probe.
        elif (
            not self.game.pace.timed
            and holder in self.game.awaited
            and self._once_a_slot(join.name)
        ):
            self.game.pace.extend(now, PROBE_S)

    def _admitted(self, holder: Holder, now: float) -> None:
        game = self.game
        if game.slot and not game.slot.waiting and not game.pace.timed and not game.over:
            game.pace.extend(now)  # The game stood still for want of anyone.
        game.expect(holder)
        if self._rate_limit.muted:
            self._subscribe()

    def _once_a_slot(self, name: str) -> bool:
        if self._favoured_in != self.next_slot:
            self._favoured_in, self._favoured = self.next_slot, set()
        first = name not in self._favoured
        self._favoured.add(name)
        return first

    def _ask(self, ask: m.Ask, now: float) -> None:
        if not self._heart.active or rate_limit.STRANGERS in self._rate_limit.muted:
            return
        if ask.slot is not None:
            self._sync(ask, ask.slot, now)
            return
        game = self.game
        entries = [
            holder.entry.model_copy(update={"instance": None})
            for holder in game.roster.by_name.values()
        ]
        details = Details(scenario=self._journal.scenario, entries=entries, tally=self._sink.dump())
        snapshot = m.Snapshot(
            run=self._journal.run,
            name=ask.name,
            instance=ask.instance,
            rules=game.ledger.rules,
            books=game.ledger.books,
            signal=game.signal,
            details=squeeze(details.model_dump_json()),
        )
        self.send(snapshot)
        self._charge(ask.name, now, size=10 * len(snapshot.details))

    def _sync(self, sync: m.FromMember, slot: int, now: float) -> str | None:
        if slot > self.next_slot:
            return "future-slot"
        stored = self._journal.signals(slot, limits.MAX_HISTORY_BYTES)
        signals = tuple(itertools.islice(stored, limits.MAX_HISTORY_SLOTS))
        self.send(
            m.History(
                run=self._journal.run,
                name=sync.name,
                instance=sync.instance,
                signals=signals,
                oldest=self._journal.oldest,
                next_slot=self.next_slot,
            )
        )
        self._charge(sync.name, now, size=40 * len(signals))
        return None

    def _remember(self, memory: m.Memory) -> str | None:
        if memory.slot >= self.next_slot:
            return "future-slot"
        if memory.slot < self._journal.remembered_at(memory.name) + _MEMORY_GAP_SLOTS:
            return "repeat"
        self._journal.remember(memory.name, memory.slot, memory.memory)
        return None

    def _charge(self, name: str, now: float, size: int = 0, *, join: bool = False) -> None:
        holder = self.game.roster.by_name.get(name)
        account, places = (name, len(holder.entry.places)) if holder else (rate_limit.STRANGERS, 0)
        if self._rate_limit.charge(account, now, size, places):
            self.note("warning", "muting a flood", member=name[:128])
            self._subscribe()
            if holder:
                self.game.stop_waiting_for(holder)
        if join and self._rate_limit.charge(
            rate_limit.JOINS, now, size, len(self.game.roster.active)
        ):
            self._subscribe()

    def _subscribe(self) -> None:
        self.subscriptions = self._rate_limit.subscriptions(self.game.roster.active)

    def _holding_up(self, now: float) -> tuple[str, ...]:
        """Who has kept one slot open since the last heartbeat."""
        game = self.game
        if self._beat_slot != self.next_slot:
            self._beat_slot, self._complain_at = self.next_slot, now + _STALL_S
            return ()
        names = tuple(holder.entry.name for holder in game.awaited[: limits.MAX_NAMES_IN_HEARTBEAT])
        if now >= self._complain_at and self._heart.active and not game.over:
            self._complain_at = now + 6 * _STALL_S
            if game.signal is None:
                self.note("info", "waiting for more to join", **game.roster.places.vacancies)
            elif names or game.deserted:
                self.note("warning", "waiting", members=", ".join(names) or "anyone")
        return names
