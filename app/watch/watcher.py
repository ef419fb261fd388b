"""The observer behind a live page."""

import math
from collections import deque

from ca3nony.authority.clock.journal.records import Details
from ca3nony.protocol.messages import Heartbeat, Message, Signal, Snapshot
from ca3nony.protocol.parts import decompress
from ca3nony.protocol.role import new_id
from ca3nony.results.listening.observer import Observer
from ca3nony.results.views.run_view import RunView

# Up to this many slots × agents, a new observer fetches the run's past, to show the learning too.
_REPLAYED_AGENT_SLOTS = 200_000


class Watcher(Observer):
    """Keeps a `RunView` of the run that it follows."""

    max_gap_slots = 2_000

    def __init__(self, name: str) -> None:
        super().__init__(name, new_id())
        self.view: RunView | None = None
        self.waiting: tuple[str, ...] = ()  # Some of the members that hold up the slot.
        self.joined = 0  # How many seats were taken at the last snapshot.
        self.slot_began_at = -math.inf
        self.is_unreadable = False  # Whether the last snapshot's details could not be read.
        self._viewed_run = ""
        self._lacks_names = False  # Whether agents have joined since the last snapshot.
        self._named_before = 0  # The view has the names of agents that joined before this slot.
        # The signals that came before their run's snapshot. A short game's clock may be gone
        # before they could be asked for.
        self._early: deque[Signal] = deque(maxlen=int(self.max_gap_slots))

    def receive(self, message: Message, now: float) -> None:
        if isinstance(message, Signal) and message.run != self.run:
            self._early.append(message)
        super().receive(message, now)
        while self._early and self._early[-1].run == self.run:
            super().receive(self._early.popleft(), now)
        if isinstance(message, Heartbeat) and message.run == self.run:
            self.waiting = message.waiting
            self._lacks_names |= message.next_slot == 0  # In the lobby, no signal tells of a join.
        if self._lacks_names:
            self.refresh(now)

    @property
    def is_catching_up(self) -> bool:
        """Whether it is still fetching the signals that came before its snapshot."""
        return self.next_slot < self._named_before

    def begin(self, snapshot: Snapshot, now: float) -> None:
        self._lacks_names = False
        is_new = self._viewed_run != snapshot.run
        try:
            details = Details.model_validate_json(decompress(snapshot.details))
            view = self.view if self.view and not is_new else RunView(details.scenario)
            if (is_new or self._named_before == 0) and self._can_fetch_the_past(snapshot):
                self.go_on_from(view.ledger.next_slot, now)
            elif snapshot.signal:
                view.resume(snapshot.signal, snapshot.books, details.tally)
        except ValueError:
            self.drop("wrong-shape", snapshot.topic)
            self.is_unreadable = True
            if is_new:  # The view is of an earlier run.
                self.view = None
            return
        self.is_unreadable = False
        if is_new:
            self.waiting = ()
        if self._named_before == 0:  # Some of those who were in the lobby may have left it again.
            view.holders.clear()
        view.holders.add(details.seat_holders(details.entries))
        agents = (entry for entry in details.entries if entry.role == "agent" and entry.active)
        self.joined = sum(len(entry.places) for entry in agents)
        self.view, self._viewed_run = view, snapshot.run
        self._early = deque((it for it in self._early if it.run == self.run), self._early.maxlen)
        self._named_before = snapshot.books.next_slot
        self.slot_began_at = now

    def _can_fetch_the_past(self, snapshot: Snapshot) -> bool:
        """Whether the run so far is short enough to fetch, and its clock is not about to exit."""
        slots, agents = snapshot.books.next_slot, len(snapshot.books.balances)
        is_short = slots <= self.max_gap_slots and slots * agents <= _REPLAYED_AGENT_SLOTS
        return is_short and not self.has_heard_the_end

    def see(self, signal: Signal, now: float) -> None:
        if self.view:
            self.view.add(signal)
            self.waiting, self.slot_began_at = (), now
            # A seat may have had another holder, so any join after the snapshot needs a new one.
            if signal.joined and signal.slot >= self._named_before:
                self._lacks_names = True
