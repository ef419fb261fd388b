"""The turn that the agents have agreed on for one seat, which a program can plan by."""

from collections.abc import Iterable
from dataclasses import dataclass

from ca3nony.agents.slot_start import SlotStart
from ca3nony.protocol.messages.game import Outcome, Rules
from ca3nony.protocol.rules import calendar
from ca3nony.protocol.rules.scoring import StandingAgreement


@dataclass(frozen=True)
class Agreement:
    """An agent's turn, after an episode in which every agent succeeded and none collided."""

    resource: int
    resource_name: str
    context: int
    """The index of the agent's slot within each episode."""
    contexts: int
    """How many slots an episode has."""
    episode: int
    """The first episode of those in which it has held."""


class Agreements:
    """Follows one seat's agreement, from the outcomes that it hears or from what wakes tell it."""

    def __init__(self) -> None:
        self.standing: Agreement | None = None  # As of the last slot in play. Programs see this.
        self._latest: Agreement | None = None  # As of the last slot played, which may be history.
        self._all_agents = StandingAgreement()
        self._turn: tuple[int, int] | None = None  # The resource and context won in this episode.
        self._candidate: Agreement | None = None  # The last episode's turn, if all have agreed.
        self._slot = -1  # The last slot played.
        self._told: tuple[int, bool] | None = None  # A wake's slot, and what it said of that.

    def slot_ended(
        self, played: SlotStart, won: int | None, outcomes: Iterable[Outcome] | None, rules: Rules
    ) -> None:
        """`won` is the resource of the seat's paid success. A sleeper knows no `outcomes`."""
        if won is not None and self._turn is None:
            self._turn = won, played.context
        if outcomes is None:
            self._all_agents.assume(self._all_agents.stands)
        else:
            self._all_agents.count(outcomes, rules.shares)

    def slot_began(self, last: SlotStart | None, start: SlotStart, rules: Rules) -> None:
        if last is None or (start.context and not calendar.same_episode(last, start)):
            self._all_agents.assume(False)  # It has missed the start of this episode.
            self._turn = None
        if start.context == 0:
            self._all_agents.next_episode(last, start.contexts, newcomers=bool(start.joined))
            self._candidate = None
            if last and self._turn:
                resource, context = self._turn
                name = rules.name_of(resource)
                self._candidate = Agreement(resource, name, context, last.contexts, last.episode)
            self._turn = None
        self._slot = start.slot
        self._update()

    def told(self, slot: int, stands: bool) -> None:
        """A wake says whether the agreement stands in a slot. That counts once it is played."""
        self._told = slot, stands
        if slot == self._slot:
            self._update()

    def lose_track(self) -> None:
        self._all_agents.assume(False)
        self._turn = self._latest = self.standing = None

    def publish(self) -> None:
        """Show programs the latest agreement. The agent has caught up with the slot in play."""
        self.standing = self._latest

    def _update(self) -> None:
        if self._told and self._told[0] == self._slot:
            (_, stands), self._told = self._told, None
            self._all_agents.assume(stands)
        new, old = self._candidate if self._all_agents.stands else None, self._latest
        if not (new and old and (new.resource, new.context) == (old.resource, old.context)):
            self._latest = new  # An agreement that holds keeps the episode in which it began.
