import pytest
from fault_runs import FaultRun, fault_run
from harness import assert_one_line, cli, cli_json

from ca3nony import Scenario, simulate
from ca3nony.agents.assembly import clock_agent
from ca3nony.authority.authority import Authority
from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol import wire
from ca3nony.protocol.messages import Heartbeat
from ca3nony.results.tallied_clock import TalliedClock
from ca3nony.simulation.faults import Saboteur, strikes, timer_rate
from ca3nony.simulation.faulty_network import FaultyNetwork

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


@pytest.mark.parametrize(
    ("role", "agents_miss", "resources_go_down"),
    [("agent", True, False), ("authority", False, True)],
)
def test_a_split_takes_the_clock_from_half_of_a_role(role, agents_miss, resources_go_down):
    faults = {"role": role, "split": 1, "downtime": 5, "until": 0.3}
    scenario = Scenario(**GAME, deadline=1, faults=faults)
    roles = {"clock": "clock"} | {f"{r}-{n}": r for r in ("agent", "authority") for n in range(4)}
    struck = [strike for dealt in strikes(scenario, roles).values() for strike in dealt]
    assert [roles[strike.victim] for strike in struck] == [role] * 2
    assert len({strike.slot for strike in struck}) == 1
    summary = simulate(scenario, episodes=200, slot="50ms")
    assert (bool(summary.missed), bool(summary.outages)) == (agents_miss, resources_go_down)
    assert summary.utilization == 1


def test_a_split_that_heals_within_the_deadline_changes_nothing():
    assert simulate(**GAME, faults="split=3,skew=5000").digest == simulate(**GAME).digest


@pytest.mark.parametrize("role", ["clock", "agent"])
def test_timed_slots_follow_the_clocks_skewed_timer_alone(role):
    scenario = Scenario(**GAME, slot=1, faults=f"role={role},skew=5000")
    with Journal.create(None, "run", scenario) as journal:
        clock = TalliedClock(journal, "0", 0).clock
        starts = {
            "clock": lambda *_: clock,
            "authority": lambda *_: Authority("authority", "0", count=2),
            "agent": lambda *_: clock_agent("agent", "0", count=4),
        }
        network, times = FaultyNetwork(scenario, starts), []
        for slot in (10, 50):
            network.run(lambda slot=slot: clock.next_slot > slot)
            times.append(network.now)
    rate = timer_rate(scenario, "clock", "clock")
    assert (abs(rate - 1) > 1e-4) == (role == "clock")
    assert times[1] - times[0] == pytest.approx(40 / rate, abs=1e-4)


@pytest.mark.long
def test_the_same_description_strikes_real_processes(tmp_path):
    (tmp_path / "game.toml").write_text(
        "[[faults]]\ndrop = 0.03\nduplicate = 0.1\nreorder = 0.1\ncrash = 3\npartition = 1\n"
        "split = 1\nskew = 5000\n"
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
        ("run --faults skew=5 --agent-command true", "skew cannot reach the timer"),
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


@pytest.mark.parametrize("seed", range(4))
def test_every_agent_is_back_soon_after_heavy_loss(seed):
    game = Scenario(agents=8, resources=2, episodes=150, slot="30ms", strategy="brisk", seed=seed)
    summary = simulate(game, faults="drop=0.4,crash=4,until=0.15,downtime=0.1")
    assert summary.agents == 8 and min(summary.successes) > 40


def test_faults_stop_by_the_games_slot_for_a_process_that_is_behind():
    saboteur = Saboteur(Scenario(**GAME, faults="drop=0.5,until=0.5"), "agent", "a", [])
    assert not all(saboteur.delays(0, 0) for _ in range(50))
    beat = Heartbeat(run="r", instance="c", started=0, active=True, next_slot=30)
    saboteur.overhear(wire.encode(beat))
    assert all(saboteur.delays(0, 0) for _ in range(50))
