"""Proves that a broker carries a run's messages, before any process is started for it."""

import math

from ca3nony.broker.driver import Driver
from ca3nony.broker.endpoint import Endpoint
from ca3nony.protocol.errors import BrokerError
from ca3nony.protocol.messages import Message, Probe
from ca3nony.protocol.role import Role, new_id

_MAX_TRIES = 15
_RETRY_S = 0.2


class _Echo(Role):
    """A role that sends itself a probe, and is done when the broker delivers it."""

    kind = "preflight"

    def __init__(self) -> None:
        instance = new_id()
        super().__init__(f"preflight-{instance}", instance)
        self._probe = Probe(run=instance, name=self.name, instance=instance)
        self.subscriptions = frozenset({self._probe.topic})
        self._next_at = math.inf
        self._tries = 0

    @property
    def wake_at(self) -> float:
        return self._next_at

    def connected(self, now: float) -> None:
        self.tick(now)

    def tick(self, now: float) -> None:
        if self._tries == _MAX_TRIES:
            raise BrokerError(
                "the broker takes our messages but delivers none; its ACL probably denies this "
                "user the topics under ca3nony/"
            )
        self._tries += 1
        self._next_at = now + _RETRY_S
        self.send(self._probe)

    def receive(self, message: Message, now: float) -> None:
        self.done = True


async def preflight(endpoint: Endpoint, run_name: str) -> None:
    """Raise `BrokerError` unless the broker delivers a message on one of the run's topics."""
    await Driver(_Echo(), endpoint, run_name).serve()
