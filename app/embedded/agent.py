"""`connect_agent`: one seat of a game, for a program that wants its agreements and leases."""

import math
import os
import time
import weakref
from collections.abc import AsyncIterator, Callable, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from numbers import Real
from pathlib import Path
from typing import NamedTuple, Unpack

from ca3nony.agents.agent import Agent
from ca3nony.agents.agreement import Agreement
from ca3nony.agents.assembly import clock_agent, peer_agent
from ca3nony.agents.leases import LeaseRecord
from ca3nony.agents.loading import StrategyLike, recipe_for
from ca3nony.agents.rounds.contestant import Contestant
from ca3nony.agents.rounds.tenancy import Tenancy
from ca3nony.agents.secret import Secret
from ca3nony.embedded.asyncio_tools import Stream, reusable_context
from ca3nony.embedded.lease import Lease, SuspensionMeter
from ca3nony.embedded.session import Connection, Session, name_for
from ca3nony.protocol.errors import Ca3nonyError, InputError, RunEnded
from ca3nony.protocol.limits import checked_resources
from ca3nony.protocol.member import Membership
from ca3nony.protocol.messages import Use
from ca3nony.protocol.messages.fields import ContextSource
from ca3nony.protocol.role import new_id
from ca3nony.protocol.scenario import Scenario


class _Held(NamedTuple):
    """The lease that the program has been given, with the keeper's record of it."""

    lease: Lease
    record: LeaseRecord
    began: float
    """The Unix time at which the program was given it."""


def _need_in_seconds(need: object) -> float:
    seconds = need.total_seconds() if isinstance(need, timedelta) else need
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or not float(seconds) >= 0:
        raise InputError(f"need: should be seconds or a timedelta, 0 or more, not {need!r:.60}")
    return float(seconds)


def _seconds_until(by: object) -> float:
    if by is None:
        return math.inf
    if not isinstance(by, datetime) or by.utcoffset() is None:
        raise InputError(f"by: should be a datetime with a time zone, or None, not {by!r:.60}")
    return (by - datetime.now(UTC)).total_seconds()


