"""Plays one case of a hunt, and says how it failed, if it did.

    built-in members ◀──▶ clock ◀──▶ a `MemberLink` ◀──▶ broker ◀──▶ (relay) ◀──▶ a user's process

Each of the user's processes is given a run name of its own. So even a signal, which is meant for
all, goes to each through its own link, and a fault can hit that one copy.
"""

import asyncio
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.loading import Recipe
from ca3nony.agents.secret import Secret
from ca3nony.authority.authority import Authority
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.phases import BEFORE_THE_SIGNAL
from ca3nony.hunting.case import Case, Failure
from ca3nony.hunting.faults import ABSENCES, CLOCK, Action, AimedFault, Chooser, Label
from ca3nony.hunting.judge import Judge, Twins
from ca3nony.hunting.link import MemberLink
from ca3nony.hunting.network import LiveNetwork, PatientClock
from ca3nony.hunting.transcript import Entry, as_text
from ca3nony.protocol import messages as m
from ca3nony.protocol import wire
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.role import Role, new_id
from ca3nony.results.fault_list import FaultList, Injected
from ca3nony.results.listening import recording
from ca3nony.results.stored import NO_OFFENCE

# In rounds no slot may come for a long time, so there an absence ends after this at the latest.
_LONGEST_ABSENCE_S = 3.0
# The clock drops a token for these causes only if its owner has cheated.
_TOKEN_OFFENCES = {
    "forged-token": "a token of this episode's key, with the right mac",
    "spent-token": "a token that no other access has shown",
}


@dataclass
class Played:
    """What one trial showed."""

    failure: Failure | None = None
    faults: list[AimedFault] = field(default_factory=list)
    """Those that were injected, in order."""
    transcript: list[Entry] = field(default_factory=list)
    join: m.Join | None = None
    """The command's first."""
    has_played: bool = False
    """Whether any of its processes sent more than joins and leaves."""
    slots: int = 0
    output: str = ""
    """The last that the failing process printed."""

    def fails_like(self, other: "Played") -> bool:
        """Whether both games fail, and by the same rule."""
        return bool(self.failure and other.failure and self.failure.rule == other.failure.rule)


