"""A run's folder: the resolved scenario, the journal and the summary."""

import hashlib
import itertools
import os
import re
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Self

import filelock

from ca3nony.agents.loading import split
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.journal.database import JournalError
from ca3nony.protocol.errors import Ca3nonyError, InputError
from ca3nony.protocol.role import new_id
from ca3nony.protocol.scenario import PACING, Scenario
from ca3nony.results import scenario_file
from ca3nony.results.listening import recording
from ca3nony.results.stored import JOURNAL, SUMMARY
from ca3nony.results.summary import Summary
from ca3nony.results.tables import Row, write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_ROOT = Path("runs")
_SCENARIO = "scenario.toml"
_FILES = _SCENARIO, JOURNAL, SUMMARY, recording.FILE
_STRATEGY_HASHES = "strategies.sha256"
_LOCK = ".lock"
_MAX_LABEL = 200


@dataclass(frozen=True)
class RunFolder:
    path: Path
    made_for_run: bool = False
    """Whether the folder itself goes, if the run leaves nothing."""

    @classmethod
    def at(cls, path: Path) -> Self:
        return cls(path, made_for_run=not path.exists())

    @classmethod
    def under(cls, root: Path, label: str = "") -> Self:
        """Make a new folder, named for the time."""
        stamp = time.strftime("%Y%m%d-%H%M%S")
        for number in itertools.count(1):
            path = root / f"{stamp}{f'.{number}' * (number > 1)}{label and '-'}{label}"
            with writing(root), suppress(FileExistsError):
                if root.exists() and not root.is_dir():
                    raise InputError(f"{root} is not a folder; pass --out")
                path.mkdir(parents=True)
                break
        return cls(path, made_for_run=True)

    @classmethod
    def of_clock(cls, root: Path, name: str, run_name: str, scenario: Scenario) -> Self:
        """The folder that this clock left unfinished, such as before a restart, or a new one."""
        label = plain = f"{name}.{run_name}"
        if plain.count(".") > 1 or len(plain) > _MAX_LABEL:  # Then it could be another pair's too.
            label = f"{plain[: _MAX_LABEL - 9]}+{zlib.crc32(f'{name}/{run_name}'.encode()):08x}"
        for wanted in (label, plain[:_MAX_LABEL]):
            named = re.compile(rf"\d{{8}}-\d{{6}}(\.\d+)?-{re.escape(wanted)}")
            for path in sorted(path for path in root.glob("*") if named.fullmatch(path.name))[-1:]:
                with suppress(InputError):
                    cls(path).require_usable(scenario)
                    return cls(path)
        return cls.under(root, label)

    @property
    def journal_path(self) -> Path:
        return self.path / JOURNAL

    def require_unused(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"--out {self.path} is not a folder")
        if found := [name for name in _FILES if (self.path / name).exists()]:
            raise InputError(
                f"--out {self.path} already holds a run's {found[0]}; choose another folder"
            )

    def require_usable(self, scenario: Scenario, *, finished_ok: bool = False) -> None:
        """The folder must be free of any run, or hold this one for us to resume."""
        if not self.journal_path.exists():
            self.require_unused()
            return
        with Journal.open(self.journal_path) as journal:
            ours, theirs = (_defining_values(s) for s in (scenario, journal.scenario))
            if key := next(
                (key for key in ours | theirs if ours.get(key) != theirs.get(key)), None
            ):
                was, now = (f"{game.get(key, 'unset')!s:.60}" for game in (theirs, ours))
                raise InputError(
                    f"--out {self.path} already holds another run ({key} is {was}, "
                    f"not {now}); choose another folder"
                )
            stored = self.path / _STRATEGY_HASHES
            if stored.exists() and stored.read_text(encoding="utf-8") != _strategy_hashes(scenario):
                raise InputError(
                    f"--out {self.path} holds a run whose strategy file has changed since; "
                    "choose another folder"
                )
            if not finished_ok and (last := journal.last) and last.end:
                raise InputError(
                    f"--out {self.path} already holds a finished run; choose another folder"
                )

    @contextmanager
    def journal(self, scenario: Scenario, *, resumable: bool = True) -> Iterator[Journal]:
        """Start the journal or take it up again, and keep every other clock out."""
        portable = scenario_file.portable(scenario)
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(self.path / _LOCK, blocking=False)
            try:
                lock.acquire()
            except filelock.Timeout:
                raise InputError(f"--out {self.path} is in use by another clock") from None
        unused = False
        attached = [n for n in scenario_file.attachments(scenario) if not (self.path / n).exists()]
        try:
            self.require_usable(scenario, finished_ok=True)
            if fresh := not self.journal_path.exists():
                # Made aside and then moved, so that a crash cannot leave half a journal.
                draft = self.path / f".{JOURNAL}"
                self._remove(draft.name)
                with Journal.create(draft, new_id(), portable):
                    pass
                draft.replace(self.journal_path)
                if sources := _strategy_hashes(scenario):
                    self.write(_STRATEGY_HASHES, sources)
                self._write_scenario(scenario)
            write_scenario = partial(self._write_scenario, scenario)
            with Journal.resume(self.journal_path, scenario, portable, write_scenario) as journal:
                try:
                    yield journal
                except (Ca3nonyError, KeyboardInterrupt):
                    unused = fresh and (not resumable or journal.last is None)
                    raise
        finally:
            lock.release()
            # A failure that leaves nothing to resume must not block the corrected command.
            if unused:
                self._discard(*attached)

    def discard_if_unplayed(self, scenario: Scenario) -> None:
        """A failed start must not block the corrected command."""
        lock = filelock.FileLock(self.path / _LOCK, blocking=False)
        with suppress(filelock.Timeout, OSError, JournalError):
            with lock:
                if self.journal_path.exists():
                    with Journal.open(self.journal_path) as journal:
                        if journal.last is not None:
                            return
            self._discard(*scenario_file.attachments(scenario) if self.made_for_run else ())

    def _discard(self, *more: str) -> None:
        for name in (_SCENARIO, JOURNAL, SUMMARY, _STRATEGY_HASHES, _LOCK, *more):
            self._remove(name)
            self._remove(f".{name}")  # The draft of a clock that was killed.
        if self.made_for_run:
            with suppress(OSError):
                self.path.rmdir()

    def _remove(self, name: str) -> None:
        """With what SQLite keeps beside a file."""
        for suffix in ("", "-wal", "-shm", "-journal"):
            (self.path / f"{name}{suffix}").unlink(missing_ok=True)

    def _write_scenario(self, scenario: Scenario) -> None:
        for name, text in scenario_file.attachments(scenario).items():
            if not ((path := self.path / name).exists() and path.read_bytes() == text.encode()):
                if path.exists():
                    raise InputError(f"--out {self.path} holds another {name}; choose another")
                self.write(name, text)
        self.write(_SCENARIO, scenario_file.dump(scenario))

    def start(self, scenario: Scenario) -> None:
        """For results that have no journal."""
        self.require_unused()
        self._write_scenario(scenario)

    def finish(self, summary: Summary) -> Summary:
        self.write(SUMMARY, summary.model_dump_json(indent=1, exclude={"folder"}) + "\n")
        return summary.model_copy(update={"folder": str(self.path)})

    def write(self, name: str, text: str) -> None:
        with writing(self.path / name):
            self.path.mkdir(parents=True, exist_ok=True)
            draft = self.path / f".{name}"
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())  # Or a power cut could leave it empty.
            draft.replace(self.path / name)


