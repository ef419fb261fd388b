"""A stored run as one page."""

import tomllib
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from ca3nony.results import scenario_file
from ca3nony.results.checking import checker
from ca3nony.results.stored import open_run
from ca3nony.results.summary import UNKNOWN
from ca3nony.results.views import html_page, plots
from ca3nony.results.views.agent_table import agent_table
from ca3nony.results.views.figures import figures
from ca3nony.results.views.html_page import Html, tag
from ca3nony.results.views.run_view import RunView

_MAX_AGENT_ROWS = 64
_PHONE_DPI = 190
# The heading of each figure, in the report's order.
_HEADINGS = {
    "timeline": "Who held what, and who waited",
    "cash": "Cash",
    "learning": "Learning",
    "world": "Jamming and queueing",
    "schedule": "Each turn, in the last whole episode",
    "network": "The network, and the pairs that collided in the last episode",
    "agents": "Successes and refusals",
}


def document(path: Path, view: RunView, shown: dict[str, Figure]) -> str:
    """The report's HTML, with the run's `figures` that are to be `shown`."""
    with open_run(path) as run:
        verdict = checker.check(run)
    parts = [
        *_summary(view),
        tag("h2", "The checker's verdict"),
        tag("p", verdict, alert=not verdict.ok),
        *(tag("pre", violation) for violation in verdict.violations),
    ]
    narrow = figures(view, narrow=True)
    headings = _HEADINGS | ({"learning": "Use and fairness"} if view.rounds else {})
    for name, heading in headings.items():
        if name in shown:
            narrow[name].set_dpi(_PHONE_DPI)
            url, narrow_url = plots.data_url(shown[name]), plots.data_url(narrow[name])
            parts += tag("h2", heading), html_page.image(url, heading, narrow_url)
    parts += tag("h2", "Agents"), *_agents(view), tag("h2", "Scenario"), _scenario(view)
    return html_page.document(f"ca3nony run {path.resolve().name}", parts)


def _summary(view: RunView) -> Iterator[Html]:
    summary = view.summary()
    lines = summary.lines()
    lines.pop("folder", None)
    if view.ledger.rules.anonymous and summary.jain is not None:
        lines["Jain index"] = f"{UNKNOWN}; by the agents' own counts, {lines['Jain index']}"
    yield tag("p", summary.headline() + ("" if summary.finished else "; the run did not finish"))
    yield html_page.table([], lines.items())


def _agents(view: RunView) -> Iterator[Html]:
    columns, rows, note = agent_table(view, _MAX_AGENT_ROWS)
    header = "".join(tag("th", title, classes=classes) for title, classes in columns)
    lines = []
    for row in rows:
        cells = zip(row.cells, columns, strict=True)
        line = "".join(tag("td", text, classes=column.classes) for text, column in cells)
        lines.append(f'<tr class="{row.trouble}">{line}</tr>\n')
    yield Html(f'<table class="agents"><thead><tr>{header}</thead>{"".join(lines)}</table>')
    if note:
        yield tag("p", f"{note} ca3nony export lists all.")


def _scenario(view: RunView) -> Html:
    values = tomllib.loads(scenario_file.dump(view.scenario))
    del values["version"]
    values |= view.scenario.model_dump(
        include={"events", "faults"}, exclude_defaults=True, mode="json"
    )
    if view.ledger.rules.private_draws:
        values["seed"] = f"{values['seed']} (the public one)"
    rows = [(key, _as_text(value)) for key, value in values.items() if value not in ({}, [])]
    return html_page.table([], rows)


def _as_text(value: object) -> str:
    """A scenario's value, much as its flag would give it."""
    if isinstance(value, dict):
        return ", ".join(f"{key}={_as_text(inner)}" for key, inner in value.items())
    if isinstance(value, list):
        between = "; " if any(isinstance(item, dict | list) for item in value) else ", "
        return between.join(map(_as_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)
