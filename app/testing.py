"""pytest fixtures for those who write their own agent, authority or client.

from ca3nony.testing import ca3nony_broker, ca3nony_game

def test_my_agent(ca3nony_game):
    start_my_agent(ca3nony_game.broker, ca3nony_game.run)
    ca3nony_game.wait_for(lambda signal: signal["agents"] == 5)

`ca3nony_lobby` and `ca3nony_agent` are for async tests, and need pytest-asyncio.
"""

import asyncio
import json
import os
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import AsyncExitStack, contextmanager
from pathlib import Path
from typing import Any

import pytest

from ca3nony.authority.clock.journal import Journal
from ca3nony.embedded.agent import ConnectedAgent, connect_agent
from ca3nony.embedded.authority import ConnectedAuthority, connect_authority
from ca3nony.protocol import wire
from ca3nony.protocol.role import new_id
from ca3nony.protocol.scenario import Scenario
from ca3nony.results import scenario_file
from ca3nony.results.folder import RunFolder
from ca3nony.results.summary import Summary

try:
    from pytest_asyncio import fixture as async_fixture
except ImportError:  # The other fixtures work without it, and pytest says what these lack.
    async_fixture = pytest.fixture  # type: ignore[assignment]

__all__ = ["Game", "Lobby", "ca3nony_agent", "ca3nony_broker", "ca3nony_game", "ca3nony_lobby"]

Condition = Callable[[dict[str, Any]], object]

_POLL_S = 0.02


class Game:
    """A running game. `prefix` starts each of its topics."""

    def __init__(self, broker: str, run: str, folder: Path, process: subprocess.Popen[str]) -> None:
        self.broker = broker
        self.run = run
        self.prefix = wire.prefix(run)
        self.folder = folder
        self._process = process
        self._next_slot = 0

    def wait_for(self, condition: Condition, timeout: float = 60) -> dict[str, Any]:
        """Wait for the next signal that meets a condition, and return it as JSON with every field.

        Each call goes on from where the last one stopped, so no signal is skipped.
        """
        deadline = time.monotonic() + timeout
        while (found := self._next_match(condition, deadline)) is None:
            time.sleep(_POLL_S)
        return found

    async def until(self, condition: Condition, timeout: float = 60) -> dict[str, Any]:
        """Like `wait_for`, but awaitable."""
        deadline = time.monotonic() + timeout
        while (found := self._next_match(condition, deadline)) is None:
            await asyncio.sleep(_POLL_S)
        return found

    def _next_match(self, condition: Condition, deadline: float) -> dict[str, Any] | None:
        """The first unread signal in the journal that meets the condition, or None so far.

        With no match, the test fails if the game has ended or the deadline has passed.
        """
        running = self._process.poll() is None
        path = RunFolder(self.folder).journal_path
        if path.exists():
            with Journal.open(path) as journal:
                for signal in journal.signals(self._next_slot):
                    self._next_slot = signal.slot + 1
                    found = signal.model_dump(mode="json")
                    if condition(found):
                        return found
        if not running or time.monotonic() > deadline:
            pytest.fail(f"no signal up to slot {self._next_slot} met the condition")
        return None

    def stop(self) -> Summary:
        """Stop the game, and return its summary."""
        self._process.terminate()
        assert self._process.stdout is not None
        return Summary.model_validate(json.loads(self._process.stdout.read()))


class Lobby(Game):
    """A clock alone. Its game begins once the test has brought all the agents and authorities."""

    def __init__(self, game: Game, scenario: Scenario, stack: AsyncExitStack) -> None:
        super().__init__(game.broker, game.run, game.folder, game._process)
        self.scenario = scenario
        self.agents: list[ConnectedAgent] = []
        self.authorities: list[ConnectedAuthority] = []
        self._stack = stack

    async def agent(self, **options: Any) -> ConnectedAgent:
        """Connect an agent until the test ends. `options` are those of `connect_agent`."""
        joining = connect_agent(self.broker, run=self.run, **options)
        agent = await self._stack.enter_async_context(joining)
        self.agents.append(agent)
        return agent

    async def authority(self, **options: Any) -> ConnectedAuthority:
        """Connect an authority until the test ends. `options` are those of `connect_authority`."""
        joining = connect_authority(self.broker, run=self.run, **options)
        authority = await self._stack.enter_async_context(joining)
        self.authorities.append(authority)
        return authority

    async def fill(self, *, but_agents: int = 0, but_authorities: int = 0) -> None:
        """Connect the missing authorities and agents, less those that the test starts itself."""
        while len(self.authorities) < self.scenario.resources - but_authorities:
            await self.authority()
        while len(self.agents) < self.scenario.agents - but_agents:
            await self.agent()


@contextmanager
def _running(*arguments: str) -> Iterator[subprocess.Popen[str]]:
    """Run a ca3nony command, without the user's `CA3NONY_*` variables, until the block ends."""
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
    with _playing("run", _scenario(request), ca3nony_broker, tmp_path) as game:
        game.wait_for(lambda _: True)
        yield game


@async_fixture
async def ca3nony_agent(ca3nony_game: Game) -> AsyncIterator[ConnectedAgent]:
    """One more agent in `ca3nony_game`, on the test's event loop."""
    async with connect_agent(ca3nony_game.broker, run=ca3nony_game.run) as agent:
        yield agent


@async_fixture
async def ca3nony_lobby(
    ca3nony_broker: str, tmp_path: Path, request: pytest.FixtureRequest
) -> AsyncIterator[Lobby]:
    """The same game as `ca3nony_game`, with nobody in it yet."""
    scenario = _scenario(request)
    with _playing("clock", scenario, ca3nony_broker, tmp_path) as game:
        while game._process.poll() is None and not RunFolder(game.folder).journal_path.exists():
            await asyncio.sleep(_POLL_S)
        async with AsyncExitStack() as stack:
            yield Lobby(game, scenario, stack)


def _scenario(request: pytest.FixtureRequest) -> Scenario:
    values: Mapping[str, Any] = getattr(request, "param", {})
    shape = {} if "resource_names" in values else {"resources": 2}
    return Scenario.of({"agents": 4, "episodes": 0, **shape, **values})


@contextmanager
def _playing(command: str, scenario: Scenario, broker: str, scratch: Path) -> Iterator[Game]:
    """Run `command`, which is "run" or "clock", on a scenario until the block ends."""
    run = f"test-{new_id()[:6]}"
    file, folder = scratch / f"{run}.toml", scratch / run
    file.write_text(scenario_file.dump(scenario), encoding="utf-8")
    flags = ["--broker", broker, "--run", run, "--out", str(folder), "--json"]
    with _running(command, str(file), *flags) as process:
        yield Game(broker, run, folder, process)
