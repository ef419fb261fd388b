"""Seeded games of programs that hold leases. For many: python tests/lease_runs.py 20000

Each run checks that no two leases on a resource are ever live together, that the fence grows, and
that every member is back soon after the faults stop. The faults are aimed at those who hold leases.
"""

import itertools
import math
import random
from collections import Counter
from functools import partial

from seeded import main
from unruly_network import UnrulyNetwork

from ca3nony import Scenario
from ca3nony.agents.assembly import clock_agent, peer_agent
from ca3nony.agents.loading import load
from ca3nony.agents.secret import Secret
from ca3nony.authority.authority import Authority
from ca3nony.authority.clock.clock import Clock
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.journal.records import Details
from ca3nony.embedded.holdings import PostAuthority
from ca3nony.results.checking.checker import check
from ca3nony.results.metrics import Tally
from ca3nony.results.stored import Step, StoredRun

TIMED = [{"slot": seconds} for seconds in (0.3, 1, 3, 12)]
LOCK_STEP = [{"deadline": seconds} for seconds in (0.5, 2, 8, 30)]
# After the faults, every member must be playing within this time and so many episodes, beyond the
# longest lease. The time covers giving way to a new run, and the pause after a failed trial.
BACK_S, BACK_EPISODES = 45, 4
LEASE_EPISODES = 200  # Each must then have a lease, but that also takes luck.
NAMES_OF_ONE_SEAT = ["van", "van", "van", "peer-89", "peer-720"]


class LeaseRun:
    def __init__(self, seed):
        self.draw = draw = random.Random(f"leases {seed}")
        self.seed = seed
        self.resources = draw.randint(1, 2)
        self.vans = [f"van-{number}" for number in range(draw.randint(2, 2 * self.resources + 1))]
        self.network = UnrulyNetwork(draw, self.skew_ppm())
        self.struck = Counter()

    def skew_ppm(self):
        return self.draw.choice([0, 500, 5_000])

    def wait(self, seconds):
        self.network.after(seconds, lambda: None)
        end = self.network.now + seconds
        self.network.run(lambda: self.network.now >= end)

    def until(self, condition, within_s, what):
        give_up_at = self.network.now + within_s
        while not condition():
            assert self.network.now < give_up_at, what
            self.wait(0.25)

    def all_have_leases_since(self, time):
        leases = (lease for lease in self.network.leases if lease.began_at >= time)
        return {lease.holder.name for lease in leases} == {*self.vans}

    def victim(self, names):
        """A process of one of these names: most often one that holds a lease."""
        holders = [process for process in self.network.holders() if process.name in names]
        others = [process for process in self.network.processes.values() if process.name in names]
        return self.draw.choice(
            holders if holders and self.draw.random() < 0.7 else others or [None]
        )

    def strike(self, faults, pauses_s):
        for _ in range(self.draw.randint(4, 14)):
            self.wait(self.draw.choice(pauses_s) * self.draw.random())
            fault = self.draw.choice(faults)
            self.struck[fault.__name__] += bool(fault())

    def calm_down(self):
        network = self.network
        network.drop = network.duplicate = network.reorder = network.delay_s = 0
        network.hold_s = lambda: 0.05

        def is_calm():
            running = {p.name for p in network.processes.values()} == network.starts.keys()
            return running and not any(p.frozen or p.cut for p in network.processes.values())

        self.until(is_calm, 100, "the faults never stop")


