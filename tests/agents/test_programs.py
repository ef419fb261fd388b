"""An agent that plays for a program has the same agreements and leases, asleep or awake."""

from collections import Counter

import pytest
from table import Table
from test_sleeper import GAME, WORLDS, intercept

from ca3nony import simulate
from ca3nony.agents.assembly import clock_agent
from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.wake import Wake


class Programs(Table):
    """Each agent's program takes every lease, and gives it back after `hold_s`."""

    def __init__(self, hold_s=0.002, **values):
        self.hold_s, self.leases = hold_s, {}
        super().__init__(**values)
        flush = self.network.flush

        def note_leases(role):
            lease = role.leases.lease if role in self.agents else None
            if lease and lease.ends_at and lease not in self.leases:
                self.leases[lease] = role.players[0].seat, lease.slot, lease.resource
                self.network.after(self.hold_s, self._give_back, role, lease)
            flush(role)

        self.network.flush = note_leases

    def agent(self, number):
        name, instance = f"agent-{number}", next(self._instances)
        agent = clock_agent(
            name, instance, place=number, known=self.recipes, sleeps=self._sleeps, for_program=True
        )
        agent.leases.wanted = True
        return self.attach(agent)

    def _give_back(self, role, lease):
        if role.leases.lease is lease:
            self.network.poke(role, role.leases.release)

    def agreements(self):
        """What each program would be told, once this slot's signal or wakes have arrived."""
        self.wait(1.5 * self.network.latency_s)
        return [agent.agreements.standing for agent in self.agents]

    def wait(self, seconds):
        self.network.after(seconds, lambda: None)
        return super().wait(seconds)

    def wins(self):
        """Each paid success, as its seat, the slot of its lease, and its resource."""
        signals = (signal for signal in self.signals if not signal.end)
        return sorted(
            (s, x.slot, o.resource) for x in signals for o in x.outcomes for s in o.winners
        )


@pytest.mark.parametrize("world", ["plain", "lossy", "eventful", "loaded", "one context"])
def test_a_sleeping_program_has_every_lease_and_agreement_in_the_same_slot(world):
    game = GAME | {"strategy": "brisk"} | WORLDS[world]
    game |= {"loss": 0.02, "mix": {}} if world == "lossy" else {"load": 3} if "load" in game else {}
    asleep, awake = Programs(**game, sleeps=True), Programs(**game)
    delivered, seen = intercept(asleep), set()
    for slot in range(asleep.scenario.slots + 1):
        standing = asleep.reach(slot).agreements()
        assert standing == awake.reach(slot).agreements(), slot
        seen.add(standing[0])
    assert None in seen and len(seen) > 1
    assert asleep.finish().digest == simulate(**game, engine="roles").digest
    assert sorted(asleep.leases.values()) == asleep.wins()
    assert {said.slot for _, said in delivered if type(said) is m.Signal} <= {0, 1}


@pytest.mark.parametrize(("pacing", "wakes"), [({}, 3), ({"slot": "50ms"}, 4)])
def test_a_settled_program_is_woken_a_few_times_an_episode_whatever_k_is(pacing, wakes):
    table = Programs(agents=24, resources=2, episodes=0, strategy="brisk", sleeps=True, **pacing)
    table.until(lambda: table.tallied.tally.totals.converged_at)
    start = table.reach(table.clock.next_slot + 24).clock.next_slot
    delivered = intercept(table.reach(start))
    table.reach(start + 5 * 12)
    woken = Counter(role for role, said in delivered if type(said) is Wake)
    assert len(woken) == 24 and max(woken.values()) == 5 * wakes
    assert not any(signal.missed for signal in table.signals)


@pytest.mark.parametrize("context", [0, 1, 3])
def test_an_agreement_outlasts_a_restart_of_the_clock(context):
    table = Programs(**GAME | {"episodes": 0, "strategy": "brisk"}, sleeps=True)
    before = table.reach(120 + context).agreements()
    table.network.detach(table.clock)
    table.start_clock()
    for slot in range(124, 132):
        assert table.reach(slot).agreements() == before
    assert None not in before


def test_a_program_that_loses_wakes_still_gets_only_its_own_leases():
    table, sent = Programs(**GAME, sleeps=True), Counter()

    def lost(_, message):
        sent[type(message)] += 1
        return type(message) in (Wake, m.Grant) and sent[type(message)] % 7 == 0

    intercept(table, lost)
    assert table.finish().digest == simulate(**GAME).digest
    assert sorted(table.leases.values()) == table.wins()


@pytest.mark.parametrize("context", range(4))
def test_a_clock_that_resumes_with_a_shorter_deadline_waits_out_the_lease(context):
    table = Programs(agents=4, resources=1, episodes=0, strategy="brisk", sleeps=True)
    table.reach(80 + context)
    table.hold_s, before = 1_000, len(table.leases)
    table.until(lambda: len(table.leases) > before)
    *_, lease = table.leases
    (holder,) = [agent for agent in table.agents if agent.leases.lease is lease]
    table.hold_s = 0.002
    table.network.detach(table.clock)
    table.journal = Journal(
        table.journal._db, "run", table.scenario.model_copy(update={"deadline": 2.5})
    )
    table.start_clock()
    table.reach(lease.slot + 1)
    assert holder.leases.lease is not lease
    assert lease.ends_at <= table.network.now < lease.ends_at + 0.1  # Its answer lets the game on.


def test_a_clock_that_restarts_still_tells_of_an_episode_that_did_not_converge():
    table = Programs(agents=8, resources=1, episodes=0, strategy="brisk", deadline=1, sleeps=True)
    assert None not in table.reach(400).agreements()
    silent = table.agents[table.signals[-3].outcomes[0].seats[0]]
    table.network.detach(silent)
    table.reach(408).network.detach(table.clock)
    table.network._events.clear()  # Its wakes for the episode's first slot are lost with it.
    table.start_clock()
    table.reach(409)
    assert {agent.agreements.standing for agent in table.agents if agent is not silent} == {None}


@pytest.mark.parametrize("sleeps", [False, True])
def test_a_late_copy_of_a_welcome_does_not_cut_a_lease_short(sleeps):
    table = Programs(**GAME, hold_s=1, sleeps=sleeps)
    delivered = intercept(table)
    table.until(lambda: table.leases)
    holder = next(agent for agent in table.agents if agent.leases.is_running)
    lease, slot = holder.leases.lease, table.clock.next_slot
    welcome = next(it for role, it in delivered if role is holder and type(it) is m.Welcome)
    table.network.poke(holder, lambda now: holder.receive(welcome, now))
    table.wait(0.5)
    assert holder.leases.lease is lease and table.clock.next_slot == slot
    assert table.finish().digest == simulate(**GAME, engine="roles").digest
