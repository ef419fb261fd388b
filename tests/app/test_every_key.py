"""Every scenario key, given to every command in a file, takes effect or is refused by name."""

import json
import sys
from pathlib import Path

import pytest
import tomli_w
import typer.main
from harness import assert_one_line, cli, wait_for

from ca3nony import InputError, Scenario
from ca3nony import cli as command_line
from ca3nony.api.preparing import prepare
from ca3nony.protocol.scenario import PACING
from ca3nony.rl import parallel_env

# A game in which everything matters: a bully meets the quota, and cash banks a hoarder's turns.
BASE = {"agents": 5, "resources": 2, "episodes": 12, "mix": {"bully": 1, "hoarder": 1}}
VALUES = {
    "agents": 7,
    "resources": 3,
    "resource_names": ["a", "b", "c"],
    "episodes": 9,
    "seed": 2**40 + 5,
    "strategy": "patient",
    "mix": {"patient": 2},
    "backoff": 0.3,
    "context": "agreed",
    "hold": 60,
    "shares": {"agent-4": 3},
    "contexts": 6,
    "topology": {"names": [*"abcde"], "links": [[0, 1], [1, 2], [2, 3]], "delivery": [0.6, 0.6, 1]},
    "radio_range": 0.9,
    "min_delivery": 0.7,
    "hops": 2,
    "false_busy": 0.4,
    "false_free": 0.4,
    "quota": "none",
    "private_draws": True,
    "enforcement": "group",
    "commission": 0.5,
    "currency_episodes": 1,
    "loss": 0.2,
    "burst_share": 0.3,
    "burst_length": 2,
    "trace": {"busy": {name: [[0, 0.5]] for name in "abc"}},
    "events": [{"at": 3, "join": 2}],
    "load": 0.6,
    "rate": 0.2,
    "window": 6,
    "queue_size": 1,
    "hidden": 0.5,
    "preferences": "uniform",
    "warm_up": 4,
    "discount": 0.5,
    "collision_cost": 3,
    "monitor_cost": 1,
    "indifference": 7,
    "deadline": 0.5,
    "slot": 0.01,
    "silent_episodes": 1,
    "seats_per_name": 2,
    "keep_slots": 8,
    "faults": [{"role": "agent", "partition": 4, "downtime": 100}],
}
STAYS = "arrival,departure\n" + "".join(
    f"2024-01-01T0{n % 2}:00,2024-01-01T{12 + n % 6}:00\n" for n in range(24)
)
# Each command's words, and the keys that one of those words is there to override.
COMMANDS = {
    "simulate": ("{file} --json", ""),
    "sweep": ("{file}", ""),
    "compare": ("courteous --scenario {file} --runs 2 --json", "strategy"),
    "deviate": ("{file} --deviant hoarder --runs 4 --json", ""),
    "negotiate": ("--agents 7 --resources 2 --scenario {file} --json", "agents resources"),
    "parking": ("stays.csv --bays 2 --scenario {file} --json", "resources"),
    "wireless": ("--scenario {file} --json", ""),
}
# These hand the whole scenario to a clock, which stores the one that it plays.
STORING = {
    "run": "{file} --agents-per-process 2 --authorities-per-process 3",
    "clock": "{file}",
    "deploy": "{file}",
}
# Pacing shows only where something goes wrong.
SHAKEN = {"faults": [{"role": "agent", "partition": 2, "crash": 3, "downtime": 40}], "episodes": 30}
# What each needs for some keys to matter at all.
MORE = {
    "deviate": {
        "mix": {},
        "episodes": 100,
        "discount": 0.9,
        "quota": "cash",
        "enforcement": "gate",
    },
    "wireless": {"warm_up": 1},
    "negotiate": {"episodes": 100, "mix": {"bully": 1}},
    "parking": {"agents": 16, "episodes": 100, "mix": {}, "strategy": "backoff"},
}


# The keys that each of these has no meaning without.
NEEDS = {
    "trace": ["resources"],
    "burst_length": ["burst_share"],
    "queue_size": ["load"],
    "min_delivery": ["topology"],
    "hops": ["topology"],
    "warm_up": ["resources", "load"],
}


def needed_by(key):
    if key == "resource_names":  # Where no result shows a name, an event still goes by it.
        return {"resources": 3, key: ["c", "b", "a"], "events": [{"at": 3, "withdraw": "a"}]}
    if key == "radio_range":
        return {"topology": "random", key: 0.3}
    return {each: VALUES[each] for each in NEEDS.get(key, ())}


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    """Gives a command's status, its result, and its errors."""
    (tmp_path / "stays.csv").write_text(STAYS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path: Path(path).touch())

    def call(name, words, values):
        out = tmp_path / f"out-{len([*tmp_path.iterdir()])}"
        (file := out.with_suffix(".toml")).write_text(tomli_w.dumps(values))
        words = [name, *words.format(file=file).split(), "--out", str(out)]
        monkeypatch.setattr(sys, "argv", ["ca3nony", *words])
        with pytest.raises(SystemExit) as ended:
            command_line.main()
        printed, errors = capsys.readouterr()
        if ended.value.code:  # To fail at playing is an effect too.
            return (None if ended.value.code == 2 else "failed"), errors
        if name == "sweep":
            return (out / "results.csv").read_text(), ""
        result = json.loads(printed)
        if name == "wireless":  # It leaves a run folder too.
            result["stored"] = json.loads((out / "summary.json").read_text())
            del result["stored"]["slots_per_second"]
        return {k: v for k, v in result.items() if k not in ("folder", "slots_per_second")}, ""

    return call


