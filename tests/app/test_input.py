"""Flags, variables, scenario files and folders."""

import codecs
import json
import re
import subprocess
from pathlib import Path

import pytest
import typer.main
from harness import COMMAND, assert_one_line, cli, cli_json, free_port

from ca3nony import InputError, simulate
from ca3nony.cli import application

SCENARIO = '# Café\nagents = 6\nresources = 2\nepisodes = 9\nslot = "50ms"\n[mix]\nbully = 1\n'


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("simulate --agents 0", "--agents: should be greater than or equal to 1"),
        ("simulate --agents many", "--agents: should be a valid integer"),
        ("simulate --agents 1000000000", "less than or equal to 65536"),
        ("simulate --agents 60000 --resources 1", "add resources"),
        ("simulate --resources 5000", "less than or equal to 4096"),
        ("simulate --backoff nan", "--backoff: should be a finite number"),
        ("simulate --quota gold", "'cash', 'log', 'none' or 'token'"),
        ("simulate --mix bully", "NAME=COUNT"),
        ("simulate --mix bully=17", "only 16 agents"),
        ("simulate --slot soon", "length of time"),
        ("simulate --episodes 0", "needs an end"),
        ("simulate --runs 0", "runs: should be from 1"),
        ("simulate --agnets 3", "--agnets"),
        ("simulate absent.toml", "absent.toml: No such file"),
        ("run --broker localhost", "use mqtt://HOST:PORT"),
        ("run --broker mqtt://localhost:99999", "port is not valid"),
        ("run --agents 65536 --resources 4096", "--agents-per-process"),
        ("clock --strategy curteous", "unknown strategy"),
        ("agent --name a/b", "--name: 'a/b' is not a usable name"),
        ("agent --run #", "--run: '#' is not a usable name"),
        (f"agent --name {'x' * 129}", "up to 128"),
        ("play", "No such command"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(tmp_path, arguments, cause):
    assert_one_line(cli(*arguments.split(), cwd=tmp_path), cause)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["run", "agent --wait 0.2", "clock --wait 0.2"])
def test_a_broker_that_is_not_there_gets_one_line_and_leaves_nothing(tmp_path, command):
    url = f"mqtt://127.0.0.1:{free_port()}"
    result = cli(*command.split(), "--broker", url, "--log-level", "error", cwd=tmp_path)
    assert_one_line(result, f"{url}: connection refused", status=1)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO)
    env = {"CA3NONY_AGENTS": "7", "CA3NONY_RESOURCES": "3"}
    summary = cli_json("simulate", "s.toml", "--agents", 8, cwd=tmp_path, env=env)
    assert (summary["agents"], summary["resources"], summary["episodes"]) == (8, 3, 9)
    assert_one_line(cli("simulate", env={"CA3NONY_SEED": "x"}), "CA3NONY_SEED: should be")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
    ],
)
def test_a_scenario_saved_on_windows_reads_the_same(tmp_path, save):
    (tmp_path / "s.toml").write_bytes(save(SCENARIO))
    expected = simulate(agents=6, resources=2, episodes=9, mix={"bully": 1})
    assert simulate(tmp_path / "s.toml").digest == expected.digest


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"agent = 3", "s.toml: agent: unknown key; did you mean agents?"),
        (b"agents = true", "s.toml: agents: should be a number"),
        (b"agents = 2.5", "s.toml: agents: should be a valid integer"),
        (b"agents = ", "s.toml: not valid TOML"),
        (b"[mix]\nbully = -1", "s.toml: mix.bully"),
        (b"version = 2", "from a later ca3nony"),
        (b"\x89PNG\xff", "not UTF-8"),
    ],
)
def test_a_bad_scenario_names_the_file_and_the_key(tmp_path, text, cause):
    (tmp_path / "s.toml").write_bytes(text)
    with pytest.raises(InputError) as caught:
        simulate(tmp_path / "s.toml")
    assert cause in str(caught.value)


def test_the_resolved_scenario_plays_the_same_game(tmp_path):
    first = simulate(mix={"bully": 2, "aloha": 1}, seed=9, episodes=7, out=tmp_path)
    assert simulate(tmp_path / "scenario.toml").digest == first.digest


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("simulate", "already holds a run"),
        ("run --episodes 3", "already holds a finished run"),
        ("run --episodes 3 --seed 1", "another run (seed is 0, not 1)"),
        ("clock --episodes 4", "another run (episodes is 3, not 4)"),
    ],
)
def test_another_run_is_never_overwritten(tmp_path, arguments, cause):
    simulate(episodes=3, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert_one_line(cli(*arguments.split(), "--out", tmp_path), cause)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.long
def test_huge_values_are_played_or_refused(tmp_path):
    game = {"agents": 1, "resources": 1, "episodes": 5_001, "collision_cost": 1e280}
    assert simulate(**game, keep_slots=10**23, out=tmp_path).finished
    assert cli_json("check", tmp_path)["ok"]
    assert_one_line(cli("simulate", "--collision-cost", 1e308), "--collision-cost: should be less")


def test_a_result_that_cannot_be_written_gets_one_line():
    with Path("/dev/full").open("w") as full:
        command = [COMMAND, "simulate", "--episodes", "1", "--json"]
        result = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert result.returncode == 1
    assert result.stderr == "ca3nony: cannot write the result: No space left on device\n"


@pytest.mark.long
@pytest.mark.parametrize("command", ["simulate", "run"])
def test_a_closed_stream_is_not_written_to(command, tmp_path):
    def with_closed(streams):
        line = f'"$0" {command} --agents 2 --resources 1 --episodes 5 --json {streams}'
        return subprocess.run(["sh", "-c", line, COMMAND], cwd=tmp_path, capture_output=True)

    assert with_closed("<&- >&- 2>&-").returncode == 0
    assert json.loads(with_closed("2>&-").stdout)["episodes"] == 5


def test_help_fits_80_columns_and_cuts_nothing(capsys):
    app = application()
    for name in ("", *typer.main.get_command(app).commands):
        app(
            [*name.split(), "--help"], prog_name="ca3nony", standalone_mode=False, terminal_width=80
        )
        text = capsys.readouterr().out
        assert max(map(len, text.splitlines())) <= 80
        assert not re.search("…|<[a-z]", text)
        if name == "run":
            assert "drop=0.05,crash=2" in text
            assert "Default: 30s." in text
