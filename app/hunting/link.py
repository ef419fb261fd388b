"""The link between the clock and one of the user's processes, where the faults are injected.

A real clock repeats itself whenever an answer is slow, so on a busy machine a member would meet
repeats that no fault list shows. This link passes a repeat on only if the member may need it,
and has been quiet for a while. It also holds the clock while the member deals with a fault, so that
what the member then sends reaches the clock in the same slot each time.
"""

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Protocol

from ca3nony.hunting.faults import ABSENCES, Action, AimedFault, Label
from ca3nony.hunting.process import UserProcess
from ca3nony.hunting.transcript import Direction, Entry, Fate, as_text, label_kind_of
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.wake import Wake

# The messages by which the clock asks for an answer or an outcome.
_ASKING = m.Signal, Wake, m.Close
# Their `slot` is the slot that they are about. Any other message is labelled by the slot in play.
_OF_A_SLOT = (*_ASKING, m.Access, m.Pass, m.Answers, m.Spend, m.Report, m.Claim, m.Grant)
_NEVER_HIT = m.Heartbeat, m.Probe, m.Leave, m.Use, m.Denial, m.Rejection
# A member that has been silent for this long gets the clock's repeats, whatever the reason.
_REPEAT_ANYWAY_S = 1.5
_QUIET_S = 0.2  # This leaves time for a member's own first retry.
_TO_REACT_S = 0.06
# A member that answers while it uses a resource gets this long to show for how long it goes on.
_TO_END_A_USE_S = 0.5


class Host(Protocol):
    """What a link asks of the game."""

    transcript: list[Entry]

    @property
    def slot(self) -> int: ...
    def sleeps(self, name: str) -> bool: ...
    def fault_for(self, label: Label, possible: set[Action], topic: str) -> AimedFault | None: ...
    def to_clock(self, name: str, message: m.Message) -> None: ...
    def hold_clock(self, name: str, seconds: float) -> None: ...
    def absence_begins(self, link: "MemberLink") -> None: ...


