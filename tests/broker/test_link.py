import asyncio
import os
import signal
import socket

import aiomqtt
import pytest
import trustme
from harness import Relay, free_port, wait_for

from ca3nony.broker import shortcut
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.link import FastLink, Link, LinkError, connect

# With the topic, these straddle each size at which MQTT's length field grows.
SIZES = [0, 1, 124, 125, 126, 16_380, 16_381, 16_382, 70_000, *[1_990_000] * 4, 3]


@pytest.fixture(params=["short cut", "public"])
def path(request, monkeypatch):
    if request.param == "public":
        monkeypatch.setattr(shortcut, "PRIVATE", (*shortcut.PRIVATE, "_renamed"))
    return FastLink if request.param == "short cut" else Link


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["mqtt", "mqtts", "ws"])
def test_payloads_of_every_size_arrive_whole_and_in_order(tmp_path, make_mosquitto, path, scheme):
    port, ca = free_port(), trustme.CA()
    ca.cert_pem.write_to_path(tmp_path / "ca.crt")
    ca.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        pem := tmp_path / "server.pem"
    )
    extra = {
        "mqtt": "",
        "mqtts": f"certfile {pem}\nkeyfile {pem}",
        "ws": "protocol websockets\nsocket_domain ipv4",
    }
    broker = make_mosquitto(f"listener {port} 127.0.0.1\n{extra[scheme]}").start()
    endpoint = Endpoint(
        broker=f"{scheme}://127.0.0.1:{port}", ca=tmp_path / "ca.crt" if scheme == "mqtts" else None
    )
    # Mosquitto 2.0 takes half a minute to send 2 MB down a WebSocket, so those only go up.
    sent = [("u" if scheme == "ws" and size > 10**6 else "t", os.urandom(size)) for size in SIZES]
    expected = [message for message in sent if message[0] == "t"]

    async def main():
        arrived = asyncio.Queue()
        async with connect(endpoint, lambda *message: arrived.put_nowait(message)) as link:
            assert type(link) is path
            await link.subscribe(["t"])
            broker.process.send_signal(signal.SIGSTOP)  # So that the socket fills up.
            for message in sent:
                link.publish(message)
            broker.process.send_signal(signal.SIGCONT)
            return [await asyncio.wait_for(arrived.get(), 30) for _ in expected]

    assert asyncio.run(main()) == expected


def test_what_is_retained_is_dropped_and_the_links_end_is_noticed(mosquitto, wire, path):
    wire.client.publish("t", b"old", qos=1, retain=True).wait_for_publish()

    async def main():
        arrived = asyncio.Queue()
        async with connect(
            Endpoint(broker=mosquitto.url), lambda *m: arrived.put_nowait(m)
        ) as link:
            await link.subscribe(["t"])
            link.publish(("t", b"new"))
            assert await arrived.get() == ("t", b"new")
            mosquitto.kill()
            await link.lost()

    with pytest.raises(LinkError, match="connection was lost"):
        asyncio.run(main())


def test_a_last_word_is_sent_before_the_link_closes(mosquitto, wire, path):
    async def main():
        async with connect(Endpoint(broker=mosquitto.url), print) as link:
            link.publish((f"{wire.prefix}heartbeat", b"1"))

    asyncio.run(main())
    assert wait_for(lambda: wire.messages) == [("heartbeat", 1)]


def test_part_of_a_message_shows_that_the_link_lives(mosquitto, wire):
    async def main(url):
        async with connect(Endpoint(broker=url), print) as link:
            await link.subscribe(["t"])
            before = link.received
            wire.client.publish("t", b" " * 1_500_000)
            while link.received < before + 3:
                await asyncio.sleep(0.01)
            return link.delivered

    with Relay(mosquitto.port, bytes_per_second=10_000) as slow:
        assert asyncio.run(main(slow.url)) == 0


def test_a_socket_that_a_refusal_has_closed_is_not_watched():
    async def main():
        errors, loop = [], asyncio.get_running_loop()
        loop.set_exception_handler(lambda _, context: errors.append(context))
        shortcut.prepare(client := aiomqtt.Client("127.0.0.1"))
        with socket.socket() as sock:
            client._client.on_socket_register_write(client._client, None, sock)
        await asyncio.sleep(0)
        return errors

    assert asyncio.run(main()) == []
