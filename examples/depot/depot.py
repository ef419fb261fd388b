"""Runs the depot: a broker, a clock, and a process for each van and each post."""

import sys
from pathlib import Path

import ca3nony

HERE = Path(__file__).parent

summary = ca3nony.run(
    HERE / "depot.toml",
    agent_command=[sys.executable, str(HERE / "van.py")],
    authority_command=[sys.executable, str(HERE / "post.py")],
)
print(f"Turns won by each van: {summary.successes}. Turns lost to a parked car: {summary.blocked}.")
print(f"To see it again: ca3nony watch {summary.folder}")
