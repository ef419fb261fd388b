"""The virtual network with a scenario's faults. The same seed replays them exactly."""

import itertools
from collections.abc import Callable, Mapping

from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol import wire
from ca3nony.protocol.messages import Heartbeat, Message
from ca3nony.protocol.role import Role
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.fault_list import FaultList
from ca3nony.simulation import faults
from ca3nony.simulation.network import Network

# A `Start` makes a role, given its instance id and the time.
Start = Callable[[str, float], Role]


def listed_beside(journal: Journal) -> faults.OnFault | None:
    """If the journal is in a run's folder, a function that adds a fault to the list there."""
    if journal.path is None or not journal.scenario.faults:
        return None
    listed = FaultList(journal.path.parent)
    listed.start()
    return listed.add


class FaultyNetwork(Network):
    """Starts the roles, disturbs their messages, and restarts each role that a fault crashes."""

    def __init__(
        self,
        scenario: Scenario,
        starts: Mapping[str, Start],
        late_s: Mapping[str, float] = {},
        on_fault: faults.OnFault | None = None,
    ) -> None:
        """`starts` makes each role, by name. `late_s` has the start time of each late role."""
        super().__init__()
        self._starts = starts
        self._instances = map(str, itertools.count())
        self._broker_back_at = 0.0
        self._roles = {name: start(next(self._instances), 0.0) for name, start in starts.items()}
        dealt = faults.strikes(scenario, {name: role.kind for name, role in self._roles.items()})
        self._saboteurs = {
            name: faults.Saboteur(scenario, role.kind, name, dealt[name], on_fault)
            for name, role in self._roles.items()
        }
        for role in self._roles.values():
            if role.name in late_s:
                self.after(late_s[role.name], self._connect, role)
            else:
                self.attach(role)

    def timer_rate(self, role: Role) -> float:
        return self._saboteurs[role.name].timer_rate

    def flush(self, role: Role) -> None:
        # A crash comes before the outbox is sent. That is the worst moment, because the journal is
        # then ahead of the wire.
        strike = self._saboteurs[role.name].strike(role.next_slot, self.now)
        if strike is None or strike.kind != "crash":
            super().flush(role)
        elif strike.victim == faults.BROKER:
            self._broker_back_at = self.now + strike.downtime_s
            for connected in self._roles.values():
                connected.outbox.clear()
                self.detach(connected)
                self.after(strike.downtime_s, self._connect, connected)
        else:
            self.detach(self._roles.pop(role.name))
            self.after(strike.downtime_s, self._restart, role.name)

    def publish(self, sender: Role, message: Message) -> None:
        if not self._saboteurs[sender.name].cut_off(self.now):
            super().publish(sender, wire.decode(message.topic, wire.encode(message)))

    def transmit(self, receiver: Role, message: Message) -> None:
        saboteur = self._saboteurs[receiver.name]
        if isinstance(message, Heartbeat):
            saboteur.game_slot = message.next_slot
        for delay_s in saboteur.delays(receiver.next_slot, self.now, message.topic):
            self.after(self.latency_s + delay_s, self.deliver, receiver, message)

    def _restart(self, name: str) -> None:
        self._roles[name] = self._starts[name](next(self._instances), self.now)
        self._connect(self._roles[name])

    def _connect(self, role: Role) -> None:
        """Attach a role once the broker is up, unless it has crashed, finished or been attached."""
        if self.now < self._broker_back_at:
            self.after(self._broker_back_at - self.now + self.latency_s, self._connect, role)
        elif self._roles.get(role.name) is role and not (role.done or role in self._subscribed):
            self.attach(role)
