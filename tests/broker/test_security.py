"""Logins, TLS, WebSockets and ACLs, against Mosquitto on loopback."""

import signal
import socket
import ssl
import subprocess
from collections import Counter
from importlib import metadata

import pytest
import trustme
import yaml
from cryptography import x509
from harness import ROOT, assert_one_line, cli, cli_json, free_port, need, wait_for

from ca3nony import simulate
from ca3nony.broker import security
from ca3nony.broker.endpoint import Endpoint

GAME = ["--agents", 2, "--resources", 1, "--episodes", 10]
DIGEST = simulate(agents=2, resources=1, episodes=10).digest
PASSWORD = "correct horse $battery"
LOGIN = {"CA3NONY_USERNAME": "ada", "CA3NONY_PASSWORD": PASSWORD}


@pytest.fixture
def guarded(tmp_path, make_mosquitto):
    """A broker that wants a login on each kind of listener. Gives a URL for each."""
    ca = trustme.CA()
    ca.cert_pem.write_to_path(tmp_path / "ca.crt")
    ca.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    for name, issuer in {"client": ca, "stranger": trustme.CA()}.items():
        issuer.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(
            tmp_path / f"{name}.pem"
        )
    (tmp_path / "passwords").write_text(security.password_file({"ada": PASSWORD, "mute": PASSWORD}))
    (tmp_path / "acl").write_text("user ada\ntopic readwrite #\nuser mute\ntopic read #\n")
    tls = f"cafile {tmp_path}/ca.crt\ncertfile {tmp_path}/server.pem\nkeyfile {tmp_path}/server.pem"
    listeners = {"mqtts": tls, "mutual": f"{tls}\nrequire_certificate true"}
    listeners |= {"ws": "protocol websockets", "wss": f"protocol websockets\n{tls}"}
    ports = {kind: free_port() for kind in listeners}
    extra = f"allow_anonymous false\npassword_file {tmp_path}/passwords\nacl_file {tmp_path}/acl\n"
    extra += "".join(
        f"listener {ports[k]} 127.0.0.1\nsocket_domain ipv4\n{text}\n"
        for k, text in listeners.items()
    )
    urls = {
        kind: f"{kind.replace('mutual', 'mqtts')}://127.0.0.1:{port}"
        for kind, port in ports.items()
    }
    return urls | {"mqtt": make_mosquitto(extra).start().url}


@pytest.mark.parametrize(
    ("kind", "flags"),
    [("mqtt", ""), ("ws", ""), ("wss", "--ca ca.crt"), ("mutual", "--ca ca.crt --cert client.pem")],
)
def test_a_run_plays_over_each_kind_of_url_and_leaks_no_password(tmp_path, guarded, kind, flags):
    command = "run", *GAME, "--broker", guarded[kind], *flags.split(), "--out", "out"
    result = cli(*command, "--log-level", "debug", cwd=tmp_path, env=LOGIN)
    assert DIGEST in result.stdout, result.stderr
    stored = b"".join(path.read_bytes() for path in (tmp_path / "out").iterdir())
    assert PASSWORD not in result.stdout + result.stderr + stored.decode(errors="replace")


def test_a_password_file_saved_on_windows_works(tmp_path, guarded):
    (tmp_path / "password").write_bytes(f"{PASSWORD}\r\n".encode("utf-16"))
    url = guarded["mqtt"].replace("//", "//ada@")
    flags = "--broker", url, "--password-file", "password"
    assert cli_json("run", *GAME, *flags, cwd=tmp_path)["digest"] == DIGEST


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "flags", "env", "cause"),
    [
        ("mqtt", "", {}, "wants a login"),
        (
            "mqtt",
            "",
            LOGIN | {"CA3NONY_PASSWORD": "wrong"},
            "refused user 'ada'; check the password",
        ),
        ("mqtt", "--username mute", LOGIN, "ACL probably denies"),
        ("mqtts", "", LOGIN, "certificate is not trusted"),
        ("mutual", "--ca ca.crt", LOGIN, "client certificate"),
        ("mutual", "--ca ca.crt --cert stranger.pem", LOGIN, "client certificate"),
    ],
)
def test_a_refusal_names_its_likely_cause(tmp_path, guarded, kind, flags, env, cause):
    command = "run", "--broker", guarded[kind], *flags.split(), "--log-level", "error"
    assert_one_line(cli(*command, cwd=tmp_path, env=env), cause, status=1)


def test_a_certificate_for_another_host_is_refused(tmp_path, guarded):
    url = guarded["mqtts"].replace("127.0.0.1", "localhost")
    result = cli("agent", "--broker", url, "--ca", "ca.crt", cwd=tmp_path, env=LOGIN)
    assert_one_line(result, "use the host name that it was issued for", status=1)


