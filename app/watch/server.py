"""Serves the page, its frames, and /metrics. Nothing here can change a run."""

import asyncio
import ipaddress
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources

import uvicorn
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from ca3nony.results.views import html_page
from ca3nony.watch import frames
from ca3nony.watch.prometheus import Metrics
from ca3nony.watch.source import Source

_MEDIA_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:",
    "Cache-Control": "no-store",
}


def application(source: Source, local: bool) -> Starlette:
    """The web application. If it is `local`, it answers only requests addressed to localhost.

    The handlers are async so that they run on the observer's event loop, and never in a thread.
    """
    registry = CollectorRegistry(auto_describe=False)
    registry.register(Metrics(source))

    async def numbers(request: Request) -> Response:
        return JSONResponse(frames.numbers(source, _slot_in(request)), headers=_HEADERS)

    async def drawing(request: Request) -> Response:
        frame = frames.drawing(source, _slot_in(request), request.query_params.get("filter", ""))
        return JSONResponse(frame, headers=_HEADERS)

    async def topology(_: Request) -> Response:
        graph = view.scenario.graph if (view := source.view()) else None
        found = await asyncio.to_thread(frames.topology, graph) if graph else None
        return JSONResponse(found, headers=_HEADERS)

    async def metrics(_: Request) -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    routes = [
        *_static_routes(),
        Route("/frame", numbers),
        Route("/page/drawing", drawing),
        Route("/page/topology", topology),
        Route("/metrics", metrics),
    ]
    app = Starlette(routes=routes)
    if local:  # Otherwise any site could read it, by pointing a name of its own at 127.0.0.1.
        app.add_middleware(TrustedHostMiddleware, allowed_hosts=["127.0.0.1", "localhost"])
    return app


def _static_routes() -> Iterator[Route]:
    files = {"theme.css": html_page.theme()}
    for file in resources.files(__package__).joinpath("static").iterdir():
        if file.name.rpartition(".")[2] in _MEDIA_TYPES:
            files[file.name] = file.read_text("utf-8")
    for name, text in files.items():
        media_type = _MEDIA_TYPES[name.rpartition(".")[2]]
        response = Response(text, media_type=media_type, headers=_HEADERS)
        yield Route("/" if name == "index.html" else f"/{name}", response, methods=["GET"])


def _slot_in(request: Request) -> int | None:
    slot = request.query_params.get("slot", "")
    if slot and not (slot.isdecimal() and len(slot) < 20):
        raise HTTPException(400, "slot should be a whole number")
    return int(slot) if slot else None


class _Server(uvicorn.Server):
    """A uvicorn server that leaves the process's signal handlers alone."""

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield


async def serve(source: Source, listener: socket.socket) -> None:
    """Serve the page on `listener` for as long as the source is followed."""
    local = ipaddress.ip_address(listener.getsockname()[0]) == ipaddress.ip_address("127.0.0.1")
    config = uvicorn.Config(
        application(source, local), lifespan="off", ws="none", log_level="error"
    )
    serving = asyncio.create_task(_Server(config).serve([listener]))
    try:
        await source.follow()
    finally:
        serving.cancel()
