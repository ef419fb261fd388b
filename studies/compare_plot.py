"""A comparison as a plot: a panel for each measure. Where a mean is missing, the plot says so."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ca3nony.results.views import plots
from ca3nony.studies.standing import Standing
from ca3nony.studies.statistics import finite

_MAX_COLUMNS = 5
_MAX_CURVE_COLUMNS = 3
_LOGARITHMIC_FROM = 30  # Values that span more than this factor get a logarithmic axis.


def dots(standings: Sequence[Standing], labels: Mapping[str, str]) -> Figure:
    """A row for each strategy. `labels` has the measures to draw, each with its label."""
    rows, columns = _shape(len(labels), _MAX_COLUMNS)
    size = 14, rows * (1.4 + 0.4 * len(standings))
    figure, axes = plots.panels(rows, columns, size=size, sharey=True)
    for panel, (key, label) in zip(axes, labels.items(), strict=False):
        for index, standing in enumerate(standings):
            if (estimate := standing.measures[key]).runs:
                look = plots.style(index, markers=True) | {"markersize": 6}
                panel.errorbar(
                    estimate.mean, index, xerr=finite(estimate.margin), capsize=3, **look
                )
            else:
                middle = {"transform": panel.get_yaxis_transform(), "ha": "center", "va": "center"}
                panel.text(0.5, index, _in_place_of_a_mean(standing, key), **middle)
        panel.set_xlabel(plots.plain(label, 60).replace(" after ", " after\n"))
        panel.ticklabel_format(axis="x", useOffset=False)
    axes[0].set_yticks(range(len(standings)), [plots.plain(it.strategy) for it in standings])
    axes[0].set_ylim(len(standings) - 0.5, -0.5)
    return _finished(figure, axes[len(labels) :], standings, "")


def curves(standings: Sequence[Standing], labels: Mapping[str, str]) -> Figure:
    """Each measure against the first key that varies.

    There is a curve for each strategy, and for each combination of the other keys that vary.
    """
    across, *others = standings[0].point
    by_curve: defaultdict[str, list[Standing]] = defaultdict(list)
    for standing in standings:
        name = ", ".join([standing.strategy, *(f"{key} {standing.point[key]}" for key in others)])
        by_curve[name].append(standing)
    rows, columns = _shape(len(labels), _MAX_CURVE_COLUMNS)
    figure, axes = plots.panels(rows, columns, size=(4.8 * max(columns, 1.4), 0.9 + 3.4 * rows))
    for panel, (key, label) in zip(axes, labels.items(), strict=False):
        _draw_curves(panel, by_curve, across, key)
        panel.set_xlabel(across)
        panel.set_ylabel(plots.plain(label, 60).replace(" after ", " after\n"))
    lines = [*axes[0].get_lines()][: len(by_curve)]
    names = [plots.plain(name, 60) for name in by_curve]
    figure.legend(lines, names, loc="outside lower center", ncols=min(len(names), 4), frameon=False)
    has_gaps = any(not it.measures[key].runs for it in standings for key in labels)
    note = "\nA curve has a gap where some run has no such figure; the table says why"
    return _finished(figure, axes[len(labels) :], standings, note if has_gaps else "")


def _draw_curves(
    panel: Axes, by_curve: Mapping[str, list[Standing]], across: str, key: str
) -> None:
    values: list[Any] = [standing.point[across] for standing in next(iter(by_curve.values()))]
    numeric = all(type(value) in (int, float) for value in values)
    places = values if numeric else [*range(len(values))]
    order = sorted(range(len(places)), key=places.__getitem__)
    xs = [places[at] for at in order]
    drawn: list[float] = []
    for index, curve in enumerate(by_curve.values()):
        estimates = [curve[at].measures[key] for at in order]
        means = [estimate.mean for estimate in estimates]
        (line,) = panel.plot(xs, means, **plots.style(index, markers=True))
        margins = [estimate.margin for estimate in estimates]
        panel.errorbar(xs, means, yerr=margins, fmt="none", ecolor=line.get_color(), capsize=0)
        drawn += filter(math.isfinite, means)
    if not numeric:
        panel.set_xticks(places, [plots.plain(str(value), 20) for value in values])
    elif _spans_widely(xs):
        panel.set_xscale("log")
    if key.startswith(("delay", "converged", "reconverged")) and _spans_widely(drawn):
        panel.set_yscale("log")
    panel.update_datalim([(xs[0], 0), (xs[-1], 0)], updatey=False)  # A gap at an end must show.
    panel.autoscale_view()


def _spans_widely(values: Sequence[float]) -> bool:
    return bool(values) and 0 < min(values) < max(values) / _LOGARITHMIC_FROM


def _in_place_of_a_mean(standing: Standing, key: str) -> str:
    if key == "converged_at" and standing.converged_runs:
        return f"{standing.converged_runs:,} of {standing.runs:,} runs converged"
    return "no mean; see the table" if key in standing.undefined else "never"


def _shape(panels: int, max_columns: int) -> tuple[int, int]:
    rows = math.ceil(panels / max_columns)
    return rows, math.ceil(panels / rows)


def _finished(
    figure: Figure, unused: Sequence[Axes], standings: Sequence[Standing], note: str
) -> Figure:
    for panel in unused:
        panel.set_visible(False)
    title = f"Means over {standings[0].runs:,} runs, with 95% confidence intervals{note}"
    figure.suptitle(title, fontsize=11)
    return figure