class ClockRun(LeaseRun):
    WITH_TOKENS, QUOTAS = 0.05, ["cash", "cash", "log"]

    def __init__(self, seed):
        super().__init__(seed)
        draw, network = self.draw, self.network
        self.quota = "token" if draw.random() < self.WITH_TOKENS else draw.choice(self.QUOTAS)
        self.posts = [f"post-{number}" for number in range(self.resources)]
        self.journals, self.longest_s = [], 0
        self.witness = None  # An authority that has outlived its run, and must be left alive.
        self.scenario = self._with_new_timing()
        self._new_folder()
        network.latency_s = 0.02
        network.drop, network.duplicate = draw.choice([0, 0, 0.1]), draw.choice([0, 0.1])
        network.reorder, network.delay_s = draw.choice([0, 0.1]), draw.choice([0, 0.05])
        holds_s = draw.choice([[0.05, 1, math.inf], [math.inf]])
        network.hold_s = partial(draw.choice, holds_s)
        network.starts["clock"] = self._start_clock
        for name in self.posts:
            network.starts[name] = self._post(name)
        for number, name in enumerate(self.vans):
            options = {"sleeps": draw.random() < 0.7, "secret": Secret.of_seed(seed + number)}
            network.starts[name] = partial(_program, self._van(name, **options))
        for name in network.starts:
            network.start(name)

    def _post(self, name):
        return partial(Authority, name, sleeps=self.draw.random() < 0.5)

    def _van(self, name, **options):
        return partial(clock_agent, name, **options)

    @property
    def episode_s(self):
        return self.scenario.contexts * (self.scenario.slot or 0.25)

    def faults(self):
        often = [self.cut, self.freeze, self.take_over, self.resume_with_other_timing]
        return [*often, *often, self.kill, self.resume, self.lose_the_folder]

    def _with_new_timing(self):
        timing = self.draw.choice(TIMED if self.quota == "token" else TIMED + LOCK_STEP)
        self.longest_s = max(self.longest_s, *timing.values())
        return Scenario(**self.game(), **timing, quota=self.quota, seed=2**40 + self.seed)

    def game(self):
        shape = {"agents": len(self.vans), "resources": self.resources, "episodes": 0}
        return shape | {"strategy": "brisk"}

    def _new_folder(self):
        self.clocks = []
        self.journals.append(Journal.create(None, f"run-{len(self.journals)}", self.scenario))

    def _start_clock(self, instance):
        journal = Journal(self.journals[-1]._db, self.journals[-1].run, self.scenario)
        self.clock = Clock(instance, self.network.now, journal, Tally(self.scenario))
        self.clock.game.leases.unix_time = lambda: 1.8e9 + self.network.now
        self.clocks.append(self.clock)
        return self.clock

    def downtime_s(self):
        return self.draw.choice([0.3, 2, 8, 20]) * self.draw.random()

    def cut(self):
        if process := self.victim([*self.vans, *self.posts, "clock"]):
            self.network.cut(process, self.downtime_s())
        return process

    def freeze(self):
        if process := self.victim([*self.vans, *self.posts, "clock"]):
            self.network.freeze(process, self.downtime_s())
        return process

    def kill(self):
        if process := self.victim(self._mortal_names()):
            self.network.kill(process, self.downtime_s() / 4)
        return process

    def take_over(self):
        """Start a second process under a name, which it gets if the first is silent."""
        if process := self.victim(self._mortal_names()):
            silence = self.draw.choice([self.network.cut, self.network.freeze])
            silence(process, self.downtime_s())
            self.network.start(process.name)
        return process

    def resume(self):
        for process in self.network.named("clock"):
            self.network.kill(process, self.downtime_s() / 10)
        return True

    def resume_with_other_timing(self):
        self.scenario = self._with_new_timing()
        return self.resume()

    def lose_the_folder(self):
        """The manual's promise needs a member of the old run to be left, so one is."""
        witnesses = [
            twins[0]
            for twins in map(self.network.named, self.posts)
            if len(twins) == 1
            and twins[0].role.run == self.journals[-1].run
            and twins[0].role.longest_lease_s >= self._longest_lease_s()
        ]
        if witnesses:
            self.witness = witnesses[0]
            self.scenario = self.draw.choice([self.scenario, self._with_new_timing()])
            self._new_folder()
            self.resume()
        return witnesses

    def _longest_lease_s(self):
        """What the clocks of the present folder have announced."""
        return max((clock.game.leases.longest_s for clock in self.clocks), default=math.inf)

    def _mortal_names(self):
        alive = self.witness and self.witness.role in self.network.processes
        return [n for n in (*self.vans, *self.posts) if not (alive and n == self.witness.name)]

    def all_play(self):
        """Whether the clock waits for each member's process, and each agent has a seat."""
        roster, ledger = self.clock.game.roster, self.clock.log.ledger
        for name in (*self.vans, *self.posts):
            member, processes = roster.by_name.get(name), self.network.named(name)
            if not (member and member.live and len(processes) == 1):
                return False
            role = processes[0].role
            in_step = role.next_slot >= ledger.next_slot - 2 * self.scenario.contexts - 1
            if member.entry.instance != role.instance or not in_step:
                return False
            if name in self.vans and member.entry.places[0] not in ledger.balances:
                return False
        return True

    def play(self):
        first_s = 60 + 20 * self.longest_s
        self.until(lambda: self.network.leases, first_s, "the game gives no lease")
        self.strike(self.faults(), [0.2, 1, 4, 10])
        self.calm_down()
        calm_at = self.network.now
        episode_s = self.episode_s
        back_s = BACK_S + self.longest_s + BACK_EPISODES * episode_s
        self.until(self.all_play, back_s, "a healthy member stays out")
        has_all = partial(self.all_have_leases_since, calm_at)
        self.until(has_all, back_s + LEASE_EPISODES * episode_s, "an agent gets no lease")
        for journal in self.journals:
            details = Details(scenario=journal.scenario, entries=[], tally="")
            steps = map(Step, journal.signals())
            verdict = check(StoredRun(journal.scenario.rules, steps, details=details))
            assert verdict.ok, verdict.violations