def test_the_lists_here_have_every_key_and_every_command_that_takes_a_scenario():
    assert VALUES.keys() == Scenario.model_fields.keys() - {"version"}
    commands = typer.main.get_command(command_line.application()).commands.items()
    takers = {name for name, command in commands if "file" in [p.name for p in command.params]}
    # The last three have tests of their own.
    assert takers == COMMANDS.keys() | STORING.keys() | {"peer", "observe", "hunt"}


@pytest.mark.long
@pytest.mark.parametrize("name", COMMANDS)
def test_each_key_changes_a_commands_result_or_is_refused(call, name):
    (_, overridden), base = COMMANDS[name], BASE | MORE.get(name, {})
    usual, ignored = {}, []
    for key in sorted(VALUES.keys() - overridden.split()):
        shaken = key in PACING and name in ("simulate", "sweep", "compare", "wireless")
        if shaken and key == "seats_per_name":
            continue  # These keep to it by how they pack the seats, which changes no result.
        words = COMMANDS[name][0]
        values = base | (SHAKEN if shaken else {}) | needed_by(key)
        if "topology" in (key, *NEEDS.get(key, ())):
            values["agents"], words = 5, COMMANDS[name][0].replace("--agents 7", "--agents 5")
            if name == "parking":  # It refuses any number of agents.
                del values["agents"]
        if repr(values) not in usual:
            usual[repr(values)] = call(name, words, values)[0]
        # With one resource and one context, as in a round, `patient` plays as `backoff` does.
        value = "aloha" if (name, key) == ("parking", "strategy") else VALUES[key]
        result, errors = call(name, words, values | {key: value})
        cause = errors.rpartition("ca3nony: ")[2].partition(" ")[0].rstrip(":")
        refused = result is None and (
            cause in (key, *needed_by(key))
            or f"with the {key} " in errors
            or (key == "hold" and "with rounds" in errors)
        )
        if not refused and result in (None, usual[repr(values)]):
            ignored.append((key, errors))
    assert next(iter(usual.values())) not in (None, "failed")
    assert ignored == []


@pytest.mark.parametrize("name", STORING)
def test_each_key_reaches_the_clock_or_is_refused(site, name):
    values = VALUES | {"faults": [{"duplicate": 0.1}], "context": "clock", "hold": 0, "shares": {}}
    values |= {"topology": "random", "shares": {"agent-4": 3}}
    for key in ("load", "hidden", "min_delivery"):  # They cannot go with those, or with `rate`.
        del values[key]
    words = name, *STORING[name].format(file="game.toml").split(), "--out", "out"
    (site.folder / "game.toml").write_text(tomli_w.dumps(values))
    if name != "run":
        assert_one_line(cli(*words, cwd=site.folder), "ca3nony: faults")
        (site.folder / "game.toml").write_text(tomli_w.dumps(values := values | {"faults": []}))
    (site.start if name == "deploy" else site.role)(*words)
    stored = site.folder / "out/scenario.toml"
    text = wait_for(lambda: stored.exists() and stored.read_text(), "the stored scenario")
    assert "trace.json" in text
    assert prepare(stored, {})[0] == Scenario.of(values)


@pytest.mark.long
def test_each_key_changes_the_environment_or_is_refused():
    def play(**values):
        env, seen = parallel_env(**BASE | {"learners": 1} | values), []
        env.reset()
        while env.agents:
            seen.append(repr(env.step({"agent_0": 1 + len(seen) % 3})))
        return seen

    for key in VALUES:
        try:
            assert play(**needed_by(key) | {key: VALUES[key]}) != play(**needed_by(key)), key
        except InputError as error:
            assert str(error).startswith(key)


@pytest.mark.parametrize("name", ["deviate", "negotiate", "parking", "wireless"])
def test_a_command_that_needs_to_know_who_won_refuses_tokens(call, name):
    result, errors = call(name, COMMANDS[name][0], {"quota": "token"})
    assert result is None and "quota: token cannot be played here, as" in errors


def test_wireless_takes_its_size_from_the_file(call):
    result, _ = call(
        "wireless",
        COMMANDS["wireless"][0],
        {"agents": 6, "resources": 3, "episodes": 8, "warm_up": 1},
    )
    assert (result["channels"], result["slots"]) == (3, 14)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run --port 8000", "--port needs --watch"),
        ("run --wait 3", "--wait needs --broker"),
        ("negotiate --agents 2 --resources 1 --run x", "--run needs --broker"),
        ("conform --keepalive 3 true", "--keepalive needs --broker"),
        ("watch . --run x", "--run is for a live run"),
        ("wireless --day-first", "--day-first reads a trace"),
        ("wireless --burst-length 3", "--burst-length needs --burst-share"),
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(tmp_path, words, cause):
    assert_one_line(cli(*words.split(), cwd=tmp_path), cause)
