"""Over Mosquitto: 256 processes, one agent's memory, and up to 16,384 agents in a few processes."""

import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from statistics import median

import paho.mqtt.client as mqtt
import psutil
from common import COMMAND, in_processes, mosquitto, play, running, spread
from echoes import with_aiomqtt

import ca3nony

# These are the costliest episodes: nobody has been served yet, so no agent is idle.
EPISODES = 3
ROUNDS = 3


def many_processes(url: str) -> None:
    began = time.perf_counter()
    imports = "import ca3nony.agents.agent, ca3nony.broker.driver, uvloop"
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


def with_peak_memory(url: str, **flags: int) -> tuple[dict, float]:
    """The proportional set size of all the run's processes, which counts a shared page once."""
    done, peak = threading.Event(), 0

    def sample() -> None:
        nonlocal peak
        while not done.wait(3):
            with suppress(psutil.Error):
                peak = max(
                    peak,
                    sum(
                        p.memory_full_info().pss for p in psutil.Process().children(recursive=True)
                    ),
                )

    threading.Thread(target=sample, daemon=True).start()
    try:
        return play(url, **flags), peak / 1e6
    finally:
        done.set()


def packed(url: str) -> None:
    sizes = {1_024: 32, 4_096: 64, 16_384: 128}
    echo, costs, peak = [], {agents: [] for agents in sizes}, 0.0
    for seed in range(ROUNDS):
        echo.append(64 * in_processes(with_aiomqtt, url, 64, 8, 200))
        for agents, resources in sizes.items():
            game = {"agents": agents, "resources": resources, "episodes": EPISODES, "seed": seed}
            summary, megabytes = with_peak_memory(
                url, **game, agents_per_process=agents // 4, authorities_per_process=resources
            )
            assert summary["digest"] == ca3nony.simulate(**game, engine="kernel").digest
            costs[agents].append(1e6 / (summary["slots_per_second"] * agents))
            peak = max(peak, megabytes)
    print(f"\nthe 64-agent echo: {spread(echo)} agent-slots/s")
    print("in 4 processes, with the digest of simulate: µs per agent-slot, the lead over the echo")
    for agents, cost in costs.items():
        lead = median(1e6 / ours / theirs for ours, theirs in zip(cost, echo, strict=True))
        print(f"{agents:>7,} {spread(cost):>24} {lead:6.1f}×")
    print(f"peak memory, broker included: {peak:,.0f} MB")


if __name__ == "__main__":
    with mosquitto() as broker:
        for part in (many_processes, one_agent, packed):
            part(broker)
            sys.stdout.flush()