class GraphRun(ClockRun):
    """The vans stand in a line. Only those within the hops of each other may not share a lease."""

    WITH_TOKENS = 0

    def __init__(self, seed):
        self.hops = 1 + seed // 16 % 2
        super().__init__(seed)
        place = self.vans.index
        self.network.conflict = lambda one, other: abs(place(one) - place(other)) <= self.hops

    def game(self):
        space = {"topology": [*itertools.pairwise(self.vans)], "hops": self.hops}
        return super().game() | space | {"strategy": "neighbourly"}


class RoundRun(ClockRun):
    """Vans with needs and plug types, on posts that block and revoke."""

    WITH_TOKENS, QUOTAS = 0, ["cash"]

    def __init__(self, seed):
        self.hold_s, self.eligible = random.Random(seed).choice([1, 3, 20]), {}
        super().__init__(seed)

    def skew_ppm(self):
        return self.draw.choice([0, 500])  # A round's safety margin is made for 0.1% between two.

    def _with_new_timing(self):
        self.longest_s = 1.25 * self.hold_s
        game = {"agents": self.draw.choice([0, 1]), "resources": self.resources, "episodes": 0}
        if self.journals:
            game["agents"] = self.scenario.agents
        deadline = self.draw.choice([0.5, 1, 2])
        return Scenario(**game, hold=self.hold_s, deadline=deadline, shares={"van-0": 2})

    def _post(self, name):
        return partial(PostAuthority, name, resource=self.posts.index(name))

    def _van(self, name, **options):
        usable = self.draw.sample(range(self.resources), self.draw.randint(0, self.resources))
        self.eligible[name] = usable or range(self.resources)
        return partial(clock_agent, name, eligible=tuple(usable), **options)

    @property
    def episode_s(self):
        return self.hold_s

    def faults(self):
        return [*super().faults(), self.want, self.want, self.revoke, self.revoke, self.block]

    def _tell(self, process, event):
        if process and not process.frozen:
            self.network.poke(process.role, event)
        return process

    def want(self):
        process = self.victim(self.vans)
        need_s, within_s = (self.draw.choice([0, 0.3, 2, 9]) * self.hold_s for _ in range(2))

        def set_need(now):
            if tenancy := getattr(process.role.uplink, "tenancy", None):
                tenancy.set_need(need_s, now + within_s, now)

        return self._tell(process, set_need)

    def revoke(self):
        process = self.victim(self.posts)
        fence = process and process.role.holding and process.role.holding.fence
        return fence and self._tell(process, lambda _: setattr(process.role, "revokes", fence))

    def block(self):
        process, blocked = self.victim(self.posts), self.draw.random() < 0.5
        return self._tell(process, lambda _: setattr(process.role, "blocked", blocked))

    def calm_down(self):
        super().calm_down()
        for process in [*self.network.processes.values()]:
            if process.name in self.posts:
                self._tell(process, lambda _, post=process.role: setattr(post, "blocked", False))
            elif tenancy := process.name in self.vans and getattr(
                process.role.uplink, "tenancy", 0
            ):
                self._tell(process, partial(tenancy.set_need, math.inf, math.inf))
        self.network.hold_s = lambda: math.inf

    def all_have_leases_since(self, time):
        leases = (lease for lease in self.network.leases if lease.ends_at >= time)
        return {lease.holder.name for lease in leases} == {*self.vans}

    def play(self):
        super().play()
        for lease in self.network.leases:
            assert lease.record.resource in self.eligible[lease.holder.name], f"wrong plug: {lease}"


