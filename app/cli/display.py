"""Results on standard output."""

import re
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.summary import Summary

_MAX_SCHEDULE_SIDE = 16


def console() -> Console:
    """A console that prints text as it is, since users' names and paths may look like markup."""
    shown = Console(markup=False, highlight=False, emoji=False)
    if not shown.is_terminal:
        shown.width = 200  # A file has no edge to wrap at.
    return shown


def _printable(value: object) -> str:
    """The value as text, with control characters escaped so that no terminal acts on them."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], str(value))


def table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> Table:
    """A table with its first column aligned left, and the others right."""
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, title in enumerate(header):
        shown.add_column(_printable(title), justify="right" if index else "left", overflow="fold")
    for row in rows:
        shown.add_row(*map(_printable, row))
    return shown


def conclude(summary: Summary, scenario: Scenario, as_json: bool) -> None:
    """Print a run's summary, and then raise if the run stopped before its last episode."""
    if as_json:
        print(summary.model_dump_json())
    else:
        _show_summary(summary)
    if scenario.episodes and not summary.finished:
        resumes = (
            "" if scenario.peers else f"; the same command, with --out {summary.folder}, resumes"
        )
        raise Ca3nonyError(
            f"stopped after {summary.episodes} of {scenario.episodes} episodes{resumes}"
        )


def _show_summary(summary: Summary) -> None:
    out = console()
    out.print(summary.headline(), style="bold")
    for label, value in summary.lines().items():
        out.print(f"{label:<12} {value}", soft_wrap=True)
    if summary.agent_names:
        _show_turns(summary, summary.agent_names)
    elif (
        summary.schedule
        and max(len(summary.schedule), len(summary.schedule[0])) <= _MAX_SCHEDULE_SIDE
    ):
        out.print("\nThe seat on each resource, in the last episode:")
        names = summary.resource_names or [
            f"r{resource}" for resource in range(len(summary.schedule[0]))
        ]
        header = ["context", *names]
        rows = (
            [context, *("·" if seat is None else seat for seat in row)]
            for context, row in enumerate(summary.schedule)
        )
        shown = table(header, rows)
        shown.collapse_padding = len(header) > 10
        out.print(shown)
    elif summary.schedule:
        out.print("The schedule is too large to show; --json has it.")


def _show_turns(summary: Summary, agents: Sequence[str]) -> None:
    """With a topology, several agents share each turn, so the schedule is shown by agent."""
    out, names = console(), summary.resource_names
    if summary.turns and len(agents) <= 2 * _MAX_SCHEDULE_SIDE:
        out.print("\nEach agent's turns in the last episode:")
        cells = (
            ", ".join(f"{context}:{names[r] if names else f'r{r}'}" for context, r in own) or "·"
            for own in summary.turns
        )
        out.print(table(["agent", "context:resource"], zip(agents, cells, strict=True)))
    elif summary.turns:
        out.print("The agents' turns are too many to show; --json has them.")
