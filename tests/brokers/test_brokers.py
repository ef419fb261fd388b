"""Other brokers, each with its default settings: `make test-brokers`."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from harness import assert_one_line, cli, cli_json, flags_of, free_port, listening, need, wait_for

from ca3nony import simulate

pytestmark = pytest.mark.timeout(400)


def nats(folder, port):
    config = f"""
        server_name: test, listen: "127.0.0.1:{free_port()}"
        jetstream {{ store_dir: "{folder}" }}
        mqtt {{ listen: "127.0.0.1:{port}" }}
    """
    (folder / "nats.conf").write_text(config)
    return [need("nats-server"), "-c", folder / "nats.conf"], {}


def rabbitmq(folder, port):
    need("rabbitmq-server")
    (folder / "plugins").write_text("[rabbitmq_mqtt].")
    (folder / "rabbit.conf").write_text(
        f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{port}\n"
    )
    # Erlang's port mapper would outlive the test, so this node does without it.
    node = free_port()
    erlang = (
        f"-start_epmd false -erl_epmd_port {node} -kernel inet_dist_use_interface {{127,0,0,1}}"
    )
    settings = {
        "NODENAME": f"test{port}@localhost",
        "DIST_PORT": node,
        "CONFIG_FILE": folder / "rabbit.conf",
        "ENABLED_PLUGINS_FILE": folder / "plugins",
        "MNESIA_BASE": folder,
        "LOG_BASE": folder,
        "SERVER_ADDITIONAL_ERL_ARGS": erlang,
    }
    variables = {f"RABBITMQ_{key}": str(value) for key, value in settings.items()}
    variables |= {"HOME": str(folder), "ERL_EPMD_ADDRESS": "127.0.0.1"}
    return ["/usr/lib/rabbitmq/bin/rabbitmq-server"], variables


def aedes(_, port):
    if not Path(__file__).with_name("node_modules").exists():
        need("npm install, in tests/brokers,")
    return [need("node"), Path(__file__).with_name("aedes.mjs"), str(port)], {}


def mosquitto_as_it_comes(folder, port):
    (folder / "bare.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    return [need("mosquitto"), "-c", folder / "bare.conf"], {}


class Broker:
    def __init__(self, kind, folder):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._command, self._variables = kind(folder, self.port)
        self.start()

    def start(self):
        env = os.environ | self._variables
        self._process = subprocess.Popen(self._command, env=env, start_new_session=True)
        wait_for(lambda: listening(self.port) or self._process.poll() is not None, timeout=180)
        assert self._process.poll() is None

    def kill(self):
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        wait_for(lambda: not listening(self.port), "the broker to end")


@pytest.fixture(scope="module", params=[nats, rabbitmq, aedes, mosquitto_as_it_comes])
def broker(request, tmp_path_factory):
    started = Broker(request.param, tmp_path_factory.mktemp("broker"))
    started.kind = request.param
    yield started
    started.kill()


def test_a_game_plays_through_a_restart_of_the_broker_and_of_each_role(broker, deploy_on, listen):
    game = {"agents": 6, "resources": 2, "episodes": 100, "loss": 0.05}
    site, wire = deploy_on(broker.url), listen(broker.port)
    clock, _ = site.clock(*flags_of(game), "--name", "clock"), site.pacer()
    agent, authority = site.agent("rest", "--count", 5), site.authority("both", "--count", 2)
    for step, victim in enumerate([agent, authority, clock, broker], start=1):
        site.allow(60 * step)
        wire.reach(60 * step - 30)
        victim.kill()
        victim.start()
    site.allow()
    summary = clock.summary()
    assert (summary["digest"], summary["missed"]) == (simulate(**game).digest, 0)


def test_the_default_game_and_a_negotiation_play_under_names_of_our_own(broker, tmp_path):
    assert cli_json("run", "--broker", broker.url, cwd=tmp_path)["digest"] == simulate().digest
    short = "wireless", "--agents", 2, "--episodes", 5, "--warm-up", 0
    assert cli_json(*short, "--broker", broker.url, cwd=tmp_path) == cli_json(*short, cwd=tmp_path)


def test_a_dotted_name_plays_or_is_blamed(broker, deploy_on):
    site, small = deploy_on(broker.url), ("--agents", 1, "--resources", 1, "--episodes", 3)
    run = site.role("run", *small, "--run", "exp.1", "--json")
    site.clock(*small, "--run", "plain"), site.authority("post", "--run", "plain")
    agent = site.agent("pi.local", "--run", "plain")
    if broker.kind in (aedes, mosquitto_as_it_comes):
        assert (run.wait(), agent.wait()) == (0, 0)
    else:
        assert run.wait() == 1
        assert "'.'" in run.log.splitlines()[-1]
        agent.logged("'.'")


@pytest.mark.parametrize("broker", [aedes], indirect=True)
def test_a_refused_subscription_ends_a_role_with_that_cause(broker):
    result = cli("agent", "--run", "refused", "--broker", broker.url, "--wait", 0)
    assert_one_line(result, "refused a subscription to ca3nony/v1/refused/", status=1)
