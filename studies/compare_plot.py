"""A comparison as a plot."""

import math
from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from ca3nony.results.views import plots
from ca3nony.studies.statistics import Estimate, finite

_MAX_COLUMNS = 5


def plot(names: Sequence[str], measures: Mapping[str, Sequence[Estimate]], runs: int) -> Figure:
    """Draw a panel for each measure. `measures` has each strategy's estimate, by panel label."""
    rows = math.ceil(len(measures) / _MAX_COLUMNS)
    columns = math.ceil(len(measures) / rows)
    figure, axes = plots.panels(
        rows, columns, size=(14, rows * (1.4 + 0.4 * len(names))), sharey=True
    )
    for panel, (label, estimates) in zip(axes, measures.items(), strict=False):
        for index, estimate in enumerate(estimates):
            if estimate.runs:
                look = plots.style(index, markers=True) | {"markersize": 6}
                panel.errorbar(
                    estimate.mean, index, xerr=finite(estimate.margin), capsize=3, **look
                )
            else:
                middle = {"transform": panel.get_yaxis_transform(), "ha": "center", "va": "center"}
                panel.text(0.5, index, "never", **middle)
        panel.set_xlabel(plots.plain(label, 60).replace(" after ", " after\n"))
        panel.ticklabel_format(axis="x", useOffset=False)
    for panel in axes[len(measures) :]:
        panel.set_visible(False)
    axes[0].set_yticks(range(len(names)), [plots.plain(name) for name in names])
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    figure.suptitle(f"Means over {runs:,} runs, with 95% confidence intervals", fontsize=11)
    return figure
