"""Starts a run's processes, restarts those that die, and ends them all."""

import math
import signal
import socket
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from ca3nony.agents.uplinks.own_count import OwnCount
from ca3nony.broker import logs, sockets
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.process import allow_open_files, stop_signals
from ca3nony.launcher import detached
from ca3nony.launcher.children import Child, Children, Exit
from ca3nony.launcher.foreign_child import Started
from ca3nony.launcher.plan import Done, Plan, Recording
from ca3nony.processes import user_command
from ca3nony.processes.clock import Progress
from ca3nony.protocol import wire
from ca3nony.protocol.errors import BrokerError, Ca3nonyError, InputError
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.fault_list import FaultList
from ca3nony.results.folder import DEFAULT_ROOT, RunFolder
from ca3nony.results.own_counts import with_counts
from ca3nony.results.summary import Summary
from ca3nony.simulation.faults import BROKER, Strike

# A child that dies this often within this long is not started again.
_MAX_DEATHS = 5
_DEATHS_WINDOW_S = 30.0
# The time allowed between the end of a user's program and the end of the run, in either order. It
# is longer than the clock waits for its last signal to be acknowledged.
_LINGER_S = 6.0
# The memory that one more process takes, beyond what it shares with the others.
_PROCESS_BYTES = {"fork": 16 * 2**20, "spawn": 50 * 2**20}


