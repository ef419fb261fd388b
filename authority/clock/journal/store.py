"""The journal: a run's signals, members and checkpoints.

Later releases add only tables and fields that a journal may lack, so all of this is format 1.
"""

import json
import secrets
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Self

from ca3nony.authority.clock.journal.database import Database, JournalError
from ca3nony.authority.clock.journal.records import Checkpoint, Entry, PromisedLeases, StoredHold
from ca3nony.protocol import wire
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.scenario import Scenario

FORMAT = 1

_ROW = "body TEXT NOT NULL, crc INTEGER NOT NULL"
_TABLES = {
    "run": f"id TEXT PRIMARY KEY, {_ROW}",
    "signals": f"slot INTEGER PRIMARY KEY, {_ROW}, at REAL NOT NULL",
    "checkpoints": f"slot INTEGER PRIMARY KEY, {_ROW}",
    "members": f"name TEXT PRIMARY KEY, {_ROW}",
    "memories": f"name TEXT PRIMARY KEY, {_ROW}, slot INTEGER NOT NULL",
    # Agents whose seats were given up, by the slot at which that was.
    "former": f"id INTEGER PRIMARY KEY, {_ROW}, slot INTEGER NOT NULL",
    "leases": f"id TEXT PRIMARY KEY, {_ROW}",  # It has a row for slots, and one for rounds.
}
_MINT_TABLES = {
    "mint": f"id TEXT PRIMARY KEY, {_ROW}",
    "withdrawals": f"id INTEGER PRIMARY KEY, {_ROW}, episode INTEGER NOT NULL",
}


