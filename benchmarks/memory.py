"""Does any role's memory grow with the length of a run? Plays 100,000 slots over Mosquitto."""

import argparse
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
from common import COMMAND, mosquitto, running

from ca3nony.authority.clock.journal import Journal


def slot_of(folder: Path) -> int:
    if not (path := folder / "journal.sqlite").exists():
        return 0
    with Journal.open(path) as journal:
        return last.slot if (last := journal.last) else 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=100_000)
    slots = parser.parse_args().slots
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        common = ["--broker", stack.enter_context(mosquitto()), "--log-level", "error"]
        # With loss the game never settles, so every code path stays in use.
        game = ["--agents", "4", "--resources", "2", "--episodes", "0", "--loss", "0.05"]
        commands = {
            "clock": ["clock", *game, "--out", str(folder)],
            "authority": ["authority", "--count", "2"],
            "agent": ["agent"],
            "agent --count 3": ["agent", "--count", "3"],
        }
        roles = {
            label: stack.enter_context(
                running([COMMAND, *words, *common], stdout=subprocess.DEVNULL)
            )
            for label, words in commands.items()
        }
        samples = []
        for mark in (slots // 10, slots):
            while slot_of(folder) < mark:
                assert all(role.poll() is None for role in roles.values()), "a role has died"
                time.sleep(0.5)
            samples.append(
                [psutil.Process(role.pid).memory_info().rss / 1e6 for role in roles.values()]
            )
    print(f"resident MB at slot {slots // 10:,} and at slot {slots:,}")
    for label, early, late in zip(roles, *samples, strict=True):
        print(f"{label:<16} {early:6.1f} {late:6.1f} {late / early - 1:+7.1%}")


if __name__ == "__main__":
    main()
