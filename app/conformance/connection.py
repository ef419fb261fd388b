"""The connection by which `conform` and `hunt` talk to a user's process."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager

from ca3nony.broker import embedded, sockets
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.link import Deliver, Link, LinkError, connect
from ca3nony.protocol import messages as m
from ca3nony.protocol import wire
from ca3nony.protocol.errors import BrokerError

# The first level of every topic that a member or a peer publishes on.
MEMBER_TOPICS = [name for name, kind in wire.KINDS.items() if not issubclass(kind, m.FromClock)]


@asynccontextmanager
async def connected(
    endpoint: Endpoint | None,
    filters: Iterable[str],
    deliver: Deliver,
    on_trouble: Callable[[str], None],
) -> AsyncIterator[tuple[Endpoint, Link]]:
    """Subscribe on the user's broker, or with no `endpoint` on a new embedded one.

    `on_trouble` is told why the embedded broker has turned a client away.
    """
    async with AsyncExitStack() as stack:
        if endpoint is None:
            listener = sockets.listen()  # The server closes it.
            stack.callback(asyncio.create_task(embedded.serve(listener, on_trouble)).cancel)
            endpoint = Endpoint.of({"broker": sockets.url_of(listener)})
        try:
            link = await stack.enter_async_context(connect(endpoint, deliver))
            await link.subscribe(filters)
        except LinkError as error:
            raise BrokerError(f"cannot use the broker at {endpoint.address}: {error}") from None
        yield endpoint, link
