"""pytest fixtures for those who write their own agent or client.

from ca3nony.testing import ca3nony_broker, ca3nony_game

def test_my_agent(ca3nony_game):
    start_my_agent(ca3nony_game.broker, ca3nony_game.run)
    ca3nony_game.wait_for(lambda signal: signal["agents"] == 5)
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytest

from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol import wire
from ca3nony.protocol.role import new_token
from ca3nony.protocol.scenario import Scenario
from ca3nony.results import scenario_file
from ca3nony.results.folder import RunFolder
from ca3nony.results.summary import Summary

__all__ = ["Game", "ca3nony_broker", "ca3nony_game"]

_DEFAULTS = {"agents": 4, "resources": 2, "episodes": 0}


class Game:
    """A running game. `prefix` starts each of its topics."""

    def __init__(self, broker: str, run: str, folder: Path, process: subprocess.Popen[str]) -> None:
        self.broker = broker
        self.run = run
        self.prefix = wire.prefix(run)
        self.folder = folder
        self._process = process
        self._next_slot = 0

    def wait_for(
        self, condition: Callable[[dict[str, Any]], object], timeout: float = 60
    ) -> dict[str, Any]:
        """The next signal, as JSON with every field, that meets a condition. None is skipped."""
        deadline, path = time.monotonic() + timeout, RunFolder(self.folder).journal_path
        while time.monotonic() < deadline:
            running = self._process.poll() is None
            if path.exists():
                with Journal.open(path) as journal:
                    for signal in journal.signals(self._next_slot):
                        self._next_slot = signal.slot + 1
                        if condition(found := signal.model_dump(mode="json")):
                            return found
            if not running:
                break
            time.sleep(0.02)
        pytest.fail(f"no signal up to slot {self._next_slot} met the condition")

    def stop(self) -> Summary:
        self._process.terminate()
        assert self._process.stdout is not None
        return Summary.model_validate(json.loads(self._process.stdout.read()))


@contextmanager
def _running(*arguments: str) -> Iterator[subprocess.Popen[str]]:
    command = [sys.executable, "-P", "-m", "ca3nony", *arguments]
    env = {key: value for key, value in os.environ.items() if not key.startswith("CA3NONY_")}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.communicate()


@pytest.fixture
def ca3nony_broker() -> Iterator[str]:
    """The URL of an embedded broker. Override this fixture to use a broker of your own."""
    with _running("broker", "--port", "0") as process:
        assert process.stdout is not None
        yield process.stdout.readline().strip()


@pytest.fixture
def ca3nony_game(
    ca3nony_broker: str, tmp_path: Path, request: pytest.FixtureRequest
) -> Iterator[Game]:
    """An endless game of 4 agents on 2 resources. An indirect parameter sets scenario keys."""
    values: Mapping[str, Any] = getattr(request, "param", {})
    scenario, run = Scenario.of({**_DEFAULTS, **values}), f"test-{new_token()[:6]}"
    file, folder = tmp_path / f"{run}.toml", tmp_path / run
    file.write_text(scenario_file.dump(scenario), encoding="utf-8")
    flags = ["--broker", ca3nony_broker, "--run", run, "--out", str(folder), "--json"]
    with _running("run", str(file), *flags) as process:
        game = Game(ca3nony_broker, run, folder, process)
        game.wait_for(lambda _: True)
        yield game
