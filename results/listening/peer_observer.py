"""Listens to a game of peers, and writes it down as the signals that a clock would have sent.

It follows whoever is furthest ahead, as a peer does. Peers may jump, but a journal has whole
episodes and no gaps. So it counts slots and episodes by itself, and fills up an episode that it did
not hear whole with turns that are `down`. A signal is written once its slot is over, so that it
can seat those who first spoke in it.
"""

import math

from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.messaging.bulky import BulkyReplies
from ca3nony.authority.clock.messaging.heartbeat import HeartbeatSender
from ca3nony.authority.clock.signal_log import SignalLog, SignalSink
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.messages.peers import FromPeer, Transmission
from ca3nony.protocol.peers.air import Listener
from ca3nony.protocol.peers.census import SILENT_SLOTS, Position
from ca3nony.protocol.peers.timekeeper import Timekeeper
from ca3nony.results.listening.seating import Seating

# Its timer is slower than any peer's, so that theirs set the pace.
_SLOWER = 1.01
_READ_FIRST_S = 0.005


class PeerObserver(Listener):
    kind = "observer"

    def __init__(
        self, instance: str, started: float, journal: Journal, sink: SignalSink, name: str
    ) -> None:
        super().__init__(name, instance, scenario := journal.scenario)
        self.subscriptions |= {"heartbeat", "ask/+", "join/+/+"}
        self.log = log = SignalLog(journal, sink)
        self.heart = HeartbeatSender(self, journal.run, started)
        self.in_step = log.signal is None  # Whether its episodes are numbered as the peers'.
        expected = {*log.ledger.balances} or {*range(scenario.agents)}
        self.seating = Seating(journal, expected, self.next_slot)
        self._run = journal.run
        self._replies = BulkyReplies(self, journal, log)
        self._watched = False
        self._outcomes = self._unheard() if log.signal else ()  # Of the last signal's slot.
        self._disagreed = self._strays = False  # In that slot, and in the one on the air.
        self._last: Position | None = None
        self._waited = 0
        self._closed_at = self._followed_at = -math.inf
        self._read_until = -math.inf

    @property
    def next_slot(self) -> int:
        return self.log.ledger.next_slot

    @property
    def wake_at(self) -> float:
        overdue_at = self.time.ends_at + self.scenario.slot if self.time else math.inf
        return min(self.heart.wake_at, max(overdue_at, self._read_until))

    def connected(self, now: float) -> None:
        self.heart.connected(now)
        self.time, self._closed_at, self.done = None, now, self.log.over

    def tick(self, now: float) -> None:
        if now - self.wake_at > _READ_FIRST_S:  # It was held up, and messages may be waiting.
            self._read_until = now + _READ_FIRST_S
        if now >= self.heart.wake_at:
            self.heart.beat((), now)
        if self.time and now >= max(self.time.ends_at + self.scenario.slot, self._read_until):
            slot = self.time.slot
            self.time.advance(now - self.scenario.slot / 2)
            self._close(slot, self.time.slot, now)

    def receive(self, message: m.Message, now: float) -> None:
        match message:
            case m.Heartbeat():
                self.heart.hear(message, now)
            case m.Ask(slot=None):
                self._watched = True
                self._replies.snapshot(message, self.seating.entries.values(), now)
            case m.Ask(slot=int(slot)) if slot <= self.next_slot:
                self._watched = True
                self._replies.history(message, slot, now)
            case m.Join(name=name, instance=instance):
                why = "this run has peers, and no clock; start ca3nony peer"
                self.send(
                    m.Denial(
                        run=self._run, name=name, instance=instance, cause="mismatch", reason=why
                    )
                )
            case FromPeer() if self.admits(message):
                self._hear(message, now)

    def _hear(self, message: FromPeer, now: float) -> None:
        slot_s = self.scenario.slot
        if (
            self.time and now - self._followed_at > SILENT_SLOTS * slot_s
        ):  # Whom it followed is gone.
            self.time = None if message.slot < self.time.slot else self.time
            self.census.calendar, self._followed_at = self.new_census(now).calendar, now
        if self.time is None:
            self.time, self._strays = Timekeeper(slot_s * _SLOWER, now), False
            self.on_air.clear()
        slot = self.time.slot
        self.time.hear(message.slot, message.offset, now)
        if self.time.slot > slot:
            self._close(slot, self.time.slot, now)
        self.census.hear(message, now)
        contexts = self._last.contexts if self._last else self.scenario.contexts
        seat = self.seating.hear(message, self.next_slot, contexts)
        in_time = message.slot == self.time.slot
        if in_time and message.calendar == self.census.calendar:
            self._followed_at = now
        else:
            self._strays = True
        if in_time and isinstance(message, Transmission) and seat is not None:
            self.overhear(seat, message.resource, seat)

    def _close(self, first: int, end: int, now: float) -> None:
        """The slots up to `end` are over. If it has not listened that long, the peers jumped."""
        listened = (now - self._closed_at) / self.scenario.slot + 2 >= end - first
        for slot in range(first, end if listened else first + bool(self.on_air)):
            if (at := self.census.position(slot)) is None:
                self._waited += not self.next_slot
            else:
                self._write(slot, at)
            self.on_air.clear()
            self._strays = False
            self.census.turn_to(slot + 1, now)
        self.census.turn_to(end, now)
        self._closed_at = now

    def _write(self, slot: int, at: Position) -> None:
        last, signal = self._last, self.log.signal
        if not (last and signal and at[:3] == (last.episode, signal.context + 1, last.contexts)):
            for context in range(signal.context + 1, signal.contexts) if signal else ():
                self._open(context, signal.contexts if signal else 0)
            for context in range(at.context):
                self._open(context, at.contexts)
        self._open(at.context, at.contexts, {seat for _, seat in self.on_air.values()})
        self._outcomes = tuple(self.outcome(slot, r) for r in range(self.scenario.resources))
        miscounted = self.agreed and at.agents != len(self.census.heard)
        self._disagreed, self._last = self._strays or miscounted, at
        self.in_step &= self.done or at.episode == self.log.episode
        if at.context + 1 == at.contexts and self.log.episode + 1 == self.scenario.episodes:
            self._open(0, at.contexts)

    def _open(self, context: int, contexts: int, speakers: set[int] | None = None) -> None:
        if self.done:
            return
        last, seated = self.log.signal, self.log.ledger.balances.keys()
        episode = last.episode + (context == 0) if last else 0
        self.done = 0 < self.scenario.episodes <= episode
        present = self.seating.present(self.next_slot, contexts) | (speakers or set())
        present = (
            {*seated} if self.done else present | {*seated} if context else present or {*seated}
        )
        signal = m.Signal(
            run=self._run,
            slot=self.next_slot,
            episode=episode,
            context=context,
            contexts=last.contexts if last and self.done else contexts,
            agents=max(1, len(present)),
            fee=0,
            outcomes=self._outcomes,
            joined=tuple(sorted(present - seated)),
            left=tuple(sorted(seated - present)),
            end=self.done,
            disagreed=self._disagreed,
            waited=0 if last else self._waited,
        )
        self.log.record(signal)
        self._outcomes, self._disagreed = self._unheard(), False
        if self._watched:
            self.send(signal)

    def _unheard(self) -> tuple[Outcome, ...]:
        return tuple(Outcome(resource=r, state="down") for r in range(self.scenario.resources))
