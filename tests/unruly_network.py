"""A virtual network whose processes can be frozen, cut off, killed and doubled, at any time.

Unlike a scenario's faults, these go by the time and not by the slot, and a name may have several
processes at once. The network also notes every lease, and fails as soon as two overlap.
"""

import itertools
import math
from dataclasses import dataclass, field

from ca3nony.protocol.errors import NameTaken, RunEnded
from ca3nony.simulation.network import Network

RESTART_S = 0.3


@dataclass(eq=False)
class Process:
    name: str
    role: object
    timer_rate: float
    frozen: bool = False
    cut: bool = False
    unread: list = field(default_factory=list)
    last_arrival: float = 0.0
    lease: "HeldLease | None" = None


@dataclass(eq=False)
class HeldLease:
    """A lease in true time. A kill or a freeze does not end it, as its device may still be on."""

    holder: Process
    record: object
    began_at: float
    ends_at: float

    def __str__(self):
        who = f"{self.holder.name}/{self.holder.role.instance}"
        return f"{who} in slot {self.record.slot}, from {self.began_at:.3f} to {self.ends_at:.3f}"


class UnrulyNetwork(Network):
    def __init__(self, draw, skew_ppm):
        super().__init__()
        self.draw, self.skew_ppm = draw, skew_ppm
        self.drop = self.duplicate = self.reorder = self.delay_s = 0
        self.hold_s = lambda: 0.002
        self.may_overlap = False
        self.processes = {}  # By role.
        self.starts = {}  # By each name that a supervisor keeps alive, what makes its role.
        self.leases = []
        self._ticks = 0
        self.conflict = lambda one, other: True  # Of two names.
        self._last_leases = {}  # By resource, and then by name.
        self._instances = (f"{number:04x}" for number in itertools.count())

    def start(self, name):
        role = self.starts[name](next(self._instances))
        rate = 1 + self.draw.uniform(-self.skew_ppm, self.skew_ppm) / 1e6
        self.processes[role] = process = Process(name, role, rate)
        self.attach(role)
        return process

    def named(self, name):
        return [process for process in self.processes.values() if process.name == name]

    def holders(self):
        return [p for p in self.processes.values() if p.lease and p.lease.ends_at > self.now]

    def kill(self, process, down_s=RESTART_S):
        if self.processes.pop(process.role, None):
            self.detach(process.role)
            self.after(down_s, self._supervise, process.name)

    def _supervise(self, name):
        if not self.named(name):
            self.start(name)

    def freeze(self, process, seconds):
        if not process.frozen:
            process.frozen = True
            self.after(seconds, self._thaw, process)

    def _thaw(self, process):
        """As on an event loop, what has piled up is read before any timer fires."""
        process.frozen = False
        unread, process.unread = process.unread, []
        for action, *arguments in sorted(unread, key=lambda it: it[0] != self.deliver):
            action(*arguments)

    def cut(self, process, seconds):
        if not process.cut:
            process.cut = True
            self.after(seconds, self._mend, process, seconds > 5 or self.draw.random() < 0.3)

    def _mend(self, process, reconnects):
        process.cut = False
        if reconnects:
            self._when_running(process.role, self.poke, process.role, process.role.connected)

    def _when_running(self, role, action, *arguments):
        if process := self.processes.get(role):
            if process.frozen:
                process.unread.append((self._when_running, role, action, *arguments))
            else:
                action(*arguments)

    def timer_rate(self, role):
        return self.processes[role].timer_rate

    def publish(self, sender, message):
        if not self.processes[sender].cut:
            super().publish(sender, message)

    def transmit(self, receiver, message):
        process, draw = self.processes[receiver], self.draw
        if process.cut or (self.drop and draw.random() < self.drop):
            return
        arrives_at = self.now + self.latency_s + draw.random() * self.delay_s
        process.last_arrival = arrives_at = max(process.last_arrival, arrives_at)
        if self.reorder and draw.random() < self.reorder:
            arrives_at += draw.random() * 0.3
        self.after(arrives_at - self.now + 1e-9, self.deliver, receiver, message)
        if self.duplicate and draw.random() < self.duplicate:
            self.after(arrives_at - self.now + draw.random() * 2, self.deliver, receiver, message)

    def deliver(self, role, message):
        if (process := self.processes.get(role)) is None:
            return
        if process.frozen:
            process.unread.append((self.deliver, role, message))
            return
        try:
            super().deliver(role, message)
        except (NameTaken, RunEnded):  # It exits as under a driver: its lease ends, and it leaves.
            self._end_lease(process)
            role.outbox.clear()
            role.stop()
            super().flush(role)
            self.kill(process)

    def _tick(self, role, set_for):
        self._ticks += 1
        assert self._ticks < 1_000 + 1_000 * self.now, f"{role.name} spins on a timer"
        self._when_running(role, super()._tick, role, set_for)

    def flush(self, role):
        if keeper := getattr(role, "leases", None):
            self._follow(self.processes[role], keeper.lease)
        super().flush(role)

    def _follow(self, process, record):
        if process.lease and process.lease.record is not record:
            self._end_lease(process)
        if process.lease and process.lease.ends_at != record.ends_at / process.timer_rate:
            self._renew(process.lease, record.ends_at / process.timer_rate)
        if record and record.ends_at is not None and not process.lease:
            ends_at = record.ends_at / process.timer_rate
            process.lease = lease = HeldLease(process, record, self.now, ends_at)
            self._check(lease)
            self.leases.append(lease)
            if (hold_s := self.hold_s()) < math.inf:
                self.after(hold_s, self._when_running, process.role, self._give_back, lease)

    def _rivals_of(self, lease):
        """Each conflicting name's last lease on the same resource."""
        name, by_name = lease.holder.name, self._last_leases.setdefault(lease.record.resource, {})
        return [last for other, last in by_name.items() if self.conflict(name, other)]

    def _renew(self, lease, ends_at):
        later = [it for it in self._rivals_of(lease) if it.began_at > lease.began_at]
        assert not later, f"two live leases: {lease}"
        assert ends_at < lease.ends_at or self.now < lease.ends_at, f"it had ended: {lease}"
        lease.ends_at = ends_at

    def _check(self, lease):
        record = lease.record
        for last in self._rivals_of(lease):
            if not self.may_overlap:
                assert last.ends_at <= self.now, f"two live leases: {last}, and {lease}"
            if record.fence:
                assert last.record.fence < record.fence, f"the fence fell: {last}, and {lease}"
        self._last_leases[record.resource][lease.holder.name] = lease

    def _give_back(self, lease):
        role = lease.holder.role
        if role.leases.lease is lease.record:
            self.poke(role, role.leases.release)

    def _end_lease(self, process):
        if process.lease:
            process.lease.ends_at = min(process.lease.ends_at, self.now)
            process.lease = None
