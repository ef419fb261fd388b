"""Reads a stored run, be it a journal or a recording, as one stream of signals."""

import os
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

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
from ca3nony.results.listening.second_answers import SecondAnswers
from ca3nony.results.seat_holders import SeatHolders
from ca3nony.results.summary import Summary

NO_OFFENCE = "missed", "not-offered"  # Causes of rejections.
JOURNAL, SUMMARY = "journal.sqlite", "summary.json"
# A recording's signals are put in order. Past this many in waiting, a gap is taken to be final.
_MAX_OUT_OF_ORDER = 20_000
# A signal is kept for this many slots, so that a different signal for its slot is noticed.
_RIVAL_MEMORY_SLOTS = 100


@dataclass
class Step:
    """A signal, and what else is known of the slot that it settles."""

    signal: m.Signal
    intact: bool = True
    """Whether the stored signal matches its checksum."""
    rivals: list[m.Signal] = field(default_factory=list)
    """Other, different signals for this slot or one just before."""
    heard: list[m.Message] | None = None
    """The answers, closes and outcomes of the previous slot, if they were all recorded."""


@dataclass
class StoredRun:
    """A run as it was read from a journal or a recording. Its `steps` can be read only once."""

    rules: Rules
    steps: Iterator[Step]
    after: tuple[m.Signal, Books] | None = None
    """The signal and the books that come just before the steps, if the start is not stored."""
    details: Details | None = None
    recorded_names: dict[int, set[str]] = field(default_factory=dict)
    """Every name that a recording shows to have held each seat. A journal leaves this empty."""
    seat_holders: SeatHolders = field(default_factory=SeatHolders)
    rejections: list[tuple[int, m.Rejection]] = field(default_factory=list)
    """The rejections in a recording, each with the slot that was in play."""
    summary: Summary | None = None
    recording: tuple[Path, str] | None = None
    """The file of the run's recording and the run's identity, if that file has been read."""

    def name_of(self, seat: int, slot: int) -> str:
        """The name that held a seat in a slot, or else its first holder's, if any is known."""
        holders = self.seat_holders
        return holders.name_at(seat, slot) or (holders[seat][0].name if seat in holders else "")

    @property
    def scenario(self) -> Scenario | None:
        return self.details.scenario if self.details else None


@contextmanager
def open_run(path: Path, *, to_check: bool = False) -> Iterator[StoredRun]:
    """Open a run's folder, its journal, or a recording. Any fault in it is an `InputError`.

    So is a signal that fails its checksum, unless the run is opened `to_check` it. A journal then
    also gets what a recording beside it has heard.
    """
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
            # The rows' cursor must be closed before the journal, also if reading stops midway.
            with Journal.open(file) as journal, closing(_rows(journal, to_check)) as rows:
                run = _from_journal(journal, rows, file.with_name(SUMMARY))
                if to_check and file.with_name(recording.FILE).is_file():
                    _add_recording(run, file.with_name(recording.FILE), journal.run)
                yield run
    except JournalError as error:
        raise InputError(str(error)) from None
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, (error.title, *first["loc"])))
        raise InputError(f"{file.parent} cannot be read: {where}: {first['msg']}") from None
    except OSError as error:
        raise InputError(f"{error.filename or file}: {error.strerror}") from None


def _rows(journal: Journal, with_damaged: bool) -> Generator[tuple[int, bytes, bool], None, None]:
    for slot, body, intact in journal.unchecked_signals():
        if not (intact or with_damaged):
            raise JournalError(
                f"{journal.path} is damaged (the signal of slot {slot:,} does not match its "
                "checksum); restore it"
            )
        yield slot, body, intact


def _from_journal(
    journal: Journal, rows: Iterator[tuple[int, bytes, bool]], summary: Path
) -> StoredRun:
    checkpoint = journal.checkpoint_by(journal.oldest) if journal.oldest else None
    steps = (
        Step(m.Signal.model_validate_json(body), intact)
        for slot, body, intact in rows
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
        seat_holders=SeatHolders.of(
            details.seat_holders([*journal.former_entries(), *details.entries])
        ),
        summary=_read_summary(summary, journal.scenario),
    )


def _read_summary(path: Path, scenario: Scenario) -> Summary | None:
    """With private draws it has the secret seed, so other users read the run without it."""
    if not path.exists() or (scenario.private_draws and not os.access(path, os.R_OK)):
        return None
    return Summary.model_validate_json(path.read_bytes())


@dataclass
class _Survey:
    """What a first pass over a recording finds, before its signals are read in order."""

    first: m.Welcome | m.Snapshot | None = None
    """The first message that gave a run's rules. The recording is read for that run alone."""
    snapshot: m.Snapshot | None = None
    """That run's first snapshot."""
    early_slots: defaultdict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    """The slots whose signals were heard before the snapshot, by run."""
    entries: dict[tuple[str, int], Entry] = field(default_factory=dict)
    """The agents that were welcomed, by name and first seat."""
    rejections: list[tuple[int, m.Rejection]] = field(default_factory=list)
    """The rejections in any run, each with the slot that was in play."""

    def rejections_in(self, run: str) -> list[tuple[int, m.Rejection]]:
        return [(slot, told) for slot, told in self.rejections if told.run == run]


