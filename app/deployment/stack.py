"""A deployment's services as a stack for Docker Swarm, whose nodes have none of our files."""

import hashlib
import secrets
from pathlib import PurePosixPath
from typing import Any

from ca3nony.deployment import compose
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import Scenario

# Swarm takes about half a minute to give a node up, and start its tasks elsewhere.
DEADLINE_S = 120
_MAX_FILE_BYTES = 500_000
_SECRET_FILES = "broker/passwords", "broker/server.key"
# The clock's volume stays on its node, and other hosts must know where the broker is.
_HOME = "${HOME_NODE:-node.role == manager}"
# These stand in for variables until `compose.dumped` has escaped every other `$`.
_HOME_MARK, _SUBNET_MARK = "the-home-node", "the-subnet"
# Swarm's usual network has 254 addresses, and a task that is being replaced may take two.
_SERVICES_ON_USUAL_NETWORK = 100


def text(
    scenario: Scenario,
    logins: dict[str, compose.Login],
    run_name: str,
    port: int,
    image: str,
    files: dict[str, bytes],
) -> str:
    """The text of stack.yml. Any further secrets that the stack needs are added to `files`."""
    # The page asks for no login, and Swarm would publish it on every address.
    logins = {name: login for name, login in logins.items() if login.role != "observer"}
    stack: dict[str, Any] = {"version": "3.8"} | compose.project(
        scenario, logins, run_name, "", image
    )
    for name, service in stack["services"].items():
        condition = "on-failure" if service.pop("restart") == "on-failure" else "any"
        service.pop("depends_on", None)
        service["deploy"] = {
            "endpoint_mode": "dnsrr",
            "restart_policy": {"condition": condition},
        }
        _convert_mounts(stack, service, files)
        if name in ("broker", "clock"):
            service["deploy"]["placement"] = {"constraints": [_HOME_MARK]}
            continue
        service["command"].append("--keep-place")  # A node that is drained stops its tasks.
        command = service["command"]
        if "--secret-file" in command:  # The secret of private draws must outlast the container.
            key = f"{name}-draws"
            command[command.index("--secret-file") + 1] = f"/run/secrets/{key}"
            files[f"secrets/{key}"] = secrets.token_hex(32).encode()
            stack["secrets"][key] = {"file": f"./secrets/{key}"}
            service["secrets"].append(key)
    broker = stack["services"]["broker"]
    broker["ports"] = [{"target": compose.PORT, "published": port, "mode": "host"}]
    _name_by_content(stack, files)
    subnet = f"${{SUBNET:-10.{128 + secrets.randbelow(127)}.0.0/16}}"
    if len(stack["services"]) > _SERVICES_ON_USUAL_NETWORK:
        stack["networks"] = {"default": {"ipam": {"config": [{"subnet": _SUBNET_MARK}]}}}
    document = compose.dumped(stack).replace(f"- {_HOME_MARK}\n", f"- {_HOME}\n")
    return document.replace(f"- subnet: {_SUBNET_MARK}\n", f"- subnet: {subnet}\n")


def _name_by_content(stack: dict[str, Any], files: dict[str, bytes]) -> None:
    """Swarm cannot change a secret or a config, so one with other content needs another name."""
    for kind in ("secrets", "configs"):
        new_keys = {}
        for key, source in stack[kind].items():
            content = files[source["file"].removeprefix("./")]
            new_keys[key] = f"{key}-{hashlib.sha256(content).hexdigest()[:8]}"
        stack[kind] = {new_keys[key]: source for key, source in stack[kind].items()}
        for service in stack["services"].values():
            for index, used in enumerate(service.get(kind, ())):
                mount = {"source": used, "target": used} if isinstance(used, str) else used
                service[kind][index] = mount | {"source": new_keys[mount["source"]]}


def _convert_mounts(
    stack: dict[str, Any], service: dict[str, Any], files: dict[str, bytes]
) -> None:
    """Turn each file that a service mounts from the folder into a Swarm config or secret."""
    mounts = service.pop("volumes")
    if volumes := [mount for mount in mounts if not mount.startswith("./")]:
        service["volumes"] = volumes
    for mount in mounts:
        if mount in volumes:
            continue
        source, target, _ = mount.removeprefix("./").split(":")
        for number, (path, content) in enumerate(files.items()):
            if not PurePosixPath(path).is_relative_to(source):
                continue
            if len(content) > _MAX_FILE_BYTES:
                cure = ""
                if path.startswith("broker/"):
                    cure = "; pack the agents with --agents-per-process"
                raise InputError(f"--swarm: {path} is over Swarm's {_MAX_FILE_BYTES:,} bytes{cure}")
            kind = "secrets" if path in _SECRET_FILES else "configs"
            key = f"file-{number}"
            stack.setdefault(kind, {})[key] = {"file": f"./{path}"}
            mounted = {"source": key, "target": target + path.removeprefix(source)}
            service.setdefault(kind, []).append(mounted)
