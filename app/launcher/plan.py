"""What `run` is asked to do, and the job of each of its processes."""

import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from ca3nony import logs
from ca3nony.agents.agent import Agent
from ca3nony.agents.loading import Recipe
from ca3nony.authority.authority import Authority
from ca3nony.broker import embedded
from ca3nony.broker.driver import Driver, run_until_stopped
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.preflight import preflight
from ca3nony.folder import RunFolder
from ca3nony.launcher.children import Child, Tell
from ca3nony.launcher.packing import Packing
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.role import Role, new_token
from ca3nony.protocol.scenario import Scenario
from ca3nony.services import serve_clock

# `run` is typed by someone who is watching, so it gives up on a broker sooner than a role does.
_WAIT_S = 1.5


class Done:
    """Told by a child that has nothing left to do, and so is not to be started again."""


def endpoint_for_run(endpoint: Endpoint) -> Endpoint | None:
    """None if no broker was named."""
    given = endpoint.model_fields_set
    if "broker" in given:
        return endpoint if "wait" in given else endpoint.model_copy(update={"wait": _WAIT_S})
    if endpoint.user:
        raise InputError("a login needs --broker; the embedded broker has none")
    return None


@dataclass
class Plan:
    scenario: Scenario
    recipes: dict[str, Recipe]
    endpoint: Endpoint | None = None
    """None starts the embedded broker."""
    out: Path | None = None
    run_name: str = field(default_factory=lambda: f"run-{new_token()[:6]}")
    packing: Packing = field(default_factory=lambda: Packing.of({}))
    log_level: logs.Level = "warning"

    def broker(self, listener: socket.socket) -> Child:
        return self._child("broker", lambda _: run_until_stopped(embedded.serve(listener)))

    def preflight(self, endpoint: Endpoint) -> Child:
        def job(_: Tell) -> Done:
            run_until_stopped(preflight(endpoint, self.run_name))
            return Done()

        return self._child("preflight", job)

    def clock(self, endpoint: Endpoint, folder: RunFolder) -> Child:
        return self._child(
            "clock", partial(serve_clock, self.scenario, endpoint, self.run_name, folder)
        )

    def members(self, endpoint: Endpoint) -> list[Child]:
        def member(kind: Callable[..., Role], name: str, place: int, count: int) -> Child:
            def job(_: Tell) -> Done | None:
                role = kind(name, new_token(), place=place, count=count)
                # They keep their places when stopped, so that the run can be resumed as it was.
                run_until_stopped(Driver(role, endpoint, self.run_name, leaves=False).serve())
                return Done() if role.done else None

            return self._child(name, job)

        scenario, packing = self.scenario, self.packing
        groups: list[tuple[Callable[..., Role], str, int, int]] = [
            (Authority, "authority", scenario.resources, packing.authorities_per_process),
            (
                partial(Agent, known=self.recipes),
                "agent",
                scenario.agents,
                packing.agents_per_process,
            ),
        ]
        return [
            member(kind, f"{label}-{place}", place, min(size, total - place))
            for kind, label, total, size in groups
            for place in range(0, total, size)
        ]

    def _child(self, name: str, job: Callable[[Tell], object]) -> Child:
        def logged(tell: Tell) -> object:
            logs.configure(self.log_level)
            return job(tell)

        return Child(name, logged)
