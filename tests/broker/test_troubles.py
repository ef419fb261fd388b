"""Brokers and links that are not the ones that we ship."""

import json
import resource
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import paho
import pytest
from harness import Gatekeeper, Relay, cli, cli_json, flags_of, need, wait_for

from ca3nony import simulate
from ca3nony.cli.roles import default_name
from ca3nony.protocol.messages import Snapshot
from ca3nony.results.listening import recording

SMALL = {"agents": 4, "resources": 2, "episodes": 30}


@pytest.mark.parametrize(
    "setting",
    [
        pytest.param("max_packet_size 131072", marks=pytest.mark.long),
        "max_packet_size 700",
        pytest.param("message_size_limit 700", marks=pytest.mark.long),
    ],
)
@pytest.mark.long
def test_everyone_recovers_under_a_limit_that_the_signals_fit(
    make_mosquitto, deploy_on, listen, setting
):
    broker = make_mosquitto(setting).start()
    site, wire = deploy_on(broker.url), listen(broker.port)
    game = {"agents": 40, "resources": 4, "episodes": 110, "loss": 0.05}
    clock, _ = site.clock(*flags_of(game)), site.pacer()
    members = site.agent("many", "--count", 39), site.authority("all", "--count", 4)
    for slot in (660, 1_050):  # By history alone, and then from a memory.
        site.allow(slot)
        wire.reach(slot)
        for member in members:
            member.kill()
            member.start()
    recorder = site.role("record", "--out", "recorded")
    recorder.logged("recording")
    heard = site.folder / "recorded/wire.jsonl"
    wait_for(lambda: Snapshot in map(type, recording.read(heard)), "a snapshot")
    site.allow()
    summary = clock.summary()
    assert (summary["digest"], summary["missed"]) == (simulate(**game).digest, 0)
    assert recorder.wait() == 0
    assert cli_json("check", heard)["finished"]


@pytest.mark.parametrize("setting", ["max_packet_size 400", "message_size_limit 400"])
@pytest.mark.long
def test_a_signal_that_does_not_fit_is_named(make_mosquitto, deploy_on, setting):
    site = deploy_on(make_mosquitto(setting).start().url)
    run = site.role("run", "--agents", 100, "--resources", 50, *("--agents-per-process", 100),
                    *("--authorities-per-process", 50))  # fmt: skip
    run.logged("bytes does not pass the broker")


@pytest.mark.long
def test_an_agent_recovers_behind_a_slow_link(site, mosquitto, wire):
    game = {"agents": 32, "resources": 16, "episodes": 460}
    site.allow(900)
    clock = site.clock(*flags_of(game))
    site.pacer("--count", 31), site.authority("all", "--count", 16)
    near = site.agent("far")
    wire.reach(900)
    near.kill()
    with Relay(mosquitto.port, bytes_per_second=500_000 / 8) as slow:
        far = site.start("agent", "--name", "far", "--broker", slow.url)
        site.allow()
        summary = clock.summary()
    assert (summary["digest"], summary["missed"]) == (simulate(**game).digest, 0)
    assert "connected again" not in far.log


@pytest.mark.long
def test_names_that_we_make_up_have_no_dot(monkeypatch, mosquitto, listen, tmp_path):
    monkeypatch.setattr(socket, "gethostname", lambda: "pi.local")
    assert default_name().startswith("pi-local")
    wire = listen(mosquitto.port, run="+", topics=["#"])
    short = "--agents", 2, "--episodes", 2, "--warm-up", 0
    cli_json("wireless", *short, "--broker", mosquitto.url, cwd=tmp_path)
    topics = {topic for topic, _ in wire.messages}
    assert any("aloha" in topic for topic in topics)
    assert not any("." in topic for topic in topics)


@pytest.mark.long
def test_a_limit_on_connections_ends_the_run_with_that_cause(make_mosquitto, tmp_path):
    url = make_mosquitto("max_connections 4").start().url
    command = "run", *flags_of(SMALL), "--broker", url, "--wait", "1s", "--out", "out"
    result = cli(*command, "--log-level", "error", cwd=tmp_path)
    assert result.returncode == 1
    assert "let one connection in, but not all 7" in result.stderr.splitlines()[-1]
    assert not (tmp_path / "out").exists()
    packed = cli_json(*command, "--agents-per-process", 4, cwd=tmp_path)
    assert packed["digest"] == simulate(**SMALL).digest


