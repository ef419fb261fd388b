"""A run's folder: the resolved scenario, the journal and the summary."""

import hashlib
import itertools
import logging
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
from ca3nony.protocol.errors import Ca3nonyError, InputError, writing
from ca3nony.protocol.privacy import secrecy
from ca3nony.protocol.role import new_id
from ca3nony.protocol.scenario import PACING, Scenario
from ca3nony.results import fault_list, scenario_file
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
    """The folder of one run. Its methods refuse to overwrite the files of another run."""

    path: Path
    made_for_run: bool = False
    """Whether the folder is new, so that it is removed if the run leaves nothing in it."""

    @classmethod
    def at(cls, path: Path) -> Self:
        return cls(path, made_for_run=not path.exists())

    @classmethod
    def under(cls, root: Path, label: str = "") -> Self:
        """Make a new folder, named for the time."""
        stamp = time.strftime("%Y%m%d-%H%M%S")
        suffix = f"-{label}" if label else ""
        for number in itertools.count(1):
            counter = f".{number}" if number > 1 else ""
            path = root / f"{stamp}{counter}{suffix}"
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
        # If a name has a dot, or the label is cut, two pairs of names could share the plain label.
        if plain.count(".") > 1 or len(plain) > _MAX_LABEL:
            label = f"{plain[: _MAX_LABEL - 9]}+{zlib.crc32(f'{name}/{run_name}'.encode()):08x}"
        for wanted in (label, plain[:_MAX_LABEL]):
            named = re.compile(rf"\d{{8}}-\d{{6}}(\.\d+)?-{re.escape(wanted)}")
            if found := [path for path in root.glob("*") if named.fullmatch(path.name)]:
                latest = cls(max(found))
                with suppress(InputError):
                    latest.require_usable(latest.with_stored_seed(scenario))
                    return latest
        return cls.under(root, label)

    @property
    def journal_path(self) -> Path:
        return self.path / JOURNAL

    def with_stored_seed(self, scenario: Scenario) -> Scenario:
        """A seed that was made up gives way to the one of the run that is to be resumed here."""
        stored = self.path / _SCENARIO
        if not (scenario.lacks_secret_seed and stored.exists()):
            return scenario
        values = {"seed": scenario_file.read(stored).get("seed", 0)}
        seed = Scenario.of(values, lambda key: f"{stored}: {key}").seed
        if secrecy.is_guessable(seed) and scenario.seed != seed:
            logging.getLogger("ca3nony").warning(
                "warning: the seed in %s is so small that it can be guessed", stored
            )
        return scenario.with_unset_seed(seed)

    def require_unused(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"--out {self.path} is not a folder")
        if found := [name for name in _FILES if (self.path / name).exists()]:
            raise InputError(
                f"--out {self.path} already holds a run's {found[0]}; choose another folder"
            )

    def require_usable(self, scenario: Scenario, *, finished_ok: bool = False) -> None:
        """The folder must be free of any run, or hold a run of this scenario to resume."""
        if not self.journal_path.exists():
            self.require_unused()
            return
        with Journal.open(self.journal_path) as journal:
            ours, theirs = (_defining_values(s) for s in (scenario, journal.scenario))
            differing = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
            if differing:
                key = differing[0]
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
            fresh = not self.journal_path.exists()
            if fresh:
                self._create_journal(scenario, portable)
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

    def _create_journal(self, scenario: Scenario, portable: Scenario) -> None:
        """Make an empty journal, and the files that describe its game."""
        # The journal is made aside and then moved, so that a crash cannot leave half of it.
        draft = self.path / f".{JOURNAL}"
        self._remove(draft.name)
        with Journal.create(draft, new_id(), portable):
            pass
        draft.replace(self.journal_path)
        if hashes := _strategy_hashes(scenario):
            self.write(_STRATEGY_HASHES, hashes)
        self._write_scenario(scenario)

    def discard_if_unplayed(self, scenario: Scenario) -> None:
        """Remove a run that played no slot, so that it does not block the corrected command."""
        lock = filelock.FileLock(self.path / _LOCK, blocking=False)
        with suppress(filelock.Timeout, OSError, JournalError):
            with lock:
                if self.journal_path.exists():
                    with Journal.open(self.journal_path) as journal:
                        if journal.last is not None:
                            return
            attachments = scenario_file.attachments(scenario) if self.made_for_run else {}
            self._discard(*attachments)

    def _discard(self, *more: str) -> None:
        """Remove the run's files and any `more`, and the folder if it was made for the run."""
        for name in (*_FILES, fault_list.FILE, _STRATEGY_HASHES, _LOCK, *more):
            self._remove(name)
            self._remove(f".{name}")  # A clock that was killed may have left a draft.
        if self.made_for_run:
            with suppress(OSError):
                self.path.rmdir()

    def _remove(self, name: str) -> None:
        """Remove a file, and any files that SQLite keeps beside it."""
        for suffix in ("", "-wal", "-shm", "-journal"):
            (self.path / f"{name}{suffix}").unlink(missing_ok=True)

    def _write_scenario(self, scenario: Scenario) -> None:
        """Write `scenario.toml`, and the trace and the preferences that it refers to."""
        for name, text in scenario_file.attachments(scenario).items():
            path = self.path / name
            if not path.exists():
                self.write(name, text)
            elif path.read_bytes() != text.encode():
                raise InputError(f"--out {self.path} holds another {name}; choose another")
        self.write(_SCENARIO, scenario_file.dump(scenario), private=scenario.private_draws)

    def start(self, scenario: Scenario) -> None:
        """Begin a folder for results that have no journal, by writing their scenario."""
        self.require_unused()
        self._write_scenario(scenario)

    def finish(self, summary: Summary) -> Summary:
        """Store the summary, and return a copy of it that names this folder."""
        text = summary.model_dump_json(indent=1, exclude={"folder"}) + "\n"
        self.write(SUMMARY, text, private=self._has_secret_seed())
        return summary.model_copy(update={"folder": str(self.path)})

    def _has_secret_seed(self) -> bool:
        stored = self.path / _SCENARIO
        return stored.exists() and bool(scenario_file.read(stored).get("private_draws"))

    def write(self, name: str, text: str, *, private: bool = False) -> None:
        """Write a file of the folder atomically. Only its owner can read one that is `private`."""
        with writing(self.path / name):
            self.path.mkdir(parents=True, exist_ok=True)
            draft = self.path / f".{name}"
            if private:
                draft.unlink(missing_ok=True)
                draft.touch(0o600)
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())  # Otherwise a power cut could leave the file empty.
            draft.replace(self.path / name)


class ResultFolder:
    """The folder for a study's tables and plots. It is checked before the work, and made after."""

    def __init__(self, out: Path | None, label: str) -> None:
        self._out = out
        self._label = label
        if out and out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"--out {out} is not an empty folder; choose another")

    def at(self, path: Path) -> Self:
        """Save to `path` instead, which need not be empty, such as a run's own folder."""
        self._out = path
        return self

    def save(
        self,
        tables: Mapping[str, Sequence[Row]],
        figures: "Mapping[str, Figure] | None" = None,
        summary: str | None = None,
    ) -> Path:
        """Write tables as CSV, figures as PNG and SVG, and a JSON summary. Return the folder."""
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
    """The values that two scenarios must share for one to resume the other's run."""
    values = scenario_file.portable(scenario).public.model_dump(exclude=set(PACING))
    return values | {"mix": list(values["mix"].items())}  # The mix's order decides the seats.
