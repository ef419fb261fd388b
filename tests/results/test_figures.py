"""A figure says what it seems to say, or it is null and the summary says why."""

import pytest
from harness import cli_json
from hypothesis import given, settings
from hypothesis import strategies as st
from table import Table

import ca3nony
from ca3nony import InputError, simulate

MEASURED = {"utilization", "jain", "throughput", "delay_mean", "delay_p95", "welfare"}


@pytest.mark.parametrize("pacing", [{"slot": "1ms"}, {"slot": 1e-6}, {"deadline": 1e-5}])
def test_a_short_slot_or_deadline_makes_nobody_late_in_a_simulation(pacing):
    game = {"agents": 8, "resources": 4, "episodes": 20}
    paced = simulate(**game, **pacing, engine="roles")
    assert (paced.missed, paced.digest) == (0, simulate(**game).digest)


def test_a_mean_is_left_out_unless_every_run_has_the_figure():
    game = {"agents": 8, "resources": 2, "episodes": 12, "strategy": "lmac,beta=0.5"}
    each = [simulate(**game, seed=seed) for seed in range(8)]
    converged = sum(run.converged_runs for run in each)
    least = sum(run.converged_at or run.slots for run in each) / 8
    mean = simulate(**game, runs=8)
    assert 0 < mean.converged_runs == converged < 8 and mean.converged_at is None
    said = f"only {converged} of the 8 runs converged, so the mean is over {least:.0f} slots"
    assert said in mean.undefined["converged_at"] and said in mean.lines()["converged"]


def test_a_change_in_the_window_leaves_no_optimum_and_a_later_window_has_one():
    game = {"agents": 12, "strategy": "choosy", "preferences": "uniform", "episodes": 40}
    for event in ("at=38,leave=8", "at=38,withdraw=1"):
        summary = simulate(**game, events=event)
        assert summary.welfare_loss is None and "changed" in summary.undefined["welfare_loss"]
        assert 0 <= simulate(**game, events=event, window=2).welfare_loss <= 1


def test_there_is_no_welfare_loss_under_load_or_above_the_optimum():
    game = {"agents": 2, "resources": 1, "episodes": 30, "preferences": {"rows": [[1], [0.1]]}}
    assert "under load" in simulate(**game, load=0.2).undefined["welfare_loss"]
    bullied = simulate(**game, mix={"bully": 1}, quota="none")
    assert bullied.welfare == 2 and bullied.welfare_loss is None
    assert "more than the one turn" in bullied.lines()["welfare loss"]


@pytest.mark.parametrize("queues", [{"load": 0.2}, {"rate": 0.05}])
def test_a_game_under_load_never_converges(queues):
    summary = simulate(agents=4, resources=2, strategy="aloha", events="at=50,join=1", **queues)
    assert (summary.converged_at, summary.reconverged, summary.converged_runs) == (None, [None], 0)
    assert summary.undefined.keys() == {"converged_at", "reconverged"}


def test_a_rate_is_a_load_that_does_not_follow_k():
    game = {"agents": 8, "resources": 2, "episodes": 60, "strategy": "brisk"}
    assert simulate(**game, rate=0.125).digest == simulate(**game, load=0.5).digest
    fewer = game | {"events": "at=1,withdraw=0", "episodes": 120, "window": 100}
    assert simulate(**fewer, rate=0.05).throughput == pytest.approx(8 * 0.05, rel=0.15)
    with pytest.raises(InputError, match="give one of them"):
        simulate(rate=0.1, load=0.1)


def test_fairness_under_load_counts_starvation_and_not_the_luck_of_arrivals():
    game = {"agents": 8, "resources": 2, "episodes": 120, "strategy": "brisk"}
    assert simulate(**game, load=0.3).jain == simulate(**game, load=1.3).jain == 1
    starved = simulate(**game, load=0.5, mix={"hoarder,save=1000": 2})
    assert starved.jain == pytest.approx(6 / 8)


def test_growing_queues_show_as_a_backlog_and_leave_no_delay():
    game = {"agents": 4, "resources": 2, "episodes": 150, "strategy": "brisk", "load": 1.3}
    growing = simulate(**game)
    assert growing.backlog > 100 and growing.delay_mean is growing.delay_p95 is None
    assert "growing" in growing.lines()["delay"] and "backlog" in growing.lines()
    # Once the queues are full, the delay is that of a full queue, however long the run.
    full = simulate(**game, queue_size=10, window=50)
    assert full.overflow and full.delay_mean == pytest.approx(10 * 2, rel=0.2)


@settings(max_examples=15)
@given(
    load=st.sampled_from([0.3, 1.5]),
    leave=st.integers(1, 4),
    strategy=st.sampled_from(["brisk", "aloha"]),
    seed=st.integers(0, 99),
)
def test_every_packet_is_sent_or_lost_or_abandoned_or_waiting(leave, **game):
    events = [f"at=10,leave={leave}", "at=15,join=2"]
    table = Table(agents=5, resources=2, episodes=25, queue_size=4, events=events, **game)
    summary = table.finish()
    accounted = sum(summary.successes) + summary.overflow + summary.abandoned + summary.backlog
    assert accounted == table.tallied.tally.totals.traffic.arrivals


def test_one_window_serves_every_measured_figure(tmp_path):
    game = {"agents": 6, "resources": 2, "episodes": 40, "load": 0.6, "preferences": "uniform"}
    summary = simulate(**game, window=25, out=tmp_path)
    rows = ca3nony.export(tmp_path).episodes[15:]
    sent = sum(row["successes"] for row in rows)
    assert summary.utilization == pytest.approx(sent / (25 * 6))
    assert summary.throughput == pytest.approx(sent / (25 * 3))
    assert summary.welfare == pytest.approx(sum(row["welfare"] for row in rows) / 25)
    delays = sum(row["successes"] * (row["delay_mean"] or 0) for row in rows)
    assert summary.delay_mean == pytest.approx(delays / sent)
    with pytest.raises(InputError, match="window: it is longer than the run"):
        simulate(window=101)


@pytest.mark.parametrize("more", [{}, {"window": 12}, {"window": 30, "keep_slots": 200}])
@pytest.mark.parametrize("queues", [{}, {"load": 1.2, "queue_size": 2}])
def test_a_stopped_run_has_the_figures_of_one_that_ended_there(more, queues):
    game = {"agents": 5, "resources": 2, "events": "at=62,leave=2", "loss": 0.2} | more | queues
    table = Table(**game, episodes=0)
    table.network.run(lambda: table.clock.log.episode == 70)
    stopped, ended = table.tallied.summary("roles"), simulate(**game, episodes=70)
    assert stopped.model_dump(include=MEASURED) == ended.model_dump(include=MEASURED)


def test_the_command_takes_a_rate_and_a_window():
    summary = cli_json("simulate", "--rate", 0.1, "--window", 20, "--episodes", 30)
    assert summary["throughput"] > 0 and "converged_at" in summary["undefined"]
