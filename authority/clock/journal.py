"""The journal: a run's signals, members and checkpoints, in SQLite.

Every row of text carries a CRC-32, since SQLite itself does not notice a flipped bit. Writes
survive the death of the process. A power cut can take back the last few, but never half of one.
"""

import sqlite3
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from ca3nony.protocol import wire
from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.protocol.messages import Books, MemberKind, Signal
from ca3nony.protocol.scenario import Scenario

FORMAT = 1

_SCHEMA = f"""
    BEGIN;
    PRAGMA user_version = {FORMAT};
    CREATE TABLE run (id TEXT PRIMARY KEY, body TEXT NOT NULL, crc INTEGER NOT NULL);
    CREATE TABLE signals (slot INTEGER PRIMARY KEY, body TEXT NOT NULL, crc INTEGER NOT NULL,
                          at REAL NOT NULL);
    CREATE TABLE checkpoints (slot INTEGER PRIMARY KEY, body TEXT NOT NULL, crc INTEGER NOT NULL);
    CREATE TABLE members (name TEXT PRIMARY KEY, body TEXT NOT NULL, crc INTEGER NOT NULL);
    CREATE TABLE memories (name TEXT PRIMARY KEY, body TEXT NOT NULL, crc INTEGER NOT NULL,
                           slot INTEGER NOT NULL);
"""


class JournalError(Ca3nonyError):
    """The journal cannot be written, or cannot be trusted."""


class Entry(BaseModel):
    """What is stored about a process that has joined."""

    name: str
    role: MemberKind
    instance: str | None
    """None once it has said that it leaves."""
    places: list[int]
    start: int
    strategy: str | None
    active: bool

    def labels(self) -> dict[int, str]:
        """A name for each place."""
        if len(self.places) == 1:
            return {self.places[0]: self.name}
        return {place: f"{self.name}:{index}" for index, place in enumerate(self.places)}


class Checkpoint(BaseModel):
    """The state just after `signal`, from which a resumed clock replays."""

    signal: Signal
    books: Books
    tally: str


class Details(BaseModel):
    """What an observer needs besides the books, to show what the summary will."""

    scenario: Scenario
    entries: list[Entry]
    tally: str

    def agents(self) -> dict[int, tuple[str, str]]:
        """A name and a strategy for each seat."""
        return {
            seat: (label, entry.strategy or self.scenario.strategy_of(seat))
            for entry in self.entries
            if entry.role == "agent"
            for seat, label in entry.labels().items()
        }


