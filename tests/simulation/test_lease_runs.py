"""The seeded runs with leases pass, and fail if one of the known faults is put back."""

import itertools
from collections import Counter

import pytest
from lease_runs import lease_run

from ca3nony.agents import lineup
from ca3nony.agents.sources import air
from ca3nony.agents.uplinks import air as air_uplink
from ca3nony.authority.clock.leases import LeaseBook

CLOCK_SEEDS, PEER_SEEDS = range(24, 400), range(7, 800, 8)


def test_no_two_leases_overlap_and_every_member_comes_back():
    runs = [lease_run(seed) for seed in range(40)]
    struck = sum((run.struck for run in runs), Counter())
    assert len(struck) == 10 and min(struck.values()) >= 3
    assert all(run.network.leases for run in runs)


def test_only_agents_that_do_not_conflict_hold_leases_on_one_resource_together():
    def is_shared(one, other):
        same = one.record.resource == other.record.resource
        return same and one.began_at < other.ends_at and other.began_at < one.ends_at

    runs = (lease_run(seed).network.leases for seed in range(5, 400, 8))
    assert any(is_shared(*pair) for leases in runs for pair in itertools.pairwise(leases))


def after_a_resume(monkeypatch, keep):
    start = LeaseBook.start

    def faulty_start(book, slot, now):
        start(book, slot, now)
        book._until = keep(book, now)

    monkeypatch.setattr(LeaseBook, "start", faulty_start)


def old_leases_go_by_the_new_timing(monkeypatch):
    def cut_short(book, now):
        return {who: min(until, now + book._timing_s) for who, until in book._until.items()}

    after_a_resume(monkeypatch, cut_short)


def a_lease_goes_by_the_names_present_process(monkeypatch):
    def of_present(book, _):
        present = {"", *(entry.instance for entry in book._journal.entries())}
        return {who: until for who, until in book._until.items() if who in present}

    after_a_resume(monkeypatch, of_present)


def a_new_run_ignores_the_old(monkeypatch):
    monkeypatch.setattr(LeaseBook, "hear_of_earlier_run", lambda *_: False)


def peers_keep_a_shared_seat(monkeypatch):
    for module in (air, lineup):
        monkeypatch.setattr(module, "made_up_seat", lambda _: 2_000)


def a_new_peer_takes_leases_at_once(monkeypatch):
    monkeypatch.setattr(air_uplink, "_SLOTS_TO_FIRST_LEASE", 0)


@pytest.mark.parametrize(
    ("put_back", "seeds"),
    [
        (old_leases_go_by_the_new_timing, CLOCK_SEEDS),
        (a_lease_goes_by_the_names_present_process, CLOCK_SEEDS),
        (a_new_run_ignores_the_old, CLOCK_SEEDS),
        (peers_keep_a_shared_seat, PEER_SEEDS),
        (a_new_peer_takes_leases_at_once, PEER_SEEDS),
    ],
)
def test_the_runs_find_a_fault_that_is_put_back(monkeypatch, put_back, seeds):
    def overlaps(seed):
        try:
            lease_run(seed)
        except AssertionError as error:
            return "two live leases" in str(error)
        return False

    put_back(monkeypatch)
    assert any(map(overlaps, seeds))
