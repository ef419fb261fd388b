"""The clock role: checks who sent each message, and hands it to the part that it concerns."""

import itertools
import math

from ca3nony.authority.clock import audit, token_audit
from ca3nony.authority.clock.admission import PROBE_S, Admission
from ca3nony.authority.clock.audit import Ruling
from ca3nony.authority.clock.game import Game
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.membership import Event, MemberRecord
from ca3nony.authority.clock.messaging import rate_limit
from ca3nony.authority.clock.messaging.heartbeat import HeartbeatSender
from ca3nony.authority.clock.messaging.replies import Replies
from ca3nony.authority.clock.signal_log import SignalSink
from ca3nony.protocol import limits, wire
from ca3nony.protocol import messages as m
from ca3nony.protocol.role import Role

_MEMORY_GAP_SLOTS = 100
_SIGNALS_PER_MESSAGE = 100  # What a history costs, against the rate limit.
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
        self._replies = Replies(self, journal, self.game)
        self._admission = Admission(self, journal, self.game, self._replies)
        self._heart = HeartbeatSender(self, journal.run, started)
        self._rate_limit = rate_limit.RateLimit(tokens=self.game.mint is not None)
        self._subscribe()
        self._favoured: set[str] = set()  # Who has had extra time or a fresh ledger in this slot.
        self._favoured_in = -1
        self._told: set[str] = set()  # Who has been sent a rejection since the last heartbeat.
        self._reporting: set[str] = set()  # Who has sent an outcome since then.
        self._beat_slot = -1
        self._complain_at = math.inf

    @property
    def next_slot(self) -> int:
        return self.game.ledger.next_slot

    @property
    def wake_at(self) -> float:
        pace = self.game.pace
        timers = self._heart.wake_at, self._admission.wake_at, self._rate_limit.wake_at
        waits = pace.expires_at, self.game.trial_ends_at, self.game.leases_end_at
        return min(pace.repeat_at, pace.look_at, *waits, *timers)

    def connected(self, now: float) -> None:
        self._heart.connected(now)
        if self.game.slot is not None:
            self.game.pace.extend(now, PROBE_S)  # The others are reconnecting too.
            self.game.pace.progressed(now)

    def tick(self, now: float) -> None:
        game, pace = self.game, self.game.pace
        overslept = now - self.wake_at > PROBE_S
        if now >= self._heart.wake_at:
            self._beat(now)
        if now >= self._rate_limit.wake_at:
            self._rate_limit.lift()
            self._subscribe()
        if not self._heart.active:
            return
        pace.look(now)
        self._admission.tick(now)
        for member in game.hand_over(now):
            self._replies.welcome(member.entry.name, now)
        if now >= min(pace.expires_at, game.trial_ends_at):
            if overslept or not self._heart.link_works(now):
                pace.extend(now)
            elif now >= pace.expires_at:
                self._expire(now)
            else:
                game.end_trials(now)
        if now >= pace.repeat_at:
            game.repeat(now)
        self.advance(now)

    def advance(self, now: float) -> None:
        self.game.advance(now)
        self.done = self.game.finished

    def undecodable(self, topic: str, size: int, error: wire.Undecodable, now: float) -> None:
        kind, name = topic.partition("/")[0], topic.rpartition("/")[2]
        self.drop(error.cause, topic, reason=error.reason)
        if kind == "spend":  # It has no sender to tell, or to mute.
            return
        member = self.game.roster.by_name.get(name)
        if kind == "outcome" and name.isdecimal() and len(name) < 9:
            member = self.game.roster.places["authority"].get(int(name))
        if (
            member
            and self._heart.active
            and kind in ("access", "pass", "answers", "outcome", "mint")
        ):
            self._carry_out(member, audit.wrong(error.cause, error.reason), topic, now)
        self._charge(name, now, 1 + size // rate_limit.UNIT_BYTES, join=kind == "join")
        if self._heart.active:
            self.advance(now)

    def receive(self, message: m.Message, now: float) -> None:
        if isinstance(message, m.Heartbeat):
            self._heart.hear(message, now)
        elif isinstance(message, m.Ask):
            self._ask(message, now)
        elif isinstance(message, m.Spend):
            self._spend(message)
        elif not isinstance(message, m.InRun | m.Join):
            self.drop("wrong-topic", message.topic)
        elif self._heart.active:
            _, cause, reason = self._handle(message, now)
            if cause:
                self.drop(cause, message.topic, **{"reason": reason} if reason else {})
                self._charge(message.name, now, join=isinstance(message, m.Join))
            self.advance(now)

    def _spend(self, spend: m.Spend) -> None:
        mint = self.game.mint
        if mint is None or spend.run != self._journal.run:
            self.drop("other-run", spend.topic)
        elif self._heart.active and (cause := token_audit.spend(self.game, mint, spend)):
            self.drop(cause, spend.topic)

    def _handle(self, message: m.InRun | m.Join, now: float) -> Ruling:
        member, run = self.game.roster.by_name.get(message.name), self._journal.run
        own = member if member and member.entry.instance == message.instance else None
        if message.run not in (None, run):
            ruling = audit.wrong("other-run", f"run is {message.run}, and should be {run}")
            return self._carry_out(own, ruling, message.topic, now) if own else ruling
        if message.name in self._rate_limit.muted:
            return Ruling(None, "flood")
        if isinstance(message, m.Join):
            self._join(message, member, now)
            return Ruling(None)
        if own:
            return self._carry_out(own, self._rule_on(own, message, now), message, now)
        if isinstance(message, m.Leave):
            return Ruling(None, "repeat")
        # If it is alive it will join, and learn where it stands.
        self._admission.probe(message.name, message.instance)
        return Ruling(None, "no-seat" if member is None else "other-instance")

    def _rule_on(self, member: MemberRecord, message: m.InRun, now: float) -> Ruling:
        game = self.game
        answer: m.Answer
        match message:
            case m.Access():
                answer = message.seat, message.resource, message.idle_until, message.rest
                return audit.answers(game, member, message.slot, [answer], 0, message.idle_next)
            case m.Pass():
                answer = message.seat, None, message.idle_until, False
                return audit.answers(game, member, message.slot, [answer], message.monitoring)
            case m.Answers():
                return audit.answers(
                    game, member, message.slot, message.answers, message.monitoring
                )
            case m.Report():
                self._reporting.add(message.name)
                return audit.report(game, member, message)
            case m.Leave():
                return Ruling(Event.END_SEEN if game.over else Event.LEAVES)
            case m.Sync():
                return self._sync(message, message.slot, now)
            case m.Claim():
                self._replies.grant(message, game.lease(member, message.slot, now))
                self._charge(message.name, now)
                return Ruling(None)
            case m.Withdrawal() if game.mint:
                ruling, answers = token_audit.withdrawal(game, game.mint, member, message, now)
                self._replies.issue(message, answers)
                return ruling
            case m.Memory() if not game.mint:
                return self._remember(member, message, now)
        return Ruling(None, "wrong-topic")

    def _carry_out(
        self, member: MemberRecord, ruling: Ruling, about: m.InRun | str, now: float
    ) -> Ruling:
        entry, game = member.entry, self.game
        if ruling.event:
            game.happened(member, ruling.event, now)
        if ruling is audit.ACCEPTED:
            if game.slot:  # A withdrawal may come in the lobby.
                game.pace.progressed(now)
            self._replies.arrived(entry.name)
            self._rate_limit.credit(entry.name, entry.count - len(entry.places))
        elif ruling.event is Event.WRONG and ruling.cause:
            if entry.name not in self._told:
                self._told.add(entry.name)
                kind = (about if isinstance(about, str) else about.topic).partition("/")[0]
                self._replies.reject(entry, ruling.cause, f"{kind}: {ruling.reason}")
            if entry.role == "authority" and self._once_a_slot(entry.name):
                self._replies.welcome(entry.name, now)  # Its ledger may have gone astray.
        return ruling

    def _expire(self, now: float) -> None:
        slot = self.next_slot - 1
        for member, place in self.game.expire(now):
            agent = member.entry.role == "agent"
            due = f"an answer for seat {place}" if agent else f"an outcome for resource {place}"
            self._replies.reject(member.entry, "missed", f"slot {slot} had to close without {due}")

    def _join(self, join: m.Join, member: MemberRecord | None, now: float) -> None:
        welcomed = self._admission.answer(join, now)
        if member or not welcomed:
            self._charge(join.name, now, join=True)
        if welcomed and self._rate_limit.muted:
            self._subscribe()
        # A process that restarts within the deadline must not lose its slot to our probe.
        contested = member and not welcomed and member.trusted and self.game.awaits(member)
        if contested and not self.game.pace.timed and self._once_a_slot(join.name):
            self.game.pace.extend(now, PROBE_S)

    def _once_a_slot(self, name: str) -> bool:
        if self._favoured_in != self.next_slot:
            self._favoured_in, self._favoured = self.next_slot, set()
        first = name not in self._favoured
        self._favoured.add(name)
        return first

    def _ask(self, ask: m.Ask, now: float) -> None:
        if not self._heart.active or rate_limit.STRANGERS in self._rate_limit.muted:
            return
        if ask.slot is None:
            self._replies.snapshot(ask, (h.entry for h in self.game.roster.by_name.values()), now)
        if ask.slot is None or self._sync(ask, ask.slot, now).cause:
            self._charge(ask.name, now)

    def _sync(self, sync: m.Sync | m.Ask, slot: int, now: float) -> Ruling:
        if slot > self.next_slot:
            return Ruling(None, "future-slot")
        if not (signals := self._replies.history(sync, slot, now)):
            return Ruling(Event.SIGN_OF_LIFE, "repeat")
        self._charge(sync.name, now, max(0.1, signals / _SIGNALS_PER_MESSAGE))
        return Ruling(Event.SIGN_OF_LIFE)

    def _remember(self, member: MemberRecord, memory: m.Memory, now: float) -> Ruling:
        if memory.slot >= self.next_slot:
            return Ruling(None, "future-slot")
        if memory.slot < self._journal.remembered_at(memory.name) + _MEMORY_GAP_SLOTS:
            return Ruling(None, "repeat")
        text = member.memory.add(memory.slot, memory.part, memory.parts, memory.memory)
        if text is None:
            self._charge(memory.name, now, 1 / memory.parts)
        else:
            self._journal.remember(memory.name, memory.slot, text)
        return Ruling(None)

    def _charge(self, name: str, now: float, messages: float = 1, *, join: bool = False) -> None:
        limit, member = self._rate_limit, self.game.roster.by_name.get(name)
        account, places = (name, member.entry.count) if member else (rate_limit.STRANGERS, 0)
        if limit.charge(account, now, messages, places):
            self.note("warning", "muting a flood", member=name[:128])
            self._subscribe()
            if member:
                self.game.happened(member, Event.MISSED, now)
        if join and limit.charge(rate_limit.JOINS, now, messages, len(self.game.roster.active)):
            self._subscribe()

    def _subscribe(self) -> None:
        self.subscriptions = self._rate_limit.subscriptions(self.game.roster.active)

    def _beat(self, now: float) -> None:
        game, stalled = self.game, self._beat_slot == self.next_slot
        if not stalled:
            self._beat_slot, self._complain_at = self.next_slot, now + _STALL_S
        names = self._holding_up() if stalled else ()
        if game.signal and (stalled or game.signal.missed):
            self._heart.doubt(wire.size(game.signal))
        if now >= self._complain_at and self._heart.active and not game.over:
            self._complain_at = now + 6 * _STALL_S
            if game.signal is None:
                self.note("info", "waiting for more to join", **game.roster.places.vacancies)
            elif names or game.deserted:
                self.note("warning", "waiting", members=", ".join(names) or "anyone")
            elif game.leases_end_at < math.inf:
                left_s = round(game.leases_end_at - now)
                self.note(
                    "warning", "waiting for a lease to run out; see --deadline", left_s=left_s
                )
        self._heart.beat(names, now)
        self._rate_limit.tick(now)
        self._told.clear()
        self._remind(now)

    def _remind(self, now: float) -> None:
        """An authority that reports, yet leaves a resource down, may not know that it has it."""
        signal, holders = self.game.signal, self.game.roster.places["authority"]
        down = [o.resource for o in signal.outcomes if o.state == "down"] if signal else []
        for name in dict.fromkeys(holders[r].entry.name for r in down if r in holders):
            if name in self._reporting:
                self._replies.welcome(name, now)
        self._reporting.clear()

    def _holding_up(self) -> tuple[str, ...]:
        """As many of those who keep the slot open as leave a heartbeat no larger than a signal."""
        names = [member.entry.name for member in self.game.awaited[: limits.MAX_NAMES_IN_HEARTBEAT]]
        room = self.game.passing_bytes - 140
        sizes = itertools.accumulate(len(name) + 3 for name in names)
        return tuple(names[: max(1, sum(size <= room for size in sizes))])
