"""What `run` is asked to do, and the job of each of its processes."""

import socket
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

from ca3nony.agents.agent import Agent
from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.loading import Recipe
from ca3nony.agents.secret import Secret
from ca3nony.authority.authority import Authority
from ca3nony.authority.clock.clock import Clock
from ca3nony.authority.clock.journal import Journal
from ca3nony.broker import logs
from ca3nony.broker.driver import Driver
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.preflight import preflight
from ca3nony.broker.process import run_until_stopped
from ca3nony.launcher.children import Child, Job, Tell
from ca3nony.launcher.faulty_driver import FaultyDriver
from ca3nony.launcher.foreign_child import run_user_command
from ca3nony.launcher.packing import Packing
from ca3nony.processes.clock import serve_clock, summing_up_s
from ca3nony.protocol.errors import InputError, writing
from ca3nony.protocol.role import Role, new_id
from ca3nony.protocol.scenario import Scenario, pairings
from ca3nony.protocol.scenario.pairings import Feature
from ca3nony.results.fault_list import FaultList, Injected
from ca3nony.results.folder import RunFolder
from ca3nony.results.listening import recording
from ca3nony.simulation import faults
from ca3nony.simulation.peers import peer_for


class Done:
    """The result of a child that has nothing left to do, and so is not to be started again."""


class Recording:
    """The event that the recorder is listening."""


