"""The MQTT driver with a scenario's faults. A crash is a real SIGKILL."""

import asyncio
import time
from collections.abc import Callable

import psutil

from ca3nony.broker.driver import Driver
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.link import Link
from ca3nony.protocol.role import Role
from ca3nony.simulation.faults import BROKER, Saboteur, Strike


class FaultyDriver(Driver):
    """Delays, drops or repeats a role's messages, and crashes it, as its saboteur decides."""

    def __init__(
        self,
        role: Role,
        endpoint: Endpoint,
        run_name: str,
        saboteur: Saboteur,
        tell: Callable[[Strike], None],
    ) -> None:
        """`tell` informs the supervisor, which does the restarting and crashes the broker."""
        super().__init__(role, endpoint, run_name, leaves=False)
        self._saboteur = saboteur
        self._tell = tell
        self.timer_rate = saboteur.timer_rate

    def deliver(self, topic: str, payload: bytes) -> None:
        self._saboteur.overhear(payload)
        below = topic.removeprefix(self._prefix)
        for delay_s in self._saboteur.delays(self.role.next_slot, time.monotonic(), below):
            asyncio.get_running_loop().call_later(delay_s, super().deliver, topic, payload)

    def flush(self, link: Link) -> None:
        if strike := self._saboteur.strike(self.role.next_slot, time.monotonic()):
            self._tell(strike)
            if strike.kind == "crash" and strike.victim != BROKER:
                psutil.Process().kill()
        if self._saboteur.cut_off(time.monotonic()):
            self.role.outbox.clear()
        super().flush(link)
