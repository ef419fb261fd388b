"""`run`: a process for each role, over a real broker."""

import asyncio
import json
import os
import re
import signal
import subprocess
import sys
import urllib.request

import pytest
from harness import COMMAND, ROOT, alive, cli_json, free_port, wait_for

import ca3nony
from ca3nony.authority.clock.journal import Journal

PAPER = ["--agents", 16, "--resources", 4, "--episodes", 100, "--seed", 1]
SMALL = ["--agents", 4, "--resources", 2]


@pytest.mark.long
def test_the_papers_experiment_on_the_embedded_broker(tmp_path):
    summary = cli_json("run", *PAPER, cwd=tmp_path)
    assert (summary["utilization"], summary["jain"]) == (1, 1)
    assert summary["digest"] == cli_json("simulate", *PAPER)["digest"]
    folder = tmp_path / summary["folder"]
    assert json.loads((folder / "summary.json").read_text())["digest"] == summary["digest"]
    assert ca3nony.simulate(folder / "scenario.toml").digest == summary["digest"]


def test_the_papers_experiment_on_mosquitto_is_21_processes_and_readable(site, mosquitto, listen):
    wire = listen(mosquitto.port, run="paper", topics=["#"])
    run = site.role("run", *PAPER, "--run", "paper", "--json", "--strategy", "paced.py:Paced")
    wire.reach(0)
    assert len(run.children) == 21
    site.allow()
    summary = run.summary()
    assert (summary["utilization"], summary["jain"]) == (1, 1)
    assert summary["digest"] == ca3nony.simulate(seed=1).digest
    assert run.log.count('"level"') == 0
    assert len({access["name"] for access in wire.on("access/")}) == 16
    success = next(r["outcome"] for r in wire.on("outcome/") if r["outcome"]["state"] == "success")
    assert (
        success["charge"] - success["refund"]
        == success["commission"]
        == success["charge"] // 10_000
    )


@pytest.mark.long
@pytest.mark.parametrize("packing", [(1, 1), (3, 2), (100, 100)])
def test_packing_and_every_option_leave_the_result_unchanged(mosquitto, tmp_path, packing):
    game = {"agents": 7, "resources": 3, "episodes": 25, "loss": 0.1, "monitor_cost": 1}
    game |= {"mix": {"bully": 1, "aloha": 1}, "enforcement": "no-relay"}
    over_mqtt = ca3nony.run(
        broker=mosquitto.url,
        out=tmp_path / "out",
        agents_per_process=packing[0],
        authorities_per_process=packing[1],
        **game,
    )
    same = {"digest", "payoff", "successes", "schedule", "balances", "over_quota"}
    assert over_mqtt.model_dump(include=same) == ca3nony.simulate(**game).model_dump(include=same)


def test_the_api_works_inside_an_event_loop_with_a_local_class(tmp_path):
    class First(ca3nony.Strategy):
        def act(self, turn):
            return ca3nony.Access(0)

    async def main():
        return ca3nony.run(agents=1, resources=1, episodes=5, strategy=First, out=tmp_path)

    assert asyncio.run(main()).successes == [5]


def test_the_api_works_from_a_script_with_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import ca3nony\nprint(ca3nony.run(agents=1, episodes=3).slots)"
    )
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path) == b"3\n"


@pytest.fixture
def midway(site, wire):
    """A run that stands still at slot 40, until it is allowed on."""
    site.allow(40)
    flags = "--run", "default", "--out", "out", "--json", "--strategy", "paced.py:Paced"
    run = site.role("run", *SMALL, *flags)
    wire.reach(40)
    return run


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_every_child_and_leaves_a_run_that_resumes(site, midway, number):
    children = midway.children
    os.killpg(midway.popen.pid, number) if number == signal.SIGINT else midway.signal(number)
    assert midway.wait() == 1
    assert not any(map(alive, children))
    assert "stopped after 20 of 100 episodes" in midway.log
    assert "Traceback" not in midway.log
    stored = json.loads((site.folder / "out/summary.json").read_text())
    assert (stored["slots"], stored["finished"], stored["utilization"]) == (40, False, 1)
    with Journal.open(site.folder / "out/journal.sqlite") as journal:
        assert [s.slot for s in journal.signals()] == list(range(41))
    site.allow()
    midway.start()
    assert midway.summary()["digest"] == ca3nony.simulate(agents=4, resources=2).digest


SLOW_TO_SUM_UP = """
import time
from ca3nony import Strategy, Yield
from ca3nony.results.folder import RunFolder

finish = RunFolder.finish
RunFolder.finish = lambda *given: time.sleep(6) or finish(*given)

class Idle(Strategy):
    def act(self, turn):
        return Yield()
"""


@pytest.mark.long
def test_the_clock_of_a_large_game_is_given_time_to_write_its_summary(site, mosquitto, listen):
    """It takes longer than any other child is given, by its parent or by itself."""
    (site.folder / "slow.py").write_text(SLOW_TO_SUM_UP)
    game = "--agents", 16_000, "--resources", 100, "--strategy", "slow.py:Idle"
    packed = "--agents-per-process", 16_000, "--authorities-per-process", 100
    wire = listen(mosquitto.port)
    run = site.role("run", *game, *packed, "--run", "default", "--out", "out", "--json")
    wire.reach(1)
    run.signal(signal.SIGTERM)
    assert run.wait() == 1
    assert "stopped after" in run.log
    assert json.loads(run.output)["slots"] >= 1


