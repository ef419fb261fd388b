"""A broker in memory, which drives roles on virtual time. The wall clock plays no part."""

import heapq
import math
from collections.abc import Callable
from typing import Any

from paho.mqtt.matcher import MQTTMatcher

from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.protocol.messages import Message
from ca3nony.protocol.role import Role
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.wire import cost_of

_MAX_CACHED_ROUTES = 4_096
# A slot takes a few messages in a row, and all of them must fit its time with room to spare.
_MESSAGES_IN_THE_SHORTEST_WAIT = 20


def faultless(scenario: Scenario) -> "Network":
    """A network that is too quick to make any member late, however short the slot or deadline."""
    waits = [wait / _MESSAGES_IN_THE_SHORTEST_WAIT for wait in (scenario.slot, scenario.deadline)]
    network = Network()
    network.latency_s = min([network.latency_s, *filter(None, waits)])
    return network


class Network:
    """A discrete-event simulation in which every message takes `latency_s` to arrive."""

    latency_s = 0.0005

    def __init__(self) -> None:
        self.now = 0.0
        self.messages = 0
        # The heap of events holds a time, a number that breaks ties, an action and its arguments.
        self._events: list[tuple[float, int, Callable[..., None], tuple[object, ...]]] = []
        self._order = 0
        self._subscribed: dict[Role, frozenset[str]] = {}
        self._timer_at: dict[Role, float] = {}
        # The roles that listen to each topic filter. A dict serves as a set that keeps its order.
        self._listeners: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        self._routes: dict[str, list[dict[Role, None]]] = {}  # Each topic's matches, as a cache.

    def attach(self, role: Role) -> None:
        self._subscribed[role] = frozenset()
        self._timer_at[role] = math.inf
        self.poke(role, role.connected)

    def detach(self, role: Role) -> None:
        """Cut a role off without a word, as a crash does."""
        self._unsubscribe(role)
        self._timer_at.pop(role, None)

    def poke(self, role: Role, event: Callable[[float], None]) -> None:
        """Call `event` with the time as the role sees it, and then flush the role."""
        event(self.now * self.timer_rate(role))
        self.flush(role)

    def timer_rate(self, role: Role) -> float:
        """How fast time passes as a role sees it."""
        return 1.0

    def after(self, delay_s: float, action: Callable[..., None], *arguments: object) -> None:
        """Schedule `action(*arguments)` for `delay_s` virtual seconds from now."""
        self._order += 1
        heapq.heappush(self._events, (self.now + delay_s, self._order, action, arguments))

    def run(self, until: Callable[[], bool], limit_s: float = math.inf) -> None:
        """Play events until a condition holds. `limit_s` is virtual time."""
        give_up_at = self.now + limit_s
        while not until():
            if not self._events or self.now > give_up_at:
                raise Ca3nonyError(f"the game is stuck after {self.now:.0f} virtual seconds")
            self.now, _, action, arguments = heapq.heappop(self._events)
            action(*arguments)

    def flush(self, role: Role) -> None:
        """Apply a role's subscriptions, publish its outbox, and set its timer or detach it."""
        if role.subscriptions is not self._subscribed[role]:
            self._subscribe(role)
        for message in role.outbox:
            self.publish(role, message)
        role.outbox.clear()
        role.notes.clear()
        if role.done:
            self.detach(role)
        elif (wake_at := role.wake_at) < self._timer_at[role]:
            self._timer_at[role] = wake_at
            delay_s = max(wake_at / self.timer_rate(role) - self.now, 0)
            # The tick is a microsecond late, so that rounding never makes it early.
            self.after(delay_s + 1e-6, self._tick, role, wake_at)

    def publish(self, sender: Role, message: Message) -> None:
        self.messages += cost_of(message)
        for listeners in self._route(message.topic):
            for role in listeners:
                self.transmit(role, message)

    def transmit(self, receiver: Role, message: Message) -> None:
        """Start a message on its way to one subscriber."""
        self.after(self.latency_s, self.deliver, receiver, message)

    def deliver(self, role: Role, message: Message) -> None:
        """Hand a message to a role, unless the role was detached while it was on its way."""
        if role in self._subscribed:
            role.receive(message, self.now * self.timer_rate(role))
            self.flush(role)

    def _tick(self, role: Role, set_for: float) -> None:
        """Tick a role, unless its timer has been set for another time since."""
        if self._timer_at.get(role) == set_for:
            self._timer_at[role] = math.inf
            role.tick(self.now * self.timer_rate(role))
            self.flush(role)

    def _route(self, topic: str) -> list[dict[Role, None]]:
        """The listeners of each filter that matches a topic."""
        if topic not in self._routes:
            if len(self._routes) == _MAX_CACHED_ROUTES:
                self._routes.clear()
            self._routes[topic] = [*self._listeners.iter_match(topic)]
        return self._routes[topic]

    def _subscribe(self, role: Role) -> None:
        self._unsubscribe(role)
        self._subscribed[role] = role.subscriptions
        for topic_filter in sorted(role.subscriptions):
            try:
                self._listeners[topic_filter][role] = None
            except KeyError:
                self._listeners[topic_filter] = {role: None}
                self._routes.clear()

    def _unsubscribe(self, role: Role) -> None:
        for topic_filter in self._subscribed.pop(role, ()):
            del self._listeners[topic_filter][role]
            if not self._listeners[topic_filter]:
                del self._listeners[topic_filter]
