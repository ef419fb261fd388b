"""A deployment's services, as a Compose file."""

import secrets
from typing import Any, NamedTuple

import yaml

from ca3nony import watch
from ca3nony.protocol.scenario import Scenario
from ca3nony.results import scenario_file

PORT = 8883
# Docker's manual calls a bridge network unstable from 1,000 containers on.
_PER_NETWORK = 900

# Mosquitto's user cannot read the host user's private files, so it is given copies of its own.
_START_BROKER = (
    "mkdir -p /run/broker && install -o mosquitto -g mosquitto -m 600 /setup/* /run/broker "
    "&& exec mosquitto -c /run/broker/mosquitto.conf"
)


class Login(NamedTuple):
    """A process with a login. An agent has a strategy, and may play several seats."""

    role: str
    strategy: str = ""
    seats: int = 1


def text(scenario: Scenario, logins: dict[str, Login], run_name: str, published: str) -> str:
    """The text of docker-compose.yml. `published` is the broker's port mapping."""
    image = f"ca3nony-deployed:{secrets.token_hex(4)}"
    document = project(scenario, logins, run_name, published, image)
    services = document["services"]
    services["clock"]["build"] = "./image"
    if len(logins) > _PER_NETWORK:
        for number, name in enumerate(logins):
            network = f"part-{number // _PER_NETWORK}"
            services[name]["networks"] = [network]
            document.setdefault("networks", {})[network] = {}
        services["broker"]["networks"] = [*document["networks"]]
    return dumped(document)


def dumped(document: dict[str, Any]) -> str:
    """The document as YAML, with each `$` escaped so that Docker takes none for a variable."""
    return yaml.safe_dump(document, sort_keys=False).replace("$", "$$")


def project(
    scenario: Scenario, logins: dict[str, Login], run_name: str, published: str, image: str
) -> dict[str, Any]:
    """The Compose document, with a service for the broker and one for each login."""
    services: dict[str, Any] = {
        "broker": {
            "image": "eclipse-mosquitto:2.0",
            "restart": "unless-stopped",
            "command": ["sh", "-c", _START_BROKER],
            "volumes": ["./broker:/setup:ro"],
            "ports": [published],
        }
    }
    for name, login in logins.items():
        role = login.role
        # A process that exits as its game ends must stay down, or it would start another game.
        ends = scenario.episodes > 0 and role != "observer"
        services[name] = service = {
            "image": image,
            "restart": "on-failure" if ends else "unless-stopped",
            "command": ["watch" if role == "observer" else role],
            "environment": {
                "CA3NONY_BROKER": f"mqtts://broker:{PORT}",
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
        _specialise(service, login, name, scenario)
    passwords = {name: {"file": f"./secrets/{name}"} for name in logins}
    return {"services": services, "secrets": passwords, "volumes": {"runs": {}}}


def _specialise(service: dict[str, Any], login: Login, name: str, scenario: Scenario) -> None:
    """Add to a service the arguments, volumes and ports that its role needs."""
    role, spec = login.role, login.strategy
    if role == "clock":
        service["command"] += ["/scenario.toml", "--name", name]  # It finds its run by that name.
        service["volumes"] += ["./scenario.toml:/scenario.toml:ro", "runs:/data/runs"]
        service["volumes"] += [
            f"./{name}:/{name}:ro" for name in scenario_file.attachments(scenario)
        ]
        return
    service["command"] += ["--name", name]
    if role == "observer":
        service["command"] += ["--host", "0.0.0.0", "--port", str(watch.PORT)]
        service["ports"] = [f"127.0.0.1:{watch.PORT}:{watch.PORT}"]  # The page asks for no login.
    elif scenario.episodes:  # The clock does this by itself.
        service["command"] += ["--fail-if-stopped"]
    if role == "agent":
        service["command"] += ["--strategy", spec]
        if login.seats > 1:
            service["command"] += ["--count", str(login.seats)]
        if scenario.private_draws:
            service["command"] += ["--secret-file", "/tmp/secret"]
        if spec.startswith("/"):
            service["volumes"] += ["./strategies:/strategies:ro"]
