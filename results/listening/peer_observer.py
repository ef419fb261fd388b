"""Listens to a game of peers, and writes it down as the signals that a clock would have sent.

It follows whoever is furthest ahead, as a peer does. Peers may jump, but a journal has whole
episodes and no gaps. So it counts slots and episodes by itself, and fills up an episode that it did
not hear whole with turns that are `down`. A signal is written once its slot is over, so that it
can seat those who first spoke in it.
"""

import math
from collections.abc import Set

from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.messaging.bulky import BulkyReplies
from ca3nony.authority.clock.messaging.heartbeat import HeartbeatSender
from ca3nony.authority.clock.signal_log import SignalLog, SignalSink
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.messages.peers import FromPeer, Transmission
from ca3nony.protocol.peers.air import Air
from ca3nony.protocol.peers.census import SILENT_SLOTS
from ca3nony.protocol.peers.timekeeper import Timekeeper
from ca3nony.protocol.role import Role
from ca3nony.protocol.rules import calendar
from ca3nony.protocol.rules.calendar import SlotPosition
from ca3nony.results.listening.seating import Seating

# Its slots are longer than any peer's by this factor, so that the peers set the pace.
_SLOWER = 1.01
# If it has been held up, it reads waiting messages for this long before it closes a slot.
_READ_FIRST_S = 0.005
_NO_CLOCK = "this run has peers, and no clock; start ca3nony peer"