def _survey(path: Path) -> _Survey:
    survey = _Survey()
    joins: dict[str, m.Join] = {}
    slot_in_play = 0
    second_answers = SecondAnswers()
    for message in recording.read(path):
        second_answers.hear(message)
        if isinstance(message, m.Signal):
            slot_in_play = message.slot
            if survey.snapshot is None:
                survey.early_slots[message.run].add(message.slot)
        elif isinstance(message, m.Rejection) and message.cause not in NO_OFFENCE:
            survey.rejections.append((slot_in_play, message))
        elif isinstance(message, m.Join):
            joins[message.name] = message
        elif isinstance(message, m.Welcome | m.Snapshot):
            survey.first = survey.first or message
            if message.run != survey.first.run:
                continue
            if isinstance(message, m.Snapshot):
                survey.snapshot = survey.snapshot or message
            elif message.books is None:  # Only an authority's welcome has the books.
                entry = _entry(message, joins.get(message.name))
                survey.entries.setdefault((entry.name, entry.places[0]), entry)
    rejected = {(slot, it.name) for slot, it in survey.rejections if it.cause == "second-answer"}
    for (slot, name), rejection in second_answers.found.items():
        if (slot, name) not in rejected:
            survey.rejections.append((slot, rejection))
    return survey


def _from_recording(path: Path) -> StoredRun:
    """Read the first run in a recording whose rules were heard."""
    survey = _survey(path)
    first, snapshot = survey.first, survey.snapshot
    if first is None:
        raise InputError(
            f"{path}: no clock answered during the recording, so the rules are unknown"
        )
    early_slots = survey.early_slots[first.run]
    run = StoredRun(first.rules, iter(()))
    run.rejections, run.recording = survey.rejections_in(first.run), (path, first.run)
    if snapshot is not None:
        _use_snapshot(run, snapshot, early_slots)
    _fill_in_holders(run, survey.entries)
    if snapshot is None and min(early_slots, default=0) > 0:
        raise InputError(f"{path}: it starts in mid-run, and the clock sent no snapshot")
    start = 0
    if run.after:
        _, books = run.after
        start = books.next_slot
    run.steps = _recorded_steps(path, first.run, start)
    return run


def _add_recording(run: StoredRun, path: Path, identity: str) -> None:
    """Give each of a journal's steps what was heard of its slot."""
    run.rejections, run.recording = _survey(path).rejections_in(identity), (path, identity)
    run.recorded_names = {seat: {it.name for it in its} for seat, its in run.seat_holders.items()}

    def with_heard(stored: Iterator[Step]) -> Iterator[Step]:
        recorded = _recorded_steps(path, identity, 0)
        heard = next(recorded, None)
        for step in stored:
            while heard and heard.signal.slot < step.signal.slot:
                heard = next(recorded, None)
            if heard and heard.signal.slot == step.signal.slot:
                step.heard = heard.heard
                sent = [heard.signal] if heard.signal != step.signal else []
                step.rivals = [*heard.rivals, *sent]
            yield step

    run.steps = with_heard(run.steps)


def _use_snapshot(run: StoredRun, snapshot: m.Snapshot, early_slots: set[int]) -> None:
    """Take the run's details from a snapshot, and start there unless all before it was heard."""
    try:
        run.details = Details.model_validate_json(decompress(snapshot.details))
    except ValueError:
        run.details = None  # The clock is of another implementation.
    heard_from_start = all(slot in early_slots for slot in range(snapshot.books.next_slot))
    if snapshot.signal and not heard_from_start:
        run.after = snapshot.signal, snapshot.books
    elif run.details:
        run.details.tally = ""


def _fill_in_holders(run: StoredRun, welcomed: dict[tuple[str, int], Entry]) -> None:
    """Note who held each seat, by the welcomes that were heard and by the run's details."""
    known = run.details.entries if run.details else ()
    entries = welcomed | {(e.name, e.places[0]): e for e in known if e.role == "agent"}
    for entry in entries.values():
        for seat in entry.places:
            run.recorded_names.setdefault(seat, set()).add(entry.name)
        if not run.details:
            entry.strategy = entry.strategy or ""  # What the scenario planned is unknown.
    details = run.details or Details(scenario=Scenario(), entries=[], tally="")
    run.seat_holders = SeatHolders.of(details.seat_holders([*entries.values()]))


def _entry(welcome: m.Welcome, join: m.Join | None) -> Entry:
    """The entry that the clock's journal would have for an agent that it welcomed."""
    strategy: str | None = ""  # This stands for an unknown strategy.
    if join and join.strategy:
        strategy = join.strategy
    elif join and join.planned:
        strategy = None  # The agent plays what the scenario plans for its seats.
    fields = welcome.model_dump(include={"name", "instance", "places", "start"})
    return Entry(**fields, role="agent", strategy=strategy, active=True)


def _recorded_steps(path: Path, run: str, start: int) -> Iterator[Step]:
    """Yield a run's recorded signals from the slot `start` on, once each and in order."""
    waiting: dict[int, Step] = {}
    # A slot's other messages are collected only if its signal was heard live, not in a history.
    heard: dict[int, list[m.Message]] = {}
    recent: dict[int, m.Signal] = {}
    rivals: list[m.Signal] = []
    next_slot = start

    def release(slot: int) -> Step:
        nonlocal next_slot, rivals
        step = waiting.pop(slot)
        step.rivals = rivals
        rivals = []
        next_slot = slot + 1
        recent.pop(slot - _RIVAL_MEMORY_SLOTS, None)
        return step

    for message in recording.read(path):
        if message is None:  # The recorder connected anew, and may have missed messages.
            heard.clear()
        elif getattr(message, "run", None) != run:
            continue
        elif isinstance(message, m.Access | m.Pass | m.Answers | m.Spend | m.Close | m.Report):
            heard.get(message.slot, []).append(message)
        elif isinstance(message, m.Signal | m.History):
            signals = message.signals if isinstance(message, m.History) else [message]
            for signal in signals:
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