class Journal:
    def __init__(self, path: Path | None, *, read_only: bool = False) -> None:
        """Use `create` or `open`. With no path, the journal lives in memory."""
        self.path = path
        self._read_only = read_only
        uri = (
            f"{path.resolve().as_uri()}?mode={'ro' if read_only else 'rwc'}" if path else ":memory:"
        )
        try:
            self._db = sqlite3.connect(uri, uri=True, isolation_level=None)
        except sqlite3.Error as error:
            raise self._error(error) from None
        self._db.text_factory = bytes
        self.run = ""
        self._scenario = Scenario()

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @classmethod
    def create(cls, path: Path | None, run: str, scenario: Scenario) -> Self:
        journal = cls(path)
        journal.run, journal._scenario = run, scenario
        journal._configure()
        for statement in _SCHEMA.split(";"):
            journal._execute(statement)
        journal._put("run", run, scenario.model_dump_json().encode())
        journal._execute("COMMIT")
        return journal

    @classmethod
    def open(cls, path: Path, *, to_play: Scenario | None = None) -> Self:
        """Read-only, unless given the stored game `to_play`, whose pacing may be new."""
        journal = cls(path, read_only=to_play is None)
        if (found := journal._one("PRAGMA user_version")) > FORMAT:
            raise JournalError(
                f"{path} has format {found}, from a later ca3nony; upgrade to read it"
            )
        rows = list(journal._rows("SELECT body, crc, id FROM run"))
        if len(rows) != 1:
            raise journal._damaged("it names no run")
        journal.run = rows[0][1].decode(errors="replace")
        journal._scenario = to_play or Scenario.model_validate_json(rows[0][0])
        if to_play:
            journal._verify()
            journal._configure()
        return journal

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._read_only:
            # Leave one file, which opens even in a read-only folder.
            with suppress(sqlite3.Error):
                self._db.execute("PRAGMA busy_timeout = 0")
                self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()

    def append(self, signal: Signal) -> None:
        body = wire.encode(signal)
        self._execute(
            "INSERT INTO signals VALUES (?, CAST(? AS TEXT), ?, ?)",
            (signal.slot, body, zlib.crc32(body), time.time()),
        )

    @property
    def oldest(self) -> int:
        return int(self._one("SELECT min(slot) FROM signals") or 0)

    @property
    def last(self) -> Signal | None:
        return next(self.signals(self._one("SELECT max(slot) FROM signals") or 0), None)

    def signals(self, start: int = 0, max_bytes: float = float("inf")) -> Iterator[Signal]:
        """Signals from `start` on: at least one, and no more than fit in `max_bytes`."""
        size = 0
        for (body,) in self._rows(
            "SELECT body, crc FROM signals WHERE slot >= ? ORDER BY slot", start
        ):
            if size and size + len(body) > max_bytes:
                return
            size += len(body)
            yield Signal.model_validate_json(body)

    def unchecked_signals(self) -> Iterator[tuple[int, bytes, bool]]:
        """Each slot and its text, and whether that matches its checksum."""
        try:
            query = "SELECT slot, CAST(body AS BLOB), crc FROM signals ORDER BY slot"
            for slot, body, crc in self._db.execute(query):
                yield slot, body, zlib.crc32(body) == crc
        except sqlite3.Error as error:
            raise self._error(error) from None

    def slots_per_second(self) -> float:
        first, last = (
            self._execute(f"SELECT slot, at FROM signals ORDER BY slot {order} LIMIT 1").fetchone()
            for order in ("ASC", "DESC")
        )
        return (last[0] - first[0]) / (last[1] - first[1]) if first and last[1] > first[1] else 0.0

    def checkpoint(self, checkpoint: Checkpoint, keep_slots: int) -> None:
        """Store a checkpoint, and drop all before the newest one that is `keep_slots` old."""
        slot = checkpoint.signal.slot
        self._execute("BEGIN")
        self._put("checkpoints", slot, checkpoint.model_dump_json(exclude_defaults=True).encode())
        if keep_slots:
            cut = self._one("SELECT max(slot) FROM checkpoints WHERE slot <= ?", slot - keep_slots)
            self._execute("DELETE FROM signals WHERE slot < ?", (cut,))
            self._execute("DELETE FROM checkpoints WHERE slot < ?", (cut,))
        self._execute("COMMIT")

    def checkpoint_by(self, slot: int) -> Checkpoint | None:
        """The newest checkpoint at or before a slot."""
        query = "SELECT body, crc FROM checkpoints WHERE slot <= ? ORDER BY slot DESC LIMIT 1"
        return next(
            (Checkpoint.model_validate_json(body) for (body,) in self._rows(query, slot)), None
        )

    def save(self, entry: Entry) -> None:
        self._put("members", entry.name, entry.model_dump_json().encode())

    def forget(self, name: str) -> None:
        self._execute("DELETE FROM memories WHERE name = ?", (name,))
        self._execute("DELETE FROM members WHERE name = ?", (name,))

    def entries(self) -> list[Entry]:
        rows = self._rows("SELECT body, crc FROM members ORDER BY rowid")
        return [Entry.model_validate_json(body) for (body,) in rows]

    def remember(self, name: str, slot: int, memory: str) -> None:
        self._put("memories", name, memory.encode(), slot)

    def remembered_at(self, name: str) -> int:
        return int(self._one("SELECT max(slot) FROM memories WHERE name = ?", name) or 0)

    def recall(self, name: str) -> tuple[int, str] | None:
        rows = self._rows("SELECT body, crc, slot FROM memories WHERE name = ?", name)
        return next(((slot, body.decode()) for body, slot in rows), None)

    def _configure(self) -> None:
        self._execute("PRAGMA journal_mode = WAL")
        self._execute("PRAGMA synchronous = NORMAL")
        self._execute("PRAGMA cache_size = -512")  # KiB. The journal is written far more than read.

    def _verify(self) -> None:
        if (verdict := self._one("PRAGMA quick_check(1)")) != b"ok":
            raise self._damaged(" ".join(verdict.decode(errors="replace").split()))
        for table in ("checkpoints", "members", "memories", "signals"):
            for _ in self._rows(f"SELECT body, crc FROM {table}"):
                pass
        if self._one("SELECT max(slot) - min(slot) + 1 - count(*) FROM signals"):
            raise self._damaged("signals are missing")
        if self.oldest and self.checkpoint_by(self.oldest) is None:
            raise self._damaged("its first signals are missing")

    def _put(self, table: str, key: int | str, body: bytes, *more: int) -> None:
        marks = ", ?" * (1 + len(more))
        self._execute(
            f"INSERT OR REPLACE INTO {table} VALUES (?, CAST(? AS TEXT){marks})",
            (key, body, zlib.crc32(body), *more),
        )

    def _rows(self, query: str, *values: object) -> Iterator[tuple[Any, ...]]:
        """The rows of a query that selects `body, crc` first, checked and without the CRC."""
        try:
            with closing(self._db.execute(query, values)) as cursor:
                for body, crc, *rest in cursor:
                    if not isinstance(body, bytes) or zlib.crc32(body) != crc:
                        raise self._damaged("a row does not match its checksum")
                    yield body, *rest
        except sqlite3.Error as error:
            raise self._error(error) from None

    def _one(self, query: str, *values: object) -> Any:
        return self._execute(query, values).fetchone()[0]

    def _execute(self, statement: str, values: Sequence[object] = ()) -> sqlite3.Cursor:
        try:
            return self._db.execute(statement, values)
        except sqlite3.Error as error:
            raise self._error(error) from None

    def _error(self, error: sqlite3.Error) -> JournalError:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")):
            return self._damaged(str(error))
        return JournalError(
            f"{self.path}: {error}; if the disk is full, free some space, then start again with "
            "the same --out to resume"
        )

    def _damaged(self, how: str) -> JournalError:
        return JournalError(f"{self.path} is damaged ({how}); restore it, or use another --out")