@pytest.mark.long
def test_roles_whose_messages_an_acl_drops_say_so(guarded, deploy_on):
    site = deploy_on(guarded["mqtt"])
    site.clock(env=LOGIN)
    agent = site.role("agent", "--username", "mute", env=LOGIN)
    clock = site.clock("--run", "other", "--username", "mute", out="other", env=LOGIN)
    agent.logged("an ACL that drops its messages")
    clock.logged("an ACL of the broker drops")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--broker mqtt://ada:hunter2@127.0.0.1", "use CA3NONY_PASSWORD"),
        ("--broker mqtt://ada:hunter2@127.0.0.1:x", "use CA3NONY_PASSWORD"),
        ("--broker mqtts://127.0.0.1 --ca absent", "--ca absent: No such file"),
        (f"--broker mqtts://127.0.0.1 --ca {ROOT}/LICENSE", "not a PEM certificate"),
        ("--broker mqtt://127.0.0.1 --ca ca.crt", "need an mqtts://"),
        ("--username ada --password-file absent", "--password-file absent: No such file"),
    ],
)
def test_bad_broker_settings_get_one_line(flags, cause):
    result = cli("agent", *flags.split())
    assert_one_line(result, cause)
    assert "hunter2" not in result.stderr


@pytest.mark.long
def test_a_deployments_broker_keeps_each_agent_to_itself(tmp_path, make_mosquitto, deploy_on):
    out = tmp_path / "secured"
    assert cli("deploy", *GAME, "--out", out).returncode == 0
    assert out.stat().st_mode & 0o077 == 0
    services = yaml.safe_load((out / "docker-compose.yml").read_text())["services"]
    assert services["broker"]["ports"] == ["127.0.0.1:8883:8883"]
    assert len({path.read_text() for path in (out / "secrets").iterdir()}) == 5
    config = (out / "broker/mosquitto.conf").read_text().replace("/run/broker", str(out / "broker"))
    broker = make_mosquitto(config.split("\n", 1)[1]).start()
    site = deploy_on(f"mqtts://127.0.0.1:{broker.port}")

    def login(name):
        return "--ca", out / "ca.crt", "--username", name, "--password-file", out / "secrets" / name

    def client(program, name, *arguments):
        user = ["-u", name, "-P", (out / "secrets" / name).read_text()] if name else []
        address = ["-h", "127.0.0.1", "-p", str(broker.port), "--cafile", out / "ca.crt"]
        return [need(program), *address, *user, *arguments]

    def publish(name, topic):
        command = client(
            "mosquitto_pub", name, "-t", f"ca3nony/v1/default/{topic}", "-m", "?", "-q", "1"
        )
        return subprocess.run(command, capture_output=True).returncode

    heard = tmp_path / "heard"
    with heard.open("w") as log:
        spy = subprocess.Popen(
            client("mosquitto_sub", "observer", "-t", "#", "-F", "%t"), stdout=log
        )
    try:
        wait_for(lambda: publish("agent-0", "pass/agent-0") == 0 and heard.read_text(), "the spy")
        assert publish(None, "pass/agent-0") != 0
        forged = "signal close heartbeat outcome/0 to/agent-1/denial join/authority/agent-0"
        for topic in (*forged.split(), "access/0/agent-1", "pass/agent-1", "leave/agent-1"):
            publish("agent-0", topic)
        publish("agent-0", "leave/agent-0")
        wait_for(lambda: "leave/agent-0" in heard.read_text(), "the last message")
    finally:
        spy.terminate()
        spy.wait()
    assert {line.split("/", 3)[3] for line in heard.read_text().split()} == {
        "pass/agent-0",
        "leave/agent-0",
    }

    clock = site.clock(out / "scenario.toml", *login("clock"))
    greedy = site.agent("agent-0", "--count", 2, *login("agent-0"))
    assert greedy.wait() == 1
    assert "1 seat" in greedy.log
    for name in ("agent-0", "agent-1", "authority-0"):
        site.role(name.partition("-")[0], "--name", name, *login(name))
    assert clock.summary()["digest"] == DIGEST


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--out .", "not an empty folder"),
        ("--out new --host a/b", "not a host name"),
        ("--out new --host a:b", "not a host name"),
        ("--out new --host broker.example.org:8883", "give 'broker.example.org' alone"),
        ("--out new --host [::1]:8883", "give '::1' alone"),
        ("--out new --bind everywhere", "not an IP address"),
        ("--out new --strategy ca3nony.agents.strategies.aloha:Aloha", "would not be in the image"),
    ],
)
def test_deploy_refuses_bad_input_and_writes_nothing(tmp_path, flags, cause):
    (tmp_path / "precious").touch()
    assert_one_line(cli("deploy", *flags.split(), cwd=tmp_path), cause)
    assert [path.name for path in tmp_path.iterdir()] == ["precious"]


