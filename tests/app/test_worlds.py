"""One world, through every command."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from harness import ENVIRONMENT, ROOT, assert_one_line, cli, cli_json, flags_of, wait_for

import ca3nony
from ca3nony.rl import parallel_env

TRACE = "seconds,channel,busy %\n0,a,5\n0,b,40\n0,c,0\n9,a,30\n9,b,0\n9,c,10\n"
WORTH = "agent,c,a,b\n" + "".join(f"van {n},{n + 1},0.5,{9 - n}.25\n" for n in range(7))
EVENTS = "at=50,join=2", "at=150,leave=1,withdraw=b", "at=400,restore=b"
WORLD = {"episodes": 520, "burst_share": 0.1, "burst_length": 6, "loss": 0.02, "load": 0.7}
WORLD |= {"queue_size": 4, "hidden": 0.2, "warm_up": 20, "strategy": "choosy"}
SAME = ("digest", "reconverged", "delay_mean", "delay_p95", "overflow", "welfare", "welfare_loss")


@pytest.fixture
def world(tmp_path):
    """Every key of the world, as flags."""
    (tmp_path / "radio.csv").write_text(TRACE)
    (tmp_path / "worth.csv").write_text(WORTH)
    events = [word for event in EVENTS for word in ("--event", event)]
    return [*flags_of(WORLD), *events, "--trace", "radio.csv", "--preferences", "worth.csv"]


@pytest.mark.long
def test_it_has_one_digest_over_mosquitto_through_a_kill_of_each_role(site, wire, world):
    expected = cli_json("simulate", *world, "--mix", "courteous=1", cwd=site.folder)
    clock, _ = site.clock(*world, "--mix", "paced.py:Paced=1"), site.pacer()
    agents = site.agent("some", "--count", 5), site.agent("one")
    authority = site.authority("all", "--count", 3)
    for slot, victims in [(200, [agents[1], authority]), (500, [clock]), (1_150, [*agents, clock])]:
        site.allow(slot)
        wire.reach(slot - 3)
        for victim in victims:
            victim.kill()
            victim.start()
    site.allow()
    summary = clock.summary()
    assert {key: summary[key] for key in SAME} == {key: expected[key] for key in SAME}
    assert (summary["missed"], summary["agents"], summary["resource_names"]) == (0, 6, [*"abc"])
    assert summary["jammed"] and summary["overflow"] and summary["withdrawn"]
    assert cli_json("check", site.folder / "out")["ok"]


@pytest.mark.long
def test_a_run_folder_plays_again_anywhere_and_shows_its_world(tmp_path, world):
    summary = cli_json("simulate", *world, "--out", "out", cwd=tmp_path)
    moved = shutil.move(tmp_path / "out", tmp_path / "elsewhere")
    for name in ("radio.csv", "worth.csv"):
        (tmp_path / name).unlink()
    assert str(tmp_path) not in (moved / "scenario.toml").read_text()
    again = ca3nony.run(moved / "scenario.toml", agents_per_process=4, out=tmp_path / "again")
    assert again.model_dump(include={*SAME}) == {key: summary[key] for key in SAME}

    tables = ca3nony.export(moved)
    episodes, accesses = pd.DataFrame(tables.episodes), pd.DataFrame(tables.accesses)
    assert episodes[["jammed", "overflow"]].sum().tolist() == [
        summary["jammed"],
        summary["overflow"],
    ]
    sent = episodes.arrivals.sum() - episodes.overflow.sum() - episodes.successes.sum()
    assert 0 <= sent - episodes.queued.iloc[-1] <= 4  # One agent left with its queue.
    assert accesses.query("episode >= 20").delay.mean() == pytest.approx(summary["delay_mean"])
    assert episodes.welfare.tail(52).mean() == pytest.approx(summary["welfare"])
    assert {"key": "reconverged_1", "value": summary["reconverged"][0]} in tables.summary
    assert "world" in ca3nony.figures(moved)
    assert cli("report", moved).returncode == 0
    assert "Jamming and queueing" in (moved / "report.html").read_text()


def test_an_agent_that_knows_no_world_is_refused_where_it_would_play_another_game(
    site, mosquitto, listen
):
    site.clock("--load", 0.5)
    wire = listen(mosquitto.port, topics=["to/#"])

    def denial():
        wire.say("join/agent/old", {"name": "old", "instance": "1", "role": "agent"})
        return wire.on("to/old/denial")

    assert "would ignore" in wait_for(denial)[0]["reason"]


@pytest.mark.long
def test_compare_sweep_and_deviate_take_it(tmp_path):
    game = {"agents": 4, "resources": 2, "episodes": 40, "burst_share": 0.2, "load": 0.5}
    game |= {"events": ["at=20,join=2"], "preferences": "uniform"}
    (row,) = ca3nony.compare(["choosy"], runs=3, **game)
    mean = ca3nony.simulate(**game, strategy="choosy", runs=3)
    assert mean.no_kernel is None
    for key in ("jammed", "delay_mean", "delay_p95", "overflow", "welfare", "welfare_loss"):
        assert row[key] == pytest.approx(getattr(mean, key))
    assert row["reconverged_1"] == pytest.approx(mean.reconverged[0])
    vary = "--vary", "load=0.2,0.6", "--vary", "events=at=5,join=1;at=9,withdraw=0"
    assert (
        cli("sweep", "--episodes", 30, "--agents", 4, *vary, "--out", tmp_path / "grid").returncode
        == 0
    )
    grid = pd.read_csv(tmp_path / "grid/results.csv")
    assert grid.events.tolist() == ["at=5,join=1", "at=9,withdraw=0"] * 2
    assert grid.delay_mean.notna().all()
    flags = "--agents", 4, "--resources", 2, "--quota", "none", "--discount", 0.99, "--runs", 20
    (gain,) = cli_json("deviate", *flags, "--deviant", "bully", "--event", "at=150,join=2")["gains"]
    assert gain["gain"] > 0
    assert_one_line(cli("deviate", "--deviant", "rejoiner", "--load", 1), "the rejoiner cannot")


def test_the_environment_takes_it():
    game = {"agents": 3, "resources": 3, "episodes": 30, "load": 0.5, "preferences": "uniform"}
    env = parallel_env(**game, events=["at=10,leave=1", "at=20,withdraw=2"])
    _, infos = env.reset(seed=1)
    lives = dict.fromkeys(env.agents, 0)
    while env.agents:
        before = infos
        _, rewards, _, _, infos = env.step({a: 1 + int(a[-1]) for a in env.agents})
        for agent, reward in rewards.items():
            lives[agent] += 1
            assert (
                reward == (before[agent]["queued"] > 0) * before[agent]["utilities"][int(agent[-1])]
            )
    assert [*lives.values()] == [30, 30, 10]


@pytest.mark.long
def test_wireless_names_a_mix_gives_its_parts_and_leaves_a_run_folder(tmp_path):
    game = {"agents": 6, "channels": 2, "episodes": 150, "warm_up": 30, "runs": 4, "load": 0.4}
    game |= {"mix": {"aloha": 2}, "strategy": "patient", "burst_share": 0.1}
    result = ca3nony.wireless(**game, out=tmp_path)
    assert (result.strategy, result.summary.runs) == ("2 aloha + 4 patient", 4)
    parts = result.strategies.values()
    assert sum(part.throughput for part in parts) == pytest.approx(result.negotiated.throughput)
    assert result.tdma.throughput == pytest.approx(0.4, abs=0.04)
    # The queues of the two that play `aloha` grow, so the whole has no delay.
    assert result.negotiated.queue_delay_mean_slots is None
    assert result.tdma.queue_delay_mean_slots < result.strategies["patient"].queue_delay_mean_slots
    assert len(pd.DataFrame(result)) == 5
    first = json.loads((tmp_path / "summary.json").read_text())
    assert first["digest"] == ca3nony.simulate(tmp_path / "scenario.toml").digest
    assert ca3nony.check(tmp_path).ok and ca3nony.export(tmp_path).turns


def test_the_baselines_meet_the_same_arrivals_and_interference():
    """A lone station on its channel is its own ideal TDMA, and ALOHA sends in every slot."""
    result = ca3nony.wireless(
        agents=1, channels=1, episodes=400, load=0.5, burst_share=0.2, strategy="bully"
    )
    assert result.negotiated == result.aloha == result.tdma
    assert result.tdma.jammed > 0


@pytest.mark.long
def test_the_worked_study_draws_its_plot(tmp_path):
    command = [sys.executable, ROOT / "examples/study.py", "4"]
    printed = subprocess.check_output(command, cwd=tmp_path, env=ENVIRONMENT, text=True)
    assert printed.count("a packet waits") == 3
    assert (tmp_path / "study.png").stat().st_size > 10_000


@pytest.mark.long
def test_an_event_in_wireless_goes_by_the_traces_names(tmp_path):
    (tmp_path / "radio.csv").write_text(TRACE)
    game = {"agents": 3, "episodes": 8, "warm_up": 2, "events": ["at=5,withdraw=c"]}
    result = cli_json(
        "wireless", "radio.csv", *flags_of(game | {"events": "at=5,withdraw=c"}), cwd=tmp_path
    )
    assert len(result["reconverged"]) == 1
    assert ca3nony.wireless(tmp_path / "radio.csv", **game).summary.withdrawn == 10


@pytest.mark.parametrize("key", ["queue_size", "burst_length"])
def test_a_key_that_needs_another_is_refused_alone(key):
    with pytest.raises(ca3nony.InputError, match=f"{key}: it needs a"):
        ca3nony.simulate(**{key: 5})
