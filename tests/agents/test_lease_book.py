"""What the clock promises with a lease, and what it keeps of that over a restart."""

import math
import os

import pytest
from test_programs import Programs

from ca3nony.agents.assembly import clock_agent
from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol import messages as m

GAME = {"agents": 2, "resources": 1, "episodes": 0, "strategy": "brisk"}


def holding(**values):
    """A table at which an agent has just begun a lease that it keeps, with that agent and lease."""
    table = Programs(**GAME | values).reach(20)
    table.hold_s, before = 1e6, len(table.leases)
    table.until(lambda: len(table.leases) > before)
    table.hold_s = 0.002
    *_, lease = table.leases
    (holder,) = [agent for agent in table.agents if agent.leases.lease is lease]
    return table, holder, lease


def resume(table, **timing):
    table.network.detach(table.clock)
    table.journal = Journal(table.journal._db, "run", table.scenario.model_copy(update=timing))
    table.journal.stored_scenario = table.scenario
    table.start_clock()


def test_a_grant_is_sent_only_once_it_is_on_the_disk(tmp_path, monkeypatch):
    table, events = Programs(**GAME, path=tmp_path / "journal.sqlite").reach(0), []
    store, publish = Journal.save_promised_leases, table.network.publish
    monkeypatch.setattr(os, "fsync", lambda _: events.append("synced"))
    monkeypatch.setattr(
        Journal, "save_promised_leases", lambda *given: (store(*given), events.append("stored"))
    )

    def noted(sender, message):
        events.extend(["granted"] * isinstance(message, m.Grant))
        publish(sender, message)

    table.network.publish = noted
    with table.journal:
        table.until(lambda: len(table.leases) == 3)
    assert events == ["stored", "synced", "granted"] * 3


def test_a_journal_with_no_record_of_leases_is_taken_to_have_granted_them():
    table, holder, lease = holding(deadline=5)
    table.journal._db.write("DELETE FROM leases")
    table.network.detach(holder)
    table.network.attach(clock_agent(holder.name, "other"))
    resume(table, deadline=0.5)
    assert table.reach(lease.slot + 1).network.now > lease.ends_at


def test_a_lease_with_no_end_outlasts_a_resume_with_a_deadline_until_its_name_is_taken_over():
    table, holder, lease = holding(deadline=0)
    assert lease.ends_at == math.inf
    table.network.detach(holder)
    resume(table, deadline=1)
    assert table.wait(60).clock.next_slot == lease.slot + 1
    table.network.attach(clock_agent(holder.name, "other"))
    table.reach(lease.slot + 5)


@pytest.mark.parametrize("deadline", [0, 30])
def test_a_holder_that_has_left_does_not_hold_up_a_resume(deadline):
    table, holder, lease = holding(deadline=deadline)
    for agent in sorted(table.agents, key=lambda agent: agent is holder):
        table.leave(agent)
    began_at = table.wait(0.1).network.now
    resume(table)
    table.agents = [table.agent(0), table.agent(1)]
    assert table.reach(lease.slot + 5).network.now < began_at + 2


def test_the_fence_grows_over_a_resume_though_the_time_is_set_back():
    table, *_ = holding(deadline=1)
    resume(table)
    table.clock.game.leases.unix_time = lambda: 1_000.0
    before = len(table.leases)
    table.until(lambda: len(table.leases) > before + 3)
    fences = [lease.fence for lease in table.leases]
    assert fences == sorted(set(fences))


def test_a_name_that_changes_hands_during_a_slot_gets_no_second_lease_in_it():
    table, holder, lease = holding(slot=10)
    table.network.detach(holder)
    rival = table.attach(clock_agent(holder.name, "other"))
    table.until(lambda: rival.source.placed)
    table.clock.receive(m.Claim(**rival.source.sender, slot=lease.slot), table.network.now)
    assert table.clock.next_slot == lease.slot + 1
    assert [said.seconds for said in table.clock.outbox if isinstance(said, m.Grant)] == [0]


@pytest.mark.parametrize("slot", [None, 20])
def test_a_false_word_of_an_earlier_run_costs_the_game_one_deadline_at_most(slot):
    table = Programs(**GAME, deadline=2)
    table.network.detach(late := table.agents[0])
    table.until(lambda: table.clock._heartbeat.active)
    if slot:
        table.attach(late)
        table.reach(slot)
    lie = m.Join(name="x", instance="1", role="authority", run="old", lease_seconds=1e12)
    table.network.poke(table.clock, lambda now: table.clock.receive(lie, now))
    table.attach(late)
    assert table.reach(100).network.now < (1.5 if slot else 3.5)
    assert table.clock.game.leases.earlier_run_ends_at < 3_601
    assert all(lease.slot <= (slot or 0) for lease in table.leases)