@dataclass
class Plan:
    """The checked options of `run`. Its methods make the child processes that play the game."""

    scenario: Scenario
    recipes: dict[str, Recipe]
    endpoint: Endpoint = field(default_factory=Endpoint)
    """If the endpoint names no broker, the embedded one is started."""
    out: Path | None = None
    run_name: str = field(default_factory=lambda: f"run-{new_id()[:6]}")
    packing: Packing = field(default_factory=Packing)
    log_level: logs.Level = "warning"
    record: bool = False
    """Whether every message is kept in the run's folder."""
    restarted: set[str] = field(default_factory=set)
    """The names of the children that have been started again."""

    def __post_init__(self) -> None:
        if self.out is not None:
            self.scenario = RunFolder(self.out).with_stored_seed(self.scenario)
        self.scenario.require_kept_seed()
        if self.endpoint.if_named():
            pairings.require(Feature.OWN_BROKER, self.scenario)
        for key in self.packing.model_dump(exclude={"start_method"}, exclude_defaults=True):
            pairings.require(Feature.PACKING, self.scenario, f"--{key.replace('_', '-')}")
        if self.packing.agents_per_process > 1:
            pairings.require(Feature.PACKED_AGENTS, self.scenario)
        self.scenario.require_known_shares()
        if self.packing.agent_command:
            pairings.require(Feature.AGENT_COMMAND, self.scenario)
        if self.packing.authority_command:
            pairings.require(Feature.AUTHORITY_COMMAND, self.scenario)
        commands = self.packing.agent_command or self.packing.authority_command
        if commands and self.scenario.faults and self.endpoint.address.scheme.startswith("ws"):
            raise InputError("faults: they reach a command's process only over mqtt:// or mqtts://")
        largest_process = min(self.packing.agents_per_process, self.scenario.seats)
        if 0 < self.scenario.seats_per_name < largest_process:
            raise InputError("--agents-per-process is more than the scenario's seats_per_name")

    @cached_property
    def places(self) -> dict[str, tuple[str, range]]:
        """Each member's role and places, by name."""
        if self.scenario.peers:
            return {f"peer-{s}": ("peer", range(s, s + 1)) for s in range(self.scenario.seats)}
        groups = [
            ("authority", self.scenario.resources, self.packing.authorities_per_process),
            ("agent", self.scenario.seats, self.packing.agents_per_process),
        ]
        return {
            f"{role}-{first}": (role, range(first, min(first + size, total)))
            for role, total, size in groups
            for first in range(0, total, size)
        }

    @cached_property
    def strikes(self) -> dict[str, list[faults.Strike]]:
        """The faults that are planned for each process, by name.

        The supervisor removes those that have happened, so a restarted child is spared them.
        """
        roles = {self._journal_writer: self._journal_writer} | {
            name: role for name, (role, _) in self.places.items()
        }
        return faults.strikes(self.scenario, roles)

    @property
    def _journal_writer(self) -> str:
        """The role that writes the journal."""
        return "observer" if self.scenario.peers else "clock"

    def require_same_members(self, folder: RunFolder) -> None:
        """Raise InputError unless the run in `folder`, if any, can resume with these members.

        Other names or counts would be given further seats, and so play another game.
        """
        if not folder.journal_path.exists():
            return
        if self.scenario.peers:
            raise InputError(
                f"--out {folder.path} holds a run, and peers keep nothing to resume from"
            )
        with Journal.open(folder.journal_path) as journal:
            stored = {entry.name: entry for entry in journal.entries()}
        for name, (role, places) in self.places.items():
            if name in stored and stored[name].count != len(places):
                flag = f"--{'agents' if role == 'agent' else 'authorities'}-per-process"
                size = stored.get(f"{role}-0", stored[name]).count
                raise InputError(f"--out {folder.path} was started with {flag} {size}; pass that")
        agents = {name for name, entry in stored.items() if entry.role == "agent"}
        if agents and agents.isdisjoint(self.places):
            raise InputError(
                f"--out {folder.path} holds a run whose agents were started one by one; resume it "
                "with ca3nony clock, and start them under their names"
            )

    def broker(self, listener: socket.socket) -> Child:
        from ca3nony.broker import embedded

        def job(_: Tell, listener: socket.socket) -> None:
            run_until_stopped(embedded.serve(listener))

        return self._child(faults.BROKER, job, listener)

    def preflight(self, endpoint: Endpoint) -> Child:
        """The child that tests the broker before the game starts."""

        def job(_: Tell) -> Done:
            run_until_stopped(preflight(endpoint, self.run_name))
            return Done()

        return self._child("preflight", job)

    def watcher(self, endpoint: Endpoint, listener: socket.socket) -> Child:
        """The child that serves the live page."""
        from ca3nony.watch.live import Live
        from ca3nony.watch.server import serve

        def job(_: Tell, listener: socket.socket) -> None:
            run_until_stopped(serve(Live(endpoint, self.run_name, "observer"), listener))

        return self._child("page", job, listener)

    def clock(self, endpoint: Endpoint, folder: RunFolder) -> Child:
        """The child that writes the journal: the clock, or the observer in a game of peers."""

        def driver_for(tell: Tell, role: Role) -> Driver:
            if self.record and isinstance(role, Clock):
                role.ask_for_uses()
            return self._driver(endpoint, folder, tell, role)

        def job(tell: Tell) -> object:
            driver = partial(driver_for, tell)
            return serve_clock(self.scenario, folder, driver, tell, self._journal_writer)

        return replace(self._child(self._journal_writer, job), extra_s=summing_up_s(self.scenario))

    def recorder(self, endpoint: Endpoint, folder: RunFolder) -> Child:
        """The child that writes every message to the run's folder, until the last signal."""

        def job(tell: Tell) -> Done | None:
            path = folder.path / recording.FILE
            with writing(path), recording.open_to_append(path) as file:
                role = recording.Recorder(
                    "recorder", new_id(), file.write, lambda: tell(Recording())
                )
                run_until_stopped(Driver(role, endpoint, self.run_name).serve())
            return Done() if role.done else None

        return self._child("recorder", job)

    def members(self, endpoint: Endpoint, folder: RunFolder) -> list[Child]:
        """A child for each process of agents or authorities, or for each peer."""

        def job(name: str, tell: Tell) -> Done | None:
            kind, places = self.places[name]
            if command := self.packing.command_of(kind):
                return self._run_command(command, endpoint, folder, name, tell)
            role = self._member(name, kind, places)
            run_until_stopped(self._driver(endpoint, folder, tell, role).serve())
            if isinstance(role, Agent) and role.uplink.own_count:
                tell(role.uplink.own_count)
            return Done() if role.done else None

        return [self._child(name, partial(job, name)) for name in self.places]

    def _member(self, name: str, kind: str, places: range) -> Role:
        if kind == "peer":
            return peer_for(self.scenario, self.recipes, places.start, new_id())
        if kind == "authority":
            return Authority(name, new_id(), place=places.start, count=len(places), sleeps=True)
        secret = Secret.of_seed(self.scenario.seed)
        return clock_agent(
            name,
            new_id(),
            place=places.start,
            count=len(places),
            known=self.recipes,
            secret=secret,
            sleeps=True,
        )

    def is_user_command(self, name: str) -> bool:
        """Whether the member of this name is played by a user's command."""
        return name in self.places and bool(self.packing.command_of(self.places[name][0]))

    def _run_command(
        self, command: Sequence[str], endpoint: Endpoint, folder: RunFolder, name: str, tell: Tell
    ) -> Done:
        """Play one member by the user's command, with any faults that apply to its role."""
        kind, places = self.places[name]
        values = {"run": self.run_name, "name": name}
        if kind == "authority":
            values["resource"] = self.scenario.rules.name_of(places.start)
        struck = any(fault.role in ("all", kind) for fault in self.scenario.faults)
        saboteur = self._saboteur(kind, name, folder) if struck else None
        run_until_stopped(run_user_command(command, endpoint, values, saboteur, tell))
        return Done()

    def _driver(self, endpoint: Endpoint, folder: RunFolder, tell: Tell, role: Role) -> Driver:
        if role.name in self.restarted:  # The broker has let it in before, so it will again.
            endpoint = endpoint.model_copy(update={"wait": 0})
        if not self.scenario.faults:
            # Members keep their places when stopped, so that the run can be resumed as it was.
            return Driver(role, endpoint, self.run_name, leaves=False)
        saboteur = self._saboteur(role.kind, role.name, folder)
        return FaultyDriver(role, endpoint, self.run_name, saboteur, tell)

    def _saboteur(self, kind: str, name: str, folder: RunFolder) -> faults.Saboteur:
        def add_to_list(fault: Injected) -> None:
            FaultList(folder.path).add(replace(fault, at=round(time.time(), 6)))

        return faults.Saboteur(self.scenario, kind, name, self.strikes[name], add_to_list)

    def _child(self, name: str, job: Job, listener: socket.socket | None = None) -> Child:
        """Wrap a job as a child that first sets up its logging."""

        def logged(*arguments: object) -> object:
            logs.configure(self.log_level)
            return job(*arguments)

        return Child(name, logged, listener)
