"""The OCPP example, with simulated charge points that obey their profiles by their own clocks."""

import asyncio
import itertools
import subprocess
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime

import pytest
from harness import ENVIRONMENT, ROOT, Relay, free_port, listening, wait_for
from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result
from websockets import WebSocketException
from websockets.asyncio.client import connect

import ca3nony


class Box:
    """A charger with a vehicle plugged in. Each of its `draws` is [start, end], as Unix times."""

    def __init__(self, name):
        self.name, self.draws, self.connection = name, [], None
        self.limited, self.started = asyncio.Event(), False

    @property
    def drawing(self):
        return bool(self.draws) and time.time() < self.draws[-1][1]

    def stop(self):
        if self.drawing:
            self.draws[-1][1] = time.time()

    async def serve(self, url):
        while True:
            with suppress(OSError, WebSocketException):
                async with connect(f"{url}/{self.name}", subprotocols=["ocpp1.6"]) as connection:
                    self.connection, point = connection, Firmware(self, connection)
                    await asyncio.gather(point.start(), self._plug_in(point))

    async def _plug_in(self, point):
        if not self.started:
            await point.call(call.BootNotification("model", "maker"))
            await self.limited.wait()
            await point.call(call.StartTransaction(1, "tag", 0, datetime.now(UTC).isoformat()))
            self.started = True


class Firmware(ChargePoint):
    def __init__(self, box, connection):
        super().__init__(box.name, connection)
        self.box = box

    @on("SetChargingProfile")
    def set_profile(self, cs_charging_profiles, **_):
        given, box = cs_charging_profiles, self.box
        (period,) = given["charging_schedule"]["charging_schedule_period"]
        if given["charging_profile_purpose"] == "TxDefaultProfile":
            assert period["limit"] == 0
            box.limited.set()
        elif (until := datetime.fromisoformat(given["valid_to"]).timestamp()) > time.time():
            box.stop()
            box.draws.append([time.time(), until])
        return call_result.SetChargingProfile("Accepted")

    @on("ClearChargingProfile")
    def clear_profile(self, **_):
        self.box.stop()
        return call_result.ClearChargingProfile("Accepted")


@pytest.mark.long
async def test_chargers_never_draw_more_than_the_circuits_allow(site, mosquitto):
    async def until(condition):
        await asyncio.to_thread(wait_for, condition)

    async def all_charge_again():
        since = time.time()
        await until(lambda: all(box.draws and box.draws[-1][0] > since for box in boxes))

    async def the_first_has_just_begun():
        count = len(boxes[0].draws)
        await until(lambda: len(boxes[0].draws) > count)

    clock = site.clock("--hold", 1.5, "--agents", 0, "--resource-names", "c1,c2", "--episodes", 0)
    port, boxes = free_port(), [Box(f"cp{number}") for number in range(4)]
    with Relay(mosquitto.port) as to_broker, Relay(port) as to_charger:
        command = [sys.executable, ROOT / "examples/chargers.py", to_broker.url, str(port)]
        system = subprocess.Popen(command, env=ENVIRONMENT)
        try:
            await until(lambda: listening(port))
            urls = [to_charger.url.replace("mqtt", "ws"), *[f"ws://127.0.0.1:{port}"] * 3]
            serving = [
                asyncio.create_task(b.serve(url)) for b, url in zip(boxes, urls, strict=True)
            ]
            async with (
                ca3nony.connect_authority(site.url, resource="c1") as first,
                ca3nony.connect_authority(site.url, resource="c2") as second,
            ):
                await all_charge_again()
                await the_first_has_just_begun()
                clock.kill()
                clock.start()
                await all_charge_again()

                await the_first_has_just_begun()
                to_charger.cut = True  # Its lease is revoked, and it cannot be told to stop.
                await asyncio.gather(first.revoke(), second.revoke())
                await until(lambda: not boxes[0].drawing)
                to_charger.cut = False
                boxes[0].connection.transport.abort()
                await all_charge_again()

                to_broker.cut = True
                await until(lambda: not any(box.drawing for box in boxes))
                to_broker.cut = False
                await all_charge_again()
            for task in serving:
                task.cancel()
        finally:
            system.kill()
            system.wait()
    changes = sorted(
        (at, 1 - 2 * end) for b in boxes for it in b.draws for end, at in enumerate(it)
    )
    assert max(itertools.accumulate(change for _, change in changes)) == 2
