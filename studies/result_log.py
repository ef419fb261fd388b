"""Results that survive an interruption: a JSON line for each, after a line of header."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import filelock

from ca3nony.protocol.errors import InputError

FORMAT = 1


class ResultLog:
    """An open log. `results` has every result by its key, also from before an interruption."""

    def __init__(self, file: IO[bytes], results: dict[str, Any]) -> None:
        self._file = file
        self.results = results

    def write(self, key: str, value: object) -> None:
        self.results[key] = value
        self._file.write(json.dumps([key, value]).encode() + b"\n")
        self._file.flush()


@contextmanager
def open_result_log(path: Path, subject: Mapping[str, object]) -> Iterator[ResultLog]:
    """Lock the log at `path` and read it, or start it. Its header must match `subject`."""
    header = json.loads(json.dumps({"version": FORMAT, **subject}))
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with filelock.FileLock(path.with_name(".lock"), blocking=False), path.open("a+b") as file:
            file.seek(0)
            lines = file.readlines()
            if lines and not lines[-1].endswith(b"\n"):  # The interruption tore this line.
                lines.pop()
            results = _parse(path, lines, header)
            file.truncate(sum(map(len, lines)))
            if not lines:
                file.write(json.dumps(header).encode() + b"\n")
            yield ResultLog(file, results)
    except filelock.Timeout:
        raise InputError(f"--out {path.parent} is in use by another process") from None


def stored_subject(path: Path) -> dict[str, Any]:
    """What a log says that its results are of, or nothing if it cannot be read."""
    with suppress(OSError, ValueError), path.open("rb") as file:
        if isinstance(header := json.loads(file.readline()), dict):
            return header
    return {}


def _parse(path: Path, lines: list[bytes], header: dict[str, Any]) -> dict[str, Any]:
    """The results in a log's lines. The first line must match `header`."""
    try:
        found = json.loads(lines[0]) if lines else header
        key = next((key for key in header if found.get(key) != header[key]), None)
        results = dict(map(json.loads, lines[1:]))
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged; remove it to start again") from None
    if key is not None:
        raise InputError(
            f"--out {path.parent} holds other results (their {key} differs); choose another folder"
        )
    return results
