"""The plots of a game in rounds: a timeline of holds and waits, and each agent's cash."""

import colorsys
from collections import defaultdict
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ca3nony.protocol.messages.rounds import WHOLE
from ca3nony.results.views import plots
from ca3nony.results.views.labels import duration
from ca3nony.results.views.round_history import RoundHistory, Stretch
from ca3nony.results.views.run_view import RunView

_MAX_ROWS = 40
_MAX_NAMED_LINES = 21
_ROW_INCHES = 0.24
_LETTERS_PER_INCH = 16


def timeline(view: RunView, history: RoundHistory, *, narrow: bool) -> Figure:
    """Above is who held each resource. Below is when each agent held one, and when it waited."""
    stretches = [it for it in history.stretches(history.time) if it.end > history.known_from]
    by_resource: dict[int, list[Stretch]] = {r: [] for r in range(view.scenario.resources)}
    by_agent: defaultdict[str, list[Stretch]] = defaultdict(list)
    for stretch in sorted(stretches, key=lambda it: (it.seat, it.start)):
        by_agent[view.name_at(stretch.seat, stretch.slot)].append(stretch)
        if stretch.resource is not None:
            by_resource[stretch.resource].append(stretch)
    rows = [max(1, min(len(group), _MAX_ROWS)) for group in (by_resource, by_agent)]
    width = plots.width(narrow=narrow)
    size = width, 1.9 + _ROW_INCHES * sum(rows)
    figure, (upper, lower) = plots.panels(2, size=size, sharex=True, height_ratios=rows)
    span = max(history.time - history.known_from, 1)
    colour_of = {name: _colour(index) for index, name in enumerate(by_agent)}
    for row, holds in [*by_resource.items()][:_MAX_ROWS]:
        names = [view.name_at(it.seat, it.slot) for it in holds]
        _bars(upper, row, holds, [colour_of[name] for name in names])
        for hold, name in zip(holds, names, strict=True):
            start = max(hold.start, history.known_from)
            if (hold.end - start) / span * (width - 1.2) * _LETTERS_PER_INCH > min(len(name), 14):
                look = {"ha": "center", "va": "center", "fontsize": 7}
                upper.text((start + hold.end) / 2, row, plots.plain(name, 14), **look)
    for row, (name, own) in enumerate([*by_agent.items()][:_MAX_ROWS]):
        _bars(lower, row, [it for it in own if it.resource is not None], colour_of[name])
        _bars(lower, row, [it for it in own if it.resource is None], plots.BLACK, height=0.16)
    _name_rows(upper, "Who held each resource", [*map(view.ledger.rules.name_of, by_resource)])
    _name_rows(lower, "When each agent held one, or waited", [*by_agent])
    lower.set(xlim=(history.known_from, history.known_from + span), xlabel=_axis_name(view))
    keys = [Patch(color=_colour(0), label="holds (a colour for each agent)")]
    keys.append(Patch(color=plots.BLACK, label="waits"))
    figure.legend(handles=keys, loc="outside lower left", ncols=2, frameon=False, fontsize=8)
    return figure


def cash(view: RunView, history: RoundHistory, *, narrow: bool) -> Figure:
    lines: defaultdict[str, dict[int, float]] = defaultdict(dict)
    for balances in history.balances:
        for seat, amount in sorted(balances.cash.items()):
            lines[view.name_at(seat, balances.slot)][balances.round] = amount / WHOLE
    figure, (panel,) = plots.panels(size=(plots.width(narrow=narrow), 4.6 if narrow else 3.8))
    named = len(lines) <= _MAX_NAMED_LINES
    rounds = [balances.round for balances in history.balances]
    for index, line in enumerate(lines.values()):
        look = plots.style(index) if named else {"color": plots.BLUE, "alpha": 0.3}
        values = [line.get(number) for number in rounds]  # An absence leaves a gap.
        panel.plot(rounds, values, linewidth=1.2, marker="." if len(line) == 1 else "", **look)
    panel.set(xlabel=_axis_name(view), ylabel="cash as the round began", ylim=(0, None))
    panel.locator_params(axis="x", integer=True)
    if named and lines:
        where: dict[str, Any] = {"loc": "outside lower left", "ncols": 3 if narrow else 7}
        names = [plots.plain(name, 14) for name in lines]
        figure.legend(panel.lines, names, frameon=False, fontsize=8, **where)
    return figure


def _bars(panel: Any, row: int, stretches: list[Stretch], fill: Any, height: float = 0.8) -> None:
    spans = [(it.start, it.end - it.start) for it in stretches]
    panel.broken_barh(spans, (row - height / 2, height), facecolors=fill, linewidth=0)


def _name_rows(panel: Any, title: str, names: list[str]) -> None:
    shown = [plots.plain(name, 14) for name in names[:_MAX_ROWS]]
    cut = f"\n(the first {_MAX_ROWS} of {len(names):,})" if len(names) > _MAX_ROWS else ""
    panel.set_title(title + cut, loc="left", fontsize=10)
    panel.set_yticks(range(len(shown)), shown, fontsize=8)
    panel.set_ylim(max(len(shown), 1) - 0.5, -0.5)
    panel.grid(False, axis="y")


def _axis_name(view: RunView) -> str:
    return f"round, of {duration(view.scenario.hold)} each"


def _colour(index: int) -> tuple[float, float, float]:
    """Steps of the golden angle keep neighbouring hues apart. All are light, for dark text."""
    return colorsys.hls_to_rgb((0.57 + index * 0.382) % 1, 0.74, 0.6)