class Trial:
    def __init__(
        self,
        case: Case,
        choose: Chooser,
        recipes: Mapping[str, Recipe],
        journal: Journal,
        record: Callable[[str], object],
    ) -> None:
        """Every message that is sent goes to `record`, as a line of a recording."""
        assert journal.path is not None
        self.played = Played()
        self.transcript = self.played.transcript
        self.links: dict[str, MemberLink] = {}
        self.judge = Judge(Twins(case, recipes[case.like]) if case.like else None)
        self.network = LiveNetwork(self._on_publish)
        self.clock = PatientClock(journal)
        self.left_in: dict[str, int] = {}  # The slot in which each member left, by its name.
        self._case, self._choose, self._recipes = case, choose, recipes
        self._journal, self._record = journal, record
        self._fault_list = FaultList(journal.path.parent)
        self._signal: m.Signal | None = None
        self._absent: MemberLink | None = None
        self._last_delivered: dict[str, m.Message] = {}  # To the clock, by the member's name.

    @property
    def slot(self) -> int:
        return self._signal.slot if self._signal else 0

    def start(self) -> None:
        """Attach the clock, and a built-in member for each place that the command does not play."""
        case, scenario = self._case, self._case.scenario
        self._fault_list.start()
        roles: list[Role] = [self.clock]
        seats = range(scenario.seats)
        if case.role == "agent":
            roles.append(Authority("authority", new_id(), count=scenario.resources))
            seats = range(case.places.start)
        agent = partial(clock_agent, known=self._recipes, secret=Secret.of_seed(scenario.seed))
        roles += (agent(f"agent-{seat}", new_id(), place=seat) for seat in seats)
        for role in roles:
            self.network.after(0, self.network.attach, role)

    # Messages from the user's processes.

    def receive(self, name: str, topic: str, payload: bytes) -> None:
        """Take a message that was published under the run name of one of the user's processes."""
        link = self.links[name]
        self._record(recording.line_of(topic, payload))
        try:
            message = wire.decode(topic, payload)
        except wire.Undecodable as error:
            sent = f"{topic} {payload[:2_000].decode(errors='replace')}"
            self.transcript.append(Entry(self.slot, name, sent, "to clock"))
            due = "a message that keeps to the protocol's schema"
            self.judge.fail("well-formed", self.slot, name, error.reason, sent, due)
            return
        if isinstance(message, m.FromMember) and message.name != name:
            detail, due = f"it calls itself {message.name}", f"the name that it was given, {name}"
            self.judge.fail("well-formed", self.slot, name, detail, as_text(message), due)
            return
        if isinstance(message, m.Join):
            self.played.join, link.process.has_joined = self.played.join or message, True
        elif isinstance(message, m.Leave):
            self.left_in.setdefault(name, self.slot)
        else:
            self.played.has_played = True
        self.judge.hear(name, message)
        link.from_member(message)

    def to_clock(self, name: str, message: m.Message) -> None:
        if isinstance(message, m.Join):  # Its place must not depend on which process starts first.
            message = message.model_copy(update={"place": int(name.rpartition("-")[2])})
        if not isinstance(message, m.Use):
            self.network.after(0, self._deliver_to_clock, name, message)

    def _deliver_to_clock(self, name: str, message: m.Message) -> None:
        clock, self._last_delivered[name] = self.clock, message
        before = clock.dropped.copy()
        self.network.deliver(clock, message)
        for cause, due in _TOKEN_OFFENCES.items():
            # The mint has forgotten the key of a token that a fault has held up for long.
            is_recent = isinstance(message, m.Spend) and message.slot >= self.slot - 1
            if clock.dropped[cause] > before[cause] and is_recent:
                detail = f"the clock refused it as a {cause.replace('-', ' ')}"
                self.judge.fail("rejected", self.slot, name, detail, as_text(message), due)

    # Messages from the roles in this process.

    def _on_publish(self, sender: Role, message: m.Message) -> bool:
        if sender.kind == CLOCK and (sender is not self.clock or self._crashes_before(message)):
            return False
        self._record(recording.line_of(message.topic, wire.encode(message)))
        if isinstance(message, m.Reply):
            if link := self.links.get(message.name):
                self._judge_reply(link, message)
                link.from_clock(message)
        elif isinstance(message, m.Signal):
            self._send_signal(message)
        elif isinstance(message, m.Close):
            self._send_close(message)
        elif isinstance(message, m.Heartbeat):
            for link in self.links.values():
                link.from_clock(message)
        return True

    def _send_signal(self, signal: m.Signal) -> None:
        is_new = self._signal is None or signal.slot > self._signal.slot
        self._signal, self.played.slots = signal, signal.slot
        if is_new and self.judge.twins and not signal.end:
            self.judge.twins.play(signal)
        if signal.end or self._case.role == "authority":
            self._end_absence_if_over(closed_slot=None if signal.end else signal.slot - 1)
        for link in self.links.values():
            link.from_clock(signal)
            if is_new:  # What was put off arrives after this slot's signal or wake.
                self.network.after(0, link.slot_began)

    def _send_close(self, close: m.Close) -> None:
        if self._case.role == "authority":
            for link in self.links.values():
                link.from_clock(close)
            return
        if self._signal:
            self.judge.slot_closed(self._signal, zip(self.links, self._case.places, strict=True))
        self._end_absence_if_over(close.slot)

    def _judge_reply(self, link: MemberLink, reply: m.Reply) -> None:
        if isinstance(reply, m.Denial) and reply.cause in ("mismatch", "no-resource"):
            raise InputError(f"the clock refuses {link.name}: {reply.reason}")
        if not isinstance(reply, m.Rejection) or reply.cause in NO_OFFENCE:
            return
        # A new process that chooses at random cannot know what the one before it had promised.
        restarted_in, contexts = link.restarted_in, self._signal.contexts if self._signal else 0
        is_new = restarted_in is not None and self.slot <= restarted_in + 2 * contexts
        if not (reply.cause == "second-answer" and is_new and not self.judge.twins):
            sent = as_text(self._last_delivered[link.name])
            detail = f"the clock rejected it as {reply.cause}"
            self.judge.fail("rejected", self.slot, link.name, detail, sent, reply.reason)

    # Faults.

    def sleeps(self, name: str) -> bool:
        member = self.clock.game.roster.by_name.get(name)
        return member is not None and member.entry.wakes

    def fault_for(self, label: Label, possible: set[Action], topic: str) -> AimedFault | None:
        """Lock-step stands still if all of a role are absent, so another must be there."""
        game, role = self.clock.game, self._case.role
        has_others = sum(it.live for it in game.roster.places[role].values()) > 1
        if self._absent or not has_others or game.slot.phase in BEFORE_THE_SIGNAL:
            possible = possible - {*ABSENCES}
        if self.judge.failures or label.member in self.left_in:
            return None
        if fault := self._choose(label, possible):
            self.played.faults.append(fault)
            now = round(time.time(), 6)
            self._fault_list.add(Injected(self.slot, fault.action, fault.member, topic, at=now))
        return fault

    def hold_clock(self, name: str, seconds: float) -> None:
        """Timed slots and rounds keep to their own times."""
        scenario = self._case.scenario
        if not (scenario.slot or scenario.hold):
            self.clock.hold(name, seconds, time.monotonic())
            self._tell_clock(self.clock.tick)

    def absence_begins(self, link: MemberLink) -> None:
        self._absent, self.clock.absent = link, link.name
        self._tell_clock(self.clock.advance)
        if self._case.scenario.hold:
            self.network.after(_LONGEST_ABSENCE_S, self._end_absence, link.absence)

    def _end_absence_if_over(self, closed_slot: int | None) -> None:
        """A member comes back in the half of a slot in which the clock does not wait for it."""
        fault = self._absent.absence if self._absent else None
        if fault and (closed_slot is None or closed_slot >= fault.slot + fault.slots - 1):
            self._end_absence(fault)

    def _end_absence(self, fault: AimedFault) -> None:
        if self._absent and self._absent.absence is fault:
            link, self._absent, self.clock.absent = self._absent, None, None
            self._tell_clock(partial(self.clock.welcome_back, link.name))
            link.end_absence()

    def _tell_clock(self, event: Callable[[float], None]) -> None:
        """The clock may be in the middle of a step, so it gets the event after that."""
        clock, network = self.clock, self.network
        network.after(0, lambda: network.poke(clock, event) if network.is_attached(clock) else None)

    def _crashes_before(self, message: m.Message) -> bool:
        """The worst moment for a crash is when a signal is stored, and not yet sent."""
        if not isinstance(message, m.Signal) or message.slot <= self.slot or message.end:
            return False
        if self._absent or any(it.member == CLOCK for it in self.played.faults):
            return False
        fault = self.fault_for(Label(CLOCK, "signal", message.slot, 0), {"crash"}, message.topic)
        if fault is None:
            return False
        self.transcript.append(Entry(message.slot, CLOCK, "the clock restarts", fault=fault))
        self.network.after(0, self.network.detach, self.clock)
        self.clock = PatientClock(self._journal)
        self.network.after(0, self.network.attach, self.clock)
        return True

    async def pause(self, seconds: float) -> None:
        """Let the game go on, and raise any error that it has met."""
        await asyncio.sleep(seconds)
        if self.network.error:
            raise self.network.error