class ResultFolder:
    """For the tables and plots of a study. It is checked before the work, and made after it."""

    def __init__(self, out: Path | None, label: str) -> None:
        self._out, self._label = out, label
        if out and out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"--out {out} is not an empty folder; choose another")

    def at(self, path: Path) -> Self:
        """For results that go beside a run's own files."""
        self._out = path
        return self

    def save(
        self,
        tables: Mapping[str, Sequence[Row]],
        figures: "Mapping[str, Figure] | None" = None,
        summary: str | None = None,
    ) -> Path:
        path = self._out or RunFolder.under(DEFAULT_ROOT, self._label).path
        with writing(path):
            path.mkdir(parents=True, exist_ok=True)
            for name, rows in tables.items():
                write_table(path / f"{name}.csv", rows)
            for name, figure in (figures or {}).items():
                from ca3nony.results.views import plots

                plots.save(figure, path / name)
            if summary:
                (path / f"{self._label}.json").write_text(f"{summary}\n", encoding="utf-8")
        return path


def _strategy_hashes(scenario: Scenario) -> str:
    """A hash of each strategy file that is on this machine."""
    files = (split(spec)[0].rpartition(":")[0] for spec in scenario.strategies)
    paths = [Path(file) for file in files if file.endswith(".py") and Path(file).is_file()]
    return "".join(
        f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}\n" for path in paths
    )


def _defining_values(scenario: Scenario) -> dict[str, object]:
    values = scenario_file.portable(scenario).public.model_dump(exclude=set(PACING))
    return values | {"mix": list(values["mix"].items())}  # Its order decides the seats.


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Ca3nonyError(f"cannot write {path}: {error.strerror}") from None
