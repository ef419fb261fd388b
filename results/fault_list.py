"""`faults.jsonl`: a line for each fault that was injected into a run, after a line of header."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from ca3nony.protocol.errors import Ca3nonyError, InputError

FILE = "faults.jsonl"
FORMAT = 1
_HEADER = json.dumps({"format": "ca3nony-faults", "version": FORMAT}) + "\n"


@dataclass(frozen=True)
class Injected:
    slot: int
    """The slot that the victim had reached."""
    action: str
    member: str
    topic: str | None = None
    """That of the message that was hit, below the run's prefix."""
    seconds: float | None = None
    """How long a delay or an outage lasts."""
    ppm: float | None = None
    """How far a skewed timer is off, in parts per million."""
    at: float | None = None
    """The Unix time, unless the run was on virtual time."""


class FaultList:
    """Each line is appended in one write, so a run's processes can all share the file."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE

    def start(self) -> None:
        """A run that is resumed keeps the list that it has."""
        if not self._path.exists():
            self._append(_HEADER)

    def add(self, fault: Injected) -> None:
        given = {key: value for key, value in asdict(fault).items() if value is not None}
        self._append(json.dumps(given) + "\n")

    def read(self) -> list[Injected]:
        if not self._path.exists():
            return []
        # The text after the last line break is empty, or else what a kill left of a line.
        *lines, _ = self._path.read_bytes().split(b"\n")
        try:
            if lines and json.loads(lines[0])["version"] > FORMAT:
                raise InputError(f"{self._path} is from a later ca3nony; upgrade to read it")
            return [*map(TypeAdapter(Injected).validate_json, lines[1:])]
        except InputError:
            raise
        except (ValidationError, ValueError, KeyError, TypeError):
            raise InputError(f"{self._path}: not a list of faults") from None

    def _append(self, line: str) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab", buffering=0) as file:
                file.write(line.encode())
        except OSError as error:
            raise Ca3nonyError(f"cannot write {self._path}: {error.strerror}") from None
