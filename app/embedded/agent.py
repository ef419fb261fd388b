"""`connect_agent`."""

import asyncio
import math
import os
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Unpack

from ca3nony.agents.agreement import Agreement
from ca3nony.agents.loading import StrategyLike, recipe_for
from ca3nony.agents.peer_tenant import PeerTenant
from ca3nony.agents.secret import Secret
from ca3nony.agents.tenant import Tenant, Tenure
from ca3nony.embedded.session import Connection, Session, name_for
from ca3nony.protocol.errors import Ca3nonyError, InputError, RunEnded
from ca3nony.protocol.messages.fields import ContextSource
from ca3nony.protocol.role import new_id
from ca3nony.protocol.scenario import Scenario


class Lease:
    """The sole right to a resource, for as long as it is `live`."""

    def __init__(self, tenure: Tenure, ends_at: float) -> None:
        self.resource = tenure.resource
        self.resource_name = tenure.resource_name
        self.slot = tenure.slot
        """The slot during which it runs, which is the one after the success."""
        self.ends_at = ends_at
        """By `time.monotonic()`. It ends then at the latest."""
        self._ended = asyncio.Event()

    def __repr__(self) -> str:
        return f"<Lease on {self.resource_name!r} in slot {self.slot}>"

    @property
    def live(self) -> bool:
        """It asks the time, so it is right even in a process that has just been frozen."""
        return time.monotonic() < self.ends_at

    async def ended(self) -> None:
        await self._ended.wait()

    def _end(self) -> None:
        self.ends_at = min(self.ends_at, time.monotonic())
        self._ended.set()


class ConnectedAgent:
    """A seat in a game. The strategy plays it, whether or not the program listens."""

    def __init__(self, role: Tenant | PeerTenant, session: Session) -> None:
        self.name = role.name
        self._role = role
        self._session = session
        self._lease: tuple[Tenure, Lease, asyncio.TimerHandle | None] | None = None
        session.on_news = self._on_news

    @property
    def seat(self) -> int | None:
        """None until the clock has given it one."""
        return self._role.players[0].seat if self._role.players else None

    async def agreement(self) -> Agreement:
        """The turn that stands agreed, as soon as one does."""
        async for agreement in self.agreements():
            return agreement
        raise RunEnded(f"{self.name}: the run ended before the agents agreed")

    async def agreements(self) -> AsyncIterator[Agreement]:
        """Each time that the agents agree anew. One that has since been broken is passed over."""
        role, last = self._role, None
        while await self._session.until(lambda: role.agreement not in (None, last)):
            assert role.agreement is not None
            yield (last := role.agreement)

    async def leases(self) -> AsyncIterator[Lease]:
        """A lease for each success that comes while the program waits here. None is kept for later.

        It ends when the loop's body returns, or at its `ends_at`. In lock-step the game waits.
        """
        role, session = self._role, self._session
        if role.wants_lease:
            raise Ca3nonyError(f"{self.name}: only one loop at a time can wait for its leases")
        while True:
            self._release()  # That of a loop which was left by `break` may not have ended yet.
            role.wants_lease = True
            try:
                if not await session.until(self._granted):
                    return
                lease = self._begin()
            except BaseException:
                self._release()
                raise
            finally:
                role.wants_lease = False
            try:
                yield lease
            finally:
                if self._lease and self._lease[1] is lease:
                    self._release()

    def _granted(self) -> bool:
        role, tenure = self._role, self._role.tenure
        if isinstance(role, Tenant) and role.placed and "leases" not in role.features:
            raise Ca3nonyError(f"{self.name}: this run's clock is too old to grant leases")
        live = tenure and tenure.ends_at and time.monotonic() < tenure.ends_at
        return bool(live) and not self._session.over

    def _begin(self) -> Lease:
        tenure = self._role.tenure
        assert tenure is not None and tenure.ends_at is not None
        lease, left_s = Lease(tenure, tenure.ends_at), tenure.ends_at - time.monotonic()
        # A timer of its own, since the role gets no ticks while the broker is away.
        loop = asyncio.get_running_loop()
        timer = loop.call_later(left_s, self._release) if left_s < math.inf else None
        self._lease = tenure, lease, timer
        return lease

    def _release(self) -> None:
        self._end_lease()
        self._session.tell_role(self._role.release)

    def _end_lease(self) -> None:
        if self._lease:
            (_, lease, timer), self._lease = self._lease, None
            lease._end()
            if timer:
                timer.cancel()

    def _on_news(self) -> None:
        if self._lease and (self._lease[0] is not self._role.tenure or self._session.over):
            self._end_lease()


@asynccontextmanager
async def connect_agent(
    broker: str,
    *,
    run: str = "default",
    name: str | None = None,
    strategy: StrategyLike | None = None,
    secret_file: str | os.PathLike[str] | None = None,
    context: ContextSource = "clock",
    agents: int | None = None,
    resources: int | Sequence[str] | None = None,
    slot: float | str | None = None,
    **connection: Unpack[Connection],
) -> AsyncIterator[ConnectedAgent]:
    """Take a seat in a run, and leave it at the end of the block.

    The same `name` gets its seat back after a restart. With no `strategy`, it plays what the
    clock's scenario plans. Where draws are private, the same `secret_file` gets its turn back too.

    With another `context` it is a peer, and must be told the game: the `resources`, as a number or
    as names, the `slot`, and for `attached` the `agents`.
    """
    own = None if strategy is None else recipe_for(strategy)
    secret = None if secret_file is None else Secret.in_file(Path(secret_file))
    shape = "resources" if isinstance(resources, int) else "resource_names"
    game = {
        k: v for k, v in {"agents": agents, shape: resources, "slot": slot}.items() if v is not None
    }
    role: Tenant | PeerTenant
    if context == "clock":
        if game:
            raise InputError("agents, resources and slot are for a peer; a clock sets its own")
        role = Tenant(name_for(name, "agent"), new_id(), own, secret)
    else:
        if context == "agreed" and agents is not None:
            raise InputError(
                "agents: it is for the context attached; these peers count one another"
            )
        scenario = Scenario.of(game | {"context": context})
        recipe = own or recipe_for(scenario.strategy)
        role = PeerTenant(name_for(name, "peer"), new_id(), scenario, recipe, secret=secret)
    session = Session(role, broker, run, connection)
    agent = ConnectedAgent(role, session)
    async with session.playing():
        yield agent