@pytest.mark.parametrize("hard", [32, 1_024])
def test_the_embedded_broker_takes_more_files_or_says_that_it_cannot(deploy_on, hard):
    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (32, hard))

    site = deploy_on(None)
    broker = site.start("broker", "--port", 0, preexec_fn=few_files)
    site.url = wait_for(lambda: broker.output.strip(), "the URL")
    run = site.role("run", "--episodes", 2, "--json")
    if hard == 32:
        broker.logged("raise ulimit -n")
    else:
        assert run.summary()["digest"] == simulate(episodes=2).digest


def test_a_retained_join_takes_no_seat(site, wire):
    ghost = json.dumps({"name": "ghost", "instance": "1", "role": "agent"})
    wire.client.publish(
        f"{wire.prefix}join/agent/ghost", ghost, qos=1, retain=True
    ).wait_for_publish()
    summary = site.role("run", *flags_of(SMALL), "--run", "default", "--json").summary()
    assert (summary["agents"], summary["digest"]) == (4, simulate(**SMALL).digest)


def test_conform_says_that_the_embedded_broker_lacks_mqtt_5():
    client = f"{need('mosquitto_sub')} -V 5 -L $CA3NONY_BROKER/anything"
    result = cli("conform", "--", "sh", "-c", client)
    assert result.returncode == 1
    assert "asked for MQTT 5, and the embedded broker speaks only 3.1.1" in result.stdout


def test_a_game_plays_when_paho_has_renamed_what_the_short_cut_uses(site):
    (copy := site.folder / "site/paho/mqtt").mkdir(parents=True)
    (copy.parent / "__init__.py").touch()
    for path in (Path(paho.__path__[0]) / "mqtt").glob("*.py"):
        (copy / path.name).write_text(path.read_text().replace("_packet_queue", "_enqueue"))
    env = {"PYTHONPATH": str(site.folder / "site")}
    run = site.role("run", *flags_of(SMALL), "--json", "--log-level", "info", env=env)
    assert run.summary()["digest"] == simulate(**SMALL).digest
    assert "slower" in run.log
    assert "Traceback" not in run.log


@pytest.mark.parametrize("more", [{}, {"quota": "token", "episodes": 5}], ids=["cash", "token"])
def test_a_game_plays_within_aws_iots_limits_on_filters_and_subscriptions(
    mosquitto, tmp_path, more
):
    with Gatekeeper(mosquitto.port, per_packet=8, in_all=50) as gate:
        summary = cli_json("run", *flags_of(SMALL | more), "--broker", gate.url, cwd=tmp_path)
    assert summary["finished"] and gate.most_held > 8
    assert more or summary["digest"] == simulate(**SMALL).digest


def test_a_websocket_urls_query_reaches_the_broker_and_no_message():
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        url = f"ws://127.0.0.1:{server.getsockname()[1]}/mqtt?X-Signature=s3cret%2F"
        running = pool.submit(cli, "agent", "--broker", url, "--wait", 0.1)
        server.settimeout(60)
        with server.accept()[0] as client:
            request = client.recv(4_096)
        server.close()
    assert request.startswith(b"GET /mqtt?X-Signature=s3cret%2F HTTP/1.1")
    assert "/mqtt" in running.result().stderr and "s3cret" not in running.result().stderr


def test_a_keepalive_above_the_brokers_limit_is_named():
    """Debian's Mosquitto is too old to refuse one, so a socket gives the later ones' answer."""
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        url = f"mqtt://127.0.0.1:{server.getsockname()[1]}"
        running = pool.submit(cli, "agent", "--broker", url, "--keepalive", 30, "--wait", "1ms")
        server.settimeout(60)
        with server.accept()[0] as client:
            client.recv(4_096)
            client.sendall(b"\x20\x02\x00\x02")  # A CONNACK that says "identifier rejected".
            result = running.result()
    assert result.returncode == 1 and "limit on --keepalive may be under 30s" in result.stderr
