"""A stored run as tidy tables."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean

from ca3nony.protocol.errors import InputError, writing
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Outcome
from ca3nony.results.metrics import Tally, Totals
from ca3nony.results.round_metrics import Spell, Spells
from ca3nony.results.stored import StoredRun, open_run
from ca3nony.results.summing_up import Summariser
from ca3nony.results.tables import Row, table_writer
from ca3nony.results.views.run_view import RunView

_FORMATS = "csv", "jsonl"
_TURN_COLUMNS = ["slot", "episode", "context", "resource"]
_AMOUNTS = ["charge", "refund", "commission"]
_WORLD_COLUMNS = ["jammed", "delay", "utility"]
_COUNTS = ["successes", "collisions", "jammed", "arrivals", "overflow"]
_ONLY_IN_ROUNDS = "holds", "cash"
COLUMNS = {
    "accesses": [
        *_TURN_COLUMNS,
        "seat",
        "name",
        "result",
        "paid",
        *_AMOUNTS,
        "resource_name",
        *_WORLD_COLUMNS,
        "token",
    ],
    "turns": [
        *_TURN_COLUMNS,
        "state",
        "occupants",
        "refused",
        "fee",
        "agents",
        "resource_name",
        "jammed",
    ],
    "agents": ["seat", "name", "strategy", "since"],
    "episodes": [
        "episode",
        "slot",
        "agents",
        "contexts",
        *_COUNTS,
        "queued",
        "delay_mean",
        "welfare",
    ],
    "holds": ["resource", "resource_name", "seat", "name", "start", "end"],
    "cash": ["episode", "seat", "name", "cash", "shares", "wanting"],
    "summary": ["key", "value"],
}


def export(path: Path, out: Path | None, only: str | None) -> list[Path]:
    """Write the tables of the run at `path`, and return the files.

    `only` picks one of the two formats. Without `out`, the files go to `export` in the run's
    folder.
    """
    if only not in (None, *_FORMATS):
        raise InputError(f"format: should be 'csv' or 'jsonl', not {only!r}")
    out = out or (path if path.is_dir() else path.parent) / "export"
    with open_run(path) as run, writing(out):
        out.mkdir(parents=True, exist_ok=True)
        return _write(run, out, [only] if only else _FORMATS)


def _write(run: StoredRun, folder: Path, formats: Sequence[str]) -> list[Path]:
    tables = [table for table in COLUMNS if run.rules.hold or table not in _ONLY_IN_ROUNDS]
    paths = {table: [folder / f"{table}.{suffix}" for suffix in formats] for table in tables}
    with ExitStack() as stack:
        writers = {
            table: [
                stack.enter_context(table_writer(path, COLUMNS[table])) for path in paths[table]
            ]
            for table in tables
        }
        for table, row in rows(run):
            for write in writers[table]:
                write(row)
    return [path for table in tables for path in paths[table]]


def rows(run: StoredRun) -> Iterator[tuple[str, Row]]:
    """Every row of every table, each with its table's name, in one pass over the run."""
    for seat, holders in run.seat_holders.items():
        for since, name, strategy in holders:
            yield "agents", {"seat": seat, "name": name, "strategy": strategy, "since": since}
    view = RunView.of(run)
    tally = view.tally
    played = view.signal  # A signal carries the outcomes of the slot that the one before it began.
    episode = _Episode(played, _counts(tally.totals))
    spells = Spells()
    for signal in (step.signal for step in run.steps):
        view.add(signal)
        yield from _round_rows(run, signal, spells.add(signal))
        if played:
            for outcome in signal.outcomes:
                yield from _outcome_rows(run, tally, played, outcome, episode)
        if signal.context == 0:
            if row := episode.row(tally):
                yield "episodes", row
            episode = _Episode(signal, _counts(tally.totals))
        played = signal
    if played:
        yield from _hold_rows(run, played, spells.finish())
    for row in _summary_rows(run, tally):
        yield "summary", row


@dataclass
class _Episode:
    """Gathers one row of the `episodes` table."""

    first_signal: Signal | None
    counts_before: dict[str, int]
    delays: list[float] = field(default_factory=list)
    welfare: float = 0.0

    def row(self, tally: Tally) -> Row | None:
        """The row of an episode that has just ended, or None if its start is not stored."""
        first = self.first_signal
        if first is None or first.context != 0:
            return None
        counts = _counts(tally.totals)
        return {
            "episode": first.episode,
            "slot": first.slot,
            "agents": first.agents,
            "contexts": first.contexts,
            **{key: counts[key] - self.counts_before[key] for key in _COUNTS},
            "queued": tally.totals.traffic.queued,
            "delay_mean": fmean(self.delays) if self.delays else None,
            "welfare": self.welfare if tally.preferences else None,
        }


