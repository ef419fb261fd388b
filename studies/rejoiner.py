"""A deviant that leaves in every episode, and returns under a new name. No strategy can do so.

A new name is the best form of the trick. Under its old name, a return within the episode only
cancels the leave, and a later one loses an episode. A new name is issued fresh cash and has a clean
log, and it keeps what the old one learned.
"""

from ca3nony.agents.feedback import OutcomeFeedback
from ca3nony.agents.loading import Recipe
from ca3nony.agents.player import Player
from ca3nony.agents.slot_start import SlotStart
from ca3nony.protocol.member import Sender
from ca3nony.protocol.messages import Answers, Heartbeat, Join, Leave, Message, Signal, Welcome
from ca3nony.protocol.role import Role
from ca3nony.protocol.rules import calendar


class Rejoiner(Role):
    """An agent that starts in seat 0 and rejoins in each episode. No message may be lost."""

    kind = "agent"

    def __init__(self, recipe: Recipe) -> None:
        super().__init__("rejoiner", "0")
        self.subscriptions = frozenset({"signal", "heartbeat", "to/+/welcome"})
        self._recipe = recipe
        self._player: Player | None = None
        self._welcome: Welcome | None = None  # The welcome of the next episode's name.
        self._sender = Sender(name="", instance=self.instance, run="")

    def receive(self, message: Message, now: float) -> None:
        if isinstance(message, Heartbeat) and self._welcome is None:
            self._join(0)
        elif isinstance(message, Welcome) and message.name.startswith(self.name):
            self._welcome = message
            self._player = self._player or Player(0, self._recipe, message.rules)
        elif isinstance(message, Signal) and self._player and message.slot == self._next_slot:
            self._next_slot += 1
            self._play(self._player, message)

    def _join(self, episode: int) -> None:
        self.send(
            Join(name=f"{self.name}-{episode}", instance=self.instance, role="agent", place=0)
        )

    def _play(self, player: Player, signal: Signal) -> None:
        assert self._welcome is not None
        player.learn(OutcomeFeedback(signal.outcomes))
        if signal.context == 0:
            self._sender = Sender(name=self._welcome.name, instance=self.instance, run=signal.run)
            player.seat = self._welcome.places[0]
            self._join(signal.episode + 1)
        if not signal.end:
            answer = player.act(SlotStart.of(signal), new_episode=signal.context == 0)
            if answer:
                self.send(Answers(**self._sender, slot=signal.slot, answers=[answer]))
        if signal.end or calendar.ends_episode(signal):
            self.send(Leave(**self._sender))
