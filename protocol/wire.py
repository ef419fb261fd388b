"""Converts between messages and their topics and JSON payloads."""

from pydantic import ValidationError

from ca3nony.protocol import messages as m
from ca3nony.protocol.limits import MAX_MESSAGE_BYTES
from ca3nony.protocol.messages.peers import Hello, Transmission
from ca3nony.protocol.messages.rounds import Status, Terms
from ca3nony.protocol.messages.wake import Wake

ROOT = "ca3nony/v1/"

KINDS: dict[str, type[m.Message]] = {
    "join": m.Join,
    "welcome": m.Welcome,
    "signal": m.Signal,
    "wake": Wake,
    "access": m.Access,
    "pass": m.Pass,
    "answers": m.Answers,
    "mint": m.Withdrawal,
    "tokens": m.Issue,
    "spend": m.Spend,
    "air": Transmission,
    "hello": Hello,
    "close": m.Close,
    "outcome": m.Report,
    "sync": m.Sync,
    "history": m.History,
    "memory": m.Memory,
    "heartbeat": m.Heartbeat,
    "probe": m.Probe,
    "denial": m.Denial,
    "claim": m.Claim,
    "grant": m.Grant,
    "use": m.Use,
    "status": Status,
    "terms": Terms,
    "rejection": m.Rejection,
    "part": m.ReplyPart,
    "leave": m.Leave,
    "ask": m.Ask,
    "snapshot": m.Snapshot,
}


class Undecodable(Exception):
    """A payload is not a valid message. Roles count such payloads by `cause`."""

    def __init__(self, cause: str, reason: str) -> None:
        super().__init__(cause)
        self.cause, self.reason = cause, reason


def prefix(run_name: str) -> str:
    """The start of every topic of a run."""
    return f"{ROOT}{run_name}/"


def encode(message: m.Message) -> bytes:
    return message.__pydantic_serializer__.to_json(message, exclude_defaults=True)


def size(message: m.Message) -> int:
    """The bytes of a message's topic and payload, without the run's prefix."""
    return len(message.topic) + len(encode(message))


def decode(topic: str, payload: bytes) -> m.Message:
    """Parse what arrived on a topic below the run's prefix."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise Undecodable("too-large", f"it is over {MAX_MESSAGE_BYTES:,} bytes")
    levels = topic.split("/")
    kind = KINDS.get(levels[-1] if levels[0] == "to" else levels[0])
    if kind is None:
        raise Undecodable("wrong-topic", "no message has this topic")
    try:
        message: m.Message = kind.__pydantic_validator__.validate_json(payload, strict=True)
    except ValidationError as error:
        raise _as_undecodable(error) from None
    # A broker's ACL vouches for the name in the topic, so the payload must agree with it.
    if message.topic != topic:
        raise Undecodable("wrong-topic", f"this payload belongs on {message.topic}")
    return message


def _as_undecodable(error: ValidationError) -> Undecodable:
    """Describe the first of pydantic's errors in one line, and give it a cause."""
    first = error.errors(include_url=False)[0]
    if first["type"] == "json_invalid":
        return Undecodable("too-deep" if "recursion" in first["msg"] else "not-json", first["msg"])
    field = ".".join(map(str, first["loc"])) or "the payload"
    fault = f"{first['msg'].partition(' ')[2]}, not {first['input']!r:.40}"
    reason = f"{field} {'is missing' if first['type'] == 'missing' else fault}"
    return Undecodable("wrong-version" if first["loc"] == ("v",) else "wrong-shape", reason)


def cost_of(message: m.Message) -> int:
    """How many protocol messages this one counts as.

    A batch counts once for each answer, and a message in parts counts once in all. A heartbeat only
    measures time, so it does not count.
    """
    if type(message) is m.Answers:
        return len(message.answers)
    if type(message) is m.Memory or type(message) is m.ReplyPart:
        return int(message.part == 0)
    return int(type(message) is not m.Heartbeat)
