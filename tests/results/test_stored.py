"""What a release stored opens in every later one. The samples in tests/stored are never remade."""

import json
import shutil

import pytest
from harness import ROOT, cli, cli_json

import ca3nony
from ca3nony.agents.secret import Secret

GAME = "--agents", 3, "--resources", 2, "--episodes", 12, "--mix", "bully=1"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests/stored/1", tmp_path / "stored")


def test_a_finished_run_and_its_recording_are_checked_and_played_again(stored):
    digest = json.loads((stored / "finished/summary.json").read_text())["digest"]
    assert ca3nony.simulate(stored / "finished/scenario.toml").digest == digest
    assert cli_json("check", stored / "finished")["finished"]
    assert cli_json("check", stored / "recorded")["slots_heard"] == 24
    assert len(ca3nony.figures(stored / "finished")) == 3


def test_a_stopped_run_resumes_from_its_checkpoint(stored, mosquitto):
    summary = cli_json("run", *GAME, "--broker", mosquitto.url, "--out", stored / "stopped")
    assert summary["digest"] == json.loads((stored / "finished/summary.json").read_text())["digest"]


def test_a_sweep_is_taken_up_without_playing_anything(stored):
    before = (stored / "swept/sweep.jsonl").read_text()
    assert (
        cli("sweep", "--vary", "agents=2,3", "--episodes", 5, "--out", stored / "swept").returncode
        == 0
    )
    assert (stored / "swept/sweep.jsonl").read_text() == before
    assert len((stored / "swept/results.csv").read_text().splitlines()) == 3


@pytest.fixture
def added(tmp_path):
    """Version 1 with its optional additions: worlds, leases, wakes, tokens and peers."""
    return shutil.copytree(ROOT / "tests/stored/1-with-additions", tmp_path / "added")


def summary_in(folder):
    return ca3nony.Summary.model_validate_json((folder / "summary.json").read_text())


@pytest.mark.parametrize("kind", ["world", "tokens", "peers"])
def test_a_run_with_additions_is_checked_exported_and_played_again(added, kind):
    stored, varying = summary_in(added / kind), {"slots_per_second", "folder"}
    again = ca3nony.simulate(added / kind / "scenario.toml", out=added / "again")
    varying |= ca3nony.Summary.model_fields.keys() - stored.model_fields_set  # Those came later.
    if kind == "world":  # The release gave these under load, where they misled.
        varying |= {"converged_at", "converged_runs", "reconverged", "welfare_loss"}
        varying |= {"jain", "paid_jain", "delay_mean", "delay_p95"}  # Its queues are growing.
    assert again.model_dump(exclude=varying) == stored.model_dump(exclude=varying)
    verdict = ca3nony.check(added / kind)
    assert verdict.ok and verdict.finished and verdict.slots == stored.slots
    assert ca3nony.export(added / kind).episodes == ca3nony.export(added / "again").episodes


@pytest.mark.long
def test_a_stopped_world_resumes_from_its_checkpoint_and_its_agents_memories(added, mosquitto):
    folder = added / "world-stopped"
    summary = cli_json("run", folder / "scenario.toml", "--broker", mosquitto.url, "--out", folder)
    assert summary["digest"] == "3b4ac9ea02d022f0"  # As the release's `simulate` gives it.
    assert ca3nony.check(folder).ok


@pytest.mark.long
def test_a_stopped_game_with_tokens_resumes_with_its_mint(added, mosquitto):
    folder = added / "tokens-stopped"
    summary = cli_json("run", folder / "scenario.toml", "--broker", mosquitto.url, "--out", folder)
    assert (summary["finished"], summary["over_quota"]) == (True, 0)
    assert ca3nony.check(folder).ok  # That includes the keys, which the mint's secret gives.


def test_a_recording_with_wakes_and_leases_is_checked_against_the_wire(added):
    verdict = ca3nony.check(added / "recorded")
    assert (verdict.ok, verdict.slots_heard) == (True, 16)


def test_a_folder_of_several_seeds_is_played_again(added):
    again = ca3nony.simulate(added / "seeds/scenario.toml", runs=2)
    assert again.digest == summary_in(added / "seeds").digest


def test_a_sweep_of_a_world_is_taken_up_without_playing_anything(added):
    before = (added / "swept/sweep.jsonl").read_text()
    game = "--agents", 3, "--resources", 2, "--episodes", 5, "--burst-share", 0.1
    assert cli("sweep", "--vary", "load=0.3,0.6", *game, "--out", added / "swept").returncode == 0
    assert (added / "swept/sweep.jsonl").read_text() == before
    assert len((added / "swept/results.csv").read_text().splitlines()) == 3


def test_a_secret_file_gives_the_released_draws(added):
    key = Secret.in_file(added / "secret").of_seat(1, "run")
    assert key.hex() == "324417327c1189d50b95486a0b74e7e0fe850f4d596add1db718c32918def5af"
