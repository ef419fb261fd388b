import dataclasses
import tomllib

import pytest
from harness import assert_one_line, cli, cli_json

from ca3nony import InputError, Scenario, simulate
from ca3nony.agents.secret import Secret
from ca3nony.agents.strategies.courteous import Courteous
from ca3nony.protocol.draws import ACT, BEGIN, LEARN, Draw, seat_key

SEED = 4_137_902_648_811_203


class Shadow(Courteous):
    """Plays just as the agent in seat 1 would, by the public seed."""

    def _as_victim(self, turn, purpose):
        return dataclasses.replace(
            turn, draw=Draw(seat_key(turn.rules.seed, 1), turn.slot, purpose)
        )

    def begin(self, turn):
        super().begin(self._as_victim(turn, BEGIN))

    def act(self, turn):
        return super().act(self._as_victim(turn, ACT))

    def learn(self, turn, feedback):
        super().learn(self._as_victim(turn, LEARN), feedback)


def test_no_agent_can_follow_anothers_draws():
    game = {"agents": 6, "resources": 2, "episodes": 200, "mix": {Shadow: 1}}
    assert simulate(**game).successes[1] == 0
    assert simulate(**game, private_draws=True).successes[1] > 180


def test_the_seed_replays_the_run_and_stays_out_of_all_that_is_shared(tmp_path):
    game = "--private-draws", "--episodes", 9, "--loss", 0.1
    played = cli_json("run", *game, "--seed", SEED, "--agents-per-process", 8, "--out", tmp_path)
    assert played["digest"] == cli_json("simulate", tmp_path / "scenario.toml")["digest"]
    assert played["digest"] != simulate(seed=SEED, episodes=9, loss=0.1).digest
    assert cli("export", tmp_path).returncode == 0
    holders = {p.name for p in tmp_path.rglob("*.*") if str(SEED).encode() in p.read_bytes()}
    assert holders == {"scenario.toml", "summary.json"}
    assert tomllib.loads((tmp_path / "scenario.toml").read_text())["private_draws"]


def test_a_public_seed_is_not_taken_for_the_kept_one():
    public = Scenario(private_draws=True, seed=SEED).rules.seed
    with pytest.raises(InputError, match="is a run's public seed"):
        simulate(private_draws=True, seed=public)


def test_a_secret_file_is_made_for_its_user_alone_and_read_again(tmp_path):
    secret = Secret.in_file(path := tmp_path / "secret")
    assert secret == Secret.in_file(path) != Secret.in_file(tmp_path / "other")
    assert path.stat().st_mode & 0o077 == 0
    assert secret.of_seat(0, "one run") != secret.of_seat(0, "another")
    path.write_text("short")
    assert_one_line(cli("agent", "--secret-file", path), "has under 16 bytes")
    assert_one_line(cli("agent", "--secret-file", tmp_path / "no/such"), "No such file")
