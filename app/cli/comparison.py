"""Prints the result of `compare`."""

from collections import defaultdict
from itertools import groupby
from typing import TYPE_CHECKING

from ca3nony.cli import display

if TYPE_CHECKING:
    from ca3nony.studies.compare import Comparison
    from ca3nony.studies.standing import Standing


def show(result: "Comparison") -> None:
    """A column for each strategy. If keys vary, each measure has a table of the points."""
    points = [[*group] for _, group in groupby(result.standings, lambda it: id(it.point))]
    names = [standing.strategy for standing in points[0]]
    shown = {key: form for key, form in result.shown.items() if result.has_meaning(key)}
    if points[0][0].point:
        for key, (label, spec) in shown.items():
            lines = [[_point(at[0]), *(f"{it.measures[key]:{spec}}" for it in at)] for at in points]
            display.console().print(display.table([label, *names], lines))
            print()
    else:
        (standings,) = points
        lines = [
            [label, *(f"{it.measures[key]:{spec}}" for it in standings)]
            for key, (label, spec) in shown.items()
        ]
        if "converged_at" in shown:
            label = f"runs that converged, of {standings[0].runs:,}"
            lines.append([label, *(str(it.converged_runs) for it in standings)])
        lines.append(["engine", *(it.engine for it in standings)])
        display.console().print(display.table(["", *names], lines))
    for note in _notes(result):
        print(note)


def _point(standing: "Standing") -> str:
    return ", ".join(f"{key} {value}" for key, value in standing.point.items())


def _notes(result: "Comparison") -> list[str]:
    """Why figures are missing and why the roles played, once for each strategy."""
    missing: defaultdict[tuple[str, str], list[Standing]] = defaultdict(list)
    for standing in result.standings:
        for key in standing.undefined:
            missing[key, standing.strategy if result.has_meaning(key) else ""].append(standing)
    notes: dict[str, list[str]] = {}  # The measures that each place and reason is true of.
    for (key, strategy), (first, *others) in missing.items():
        where = f" for {strategy}" if strategy else ""
        if strategy and first.point:
            where += f" at {_point(first)}" + (
                f" (or at {len(others)} later points)" if others else ""
            )
        notes.setdefault(f"{where}: {first.undefined[key]}.", []).append(key)
    slow = {it.strategy: it.no_kernel for it in result.standings if it.no_kernel}
    return [
        *(f"No {' or '.join(keys)}{why}" for why, keys in notes.items()),
        *(f"The roles played {name}, as no kernel can {why}." for name, why in slow.items()),
    ]
