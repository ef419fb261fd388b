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
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import Scenario
from ca3nony.results import scenario_file
from ca3nony.results.folder import ResultFolder, writing

MAX_SERVICES = 2_048
_PORT = 8883
# Docker's manual calls a bridge network unstable from 1,000 containers on.
_PER_NETWORK = 900

_DOCKERFILE = """\
FROM python:3.13-slim
COPY requirements.txt constraints.txt /
RUN pip install --no-cache-dir -r /requirements.txt -c /constraints.txt
COPY ca3nony /opt/ca3nony
RUN python -m compileall -q /opt && useradd --uid 10001 ca3nony && install -d -o ca3nony /data/runs
ENV PYTHONPATH=/opt
USER 10001
WORKDIR /data
STOPSIGNAL SIGINT
ENTRYPOINT ["python", "-m", "ca3nony"]
"""

_SECURED = f"""\
listener {_PORT}
certfile /run/broker/server.crt
keyfile /run/broker/server.key
allow_anonymous false
password_file /run/broker/passwords
acl_file /run/broker/acl
retain_available false
"""

# Mosquitto's user cannot read the host user's private files, so it is given copies of its own.
_START_BROKER = (
    "mkdir -p /run/broker && install -o mosquitto -g mosquitto -m 600 /setup/* /run/broker "
    "&& exec mosquitto -c /run/broker/mosquitto.conf"
)


def write(
    scenario: Scenario, out: Path, run_name: str, hosts: Sequence[str], bind: str, port: int
) -> None:
    """`hosts` are further names for the broker's certificate. It is published on `bind`."""
    _check(scenario, out, hosts, bind)
    files = _image()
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
    published = f"{f'[{bind}]' if ':' in bind else bind}:{port}:{_PORT}"
    texts = {
        ".gitignore": "*\n",
        "docker-compose.yml": _compose(scenario, roles, run_name, published),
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


def _image() -> dict[str, bytes]:
    """A build context with the very code that is running."""
    package = Path(str(resources.files("ca3nony")))
    needs = [need for need in metadata.requires("ca3nony") or () if "extra ==" not in need]
    files = {
        "image/Dockerfile": _DOCKERFILE.encode(),
        "image/requirements.txt": "\n".join(needs).encode(),
        "image/constraints.txt": "".join(sorted(_pins(needs, set()))).encode(),
    }
    for path in package.rglob("*"):
        if path.is_file() and "__pycache__" not in path.parts:
            files[f"image/ca3nony/{path.relative_to(package).as_posix()}"] = path.read_bytes()
    return files


def _pins(needs: Sequence[str], seen: set[str]) -> Iterator[str]:
    """The installed version of each need, and of all that those may need in turn."""
    for need in needs:
        name = re.sub(r"[_.]", "-", re.split(r"[^\w.-]", need)[0].lower())
        if name not in seen:
            seen.add(name)
            with suppress(metadata.PackageNotFoundError):
                yield f"{name}=={metadata.version(name)}\n"
                yield from _pins(metadata.requires(name) or (), seen)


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


def _compose(scenario: Scenario, roles: dict[str, str], run_name: str, published: str) -> str:
    image = f"ca3nony-deployed:{secrets.token_hex(4)}"
    services: dict[str, Any] = {
        "broker": {
            "image": "eclipse-mosquitto:2.0",
            "restart": "on-failure",
            "command": ["sh", "-c", _START_BROKER],
            "volumes": ["./broker:/setup:ro"],
            "ports": [published],
        }
    }
    for name, role in roles.items():
        services[name] = service = {
            "image": image,
            "restart": "on-failure",
            "command": ["watch" if role == "observer" else role],
            "environment": {
                "CA3NONY_BROKER": f"mqtts://broker:{_PORT}",
                "CA3NONY_WAIT": "0",
                "CA3NONY_CA": "/ca.crt",
                "CA3NONY_RUN": run_name,
                "CA3NONY_USERNAME": name,
                "CA3NONY_PASSWORD_FILE": f"/run/secrets/{name}",
            },
            "secrets": [name],
            "volumes": ["./ca.crt:/ca.crt:ro"],
            "depends_on": ["broker" if role == "clock" else "clock"],
        }
        _specialise(service, role, name, scenario)
    document: dict[str, Any] = {
        "services": services,
        "secrets": {name: {"file": f"./secrets/{name}"} for name in roles},
        "volumes": {"runs": {}},
    }
    if len(roles) > _PER_NETWORK:
        for number, name in enumerate(roles):
            services[name]["networks"] = [network := f"part-{number // _PER_NETWORK}"]
            document.setdefault("networks", {})[network] = {}
        services["broker"]["networks"] = [*document["networks"]]
    return yaml.safe_dump(document, sort_keys=False).replace("$", "$$")  # Nothing is a variable.


def _specialise(service: dict[str, Any], role: str, name: str, scenario: Scenario) -> None:
    if role == "clock":
        service["build"] = "./image"
        service["command"] += ["/scenario.toml"]
        service["volumes"] += ["./scenario.toml:/scenario.toml:ro", "runs:/data/runs"]
        service["volumes"] += [
            f"./{name}:/{name}:ro" for name in scenario_file.attachments(scenario)
        ]
        return
    service["command"] += ["--name", name]
    if role == "observer":
        service["command"] += ["--host", "0.0.0.0", "--port", str(watch.PORT)]
        service["ports"] = [f"127.0.0.1:{watch.PORT}:{watch.PORT}"]  # The page asks for no login.
    if role == "agent":
        spec = scenario.strategy_of(int(name.rpartition("-")[2]))
        service["command"] += ["--strategy", spec]
        service["command"] += ["--secret-file", "/tmp/secret"] * scenario.private_draws
        service["volumes"] += ["./strategies:/strategies:ro"] if spec.startswith("/") else []
