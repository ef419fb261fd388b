"""A stored run as tidy tables."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from statistics import fmean

from ca3nony.protocol.errors import InputError
from ca3nony.protocol.messages.game import Outcome
from ca3nony.results.folder import writing
from ca3nony.results.metrics import Totals
from ca3nony.results.stored import StoredRun, open_run
from ca3nony.results.tables import Row, table_writer
from ca3nony.results.views.run_view import RunView

_FORMATS = "csv", "jsonl"
_TURN_COLUMNS = ["slot", "episode", "context", "resource"]
_AMOUNTS = ["charge", "refund", "commission"]
_WORLD_COLUMNS = ["jammed", "delay", "utility"]
_COUNTS = ["successes", "collisions", "jammed", "arrivals", "overflow"]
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
    "summary": ["key", "value"],
}


def export(path: Path, out: Path | None, only: str | None) -> list[Path]:
    """By default in both formats, to `export` in the run's folder."""
    if only not in (None, *_FORMATS):
        raise InputError(f"format: should be 'csv' or 'jsonl', not {only!r}")
    out = out or (path if path.is_dir() else path.parent) / "export"
    with open_run(path) as run, writing(out):
        out.mkdir(parents=True, exist_ok=True)
        return _write(run, out, [only] if only else _FORMATS)


def _write(run: StoredRun, folder: Path, formats: Sequence[str]) -> list[Path]:
    paths = {table: [folder / f"{table}.{suffix}" for suffix in formats] for table in COLUMNS}
    with ExitStack() as stack:
        writers = {
            table: [
                stack.enter_context(table_writer(path, COLUMNS[table])) for path in paths[table]
            ]
            for table in COLUMNS
        }
        for table, row in rows(run):
            for write in writers[table]:
                write(row)
    return [path for table in COLUMNS for path in paths[table]]


def rows(run: StoredRun) -> Iterator[tuple[str, Row]]:
    for seat, seat_holders in run.seat_holders.items():
        for since, name, strategy in seat_holders:
            yield "agents", {"seat": seat, "name": name, "strategy": strategy, "since": since}
    view = RunView.of(run)
    tally, played = view.tally, view.signal
    began, before, delays, welfare = played, _counts(tally.totals), [], 0.0
    for signal in (step.signal for step in run.steps):
        view.add(signal)
        for outcome in signal.outcomes if played else ():
            assert played is not None
            when = {"slot": played.slot, "episode": played.episode, "context": played.context}
            when["resource"] = resource = outcome.resource
            more = {"resource_name": run.rules.name_of(resource), "jammed": outcome.jammed}
            counts = {"occupants": len(outcome.occupants), "refused": len(outcome.refused)}
            game = {"fee": played.fee, "agents": played.agents}
            yield "turns", {**when, "state": outcome.condition, **counts, **game, **more}
            for token in outcome.tokens:
                result = "success" if token in outcome.winning_tokens else _failure(outcome)
                paid = {"result": result, "paid": True, "token": token}
                yield "accesses", dict.fromkeys(COLUMNS["accesses"]) | when | more | paid
            for seat, ending in _seat_results(outcome):
                delay = tally.delays.get(seat) if seat in outcome.winners else None
                utility = tally.worth.of(seat)[resource] if tally.worth else None
                who = {"seat": seat, "name": run.name_of(seat, played.slot)}
                yield (
                    "accesses",
                    {
                        **when,
                        **who,
                        **ending,
                        **more,
                        "delay": delay,
                        "utility": utility,
                        "token": None,
                    },
                )
                delays += [] if delay is None else [delay]
                welfare += utility if utility and seat in outcome.winners else 0
        if signal.context == 0 and began and began.context == 0:
            after = _counts(tally.totals)
            row = began.model_dump(include={"episode", "slot", "agents", "contexts"})
            row = {key: row[key] for key in COLUMNS["episodes"][:4]}
            row |= {key: after[key] - before[key] for key in _COUNTS}
            row |= {
                "queued": tally.totals.traffic.queued,
                "delay_mean": fmean(delays) if delays else None,
            }
            yield "episodes", row | {"welfare": welfare if tally.worth else None}
        if signal.context == 0:
            began, before, delays, welfare = signal, _counts(tally.totals), [], 0.0
        played = signal
    summary = run.summary if run.summary and run.summary.slots == tally.totals.slots else None
    figures = summary or tally.summary("", 0)
    # With private draws, the summary's seed would give them away.
    seed = {"seed": run.rules.seed} if run.rules.private_draws else {}
    for key, value in (dict(figures) | figures.recoveries() | seed).items():
        if not isinstance(value, list | dict) and key not in ("reconverged", "folder"):
            yield "summary", {"key": key, "value": value}


def _counts(totals: Totals) -> dict[str, int]:
    """An episode's arrivals are drawn as it begins, so those still to come are left out."""
    traffic = totals.traffic
    came = traffic.arrivals - sum(len(queue.coming) for queue in traffic.queues.values())
    found = (
        sum(totals.successes) + totals.nameless,
        totals.collisions,
        totals.jammed,
        came,
        traffic.overflow,
    )
    return dict(zip(_COUNTS, found, strict=True))


def _failure(outcome: Outcome) -> str:
    """What the tables say of an access that did not succeed."""
    return outcome.condition if outcome.blocked or outcome.state == "down" else "collision"


def _seat_results(outcome: Outcome) -> Iterator[tuple[int, Row]]:
    unpaid = set(outcome.unpaid)
    nothing = {"paid": False} | dict.fromkeys(_AMOUNTS, 0)
    amounts = {"paid": True} | {key: getattr(outcome, key) for key in _AMOUNTS}
    successful = set(outcome.successful)
    for seat in outcome.seats:
        result = "success" if seat in successful else _failure(outcome)
        yield seat, {"result": result, **(nothing if seat in unpaid else amounts)}
    for seat in outcome.refused:
        yield seat, {"result": "down" if outcome.state == "down" else "refused", **nothing}
