"""Messages to and from topics and JSON."""

import base64
import zlib

from pydantic import ValidationError

from ca3nony.protocol import messages as m
from ca3nony.protocol.limits import MAX_MESSAGE_BYTES, MAX_UNSQUEEZED_BYTES

ROOT = "ca3nony/v1/"

KINDS: dict[str, type[m.Message]] = {
    "join": m.Join,
    "welcome": m.Welcome,
    "signal": m.Signal,
    "access": m.Access,
    "pass": m.Pass,
    "answers": m.Answers,
    "close": m.Close,
    "outcome": m.Report,
    "sync": m.Sync,
    "history": m.History,
    "memory": m.Memory,
    "heartbeat": m.Heartbeat,
    "probe": m.Probe,
    "denial": m.Denial,
    "leave": m.Leave,
    "ask": m.Ask,
    "snapshot": m.Snapshot,
}


class Undecodable(Exception):
    """A payload that is no message. The argument is the cause under which it is counted."""


def prefix(run_name: str) -> str:
    return f"{ROOT}{run_name}/"


def encode(message: m.Message) -> bytes:
    return message.__pydantic_serializer__.to_json(message, exclude_defaults=True)


def decode(topic: str, payload: bytes) -> m.Message:
    """Parse what arrived on a topic below the run's prefix."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise Undecodable("too-large")
    levels = topic.split("/")
    kind = KINDS.get(levels[-1] if levels[0] == "to" else levels[0])
    if kind is None:
        raise Undecodable("wrong-topic")
    try:
        message = kind.model_validate_json(payload, strict=True)
    except ValidationError as error:
        raise Undecodable(_cause(error)) from None
    # A broker's ACL vouches for the name in the topic, so the payload must agree with it.
    if message.topic != topic:
        raise Undecodable("wrong-topic")
    return message


def _cause(error: ValidationError) -> str:
    first = error.errors(include_url=False, include_input=False)[0]
    if first["type"] == "json_invalid":
        return "too-deep" if "recursion" in first["msg"] else "not-json"
    return "wrong-version" if first["loc"] == ("v",) else "wrong-shape"


def squeeze(text: str) -> str:
    """Bulky text, made small enough to travel inside a message."""
    return base64.b64encode(zlib.compress(text.encode(), 1)).decode()


def unsqueeze(text: str) -> bytes:
    """Raises ValueError. Anything past `MAX_UNSQUEEZED_BYTES` is cut off."""
    try:
        return zlib.decompressobj().decompress(base64.b64decode(text), MAX_UNSQUEEZED_BYTES)
    except zlib.error as error:
        raise ValueError(error) from None