def _outcome_rows(
    run: StoredRun, tally: Tally, played: Signal, outcome: Outcome, episode: _Episode
) -> Iterator[tuple[str, Row]]:
    """The rows of one turn and of its accesses, whose delays and welfare go into `episode`."""
    resource = outcome.resource
    turn = {
        "slot": played.slot,
        "episode": played.episode,
        "context": played.context,
        "resource": resource,
    }
    shared = {"resource_name": run.rules.name_of(resource), "jammed": outcome.jammed}
    counts = {"occupants": len(outcome.occupants), "refused": len(outcome.refused)}
    game = {"fee": played.fee, "agents": played.agents}
    yield "turns", {**turn, "state": outcome.condition, **counts, **game, **shared}
    for token in outcome.tokens:
        result = "success" if token in outcome.winning_tokens else _failure(outcome)
        paid = {"result": result, "paid": True, "token": token}
        yield "accesses", dict.fromkeys(COLUMNS["accesses"]) | turn | shared | paid
    winners = set(outcome.winners)
    for seat, ending in _seat_results(outcome):
        won = seat in winners
        delay = tally.delays.get(seat) if won else None
        utility = tally.preferences.of(seat)[resource] if tally.preferences else None
        who = {"seat": seat, "name": run.name_of(seat, played.slot)}
        rest = {"delay": delay, "utility": utility, "token": None}
        yield "accesses", {**turn, **who, **ending, **shared, **rest}
        if delay is not None:
            episode.delays.append(delay)
        if won and utility:
            episode.welfare += utility


def _round_rows(
    run: StoredRun, signal: Signal, ended: Iterable[Spell]
) -> Iterator[tuple[str, Row]]:
    """The spells that a signal ends, and each agent's cash if a round begins with it."""
    yield from _hold_rows(run, signal, ended)
    if (state := signal.round) and not signal.context:
        for seat, cash in sorted(state.cash.items()):
            who = {"episode": signal.episode, "seat": seat, "name": run.name_of(seat, signal.slot)}
            wanting = seat in state.wanting
            yield (
                "cash",
                {**who, "cash": cash, "shares": state.shares.get(seat, 1), "wanting": wanting},
            )


def _hold_rows(run: StoredRun, last: Signal, spells: Iterable[Spell]) -> Iterator[tuple[str, Row]]:
    for resource, seat, start, end in spells:
        where = {"resource": resource, "resource_name": run.rules.name_of(resource)}
        who = {"seat": seat, "name": run.name_of(seat, last.slot - 1)}
        yield "holds", {**where, **who, "start": start, "end": end}


def _summary_rows(run: StoredRun, tally: Tally) -> Iterator[Row]:
    """The summary's single values. The stored summary is used if it is up to date."""
    stored = run.summary if run.summary and run.summary.slots == tally.totals.slots else None
    summary = stored or Summariser(tally.scenario, tally.preferences).summary(tally.totals, "", 0)
    # With private draws, the summary's seed would give them away.
    seed = {"seed": run.rules.seed} if run.rules.private_draws else {}
    for key, value in (dict(summary) | summary.recoveries() | seed).items():
        if not isinstance(value, list | dict) and key not in ("reconverged", "folder"):
            yield {"key": key, "value": value}


def _counts(totals: Totals) -> dict[str, int]:
    """The running totals of `_COUNTS`.

    An episode's arrivals are all drawn as it begins, so those still to come are left out.
    """
    traffic = totals.traffic
    coming = sum(len(queue.coming) for queue in traffic.queues.values())
    return {
        "successes": sum(totals.successes) + totals.nameless,
        "collisions": totals.collisions,
        "jammed": totals.jammed,
        "arrivals": traffic.arrivals - coming,
        "overflow": traffic.overflow,
    }


def _failure(outcome: Outcome) -> str:
    """What the tables say of an access that did not succeed."""
    return outcome.condition if outcome.blocked or outcome.state == "down" else "collision"


def _seat_results(outcome: Outcome) -> Iterator[tuple[int, Row]]:
    """Each seat that accessed the resource, with the columns for its result and its payment."""
    unpaid = set(outcome.unpaid)
    nothing = {"paid": False} | dict.fromkeys(_AMOUNTS, 0)
    amounts = {"paid": True} | {key: getattr(outcome, key) for key in _AMOUNTS}
    refunded = amounts | {"refund": outcome.charge, "commission": 0}
    successful = set(outcome.successful)
    for seat in outcome.seats:
        result = "success" if seat in successful else _failure(outcome)
        paid = amounts if seat in successful else refunded
        yield seat, {"result": result, **(nothing if seat in unpaid else paid)}
    for seat in outcome.refused:
        yield seat, {"result": "down" if outcome.state == "down" else "refused", **nothing}