class PeerObserver(Role):
    kind = "observer"

    def __init__(
        self, instance: str, started: float, journal: Journal, sink: SignalSink, name: str
    ) -> None:
        super().__init__(name, instance)
        self._scenario = scenario = journal.scenario
        self.air = Air(self, scenario)
        self.subscriptions |= {"heartbeat", "ask/+", "join/+/+"}
        self.log = log = SignalLog(journal, sink)
        self.heartbeat = HeartbeatSender(self, journal.run, started)
        self.in_step = log.signal is None  # Whether its episodes are numbered as the peers' are.
        expected = {*log.ledger.balances} or {*range(scenario.agents)}
        self.seating = Seating(journal, expected, self.next_slot)
        self._run = journal.run
        self._replies = BulkyReplies(self, journal, log)
        self._watched = False  # It sends its signals only once somebody has asked for the game.
        self._outcomes = self._unheard() if log.signal else ()  # Of the last signal's slot.
        self._disagreed = False  # Whether the peers were out of step in that slot.
        self._heard_strays = False  # Whether any is out of step in the slot that is on the air.
        self._last: SlotPosition | None = None  # The last slot written, as the peers count it.
        self._waited = 0  # The slots before the peers' first episode.
        self._closed_at = -math.inf  # When it last ended a slot.
        self._followed_at = -math.inf  # When it last heard a peer with its own count and calendar.
        self._read_until = -math.inf

    @property
    def next_slot(self) -> int:
        return self.log.ledger.next_slot

    @property
    def wake_at(self) -> float:
        return min(self.heartbeat.wake_at, self._close_at)

    @property
    def _close_at(self) -> float:
        """When it ends the slot by itself, if no peer has begun the next by then."""
        if self.air.time is None:
            return math.inf
        return max(self.air.time.ends_at + self._scenario.slot, self._read_until)

    def connected(self, now: float) -> None:
        self.heartbeat.connected(now)
        self.air.time, self._closed_at = None, now
        self.done = self.log.over

    def tick(self, now: float) -> None:
        if now - self.wake_at > _READ_FIRST_S:
            self._read_until = now + _READ_FIRST_S
        if now >= self.heartbeat.wake_at:
            self.heartbeat.beat((), now)
        if (time := self.air.time) and now >= self._close_at:
            slot = time.slot
            time.advance(now - self._scenario.slot / 2)
            self._close(slot, time.slot, now)

    def receive(self, message: m.Message, now: float) -> None:
        match message:
            case m.Heartbeat():
                self.heartbeat.hear(message, now)
            case m.Ask(slot=None):
                self._watched = True
                self._replies.snapshot(message, self.seating.entries.values(), now)
            case m.Ask(slot=int(slot)) if slot <= self.next_slot:
                self._watched = True
                self._replies.history(message, slot, now)
            case m.Join(name=name, instance=instance):
                to = {"run": self._run, "name": name, "instance": instance}
                self.send(m.Denial.model_validate(to | {"cause": "mismatch", "reason": _NO_CLOCK}))
            case FromPeer() if self.air.admits(message):
                self._hear(message, now)

    def _hear(self, message: FromPeer, now: float) -> None:
        air, slot_s = self.air, self._scenario.slot
        if air.time and now - self._followed_at > SILENT_SLOTS * slot_s:
            # The peers that it followed are gone, so it takes up this one's count and calendar.
            if message.slot < air.time.slot:
                air.time = None
            air.census.calendar, self._followed_at = air.new_census(now).calendar, now
        if air.time is None:
            air.time, self._heard_strays = Timekeeper(slot_s * _SLOWER, now), False
            air.transmissions.clear()
        slot = air.time.slot
        air.time.hear(message.slot, message.offset, now)
        if air.time.slot > slot:
            self._close(slot, air.time.slot, now)
        air.census.hear(message, now)
        contexts = self._last.contexts if self._last else self._scenario.contexts
        seat = self.seating.hear(message, self.next_slot, contexts)
        in_time = message.slot == air.time.slot
        if in_time and message.calendar == air.census.calendar:
            self._followed_at = now
        else:
            self._heard_strays = True
        if in_time and isinstance(message, Transmission) and seat is not None:
            air.overhear(seat, message.resource, seat)

    def _close(self, first: int, end: int, now: float) -> None:
        """Write down the peers' slots from `first` up to `end`, which are now over."""
        air = self.air
        written_until = end
        if (now - self._closed_at) / self._scenario.slot + 2 < end - first:
            # It has not listened for that long, so the peers jumped, and those slots never were.
            written_until = first + 1 if air.transmissions else first
        for slot in range(first, written_until):
            if (at := air.census.position(slot)) is not None:
                self._write(at)
            elif self.next_slot == 0:
                self._waited += 1
            air.transmissions.clear()
            self._heard_strays = False
            air.census.advance_to(slot + 1, now)
        air.census.advance_to(end, now)
        self._closed_at = now

    def _write(self, at: SlotPosition) -> None:
        air, withdrawn = self.air, self.air.world.withdrawn_in(at.episode)
        if not self._continues_the_episode(at):
            if signal := self.log.signal:
                for context in range(signal.context + 1, signal.contexts):
                    self._record(context, signal.contexts, {*signal.withdrawn})
            for context in range(at.context):
                self._record(context, at.contexts, withdrawn)
        speakers = {heard.seat for heard in air.transmissions.values()}
        self._record(at.context, at.contexts, withdrawn, speakers)
        self._outcomes = tuple(air.outcome(at, r) for r in range(self._scenario.resources))
        miscounted = air.counts_peers and at.agents != len(air.census.heard)
        self._disagreed, self._last = self._heard_strays or miscounted, at
        if not self.done and at.episode != self.log.episode:
            self.in_step = False
        if calendar.ends_episode(at) and self.log.episode + 1 == self._scenario.episodes:
            self._record(0, at.contexts, withdrawn)  # The run's last signal.

    def _continues_the_episode(self, at: SlotPosition) -> bool:
        last, signal = self._last, self.log.signal
        if last is None or signal is None:
            return False
        same_episode = (at.episode, at.contexts) == (last.episode, last.contexts)
        return same_episode and at.context == signal.context + 1

    def _record(
        self, context: int, contexts: int, withdrawn: Set[int], speakers: Set[int] = frozenset()
    ) -> None:
        """Store the signal that opens a slot, in which the `speakers` transmitted."""
        if self.done:
            return
        last, seated = self.log.signal, {*self.log.ledger.balances}
        episode, _ = calendar.following(last)
        self.done = calendar.past_the_end(episode, self._scenario.episodes)
        present = self.seating.present(self.next_slot, contexts) | speakers
        if self.done or not present:
            present = seated
        elif context:  # A peer can join in any slot, but it leaves only as an episode begins.
            present |= seated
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
            withdrawn=tuple(sorted(withdrawn)),
            end=self.done,
            disagreed=self._disagreed,
            waited=0 if last else self._waited,
        )
        self.log.record(signal)
        self._outcomes, self._disagreed = self._unheard(), False
        if self._watched:
            self.send(signal)

    def _unheard(self) -> tuple[Outcome, ...]:
        return tuple(Outcome(resource=r, state="down") for r in range(self._scenario.resources))
