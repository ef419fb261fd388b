"""The clock role: checks who sent each message, and hands it to the part that it concerns."""

from ca3nony.authority.clock.admission import PROBE_S, Admission
from ca3nony.authority.clock.game import Game
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.membership import Event, MemberRecord
from ca3nony.authority.clock.messaging import rate_limit
from ca3nony.authority.clock.messaging.heartbeat import HeartbeatSender
from ca3nony.authority.clock.messaging.replies import Replies
from ca3nony.authority.clock.messaging.stalls import StallWatch
from ca3nony.authority.clock.phases import Phase
from ca3nony.authority.clock.ruling import Ruling, dropped, wrong
from ca3nony.authority.clock.signal_log import SignalLog, SignalSink
from ca3nony.protocol import messages as m
from ca3nony.protocol import wire
from ca3nony.protocol.messages.rounds import Status
from ca3nony.protocol.role import Role

_MEMORY_GAP_SLOTS = 100  # A name can store a memory no more often than this.
_SIGNALS_PER_MESSAGE = 100  # A history of so many counts as one message against the rate limit.
# If a message on one of these topics cannot be read, its sender has broken the protocol.
_TOPICS_OF_PLAY = "access", "pass", "answers", "outcome", "mint"


class Clock(Role):
    kind = "clock"

    def __init__(
        self,
        instance: str,
        started: float,
        journal: Journal,
        sink: SignalSink,
        name: str = "clock",
    ) -> None:
        """`started` is the Unix time of this process's start. Of two clocks, the older stays."""
        super().__init__(name, instance)
        self.log = SignalLog(journal, sink)
        self.game = game = Game(self, journal, self.log)
        self._journal = journal
        self._roster = game.roster
        self._scheme = scheme = game.scheme
        self._replies = Replies(self, journal, self.log, game.roster, scheme)
        self._admission = Admission(game, self.log, self._replies)
        self._heartbeat = HeartbeatSender(self, journal.run, started)
        self._heartbeat.slot_seconds = self._replies.told_slot_s
        self._stalls = StallWatch(self, game, self.log)
        self._rate_limit = rate_limit.RateLimit(scheme.named_topics, scheme.nameless_topics)
        self._subscribe()
        self._helped: set[str] = set()  # Who has had extra time or a fresh ledger in this slot.
        self._helped_in = -1
        self._rejected: set[str] = set()  # Who has been sent a rejection since the last heartbeat.
        self._reporting: set[str] = set()  # Who has sent an outcome since the last heartbeat.

    @property
    def next_slot(self) -> int:
        return self.log.ledger.next_slot

    @property
    def wake_at(self) -> float:
        timers = self._heartbeat.wake_at, self._admission.wake_at, self._rate_limit.wake_at
        return min(self.game.wake_at, *timers)

    def ask_for_uses(self) -> None:
        """The run is being recorded, so ask programs to say when they use a resource."""
        self._replies.features += ("uses",)

    def connected(self, now: float) -> None:
        self._heartbeat.connected(now)
        self.game.reconnected(now, PROBE_S)

    def subscriptions_failed(self, now: float) -> None:
        self._rate_limit.keep_to_wildcards(now)
        self._subscribe()

    def tick(self, now: float) -> None:
        game = self.game
        was_held_up = now - self.wake_at > PROBE_S
        if now >= self._heartbeat.wake_at:
            self._beat(now)
        if now >= self._rate_limit.wake_at:
            self._rate_limit.unmute_all()
            self._subscribe()
        if not self._heartbeat.active:
            return
        game.pace.check_for_a_stall(now)
        self._admission.tick(now)
        for member in game.hand_over(now):
            self._replies.welcome(member.entry.name, now)
        slot, at_fault = self.next_slot - 1, was_held_up or not self._heartbeat.link_works(now)
        for member, place in game.enforce_deadlines(now, clock_at_fault=at_fault):
            is_agent = member.entry.role == "agent"
            due = f"an answer for seat {place}" if is_agent else f"an outcome for resource {place}"
            self._replies.reject(member.entry, "missed", f"slot {slot} had to close without {due}")
        game.send_what_is_due(now)
        self.advance(now)

    def advance(self, now: float) -> None:
        self.game.advance(now)
        self._heartbeat.announce_leases(self.game.leases.longest_s)
        self.done = self.game.slot.phase is Phase.FINISHED

    def receive(self, message: m.Message, now: float) -> None:
        if isinstance(message, (m.InRun, m.Join)):
            if not self._heartbeat.active:
                return
            ruling = self._from_member(message, now)
            if ruling.cause:
                details = {"reason": ruling.reason} if ruling.reason else {}
                self.drop(ruling.cause, message.topic, **details)
                self._count_against_limit(message.name, now, join=isinstance(message, m.Join))
            self.advance(now)
        elif isinstance(message, m.Heartbeat):
            self._heartbeat.hear(message, now)
        elif isinstance(message, m.Ask):
            self._from_observer(message, now)
        elif isinstance(message, m.Spend):
            self._from_nobody(message, now)
        else:
            self.drop("wrong-topic", message.topic)

    def undecodable(self, topic: str, size: int, error: wire.Undecodable, now: float) -> None:
        """Only the topic can say who sent it: by its last level, a name or a resource."""
        kind, name = topic.partition("/")[0], topic.rpartition("/")[2]
        self.drop(error.cause, topic, reason=error.reason)
        if kind == "spend":  # It has no sender to tell, or to mute.
            return
        member = self._roster.by_name.get(name)
        if kind == "outcome" and name.isdecimal() and len(name) < 9:
            member = self._roster.places["authority"].get(int(name))
        if member and self._heartbeat.active and kind in _TOPICS_OF_PLAY:
            self._carry_out(wrong(error.cause, error.reason), member, topic, now)
        self._count_against_limit(name, now, 1 + size // rate_limit.UNIT_BYTES, join=kind == "join")
        if self._heartbeat.active:
            self.advance(now)

    def _from_member(self, message: m.InRun | m.Join, now: float) -> Ruling:
        named, run = self._roster.by_name.get(message.name), self._journal.run
        sender = named if named and named.entry.instance == message.instance else None
        if message.run not in (None, run):
            if isinstance(message, m.Join) and message.lease_seconds:
                return self._from_earlier_run(message, now)
            ruling = wrong("other-run", f"run is {message.run}, and should be {run}")
            return self._carry_out(ruling, sender, message, now) if sender else ruling
        if message.name in self._rate_limit.muted:
            return dropped("flood")
        if isinstance(message, m.Join):
            self._join(message, named, now)
            return Ruling()
        if sender:
            return self._carry_out(self._route(sender, message, now), sender, message, now)
        if isinstance(message, m.Leave):
            return dropped("repeat")
        # The process has no place. If it is alive it will join, and learn where it stands.
        self._replies.probe(message.name, message.instance)
        return dropped("no-seat" if named is None else "other-instance")

    def _from_earlier_run(self, join: m.Join, now: float) -> Ruling:
        """A member of a run that had this name before says how long that run's leases last.

        The denial is its acknowledgement, after which it exits.
        """
        if self.game.leases.hear_of_earlier_run(join.lease_seconds, now):
            left_s = round(self.game.leases.earlier_run_ends_at - now)
            waits = "no lease is granted until those of an earlier run of this name are over"
            self.note("warning", waits, left_s=left_s, member=join.name)
        self._replies.deny(join, "ended", "a new run has taken over this run's name")
        return dropped("other-run")

    def _route(self, member: MemberRecord, message: m.InRun, now: float) -> Ruling:
        """Have a message of play audited, or serve a request."""
        # Most messages are accesses and passes, so they are routed before the slower `match`.
        if type(message) is m.Access or type(message) is m.Pass:
            return self._scheme.rule_on(member, message)
        match message:
            case m.Report():
                self._reporting.add(message.name)
                return self.game.auditor.report(member, message)
            case m.Leave():
                if self.game.rounds:
                    self.game.rounds.left(member, now, keeps_lease=message.in_use)
                return Ruling(Event.END_SEEN if self.log.over else Event.LEAVES)
            case m.Sync():
                return self._send_history(message, message.slot, now)
            case m.Claim():
                self.game.answer_claim(member, message, now)
                self._count_against_limit(message.name, now)
                return Ruling()
            case Status() if self.game.rounds:
                self.game.rounds.hear(member, message, now)
                self._count_against_limit(message.name, now)
                return Ruling(Event.SIGN_OF_LIFE)
            case m.Memory() if self._scheme.stores_memories:
                return self._store_memory(member, message, now)
        return self._scheme.rule_on(member, message)

    def _carry_out(
        self, ruling: Ruling, member: MemberRecord, about: m.Message | str, now: float
    ) -> Ruling:
        """Have the game apply a ruling on a message or a topic, and tell a wrong sender why."""
        entry = member.entry
        self.game.apply(ruling, member, now)
        if ruling.accepted:
            self._replies.bulky.arrived(entry.name)
            # An authority that has lost resources may still report them, and that is no flood.
            self._rate_limit.credit(entry.name, entry.count - len(entry.places))
        elif ruling.event is Event.WRONG and ruling.cause:
            if entry.name not in self._rejected:
                self._rejected.add(entry.name)
                kind = (about if isinstance(about, str) else about.topic).partition("/")[0]
                self._replies.reject(entry, ruling.cause, f"{kind}: {ruling.reason}")
            if entry.role == "authority" and self._first_help_in_slot(entry.name):
                self._replies.welcome(entry.name, now)  # Its ledger may have gone astray.
        return ruling

    def _from_nobody(self, spend: m.Spend, now: float) -> None:
        if spend.run != self._journal.run:
            self.drop("other-run", spend.topic)
        elif self._heartbeat.active:
            ruling = self._scheme.rule_on_spend(spend)
            self.game.apply(ruling, None, now)
            if ruling.cause:
                self.drop(ruling.cause, spend.topic)

    def _from_observer(self, ask: m.Ask, now: float) -> None:
        if not self._heartbeat.active or rate_limit.STRANGERS in self._rate_limit.muted:
            return
        if ask.slot is None:
            entries = (member.entry for member in self._roster.by_name.values())
            self._replies.bulky.snapshot(ask, entries, now)
        if ask.slot is None or self._send_history(ask, ask.slot, now).cause:
            self._count_against_limit(ask.name, now)

    def _join(self, join: m.Join, named: MemberRecord | None, now: float) -> None:
        """`named` is the member that had this name before the join came."""
        game, welcomed = self.game, self._admission.answer(join, now)
        if named or not welcomed:
            self._count_against_limit(join.name, now, join=True)
        if welcomed and self._rate_limit.muted:
            self._subscribe()
        # A process that restarts within the deadline must not lose its slot to our probe.
        restarting = named and not welcomed and named.trusted and game.awaits(named)
        if restarting and not game.pace.timed and self._first_help_in_slot(join.name):
            game.pace.extend(now, PROBE_S)

    def _first_help_in_slot(self, name: str) -> bool:
        """True once in each slot for a name, so that no member can ask for help without end."""
        if self._helped_in != self.next_slot:
            self._helped_in, self._helped = self.next_slot, set()
        first = name not in self._helped
        self._helped.add(name)
        return first

    def _send_history(self, request: m.Sync | m.Ask, slot: int, now: float) -> Ruling:
        if slot > self.next_slot:
            return dropped("future-slot")
        if not (signals := self._replies.bulky.history(request, slot, now)):
            return Ruling(Event.SIGN_OF_LIFE, "repeat")
        self._count_against_limit(request.name, now, max(0.1, signals / _SIGNALS_PER_MESSAGE))
        return Ruling(Event.SIGN_OF_LIFE)

    def _store_memory(self, member: MemberRecord, memory: m.Memory, now: float) -> Ruling:
        if memory.slot >= self.next_slot:
            return dropped("future-slot")
        if memory.slot < self._journal.remembered_at(memory.name) + _MEMORY_GAP_SLOTS:
            return dropped("repeat")
        text = member.memory_parts.add(memory.slot, memory.part, memory.parts, memory.memory)
        if text is None:
            self._count_against_limit(memory.name, now, 1 / memory.parts)
        else:
            self._journal.save_memory(memory.name, memory.slot, text)
        return Ruling()

    def _count_against_limit(
        self, name: str, now: float, messages: float = 1, *, join: bool = False
    ) -> None:
        """Count messages that did not advance the game against the rate limit."""
        limit, member = self._rate_limit, self._roster.by_name.get(name)
        account, places = (name, member.entry.count) if member else (rate_limit.STRANGERS, 0)
        if limit.charge(account, now, messages, places):
            self.note("warning", "muting a flood", member=name[:128])
            self._subscribe()
            if member:
                self.game.happened(member, Event.MISSED, now)
        if join and limit.charge(rate_limit.JOINS, now, messages, len(self._roster.active)):
            self._subscribe()

    def _subscribe(self) -> None:
        self.subscriptions = self._rate_limit.subscriptions(self._roster.active)

    def _beat(self, now: float) -> None:
        """Send a heartbeat, and do the chores that come once a second."""
        names, signal = self._stalls.look(now), self.log.signal
        if signal and (self._stalls.stalled or signal.missed):
            self._heartbeat.note_unanswered(wire.size(signal))
        if self._heartbeat.active:
            self._stalls.complain_if_due(names, now)
        self._heartbeat.beat(names, now)
        self._rate_limit.tick(now)
        self._rejected.clear()
        self._remind_authorities(now)

    def _remind_authorities(self, now: float) -> None:
        """An authority that reports, yet leaves a resource down, may not know that it has it."""
        signal, owners = self.log.signal, self._roster.places["authority"]
        down = [o.resource for o in signal.outcomes if o.state == "down"] if signal else []
        for name in dict.fromkeys(owners[r].entry.name for r in down if r in owners):
            if name in self._reporting:
                self._replies.welcome(name, now)
        self._reporting.clear()
