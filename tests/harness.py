"""Real brokers and real processes for the tests."""

import getpass
import itertools
import json
import math
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import forked
import paho.mqtt.client as mqtt
import psutil
import pytest

from ca3nony.broker.shortcut import next_packet

ROOT = Path(__file__).parent.parent
COMMAND = str(Path(sys.executable).with_name("ca3nony"))
ENVIRONMENT = {key: value for key, value in os.environ.items() if not key.startswith("CA3NONY_")}


def need(program):
    found = shutil.which(program, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return found


def real_data(name):
    """A real file that may not be committed."""
    if not (folder := os.environ.get("REAL_DATA")):
        pytest.skip("REAL_DATA does not name the folder of real files")
    return Path(folder, name)


def wait_for(condition, what="the condition", timeout=60):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return result


_TRIES = itertools.count(int.from_bytes(os.urandom(2)))


def free_port():
    """Below the ephemeral range, and apart for each test worker, so that it stays free."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    while True:
        port = 12_000 + worker % 10 * 2_000 + next(_TRIES) % 2_000
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _forks(env):
    """A variable of the interpreter's own takes effect only in a new one."""
    return forked.WANTED and not any(key.startswith("PYTHON") for key in env or ())


def cli(*arguments, cwd=None, env=None):
    words, variables = [COMMAND, *map(str, arguments)], ENVIRONMENT | (env or {})
    if not _forks(env):
        return subprocess.run(
            words, cwd=cwd, env=variables, capture_output=True, text=True, timeout=110
        )
    with tempfile.TemporaryDirectory() as folder:
        out, err = Path(folder, "out"), Path(folder, "err")
        command = forked.ForkedCommand(words, cwd, variables, out, err)
        try:
            status = command.wait(110)
        finally:
            command.send_signal(signal.SIGKILL)
        return subprocess.CompletedProcess(words, status, out.read_text(), err.read_text())


def flags_of(game):
    return [word for key, value in game.items() for word in (f"--{key.replace('_', '-')}", value)]


def cli_json(*arguments, **options):
    result = cli(*arguments, "--json", **options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def assert_one_line(result, cause, status=2):
    assert result.returncode == status, result.stderr
    assert len(result.stderr.splitlines()) == 1, result.stderr
    assert cause in result.stderr
    assert not result.stdout


class Mosquitto:
    """The shipped configuration, on a free port of loopback."""

    def __init__(self, folder, extra=""):
        self.program = need("mosquitto")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.config = folder / f"mosquitto-{self.port}.conf"
        self.log = self.config.with_suffix(".log")
        shipped = (ROOT / "broker/mosquitto.conf").read_text()
        replaced = {line.split()[0] for line in extra.splitlines() if line.strip()} - {"listener"}
        kept = [line for line in shipped.splitlines() if line.split(" ")[0] not in replaced]
        text = "\n".join(kept).replace("listener 1883", f"listener {self.port} 127.0.0.1")
        self.config.write_text(f"user {getpass.getuser()}\n{text}\n{extra}\n")
        self.process = None

    def start(self):
        with self.log.open("w") as log:
            self.process = subprocess.Popen([self.program, "-c", self.config], stderr=log)
        # It says so once every listener is open.
        wait_for(
            lambda: " running" in self.log.read_text() or self.process.poll() is not None,
            "Mosquitto",
        )
        assert self.process.poll() is None, self.log.read_text()
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Relay:
    """A TCP link to a port on loopback, which can be slow, or be cut and mended."""

    def __init__(self, port, bytes_per_second=math.inf):
        self.cut = False
        self._port, self._rate, self._sockets = port, bytes_per_second, []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                with suppress(ConnectionRefusedError):
                    far = socket.create_connection(("127.0.0.1", self._port))
                    self._sockets += near, far
                    for ends in ((near, far), (far, near)):
                        threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(4_096):
                time.sleep(len(data) / self._rate)
                if not self.cut:
                    sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for end in (self._listener, *self._sockets):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()


class Gatekeeper(Relay):
    """A relay that drops a client for too many topic filters in a packet, or in all."""

    def __init__(self, port, per_packet, in_all):
        self.most_held, self._limits = 0, (per_packet, in_all)
        super().__init__(port)

    def _carry(self, source, sink):
        if source.getpeername()[1] == self._port:
            return super()._carry(source, sink)
        buffer, held = bytearray(), set()
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(4_096):
                buffer += data
                while found := next_packet(buffer, 0):
                    packet, buffer = buffer[: found[1]], buffer[found[1] :]
                    if not self._allows(packet[0] >> 4, packet[found[0] + 2 :], held):
                        raise OSError
                    sink.sendall(packet)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
        return None

    def _allows(self, kind, body, held):
        subscribes, unsubscribes, filters = kind == 8, kind == 10, set()
        while body and (subscribes or unsubscribes):
            end = 2 + int.from_bytes(body[:2])
            filters.add(bytes(body[2:end]))
            body = body[end + subscribes :]  # A subscription's filter is followed by its QoS.
        (held.update if subscribes else held.difference_update)(filters)
        self.most_held = max(self.most_held, len(held))
        return len(filters) <= self._limits[0] and len(held) <= self._limits[1]


class Process:
    """One command in the background, with its output in files."""

    def __init__(self, folder, label, arguments, env=None, **options):
        self._recipe = folder, label, arguments, env, options
        self._out, self._err = folder / f"{label}.out", folder / f"{label}.err"
        self.start()

    def start(self):
        folder, _, arguments, env, options = self._recipe
        words, variables = [COMMAND, *map(str, arguments)], ENVIRONMENT | (env or {})
        with self._out.open("w") as out, self._err.open("a") as err:
            if _forks(env) and not options:
                self.popen = forked.ForkedCommand(words, folder, variables, self._out, self._err)
                return
            self.popen = subprocess.Popen(
                words,
                cwd=folder,
                env=variables,
                stdout=out,
                stderr=err,
                start_new_session=True,
                **options,
            )

    def signal(self, number):
        self.popen.send_signal(number)

    def kill(self):
        if self.running:
            os.killpg(self.popen.pid, signal.SIGKILL)
        self.popen.wait()

    def wait(self, timeout=90):
        return self.popen.wait(timeout)

    def summary(self):
        assert self.wait() == 0, self.log
        return json.loads(self.output)

    def logged(self, text):
        wait_for(lambda: text in self.log, f"{text!r} in the log")

    @property
    def running(self):
        return self.popen.poll() is None

    @property
    def children(self):
        return psutil.Process(self.popen.pid).children(recursive=True)

    @property
    def output(self):
        return self._out.read_text()

    @property
    def log(self):
        return self._err.read_text()


class Wire:
    """A plain MQTT client that hears a run, and can say anything in it."""

    def __init__(self, port, run="default", topics=("signal", "heartbeat")):
        self.prefix = f"ca3nony/v1/{run}/"
        self.messages = []
        self.signals = {}
        self.slot = -1
        self.subscribed = False
        self.client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe([(self.prefix + t, 0) for t in topics])
        client.on_subscribe = lambda *_: setattr(self, "subscribed", True)
        client.on_message = self._hear
        client.reconnect_delay_set(0.05, 0.1)
        client.connect("127.0.0.1", port)
        client.loop_start()
        wait_for(lambda: self.subscribed, "the subscription")

    def _hear(self, _client, _data, message):
        try:
            topic, body = message.topic.removeprefix(self.prefix), json.loads(message.payload)
        except (ValueError, RecursionError):
            return
        self.messages.append((topic, body))
        if topic == "signal" and isinstance(body, dict) and "outcomes" in body:
            self.signals[body["slot"]] = body
            self.slot = body["slot"]

    def on(self, topic):
        return [body for heard, body in list(self.messages) if heard.startswith(topic)]

    def reach(self, slot):
        wait_for(lambda: self.slot >= slot, f"slot {slot}")

    def held_up_by(self, *names):
        wait_for(
            lambda: [*names] in [beat.get("waiting") for beat in self.on("heartbeat")[-1:]], names
        )

    def signal_where(self, condition):
        """The first signal from now on that meets a condition."""
        start = self.slot + 1

        def find():
            return next(
                (s for s in list(self.signals.values()) if s["slot"] >= start and condition(s)),
                None,
            )

        return wait_for(find, "a signal")

    def say(self, topic, body):
        payload = body if isinstance(body, bytes) else json.dumps(body)
        return self.client.publish(self.prefix + topic, payload)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


PACED = """
import pathlib, time
from ca3nony.agents.strategies.courteous import Courteous

class Paced(Courteous):
    '''Courteous, but it does not begin an episode until the test allows that slot.'''

    def begin(self, turn):
        while turn.slot >= int(pathlib.Path(__file__).with_name("allowed").read_text()):
            time.sleep(0.01)
        super().begin(turn)
"""


class Deployment:
    """Roles as separate commands. With `pacer`, the test decides how far the game may get."""

    def __init__(self, folder, url):
        self.folder, self.url = folder, url
        self.processes = []
        (folder / "paced.py").write_text(PACED)
        self.allow(0)

    def allow(self, slot=10**9):
        (self.folder / "next").write_text(str(slot))
        (self.folder / "next").replace(self.folder / "allowed")

    def start(self, *arguments, **options):
        label = f"{arguments[0]}-{len(self.processes)}"
        self.processes.append(Process(self.folder, label, arguments, **options))
        return self.processes[-1]

    def role(self, *arguments, **options):
        return self.start(*arguments, "--broker", self.url, **options)

    def clock(self, *flags, out="out", **options):
        return self.role("clock", "--out", out, "--json", *flags, **options)

    def authority(self, name, *flags):
        return self.role("authority", "--name", name, *flags)

    def agent(self, name, *flags):
        return self.role("agent", "--name", name, *flags)

    def pacer(self, *flags):
        return self.agent("pacer", "--strategy", "paced.py:Paced", *flags)

    def close(self):
        for process in self.processes:
            process.kill()
