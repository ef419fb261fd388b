"""`reproduce`, `sweep`, `compare` and `deviate`."""

import signal
import subprocess
import sys
from contextlib import ExitStack

import pandas as pd
import pytest
from harness import ROOT, alive, assert_one_line, cli, cli_json, free_port, listening, wait_for

from ca3nony import simulate
from ca3nony.agents.loading import load_all
from ca3nony.protocol.scenario import Scenario
from ca3nony.simulation.kernels.engine import KernelRunner
from ca3nony.studies.deviate import Deviation, _by_roles

pytestmark = pytest.mark.timeout(240)
STUBBORN = f"{ROOT}/examples/stubborn.py:Stubborn"


@pytest.mark.long
def test_reproduce_writes_every_cell_and_resumes(deploy_on):
    site = deploy_on(None)
    run = site.start("reproduce", "--largest", 2, "--runs", 4)
    folder = site.folder / "reproduction"
    log = folder / "reproduction.jsonl"
    wait_for(lambda: log.exists() and log.read_text().count("\n") > 45, "the bandits", 200)
    run.signal(signal.SIGINT)
    assert run.wait() == 1
    assert "runs are still to play" in (folder / "index.html").read_text()
    before = log.read_text()
    log.write_text(f'{before}["a torn li')
    run.start()
    assert run.wait() == 0
    assert log.read_text().startswith(before)
    assert log.read_text().count("\n") == 1 + 4 * (5 + 5 + 12 + 2)

    cells = pd.read_csv(folder / "tables.csv").set_index(["table", "row"])
    assert cells.runs.tolist() == [4] * 26
    assert cells.ours[2, "CA³NONY"] == 1
    assert cells.ours[2, "EXP3"] == pytest.approx(0.5, abs=0.005)
    assert cells.verdict[3, "EXP3"] == "differs"
    assert cells[cells.verdict == "differs"].note.notna().all()
    assert len(list(folder.glob("*.png"))) == len(list(folder.glob("*.svg"))) == 3
    assert "still to play" not in (folder / "index.html").read_text()


@pytest.mark.long
def test_only_table_3_gives_each_bandit_payoff_in_both_scorings(tmp_path):
    said = cli("reproduce", "--only", "table3", "--largest", 4, "--runs", 64, "--out", tmp_path)
    assert "pairs of bandits:  8 × agrees" in said.stdout
    cells = pd.read_csv(tmp_path / "tables.csv")
    assert {*cells.table} == {3} and not list(tmp_path.glob("*.png"))
    pairs = cells[cells.scoring == "tables"]
    assert (pairs.as_text > pairs.paper + 10).all()
    assert "found by trying readings" in (tmp_path / "index.html").read_text()
    cli("reproduce", "--only", "table1", "--largest", 4, "--runs", 64, "--out", tmp_path)
    assert {*pd.read_csv(tmp_path / "tables.csv").table} == {1, 3}
    assert_one_line(cli("reproduce", "--only", "table4"), "table4")


GRID = "--vary", "agents=4,6", "--vary", f"strategy=courteous,{STUBBORN},patience=1", "--runs", 3
SWEEP = "sweep", *GRID, "--resources", 2, "--episodes", 20, "--seed", 100


@pytest.mark.long
def test_a_sweep_gives_the_same_numbers_here_and_on_a_cluster(tmp_path):
    assert cli(*SWEEP, "--out", tmp_path / "local").returncode == 0
    results = pd.read_csv(tmp_path / "local/results.csv", dtype={"digest": str})
    assert results.seed.tolist() == [100, 101, 102] * 2 + [103, 104, 105] * 2
    for row in results.iloc[[0, 5, 11]].itertuples():
        alone = simulate(
            agents=row.agents, resources=2, episodes=20, seed=row.seed, strategy=row.strategy
        )
        assert (alone.digest, pytest.approx(alone.payoff)) == (row.digest.lstrip("'"), row.payoff)

    port = free_port()
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    commands = [["scheduler", "--port", str(port), *local]]
    commands += [["worker", address, "--nthreads", "1", "--no-nanny", *local]] * 2
    log = tmp_path / "dask.log"
    with ExitStack() as stack, log.open("w") as errors:
        (bare := tmp_path / "bare").mkdir()  # The scheduler runs where ca3nony cannot be had.
        (bare / "ca3nony.py").write_text("raise ModuleNotFoundError(name='ca3nony')")
        for command in commands:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *command],
                stderr=errors,
                cwd=bare if command[0] == "scheduler" else tmp_path,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            wait_for(lambda: listening(port), "the scheduler")
        wait_for(lambda: log.read_text().count("Registered to") == 2, "both workers")
        result = cli(*SWEEP, "--out", tmp_path / "cluster", "--scheduler", address)
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "cluster/results.csv").read_text() == (
        tmp_path / "local/results.csv"
    ).read_text()


