"""`deploy`: a secured Compose project or Swarm stack, that needs nothing outside its own folder."""

import ipaddress
import math
import re
import secrets
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from ca3nony.agents.loading import BUILT_IN, load, split
from ca3nony.broker import security
from ca3nony.deployment import compose, image, stack
from ca3nony.protocol.errors import InputError, writing
from ca3nony.protocol.scenario import Scenario, pairings
from ca3nony.protocol.scenario.pairings import Feature
from ca3nony.results import scenario_file
from ca3nony.results.folder import ResultFolder

MAX_SERVICES = 2_048

_SECURED = f"""\
listener {compose.PORT}
certfile /run/broker/server.crt
keyfile /run/broker/server.key
allow_anonymous false
password_file /run/broker/passwords
acl_file /run/broker/acl
retain_available false
"""


@dataclass(frozen=True)
class Layout:
    """How a deployment is published, and how its agents are divided among services."""

    hosts: Sequence[str]
    """Further names for the broker's certificate."""
    bind: str
    port: int
    agents_per_process: int = 1
    swarm_image: str | None = None
    """The image that a Swarm stack runs, or None for a Compose project."""


def write(scenario: Scenario, out: Path, run_name: str, layout: Layout) -> None:
    """Write a whole deployment into `out`, which must be new or empty."""
    _check(scenario, out, layout)
    files: dict[str, bytes] = {}
    pacing: dict[str, float] = {
        "seats_per_name": scenario.seats_per_name or layout.agents_per_process
    }
    if layout.swarm_image and "deadline" not in scenario.model_fields_set:
        pacing["deadline"] = stack.DEADLINE_S
    scenario = _with_strategies_copied(scenario, files).model_copy(update=pacing)
    logins = dict(_logins(scenario, layout.agents_per_process))
    texts = {
        **scenario_file.attachments(scenario),  # They are written before the file that names them.
        ".gitignore": "*\n",
        "scenario.toml": scenario_file.dump(scenario),
        **_security_files(logins, run_name, layout.hosts),
    }
    files |= {name: text.encode() for name, text in texts.items()}
    if layout.swarm_image:
        text = stack.text(scenario, logins, run_name, layout.port, layout.swarm_image, files)
        files["stack.yml"] = text.encode()
    else:
        address = f"[{layout.bind}]" if ":" in layout.bind else layout.bind
        published = f"{address}:{layout.port}:{compose.PORT}"
        files["docker-compose.yml"] = compose.text(scenario, logins, run_name, published).encode()
    _write_files(out, files | image.context())


def _security_files(
    logins: dict[str, compose.Login], run_name: str, hosts: Sequence[str]
) -> dict[str, str]:
    """The broker's configuration, new certificates, and a new password for each login, by path."""
    roles = {name: login.role for name, login in logins.items()}
    passwords = {name: secrets.token_urlsafe(24) for name in logins}
    tls = security.certificates(dict.fromkeys(["broker", "localhost", "127.0.0.1", *hosts]))
    shipped = resources.files("ca3nony.broker").joinpath("mosquitto.conf").read_text()
    _, tuning = shipped.split("\n\n", 1)  # The first paragraph is the listener with no login.
    return {
        "ca.crt": tls.ca,
        "broker/mosquitto.conf": f"{_SECURED}\n{tuning}",
        "broker/acl": security.acl(run_name, roles),
        "broker/passwords": security.password_file(passwords),
        "broker/server.crt": tls.server,
        "broker/server.key": tls.server_key,
    } | {f"secrets/{name}": password for name, password in passwords.items()}


def _write_files(out: Path, files: dict[str, bytes]) -> None:
    with writing(out):
        # A container's user must be able to read its own secret, so the folder does the guarding.
        out.mkdir(parents=True, exist_ok=True)
        out.chmod(0o700)
        for name, content in files.items():
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            (out / name).write_bytes(content)
        for path in out.rglob("*"):
            mode = 0o755 if path.is_dir() else 0o644
            if path.name == "secrets" or path.parent == out / "broker":
                mode &= 0o700
            path.chmod(mode)


def _logins(scenario: Scenario, per_process: int) -> Iterator[tuple[str, compose.Login]]:
    """Each process by name. An agent plays one strategy, and is named for its first seat."""
    yield "clock", compose.Login("clock")
    for resource in range(scenario.resources):
        yield f"authority-{resource}", compose.Login("authority")
    start = 0
    for spec, count in scenario.plan:
        end = start + count
        for first in range(start, end, per_process):
            yield f"agent-{first}", compose.Login("agent", spec, min(per_process, end - first))
        start = end
    yield "observer", compose.Login("observer")


def _check(scenario: Scenario, out: Path, layout: Layout) -> None:
    hosts, bind, per_process = layout.hosts, layout.bind, layout.agents_per_process
    ResultFolder(out, "deploy")  # This refuses a folder that is not empty.
    pairings.require(Feature.DEPLOY, scenario)
    scenario.require_known_shares()
    if per_process > 1:
        pairings.require(Feature.PACKED_AGENTS, scenario)
    if math.ceil(scenario.seats / per_process) + scenario.resources > MAX_SERVICES:
        raise InputError(
            f"a deployment holds at most {MAX_SERVICES:,} agents and authorities, or so many "
            "processes with --agents-per-process"
        )
    if 0 < scenario.seats_per_name < per_process:
        raise InputError("--agents-per-process is more than the scenario's seats_per_name")
    if layout.swarm_image is not None and not re.fullmatch(r"\w[\w./:@-]*", layout.swarm_image):
        raise InputError(f"--image: {layout.swarm_image!r:.80} is not the name of an image")
    for host in hosts:
        _check_host(host)
    try:
        ipaddress.ip_address(bind)
    except ValueError:
        raise InputError(f"--bind: {bind!r} is not an IP address") from None


def _check_host(host: str) -> None:
    """A certificate names a host name or an IP address, and never a port."""
    with suppress(ValueError):
        ipaddress.ip_address(host)
        return
    if with_port := re.fullmatch(r"\[(.+)\](:\d+)?|([^:]+):\d+", host):
        alone = with_port[1] or with_port[3]
        raise InputError(f"--host: give {alone!r} alone, not {host!r}; the port is set by --port")
    if not re.fullmatch(r"[A-Za-z0-9.-]{1,253}", host):
        raise InputError(f"--host: {host!r} is not a host name or an address")


def _with_strategies_copied(scenario: Scenario, files: dict[str, bytes]) -> Scenario:
    """Add users' strategy files to `files`, and give the scenario their paths in a container."""

    def copied(spec: str) -> str:
        load(spec)  # This refuses a strategy that cannot be loaded.
        name = split(spec)[0]
        file = name.rpartition(":")[0]
        if name in BUILT_IN:
            return spec
        if not file.endswith(".py"):
            raise InputError(f"strategy {name} would not be in the image; give it as file.py:Class")
        target = f"strategies/{Path(file).name}"
        content = Path(file).read_bytes()
        if files.setdefault(target, content) != content:
            raise InputError(f"two strategy files are called {Path(file).name}; rename one")
        return spec.replace(file, f"/{target}", 1)

    mix = {copied(spec): count for spec, count in scenario.mix.items()}
    return scenario.model_copy(update={"strategy": copied(scenario.strategy), "mix": mix})