class ConnectedAgent:
    """A seat in a game. The strategy plays it, whether or not the program listens."""

    def __init__(self, role: Agent, session: Session) -> None:
        assert role.leases and role.agreements
        self.name = role.name
        self._role = role
        self._keeper = role.leases
        self._agreements = role.agreements
        self._session = session
        self._held: _Held | None = None
        self._loop_of_held: Callable[[], object] = lambda: None  # Gives its iterator, while alive.
        self._meter = SuspensionMeter()  # It is from before the keeper's last request.
        session.on_change = self._follow_the_keeper

    @property
    def seat(self) -> int | None:
        """None until the clock has given it one."""
        return self._role.players[0].seat if self._role.players else None

    async def want(self, need: float | timedelta, by: datetime | None = None) -> None:
        """In rounds: say how long a resource is still needed, in seconds, and `by` when.

        `by` must have a time zone. The need counts down while leases run.
        At 0 the agent pauses, and any lease ends.
        """
        need_s, time_left_s = _need_in_seconds(need), _seconds_until(by)
        by_timer = time.monotonic() + time_left_s
        await self._session.until(lambda: self._role.players)
        if self._session.over:
            return
        if (tenancy := self._tenancy) is None:
            raise Ca3nonyError(f"{self.name}: want needs a run with --hold")
        self._session.tell_role(partial(tenancy.set_need, need_s, by_timer))

    async def agreement(self) -> Agreement:
        """The turn that stands agreed, as soon as one does."""
        async for agreement in self.agreements():
            return agreement
        raise RunEnded(f"{self.name}: the run ended before the agents agreed")

    def agreements(self) -> AsyncIterator[Agreement]:
        """Each time that the agents agree anew. One that has since been broken is passed over."""
        last: Agreement | None = None

        def has_changed() -> bool:
            if self._tenancy:
                raise Ca3nonyError(f"{self.name}: a game in rounds has no lasting agreement")
            return self._agreements.standing not in (None, last)

        async def fetch() -> Agreement:
            nonlocal last
            await self._session.until_or_stop(has_changed)
            last = self._agreements.standing
            assert last is not None
            return last

        return Stream(self._session.loop, fetch)

    def leases(self) -> AsyncIterator[Lease]:
        """A lease for each success that comes while the program waits here. None is kept for later.

        It ends when the loop's body returns, at its `release()`, or at its `ends_at`. In lock-step
        the game waits for that. In rounds it is renewed for as long as the agent wins again.
        """
        lease: Lease | None = None

        def release_own() -> None:
            if lease:
                lease.release()

        async def fetch() -> Lease:
            nonlocal lease
            release_own()
            lease = await self._next_lease()
            self._loop_of_held = this_loop
            return lease

        stream = Stream(self._session.loop, fetch, release_own)
        this_loop = weakref.ref(stream)  # A strong reference would keep it alive after a `break`.
        return stream

    async def _next_lease(self) -> Lease:
        if self._keeper.wanted:
            raise Ca3nonyError(f"{self.name}: only one loop at a time can wait for its leases")
        if self._held and self._held.lease.live and self._loop_of_held():
            raise Ca3nonyError(
                f"{self.name}: another loop still holds a lease; call lease.release() first"
            )
        self._release()  # The lease of a loop that was left by `break` may not have ended yet.
        self._keeper.wanted = True
        self._session.role_changed()  # In rounds, an agent competes only while a loop waits.
        try:
            await self._session.until_or_stop(self._granted)
            return self._hand_out_lease()
        except BaseException:
            self._release()
            raise
        finally:
            self._keeper.wanted = False
            self._session.role_changed()

    def _granted(self) -> bool:
        if self._role.players and not self._role.uplink.offers_leases:
            raise Ca3nonyError(f"{self.name}: this run's clock is too old to grant leases")
        record = self._keeper.lease
        if record is None or record.ends_at is None or self._session.over:
            return False
        return time.monotonic() + self._meter.suspended_s < record.ends_at

    def _hand_out_lease(self) -> Lease:
        record = self._keeper.lease
        assert record is not None
        lease = Lease(record, self._meter, partial(self._give_back, record))
        self._held = _Held(lease, record, time.time())
        self._tell_of_use(self._held)
        return lease

    def _tell_of_use(self, held: _Held, ended: float | None = None) -> None:
        """Only if the clock asks for it, and never with tokens, where it would show who has won."""
        member, lease = self._session.membership, held.lease
        if not (member and member.run and "uses" in member.features):
            return
        if not self._role.players[0].rules.anonymous:
            use = Use(**member.sender, resource=lease.resource, began=held.began, ended=ended)
            use.slot, use.fence = lease.slot, lease.fence
            self._role.send(use)
            self._session.loop.call_soon(self._session.role_changed)

    def _give_back(self, record: LeaseRecord) -> None:
        """A lease that is over already must not end a later one."""
        if self._held and self._held.record is record:
            self._release()
        else:
            self._session.role_changed()

    def _release(self) -> None:
        """The program's lease ends first, and only then is the game told."""
        self._end_lease()
        self._session.tell_role(self._keeper.release)

    def _end_lease(self) -> None:
        held, self._held = self._held, None
        if held:
            held.lease._end()
            self._tell_of_use(held, time.time() - (time.monotonic() - held.lease.ends_at))

    def _follow_the_keeper(self) -> None:
        # In rounds a lease is asked for before the keeper has any record of it.
        if self._keeper.lease is None and not (self._tenancy and self._tenancy.is_claiming):
            self._meter = SuspensionMeter()
        if self._held and (self._held.record is not self._keeper.lease or self._session.over):
            self._end_lease()
        elif self._held:
            self._held.lease._follow_the_record()

    @property
    def _tenancy(self) -> Tenancy | None:
        """It is there once the clock has said that the game is played in rounds."""
        uplink = self._role.uplink
        return uplink.tenancy if isinstance(uplink, Contestant) else None


@reusable_context
async def connect_agent(
    broker: str,
    *,
    run: str = "default",
    name: str | None = None,
    strategy: StrategyLike | None = None,
    eligible: Sequence[int | str] | None = None,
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

    In a game of rounds, `eligible` lists the only resources that it may use, best first.

    With another `context` it is a peer, and must be told the game: the `resources`, as a number or
    as names, the `slot`, and for `attached` the `agents`.
    """
    own = None if strategy is None else recipe_for(strategy)
    secret = None if secret_file is None else Secret.in_file(Path(secret_file))
    shape = "resources" if isinstance(resources, int) else "resource_names"
    game = {
        k: v for k, v in {"agents": agents, shape: resources, "slot": slot}.items() if v is not None
    }
    usable = () if eligible is None else checked_resources(eligible, "eligible")
    if context == "clock":
        if game:
            raise InputError("agents, resources and slot are for a peer; a clock sets its own")
        role = clock_agent(
            name_for(name, "agent"),
            new_id(),
            own=own,
            secret=secret,
            sleeps=True,
            for_program=True,
            eligible=usable,
        )
    else:
        if usable:
            raise InputError("eligible: it is for a game in rounds, and peers play none")
        if context == "agreed" and agents is not None:
            raise InputError(
                "agents: it is for the context attached; these peers count one another"
            )
        scenario = Scenario.of(game | {"context": context})
        recipe = own or recipe_for(scenario.strategy)
        role = peer_agent(
            name_for(name, "peer"), new_id(), scenario, recipe, secret=secret, for_program=True
        )
    membership = role.source if isinstance(role.source, Membership) else None
    session = Session(role, membership, broker, run, connection)
    agent = ConnectedAgent(role, session)
    async with session.playing():
        try:
            yield agent
        finally:  # To leave the block is to give up any lease, as to leave a loop's body is.
            if agent._tenancy:
                agent._tenancy.forget_device()
