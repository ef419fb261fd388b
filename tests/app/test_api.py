"""The commands as functions."""

import asyncio
import functools
import json
import subprocess
import sys

import jupyter_client.manager
import pandas as pd
import psutil
import pytest
from harness import ENVIRONMENT, ROOT, alive, cli_json

import ca3nony

SMALL = {"agents": 4, "resources": 2, "episodes": 10}


class Every(ca3nony.Strategy):
    def __init__(self, period=1):
        self.period = period

    def act(self, turn):
        return ca3nony.Yield() if turn.slot % self.period else ca3nony.Access(0)


@pytest.mark.parametrize(
    "strategy", [Every(3), functools.partial(Every, 3), functools.partial(Every, period=3)]
)
def test_a_class_is_given_with_parameters(tmp_path, strategy):
    summary = ca3nony.simulate(agents=1, resources=1, episodes=12, strategy=strategy, out=tmp_path)
    assert summary.successes == [4]
    assert ca3nony.export(tmp_path).agents[0]["strategy"] == "Every,period=3"


@pytest.mark.long
async def test_arun_leaves_the_loop_turning_and_stops_when_cancelled(ca3nony_broker, tmp_path):
    where = {"broker": ca3nony_broker, "run": "mine", "out": tmp_path / "endless"}
    before = set(psutil.Process().children(recursive=True))
    endless = asyncio.create_task(ca3nony.arun(**SMALL | {"episodes": 0}, **where))
    async with ca3nony.connect_agent(ca3nony_broker, run="mine") as agent:
        await agent.agreement()
    family = set(psutil.Process().children(recursive=True)) - before
    endless.cancel()
    await asyncio.wait([endless])
    assert endless.cancelled() and family and not any(map(alive, family))
    assert json.loads((tmp_path / "endless/summary.json").read_text())["slots"]
    summary = await ca3nony.arun(**SMALL, mix={Every(2): 1}, out=tmp_path / "short")
    assert summary.digest == ca3nony.simulate(**SMALL, mix={Every(2): 1}).digest


def test_check_and_export_agree_with_the_summary(tmp_path):
    summary = ca3nony.simulate(**SMALL, out=tmp_path)
    verdict, tables = ca3nony.check(tmp_path), ca3nony.export(tmp_path)
    assert (verdict.ok, verdict.slots, tables.files) == (True, 20, [])
    won = pd.DataFrame(tables.accesses).query("result == 'success'").groupby("seat").size()
    assert won.reindex(range(4), fill_value=0).tolist() == summary.successes
    assert len(ca3nony.export(tmp_path, out=tmp_path / "tables", format="csv").files) == 5


@pytest.mark.long
def test_compare_gives_the_commands_table(tmp_path):
    result = ca3nony.compare(["patient", Every(2), Every(3)], runs=3, **SMALL)
    assert pd.DataFrame(result).strategy.tolist() == ["patient", "Every,period=2", "Every,period=3"]
    flags = "--agents", 4, "--resources", 2, "--episodes", 10, "--runs", 3
    assert cli_json("compare", "patient", *flags, cwd=tmp_path)["strategies"] == result.rows[:1]


@pytest.mark.long
def test_sweep_works_from_a_script_with_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text("""if True:
        import ca3nony, numpy, pandas
        class Idle(ca3nony.Strategy):
            def act(self, turn): return ca3nony.Yield()
        vary = {"agents": numpy.arange(1, 3), "strategy": ["courteous", Idle]}
        print(pandas.DataFrame(ca3nony.sweep(vary=vary, episodes=20, runs=2)).to_json())
    """)
    printed = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, env=ENVIRONMENT)
    table = pd.DataFrame(json.loads(printed))
    assert table.groupby("strategy").jain.mean().to_dict() == {"Idle": 0, "courteous": 1}
    assert [path.name for path in tmp_path.iterdir()] == ["script.py"]


async def test_negotiate_works_over_a_broker_from_inside_a_loop(mosquitto, tmp_path):
    result = ca3nony.negotiate(
        ["ann", "bob, jr", "cy"], 2, broker=mosquitto.url, out=tmp_path / "out"
    )
    assert pd.DataFrame(result).agent.tolist() == ["ann", "bob, jr", "cy"]
    assert result.schedule == ca3nony.negotiate(["ann", "bob, jr", "cy"], 2).schedule
    assert len(pd.read_csv(tmp_path / "out/schedule.csv")) == 3


def test_parking_gives_the_commands_result(tmp_path):
    result = ca3nony.parking(ROOT / "examples/stays.csv", 2, turn="1h")
    words = "parking", ROOT / "examples/stays.csv", "--bays", 2, "--turn", "1h"
    assert json.loads(result.json()) == cli_json(*words, cwd=tmp_path)
    assert pd.DataFrame(result.policies).jain[0] == result.negotiated.jain
    assert set(pd.DataFrame(result).bay) == {0, 1}


@pytest.mark.long
def test_figures_show_in_a_fresh_jupyter_kernel(tmp_path):
    ca3nony.simulate(**SMALL, out=tmp_path)
    manager, kernel = jupyter_client.manager.start_new_kernel(cwd=tmp_path)
    shown = []
    try:
        for code in ("import ca3nony; ca3nony.figures('.')['schedule']", "ca3nony.figures('.')"):
            kernel.execute_interactive(code, output_hook=lambda m: shown.append(m["content"]))
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel(now=True)
    one, several = (content["data"] for content in shown if "data" in content)
    assert one["image/png"] and several["text/html"].count("<img") == 3
