"""What a release stored opens in every later one. The samples in tests/stored are never remade."""

import json
import shutil

import pytest
from harness import ROOT, cli, cli_json

import ca3nony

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
