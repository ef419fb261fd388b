"""The part of a hunt's game that runs in this process: the clock, and the built-in members."""

import asyncio
import time
from collections.abc import Callable

from ca3nony.authority.clock.clock import Clock
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.membership import Event
from ca3nony.protocol.messages import Message
from ca3nony.protocol.role import Role, new_id
from ca3nony.results.metrics import Tally
from ca3nony.simulation.network import Network


class PatientClock(Clock):
    """A clock whose deadlines never pass, so that a game is the same on a busy machine.

    It goes on without a member only while a fault makes that member absent.
    """

    def __init__(self, journal: Journal) -> None:
        super().__init__(new_id(), time.time(), journal, Tally(journal.scenario))
        self.absent: str | None = None
        self._held_until: dict[str, float] = {}  # By the member for whose sake it stands still.
        self.ask_for_uses()

    @property
    def wake_at(self) -> float:
        return min([super().wake_at, *self._held_until.values()])

    def hold(self, name: str, seconds: float, now: float) -> None:
        """Stand still for so long, in place of any earlier hold for this member."""
        self._held_until[name] = now + seconds

    @property
    def awaited_names(self) -> list[str]:
        return sorted(member.entry.name for member in self.game.awaited)

    def tick(self, now: float) -> None:
        self._held_until = {name: at for name, at in self._held_until.items() if at > now}
        if self.game.awaited or self._held_until:
            self.game.pace.extend(now)
        super().tick(now)

    def advance(self, now: float) -> None:
        if self._held_until:
            return
        super().advance(now)
        while self.absent in self.awaited_names:
            assert self.absent is not None
            self.game.happened(self.game.roster.by_name[self.absent], Event.MISSED, now)
            super().advance(now)

    def welcome_back(self, name: str, now: float) -> None:
        """Wait for a member again, as a clock does after any late message from it."""
        if name != self.absent and not self.log.over:
            member = self.game.roster.by_name[name]
            self.game.happened(member, Event.SIGN_OF_LIFE, now)
            self.game.happened(member, Event.CLEARED, now)
            self.advance(now)


class LiveNetwork(Network):
    """The network in memory, but on the event loop and the wall clock, since leases go by that."""

    latency_s = 0

    def __init__(self, on_publish: Callable[[Role, Message], bool]) -> None:
        """`on_publish` sees each message first. If it returns False, the message goes nowhere."""
        super().__init__()
        self.now = time.monotonic()
        self.error: Exception | None = None  # The first that a role has raised.
        self._on_publish = on_publish
        self._loop = asyncio.get_running_loop()
        self._is_open = True

    def close(self) -> None:
        self._is_open = False

    def after(self, delay_s: float, action: Callable[..., None], *arguments: object) -> None:
        def act() -> None:
            if not self._is_open:
                return
            self.now = time.monotonic()
            try:
                action(*arguments)
            except Exception as error:
                self.error = self.error or error

        if delay_s:
            self._loop.call_later(max(delay_s, 0.001), act)
        else:
            self._loop.call_soon(act)

    def publish(self, sender: Role, message: Message) -> None:
        if self._on_publish(sender, message):
            super().publish(sender, message)

    def is_attached(self, role: Role) -> bool:
        return role in self._subscribed
