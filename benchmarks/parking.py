"""Do parking's time and memory grow in proportion to the log, and are quiet spells free?"""

import datetime
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import COMMAND

from ca3nony.applications.reading.options import Hints
from ca3nony.applications.reading.stays import Choices, read_stays


def write_log(path: Path, stays: int, quiet_days: float) -> None:
    """About 2.7 vehicles at a time, with a quiet spell after every 20."""
    draw, now = random.Random(1), datetime.datetime(2020, 1, 13)
    with path.open("w") as file:
        file.write("plate,arrival,departure\n")
        for number in range(stays):
            now += datetime.timedelta(
                days=quiet_days * (number % 20 == 0), minutes=draw.expovariate(1 / 17)
            )
            end = now + datetime.timedelta(minutes=1 + draw.expovariate(1 / 45))
            file.write(f"v{number},{now:%d/%m/%Y %H:%M},{end:%d/%m/%Y %H:%M}\n")


def measure(label: str, stays: int, quiet_days: float = 0, bays: int = 4) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        write_log(log := Path(folder, "log.csv"), stays, quiet_days)
        began = time.perf_counter()
        command = [COMMAND, "parking", str(log), "--bays", str(bays), "--out", f"{folder}/out"]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"parking failed on {label}")
        seconds, megabytes = time.perf_counter() - began, usage.ru_maxrss / 1e3
    print(f"{label:<32} {seconds:7.1f} s {megabytes:6.0f} MB", flush=True)
    return seconds, megabytes


def reading(stays: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        write_log(log := Path(folder, "log.csv"), stays, 0)
        began = time.perf_counter()
        read_stays(log, Hints(), Choices())
        return time.perf_counter() - began


if __name__ == "__main__":
    small, large = measure("10,000 stays", 10_000), measure("100,000 stays", 100_000)
    dense, sparse = (
        measure("1,000 stays in 12 days", 1_000),
        measure("1,000 stays in a year", 1_000, 7),
    )
    print(
        f"10 times the stays: {large[0] / small[0]:.1f}× the time, {large[1] / small[1]:.1f}× the "
        "memory"
    )
    idle = measure("100,000 stays, never contested", 100_000, bays=100)
    print(f"Uncontested: {idle[0] / reading(100_000):.1f}× the time that reading takes")
    print(f"30 times the span: {sparse[0] / dense[0]:.1f}× the time")