def test_killing_run_leaves_no_orphan(deploy_on):
    site = deploy_on(None)
    run = site.start("run", *SMALL, "--strategy", "paced.py:Paced")
    children = wait_for(lambda: len(found := run.children) == 8 and found, "8 children")
    run.signal(signal.SIGKILL)
    wait_for(lambda: not any(map(alive, children)), "the children to end")


@pytest.mark.long
def test_every_child_that_dies_is_started_again(deploy_on):
    site = deploy_on(None)
    site.allow(40)
    run = site.start("run", *SMALL, "--out", "out", "--json", "--strategy", "paced.py:Paced")

    def under_way():
        if (path := site.folder / "out/journal.sqlite").exists():
            with Journal.open(path) as journal:
                return journal.last and journal.last.slot == 40
        return False

    wait_for(under_way, "slot 40")
    for child in run.children:  # The embedded broker too.
        child.kill()
    site.allow()
    assert run.summary()["digest"] == ca3nony.simulate(agents=4, resources=2).digest
    assert run.log.count("restarting") == 8


@pytest.mark.long
def test_run_gives_up_on_a_child_that_keeps_dying(site):
    (site.folder / "dies.py").write_text(
        "import os, ca3nony\nclass Dies(ca3nony.Strategy):\n    def act(self, turn): os._exit(7)"
    )
    run = site.role("run", *SMALL, "--mix", "dies.py:Dies=1")
    assert run.wait() == 1
    assert "agent-0 keeps dying (5 times in 30 s, last with exit status 7)" in run.log


def test_the_broker_command_serves_roles_whose_logs_are_json(deploy_on):
    site = deploy_on(None)
    broker = site.start("broker", "--port", 0)
    site.url = wait_for(lambda: broker.output.strip(), "the URL")
    members = [site.role("agent", "--count", 4), site.role("authority", "--count", 2)]
    assert site.clock(*SMALL).summary()["digest"] == ca3nony.simulate(agents=4, resources=2).digest
    for member in members:
        assert member.wait() == 0
        assert {"run", "role", "name", "slot"} <= json.loads(member.log.splitlines()[-1]).keys()
    broker.signal(signal.SIGTERM)
    assert (broker.wait(), broker.log) == (0, "")


def test_the_api_takes_a_strategy_file(tmp_path):
    game = {
        "agents": 2,
        "episodes": 5,
        "strategy": f"{ROOT}/examples/stubborn.py:Stubborn,patience=1",
    }
    assert ca3nony.run(**game, out=tmp_path).digest == ca3nony.simulate(**game).digest


def test_an_agents_process_imports_only_what_it_needs(deploy_on):
    site = deploy_on(f"mqtt://127.0.0.1:{free_port()}")
    agent = site.role("agent", "--wait", 0.01, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert agent.wait() == 1
    imported = {line.rpartition("|")[2].strip() for line in agent.log.splitlines()}
    assert "aiomqtt" in imported
    assert not imported & {"rich.console", "numpy", "amqtt", "sqlite3", "starlette", "cryptography"}


@pytest.mark.long
def test_spawned_children_play_through_crashes_and_serve_the_page(deploy_on):
    site = deploy_on(None)
    site.allow(20)
    game = "--agents", 2, "--resources", 1, "--episodes", 30, "--strategy", "paced.py:Paced"
    faults = "--faults", "role=agent,crash=1", "--faults", "role=broker,crash=1"
    run = site.start(
        "run", *game, *faults, "--start-method", "spawn", "--watch", "--port", 0, "--json"
    )
    url = wait_for(lambda: re.search(r"http://[\d.:]+", run.log), "the URL")[0]
    wait_for(lambda: "figures" in json.load(urllib.request.urlopen(f"{url}/frame")), "the page")
    assert any("spawn" in " ".join(child.cmdline()) for child in run.children)
    site.allow()
    assert run.summary()["digest"] == ca3nony.simulate(agents=2, resources=1, episodes=30).digest


def test_ctrl_c_ends_spawned_children_that_are_still_starting(deploy_on):
    run = deploy_on(None).start("run", *SMALL, "--start-method", "spawn")
    children = wait_for(lambda: len(found := run.children) >= 5 and found, "some children")
    os.killpg(run.popen.pid, signal.SIGINT)
    assert run.wait() == 1
    wait_for(lambda: not any(map(alive, children)), "the children to end")
    assert "Traceback" not in run.log


def test_an_agent_whose_log_is_closed_plays_on(site):
    reader, writer = os.pipe()
    os.close(reader)
    command = [COMMAND, "agent", "--count", "4", "--broker", site.url]
    with subprocess.Popen(command, stderr=writer) as agent:
        os.close(writer)
        site.authority("both", "--count", 2)
        assert site.clock(*SMALL).summary()["missed"] == 0
    assert agent.returncode == 0
