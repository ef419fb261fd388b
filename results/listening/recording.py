"""A run as it was heard on the wire: a JSON line for each message, after a line of header."""

import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

from ca3nony.protocol import wire
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.limits import MAX_MESSAGE_BYTES
from ca3nony.protocol.messages import Message, ReplyPart, Signal, Snapshot
from ca3nony.protocol.parts import PartJoiner
from ca3nony.results.listening.observer import Observer

FILE = "wire.jsonl"
FORMAT = 1
HEADER = json.dumps({"format": "ca3nony-wire", "version": FORMAT}) + "\n"


class Recorder(Observer):
    """An observer that passes every message of a run to `write` as a line, until the run ends."""

    def __init__(self, name: str, instance: str, write: Callable[[str], object]) -> None:
        super().__init__(name, instance)
        self.subscriptions = frozenset({"#"})
        self._write = write

    def connected(self, now: float) -> None:
        self._line(connected=True)  # What came just before may be missing.
        self.note("info", "recording")
        super().connected(now)

    def feed(self, topic: str, payload: bytes, now: float) -> None:
        self._line(topic=topic, payload=payload[:MAX_MESSAGE_BYTES].decode(errors="replace"))
        super().feed(topic, payload, now)

    def begin(self, snapshot: Snapshot, now: float) -> None:
        self.done = snapshot.signal is not None and snapshot.signal.end

    def see(self, signal: Signal, now: float) -> None:
        self.done = signal.end

    def _line(self, **fields: object) -> None:
        self._write(json.dumps({"at": round(time.time(), 6), **fields}) + "\n")


def read(path: Path) -> Iterator[Message | None]:
    """Yield a recording's well-formed messages, and None wherever the recorder connected anew."""
    joiners: defaultdict[str, PartJoiner] = defaultdict(PartJoiner)
    with path.open("rb") as lines:
        for number, line in enumerate(lines, start=1):
            try:
                entry = json.loads(line.strip() or "{}")
                if number == 1 and entry["version"] > FORMAT:
                    raise InputError(f"{path} is from a later ca3nony; upgrade to read it")
                if "topic" in entry:
                    message = wire.decode(entry["topic"], entry["payload"].encode())
                    if not isinstance(message, ReplyPart):
                        yield message
                    elif whole := joiners[message.name].reply(message):
                        yield whole
                elif "connected" in entry:
                    yield None
            except wire.Undecodable:
                continue  # Anyone can publish junk, and the roles ignore it too.
            except InputError:
                raise
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                # A recorder that was killed, or is still writing, may leave half a last line.
                if line.endswith(b"\n") or number == 1:
                    raise InputError(f"{path}, line {number}: not a line of a recording") from None
                return
