"""A stored run as three tidy tables."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from ca3nony.protocol.errors import InputError
from ca3nony.protocol.messages import Outcome
from ca3nony.results.folder import writing
from ca3nony.results.stored import StoredRun, open_run
from ca3nony.results.tables import Row, table_writer

_FORMATS = "csv", "jsonl"
_WHEN = ["slot", "episode", "context", "resource"]
_AMOUNTS = ["charge", "refund", "commission"]
COLUMNS = {
    "accesses": [*_WHEN, "seat", "name", "result", "paid", *_AMOUNTS, "resource_name"],
    "turns": [*_WHEN, "state", "occupants", "refused", "fee", "agents", "resource_name"],
    "agents": ["seat", "name", "strategy", "since"],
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
    for seat, tenants in run.tenants.items():
        for since, name, strategy in tenants:
            yield "agents", {"seat": seat, "name": name, "strategy": strategy, "since": since}
    played = run.after[0] if run.after else None
    for step in run.steps:
        for outcome in step.signal.outcomes if played else ():
            assert played is not None
            when = {"slot": played.slot, "episode": played.episode, "context": played.context}
            when["resource"] = outcome.resource
            named = {"resource_name": run.rules.name_of(outcome.resource)}
            counts = {"occupants": len(outcome.seats), "refused": len(outcome.refused)}
            yield (
                "turns",
                {
                    **when,
                    "state": outcome.condition,
                    **counts,
                    "fee": played.fee,
                    "agents": played.agents,
                    **named,
                },
            )
            for seat, ending in _endings(outcome):
                yield (
                    "accesses",
                    {
                        **when,
                        "seat": seat,
                        "name": run.name_of(seat, played.slot),
                        **ending,
                        **named,
                    },
                )
        played = step.signal


def _endings(outcome: Outcome) -> Iterator[tuple[int, Row]]:
    unpaid = set(outcome.unpaid)
    nothing = {"paid": False} | dict.fromkeys(_AMOUNTS, 0)
    amounts = {"paid": True} | {key: getattr(outcome, key) for key in _AMOUNTS}
    for seat in outcome.seats:
        yield seat, {"result": outcome.condition, **(nothing if seat in unpaid else amounts)}
    for seat in outcome.refused:
        yield seat, {"result": "down" if outcome.state == "down" else "refused", **nothing}
