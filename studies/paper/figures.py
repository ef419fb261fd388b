"""The paper's three figures: their CSV files, their plots and their part of the page."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from ca3nony.results.tables import Row, write_table
from ca3nony.results.views import html_page, plots
from ca3nony.studies.paper import published, theory
from ca3nony.studies.paper.experiments import COURTEOUS, GOAL, Experiment, first_reaching
from ca3nony.studies.statistics import Estimate, finite


def write(played: Sequence[Experiment], folder: Path, wanted: bool) -> Iterator[html_page.Html]:
    """Write the figures' files, and yield their part of the page.

    A figure with no results is left out, unless the figures are `wanted`.
    """
    curves = [experiment for experiment in played if experiment.has_curve]
    if curves or wanted:
        write_table(folder / "utilization.csv", [row for e in curves for row in _curve_rows(e)])
        yield from _utilization_section(curves, folder)
    timings = [experiment for experiment in played if experiment.part == "convergence"]
    if timings or wanted:
        write_table(folder / "convergence.csv", [_timing_row(e) for e in timings])
        yield from _convergence_section(timings, folder)


def _save_and_embed(figure: Figure, path: Path, description: str) -> html_page.Html:
    plots.save(figure, path)
    return html_page.image(plots.data_url(figure), description)


def _curve(experiment: Experiment) -> list[Estimate]:
    """The utilization in each bin, over an experiment's runs."""
    return [Estimate.of(values) for values in zip(*experiment.values("curve"), strict=True)]


def _curve_rows(experiment: Experiment) -> Iterator[Row]:
    for slot, estimate in zip(experiment.options["edges"], _curve(experiment), strict=True):
        yield {
            "strategy": experiment.row,
            "slot": slot,
            **estimate.columns("utilization"),
            "runs": estimate.runs,
        }


def _timing_row(experiment: Experiment) -> Row:
    """An experiment's row in `convergence.csv`."""
    scenario = experiment.scenario
    slots = Estimate.of(experiment.values("slots"))
    indifference = theory.indifference_period(scenario.agents, scenario.resources)
    in_time = sum(taken <= indifference for taken in experiment.values("slots"))
    theorems = {
        "bound": round(theory.convergence_bound(scenario.agents, scenario.resources)),
        "beyond_indifference": 1 - in_time / len(experiment.results),
    }
    return {
        "strategy": experiment.row,
        "resources": scenario.resources,
        "contexts": scenario.contexts,
        **slots.columns("slots"),
        "deviation": finite(slots.deviation),
        "runs": len(experiment.results),
        "converged": slots.runs,
        "horizon": experiment.slots,
        **({} if experiment.is_bandit else theorems),
    }


def _utilization_figure(curves: Sequence[Experiment]) -> Figure:
    figure, (panel,) = plots.panels()
    for index, experiment in enumerate(curves):
        edges, curve = experiment.options["edges"], _curve(experiment)
        label = f"{experiment.row}, {len(experiment.results):,} runs"
        panel.plot(edges, [100 * e.mean for e in curve], label=label, **plots.style(index))
        low, high = ([100 * (e.mean + sign * e.margin) for e in curve] for sign in (-1, 1))
        panel.fill_between(edges, low, high, color=plots.COLOURS[index], alpha=0.2, linewidth=0)
    panel.set(
        xscale="log",
        xlim=(4, published.HORIZON),
        ylim=(0, 102),
        xlabel="slot",
        ylabel="utilization (%)",
    )
    if curves:
        figure.legend(loc="outside right upper", frameon=False)
    return figure


