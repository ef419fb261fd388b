"""What an agent asks of every uplink, and what the two uplinks to a clock have in common."""

import math

from ca3nony.agents.slot_start import SlotStart
from ca3nony.agents.uplinks.own_count import OwnCount
from ca3nony.protocol.member import Membership
from ca3nony.protocol.messages import Answer, Claim, FromClock, Signal, Welcome


class Uplink:
    """Sends an agent's answers, and its requests for leases. This base class sends nothing."""

    always_timed = False
    """Whether slots are known to have a fixed length, so that no answer can hold the game up."""
    own_count: OwnCount | None = None
    """The agent's record of its successes, where nobody else can count them."""

    @property
    def wake_at(self) -> float:
        return math.inf

    @property
    def offers_leases(self) -> bool:
        return False

    @property
    def cover_delay_s(self) -> float | None:
        """None, unless a request for a lease would show who has won, as it does with tokens.

        Then the agent covers its wins by asking in every slot, this long after the slot began.
        """
        return None

    def connected(self) -> None:
        """The link is up, for the first time or again."""

    def sent_by_name(self, now: float) -> None:
        """Another part of the agent has just sent a message, which carries the agent's name."""

    def tick(self, now: float) -> None:
        """Time has passed."""

    def slot_begins(self, start: SlotStart) -> None:
        """The players are about to act."""

    def send(self, answers: list[Answer], start: SlotStart, now: float) -> None:
        """Send what the players chose for the slot in play. There may be no answers."""

    def ask_for_lease(self, slot: int) -> float | None:
        """Returns when the lease ends if that is known at once, or None if a grant will say."""
        return None


class ClockUplink(Uplink):
    """An uplink to a clock. It also sees what the clock sends, before the players do."""

    def __init__(self, membership: Membership, first_slot: int) -> None:
        self.first_slot = first_slot  # The players start, or replay, from here.
        self._membership = membership

    @property
    def offers_leases(self) -> bool:
        return "leases" in self._membership.features

    def ask_for_lease(self, slot: int) -> float | None:
        self._membership.role.send(Claim(**self._membership.sender, slot=slot))
        return None

    def welcomed(self, welcome: Welcome, now: float) -> None:
        """The clock has answered a join."""

    def hear(self, message: FromClock, now: float) -> None:
        """A message has come, whether or not the players have played up to it."""

    def read(self, signal: Signal, last: SlotStart | None) -> Signal:
        """The players are about to play a signal. Returns it as they should see it."""
        return signal

    def stores_memory_at(self, slot: int) -> bool:
        """Whether it would store the strategies' state, if an episode began with this slot."""
        return False