def test_a_killed_sweep_leaves_no_worker_and_resumes(deploy_on):
    site = deploy_on(None)
    site.allow(10)  # The short games end before this slot, and the long ones wait at it.
    flags = "--vary", "episodes=2,30", "--strategy", "paced.py:Paced", "--runs", 2, "--out", "out"
    run = site.start("sweep", *flags)
    log = site.folder / "out/sweep.jsonl"
    wait_for(lambda: log.exists() and log.read_text().count("\n") == 3, "two results")
    workers = run.children
    run.signal(signal.SIGKILL)
    wait_for(lambda: not any(map(alive, workers)), "the workers to end")
    site.allow()
    run.start()
    assert run.wait() == 0
    assert log.read_text().count("\n") == 5
    assert pd.read_csv(site.folder / "out/results.csv").slots.tolist() == [8, 8, 120, 120]
    assert_one_line(cli("sweep", *flags, "--seed", 1, cwd=site.folder), "their scenario differs")


@pytest.mark.parametrize(
    ("axis", "cause"),
    [
        ("agents=4,x", "--vary agents: should be"),
        ("agnets=4", "did you mean agents"),
        ("seed=1", "use --runs"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_played(tmp_path, axis, cause):
    assert_one_line(cli("sweep", "--vary", axis, "--out", tmp_path / "out"), cause)
    assert not (tmp_path / "out").exists()


@pytest.mark.long
def test_compare_plays_the_same_seeds_with_a_users_strategy(tmp_path):
    result = cli_json(
        "compare", "patient", "aloha", STUBBORN, "--runs", 5, "--episodes", 30, "--out", tmp_path
    )
    for row, spec in zip(result["strategies"], ["patient", "aloha", STUBBORN], strict=True):
        assert row["payoff"] == pytest.approx(simulate(strategy=spec, runs=5, episodes=30).payoff)
        assert row["payoff_ci95"] > 0
    assert (result["strategies"][1]["converged_runs"], result["strategies"][1]["converged_at"]) == (
        0,
        None,
    )
    assert {path.name for path in tmp_path.iterdir()} == {
        "compare.csv",
        "compare.png",
        "compare.svg",
    }


@pytest.mark.long
@pytest.mark.parametrize("strategy", ["courteous", "patient"])
def test_no_deviant_gains_much_at_a_gate_and_a_bully_gains_k_fold_without_a_quota(strategy):
    scenario = Scenario(strategy=strategy, enforcement="gate")
    gains = Deviation(scenario, ["bully", "hoarder", "freeloader"], [0.999], 100, 2).measure(
        lambda _: None
    )
    assert len(gains) == 9
    assert all(gain.percent.mean < 2 for gain in gains if gain.quota != "none")
    assert next(
        g for g in gains if (g.quota, g.deviant) == ("none", "bully")
    ).percent.mean == pytest.approx(300, abs=15)


@pytest.mark.long
def test_a_hoarder_spends_in_a_burst_only_under_cash():
    def most_in_an_episode(quota):
        scenario = Scenario(agents=13, mix={"hoarder": 1}, quota=quota)
        trace = (
            KernelRunner(scenario, load_all(scenario.strategies), trace=True).play(0).score.trace
        )
        return (trace.reshape(-1, 4) == 1).sum(axis=1).max()

    assert most_in_an_episode("cash") > most_in_an_episode("log") == 1


def test_both_engines_give_a_deviant_the_same_payoff():
    scenario = Scenario(mix={"hoarder": 1}, enforcement="no-relay", episodes=40)
    recipes = load_all(scenario.strategies)
    trace = KernelRunner(scenario, recipes, trace=True).play(3).score.trace
    assert _by_roles(0, scenario, "hoarder", recipes, 3, [1.0]) == (0, {3: [trace.sum()]})


def test_a_new_name_in_every_episode_wins_nothing_that_the_old_one_did_not():
    scenario = Scenario(mix={"freeloader": 1}, quota="log", episodes=60)
    recipes = load_all(scenario.strategies)
    staying, rejoining = (
        _by_roles(0, scenario, name, recipes, 3, [1.0])[1][3][0]
        for name in ("freeloader", "rejoiner")
    )
    assert 40 < rejoining == staying <= 60


@pytest.mark.long
def test_deviate_reports_each_discount():
    flags = "--quota", "cash", "--enforcement", "gate", "--runs", 10, "--slow-runs", 2
    gains = cli_json("deviate", *flags, "--discount", 0.5, "--discount", 0.99)["gains"]
    assert [(g["deviant"], g["discount"]) for g in gains][-2:] == [
        ("rejoiner", 0.5),
        ("rejoiner", 0.99),
    ]
    assert [g["percent"] is None for g in gains] == [True, False] * 4
