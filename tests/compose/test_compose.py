"""Containers on a real engine: `make test-compose`."""

import json
import os
import secrets
import shlex
import shutil
import subprocess
import urllib.request
from contextlib import suppress

import manual
import pytest
from harness import ENVIRONMENT, ROOT, cli, free_port, need, wait_for

from ca3nony import simulate

pytestmark = pytest.mark.timeout(900)


def docker(*arguments, check=True):
    result = subprocess.run([need("docker"), *map(str, arguments)], capture_output=True, text=True)
    assert not check or result.returncode == 0, result.stderr
    return result


def figures_shown(port):
    with suppress(OSError), urllib.request.urlopen(f"http://127.0.0.1:{port}/frame") as response:
        return json.load(response).get("figures", {})
    return {}


class Project:
    def __init__(self, folder, scratch, files=(), **variables):
        modern = docker("compose", "version", check=False).returncode == 0
        self.name = f"ca3nony-test-{secrets.token_hex(3)}"
        self.command = ["docker", "compose"] if modern else [need("docker-compose")]
        self.command += ["-p", self.name, *(word for file in files for word in ("-f", file))]
        self.folder, self.scratch, self.port = folder, scratch, free_port()
        self.page = free_port()
        variables |= {
            "BROKER_PORT": self.port,
            "WATCH_PORT": self.page,
            "COMPOSE_HTTP_TIMEOUT": 300,
        }
        self.env = ENVIRONMENT | {key: str(value) for key, value in variables.items()}

    def __call__(self, *arguments):
        command = [*self.command, *arguments]
        result = subprocess.run(
            command, cwd=self.folder, env=self.env, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
        return result.stdout

    def containers(self, service=None):
        labels = {"project": self.name} | ({"service": service} if service else {})
        filters = (f"--filter=label=com.docker.compose.{k}={v}" for k, v in labels.items())
        return docker("ps", "-aq", *filters).stdout.split()

    def summary(self, keeper="clock"):
        (clock,) = self.containers(keeper)
        assert docker("wait", clock).stdout == "0\n", docker("logs", clock).stderr
        shutil.rmtree(self.scratch / "runs", ignore_errors=True)
        docker("cp", f"{clock}:/data/runs", self.scratch)
        newest = max((self.scratch / "runs").iterdir())
        return json.loads((newest / "summary.json").read_text())


@pytest.fixture
def project(tmp_path):
    if docker("info", check=False).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Docker engine answers")
    made = []

    def make(folder=ROOT, **options):
        made.append(Project(folder, tmp_path, **options))
        return made[-1]

    yield make
    for compose in made:
        print(compose("logs", "--no-color", "--tail=8")[-8000:])
        compose("down", "--volumes", "--rmi", "local", "--timeout", "1")


@pytest.mark.long
def test_64_agents_and_8_authorities_converge_with_the_digest_of_simulate(project):
    compose = project(AGENTS=64, RESOURCES=8, SEED=1)
    compose("up", "--build", "-d")
    summary = compose.summary()
    assert (len(compose.containers("agent")), len(compose.containers("authority"))) == (64, 8)
    assert (summary["utilization"], summary["jain"]) == (1, 1)
    assert summary["digest"] == simulate(agents=64, resources=8, seed=1).digest
    assert docker("wait", *compose.containers("agent")).stdout.split() == ["0"] * 64


def test_kills_and_network_cuts_lose_nothing(project, listen):
    compose = project(AGENTS=4, RESOURCES=2, EPISODES=2_000, DEADLINE=120)
    compose("up", "--build", "--no-start")
    # While this agent is paused the game stands still, so every fault falls within the run.
    brake, *agents = compose.containers("agent")
    docker("start", *compose.containers("broker"), *compose.containers("clock"), brake)
    wait_for(lambda: "joined" in docker("logs", brake).stderr, "the first agent")
    docker("pause", brake)
    wire = listen(compose.port)
    docker("start", *agents, *compose.containers("authority"))
    wire.reach(0)

    def play_on():
        slot = wire.slot
        docker("unpause", brake)
        wire.reach(slot + 4)
        docker("pause", brake)
        assert wire.slot < 3_990

    for victim in (
        agents[0],
        *(compose.containers(s)[0] for s in ("authority", "clock", "broker")),
    ):
        docker("kill", victim)
        docker("start", victim)
        play_on()
    for step in ("disconnect", "connect"):
        for agent in agents[1:]:
            docker("network", step, f"{compose.name}_default", agent)
        if step == "disconnect":
            docker("unpause", brake)
            wait_for(
                lambda: "waiting for the broker" in docker("logs", "--tail=1", agents[1]).stderr
            )
    summary, expected = compose.summary(), simulate(agents=4, resources=2, episodes=2_000)
    assert (summary["digest"], summary["balances"]) == (expected.digest, expected.balances)


def test_scaling_own_strategies_and_a_clean_stop(project, listen):
    files = "docker-compose.yml", "examples/own-strategy.yml"
    compose = project(files=files, AGENTS=4, RESOURCES=2, EPISODES=0)
    compose("up", "--build", "-d", "--scale", "agent=2")
    wire = listen(compose.port)
    for replicas in (2, 5, 1):
        compose("up", "-d", "--no-recreate", "--scale", f"agent={replicas}")
        wire.signal_where(lambda signal, total=replicas + 2: signal["agents"] == total)
    wait_for(lambda: figures_shown(compose.page).get("agents") == 3, "the page")
    assert docker("exec", compose.containers("clock")[0], "id", "-u").stdout != "0\n"
    compose("stop")
    statuses = docker("inspect", "--format={{.State.ExitCode}}", *compose.containers())
    assert set(statuses.stdout.split()) == {"0"}  # SIGKILL would show as 137.
    assert compose.summary()["slots"] > 0


def test_the_guide_works_as_typed(project, tmp_path):
    compose = project()
    env = compose.env | {"COMPOSE_FILE": str(ROOT / "docker-compose.yml")}
    steps = manual.steps(manual.PAGES["docs/guides/deploy.md"])
    start, scale, finish = (
        script.replace("docker compose", shlex.join(compose.command))
        for script, _ in steps
        if "docker" in script
    )
    for script, agents in ((start, 4), (scale, 6)):
        manual.type_in(script, "", tmp_path, env)
        wait_for(lambda n=agents: figures_shown(compose.page).get("agents") == n, "the page")
    assert figures_shown(compose.page)["contexts"] == 3
    manual.type_in(finish, "passed", tmp_path, env)


def test_peers_play_alone(project):
    compose = project(files=["examples/peers.yml"], PEERS=4, RESOURCES=2, STRATEGY="brisk")
    compose("up", "--build", "-d")
    wait_for(lambda: figures_shown(compose.page).get("converged_at"), "the peers to converge")
    compose("stop", "--timeout", "5")
    summary = compose.summary("observer")
    assert (summary["agents"], summary["contexts"]) == (4, 2)


def test_a_secured_deployment_plays_with_tokens(project, tmp_path):
    flags = "--quota", "token", "--slot", 0.1, "--agents", 2, "--resources", 1, "--episodes", 25
    assert cli("deploy", *flags, "--port", free_port(), "--out", tmp_path / "blind").returncode == 0
    compose = project(tmp_path / "blind")
    compose("up", "-d")
    summary = compose.summary()
    assert summary["converged_at"] and (summary["jain"], summary["over_quota"]) == (None, 0)


def test_the_secured_deployment_plays_and_keeps_agents_to_themselves(project, tmp_path):
    out, port = tmp_path / "secured", free_port()
    game = {"agents": 3, "resources": 2, "mix": {f"{ROOT}/examples/stubborn.py:Stubborn": 1}}
    flags = "--agents", 3, "--resources", 2, "--mix", "examples/stubborn.py:Stubborn=1"
    assert cli("deploy", *flags, "--port", port, "--out", out, cwd=ROOT).returncode == 0
    compose = project(out)
    compose("up", "-d")
    assert compose.summary()["digest"] == simulate(**game).digest

    def publish(name, topic):
        """MQTT 5, unlike 3.1.1, tells a publisher that it was refused."""
        login = ["-u", name, "-P", (out / "secrets" / name).read_text()] if name else []
        address = ["-h", "127.0.0.1", "-p", str(port), "--cafile", out / "ca.crt", "-V", "5"]
        message = ["-q", "1", "-n", "-t", f"ca3nony/v1/default/{topic}"]
        command = [need("mosquitto_pub"), *address, *login, *message]
        return subprocess.run(command, capture_output=True, text=True).stderr

    assert publish("agent-0", "access/0/agent-0") == publish("authority-0", "outcome/0") == ""
    assert "Not authorized" in publish(None, "access/0/agent-0")
    for topic in ("access/0/agent-1", "outcome/0", "signal"):
        assert "Not authorized" in publish("agent-0", topic)