class Supervisor:
    """Plays one run from a plan, with a child process for each role."""

    def __init__(
        self,
        plan: Plan,
        on_progress: Callable[[Progress], None] = lambda _: None,
        page: socket.socket | None = None,
    ) -> None:
        """`page` is where to serve the live page."""
        self._plan = plan
        self._on_progress = on_progress
        self._page = page
        self._children = Children(plan.packing.start_method)
        self._log = logs.logger(run=plan.run_name, role="run")
        self._stopped = False
        self._broker: Child | None = None
        self._restart_at: dict[
            Child, float
        ] = {}  # When each child that a fault crashed comes back.
        self._summary: Summary | None = None
        self._counts: dict[Child, OwnCount] = {}
        self._clock: Child | None = None
        self._members: list[Child] = []
        self._user_processes: dict[Child, psutil.Process] = {}
        self._has_folder = False  # Whether the clock has opened the run's folder.
        self._recording = False
        self._begun = False
        self._deserted = False  # Whether all the user's agents, or all their authorities, are done.
        self._left_at = math.inf  # When a user's program last exited with status 0.
        self._restarts: Counter[str] = Counter()  # This leaves out crashes that a fault planned.

    def run(self) -> Summary:
        """Play the run, and return its summary, which is not `finished` if it was stopped early."""
        plan = self._plan
        if plan.out is not None:
            RunFolder(plan.out).require_usable(plan.scenario)
            plan.require_same_members(RunFolder(plan.out))
        _require_room(len(plan.places) + 2, plan.packing.start_method)
        if plan.packing.start_method == "fork":
            _prepare_to_fork(plan.scenario)
        with ExitStack() as stack:
            stack.enter_context(self._catching_signals())
            stack.callback(self._stop)
            endpoint = self._prepare_broker(stack)
            self._log.info("starting", broker=str(endpoint.address))
            if not self._stopped:
                self._play(endpoint)
        if self._summary is None:
            raise Ca3nonyError("stopped before the run had a result")
        if self._restarts:
            died = ", ".join(f"{name} ({times}×)" for name, times in self._restarts.most_common(8))
            self._log.warning("processes died, which may have shaped the result", died=died)
        if self._counts and self._summary.folder:
            counted = with_counts(self._summary, plan.scenario, self._counts.values())
            return RunFolder(Path(self._summary.folder)).finish(counted)
        return self._summary

    def _prepare_broker(self, stack: ExitStack) -> Endpoint:
        """Test the user's broker, or start the embedded one, and return the endpoint for roles."""
        plan = self._plan
        if named := plan.endpoint.if_named():
            preflight = self._start(plan.preflight(named))
            self._supervise_until(lambda: preflight.finished)
            return plan.endpoint
        listener = stack.enter_context(sockets.listen())
        # The port takes connections before the broker serves them, and while the broker is down.
        embedded = {"broker": sockets.url_of(listener), "wait": 0}
        self._broker = self._start(plan.broker(listener))
        return plan.endpoint.model_copy(update=embedded)

    def _play(self, endpoint: Endpoint) -> None:
        """Start the page, the clock and the members, and supervise them until the run ends."""
        plan = self._plan
        folder = RunFolder.at(plan.out) if plan.out else RunFolder.under(DEFAULT_ROOT)
        fresh = not folder.journal_path.exists()
        try:
            if self._page:
                self._children.start(plan.watcher(endpoint, self._page))
            if plan.scenario.faults:
                FaultList(folder.path).start()
            self._clock = clock = self._start(plan.clock(endpoint, folder))
            recorder = self._start_recorder(endpoint, folder) if plan.record else None
            if plan.scenario.peers:
                # Peers wait for nobody, so the observer must be listening before they start.
                self._supervise_until(lambda: self._begun)
            self._members = plan.members(endpoint, folder)
            for child in self._members:
                if not self._stopped:
                    self._children.start(child)
            self._supervise_until(lambda: clock.finished)
            # A user's program may have something of its own to finish.
            deadline = time.monotonic() + _LINGER_S
            self._supervise_until(lambda: not self._user_processes or time.monotonic() > deadline)
            self._supervise_until(
                lambda: not recorder or recorder.finished or time.monotonic() > deadline
            )
        except Ca3nonyError as error:
            self._stop()
            if fresh:
                folder.discard_if_unplayed(plan.scenario)
            if isinstance(error, BrokerError) and "limit of connections" in str(error):
                raise BrokerError(
                    f"the broker at {endpoint.address} let one connection in, but not all "
                    f"{len(plan.places) + 1:,}; raise its limit (in Mosquitto, max_connections), "
                    "or pass --agents-per-process"
                ) from None
            raise

    def _start_recorder(self, endpoint: Endpoint, folder: RunFolder) -> Child:
        """Start it once the clock has taken the folder, and wait until it is listening."""
        self._supervise_until(lambda: self._has_folder)
        recorder = self._start(self._plan.recorder(endpoint, folder))
        self._supervise_until(lambda: self._recording)
        return recorder

    def _start(self, child: Child) -> Child:
        self._children.start(child)
        return child

    def _supervise_until(self, until: Callable[[], bool]) -> None:
        """Handle the children's events until `until()` is true, or the run is stopped."""
        while not (self._stopped or until()):
            self._check_departures()
            self._restart_crashed()
            for child, event in self._children.events(0.1):
                self._on_event(child, event)

    def _check_departures(self) -> None:
        """Fail or stop the run if the user's programs have left, and it cannot go on."""
        if time.monotonic() > self._left_at + _LINGER_S and not self._run_finished:
            if not self._begun:
                gone = next(child.name for child in self._members if child.finished)
                raise Ca3nonyError(f"the command of {gone} exited before the game began")
            if self._deserted:
                self._stopped = True

    def _restart_crashed(self) -> None:
        """Start each child that a fault crashed, once its downtime is over."""
        for child, restart_at in list(self._restart_at.items()):
            if child.process is None and time.monotonic() >= restart_at:
                del self._restart_at[child]
                self._start_again(child)

    def _on_event(self, child: Child, event: object) -> None:
        if isinstance(event, Ca3nonyError):
            raise event
        if isinstance(event, Progress):
            self._has_folder = True
            self._begun |= event.begun
            self._on_progress(event)
        elif isinstance(event, Recording):
            self._recording = True
        elif isinstance(event, Started):
            with suppress(psutil.Error):
                self._user_processes[child] = psutil.Process(event.pid)
        elif isinstance(event, Summary):
            self._summary = event
            child.finished = event.finished
        elif isinstance(event, OwnCount):
            self._counts[child] = event
        elif isinstance(event, Strike):
            self._on_strike(child, event)
        elif isinstance(event, Done):
            self._on_done(child)
        elif isinstance(event, Exit):
            if orphan := self._user_processes.pop(child, None):
                user_command.end(orphan)
            if not (child.finished or self._stopped or self._run_finished):
                self._on_death(child, event.status)

    @property
    def _run_finished(self) -> bool:
        return self._clock is not None and self._clock.finished

    def _on_done(self, child: Child) -> None:
        """Mark a child as finished, and note if it was the last of the user's in its role."""
        child.finished = True
        if self._plan.is_user_command(child.name):
            roles = {name: role for name, (role, _) in self._plan.places.items()}
            same_role = [other for other in self._members if roles[other.name] == roles[child.name]]
            self._deserted |= all(member.finished for member in same_role)
            self._left_at = time.monotonic()

    def _on_strike(self, child: Child, strike: Strike) -> None:
        """Record a fault that a child has set off, and kill its victim if it is a crash."""
        self._plan.strikes[child.name].remove(strike)
        self._log.info(strike.kind, name=strike.victim, slot=strike.slot)
        if strike.kind == "crash":
            victim = self._broker if strike.victim == BROKER and self._broker else child
            self._restart_at[victim] = time.monotonic() + strike.downtime_s
            if victim.process is not None:
                victim.process.kill()

    def _on_death(self, child: Child, status: int) -> None:
        """Restart a child that has died, or give up if it keeps dying."""
        if child in self._restart_at:  # A fault crashed it, so it restarts after its downtime.
            return
        now = time.monotonic()
        child.deaths = [*(at for at in child.deaths if now - at < _DEATHS_WINDOW_S), now]
        how = f"signal {-status}" if status < 0 else f"exit status {status}"
        if len(child.deaths) >= _MAX_DEATHS:
            why = ", and its own output says why" if self._plan.is_user_command(child.name) else ""
            raise Ca3nonyError(
                f"{child.name} keeps dying ({len(child.deaths)} times in {_DEATHS_WINDOW_S:.0f} s, "
                f"last with {how}{why}); giving up"
            )
        self._log.warning("restarting", name=child.name, after=how)
        self._restarts[child.name] += 1
        self._start_again(child)

    def _start_again(self, child: Child) -> None:
        self._plan.restarted.add(child.name)
        self._children.start(child)

    def _stop(self) -> None:
        """End every child and user's program, and keep the results that they send as they end."""
        # A user's program leaves the game when it is stopped, which the clock must not hear.
        first = self._clock if self._user_processes else None
        for child, event in self._children.stop(first):
            if isinstance(event, Summary):
                self._summary = event
            elif isinstance(event, OwnCount):
                self._counts[child] = event
        while self._user_processes:
            _, process = self._user_processes.popitem()
            user_command.end(process)

    @contextmanager
    def _catching_signals(self) -> Iterator[None]:
        def stop(*_: object) -> None:
            self._stopped = True

        before = {number: signal.signal(number, stop) for number in stop_signals()}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)


