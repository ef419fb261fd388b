import asyncio
import os
import signal

import pytest
import trustme
from harness import free_port

from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.link import connect

# With the topic, these straddle each size at which MQTT's length field grows.
SIZES = [0, 1, 124, 125, 126, 16_380, 16_381, 16_382, 70_000, *[1_990_000] * 4, 3]


@pytest.mark.parametrize("scheme", ["mqtt", "mqtts", "ws"])
def test_payloads_of_every_size_arrive_whole_and_in_order(tmp_path, make_mosquitto, scheme):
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
            await link.subscribe(["t"])
            broker.process.send_signal(signal.SIGSTOP)  # So that the socket fills up.
            for message in sent:
                link.publish(*message)
            broker.process.send_signal(signal.SIGCONT)
            return [await asyncio.wait_for(arrived.get(), 30) for _ in expected]

    assert asyncio.run(main()) == expected
