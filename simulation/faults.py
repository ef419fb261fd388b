"""Deals a scenario's faults out to processes, for the MQTT driver and the virtual network."""

import math
import random
import re
from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import Literal, NamedTuple

from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.scenario.fault import Fault
from ca3nony.results.fault_list import Injected

# How long a reordered message or a duplicate may be held back: several slots, at full speed.
_MAX_HOLD_BACK_S = 0.02
BROKER = "broker"
_HEARTBEAT = re.compile(rb'"active":true,"next_slot":(\d+)')

OnFault = Callable[[Injected], None]


class Strike(NamedTuple):
    """A crash, a partition or a split. It happens when its process learns that `slot` has come."""

    slot: int
    kind: Literal["crash", "partition", "split"]
    victim: str
    downtime_s: float
    unheard: frozenset[str] = frozenset()
    """In a split, the peers on the other side, whom the victim cannot hear."""


def _applies(fault: Fault, role: str) -> bool:
    named = "agent" if role == "peer" else role
    return fault.role == named or (fault.role == "all" and role not in (BROKER, "observer"))


def timer_rate(scenario: Scenario, role: str, name: str) -> float:
    """How fast a process's timer runs, where 1 means that it keeps true time."""
    draw = random.Random(f"{scenario.seed}/{[f.seed for f in scenario.faults]}/{name}/skew")
    skews = [fault.skew if _applies(fault, role) else 0 for fault in scenario.faults]
    return 1 + sum(draw.uniform(-skew, skew) for skew in skews) / 1e6


def downtime_s(scenario: Scenario) -> float:
    """How long the faults could hold a game up, if they came one after another."""
    return sum(f.downtime * (f.crash + f.partition + f.split) for f in scenario.faults)


def _end_of(fault: Fault, scenario: Scenario) -> int:
    """The first slot in which a fault no longer applies."""
    return math.ceil(fault.until * scenario.slots)


def strikes(scenario: Scenario, roles: Mapping[str, str]) -> dict[str, list[Strike]]:
    """The strikes that each process must set off, in order, by the process's name.

    `roles` gives each process's role, by name. The first process also sets off the broker's
    crashes.
    """
    dealt: dict[str, list[Strike]] = {name: [] for name in roles}
    kinds: tuple[Literal["crash", "partition"], ...] = ("crash", "partition")
    for number, fault in enumerate(scenario.faults):
        draw = random.Random(f"{scenario.seed}/{fault.seed}/{number}")
        names: dict[str, list[str]] = {}
        for name, role in {**roles, BROKER: BROKER}.items():
            if _applies(fault, role):
                names.setdefault(role, []).append(name)
        for kind in kinds:
            for _ in range(getattr(fault, kind)):
                # The role is drawn first, so that the one clock is hit as often as the many agents.
                victim = draw.choice(names[draw.choice(sorted(names))])
                slot = draw.randrange(_end_of(fault, scenario))
                trigger = next(iter(roles)) if victim == BROKER else victim
                dealt[trigger].append(Strike(slot, kind, victim, fault.downtime))
        for _ in range(fault.split):
            slot = draw.randrange(_end_of(fault, scenario))
            for strike in _split(slot, fault.downtime, names, draw):
                dealt[strike.victim].append(strike)
    order = attrgetter("slot", "kind", "victim", "downtime_s")
    return {name: sorted(found, key=order) for name, found in dealt.items()}


