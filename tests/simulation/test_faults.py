import pytest
from fault_runs import FaultRun, fault_run
from harness import assert_one_line, cli, cli_json

from ca3nony import simulate

GAME = {"agents": 4, "resources": 2, "episodes": 30}
FLAGS = ["--agents", 4, "--resources", 2, "--episodes", 30]


@pytest.mark.parametrize("first", [0, 10, 30])
def test_seeded_fault_runs_keep_the_rules_and_the_digest(first):
    assert sum(map(fault_run, range(first, first + 10))) > 0


def test_a_seed_replays_its_faults_exactly():
    def play(seed):
        faults = f"drop=0.2,delay=30ms,crash=3,partition=2,seed={seed}"
        return simulate(**GAME, deadline=0.2, faults=faults).model_dump(
            exclude={"slots_per_second"}
        )

    assert play(1) == play(1)
    assert play(1)["missed"]
    assert play(1)["digest"] != play(2)["digest"]


def test_faults_strike_only_their_role():
    faults = {"partition": 3, "downtime": 2}
    agents, authorities = (
        simulate(**GAME, deadline=1, faults=faults | {"role": role})
        for role in ("agent", "authority")
    )
    assert (bool(agents.missed), agents.outages) == (True, 0)
    assert (authorities.missed, bool(authorities.outages)) == (0, True)


@pytest.mark.long
def test_the_same_description_strikes_real_processes(tmp_path):
    (tmp_path / "game.toml").write_text(
        "[[faults]]\ndrop = 0.03\nduplicate = 0.1\nreorder = 0.1\ncrash = 3\npartition = 1\n"
        '[[faults]]\nrole = "broker"\ncrash = 1\n'
    )
    result = cli("run", "game.toml", *FLAGS, "--out", "out", "--log-level", "info", cwd=tmp_path)
    assert simulate(**GAME).digest in result.stdout, result.stderr
    assert result.stderr.count('"event": "crash"') == 4
    assert "connected again" in result.stderr
    assert cli_json("check", tmp_path / "out")["ok"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("simulate --faults drop", "KEY=VALUE"),
        ("simulate --faults dorp=0.1", "--faults.dorp: unknown key"),
        ("simulate --faults drop=1", "--faults.drop: should be less than or equal to 0.5"),
        ("simulate --faults role=broker,drop=0.1", "the broker can only crash"),
        ("run --faults crash=1 --episodes 0", "need a number of episodes"),
        (
            "run --faults role=broker,crash=1 --broker mqtt://127.0.0.1:1",
            "only the embedded broker",
        ),
    ],
)
def test_bad_faults_get_one_line(arguments, cause):
    assert_one_line(cli(*arguments.split()), cause)


# In the first six, an authority that was replaced must be let back beside a wrong one. In the
# others, a welcome is lost that nobody asked for, or that a playing member keeps asking for.
@pytest.mark.parametrize(
    "seed", [4886, 9955, 1297, 5250, 5427, 10878, 1093, 7581, 8463, 14948, 18647]
)
def test_a_rare_mix_of_faults_heals(seed):
    assert FaultRun(seed).play() is False