class Journal:
    """Reads and writes one run's stored state. Make one with `create`, `open` or `resume`."""

    def __init__(self, database: Database, run: str, scenario: Scenario) -> None:
        self.path = database.path
        self.run = run
        self._scenario = scenario
        self.stored_scenario = scenario  # After a resume, this has the pacing from before it.
        self._db = database
        # Times follow the monotonic clock, so that a step of the wall clock changes no rate.
        last = database.execute("SELECT at FROM signals ORDER BY slot DESC LIMIT 1").fetchone()
        self._epoch = max(time.time(), last[0] if last else 0) - time.monotonic()

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @classmethod
    def create(cls, path: Path | None, run: str, scenario: Scenario) -> Self:
        """Start a new journal. With no path, it lives in memory."""
        if path and scenario.quota == "token":
            with suppress(OSError):  # SQLite will say what is wrong.
                path.touch(0o600)  # It will hold the mint's secret.
        database = Database(path, writable=True)
        _set_up(database, run, scenario)
        return cls(database, run, scenario)

    @classmethod
    def open(cls, path: Path) -> Self:
        """Open a journal for reading only."""
        database = Database(path, writable=False)
        try:
            if (found := database.one("PRAGMA user_version")) > FORMAT:
                raise JournalError(
                    f"{path} has format {found}, from a later ca3nony; upgrade to read it"
                )
            rows = list(database.rows("SELECT body, crc, id FROM run"))
            if len(rows) != 1:
                raise database.damaged("it names no run")
            body, run = rows[0]
            return cls(database, run.decode(errors="replace"), Scenario.model_validate_json(body))
        except BaseException:
            database.close()
            raise

    @classmethod
    def resume(
        cls, path: Path, scenario: Scenario, stored_as: Scenario, on_change: Callable[[], None]
    ) -> Self:
        """Verify a journal, and open it to play on with `scenario`, whose pacing may be new.

        The file does not change until the game does. The first write stores `stored_as` as the
        scenario, and calls `on_change`.
        """
        with cls.open(path) as stored:
            stored._verify()
        database = Database(path, writable=True)

        def first_write() -> None:
            _set_up(database, stored.run, stored_as)
            on_change()

        database.before_first_write = first_write
        journal = cls(database, stored.run, scenario)
        journal.stored_scenario = stored.scenario
        return journal

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._db.close()

    def sync(self) -> None:
        """Call this twice a second, so that no write stays long in the system's cache."""
        self._db.sync()

    def sync_now(self) -> None:
        """Return only once all that has been written would outlast a power cut."""
        self._db.sync_log()

    def append(self, signal: Signal) -> int:
        """Store a signal, and return its size in bytes."""
        body = wire.encode(signal)
        self._db.write(
            "INSERT INTO signals VALUES (?, CAST(? AS TEXT), ?, ?)",
            (signal.slot, body, zlib.crc32(body), self._epoch + time.monotonic()),
        )
        self._db.sync()
        return len(body)

    @property
    def oldest(self) -> int:
        """The slot of the oldest signal that is still stored, or 0 if there is none."""
        return int(self._db.one("SELECT min(slot) FROM signals") or 0)

    @property
    def last(self) -> Signal | None:
        return next(self.signals(self._db.one("SELECT max(slot) FROM signals") or 0), None)

    def signals(self, start: int = 0, max_bytes: float = float("inf")) -> Iterator[Signal]:
        """Signals from `start` on: at least one, and no more than fit in `max_bytes`."""
        size = 0
        query = "SELECT body, crc FROM signals WHERE slot >= ? ORDER BY slot"
        for (body,) in self._db.rows(query, start):
            if size and size + len(body) > max_bytes:
                return
            size += len(body) + 1
            yield Signal.model_validate_json(body)

    def unchecked_signals(self) -> Iterator[tuple[int, bytes, bool]]:
        """Yield each signal's slot, its text, and whether the text matches its checksum."""
        query = "SELECT slot, CAST(body AS BLOB), crc FROM signals ORDER BY slot"
        for slot, body, crc in self._db.unchecked_rows(query):
            yield slot, body, zlib.crc32(body) == crc

    def slots_per_second(self) -> float:
        """The mean rate from the first stored signal to the last, or 0 if no time passed."""
        first, last = (
            self._db.execute(f"SELECT slot, at FROM signals ORDER BY slot {way} LIMIT 1").fetchone()
            for way in ("ASC", "DESC")
        )
        if first is None:
            return 0.0
        first_slot, first_at = first
        last_slot, last_at = last
        return (last_slot - first_slot) / (last_at - first_at) if last_at > first_at else 0.0

    def checkpoint(self, checkpoint: Checkpoint, keep_slots: int) -> None:
        """Store a checkpoint, and drop all before the newest one that is `keep_slots` old."""
        db, slot = self._db, checkpoint.signal.slot
        db.write("BEGIN")
        db.put("checkpoints", slot, checkpoint.model_dump_json(exclude_defaults=True))
        if keep_slots:
            cut = db.one("SELECT max(slot) FROM checkpoints WHERE slot <= ?", slot - keep_slots)
            for table in ("signals", "checkpoints", "former"):
                db.write(f"DELETE FROM {table} WHERE slot < ?", (cut,))
        db.write("COMMIT")

    def checkpoint_by(self, slot: int) -> Checkpoint | None:
        """The newest checkpoint at or before a slot."""
        query = "SELECT body, crc FROM checkpoints WHERE slot <= ? ORDER BY slot DESC LIMIT 1"
        found = (Checkpoint.model_validate_json(body) for (body,) in self._db.rows(query, slot))
        return next(found, None)

    def save(self, entry: Entry) -> None:
        self._db.put("members", entry.name, entry.model_dump_json())

    def remove_member(self, entry: Entry, slot: int) -> None:
        """Delete a member and its memory, as of `slot`.

        An agent that may have played moves to the table `former`, so its accesses keep their name.
        """
        self._db.write("BEGIN")
        if entry.role == "agent" and entry.start < slot:
            self._db.put("former", None, entry.model_dump_json(), slot)
        for table in ("memories", "members"):
            self._db.write(f"DELETE FROM {table} WHERE name = ?", (entry.name,))
        self._db.write("COMMIT")

    def entries(self) -> list[Entry]:
        return self._entries("members")

    def former_entries(self) -> list[Entry]:
        """The agents that gave up their seats. An older journal has no table of them."""
        return self._entries("former") if self._has_table("former") else []

    def save_promised_leases(self, promised: PromisedLeases) -> None:
        self._db.put("leases", "promised", promised.model_dump_json())

    def promised_leases(self) -> PromisedLeases | None:
        """What was last saved, or None if nothing was. An older journal has no table for it."""
        body = self._row_of_leases("promised")
        return PromisedLeases.model_validate_json(body) if body else None

    def save_holds(self, holds: list[StoredHold]) -> None:
        self._db.put("leases", "holds", json.dumps([hold.model_dump() for hold in holds]))

    def holds(self) -> list[StoredHold]:
        return [StoredHold(**hold) for hold in json.loads(self._row_of_leases("holds") or "[]")]

    def _row_of_leases(self, key: str) -> bytes | None:
        if not self._has_table("leases"):
            return None
        rows = self._db.rows("SELECT body, crc FROM leases WHERE id = ?", key)
        return next((body for (body,) in rows), None)

    def save_memory(self, name: str, slot: int, memory: str) -> None:
        """Store what an agent had learned just before `slot`, in place of its last memory."""
        self._db.put("memories", name, memory, slot)

    def remembered_at(self, name: str) -> int:
        """The slot of an agent's stored memory, or 0 if it has none."""
        return int(self._db.one("SELECT max(slot) FROM memories WHERE name = ?", name) or 0)

    def load_memory(self, name: str) -> tuple[int, str] | None:
        """An agent's stored memory with its slot, or None if it has none."""
        rows = self._db.rows("SELECT body, crc, slot FROM memories WHERE name = ?", name)
        return next(((slot, body.decode()) for body, slot in rows), None)

    @property
    def mint_secret(self) -> bytes:
        for (body,) in self._db.rows("SELECT body, crc FROM mint"):
            return bytes.fromhex(body.decode())
        raise self._db.damaged("the mint's secret is missing")

    def save_token_requests(self, episode: int, by_seat: dict[int, tuple[str, str]]) -> None:
        """Store the requests for an episode's tokens that the mint has answered, by seat."""
        self._db.put("withdrawals", None, json.dumps(by_seat), episode)

    def token_requests(self, episode: int) -> dict[int, tuple[str, str]]:
        rows = self._db.rows("SELECT body, crc FROM withdrawals WHERE episode = ?", episode)
        return {int(s): tuple(pair) for (body,) in rows for s, pair in json.loads(body).items()}

    def drop_token_requests(self, before: int) -> None:
        self._db.write("DELETE FROM withdrawals WHERE episode < ?", (before,))

    def _has_table(self, name: str) -> bool:
        return bool(self._db.one("SELECT count(*) FROM sqlite_master WHERE name = ?", name))

    def _entries(self, table: str) -> list[Entry]:
        rows = self._db.rows(f"SELECT body, crc FROM {table} ORDER BY rowid")
        return [Entry.model_validate_json(body) for (body,) in rows]

    def _verify(self) -> None:
        """Raise JournalError if the file is corrupt, a checksum fails, or signals are missing."""
        db = self._db
        if (verdict := db.one("PRAGMA quick_check(1)")) != b"ok":
            raise db.damaged(" ".join(verdict.decode(errors="replace").split()))
        for table in filter(self._has_table, _TABLES | _MINT_TABLES):
            for _ in db.rows(f"SELECT body, crc FROM {table}"):
                pass
        if db.one("SELECT max(slot) - min(slot) + 1 - count(*) FROM signals"):
            raise db.damaged("signals are missing")
        if self.oldest and self.checkpoint_by(self.oldest) is None:
            raise db.damaged("its first signals are missing")


def _set_up(database: Database, run: str, scenario: Scenario) -> None:
    """Create any missing tables and the mint's secret, and store the public scenario."""
    database.write("BEGIN")
    database.write(f"PRAGMA user_version = {FORMAT}")
    mints = scenario.quota == "token"
    for table, columns in (_TABLES | _MINT_TABLES if mints else _TABLES).items():
        database.write(f"CREATE TABLE IF NOT EXISTS {table} ({columns})")
    if mints and not database.one("SELECT count(*) FROM mint"):
        database.put("mint", "secret", secrets.token_hex(32))
    database.put("run", run, scenario.public.model_dump_json())
    database.write("COMMIT")
