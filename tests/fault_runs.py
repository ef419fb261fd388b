"""Seeded games under seeded faults. Run it by hand for many: python tests/fault_runs.py 20000

Besides a scenario's own faults there are members that send wrong answers, spare authorities of
unequal size, a packet limit, and churn. The game has no end until it has healed: once the faults
stop, every resource must serve again and every honest agent must play.
"""

import math
import random
from functools import partial

from seeded import main
from wrong_members import AGENT_FAULTS, AUTHORITY_FAULTS, ClockAgent, WrongAgent, WrongAuthority

from ca3nony import Scenario
from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.sources.clock import ClockSource
from ca3nony.authority.authority import Authority
from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol import limits, wire
from ca3nony.results.checking.checker import check
from ca3nony.results.metrics import Tally
from ca3nony.results.stored import Step, StoredRun
from ca3nony.results.tallied_clock import TalliedClock
from ca3nony.simulation import roles
from ca3nony.simulation.faulty_network import FaultyNetwork

HEAL_S = 600  # Virtual time.


def scenario_for(seed):
    draw = random.Random(seed)
    agents = draw.randint(1, 8)
    game = {
        "seed": seed,
        "agents": agents,
        "resources": draw.randint(1, 4),
        "episodes": draw.choice([3, 6, 15]),
        "quota": draw.choice(["cash", "cash", "log", "none"]),
        "enforcement": draw.choice(["gate", "no-relay", "group"]),
        "commission": draw.choice([1e-4, 0.04]),
        "loss": draw.choice([0, 0, 0.1]),
        "mix": {draw.choice(["bully", "aloha", "backoff"]): draw.randint(0, min(2, agents))},
    }
    if seed % 200 == 0:  # Long enough for stored memories, and for the journal to be cut.
        game |= {"agents": min(agents, 4), "resources": 2, "episodes": 1_400, "keep_slots": 1_100}
    pacing = draw.choice(
        [{}, {}, {"deadline": 0}, {"deadline": 0.3, "silent_episodes": 2}, {"slot": "150ms"}]
    )
    faults = [
        {
            "role": draw.choice(["all", "all", "agent", "authority", "clock"]),
            "drop": draw.choice([0, 0.02, 0.2]),
            "duplicate": draw.choice([0, 0.3]),
            "reorder": draw.choice([0, 0.3]),
            "delay": draw.choice([0, 0.01, 0.2]),
            "crash": draw.choice([0, 2, 8]),
            "partition": draw.choice([0, 3]),
            "downtime": draw.choice([0, 0.5, 4]),
        },
        {"role": "broker", "crash": draw.choice([0, 2]), "downtime": draw.choice([0.1, 8])},
    ]
    return Scenario.of(game | pacing | {"faults": faults})


class LimitedNetwork(FaultyNetwork):
    """Drops what is larger than the game's largest signal, or cuts off its sender."""

    latency_s = 0.015

    def __init__(self, scenario, starts, limit, cuts):
        self.limit, self._cuts = limit, cuts
        self._cut = set()
        super().__init__(scenario, starts)

    def publish(self, sender, message):
        if sender.kind == "clock":
            self.limit = max(self.limit, sender.log.largest_signal_bytes)
        if sender not in self._cut and wire.size(message) <= self.limit:
            super().publish(sender, message)
        elif self._cuts and sender not in self._cut:
            self._cut.add(sender)
            self.after(0, self._cut_off, sender)

    def _cut_off(self, role):
        self._cut.remove(role)
        if role in self._subscribed:
            self.detach(role)
            self.after(0.1, self._connect, role)

    def dismiss(self, name, tidily):
        """For good, also if it is down just now."""
        self._starts[name] = lambda *_: _finished(name)
        if role := self._roles.get(name):
            if tidily and role in self._subscribed:
                self.poke(role, lambda _: role.stop())
            role.done = True
            self.detach(role)


def _finished(name):
    role = clock_agent(name, "0")
    role.done = True
    return role


class Latecomer(ClockSource):
    """Asks for a seat only once the game has reached a slot."""

    def __init__(self, agent, comes_at, **options):
        super().__init__(agent, **options)
        self._comes_at = comes_at

    def join(self, now):
        if self._comes_at is None:
            super().join(now)

    def receive(self, message, now):
        if self._comes_at is not None and getattr(message, "slot", -1) >= self._comes_at:
            self._comes_at = None
            self.join(now)
        super().receive(message, now)