class MemberLink:
    def __init__(
        self,
        name: str,
        process: UserProcess,
        host: Host,
        publish: Callable[[m.Message], None],
        *,
        replays_alike: bool,
    ) -> None:
        """A member `replays_alike` if it is known to choose the same when it plays a slot again."""
        self.name = name
        self.process = process
        self.absence: AimedFault | None = None
        self.restarted_in: int | None = None  # The slot in which it was last killed.
        self.was_disconnected = False
        self._host = host
        self._publish = publish
        self._replays_alike = replays_alike
        self._counts: Counter[tuple[str, int]] = Counter()  # Of messages, by kind and slot.
        self._lost: set[Label] = set()
        self._held: list[m.Message] = []  # What it has sent during its absence.
        self._later: list[tuple[int, Callable[[], None]]] = []  # Deliveries, each with its slot.
        self._asked: m.Message | None = None  # The clock's latest signal, wake or close.
        self._first_asked_at: dict[tuple[type, int], float] = {}
        self._troubled_in = -1  # The last slot in which it met a fault, or asked for help.
        self._back_in = -1  # The slot in which its last absence ended.
        self._last_message_at = 0.0
        self._is_using = False  # Whether it has told of a use, and not of that use's end.
        self._is_catching_up = False  # From an absence or a restart, until its next answer.

    def from_clock(self, message: m.Message) -> None:
        unheard = isinstance(message, m.Signal) and self._host.sleeps(self.name)
        if unheard or isinstance(message, m.Heartbeat):  # These are neither hit nor shown.
            if not (self.absence and self.absence.action == "partition"):
                self._publish(message)
            return
        if isinstance(message, _ASKING):
            if self._is_needless_repeat(message):
                return
            self._asked = message
        self._carry(message)

    def from_member(self, message: m.Message) -> None:
        if isinstance(message, m.Join | m.Sync):
            self._troubled_in = self._host.slot
        elif isinstance(message, m.Access | m.Pass | m.Answers | m.Report | m.Withdrawal):
            is_of_a_past_slot = getattr(message, "slot", self._host.slot + 1) <= self._back_in
            self._is_catching_up &= self.absence is not None or is_of_a_past_slot
            if self._is_using:
                self._is_using = False
                self._host.hold_clock(self.name, _TO_END_A_USE_S)
        elif isinstance(message, m.Use):
            self._is_using = message.ended is None
            self._host.hold_clock(self.name, 0)
        self._carry(message)

    def slot_began(self) -> None:
        """Deliver the messages that were put off until now."""
        slot = self._host.slot
        due = [deliver for due_in, deliver in self._later if due_in <= slot]
        self._later = [pair for pair in self._later if pair[0] > slot]
        for deliver in due:
            deliver()

    def end_absence(self) -> None:
        absence, self.absence = self.absence, None
        assert absence is not None
        self._back_in, self._troubled_in = self._host.slot, self._host.slot + 1
        if absence.action == "freeze":
            self.process.thaw()
        self._note(f"the {absence.action} is over")
        held, self._held = self._held, []
        for message in held:
            self._deliver(message, "delivered late")

    def _is_needless_repeat(self, asking: m.Signal | Wake | m.Close) -> bool:
        key, now = (type(asking), asking.slot), time.monotonic()
        if key not in self._first_asked_at:
            self._first_asked_at[key] = now
            return False
        if self._troubled_in >= asking.slot and now > self._last_message_at + _QUIET_S:
            return False
        return now < self._first_asked_at[key] + _REPEAT_ANYWAY_S

    def _carry(self, message: m.Message) -> None:
        fault = None if self.absence else self._fault_for(message)
        if fault is None:
            self._deliver(message)
            return
        self._troubled_in = self._host.slot
        if fault.action in ABSENCES:
            self.absence, self._is_catching_up = fault, True
            if fault.action == "freeze":
                self.process.freeze()
            self._host.absence_begins(self)
            self._deliver(message, fault=fault)
        elif fault.action in ("duplicate", "repeat"):
            self._deliver(message, fault=fault)
            again = message if fault.action == "duplicate" else self._asked
            if again is not None:
                self._deliver_in(fault.slots, again, "delivered again")
        elif fault.action == "delay":
            self._show(message, "held up", fault)
            self._deliver_in(fault.slots, message, "delivered late")
        else:
            self._show(message, "lost", fault)
            self._lose(fault)

    def _lose(self, fault: AimedFault) -> None:
        """Carry out a fault that has cost a message, and maybe more."""
        if fault.action == "drop":
            self._lost.add(fault.label)
        elif fault.action == "crash":
            self.restarted_in, self._is_catching_up, self._later = self._host.slot, True, []
            self.process.restart()
        elif self.process.relay:
            self.was_disconnected = self._is_catching_up = True
            self.process.relay.cut()

    def _fault_for(self, message: m.Message) -> AimedFault | None:
        if isinstance(message, _NEVER_HIT) or getattr(message, "end", False):
            return None
        kind = label_kind_of(message)
        slot = message.slot if isinstance(message, _OF_A_SLOT) else self._host.slot
        label = Label(self.name, kind, slot, self._counts[kind, slot])
        self._counts[kind, slot] += 1
        # Only the repeat of a lost message is sure to come in a replay too.
        if label.repeat and label._replace(repeat=label.repeat - 1) not in self._lost:
            return None
        possible: set[Action] = {"drop"} if label.repeat < 2 else set()
        # An old welcome makes an agent play its slots again, in which a random one may differ.
        if not isinstance(message, m.Join | m.Welcome) or self._replays_alike:
            possible |= {"duplicate", "delay", "repeat"}
        if self._asked and not self._is_catching_up:
            possible |= {*ABSENCES, "crash"}
            if self.process.relay:
                possible.add("disconnect")
        return self._host.fault_for(label, possible, message.topic)

    def _deliver_in(self, slots: int, message: m.Message, fate: Fate) -> None:
        if slots:
            self._later.append((self._host.slot + slots, partial(self._deliver, message, fate)))
        else:
            self._deliver(message, fate)

    def _deliver(
        self, message: m.Message, fate: Fate = "delivered", fault: AimedFault | None = None
    ) -> None:
        """Pass a message on, unless the member's absence keeps it back."""
        absence = self.absence.action if self.absence and not isinstance(message, m.Use) else None
        if absence == "partition":
            self._show(message, "lost", fault)
        elif isinstance(message, m.FromClock):
            self._show(message, "held up" if absence == "freeze" else fate, fault)
            self._publish(message)
        elif absence:
            self._show(message, "held up", fault)
            self._held.append(message)
        else:
            self._show(message, fate, fault)
            self._host.to_clock(self.name, message)

    def _show(self, message: m.Message, fate: Fate, fault: AimedFault | None) -> None:
        direction: Direction = "to member" if isinstance(message, m.FromClock) else "to clock"
        entry = Entry(self._host.slot, self.name, as_text(message), direction, message, fate, fault)
        self._host.transcript.append(entry)
        self._last_message_at = time.monotonic()
        is_disturbed = fault or fate != "delivered" or self._troubled_in >= self._host.slot
        if is_disturbed and not self.absence:
            self._host.hold_clock(self.name, _TO_REACT_S)

    def _note(self, text: str) -> None:
        self._host.transcript.append(Entry(self._host.slot, self.name, text))
