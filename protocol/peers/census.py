"""Which peers are there, and so which calendar turns their slots into episodes.

Of two calendars, the one that begins later wins. Only the peer with the lowest name proposes one,
so that two counts which differ do not replace each other for ever. Each side of a split has such a
peer, and when the sides meet again, the lower of the two counts everyone.
"""

import math

from ca3nony.protocol.limits import MAX_PEERS
from ca3nony.protocol.messages.peers import Calendar, FromPeer, Hello
from ca3nony.protocol.rules.calendar import Period, SlotPosition, episode_end, position_in
from ca3nony.protocol.scenario.world import World

HELLO_SLOTS = 8  # The longest that a peer stays silent.
SILENT_SLOTS = 64  # A peer that has not been heard for this long is no longer counted.
_LISTEN_SLOTS = 10  # A new peer listens for this long before it proposes a calendar.
_NOTICE_SLOTS = 2  # A calendar is proposed at least this far ahead of its first slot.


class Census:
    def __init__(self, world: World, slot_s: float, now: float, given: int | None) -> None:
        """If N is `given`, there is one calendar for good, and nothing to agree on."""
        self.calendar = Calendar(slot=0, episode=0, agents=given) if given else None
        self.proposed: Calendar | None = None
        self.heard: dict[str, float] = {}  # When each name was last heard, the earliest first.
        self.listening_since = now
        self._world, self._slot_s, self._given = world, slot_s, given
        self._contested = False  # Somebody has a calendar that wins, and that we cannot believe.
        self._expanded: Calendar | None = None  # The calendar that `_periods` were worked out for.
        self._periods: list[Period] = []

    def hear(self, message: FromPeer, now: float) -> None:
        self.heard.pop(message.name, None)
        if len(self.heard) < MAX_PEERS and not (isinstance(message, Hello) and message.leaving):
            self.heard[message.name] = now
        if self._given:
            return
        for calendar in (message.calendar, message.proposed):
            if calendar is None or _rank(self.calendar) >= calendar.rank:
                continue
            if not self._believable(calendar, message.slot):
                self._contested = True
            elif calendar.slot <= message.slot:
                self.calendar = calendar
            elif calendar.rank > _rank(self.proposed):
                self.proposed = calendar

    def advance_to(self, slot: int, now: float) -> None:
        """Forget the peers that have fallen silent, and adopt a proposal whose time has come."""
        oldest_at = now - SILENT_SLOTS * self._slot_s
        while self.heard and self.heard[name := next(iter(self.heard))] < oldest_at:
            del self.heard[name]
        if self.proposed and self.proposed.slot <= slot:
            self.calendar, self.proposed = max(self.calendar, self.proposed, key=_rank), None

    def position(self, slot: int) -> SlotPosition | None:
        """Where a slot falls, or None if no calendar has begun by then."""
        if self.calendar is None or slot < self.calendar.slot:
            return None
        return position_in(self._current_periods(), slot)

    def leads(self, name: str) -> bool:
        """Whether it falls to this peer to propose calendars."""
        return min(self.heard, default=name) >= name

    def propose_if_due(self, name: str, slot: int, now: float) -> None:
        """Propose a calendar if this peer leads, and its count of the peers has changed."""
        listened = (now - self.listening_since) / self._slot_s
        if self.proposed or listened < _LISTEN_SLOTS or not self.leads(name):
            return
        agents, earliest = min(len(self.heard.keys() | {name}), MAX_PEERS), slot + _NOTICE_SLOTS
        if (at := self.position(earliest)) is None:
            self.proposed = Calendar(slot=earliest, episode=0, agents=agents)
        # A peer that has not listened for long may just have missed somebody.
        elif (
            self._contested
            or agents > at.agents
            or (agents < at.agents and listened > SILENT_SLOTS)
        ):
            if at.context:  # A calendar takes over only as an episode begins.
                self.proposed = Calendar(
                    slot=episode_end(at), episode=at.episode + 1, agents=agents
                )
            else:
                self.proposed = Calendar(slot=at.slot, episode=at.episode, agents=agents)
        self._contested = False

    def _believable(self, calendar: Calendar, senders_slot: int) -> bool:
        """It must begin by the sender's next episode, and count not many more than we hear."""
        longest_episode = max((period.contexts for period in self._current_periods()), default=0)
        latest = senders_slot + _NOTICE_SLOTS + longest_episode
        return (
            calendar.agents <= 2 * len(self.heard) + 8
            and calendar.episode <= calendar.slot <= latest
        )

    def _current_periods(self) -> list[Period]:
        """The calendar gives N. K also follows the resources that events withdraw and restore."""
        if (calendar := self.calendar) is None:
            return []
        if calendar is not self._expanded:
            self._expanded = calendar
            self._periods = self._world.periods_from(
                calendar.episode, calendar.slot, calendar.agents
            )
        return self._periods


def _rank(calendar: Calendar | None) -> tuple[float, ...]:
    return calendar.rank if calendar else (-math.inf,)
