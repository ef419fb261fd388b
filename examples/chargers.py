"""An OCPP 1.6J central system, whose chargers share a few circuits by leases.

    pip install ocpp websockets
    ca3nony clock --hold 15m --agents 0 --resource-names c1,c2 --episodes 0
    ca3nony authority --count 2
    python chargers.py mqtt://127.0.0.1:1883 9000

A charger connects to ws://127.0.0.1:9000/ITS_ID, with no login, so put a proxy with TLS in front.
It draws nothing by default. Each lease gives it a profile that expires by itself, at an
absolute time, so no lost message or dead process can leave it drawing. Its clock must be right.
"""

import asyncio
import itertools
import logging
import sys
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from ocpp.exceptions import OCPPError
from ocpp.routing import after, on
from ocpp.v16 import ChargePoint, call, call_result
from websockets import ConnectionClosed, Subprotocol
from websockets.asyncio.server import ServerConnection, serve

import ca3nony

AMPS = 16.0  # What one circuit carries.
DEFAULT_PROFILE, LEASE_PROFILE = 1, 2

connected: dict[str, "Charger"] = {}  # Each charger's latest connection, by its id.
sessions: dict[int, asyncio.Task[None]] = {}  # By the transaction's id.
transaction_ids = itertools.count(1)


def profile(number: int, purpose: str, amps: float, **more: object) -> dict[str, Any]:
    schedule = {
        "charging_rate_unit": "A",
        "charging_schedule_period": [{"start_period": 0, "limit": amps}],
    }
    return {
        "charging_profile_id": number,
        "stack_level": 0,
        "charging_profile_purpose": purpose,
        "charging_profile_kind": "Relative",
        "charging_schedule": schedule,
        **more,
    }


async def accepts(charger_id: str, request: object) -> bool:
    """Whether a charger confirms a request. If it does not, it may still have carried it out."""
    with suppress(TimeoutError, ConnectionClosed, OCPPError):
        reply = await connected[charger_id].call(request, suppress=False)
        return bool(reply.status == "Accepted")
    logging.warning("%s did not confirm %s", charger_id, type(request).__name__)
    return False


async def charge(charger_id: str, connector: int, transaction: int) -> None:
    """Compete for a circuit for as long as a vehicle is plugged in."""
    name = f"{charger_id}-{connector}-{transaction}"
    async with ca3nony.connect_agent(sys.argv[1], name=name, wait=0) as agent:
        # If you know the vehicle's need and its departure, say so here: agent.want(need, by=...).
        async for lease in agent.leases():
            allowed_until = datetime.now(UTC)
            try:
                async for not_after in lease.terms():
                    assert not_after is not None
                    allowed_until = max(allowed_until, not_after)
                    until = not_after.isoformat(timespec="milliseconds")
                    limit = profile(
                        LEASE_PROFILE + connector,
                        "TxProfile",
                        AMPS,
                        transaction_id=transaction,
                        valid_to=until,
                    )
                    await accepts(charger_id, call.SetChargingProfile(connector, limit))
            finally:  # Leaving this body gives the circuit away, so the charger must have stopped.
                await stop(charger_id, connector, allowed_until)


async def stop(charger_id: str, connector: int, allowed_until: datetime) -> None:
    """Return once the charger has confirmed that it draws nothing, or its profile has expired."""
    clear = call.ClearChargingProfile(id=LEASE_PROFILE + connector)
    with suppress(TimeoutError):
        async with asyncio.timeout((allowed_until - datetime.now(UTC)).total_seconds()):
            while not await accepts(charger_id, clear):
                await asyncio.sleep(1)


class Charger(ChargePoint):
    """The central system's side of one charger's connection."""

    @on("BootNotification")
    def on_boot(self, **_: object) -> call_result.BootNotification:
        return call_result.BootNotification(datetime.now(UTC).isoformat(), 60, "Accepted")

    @after("BootNotification")
    async def draw_nothing_by_default(self, **_: object) -> None:
        nothing = profile(DEFAULT_PROFILE, "TxDefaultProfile", 0.0)
        while connected[self.id] is self and not await accepts(
            self.id, call.SetChargingProfile(0, nothing)
        ):
            await asyncio.sleep(1)

    @on("Heartbeat")
    def on_heartbeat(self) -> call_result.Heartbeat:
        return call_result.Heartbeat(datetime.now(UTC).isoformat())  # This sets its clock.

    @on("StartTransaction")
    def on_start(self, connector_id: int, **_: object) -> call_result.StartTransaction:
        transaction = next(transaction_ids)
        sessions[transaction] = asyncio.create_task(charge(self.id, connector_id, transaction))
        return call_result.StartTransaction(transaction, {"status": "Accepted"})

    @on("StopTransaction")
    def on_stop(self, transaction_id: int, **_: object) -> call_result.StopTransaction:
        if session := sessions.pop(transaction_id, None):
            session.cancel()
        return call_result.StopTransaction()


async def attend(connection: ServerConnection) -> None:
    assert connection.request is not None
    charger = Charger(connection.request.path.rpartition("/")[2], connection, response_timeout=2)
    connected[charger.id] = charger
    with suppress(ConnectionClosed):
        await charger.start()


async def main(port: int) -> None:
    async with serve(attend, "127.0.0.1", port, subprotocols=[Subprotocol("ocpp1.6")]) as server:
        await server.serve_forever()


with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
    runner.run(main(int(sys.argv[2])))
