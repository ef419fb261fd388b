"""Serves the page, its frames, and /metrics. Nothing here can change a run."""

import asyncio
import ipaddress
import socket
from collections.abc import Iterator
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

from ca3nony.watch.sources import Source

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
    if (view := source.view(slot)) is None:
        return source.status()
    # Those who are late, gone or refused come first, so that no cut leaves them out.
    rows = sorted(
        view.agent_rows(),
        key=lambda row: (row.status != "late", -row.refusals, row.status != "gone"),
    )
    return source.status() | {
        "figures": view.figures(),
        "scenario": view.tally.scenario.model_dump(
            include={"episodes", "quota", "enforcement", "load"}
        ),
        "context": view.signal and view.signal.context,
        "grid": view.grid,
        "series": view.series.points,
        "agents": rows[:MAX_AGENT_ROWS],
        "seats": len(rows),
    }


class _Metrics(Collector):
    def __init__(self, source: Source) -> None:
        self._source = source

    def collect(self) -> Iterator[Metric]:
        status, view = self._source.status(), self._source.view()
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
        labels = ["seat", "name"]
        by_agent: tuple[GaugeMetricFamily | CounterMetricFamily, ...] = (
            GaugeMetricFamily("ca3nony_agent_cash", "An agent's balance.", labels=labels),
            CounterMetricFamily("ca3nony_agent_successes", "Its paid successes.", labels=labels),
            CounterMetricFamily(
                "ca3nony_agent_refusals", "Its accesses over quota.", labels=labels
            ),
        )
        for row in islice(
            (row for row in view.agent_rows() if row.status != "gone"), MAX_AGENT_ROWS
        ):
            for family, value in zip(
                by_agent, (row.cash, row.successes, row.refusals), strict=True
            ):
                if value is not None:
                    family.add_metric([str(row.seat), row.name], value)
        yield from by_agent


def application(source: Source, local: bool) -> Starlette:
    """The handlers are async so that they run in the observer's loop, never beside it."""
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
    if local:  # Or any site could read it, by pointing a name of its own at 127.0.0.1.
        app.add_middleware(TrustedHostMiddleware, allowed_hosts=["127.0.0.1", "localhost"])
    return app


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # They are the process's to handle.


async def serve(source: Source, listener: socket.socket) -> None:
    local = ipaddress.ip_address(listener.getsockname()[0]) == ipaddress.ip_address("127.0.0.1")
    config = uvicorn.Config(
        application(source, local), lifespan="off", ws="none", log_level="error"
    )
    serving = asyncio.create_task(_Server(config).serve([listener]))
    try:
        await source.follow()
    finally:
        serving.cancel()
