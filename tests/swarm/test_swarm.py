"""A stack on a real Swarm: `make test-swarm`. It drains a worker, so use a Swarm made for that.

With `WORKER_HOST`, the image is copied to that engine. With `WORKER_NET`, the link `uplink` in that
network namespace is cut for a while.
"""

import json
import os
import secrets
import subprocess

import pytest
from harness import ROOT, cli, free_port, need, wait_for

from ca3nony import simulate

pytestmark = pytest.mark.timeout(900)
BRAKED = """
import os, time
from ca3nony.agents.strategies.courteous import Courteous

class Braked(Courteous):
    def begin(self, turn):
        while turn.episode >= 20 and not os.path.exists(f"/tmp/allow-{turn.episode // 20}"):
            time.sleep(0.01)
        super().begin(turn)
"""


def docker(*arguments, **options):
    command = [need("docker"), *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, **options)
    assert result.returncode == 0, result.stderr.decode()[-3000:]
    return result.stdout if arguments[0] == "save" else (result.stdout + result.stderr).decode()


@pytest.fixture
def worker():
    found = subprocess.run(
        [need("docker"), "node", "ls", "-f", "role=worker", "--format={{.Hostname}}"],
        capture_output=True,
        text=True,
    ).stdout.split()
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Swarm with a worker answers")
    yield found[0]
    docker("node", "update", "--availability=active", found[0])


@pytest.fixture
def stack():
    name = f"ca3nony-test-{secrets.token_hex(3)}"
    yield name
    print(
        subprocess.run(
            ["docker", "stack", "ps", "--no-trunc", name], capture_output=True, text=True
        ).stdout
    )
    docker("stack", "rm", name)


@pytest.mark.parametrize(("packed", "given_up"), [(3, False), (1, True)])
def test_a_game_outlasts_a_cut_link_a_drained_worker_and_a_killed_clock(
    tmp_path, worker, stack, packed, given_up
):
    """If the worker is `given_up`, its link stays cut until its agents play elsewhere."""
    (tmp_path / "braked.py").write_text(BRAKED)
    game = "--agents", 13, "--resources", 3, "--episodes", 60, "--agents-per-process", packed
    more = "--mix", "braked.py:Braked=1", "--image", stack, "--port", free_port(), "--out", "out"
    assert cli("deploy", "--swarm", *game, *more, cwd=tmp_path).returncode == 0
    docker("build", "-t", stack, ROOT)
    if host := os.environ.get("WORKER_HOST"):
        docker("-H", host, "load", input=docker("save", stack))
    # The test must reach the agent that holds the game up, so that one stays on this node.
    (tmp_path / "out/pin.yml").write_text(
        'version: "3.8"\n'
        "services: {agent-0: {deploy: {placement: {constraints: [node.role == manager]}}}}"
    )
    files = "-c", "stack.yml", "-c", "pin.yml"
    docker("stack", "deploy", "--resolve-image=never", *files, stack, cwd=tmp_path / "out")

    def container(service):
        return wait_for(lambda: docker("ps", "-aq", f"--filter=name={stack}_{service}.").split())[0]

    def on_worker():
        wanted = "--filter=desired-state=running", f"--filter=node={worker}", "--format={{.Name}}"
        listed = subprocess.run(
            ["docker", "stack", "ps", *wanted, stack], capture_output=True, text=True
        )
        return listed.stdout

    def held_up(slot, by="agent-0"):
        def says_so():
            lines = docker("logs", container("clock")).splitlines()
            return any(
                f'"slot": {slot},' in line and by in line and "waiting" in line for line in lines
            )

        wait_for(says_so, f"slot {slot}", 200)

    def link(state):
        if space := os.environ.get("WORKER_NET"):
            subprocess.run(["ip", "-n", space, "link", "set", "uplink", state], check=True)

    held_up(100)
    assert "agent" in on_worker()
    link("down")
    try:
        docker("exec", container("agent-0"), "touch", "/tmp/allow-1")
        wait_for(lambda: docker("logs", container("clock")).count('"waiting"') > 1, "a stall")
        if given_up and os.environ.get("WORKER_NET"):
            held_up(200)
    finally:
        link("up")
    held_up(200)
    docker("node", "update", "--availability=drain", worker)
    wait_for(lambda: not on_worker(), "the worker to be empty")
    docker("kill", killed := container("clock"))
    wait_for(lambda: container("clock") != killed, "Swarm to make another container")
    held_up(200)
    docker("exec", container("agent-0"), "touch", "/tmp/allow-2", "/tmp/allow-3")
    assert docker("wait", container("clock")) == "0\n"
    docker("cp", f"{container('clock')}:/data/runs", tmp_path)
    (folder,) = (tmp_path / "runs").iterdir()
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["digest"] == simulate(agents=13, resources=3, episodes=60).digest


def test_a_second_deployment_goes_over_a_live_stack(tmp_path, worker, stack):
    docker("build", "-t", stack, ROOT)
    if host := os.environ.get("WORKER_HOST"):
        docker("-H", host, "load", input=docker("save", stack))
    game = "--agents", 2, "--resources", 1, "--episodes", 0, "--slot", 0.2, "--port", free_port()

    def clock_says(text):
        clocks = docker("ps", "-q", f"--filter=name={stack}_clock.").split()
        logs = (subprocess.run(["docker", "logs", it], capture_output=True) for it in clocks)
        return any(text.encode() in log.stderr for log in logs)

    for out, news in (("first", "the game begins"), ("second", "the game resumes")):
        written = cli("deploy", "--swarm", *game, "--image", stack, "--out", out, cwd=tmp_path)
        assert written.returncode == 0
        docker(
            "stack", "deploy", "--resolve-image=never", "-c", "stack.yml", stack, cwd=tmp_path / out
        )
        wait_for(lambda news=news: clock_says(news), news, 200)
