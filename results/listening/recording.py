"""A run as it was heard on the wire: a JSON line for each message, after a line of header."""

import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

from ca3nony.protocol import wire
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.limits import MAX_MESSAGE_BYTES
from ca3nony.protocol.messages import Message, ReplyPart, Signal, Snapshot
from ca3nony.protocol.parts import PartJoiner
from ca3nony.results.listening.observer import Observer

FILE = "wire.jsonl"
FORMAT = 1
HEADER = json.dumps({"format": "ca3nony-wire", "version": FORMAT}) + "\n"
_LONGEST_LINE = 7 * MAX_MESSAGE_BYTES  # JSON can need six characters for a byte.


class Heard(NamedTuple):
    at: float
    """The Unix time."""
    message: Message | None
    """None means that the recorder connected anew, and may have missed what came just before."""


def open_to_append(path: Path) -> TextIO:
    """Open a recording, and begin it if it is new. Half a line that a kill has left is removed."""
    with path.open("a+b") as file:
        file.seek(max(0, file.tell() - _LONGEST_LINE))
        tail = file.read()
        file.truncate(file.tell() - len(tail.rpartition(b"\n")[2]))
    opened = path.open("a", buffering=1, encoding="utf-8")
    if not opened.tell():
        opened.write(HEADER)
    return opened


def line_of(topic: str, payload: bytes) -> str:
    """A recording's line for a message that has just been heard."""
    return _line(topic=topic, payload=payload[:MAX_MESSAGE_BYTES].decode(errors="replace"))


def _line(**fields: object) -> str:
    return json.dumps({"at": round(time.time(), 6), **fields}) + "\n"


class Recorder(Observer):
    """An observer that passes every message of a run to `write` as a line, until the run ends."""

    def __init__(
        self,
        name: str,
        instance: str,
        write: Callable[[str], object],
        on_connected: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(name, instance)
        self.subscriptions = frozenset({"#"})
        self._write = write
        self._on_connected = on_connected

    def connected(self, now: float) -> None:
        self._write(_line(connected=True))
        self._on_connected()
        self.note("info", "recording")
        super().connected(now)

    def feed(self, topic: str, payload: bytes, now: float) -> None:
        self._write(line_of(topic, payload))
        super().feed(topic, payload, now)

    def begin(self, snapshot: Snapshot, now: float) -> None:
        self.done = snapshot.signal is not None and snapshot.signal.end

    def see(self, signal: Signal, now: float) -> None:
        self.done = signal.end


def read(path: Path) -> Iterator[Message | None]:
    """Yield a recording's well-formed messages, and None wherever the recorder connected anew."""
    return (heard.message for heard in read_timed(path))


def read_timed(path: Path) -> Iterator[Heard]:
    joiners: defaultdict[str, PartJoiner] = defaultdict(PartJoiner)
    with path.open("rb") as lines:
        for number, line in enumerate(lines, start=1):
            try:
                entry = json.loads(line.strip() or "{}")
                if number == 1 and entry["version"] > FORMAT:
                    raise InputError(f"{path} is from a later ca3nony; upgrade to read it")
                at = float(entry.get("at", 0))
                if "topic" in entry:
                    message = wire.decode(entry["topic"], entry["payload"].encode())
                    if not isinstance(message, ReplyPart):
                        yield Heard(at, message)
                    elif whole := joiners[message.name].reply(message):
                        yield Heard(at, whole)
                elif "connected" in entry:
                    yield Heard(at, None)
            except wire.Undecodable:
                continue  # Anyone can publish junk, and the roles ignore it too.
            except InputError:
                raise
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                # A recorder that was killed, or is still writing, may leave half a last line.
                if line.endswith(b"\n") or number == 1:
                    raise InputError(f"{path}, line {number}: not a line of a recording") from None
                return
