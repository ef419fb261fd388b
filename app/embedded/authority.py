"""`connect_authority`: one resource of a game, for a program that senses and blocks it."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import replace
from typing import Unpack

from ca3nony.embedded.asyncio_tools import Stream, reusable_context
from ca3nony.embedded.holdings import Holding, PostAuthority
from ca3nony.embedded.outcomes import MAX_UNREAD, Outcome
from ca3nony.embedded.session import Connection, Session, name_for
from ca3nony.protocol.errors import Ca3nonyError, InputError
from ca3nony.protocol.limits import checked_resource
from ca3nony.protocol.role import new_id

_LAST_REPORT_S = 3.0
_GIVE_BACK_S = 2.0


class ConnectedAuthority:
    """The authority of one resource. Each change counts from the next slot that closes."""

    def __init__(self, role: PostAuthority, session: Session) -> None:
        self.name = role.name
        self._role = role
        self._session = session

    @property
    def resource(self) -> int | None:
        """The index of its resource, or None while it stands by."""
        return self._role.resources[0] if self._role.placed and self._role.resources else None

    @property
    def resource_name(self) -> str | None:
        ledger, resource = self._role.ledger, self.resource
        return ledger.rules.name_of(resource) if ledger and resource is not None else None

    async def block(self) -> None:
        """Mark the resource as taken by an outsider.

        It then looks busy, and an access fails and is refunded.
        """
        await self._require_blocking()
        self._role.blocked = True
        self._session.role_changed()

    async def unblock(self) -> None:
        """Undo `block`."""
        await self._require_blocking()
        self._role.blocked = False
        self._session.role_changed()

    async def withdraw(self) -> None:
        """Take the resource out of service, even after this process ends.

        An episode's length then follows from the resources that remain.
        """
        await self._require_blocking()
        self._role.withdrawn = True
        self._session.role_changed()

    async def restore(self) -> None:
        """Put a withdrawn resource back in service."""
        await self._require_blocking()
        self._role.withdrawn = False
        self._session.role_changed()

    def outcomes(self) -> AsyncIterator[Outcome]:
        """Each outcome from now on, in order. If some were lost, the next has `skipped`.

        Those of a time without a link are fetched. A reader that falls 1,000 behind loses some.
        """
        unread: deque[Outcome] = deque(maxlen=MAX_UNREAD)
        readers = self._role.readers
        readers.append(unread)
        next_slot = self._role.first_undelivered_slot

        async def fetch() -> Outcome:
            nonlocal next_slot
            await self._session.until_or_stop(lambda: unread)
            outcome = unread.popleft()
            skipped = 0 if next_slot is None else outcome.slot - next_slot
            next_slot = outcome.slot + 1
            return replace(outcome, skipped=skipped) if skipped > 0 else outcome

        def stop_reading() -> None:
            readers[:] = [reader for reader in readers if reader is not unread]

        return Stream(self._session.loop, fetch, stop_reading)

    def leases(self) -> AsyncIterator[Holding]:
        """In rounds: who holds the resource, and until when.

        It gives the lease that is running, and then each new one, each renewal and each end.
        """
        role = self._role
        unread: deque[Holding] = deque([role.holding] if role.holding else [], maxlen=MAX_UNREAD)
        role.holding_readers.append(unread)

        async def fetch() -> Holding:
            await self._require_rounds("leases")
            await self._session.until_or_stop(lambda: unread)
            return unread.popleft()

        def stop_reading() -> None:
            role.holding_readers[:] = [it for it in role.holding_readers if it is not unread]

        return Stream(self._session.loop, fetch, stop_reading)

    async def revoke(self) -> None:
        """In rounds: end the lease that is running on the resource, if one is.

        It returns once the holder has given the resource back, or 2 s after the clock has told it
        to. A holder that cannot be reached keeps the resource until its `not_after`.
        """
        await self._require_rounds("revoke")
        role, until = self._role, self._session.until
        asked = role.sent_number  # A lease may have begun that this authority has yet to hear of.
        role.ask_at_once()
        self._session.role_changed()
        if not (await until(lambda: role.answered_number > asked) and role.holding):
            return
        role.revokes = fence = role.holding.fence
        self._session.role_changed()

        def is_over() -> bool:
            return role.holding is None or role.holding.fence != fence

        await until(lambda: role.revoked == fence or is_over())
        with suppress(TimeoutError):
            async with asyncio.timeout(_GIVE_BACK_S):
                await until(is_over)

    async def _require_rounds(self, method: str) -> None:
        if await self._session.until(lambda: self._role.ledger) and not self._role.in_rounds:
            raise Ca3nonyError(f"{self.name}: {method} needs a run with --hold")

    async def _require_blocking(self) -> None:
        await self._session.until(lambda: True)  # This raises the role's error, if it has failed.
        if self._role.placed and "blocking" not in self._role.features:
            raise Ca3nonyError(f"{self.name}: this run's clock is too old to block a resource")

    def _clock_is_up_to_date(self) -> bool:
        """Whether the clock knows of the program's last `withdraw` or `restore`."""
        role = self._role
        if role.withdrawn is None or role.ledger is None or self.resource is None:
            return True
        return role.withdrawn == (self.resource in role.ledger.withdrawn)


@reusable_context
async def connect_authority(
    broker: str,
    *,
    run: str = "default",
    name: str | None = None,
    resource: int | str | None = None,
    blocked: bool = False,
    **connection: Unpack[Connection],
) -> AsyncIterator[ConnectedAuthority]:
    """Watch a resource in a run, given by its index or its name, or else any that is vacant.

    If it starts `blocked`, nobody can win the resource before the program has read its sensor.
    """
    if not isinstance(blocked, bool):
        raise InputError(f"blocked: should be True or False, not {blocked!r:.40}")
    wanted = None if resource is None else checked_resource(resource, "resource")
    role = PostAuthority(name_for(name, "authority"), new_id(), wanted)
    role.blocked = blocked
    session = Session(role, role, broker, run, connection)
    authority = ConnectedAuthority(role, session)
    async with session.playing():
        yield authority
        # Wait for the clock, so that a program can withdraw its resource and exit at once.
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_REPORT_S):
                await session.until(authority._clock_is_up_to_date)
