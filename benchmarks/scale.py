"""Over Mosquitto: up to 16,384 agents in a few processes."""

from statistics import median

from common import in_processes, mosquitto, spread, with_peak_memory
from echoes import with_aiomqtt

import ca3nony

# These are the costliest episodes: nobody has been served yet, so no agent is idle.
EPISODES = 3
ROUNDS = 3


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
        packed(broker)