def test_a_ca_with_no_key_usage_is_trusted_where_python_is_strict(
    tmp_path, make_mosquitto, monkeypatch
):
    def openssl(words):
        subprocess.run([need("openssl"), *words.split()], cwd=tmp_path, check=True)

    new = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    openssl(f"req -x509 {new} -subj /CN=ca -keyout ca.key -out ca.crt")
    openssl(f"req {new} -subj /CN=localhost -keyout server.key -out server.csr")
    openssl("x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt")
    port, files = free_port(), f"certfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key"
    make_mosquitto(f"listener {port} 127.0.0.1\n{files}").start()
    lenient = ssl.create_default_context

    def as_in_python_3_13(**options):
        context = lenient(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    context = Endpoint(broker=f"mqtts://localhost:{port}", ca=tmp_path / "ca.crt").tls()
    with socket.create_connection(("127.0.0.1", port)) as plain:
        assert context.wrap_socket(plain, server_hostname="localhost").getpeercert()


def test_our_certificates_span_no_more_than_apple_allows():
    for pem in security.certificates(["broker"])[:2]:
        certificate = x509.load_pem_x509_certificate(pem.encode())
        assert (certificate.not_valid_after_utc - certificate.not_valid_before_utc).days == 824


@pytest.mark.long
def test_a_deployment_pins_its_packages_and_keeps_each_network_small(tmp_path):
    assert cli("deploy", "--agents", 1_990, "--resources", 50, "--out", tmp_path).returncode == 0
    pins = (tmp_path / "image/constraints.txt").read_text().split()
    for name in ("paho-mqtt", "pydantic-core", "transitions"):  # The last two come with others.
        assert f"{name}=={metadata.version(name)}" in pins
    assert "-c /constraints.txt" in (tmp_path / "image/Dockerfile").read_text()
    services = yaml.load((tmp_path / "docker-compose.yml").read_text(), yaml.SafeLoader)["services"]
    sizes = Counter(network for service in services.values() for network in service["networks"])
    assert max(sizes.values()) < 1_000
    assert sizes.keys() == set(services["broker"]["networks"])


def test_a_stack_needs_no_file_on_any_node_and_keeps_its_credentials_secret(tmp_path):
    game = "--agents", 8, "--agents-per-process", 3, "--private-draws", "--image", "mine:1"
    mix = "--mix", f"{ROOT}/examples/stubborn.py:Stubborn=1"
    assert cli("deploy", "--swarm", *game, *mix, "--out", tmp_path).returncode == 0
    stack = yaml.safe_load((tmp_path / "stack.yml").read_text())
    agents = {name: s for name, s in stack["services"].items() if name.startswith("agent")}
    assert [*agents] == ["agent-0", "agent-1", "agent-4", "agent-7"]
    for name, service in agents.items():
        assert service["image"] == "mine:1"
        assert [secret["target"] for secret in service["secrets"]] == [name, f"{name}-draws"]
    assert [v for s in stack["services"].values() for v in s.get("volumes", ())] == [
        "runs:/data/runs"
    ]
    shown, kept = (
        {item["file"] for item in stack[kind].values()} for kind in ("configs", "secrets")
    )
    assert all((tmp_path / path).is_file() for path in shown | kept)
    assert {"./broker/passwords", "./broker/server.key"} <= kept - shown
    assert "./strategies/stubborn.py" in shown


def deployed(folder, *flags):
    assert cli("deploy", *flags, "--out", folder).returncode == 0
    (file,) = folder.glob("*.yml")
    return yaml.safe_load(file.read_text())


@pytest.mark.parametrize("episodes", [0, 5])
def test_a_deployment_comes_back_after_a_restart_but_never_starts_a_second_game(tmp_path, episodes):
    game = "--agents", 1, "--resources", 1, "--episodes", episodes
    project = deployed(tmp_path / "compose", *game)["services"]
    stack = deployed(tmp_path / "swarm", *game, "--swarm")["services"]
    for name, service in stack.items():
        ends = episodes and name != "broker"
        assert service["deploy"]["restart_policy"]["condition"] == ("on-failure" if ends else "any")
        assert project[name]["restart"] == ("on-failure" if ends else "unless-stopped")
        assert ("--fail-if-stopped" in service["command"]) == bool(ends and name != "clock")
    assert stack["clock"]["command"][-2:] == ["--name", "clock"]


def test_a_member_fails_if_it_is_stopped_and_not_if_its_run_ends(site):
    site.clock("--agents", 1, "--resources", 1, "--episodes", 2)
    agent = site.agent("a", "--fail-if-stopped")
    agent.logged("joined")
    agent.signal(signal.SIGINT)
    assert agent.wait() == 1 and "stopped before the run's end" in agent.log
    agent.start()
    assert site.authority("p", "--fail-if-stopped").wait() == agent.wait() == 0


def test_a_second_stack_renames_what_has_changed_and_a_large_one_has_its_own_subnet(tmp_path):
    small = deployed(tmp_path / "a", "--swarm", "--agents", 2)
    large = deployed(tmp_path / "b", "--swarm", "--agents", 110)
    assert not small["secrets"].keys() & large["secrets"].keys()
    (kept,) = small["configs"].keys() & large["configs"].keys()
    assert small["configs"][kept] == {"file": "./broker/mosquitto.conf"}
    (addresses,) = large["networks"]["default"]["ipam"]["config"]
    assert "networks" not in small and addresses["subnet"].endswith(".0.0/16}")