def supervise(plan: Plan) -> Summary:
    """Play a run as a job of `detached`, which ends if its caller dies."""
    logs.configure(plan.log_level)
    return Supervisor(plan, detached.follow_caller).run()


def _require_room(processes: int, start_method: str) -> None:
    """Refuse a run whose processes would need more memory or open files than there are."""
    needed = processes * _PROCESS_BYTES[start_method]
    free = _free_bytes()
    if needed > free:
        raise InputError(
            f"{processes:,} processes need about {needed / 2**30:.1f} GB, and "
            f"{free / 2**30:.1f} GB is free; pack them with --agents-per-process"
        )
    wanted = 4 * processes + 64
    limit = allow_open_files(wanted)
    if limit < wanted:
        raise InputError(
            f"{processes:,} processes need {wanted:,} open files, and the limit is {limit:,}; "
            "pack them with --agents-per-process"
        )


def _free_bytes() -> int:
    free = int(psutil.virtual_memory().available)
    with suppress(OSError, ValueError):  # In a container, its own limit may be the lower.
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free


def _prepare_to_fork(scenario: Scenario) -> None:
    """Import modules and build message models once, so that every forked child shares them."""
    import uvloop  # noqa: F401

    if scenario.rules.anonymous:
        import ca3nony.agents.uplinks.tokens  # noqa: F401
    for kind in wire.KINDS.values():
        kind.model_rebuild()
