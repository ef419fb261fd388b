"""`compare` and `sweep` over a grid: who plays which seeds, and what the curves show."""

import json
import math
from statistics import fmean

import pytest
from harness import assert_one_line, cli, cli_json

import ca3nony
from ca3nony.api import playable
from ca3nony.studies.compare import Contest

SMALL = {"agents": 4, "resources": 2, "episodes": 60}


def compared(specs, grid, runs, **game):
    """As `ca3nony.compare`, but in this process."""
    contest = Contest(ca3nony.Scenario(**game), specs, grid, runs, "kernel", playable.completed)
    return contest.play(lambda _: None)


@pytest.mark.long
def test_each_strategy_plays_the_same_seeds_at_each_point_and_gets_a_curve():
    loads = [0.6, 0.2, 2]
    result = compared(["brisk", "eca"], {"load": loads}, 3, **SMALL, seed=5)
    assert [(row["load"], row["strategy"]) for row in result] == [
        (load, strategy) for load in loads for strategy in ("brisk", "eca")
    ]
    for row in result:
        game = SMALL | {"load": row["load"], "strategy": row["strategy"]}
        each = [ca3nony.simulate(**game, seed=seed).throughput for seed in (5, 6, 7)]
        assert row["throughput"] == pytest.approx(fmean(each))
    throughput, delay = result.plot("throughput", "delay_mean").axes
    brisk = [row for row in result if row["strategy"] == "brisk"]
    assert [*throughput.lines[0].get_xdata()] == [0.2, 0.6, 2]
    assert [*throughput.lines[0].get_ydata()] == [brisk[at]["throughput"] for at in (1, 0, 2)]
    (low, high) = throughput.collections[0].get_segments()[0][:, 1]
    assert high - low == pytest.approx(2 * brisk[1]["throughput_ci95"])
    assert math.isnan(delay.lines[0].get_ydata()[-1]) and "growing" in brisk[2]["undefined"]
    assert "slots to converge" not in [panel.get_ylabel() for panel in result.figure.axes]


def test_runs_that_did_not_converge_are_not_hidden():
    result = compared(["lmac", "brisk"], {}, 100, agents=40, episodes=60)
    lmac, brisk = result.rows
    assert (lmac["converged_at"], brisk["converged_runs"]) == (None, 100)
    assert 0 < lmac["converged_runs"] < 100 and "the mean is over" in lmac["undefined"]
    (said,) = result.figure.axes[0].texts
    assert said.get_text() == f"{lmac['converged_runs']} of 100 runs converged"


def test_the_command_takes_several_axes_and_checks_every_point_first(tmp_path):
    words = "compare", "brisk", "--episodes", 8, "--runs", 2, "--queue-size", 5, "--out", tmp_path
    assert_one_line(cli(*words, "--vary", "load=0.5,0"), "--vary load")
    assert_one_line(cli(*words, "--vary", "strategy=eca"), "takes its strategies as a list")
    rows = cli_json(*words, "--vary", "quota=log,none", "--vary", "load=0.2,0.4")["strategies"]
    assert [(row["quota"], row["load"]) for row in rows] == [
        (quota, load) for quota in ("log", "none") for load in (0.2, 0.4)
    ]


def test_a_sweep_gives_its_strategies_the_same_seeds_and_an_older_one_keeps_its_own(tmp_path):
    words = "sweep", "--vary", "strategy=brisk,eca", "--vary", "load=0.3,0.6", "--episodes", 3

    def seeds(folder):
        assert cli(*words, "--runs", 2, "--out", folder).returncode == 0
        header, *lines = (folder / "results.csv").read_text().splitlines()
        return [int(line.split(",")[header.split(",").index("seed")]) for line in lines]

    assert seeds(tmp_path / "new") == seeds(tmp_path / "new") == [0, 1, 2, 3] * 2
    header = json.loads((tmp_path / "new/sweep.jsonl").read_text().splitlines()[0])
    (tmp_path / "old").mkdir()
    lines = header | {"version": 1}, ["5", {"digest": "stored"}]
    (tmp_path / "old/sweep.jsonl").write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    assert seeds(tmp_path / "old") == [*range(8)]
    assert "stored" in (tmp_path / "old/results.csv").read_text().splitlines()[6]
