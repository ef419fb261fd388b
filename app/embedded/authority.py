"""`connect_authority`: one resource of a game, for a program that senses and blocks it."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, Unpack

from ca3nony.authority.authority import Authority
from ca3nony.embedded.asyncio_tools import Stream, reusable_context
from ca3nony.embedded.session import Connection, Session, name_for
from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.protocol.limits import checked_resource
from ca3nony.protocol.messages import FromClock, Signal
from ca3nony.protocol.role import new_id

MAX_UNREAD = 1_000
_LAST_REPORT_S = 3.0


@dataclass(frozen=True)
class Outcome:
    """How a slot ended on a resource. The amounts are for each seat that paid."""

    slot: int
    resource: int
    resource_name: str
    state: Literal["free", "success", "collision", "blocked", "withdrawn", "closed", "down"]
    seats: tuple[int, ...]
    """The seats that accessed the resource."""
    winner: int | None
    """The seat that has its lease during the next slot."""
    charge: int
    refund: int
    tokens: tuple[str, ...] = ()
    """The tokens spent on the resource. With tokens, `seats` is empty and `winner` is None."""


class _ReportingAuthority(Authority):
    """An authority that hands each outcome of its resource to the program, once a signal has it."""

    def __init__(self, name: str, resource: int | str | None) -> None:
        super().__init__(name, new_id(), resource=resource)
        self.readers: list[deque[Outcome]] = []
        self._delivered_slot = 0  # The slot of the last signal whose outcomes the readers got.

    def play(self, message: FromClock, now: float) -> None:
        super().play(message, now)
        if isinstance(message, Signal):
            self._deliver_outcomes(message)

    def ended(self, signal: Signal) -> None:
        self._deliver_outcomes(signal)

    def _deliver_outcomes(self, signal: Signal) -> None:
        if not (self.placed and self.ledger and signal.slot > self._delivered_slot):
            return
        self._delivered_slot = signal.slot
        for outcome in signal.outcomes:
            if outcome.resource not in self.resources:
                continue
            delivered = Outcome(
                slot=signal.slot - 1,
                resource=outcome.resource,
                resource_name=self.ledger.rules.name_of(outcome.resource),
                state=outcome.condition,
                seats=outcome.seats,
                winner=outcome.shown_seat if outcome.winners else None,
                charge=outcome.charge,
                refund=outcome.refund,
                tokens=outcome.tokens,
            )
            for reader in self.readers:
                reader.append(delivered)


class ConnectedAuthority:
    """The authority of one resource. Each change counts from the next slot that closes."""

    def __init__(self, role: _ReportingAuthority, session: Session) -> None:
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

    async def unblock(self) -> None:
        """Undo `block`."""
        await self._require_blocking()
        self._role.blocked = False

    async def withdraw(self) -> None:
        """Take the resource out of service, even after this process ends.

        An episode's length then follows from the resources that remain.
        """
        await self._require_blocking()
        self._role.withdrawn = True

    async def restore(self) -> None:
        """Put a withdrawn resource back in service."""
        await self._require_blocking()
        self._role.withdrawn = False

    def outcomes(self) -> AsyncIterator[Outcome]:
        """Each outcome from now on. A reader that falls `MAX_UNREAD` behind loses the oldest."""
        unread: deque[Outcome] = deque(maxlen=MAX_UNREAD)
        readers = self._role.readers
        readers.append(unread)

        async def fetch() -> Outcome | None:
            return unread.popleft() if await self._session.until(lambda: unread) else None

        def stop_reading() -> None:
            readers[:] = [reader for reader in readers if reader is not unread]

        return Stream(self._session.loop, fetch, stop_reading)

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
    **connection: Unpack[Connection],
) -> AsyncIterator[ConnectedAuthority]:
    """Watch a resource in a run, given by its index or its name, or else any that is vacant."""
    wanted = None if resource is None else checked_resource(resource, "resource")
    role = _ReportingAuthority(name_for(name, "authority"), wanted)
    session = Session(role, role, broker, run, connection)
    authority = ConnectedAuthority(role, session)
    async with session.playing():
        yield authority
        # Wait for the clock, so that a program can withdraw its resource and exit at once.
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_REPORT_S):
                await session.until(authority._clock_is_up_to_date)
