"""All that the clock does differently when accesses go by name, and when they go by token."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar

from ca3nony.authority.clock.audit import Auditor
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.membership import MemberRecord
from ca3nony.authority.clock.pace import Pace
from ca3nony.authority.clock.roster import Roster
from ca3nony.authority.clock.ruling import Ruling
from ca3nony.authority.clock.slot import Slot
from ca3nony.protocol.messages import InRun, Message, Signal, Spend
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.scenario.world import World


class AccessScheme(ABC):
    pace: ClassVar[type[Pace]]
    max_seats: ClassVar[int]
    named_topics: ClassVar[tuple[str, ...]]
    """Further topics that the clock subscribes to, each of which ends in a member's name."""
    nameless_topics: ClassVar[tuple[str, ...]]
    compression: ClassVar[int]
    """About what its signals shrink by, when a history of them is compressed."""
    stores_memories: ClassVar[bool]
    knows_winners: ClassVar[bool]
    """If it does not, every agent that asks for a lease is told how long the slot will last."""
    tells_slot_length: ClassVar[bool]
    """Whether agents need that in their welcome, to time their accesses."""

    def __init__(
        self, journal: Journal, slot: Slot, roster: Roster, world: World, auditor: Auditor
    ) -> None:
        self._journal = journal
        self._slot = slot
        self._roster = roster
        self._world = world
        self._auditor = auditor

    @abstractmethod
    def rule_on(self, member: MemberRecord, message: InRun) -> Ruling:
        """Audit an agent's access, pass or request for tokens. This changes nothing."""

    @abstractmethod
    def rule_on_spend(self, spend: Spend) -> Ruling:
        """Audit an access by token. This changes nothing."""

    @abstractmethod
    def apply(self, ruling: Ruling) -> Message | None:
        """Enter what one of those rulings has counted. Returns the reply, if there is one."""

    @abstractmethod
    def due(self, seats: Iterable[int]) -> list[int]:
        """Those of these seats whose answer the open slot should wait for."""

    def spent_tokens(self) -> tuple[tuple[str, ...], ...]:
        """The tokens for the slot's close, by resource."""
        return ()

    def unfunded(self) -> list[MemberRecord]:
        """The trusted agents that have yet to ask for their tokens for the next episode."""
        return []

    def funded_seats(self, episode: int) -> set[int]:
        """The seats that have a token for an episode. They count in it, even if they have left."""
        return set()

    def slots_to_keep(self, signal: Signal) -> int:
        """How many signals a restarted clock needs, however short the journal is kept."""
        return 0

    def end_slot(self, outcomes: tuple[Outcome, ...], episode: int) -> dict[str, Any]:
        """Returns the scheme's own fields of the next signal, which is of that episode."""
        return {}
