"""Reads a stored run, be it a journal or a recording, as one stream of signals."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.journal.database import JournalError
from ca3nony.authority.clock.journal.records import Details, Entry
from ca3nony.protocol import messages as m
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.messages.game import Books, Rules
from ca3nony.protocol.parts import decompress
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.listening import recording
from ca3nony.results.summary import Summary

JOURNAL, SUMMARY = "journal.sqlite", "summary.json"
# A recording's signals are put in order. Past this many in waiting, a gap is taken to be final.
_MAX_OUT_OF_ORDER = 20_000


@dataclass
class Step:
    """A signal, and what else is known of the slot that it settles."""

    signal: m.Signal
    intact: bool = True
    """Whether it matches its checksum."""
    rivals: list[m.Signal] = field(default_factory=list)
    """Other, different signals for this slot or one just before."""
    heard: list[m.Message] | None = None
    """The answers, closes and outcomes of the previous slot, if they were all recorded."""


class SeatHolder(NamedTuple):
    since: int
    """The first slot in which it could play."""
    name: str
    strategy: str


@dataclass
class StoredRun:
    rules: Rules
    steps: Iterator[Step]
    after: tuple[m.Signal, Books] | None = None
    """Where the steps take up, if the run's start is not stored."""
    details: Details | None = None
    holders: dict[int, set[str]] = field(default_factory=dict)
    """Every name that is known to have held each seat."""
    seat_holders: dict[int, list[SeatHolder]] = field(default_factory=dict)
    """Who had each seat, in order."""
    rejections: list[tuple[int, m.Rejection]] = field(default_factory=list)
    """Those that were heard, each with the slot in play."""
    summary: Summary | None = None

    def agents(self) -> dict[int, tuple[str, str]]:
        """A name and a strategy for each seat's last tenant, as far as they are known."""
        return {
            seat: (last.name + f" (after {len(before)} more)" * bool(before), last.strategy)
            for seat, (*before, last) in self.seat_holders.items()
        }

    def name_of(self, seat: int, slot: int) -> str:
        seat_holders = self.seat_holders.get(seat, [SeatHolder(0, "", "")])
        return seat_holders[
            max(0, bisect_right(seat_holders, slot, key=lambda holder: holder.since) - 1)
        ].name

    @property
    def scenario(self) -> Scenario | None:
        return self.details.scenario if self.details else None


@contextmanager
def open_run(path: Path) -> Iterator[StoredRun]:
    """`path` is a run's folder, its journal, or a recording. Any fault in it is an `InputError`."""
    files = [path / JOURNAL, path / recording.FILE] if path.is_dir() else [path]
    file = next((file for file in files if file.is_file()), None)
    if file is None:
        cause = f"holds no {JOURNAL} or {recording.FILE}" if path.is_dir() else "does not exist"
        if (path / "runs.jsonl").exists():
            raise InputError(
                f"{path}: --runs keeps no journal; simulate one of its seeds with --out"
            )
        raise InputError(f"{path} {cause}; give the folder of one run")
    try:
        if file.suffix == ".jsonl":
            yield _from_recording(file)
        else:
            with Journal.open(file) as journal:
                yield _from_journal(journal, file.with_name(SUMMARY))
    except JournalError as error:
        raise InputError(str(error)) from None
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, (error.title, *first["loc"])))
        raise InputError(f"{file.parent} cannot be read: {where}: {first['msg']}") from None
    except OSError as error:
        raise InputError(f"{error.filename or file}: {error.strerror}") from None


def _from_journal(journal: Journal, summary: Path) -> StoredRun:
    checkpoint = journal.checkpoint_by(journal.oldest) if journal.oldest else None
    steps = (
        Step(m.Signal.model_validate_json(body), intact)
        for slot, body, intact in journal.unchecked_signals()
        if checkpoint is None or slot > checkpoint.signal.slot
    )
    details = Details(
        scenario=journal.scenario,
        entries=journal.entries(),
        tally=checkpoint.tally if checkpoint else "",
    )
    return StoredRun(
        journal.scenario.rules,
        steps,
        after=(checkpoint.signal, checkpoint.books) if checkpoint else None,
        details=details,
        seat_holders=_by_seat(details.tenures([*journal.former_entries(), *details.entries])),
        summary=Summary.model_validate_json(summary.read_bytes()) if summary.exists() else None,
    )