def _split(
    slot: int, downtime_s: float, names: Mapping[str, list[str]], draw: random.Random
) -> list[Strike]:
    """Divide the processes, listed by role, into two sides that cannot hear each other."""
    if peers := names.get("peer"):
        half = frozenset(draw.sample(peers, len(peers) // 2))
        rest = frozenset(peers) - half
        return [Strike(slot, "split", n, downtime_s, rest if n in half else half) for n in peers]
    # Members talk only to the clock, so the side without the clock is wholly cut off. If the fault
    # is for the clock alone, that is one side, and all the members are the other.
    members = [*names.get("agent", ()), *names.get("authority", ())]
    far_side = draw.sample(members, math.ceil(len(members) / 2)) if members else names["clock"]
    return [Strike(slot, "partition", name, downtime_s) for name in far_side]


class Saboteur:
    """Decides the faults of one process. Each strike leaves `pending` as it is set off."""

    def __init__(
        self,
        scenario: Scenario,
        role: str,
        name: str,
        pending: list[Strike],
        on_fault: OnFault | None = None,
    ) -> None:
        """`on_fault` is told of each fault as it is injected."""
        self._name, self._on_fault = name, on_fault
        self._faults = [(f, _end_of(f, scenario)) for f in scenario.faults if _applies(f, role)]
        self._draw = random.Random(f"{scenario.seed}/{[f.seed for f in scenario.faults]}/{name}")
        self._pending = pending
        # A peer has a timer of its own, which is given its rate when the peer is made.
        self.timer_rate = 1.0 if role == "peer" else timer_rate(scenario, role, name)
        self._cut_until = -math.inf
        self._last_arrival = -math.inf
        self._unheard_until: dict[str, float] = {}
        # How far the game is, by the clock's heartbeats, even the lost ones. A process that has
        # fallen behind must not go on losing messages after the faults have stopped.
        self.game_slot = 0
        if on_fault and (rate := timer_rate(scenario, role, name)) != 1:
            on_fault(Injected(0, "skew", name, ppm=round(1e6 * (rate - 1), 3)))

    def overhear(self, raw: bytes) -> None:
        """Follow the game's slot by a message as it is on the wire, if that is a heartbeat."""
        if beat := _HEARTBEAT.search(raw, 0, 1_024):
            self.game_slot = int(beat[1])

    def cut_off(self, now: float) -> bool:
        """Whether the process is in a partition, so that it can neither send nor receive."""
        return now < self._cut_until

    def strike(self, next_slot: int, now: float) -> Strike | None:
        """Set off the next strike if its slot has come. The caller must carry out a crash."""
        if not self._pending or self._pending[0].slot >= next_slot:
            return None
        strike = self._pending.pop(0)
        if self._on_fault:
            fault = Injected(next_slot - 1, strike.kind, strike.victim, seconds=strike.downtime_s)
            self._on_fault(fault)
        if strike.kind == "partition":
            self._cut_until = now + strike.downtime_s
        self._unheard_until |= dict.fromkeys(strike.unheard, now + strike.downtime_s)
        return strike

    def delays(self, next_slot: int, now: float, topic: str = "") -> list[float]:
        """The delay in seconds of each copy of an arriving message. A lost one has no copies."""
        draw = self._draw
        faults = [fault for fault, end in self._faults if max(next_slot, self.game_slot) < end]
        _, _, sender = topic.rpartition("/")  # A peer's topics end in its name.
        split = now < self._unheard_until.get(sender, -math.inf)
        if split or self.cut_off(now):
            return []
        if any(draw.random() < fault.drop for fault in faults):
            self._tell("drop", next_slot, topic)
            return []
        # A delay alone keeps the order: no message arrives before the one ahead of it.
        in_line = now + sum(draw.uniform(0, fault.delay) for fault in faults)
        self._last_arrival = max(self._last_arrival, in_line)
        delay_s = self._last_arrival - now
        overtaken = any(draw.random() < fault.reorder for fault in faults)
        copies = [
            delay_s + draw.uniform(0, _MAX_HOLD_BACK_S)
            for f in faults
            if draw.random() < f.duplicate
        ]
        # This is drawn even if it is not used, since a seed's later faults depend on every draw.
        held_back_s = draw.uniform(0, _MAX_HOLD_BACK_S)
        if in_line > now:
            self._tell("delay", next_slot, topic, delay_s)
        if overtaken:
            self._tell("reorder", next_slot, topic, held_back_s)
        for _ in copies:
            self._tell("duplicate", next_slot, topic)
        return [delay_s + held_back_s if overtaken else delay_s, *copies]

    def _tell(self, action: str, next_slot: int, topic: str, seconds: float | None = None) -> None:
        if self._on_fault:
            slot = max(0, next_slot - 1)
            self._on_fault(Injected(slot, action, self._name, topic, seconds and round(seconds, 6)))
