"""The parking timeline, and the curve of service against bays."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ca3nony.applications.bays import Spell
from ca3nony.applications.parking import Parking
from ca3nony.applications.reading.stays import Log
from ca3nony.results.tables import Row
from ca3nony.results.views import plots

_DAY_MS = 86_400_000
# The timeline spans this many turns, or if no turn is contested, this many median stays.
_TURNS_SHOWN = 24
_STAYS_SHOWN = 6
_BAYS_SHOWN = 40
_SITES_SHOWN = 7
_LETTERS_ACROSS = 170  # How many letters of a label fit across the timeline.


def timeline(parking: Parking, log: Log, bays: int, turn_minutes: float | None) -> Figure:
    """Plot how many were present and who had which bay. A long log is cut to around its peak."""
    times, present = np.array(parking.demand).T
    if turn_minutes and parking.peak_demand > bays:
        length = _TURNS_SHOWN * 60_000 * turn_minutes
    else:
        length = _STAYS_SHOWN * median(stay.departure - stay.arrival for stay in log.stays)
    start = max(times[0], min(times[present.argmax()] - length / 2, times[-1] - length))
    end = min(times[-1], start + length)
    rows = min(bays, parking.peak_demand, _BAYS_SHOWN)
    figure, (demand, car_park) = plots.panels(
        2, size=(12, 3.2 + 0.3 * rows), height_ratios=[1.6, 0.5 + 0.3 * rows], sharex=True
    )
    shown = slice(max(0, np.searchsorted(times, start) - 1), np.searchsorted(times, end) + 1)
    look: dict[str, Any] = {"where": "post", "color": plots.BLUE, "label": "present"}
    demand.step(times[shown] / _DAY_MS, present[shown], **look)
    demand.axhline(bays, color=plots.VERMILION, linestyle="--", label="bays")
    demand.set(ylabel="vehicles", ylim=(0, None))
    demand.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    if end - start < times[-1] - times[0]:
        demand.set_title("around the peak of demand", loc="right", fontsize=10)
    visible = [s for s in parking.spells if s.start < end and s.end > start and s.bay < rows]
    _draw_spells(car_park, visible, log, start, end)
    car_park.set(xlim=(start / _DAY_MS, end / _DAY_MS), ylim=(rows - 0.5, -0.5))
    car_park.set_xlabel("time (UTC)" if log.in_utc else "time")
    car_park.set_ylabel(f"bay (of {bays})" if rows < bays else "bay")
    for panel in (demand, car_park):
        panel.yaxis.get_major_locator().set_params(integer=True)
    locator = dates.AutoDateLocator()  # type: ignore[no-untyped-call]
    car_park.xaxis.set_major_locator(locator)
    car_park.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    return figure


def _draw_spells(panel: Axes, spells: Sequence[Spell], log: Log, start: float, end: float) -> None:
    """Draw each spell as a bar between `start` and `end`, with its vehicle's name if that fits."""
    colours: dict[str, str] = {}
    look: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 7, "color": "white"}
    for spell in spells:
        left = max(spell.start, start)
        width = min(spell.end, end) - left
        stay = log.stays[spell.stay]
        name = stay.vehicle or f"line {stay.line}"
        colour = colours.setdefault(name, plots.COLOURS[len(colours) % 6])
        panel.barh(spell.bay, width / _DAY_MS, left=left / _DAY_MS, color=colour, edgecolor="white")
        letters = int(_LETTERS_ACROSS * width / (end - start))
        if letters >= min(len(name), 4):
            panel.text((left + width / 2) / _DAY_MS, spell.bay, plots.plain(name, letters), **look)


def service_against_bays(rows: Sequence[Row], enough: float) -> Figure:
    """Plot a curve for each policy or, with several sites, the busiest sites' negotiated curves.

    A dotted line marks the share `enough` of the need.
    """
    curves: defaultdict[str, list[Any]] = defaultdict(list)
    several = len({row["site"] for row in rows}) > 1
    for row in rows:
        if not several:
            curves[str(row["policy"]).replace("_", " ")].append(row)
        elif row["policy"] == "negotiated":
            curves[str(row["site"]) or "no site"].append(row)
    figure, panels = plots.panels(1, 3, size=(12, 4.4))
    busiest = sorted(curves, key=lambda name: -curves[name][0]["sessions"])[:_SITES_SHOWN]
    measures = (
        ("need_met", "need met (%)", 100),
        ("served", "vehicles served (%)", 100),
        ("wait_p95_minutes", "first wait, 95th percentile (min)", 1),
    )
    for panel, (key, label, scale) in zip(panels, measures, strict=True):
        for index, name in enumerate(busiest):
            points = [(row["bays"], scale * row[key]) for row in curves[name]]
            panel.plot(*zip(*points, strict=True), **plots.style(index, markers=True))
        panel.set(xlabel="bays", ylabel=label, ylim=(0, 103 if scale > 1 else None))
        panel.xaxis.get_major_locator().set_params(integer=True)
    names = [plots.plain(name, 30) for name in busiest]
    title = None
    if len(busiest) < len(curves):
        title = f"the busiest {len(busiest)} of {len(curves)} sites"
    figure.legend(
        panels[0].lines, names, loc="outside upper left", ncols=4, frameon=False, title=title
    )
    panels[0].axhline(100 * enough, color="#888888", linestyle=":", linewidth=1)
    return figure