def _from_recording(path: Path) -> StoredRun:
    """Follows the first run whose rules were heard."""
    first: m.Welcome | m.Snapshot | None = None
    snapshot: m.Snapshot | None = None
    slots: defaultdict[str, set[int]] = defaultdict(set)  # Those heard before the snapshot.
    joins: dict[str, m.Join] = {}
    entries: dict[tuple[str, int], Entry] = {}  # By name and first seat.
    rejections, in_play = [], 0
    for message in recording.read(path):
        if isinstance(message, m.Signal):
            in_play = message.slot
        if isinstance(message, m.Rejection) and message.cause != "missed":
            rejections.append((in_play, message))
        if isinstance(message, m.Join):
            joins[message.name] = message
        if isinstance(message, m.Signal) and snapshot is None:
            slots[message.run].add(message.slot)
        if (
            isinstance(message, m.Welcome | m.Snapshot)
            and message.run == (first := first or message).run
        ):
            if isinstance(message, m.Snapshot):
                snapshot = snapshot or message
            elif message.books is None:
                entry = _entry(message, joins.get(message.name))
                entries.setdefault((entry.name, entry.places[0]), entry)
    if first is None:
        raise InputError(
            f"{path}: no clock answered during the recording, so the rules are unknown"
        )
    run = StoredRun(first.rules, iter(()))
    run.rejections = [(slot, told) for slot, told in rejections if told.run == first.run]
    if snapshot is not None:
        try:
            run.details = Details.model_validate_json(decompress(snapshot.details))
        except ValueError:
            run.details = None  # Somebody else's clock.
        known = run.details.entries if run.details else ()
        entries |= {(e.name, e.places[0]): e for e in known if e.role == "agent"}
        if snapshot.signal and not all(
            s in slots[first.run] for s in range(snapshot.books.next_slot)
        ):
            run.after = snapshot.signal, snapshot.books
        elif run.details:
            run.details.tally = ""
    for entry in entries.values():
        for seat in entry.places:
            run.holders.setdefault(seat, set()).add(entry.name)
    plan = run.details or Details(scenario=Scenario(), entries=[], tally="")
    for entry in () if run.details else entries.values():
        entry.strategy = entry.strategy or ""  # What was planned is unknown.
    run.seat_holders = _by_seat(plan.tenures([*entries.values()]))
    start = (
        run.after[1].next_slot if run.after else 0 if snapshot else min(slots[first.run], default=0)
    )
    if start and not run.after:
        raise InputError(f"{path}: it starts in mid-run, and the clock sent no snapshot")
    run.steps = _recorded_steps(path, first.run, start)
    return run


def _entry(welcome: m.Welcome, join: m.Join | None) -> Entry:
    strategy = join.strategy or (None if join.planned else "") if join else ""
    fields = welcome.model_dump(include={"name", "instance", "places", "start"})
    return Entry(**fields, role="agent", strategy=strategy, active=True)


def _by_seat(tenures: Iterable[tuple[int, int, str, str]]) -> dict[int, list[SeatHolder]]:
    seat_holders: dict[int, list[SeatHolder]] = {}
    for seat, *holder in sorted(tenures):
        seat_holders.setdefault(seat, []).append(SeatHolder._make(holder))
    return seat_holders


def _recorded_steps(path: Path, run: str, start: int) -> Iterator[Step]:
    waiting: dict[int, Step] = {}
    heard: dict[int, list[m.Message]] = {}  # For the slots whose own signal was heard live.
    recent: dict[int, m.Signal] = {}
    rivals: list[m.Signal] = []
    next_slot = start

    def release(slot: int) -> Step:
        nonlocal next_slot, rivals
        step = waiting.pop(slot)
        step.rivals, rivals, next_slot = rivals, [], slot + 1
        recent.pop(slot - 100, None)
        return step

    for message in recording.read(path):
        if message is None:
            heard.clear()
        elif getattr(message, "run", None) != run:
            continue
        elif isinstance(message, m.Access | m.Pass | m.Answers | m.Spend | m.Close | m.Report):
            heard.get(message.slot, []).append(message)
        elif isinstance(message, m.Signal | m.History):
            for signal in message.signals if isinstance(message, m.History) else [message]:
                if signal.slot in recent and recent[signal.slot] != signal:
                    rivals.append(signal)
                elif signal.slot >= next_slot and signal.slot not in waiting:
                    recent[signal.slot] = signal
                    waiting[signal.slot] = Step(signal, heard=heard.get(signal.slot - 1))
                    heard = {signal.slot: []} if signal is message else {}
        # One signal stays behind, so that a rival to the very last has a step to go with.
        while len(waiting) > 1 and (next_slot in waiting or len(waiting) > _MAX_OUT_OF_ORDER):
            yield release(next_slot if next_slot in waiting else min(waiting))
    for slot in sorted(waiting):
        yield release(slot)
