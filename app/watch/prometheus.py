"""A run's figures as Prometheus metrics."""

from collections.abc import Iterator, Sequence
from itertools import islice

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from ca3nony.results.views.run_view import RunView
from ca3nony.watch.frames import MAX_AGENT_ROWS
from ca3nony.watch.source import Source

# Each gauge's key among the view's figures, and its help text.
_GAUGES = {
    "slot": ("slots", "Slots played."),
    "episode": ("episodes", "Episodes played."),
    "agents": ("agents", "N."),
    "contexts": ("contexts", "K."),
    "fee": ("fee", "The fee, in artificial cash."),
    "utilization": ("utilization", "The share of recent turns with a lone access."),
    "jain": ("jain", "The Jain index of recent lone accesses."),
    "converged_at_slot": ("converged_at", "Absent until the game has converged."),
}
_COUNTERS = {
    "collisions": "Colliding accesses.",
    "over_quota": "Accesses that were refused or unpaid.",
    "missed": "Answers that were not in when their slot closed.",
    "late": "Missed answers that came afterwards.",
    "outages": "Turns in which a resource had no authority.",
    "jammed": "Lone accesses lost to interference.",
    "blocked": "Turns in which an outsider had a resource.",
    "withdrawn": "Turns in which a resource was out of service.",
}


class Metrics(Collector):
    """Gives Prometheus the source's current figures on each scrape."""

    def __init__(self, source: Source) -> None:
        self._source = source

    def collect(self) -> Iterator[Metric]:
        status = self._source.status()
        view = self._source.view()
        for key in {"broker", "clock"} & status.keys():
            yield GaugeMetricFamily(
                f"ca3nony_{key}_up", f"1 while the {key} is there.", status[key]
            )
        yield GaugeMetricFamily("ca3nony_slots_per_second", "The recent slot rate.", status["rate"])
        if view is None:
            return
        figures = view.figures()
        for name, (key, meaning) in _GAUGES.items():
            if figures[key] is not None:
                yield GaugeMetricFamily(f"ca3nony_{name}", meaning, figures[key])
        for key, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"ca3nony_{key}", meaning, figures[key])
        yield from _agent_metrics(view)


def _agent_metrics(view: RunView) -> Sequence[Metric]:
    """The metrics that have a sample for each agent still in the game, up to `MAX_AGENT_ROWS`."""
    labels = ["seat", "name"]
    families: tuple[GaugeMetricFamily | CounterMetricFamily, ...] = (
        GaugeMetricFamily("ca3nony_agent_cash", "An agent's balance.", labels=labels),
        CounterMetricFamily("ca3nony_agent_successes", "Its paid successes.", labels=labels),
        CounterMetricFamily("ca3nony_agent_refusals", "Its accesses over quota.", labels=labels),
    )
    present = (row for row in view.agent_rows() if row.status != "gone")
    for row in islice(present, MAX_AGENT_ROWS):
        for family, value in zip(families, (row.cash, row.successes, row.refusals), strict=True):
            if value is not None:
                family.add_metric([str(row.seat), row.name], value)
    return families
