"""`parking` on a log of yours, beside the last release: parking_release.py LOG BAYS..."""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from common import install_release

RELEASE = "06a8074"


def measure(log: Path, bays: str, variables: dict[str, str]) -> tuple[float, float]:
    """The seconds of CPU, and the Jain index."""
    command = [sys.executable, "-m", "ca3nony", "parking", str(log), "--bays", bays, "--json"]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as folder:
        printed = subprocess.check_output(
            command, cwd=folder, env=os.environ | variables, stderr=subprocess.DEVNULL
        )
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return seconds, json.loads(printed)["negotiated"]["jain"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        released = {"PYTHONPATH": install_release(RELEASE, Path(scratch))}
        for count in sys.argv[2:]:
            old, new = (measure(Path(sys.argv[1]).resolve(), count, v) for v in (released, {}))
            print(
                f"{count} bays: {new[0]:.1f} s against {old[0]:.1f} s, or {new[0] / old[0]:.1f} "
                f"times as long; Jain index {new[1]:.3f} against {old[1]:.3f}",
                flush=True,
            )