def _convergence_figure(timings: Sequence[Experiment], along: str, per: str) -> Figure:
    """Plot the slots to converge against the scenario's key `along`, with a line for each `per`."""
    figure, (panel,) = plots.panels(size=(7.5, 4.8))
    symbols = {"resources": "R", "contexts": "K"}
    fixed = sorted({getattr(e.scenario, per) for e in timings})
    for row in (COURTEOUS, "EXP3"):
        for index, value in enumerate(fixed):
            # A mean is shown only where every run converged.
            line = [e for e in timings if (e.row, getattr(e.scenario, per)) == (row, value)]
            points = {
                getattr(e.scenario, along): Estimate.of(e.values("slots"))
                for e in line
                if len(e.values("slots")) == len(e.results)
            }
            if points:
                means = [point.mean for point in points.values()]
                spread = [finite(point.deviation) or 0 for point in points.values()]
                look = plots.style(index, markers=True) | {
                    "linestyle": "-" if row == COURTEOUS else ":"
                }
                panel.errorbar(
                    [*points],
                    means,
                    spread,
                    label=f"{row}, {symbols[per]} = {value}",
                    capsize=2,
                    **look,
                )
    ticks = sorted({getattr(e.scenario, along) for e in timings})
    if timings:
        panel.set(xscale="log", yscale="log")
        panel.set_xticks(ticks, map(str, ticks))
        panel.set_xticks([], minor=True)
        figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    panel.set(xlabel=f"{along} {symbols[along]}", ylabel="slots to converge (mean ± s.d.)")
    return figure


def _utilization_section(curves: Sequence[Experiment], folder: Path) -> Iterator[html_page.Html]:
    yield html_page.tag("h2", "Utilization over time, at R = K = 4")
    yield _save_and_embed(
        _utilization_figure(curves), folder / "utilization", "Utilization against the slot"
    )
    reached = {
        e.row: first_reaching(e.options["edges"], [v.mean for v in _curve(e)]) for e in curves
    }
    courteous_slots = reached.get(COURTEOUS)
    header = [
        "",
        f"slots until the mean reaches {GOAL:.0%}",
        f"times {COURTEOUS}'s (the paper: over 100)",
    ]
    rows = []
    for row, reached_at in reached.items():
        prefix = "" if reached_at else "over "
        slots = reached_at or published.HORIZON
        ratio = f"{prefix}{slots / courteous_slots:,.0f}" if courteous_slots else ""
        rows.append([row, f"{prefix}{slots:,}", ratio])
    yield html_page.table(header, rows)


def _convergence_section(timings: Sequence[Experiment], folder: Path) -> Iterator[html_page.Html]:
    yield html_page.tag("h2", "Convergence against R and against K")
    yield html_page.tag(
        "p",
        f"{COURTEOUS} has converged after the first episode in which all succeed and none "
        f"collides, and EXP3 once it reaches {GOAL:.0%} utilization. The paper's text gives no "
        "values for these figures. It reports EXP3 as 10³ to 10⁵ times slower, with a horizon of "
        f"{published.LONGEST_HORIZON:,} slots. With a shorter one EXP3 learns at a higher rate, "
        "and so converges sooner.",
    )
    for along, per in itertools.permutations(("resources", "contexts")):
        figure = _convergence_figure(timings, along, per)
        yield _save_and_embed(figure, folder / f"convergence-by-{along}", f"convergence by {along}")
    header = [
        "",
        "R",
        "K",
        "slots to converge",
        "runs",
        "converged",
        "horizon",
        "Theorem 1's bound",
        "beyond R·N·K slots",
    ]
    yield html_page.table(header, map(_timing_cells, timings))


def _timing_cells(experiment: Experiment) -> list[object]:
    """An experiment's row in the page's table on convergence."""
    row = _timing_row(experiment)
    slots = Estimate.of(experiment.values("slots"))
    horizon = f"{experiment.slots:,}"
    if experiment.slots < published.LONGEST_HORIZON:
        horizon += " (shorter than the paper)"
    bound = beyond = ""
    if not experiment.is_bandit:
        bound = f"{row['bound']:,}"
        beyond = f"{row['beyond_indifference']:.1%}"
    return [
        experiment.row,
        row["resources"],
        row["contexts"],
        f"{slots:,.0f}",
        experiment.runs_shown,
        slots.runs,
        horizon,
        bound,
        beyond,
    ]
