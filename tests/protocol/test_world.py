"""The world against theory, and what is refused."""

import itertools
import statistics

import pytest
from table import Table

from ca3nony import Access, InputError, Monitor, Scenario, Strategy, Yield, simulate
from ca3nony.protocol.rules.medium import hidden
from ca3nony.protocol.world.interference import Trace


@pytest.mark.parametrize(("share", "length"), [(0.2, 10), (0.5, 4), (0.7, 30)])
def test_jamming_has_the_share_and_the_spell_length_asked_for(share, length):
    def interference():
        return Scenario(burst_share=share, burst_length=length, seed=1).interference

    jams = interference().jams
    row = [jams(slot, 2) for slot in range(60_000)]
    spells = [len([*run]) for bad, run in itertools.groupby(row) if bad]
    assert (sum(row) / len(row), statistics.fmean(spells)) == pytest.approx(
        (share, length), rel=0.08
    )
    # A clock that restarts, or that asks only now and then, finds the same.
    assert [interference().jams(slot, 2) for slot in range(0, 3_000, 97)] == row[:3_000:97]


def test_a_trace_is_stretched_over_the_slots_after_the_warm_up():
    trace = Trace(busy={"a": [(0, 1.0), (5, 0.0)]})
    scenario = Scenario(agents=1, resources=1, episodes=6, warm_up=2, trace=trace)
    assert [scenario.interference.jams(slot, 0) for slot in range(6)] == [0, 0, 1, 1, 0, 0]


@pytest.mark.parametrize(("load", "margin"), [(0.3, 0.03), (0.8, 0.12)])
@pytest.mark.long
def test_a_settled_agent_has_the_delay_of_a_tdma_queue(load, margin):
    """An M/D/1 queue served once in K slots waits K / 2(1 − ρ), and then takes its slot."""
    game = {"agents": 12, "resources": 4, "strategy": "patient", "episodes": 2_300, "warm_up": 300}
    summary = simulate(**game, load=load)
    assert summary.delay_mean == pytest.approx(3 / (2 * (1 - load)) + 1, rel=margin)
    assert summary.delay_p95 > 1.5 * summary.delay_mean
    assert sum(summary.successes) / (12 * 2_300) == pytest.approx(load, rel=0.03)
    assert summary.overflow == 0


def test_what_a_full_queue_cannot_take_overflows():
    table = Table(agents=2, resources=2, episodes=500, load=3, queue_size=5)
    summary, traffic = table.finish(), table.tallied.tally.totals.traffic
    assert traffic.arrivals == sum(summary.successes) + summary.overflow + traffic.queued
    assert summary.overflow / traffic.arrivals == pytest.approx(2 / 3, abs=0.03)
    assert summary.delay_p95 < 7


def test_an_agent_with_nothing_queued_does_not_act():
    class Always(Strategy):
        def act(self, turn):
            assert turn.queued
            return Access(0)

    summary = simulate(agents=1, resources=1, episodes=2_000, load=0.25, strategy=Always)
    assert (summary.collisions, summary.over_quota) == (0, 0)
    assert summary.successes[0] == pytest.approx(500, rel=0.12)


def test_to_one_that_monitors_a_hidden_occupant_looks_like_none():
    seen = {}

    class Speaker(Strategy):
        def act(self, turn):
            return Access(0)

    class Listener(Strategy):
        def act(self, turn):
            return Monitor(0) if turn.slot == 0 else Yield()

        def learn(self, turn, feedback):
            seen[len(seen) + 1] = feedback.result

    game = {"agents": 300, "resources": 150, "episodes": 1, "hidden": 0.3}
    simulate(**game, mix={Speaker: 1}, strategy=Listener)
    rules = Scenario(**game).rules
    assert seen == {seat: "free" if hidden(rules, seat, 0) else "busy" for seat in range(1, 300)}
    pairs = [hidden(rules, *pair) for pair in itertools.combinations(range(100), 2)]
    assert statistics.fmean(pairs) == pytest.approx(0.3, abs=0.02)
    assert pairs == [hidden(rules, b, a) for a, b in itertools.combinations(range(100), 2)]


@pytest.mark.long
def test_events_change_the_game_at_their_episodes_and_it_converges_again():
    events = ["at=60,join=4", "at=160,leave=6", "at=220,withdraw=b", "at=280,restore=1"]
    table = Table(agents=8, resource_names="a,b,c", episodes=340, events=events, strategy="patient")
    summary = table.finish()
    starts = {s.episode: s for s in table.signals if not s.context}
    shapes = [(starts[at].agents, starts[at].contexts) for at in (59, 60, 160, 219, 220, 279, 280)]
    assert shapes == [(8, 3), (12, 4), (6, 2), (6, 2), (6, 3), (6, 3), (6, 2)]
    assert (starts[60].joined, starts[160].left) == ((8, 9, 10, 11), (6, 7, 8, 9, 10, 11))
    assert (summary.withdrawn, summary.missed, summary.slots) == (60 * 3, 0, table.scenario.slots)
    assert all(0 < slots < 150 for slots in summary.reconverged)
    assert (summary.utilization, summary.jain) == (1, 1)


@pytest.mark.parametrize(
    ("preferences", "most", "blind"), [("uniform", 0.04, 0.45), ("distance", 0.12, 0.75)]
)
@pytest.mark.long
def test_choosy_comes_near_the_optimal_assignment_and_blind_play_does_not(preferences, most, blind):
    game = {"agents": 64, "resources": 64, "episodes": 250, "preferences": preferences}
    choosy = simulate(**game, strategy="choosy", runs=4)
    assert choosy.converged_runs == 4
    assert 0 < choosy.welfare_loss <= most
    assert simulate(**game, strategy="patient").welfare_loss > blind


def test_a_strategy_sees_its_own_utilities_and_a_success_is_worth_one():
    class Favourite(Strategy):
        def act(self, turn):
            return Access(max(range(turn.resources), key=turn.utilities.__getitem__))

    table = {"rows": [[0, 2, 1], [5, 0, 4]]}
    game = {"agents": 2, "resources": 3, "episodes": 10, "discount": 1, "preferences": table}
    summary = simulate(**game, strategy=Favourite)
    assert summary.schedule == [[1, 0, None]]
    assert (summary.welfare, summary.welfare_loss, summary.payoff) == (7, 0, 35)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"events": "at=100,join=1"}, "at=100,join=1 is past the run's end"),
        ({"events": "at=5,leave=16"}, "leaves nobody, as there are 16"),
        ({"events": ["at=9,leave=9", "at=5,leave=8"]}, "leaves nobody, as there are 8"),
        ({"events": "at=5"}, "needs join, leave"),
        ({"events": "at=0,join=1"}, "events.at: should be greater than or equal to 1"),
        ({"events": "at=5,withdraw=4"}, "names no resource"),
        ({"events": "at=5,restore=1"}, "not withdrawn by then"),
        ({"events": "at=5,withdraw=0", "resources": 1}, "no resource in service"),
        ({"events": "at=5,join=65536"}, "too large"),
        ({"burst_share": 0.9, "burst_length": 2}, "raise --burst-length"),
        ({"load": 0}, "load: should be greater than 0"),
        ({"preferences": "unifrom"}, "should be uniform, distance or a file"),
        ({"trace": "absent.csv"}, "absent.csv: No such file"),
        ({"warm_up": 100}, "leaves nothing to measure"),
    ],
)
def test_an_impossible_world_is_refused_with_the_cause(values, cause):
    with pytest.raises(InputError, match=cause):
        simulate(**values)
