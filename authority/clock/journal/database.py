"""The SQLite file under a journal.

Every row of text carries a CRC-32, since SQLite itself does not notice a flipped bit. A write goes
to the `-wal` file beside it, and survives the death of the process. `sync` moves it to the main
file and onto the disk. A power cut takes back what came after that, but never half of a write.
"""

import os
import sqlite3
import sys
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from ca3nony.protocol.errors import Ca3nonyError

SYNC_S = 0.5
_USE_EFFECTIVE_IDS = os.access in os.supports_effective_ids
# What to tell the user, by the start of the name of SQLite's error.
_CURES = {
    ("FULL", "IOERR"): "if the disk is full, free some space",
    ("READONLY", "CANTOPEN", "PERM"): "let this user read and write the file and its folder",
    ("BUSY", "LOCKED"): "close the other program that has it open",
}


class JournalError(Ca3nonyError):
    """The journal cannot be written, or cannot be trusted."""


class Database:
    """A SQLite connection whose errors are `JournalError`s. With no path, it is in memory."""

    def __init__(self, path: Path | None, *, writable: bool) -> None:
        self.path = path
        self.before_first_write: Callable[[], None] | None = None
        self._written = self._unsynced = False
        self._synced_at = time.monotonic()
        self._wal = path.with_name(f"{path.name}-wal") if path else None
        try:
            # One role uses it at a time, but not always from the thread that made it.
            self._connection = sqlite3.connect(
                self._uri(writable), uri=True, isolation_level=None, check_same_thread=False
            )
        except sqlite3.Error as error:
            raise self._error(error) from None
        except OSError as error:
            raise JournalError(f"{error.filename}: {error.strerror}") from None
        self._connection.text_factory = bytes

    def __reduce__(self) -> tuple[Any, ...]:
        """Let a database in memory be copied and pickled."""
        assert self.path is None
        return _from_bytes, (self._connection.serialize(),)

    def close(self) -> None:
        if self._written:
            # Leave one file, which opens even in a read-only folder.
            with suppress(sqlite3.Error):
                self._connection.execute("PRAGMA busy_timeout = 0")
                self._connection.execute("PRAGMA journal_mode = DELETE")
        self._connection.close()

    def sync(self) -> None:
        """Force recent writes onto the disk, unless that was done within half of `SYNC_S`."""
        if not (self._wal and self._unsynced) or time.monotonic() < self._synced_at + SYNC_S / 2:
            return
        _, frames, moved = self.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
        if moved < frames:  # A reader holds the main file as it was.
            with suppress(JournalError):
                self.sync_log()
        self._unsynced = moved < frames
        self._synced_at = time.monotonic()

    def sync_log(self) -> None:
        """Force every write so far onto the disk, in the log. This is cheaper than `sync`."""
        if not (self._wal and self._unsynced):
            return
        try:
            with self._wal.open("r+b") as file:
                _force_to_disk(file.fileno())
        except OSError as error:
            raise JournalError(f"{self._wal}: {error.strerror}") from None

    def write(self, statement: str, values: Sequence[object] = ()) -> None:
        """Execute a statement that changes the database. The first one turns on the log."""
        if not self._written:
            self._written = True
            self.execute("PRAGMA journal_mode = WAL")
            self.execute("PRAGMA synchronous = NORMAL")
            self.execute("PRAGMA fullfsync = ON")  # See `_force_to_disk`. Only macOS heeds it.
            self.execute("PRAGMA cache_size = -512")  # KiB. It is written far more than read.
            if self.before_first_write:
                self.before_first_write()
        self._unsynced = True
        self.execute(statement, values)

    def put(self, table: str, key: int | str | None, text: str, *more: int) -> None:
        """Insert or replace a row: its key, its text, the text's CRC, and any further columns."""
        body = text.encode()
        marks = ", ?" * (1 + len(more))
        self.write(
            f"INSERT OR REPLACE INTO {table} VALUES (?, CAST(? AS TEXT){marks})",
            (key, body, zlib.crc32(body), *more),
        )

    def rows(self, query: str, *values: object) -> Iterator[tuple[Any, ...]]:
        """The rows of a query that selects `body, crc` first, checked and without the CRC."""
        for body, crc, *rest in self.unchecked_rows(query, *values):
            if not isinstance(body, bytes) or zlib.crc32(body) != crc:
                raise self.damaged("a row does not match its checksum")
            yield body, *rest

    def unchecked_rows(self, query: str, *values: object) -> Iterator[tuple[Any, ...]]:
        try:
            with closing(self._connection.execute(query, values)) as cursor:
                while row := cursor.fetchone():
                    yield row
        except sqlite3.Error as error:
            raise self._error(error) from None

    def one(self, query: str, *values: object) -> Any:
        """The first column of a query's first row."""
        return self.execute(query, values).fetchone()[0]

    def execute(self, statement: str, values: Sequence[object] = ()) -> sqlite3.Cursor:
        try:
            return self._connection.execute(statement, values)
        except sqlite3.Error as error:
            raise self._error(error) from None

    def damaged(self, how: str) -> JournalError:
        """The error to raise for a damaged file, with advice on what to do."""
        cure = "restore it, or use another --out"
        if self._wal and self._wal.exists() and self._wal.stat().st_size:
            cure = f"if it was restored without {self._wal.name}, remove that; or else {cure}"
        return JournalError(f"{self.path} is damaged ({how}); {cure}")

    def _uri(self, writable: bool) -> str:
        """The URI to open the database by. For writing, this also removes a stale log."""
        if self.path is None or self._wal is None:
            return ":memory:"
        has_log = self._wal.exists()
        # A log beside a file that was closed is another file's: this one was restored beside it.
        stale_log = has_log and _was_closed(self.path)
        if writable:
            mode = "rwc"
            if stale_log:
                self._wal.unlink(missing_ok=True)
                self.path.with_name(f"{self.path.name}-shm").unlink(missing_ok=True)
        elif stale_log:
            mode = "ro&immutable=1"  # SQLite then ignores the log.
        elif has_log or os.access(self.path.parent, os.W_OK, effective_ids=_USE_EFFECTIVE_IDS):
            mode = "ro"
        else:
            # SQLite cannot make its helper files in a read-only folder. No writer can either.
            mode = "ro&immutable=1"
        return f"{self.path.resolve().as_uri()}?mode={mode}"

    def _error(self, error: sqlite3.Error) -> JournalError:
        name = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
        if name.startswith(("CORRUPT", "NOTADB", "ERROR")):
            return self.damaged(str(error))
        cure = next((cure for names, cure in _CURES.items() if name.startswith(names)), None)
        advice = f"; {cure}, then start again with the same --out" if cure else ""
        return JournalError(f"{self.path}: {error}{advice}")


def _force_to_disk(descriptor: int) -> None:
    """On macOS a plain fsync leaves the data in the drive's own cache."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # Some file systems have only the plain one.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def _was_closed(path: Path) -> bool:
    """Whether the file was closed cleanly: bytes 18 and 19 of its header say it uses no log."""
    with suppress(FileNotFoundError), path.open("rb") as file:
        return file.read(20)[18:] == b"\1\1"
    return False


def _from_bytes(content: bytes) -> Database:
    database = Database(None, writable=True)
    database._connection.deserialize(content)
    return database
