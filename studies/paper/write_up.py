"""The experiments' results as one page, and the tables as CSV."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from statistics import fmean

from ca3nony.results.tables import Row, write_table
from ca3nony.results.views import html_page
from ca3nony.studies.paper import figures, published
from ca3nony.studies.paper.experiments import COURTEOUS, Experiment
from ca3nony.studies.paper.verdicts import DIFFERS, Cell, PairCell, judge, judge_pairs, upsets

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
    "paper gives one payoff for each pair of bandits. No constant was tuned to match."
)
_SCORINGS = (
    "The text gives +1 for a success, −1 for a collision and 0 for a yield, within the quota. That "
    "does not give the paper's values. This does: (C)EXP3 scores −1 in every slot before its first "
    "lone access of an episode, and 0 from then on; EXP4(.P) scores +1 for a lone access and −1 in "
    "every other slot. That scoring was found by trying readings, and contradicts the text, so it "
    "is an inference. Both columns are from the same runs, in which a learner sees the raw rewards "
    "and EXP4 has one more expert, who always yields. Each is the mean of the pair."
)


def write(experiments: Sequence[Experiment], folder: Path, asked: Collection[str]) -> list[str]:
    """Write the page and the tables for whatever has results, and return lines that sum them up.

    `asked` names the parts that were asked for. The page says how many of their runs are still to
    play.
    """
    played = [experiment for experiment in experiments if experiment.results]
    order = [*published.PAYOFF]

    def page_order(experiment: Experiment) -> tuple[object, ...]:
        name = experiment.row.partition(",")[0]
        rank = order.index(name) if name in order else experiment.scenario.backoff
        return (
            experiment.part,
            experiment.scenario.indifference > 0,
            rank,
            experiment.scenario.resources,
            experiment.scenario.contexts,
        )

    played.sort(key=page_order)
    cells = [judge(e) for e in played if e.paper is not None]
    pairs = list(judge_pairs(cells))
    parts = [html_page.tag("p", _METHOD)]
    if lacking := sum(e.runs - len(e.results) for e in experiments if e.serves(asked)):
        parts.append(
            html_page.tag("p", f"Interrupted: {lacking:,} runs are still to play.", alert=True)
        )
    if cells:
        write_table(folder / "tables.csv", [*map(_cell_row, cells), *map(_pair_row, pairs)])
    for part, table_cells in itertools.groupby(cells, lambda cell: cell.experiment.part):
        parts += _table(part, [*table_cells])
    if pairs:
        parts += _two_scorings(pairs, cells)
    parts += figures.write(played, folder, "figures" in asked)
    html = html_page.document("Courtesy as a Means to Coordinate, played again", parts)
    (folder / "index.html").write_text(html, encoding="utf-8")
    return [*_verdict_counts(cells, pairs), *upsets(cells)]


def _verdict_counts(cells: Sequence[Cell], pairs: Sequence[PairCell]) -> Iterator[str]:
    """Lines that say how many cells of each table got each verdict."""
    counts = Counter((c.experiment.part, c.experiment.is_bandit, c.verdict) for c in cells)
    for (part, bandit, verdict), count in sorted(counts.items()):
        scored = " (scored as the text says)" if bandit and part == "3" else ""
        yield f"Table {part}, {'bandits' if bandit else COURTEOUS}: {count:2} × {verdict}{scored}"
    for verdict, count in sorted(Counter(pair.verdict for pair in pairs).items()):
        scored = "scored as the tables appear to be, a reading found by trying"
        yield f"Table 3, pairs of bandits: {count:2} × {verdict} ({scored})"


def _utilizations(experiment: Experiment) -> dict[str, float | None]:
    """The mean utilization and paid utilization, which only Table 2 shows."""
    return {
        key: fmean(experiment.values(key)) if experiment.part == "2" else None
        for key in ("utilization", "paid_utilization")
    }


def _cell_row(cell: Cell) -> Row:
    experiment = cell.experiment
    return {
        "table": int(experiment.part),
        "row": experiment.row,
        "resources": experiment.scenario.resources,
        "paper": cell.paper,
        **cell.ours.columns("ours"),
        "runs": cell.ours.runs,
        "slots": experiment.slots,
        "verdict": cell.verdict,
        **_utilizations(experiment),
        "note": cell.note,
        "scoring": "text",
    }


def _pair_row(cell: PairCell) -> Row:
    return {
        "table": 3,
        "row": cell.row,
        "resources": cell.experiment.scenario.resources,
        "paper": cell.paper,
        **cell.as_tables.columns("ours"),
        "runs": cell.as_tables.runs,
        "slots": cell.experiment.slots,
        "verdict": cell.verdict,
        "note": "Scored as the tables appear to be, a reading that was found by trying.",
        "scoring": "tables",
        **cell.as_text.columns("as_text"),
    }


def _table(part: str, cells: Sequence[Cell]) -> Iterator[html_page.Html]:
    title, spec = _TABLES[part]
    usage = ["utilization (paid)"] if part == "2" else []
    rows = []
    for cell in cells:
        experiment = cell.experiment
        shown = [f"{cell.paper:{spec}}", f"{cell.ours:{spec}}", experiment.runs_shown]
        if usage:
            means = _utilizations(experiment)
            shown.append(f"{means['utilization']:.0%} ({means['paid_utilization']:.0%})")
        rows.append(
            [experiment.row, experiment.scenario.resources, *shown, cell.verdict, cell.note]
        )
    yield html_page.tag("h2", title)
    header = ["", "R", "paper", "ours", "runs", *usage, "verdict", ""]
    yield html_page.table(header, rows, alert_on=DIFFERS)


def _two_scorings(pairs: Sequence[PairCell], cells: Sequence[Cell]) -> Iterator[html_page.Html]:
    """The section that shows Table 3's pairs of bandits under both scorings."""
    yield html_page.tag("h2", "Table 3's bandits, scored in two ways")
    yield html_page.tag("p", _SCORINGS)
    yield from (html_page.tag("p", upset) for upset in upsets(cells))
    header = ["", "R", "paper", "as the tables appear to", "verdict", "as the text says", "runs"]
    rows = (
        [
            pair.row,
            pair.experiment.scenario.resources,
            f"{pair.paper:,.1f}",
            f"{pair.as_tables:,.1f}",
            pair.verdict,
            f"{pair.as_text:,.1f}",
            pair.experiment.runs_shown,
        ]
        for pair in pairs
    )
    yield html_page.table(header, rows, alert_on=DIFFERS)
