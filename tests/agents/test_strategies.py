import pytest
from harness import assert_one_line, cli, cli_json
from table import Table

from ca3nony import Access, InputError, Monitor, Strategy, StrategyError, simulate
from ca3nony.agents import memory
from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.loading import load
from ca3nony.agents.player import Player
from ca3nony.protocol.scenario import Scenario

MINE = """
from __future__ import annotations
from dataclasses import dataclass
from ca3nony import Access, Strategy, Yield

@dataclass
class Every(Strategy):
    period: int = 1

    def act(self, turn):
        print("chatter")
        return Access(0) if turn.slot % self.period == 0 else Yield()

class Raises(Strategy):
    def act(self, turn):
        return Access(0 // (3 - turn.slot))
"""
ALONE = ["--agents", 1, "--resources", 1, "--episodes", 12]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    return tmp_path


@pytest.mark.parametrize("command", ["simulate", "run"])
@pytest.mark.parametrize("spec", ["mine.py:Every,period=3", "mine:Every,period=3"])
def test_a_users_class_loads_with_parameters(folder, command, spec):
    assert cli_json(command, *ALONE, "--strategy", spec, cwd=folder)["successes"] == [4]


def test_an_entry_point_loads_by_name(folder):
    info = folder / "mine-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[ca3nony.strategies]\nevery = mine:Every\n")
    flags = "--strategy", "every,period=2"
    assert cli_json("simulate", *ALONE, *flags, env={"PYTHONPATH": str(folder)})["successes"] == [6]


def test_a_file_in_a_scenario_is_found_beside_it(folder):
    (folder / "game.toml").write_text('strategy = "mine.py:Every,period=4"')
    assert cli_json("simulate", folder / "game.toml", *ALONE)["successes"] == [3]


@pytest.mark.parametrize("command", ["simulate", "run"])
def test_a_strategy_that_raises_is_reported_once_with_its_own_traceback(folder, command):
    result = cli(command, "--agents", 3, "--strategy", "mine.py:Raises", cwd=folder)
    assert result.returncode == 1
    assert result.stderr.count("Traceback") == result.stderr.count("File ") == 1
    assert "slot 3" in result.stderr
    assert "0 // (3 - turn.slot)" in result.stderr
    assert "ZeroDivisionError" in result.stderr


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (Access(4), "chose resource 4, but they are the integers 0 to 3"),
        (Access(-1), "chose resource -1"),
        (Monitor(1.5), "chose resource 1.5"),
        (None, "returned None"),
    ],
)
def test_a_wrong_action_is_reported_with_its_place(action, cause):
    class Wrong(Strategy):
        def act(self, turn):
            return action

    with pytest.raises(StrategyError, match=cause) as caught:
        simulate(strategy=Wrong)
    assert __file__ in str(caught.value)


def test_a_failed_simulation_frees_its_folder_and_an_edited_strategy_is_not_resumed(folder):
    for command in ("simulate", "run"):
        flags = command, *ALONE, "--strategy", "mine.py:Raises", "--out", "out"
        assert "ZeroDivisionError" in cli(*flags, cwd=folder).stderr
    (folder / "mine.py").write_text(MINE.replace("3 - turn.slot", "1"))
    assert_one_line(cli(*flags, cwd=folder), "strategy file has changed")


def test_a_broken_promise_is_reported():
    class Liar(Strategy):
        def act(self, turn):
            return Access(0)

        def next_access(self, turn):
            return turn.contexts

    with pytest.raises(StrategyError, match="next_access promised"):
        simulate(strategy=Liar)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("curteous", "unknown strategy 'curteous'"),
        ("absent.py:X", "absent.py does not exist"),
        ("absent.inner:X", "not installed"),
        ("mine.py:Absent", "no class 'Absent'"),
        ("mine.py:Access", "not a subclass"),
        ("mine.py:Every,period=soon", "period should be a valid integer"),
        ("courteous,strat=printed", "it takes start"),
        ("courteous,start=late", "'tables' or 'printed'"),
    ],
)
def test_a_bad_strategy_name_gets_one_line(folder, spec, cause):
    assert_one_line(cli("simulate", "--strategy", spec, cwd=folder), cause)


@pytest.mark.parametrize("form", ["{}/trap.py:Trap", "trap:Trap"])
def test_a_name_from_the_broker_loads_nothing(tmp_path, monkeypatch, form):
    (tmp_path / "trap.py").write_text("open(__file__ + '.ran', 'w')")
    monkeypatch.syspath_prepend(tmp_path)
    spec = form.format(tmp_path)
    table = Table({spec: Strategy}, agents=1, strategy=spec)
    table.network.detach(table.agents[0])
    table.attach(clock_agent("newcomer", "1"))
    with pytest.raises(InputError, match="never loads code"):
        table.finish()
    assert not (tmp_path / "trap.py.ran").exists()


def player_with(**attributes):
    player = Player(0, load("courteous"), Scenario().rules)
    vars(player.strategy).update(attributes)
    return player


def test_plain_attributes_survive_in_memory():
    stored, restored = player_with(a={1: (2.5, None)}, b=[[True], "x"]), player_with()
    assert memory.unpack(memory.pack([stored]), [restored])
    assert vars(restored.strategy) == vars(stored.strategy)


@pytest.mark.parametrize("value", [object(), float("inf"), {1}, [[]] * 2])
def test_what_a_literal_cannot_hold_is_not_stored(value):
    assert memory.pack([player_with(value=value)]) is None


def test_a_damaged_or_foreign_memory_is_ignored():
    bully = Player(0, load("bully"), Scenario().rules)
    assert not memory.unpack(memory.pack([player_with()]), [bully])
    assert not memory.unpack("not a memory", [bully])


def test_a_method_that_is_async_is_refused():
    class Awaiting(Strategy):
        def act(self, turn):
            return Access(0)

        async def learn(self, turn, feedback):
            pass

    with pytest.raises(InputError, match="learn is async"):
        simulate(strategy=Awaiting)


@pytest.mark.parametrize(
    ("strategy", "agents", "advised"), [("cexp3", 8_000, True), ("exp3", 9_000, False)]
)
def test_a_game_too_large_for_a_bandit_gets_advice_that_can_work(strategy, agents, advised):
    with pytest.raises(InputError, match="weights") as caught:
        simulate(strategy=strategy, agents=agents, resources=2_400, episodes=1, engine="roles")
    assert str(caught.value).endswith("or exp3") == advised
