"""Over Mosquitto, with a process for each agent: 256 of them, 1,024, and one alone."""

import subprocess
import sys
import tempfile
import time

import paho.mqtt.client as mqtt
import psutil
from common import COMMAND, mosquitto, play, running, spread, with_peak_memory

import ca3nony

ROUNDS = 3


def many_processes(url: str) -> None:
    began = time.perf_counter()
    imports = "import ca3nony.agents.assembly, ca3nony.broker.driver, uvloop"
    for interpreter in [subprocess.Popen([sys.executable, "-c", imports]) for _ in range(256)]:
        interpreter.wait()
    fresh_s, signals = time.perf_counter() - began, []
    listener = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    listener.on_message = lambda *_: (signals.append(time.perf_counter()), listener.disconnect())
    listener.connect("127.0.0.1", int(url.rpartition(":")[2]))
    listener.subscribe("ca3nony/v1/+/signal")
    listener.loop_start()
    began = time.perf_counter()
    summary, megabytes = with_peak_memory(url, agents=256, resources=16, seed=1)
    first_s = signals[0] - began
    print(
        f"256 processes: first signal after {first_s:.1f} s, against {fresh_s:.1f} s of fresh "
        f"imports ({first_s / fresh_s:.2f}×)"
    )
    print(
        f"  converged at slot {summary['converged_at']}, {summary['slots_per_second']:.0f} "
        f"slots/s, {megabytes:,.0f} MB"
    )


def one_agent(url: str) -> None:
    common = ["--broker", url, "--log-level", "error"]
    with (
        tempfile.TemporaryDirectory() as folder,
        running([COMMAND, "agent", *common]) as agent,
        running([COMMAND, "agent", "--count", "15", *common]),
        running([COMMAND, "authority", "--count", "4", *common]),
        running(
            [COMMAND, "clock", "--episodes", "0", "--out", folder, *common],
            stdout=subprocess.DEVNULL,
        ),
    ):
        time.sleep(10)  # Of play.
        print(
            f"a stand-alone agent: {psutil.Process(agent.pid).memory_info().rss / 1e6:.1f} MB "
            "resident"
        )


def a_thousand(url: str) -> None:
    game = {"agents": 1_024, "resources": 32, "episodes": 200, "seed": 1}
    summary, megabytes = with_peak_memory(url, every_s=60, **game)
    assert summary["digest"] == ca3nony.simulate(**game).digest
    print(
        f"1,024 processes on 32 resources: converged at slot {summary['converged_at']}, "
        f"{summary['cold']:.0f} slots/s until then and {summary['settled']:.0f} after, "
        f"{megabytes:,.0f} MB"
    )


def settled(url: str) -> None:
    """`brisk` settles soonest. Each game then has about 1,500 slots left."""
    rates = [
        [
            play(url, agents=agents, resources=16, episodes=episodes, strategy="brisk", seed=seed)
            for agents, episodes in ((64, 400), (1_024, 48))
        ]
        for seed in range(ROUNDS)
    ]
    few, many = ([1e3 / turn[size]["settled"] for turn in rates] for size in (0, 1))
    print(f"ms for a settled slot on 16 resources: {spread(few)} with 64 agents,")
    ratios = [large / small for small, large in zip(few, many, strict=True)]
    print(f"  {spread(many)} with 1,024, which is {spread(ratios)} times as long")


if __name__ == "__main__":
    with mosquitto() as broker:
        for part in (many_processes, one_agent, a_thousand, settled):
            part(broker)
            sys.stdout.flush()
