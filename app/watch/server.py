"""Serves the page, its frames, and /metrics. Nothing here can change a run."""

import asyncio
import ipaddress
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import resources
from itertools import islice
from typing import Any

import uvicorn
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.applications import Starlette
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from ca3nony.results.views.run_view import RunView
from ca3nony.watch.live import Source

MAX_AGENT_ROWS = 2_048
_FILES = {
    "/": ("index.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:",
    "Cache-Control": "no-store",
}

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


def frame(source: Source, slot: int | None) -> dict[str, Any]:
    """All that the page draws, as JSON values. A replay is shown as it was at `slot`."""
    if (view := source.view(slot)) is None:
        return source.status()
    # Agents that are late, refused or gone come first, so that a shortened table still has them.
    rows = sorted(
        view.agent_rows(),
        key=lambda row: (row.status != "late", -row.refusals, row.status != "gone"),
    )
    return source.status() | {
        "figures": view.figures(),
        "scenario": view.tally.scenario.model_dump(
            include={"episodes", "quota", "enforcement", "load", "rate", "hold"}
        ),
        "context": view.signal.context if view.signal else None,
        "grid": view.grid,
        "series": view.series.points,
        "agents": rows[:MAX_AGENT_ROWS],
        "seats": len(rows),
    }


class _Metrics(Collector):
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


def application(source: Source, local: bool) -> Starlette:
    """The web application. If it is `local`, it answers only requests addressed to localhost.

    The handlers are async so that they run on the observer's event loop, and never in a thread.
    """
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_Metrics(source))

    async def static(request: Request) -> Response:
        name, kind = _FILES[request.url.path]
        content = resources.files(__package__).joinpath("static", name).read_bytes()
        return Response(content, media_type=kind, headers=_HEADERS)

    async def frames(request: Request) -> Response:
        slot = request.query_params.get("slot", "")
        if slot and not (slot.isdecimal() and len(slot) < 20):
            return Response("slot should be a whole number", status_code=400)
        return JSONResponse(frame(source, int(slot) if slot else None), headers=_HEADERS)

    async def metrics(_: Request) -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    routes = [Route(path, static) for path in _FILES]
    app = Starlette(routes=[*routes, Route("/frame", frames), Route("/metrics", metrics)])
    if local:  # Otherwise any site could read it, by pointing a name of its own at 127.0.0.1.
        app.add_middleware(TrustedHostMiddleware, allowed_hosts=["127.0.0.1", "localhost"])
    return app


class _Server(uvicorn.Server):
    """A uvicorn server that leaves the process's signal handlers alone."""

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield


async def serve(source: Source, listener: socket.socket) -> None:
    """Serve the page on `listener` while following the source, until cancelled."""
    local = ipaddress.ip_address(listener.getsockname()[0]) == ipaddress.ip_address("127.0.0.1")
    config = uvicorn.Config(
        application(source, local), lifespan="off", ws="none", log_level="error"
    )
    serving = asyncio.create_task(_Server(config).serve([listener]))
    try:
        await source.follow()
    finally:
        serving.cancel()
