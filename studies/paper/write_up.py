"""The experiments' results as CSV, plots and one page."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean

from matplotlib.figure import Figure

from ca3nony.results.tables import Row, write_table
from ca3nony.results.views import html_page, plots
from ca3nony.studies.paper import published, theory
from ca3nony.studies.paper.experiments import COURTEOUS, GOAL, Experiment, first_reaching
from ca3nony.studies.paper.verdicts import DIFFERS, Cell, judge
from ca3nony.studies.statistics import Estimate, finite

_TABLES = {
    "1": ("Table 1: payoff by back-off probability", ",.1f"),
    "2": ("Table 2: Jain index", ".4f"),
    "3": ("Table 3: payoff", ",.1f"),
}
_METHOD = (
    "R = K and N = R·K, δ = 0.99, ζ = −1. Ours is a mean with its 95% confidence interval. A "
    "payoff agrees if it is within 1 point or 1% of the paper's, and a Jain index if within 0.005. "
    "Failing that, a gap is within sampling error if both means' errors cover it, which is a weak "
    "test where there are few runs. Bandits play under the access log and no-relay, with rates set "
    "for 10⁶ slots; their Jain index and utilization count every lone access, paid or not. The "
    "paper gives one payoff for each pair of bandits. Nothing was tuned to match."
)


def write(experiments: Sequence[Experiment], folder: Path) -> list[Cell]:
    played = [experiment for experiment in experiments if experiment.results]
    order = [*published.PAYOFF]

    def place(e: Experiment) -> tuple[object, ...]:
        name = e.row.partition(",")[0]
        rank = order.index(name) if name in order else e.scenario.backoff
        return e.part, e.scenario.indifference > 0, rank, e.scenario.resources, e.scenario.contexts

    played.sort(key=place)
    cells = [judge(e) for e in played if e.paper is not None]
    curves = [e for e in played if e.part == "2" and e.options]
    timings = [e for e in played if e.part == "convergence"]
    write_table(folder / "tables.csv", [_cell_row(cell) for cell in cells])
    write_table(folder / "utilization.csv", [row for e in curves for row in _curve_rows(e)])
    write_table(folder / "convergence.csv", [_timing_row(e) for e in timings])
    figures = {
        "utilization": _utilization(curves),
        "convergence-by-resources": _convergence(timings, "resources", "contexts"),
        "convergence-by-contexts": _convergence(timings, "contexts", "resources"),
    }
    for name, figure in figures.items():
        plots.save(figure, folder / name)
    parts = [html_page.tag("p", _METHOD)]
    if lacking := sum(e.runs - len(e.results) for e in experiments):
        parts.append(
            html_page.tag("p", f"Interrupted: {lacking:,} runs are still to play.", alert=True)
        )
    parts += [*_tables(cells), *_figures(figures, curves, timings)]
    html = html_page.document("Courtesy as a Means to Coordinate, played again", parts)
    (folder / "index.html").write_text(html, encoding="utf-8")
    return cells


def _runs(experiment: Experiment) -> str:
    count = len(experiment.results)
    return f"{count:,}" + (" (fewer than the paper)" if count < published.RUNS else "")


def _cell_row(cell: Cell) -> Row:
    e = cell.experiment
    usage = {
        key: fmean(e.values(key)) if e.part == "2" else None
        for key in ("utilization", "paid_utilization")
    }
    return {
        "table": int(e.part),
        "row": e.row,
        "resources": e.scenario.resources,
        "paper": cell.paper,
        **cell.ours.columns("ours"),
        "runs": cell.ours.runs,
        "slots": e.slots,
        "verdict": cell.verdict,
        **usage,
        "note": cell.note,
    }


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


def _utilization(curves: Sequence[Experiment]) -> Figure:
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


def _convergence(timings: Sequence[Experiment], along: str, per: str) -> Figure:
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


def _tables(cells: Sequence[Cell]) -> Iterator[html_page.Html]:
    for part, (title, spec) in _TABLES.items():
        header = [
            "",
            "R",
            "paper",
            "ours",
            "runs",
            *(["utilization (paid)"] * (part == "2")),
            "verdict",
            "",
        ]
        rows = []
        for cell in (cell for cell in cells if cell.experiment.part == part):
            e = cell.experiment
            used = (
                f"{fmean(e.values('utilization')):.0%} ({fmean(e.values('paid_utilization')):.0%})"
            )
            figures = (
                f"{cell.paper:{spec}}",
                f"{cell.ours:{spec}}",
                _runs(e),
                *([used] * (part == "2")),
            )
            rows.append([e.row, e.scenario.resources, *figures, cell.verdict, cell.note])
        yield html_page.tag("h2", title)
        yield html_page.table(header, rows, alert_on=DIFFERS)


def _figures(
    figures: dict[str, Figure], curves: Sequence[Experiment], timings: Sequence[Experiment]
) -> Iterator[html_page.Html]:
    yield html_page.tag("h2", "Utilization over time, at R = K = 4")
    yield html_page.image(plots.data_url(figures["utilization"]), "Utilization against the slot")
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
    yield html_page.tag("h2", "Convergence against R and against K")
    yield html_page.tag(
        "p",
        f"{COURTEOUS} has converged after the first episode in which all succeed and none "
        f"collides, and EXP3 once it reaches {GOAL:.0%} utilization. The paper's text gives no "
        "values for these figures. It reports EXP3 as 10³ to 10⁵ times slower, with a horizon of "
        f"{published.LONGEST_HORIZON:,} slots. With a shorter one EXP3 learns at a higher rate, "
        "and so converges sooner.",
    )
    for name in ("convergence-by-resources", "convergence-by-contexts"):
        yield html_page.image(plots.data_url(figures[name]), name.replace("-", " "))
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
                _runs(e),
                slots.runs,
                horizon,
                *theorems,
            ]
        )
    yield html_page.table(header, rows)
