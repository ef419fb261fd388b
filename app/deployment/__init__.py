"""`deploy`: a secured compose project that needs nothing outside its own folder."""

import ipaddress
import re
import secrets
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import yaml

from ca3nony import watch
from ca3nony.agents.loading import BUILT_IN, load, split
from ca3nony.broker import security
from ca3nony.deployment import compose, image
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import Scenario
from ca3nony.results import scenario_file
from ca3nony.results.folder import ResultFolder, writing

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


def write(
    scenario: Scenario, out: Path, run_name: str, hosts: Sequence[str], bind: str, port: int
) -> None:
    """`hosts` are further names for the broker's certificate. It is published on `bind`."""
    _check(scenario, out, hosts, bind)
    files = image.context()
    seats = {"seats_per_name": scenario.seats_per_name or 1}
    scenario = _with_strategies_copied(scenario, files).model_copy(update=seats)
    roles = {"clock": "clock"}
    roles |= {f"authority-{number}": "authority" for number in range(scenario.resources)}
    roles |= {f"agent-{number}": "agent" for number in range(scenario.seats)}
    roles["observer"] = "observer"
    passwords = {name: secrets.token_urlsafe(24) for name in roles}
    tls = security.certificates(dict.fromkeys(["broker", "localhost", "127.0.0.1", *hosts]))
    tuning = (
        resources.files("ca3nony.broker").joinpath("mosquitto.conf").read_text().split("\n\n", 1)[1]
    )
    published = f"{f'[{bind}]' if ':' in bind else bind}:{port}:{compose.PORT}"
    texts = {
        ".gitignore": "*\n",
        "docker-compose.yml": compose.text(scenario, roles, run_name, published),
        "scenario.toml": scenario_file.dump(scenario),
        "ca.crt": tls.ca,
        "broker/mosquitto.conf": f"{_SECURED}\n{tuning}",
        "broker/acl": security.acl(run_name, roles),
        "broker/passwords": security.password_file(passwords),
        "broker/server.crt": tls.server,
        "broker/server.key": tls.server_key,
    } | {f"secrets/{name}": password for name, password in passwords.items()}
    texts = scenario_file.attachments(scenario) | texts  # Before the file that names them.
    files |= {name: text.encode() for name, text in texts.items()}
    with writing(out):
        # A container's user must be able to read its own secret, so the folder does the guarding.
        out.mkdir(parents=True, exist_ok=True)
        out.chmod(0o700)
        for name, content in files.items():
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            (out / name).write_bytes(content)
        for path in out.rglob("*"):
            private = path.name == "secrets" or path.parent == out / "broker"
            path.chmod((0o755 if path.is_dir() else 0o644) & (0o700 if private else 0o777))


def _check(scenario: Scenario, out: Path, hosts: Sequence[str], bind: str) -> None:
    ResultFolder(out, "deploy")
    scenario.refuse_peers("a deployment has a clock; see examples/peers.yml")
    if scenario.faults:
        raise InputError("faults: a deployment cannot carry them out; use run or simulate")
    if scenario.seats + scenario.resources > MAX_SERVICES:
        raise InputError(f"a deployment holds at most {MAX_SERVICES:,} agents and authorities")
    for host in hosts:
        if not re.fullmatch(r"[A-Za-z0-9.:-]{1,253}", host):
            raise InputError(f"--host: {host!r} is not a host name or an address")
    try:
        ipaddress.ip_address(bind)
    except ValueError:
        raise InputError(f"--bind: {bind!r} is not an IP address") from None


def _with_strategies_copied(scenario: Scenario, files: dict[str, bytes]) -> Scenario:
    def copied(spec: str) -> str:
        load(spec)
        name = split(spec)[0]
        file = name.rpartition(":")[0]
        if name in BUILT_IN:
            return spec
        if not file.endswith(".py"):
            raise InputError(f"strategy {name} would not be in the image; give it as file.py:Class")
        target, content = f"strategies/{Path(file).name}", Path(file).read_bytes()
        if files.setdefault(target, content) != content:
            raise InputError(f"two strategy files are called {Path(file).name}; rename one")
        return spec.replace(file, f"/{target}", 1)

    mix = {copied(spec): count for spec, count in scenario.mix.items()}
    return scenario.model_copy(update={"strategy": copied(scenario.strategy), "mix": mix})
