"""Who is there, and so how slots make up episodes.

Of two calendars, the one that begins later wins. Only the peer with the lowest name proposes one,
so that two counts which differ do not take turns. Each side of a split has such a peer, and when
they meet again, the lower of the two counts everyone.
"""

import math
from typing import NamedTuple

from ca3nony.protocol.limits import MAX_PEERS
from ca3nony.protocol.messages.peers import Calendar, FromPeer, Hello
from ca3nony.protocol.rules.calendar import contexts_for

# In slots: the longest that a peer is silent, that a new one listens, and that one is remembered.
HELLO_SLOTS, _LISTEN_SLOTS, SILENT_SLOTS = 8, 10, 64
_NOTICE_SLOTS = 2


class Position(NamedTuple):
    episode: int
    context: int
    contexts: int
    agents: int


class Census:
    def __init__(self, resources: int, slot_s: float, now: float, given: int | None) -> None:
        """If N is `given`, there is nothing to agree on."""
        self.calendar = Calendar(slot=0, episode=0, agents=given) if given else None
        self.proposed: Calendar | None = None
        self.heard: dict[str, float] = {}  # When, by name. The longest silent comes first.
        self.listening_since = now
        self._resources, self._slot_s, self._given = resources, slot_s, given
        self._contested = False  # Somebody has a calendar that wins, and that we cannot believe.

    def hear(self, message: FromPeer, now: float) -> None:
        self.heard.pop(message.name, None)
        if len(self.heard) < MAX_PEERS and not (isinstance(message, Hello) and message.leaving):
            self.heard[message.name] = now
        for calendar in () if self._given else (message.calendar, message.proposed):
            if calendar is None or _rank(self.calendar) >= calendar.rank:
                continue
            soon = message.slot + _NOTICE_SLOTS + self._contexts(self.calendar)
            if (
                calendar.agents > 2 * len(self.heard) + 8
                or not calendar.episode <= calendar.slot <= soon
            ):
                self._contested = True
            elif calendar.slot <= message.slot:
                self.calendar = calendar
            elif calendar.rank > _rank(self.proposed):
                self.proposed = calendar

    def turn_to(self, slot: int, now: float) -> None:
        oldest_at = now - SILENT_SLOTS * self._slot_s
        while self.heard and self.heard[name := next(iter(self.heard))] < oldest_at:
            del self.heard[name]
        if self.proposed and self.proposed.slot <= slot:
            self.calendar, self.proposed = max(self.calendar, self.proposed, key=_rank), None

    def position(self, slot: int) -> Position | None:
        if (calendar := self.calendar) is None or slot < calendar.slot:
            return None
        episodes, context = divmod(slot - calendar.slot, contexts := self._contexts(calendar))
        return Position(calendar.episode + episodes, context, contexts, calendar.agents)

    def lead(self, name: str, slot: int, now: float) -> None:
        """Propose a calendar if the count has changed, and if that falls to this peer."""
        listened = (now - self.listening_since) / self._slot_s
        if self.proposed or listened < _LISTEN_SLOTS or min(self.heard, default=name) < name:
            return
        agents, first = min(len(self.heard.keys() | {name}), MAX_PEERS), slot + _NOTICE_SLOTS
        if (at := self.position(first)) is None:
            self.proposed = Calendar(slot=first, episode=0, agents=agents)
        # One that has not listened for long may just have missed somebody.
        elif (
            self._contested
            or agents > at.agents
            or (agents < at.agents and listened > SILENT_SLOTS)
        ):
            wait = -at.context % at.contexts
            self.proposed = Calendar(
                slot=first + wait, episode=at.episode + (wait > 0), agents=agents
            )
        self._contested = False

    def _contexts(self, calendar: Calendar | None) -> int:
        return contexts_for(calendar.agents, self._resources) if calendar else 0


def _rank(calendar: Calendar | None) -> tuple[float, ...]:
    return calendar.rank if calendar else (-math.inf,)