class PeerRun(LeaseRun):
    """Peers' leases can overlap if a message is lost or late, so most runs have neither."""

    SLOT_S = 0.1

    def __init__(self, seed):
        super().__init__(seed)
        draw, network = self.draw, self.network
        context = draw.choice(["attached", "agreed"])
        game = {"agents": len(self.vans), "resources": self.resources, "slot": self.SLOT_S}
        scenario = Scenario(**game, context=context)
        network.may_overlap = draw.random() < 0.25
        network.drop = 0.1 if network.may_overlap else 0
        network.delay_s = draw.choice([0, 0.1 * self.SLOT_S])
        network.hold_s = lambda: math.inf
        for label, name in zip(self.vans, draw.sample(NAMES_OF_ONE_SEAT, 5), strict=False):
            network.starts[label] = partial(_program, partial(self._peer, name, scenario))
            network.after(draw.random() * 3 * self.SLOT_S, network.start, label)

    def _peer(self, name, scenario, instance, **options):
        secret = Secret.of_seed(self.draw.getrandbits(48))
        return peer_agent(name, instance, scenario, load("brisk"), secret=secret, **options)

    def downtime_s(self):
        return self.draw.choice([1, 3, 20]) * self.SLOT_S * self.draw.random()

    def freeze(self):
        if process := self.victim(self.vans):
            self.network.freeze(process, self.downtime_s())
        return process

    def kill(self):
        if process := self.victim(self.vans):
            self.network.kill(process, self.downtime_s())
        return process

    def cut(self):
        if process := self.network.may_overlap and self.victim(self.vans):
            self.network.cut(process, self.downtime_s())
        return process

    def play(self):
        self.wait(4 * self.SLOT_S)
        self.strike([self.freeze, self.kill, self.cut], [0.2, 1, 2])
        self.calm_down()
        has_all = partial(self.all_have_leases_since, self.network.now)
        self.until(has_all, BACK_S, "a peer gets no lease")
        agents = [process.role for process in self.network.processes.values()]
        self.until(lambda: all(a.agreements.standing for a in agents), BACK_S, "no agreement")


def _program(make, instance):
    agent = make(instance, for_program=True)
    agent.leases.wanted = True
    return agent


def lease_run(seed):
    run = {7: PeerRun, 3: RoundRun, 6: RoundRun, 5: GraphRun}.get(seed % 8, ClockRun)(seed)
    run.play()
    return run


def _outcome(seed):
    return f"passed: {type(lease_run(seed)).__name__}"


if __name__ == "__main__":
    main(_outcome)
