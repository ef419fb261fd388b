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
    """All if they are `wanted`, and else those for which there are results."""
    if (curves := [e for e in played if e.has_curve]) or wanted:
        write_table(folder / "utilization.csv", [row for e in curves for row in _curve_rows(e)])
        yield from _utilization_section(curves, folder)
    if (timings := [e for e in played if e.part == "convergence"]) or wanted:
        write_table(folder / "convergence.csv", [_timing_row(e) for e in timings])
        yield from _convergence_section(timings, folder)


def _save_and_embed(figure: Figure, path: Path, description: str) -> html_page.Html:
    plots.save(figure, path)
    return html_page.image(plots.data_url(figure), description)


def _curve(experiment: Experiment) -> list[Estimate]:
    return [Estimate.of(values) for values in zip(*experiment.values("curve"), strict=True)]


def _curve_rows(experiment: Experiment) -> Iterator[Row]:
    for slot, estimate in zip(experiment.options["edges"], _curve(experiment), strict=True):
        yield {
            "strategy": experiment.row,
            "slot": slot,
            **estimate.columns("utilization"),
            "runs": estimate.runs,
        }


def _timing_row(e: Experiment) -> Row:
    slots, scenario = Estimate.of(e.values("slots")), e.scenario
    period = theory.indifference_period(scenario.agents, scenario.resources)
    theorems = {
        "bound": round(theory.convergence_bound(scenario.agents, scenario.resources)),
        "beyond_indifference": 1 - sum(v <= period for v in e.values("slots")) / len(e.results),
    }
    return {
        "strategy": e.row,
        "resources": scenario.resources,
        "contexts": scenario.contexts,
        **slots.columns("slots"),
        "deviation": finite(slots.deviation),
        "runs": len(e.results),
        "converged": slots.runs,
        "horizon": e.slots,
        **({} if e.is_bandit else theorems),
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
                means, spread = zip(
                    *((e.mean, finite(e.deviation) or 0) for e in points.values()), strict=True
                )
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
    base = reached.get(COURTEOUS)
    yield html_page.table(
        [
            "",
            f"slots until the mean reaches {GOAL:.0%}",
            f"times {COURTEOUS}'s (the paper: over 100)",
        ],
        (
            [
                row,
                f"{slots:,}" if slots else f"over {published.HORIZON:,}",
                f"{'' if slots else 'over '}{(slots or published.HORIZON) / base:,.0f}"
                if base
                else "",
            ]
            for row, slots in reached.items()
        ),
    )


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
    rows = []
    for e in timings:
        row, slots = _timing_row(e), Estimate.of(e.values("slots"))
        horizon = f"{e.slots:,}" + (
            " (shorter than the paper)" if e.slots < published.LONGEST_HORIZON else ""
        )
        theorems = (
            ("", "") if e.is_bandit else (f"{row['bound']:,}", f"{row['beyond_indifference']:.1%}")
        )
        rows.append(
            [
                e.row,
                row["resources"],
                row["contexts"],
                f"{slots:,.0f}",
                e.runs_shown,
                slots.runs,
                horizon,
                *theorems,
            ]
        )
    yield html_page.table(header, rows)