class FaultRun:
    def __init__(self, seed):
        self.scenario = scenario = scenario_for(seed)
        self.draw = draw = random.Random(f"wider {seed}")
        self.awake = random.Random(f"awake {seed}")
        self.slots = scenario.episodes * scenario.contexts
        self.journal = Journal.create(None, "run", self._with(episodes=0, faults=()))
        self.signals = {}
        self.starts = {"clock": self._start_clock}
        self.honest = {}  # How many seats each agent has that must be playing in the end.
        self.leavers = {}
        self._cast()
        with Journal.create(None, "run", self._with(faults=(), keep_slots=0)) as journal:
            self.fault_free = roles.play_into(journal, {})
            largest = max(limits.MIN_PART_BYTES, *map(wire.size, journal.signals()))
        limit = draw.choice([math.inf, largest, 2 * largest])
        self.network = LimitedNetwork(scenario, self.starts, limit, draw.random() < 0.5)

    def _with(self, **values):
        return self.scenario.model_copy(update=values)

    def _start_clock(self, instance, now):
        self.tallied = TalliedClock(self.journal, instance, now)
        return self.tallied.clock

    def _cast(self):
        scenario, draw = self.scenario, self.draw
        # With no deadline, the game waits for ever for one who is wrong or gone, as it was told to.
        bounded = bool(scenario.deadline)
        wrong, churn = (bounded and draw.random() < 0.4 for _ in range(2))
        spare = 0
        for kind, total in (("authority", scenario.resources), ("agent", scenario.agents)):
            first = 0
            while first < total:
                count, name = draw.randint(1, min(3, total - first)), f"{kind}-{first}"
                count = 1 if kind == "agent" and self.awake.random() < 0.5 else count
                make, lasts = self._honest(kind), True
                # Seat 0 stays honest and present, since a game needs somebody.
                if wrong and name != "agent-0" and draw.random() < 0.4:
                    since = draw.randrange(self.slots)
                    lasts = draw.random() < 0.5
                    faults = AUTHORITY_FAULTS if kind == "authority" else AGENT_FAULTS
                    make = partial(
                        WrongAuthority if kind == "authority" else WrongAgent,
                        fault=draw.choice(sorted(faults)),
                        since=since,
                        mended=self._mends() if lasts else lambda: False,
                    )
                elif churn and name != "agent-0" and draw.random() < 0.4:
                    self.leavers[name], lasts = draw.randrange(1, self.slots), False
                spare += count * (kind == "authority" and not lasts)
                self.honest |= {name: count} if kind == "agent" and lasts else {}
                self.starts[name] = self._start(make, name, place=first, count=count)
                first += count
        spare += draw.choice([0, 0, 1, 3])
        while spare > 0:
            count, name = draw.randint(1, scenario.resources), f"spare-{len(self.starts)}"
            self.starts[name] = self._start(self._honest("authority"), name, count=count)
            spare -= count
        for number in range(draw.randint(1, 3) * churn):
            name, count = f"visitor-{number}", draw.randint(1, 2)
            comes_at = draw.randrange(self.slots)
            self.starts[name] = self._start(
                ClockAgent, name, source=Latecomer, comes_at=comes_at, count=count, sleeps=True
            )
            self.honest[name] = count

    def _honest(self, kind):
        """Most sleep, as under `run`. The rest hear every signal, as a released one does."""
        sleeps = self.awake.random() < 0.8
        if kind == "authority":
            return partial(Authority, sleeps=sleeps)
        return partial(clock_agent, sleeps=sleeps)

    def _mends(self):
        """It is wrong for a while, by the time and not the slots, as the game may stand still."""
        lasts_s, began = self.draw.choice([0.1, 2, 35]), []

        def mended():
            began[:] = began or [self.network.now]
            return self.network.now > began[0] + lasts_s

        return mended

    @staticmethod
    def _start(make, name, **options):
        return lambda instance, _: make(name, instance, **options)

    def _step(self):
        """Play one slot."""
        slot, clock = self.tallied.clock.next_slot, lambda: self.tallied.clock
        self.network.run(lambda: clock().next_slot != slot or clock().done, HEAL_S)
        self.signals |= {signal.slot: signal for signal in self.journal.signals(slot)}
        for name in [name for name, at in self.leavers.items() if at <= slot]:
            del self.leavers[name]
            self.network.dismiss(name, tidily=self.draw.random() < 0.5)

    def _healed(self):
        """Whether the episode just played had every resource, and every honest agent in time."""
        game, log = self.tallied.clock.game, self.tallied.clock.log
        if log.signal.context or log.signal.episode <= self.scenario.episodes:
            return False
        last = log.signal.slot
        episode = [self.signals[last - back] for back in range(self.signals[last - 1].contexts)]
        holders = [game.roster.by_name.get(name) for name in self.honest]
        if not all(holder and holder.live for holder in holders):
            return False
        seats = {seat for holder in holders for seat in holder.entry.places}
        troubled = {seat for signal in episode for seat in (*signal.missed, *signal.joined)}
        down = any(outcome.state == "down" for signal in episode for outcome in signal.outcomes)
        return not down and seats <= log.ledger.balances.keys() - troubled

    def play(self):
        """Returns whether the game was undisturbed, that is, nobody missed, came or went."""
        while self.tallied.clock.next_slot <= self.slots:
            self._step()
        give_up_at = self.network.now + HEAL_S
        while not self._healed():
            assert self.network.now < give_up_at, "it never healed"
            self._step()
        # Now it may end: the clock's scenario is given the episodes that it lacked.
        ending = self._with(episodes=self.tallied.clock.log.episode + 2, faults=())
        self.journal = Journal(self.journal._db, "run", ending)
        self.tallied.clock.game.scenario = ending
        while not self.tallied.clock.done:
            self._step()
        signals = [self.signals[slot] for slot in range(len(self.signals))]
        verdict = check(StoredRun(ending.rules, map(Step, signals)))
        assert verdict.ok, verdict.violations
        assert verdict.finished
        tally = Tally(self.scenario)
        for signal in signals[: self.slots + 1]:
            tally.add(signal)
        totals, changed = tally.totals, any(s.joined or s.left for s in signals[1 : self.slots])
        if undisturbed := not (
            totals.missed or totals.outages or changed or self.walked_out(signals)
        ):
            assert f"{totals.digest:016x}" == self.fault_free.digest
            assert totals.successes[: self.scenario.agents] == self.fault_free.successes
        return undisturbed

    def walked_out(self, signals):
        """One who leaves in the last episode stops playing before any signal says so."""
        return any(signal.left for signal in signals[self.slots :])


def fault_run(seed):
    return FaultRun(seed).play()


def _outcome(seed):
    return "passed, with the fault-free digest" if fault_run(seed) else "passed, disturbed"


if __name__ == "__main__":
    main(_outcome)
