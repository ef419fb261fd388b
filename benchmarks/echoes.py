"""The floor: a process per agent, one broadcast in and one reply out per slot, and no game.

Each function runs one process. Number −1 is the hub, which returns the slots per second.
"""

import json
import socket
import struct
import time
from collections.abc import Iterator
from multiprocessing.synchronize import Barrier

import aiomqtt
import uvloop

HUB = -1
_NODELAY = socket.IPPROTO_TCP, socket.TCP_NODELAY, 1


def with_aiomqtt(
    port: int, topic: str, number: int, agents: int, _resources: int, slots: int, ready: Barrier
) -> float:
    async def main() -> float:
        async with aiomqtt.Client("127.0.0.1", port, socket_options=[_NODELAY]) as client:
            await client.subscribe(f"{topic}/reply/+" if number == HUB else f"{topic}/signal")
            ready.wait()
            began, messages = time.perf_counter(), aiter(client.messages)
            for slot in range(slots):
                if number == HUB:
                    await client.publish(f"{topic}/signal", json.dumps({"slot": slot}))
                    for _ in range(agents):
                        json.loads((await anext(messages)).payload)
                else:
                    heard = json.loads((await anext(messages)).payload)
                    await client.publish(f"{topic}/reply/{number}", json.dumps(heard))
            return slots / (time.perf_counter() - began)

    return uvloop.run(main())


def with_sockets(
    port: int, topic: str, number: int, agents: int, _resources: int, slots: int, ready: Barrier
) -> float:
    """Just enough MQTT 3.1.1 for packets of under 128 bytes."""

    def text(value: str) -> bytes:
        return struct.pack("!H", len(value)) + value.encode()

    def send(kind: int, body: bytes) -> None:
        link.sendall(bytes([kind, len(body)]) + body)

    def packets() -> Iterator[bytes]:
        with link.makefile("rb") as stream:
            while header := stream.read(2):
                yield stream.read(header[1])

    with socket.create_connection(("127.0.0.1", port)) as link:
        link.setsockopt(*_NODELAY)
        incoming = packets()
        send(0x10, text("MQTT") + b"\x04\x02\0\0" + text(""))
        next(incoming)
        send(
            0x82, b"\0\1" + text(f"{topic}/reply/+" if number == HUB else f"{topic}/signal") + b"\0"
        )
        next(incoming)
        ready.wait()
        began = time.perf_counter()
        for slot in range(slots):
            if number == HUB:
                send(0x30, text(f"{topic}/signal") + b"%d" % slot)
            for _ in range(agents if number == HUB else 1):
                next(incoming)
            if number != HUB:
                send(0x30, text(f"{topic}/reply/{number}") + b"%d" % slot)
        rate = slots / (time.perf_counter() - began)
        ready.wait()  # A socket that is closed early may lose its last reply.
        return rate
