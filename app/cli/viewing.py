"""The commands that show a run."""

import select
import socket
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ca3nony.broker import logs
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.process import run_until_stopped
from ca3nony.cli.options import (
    BROKER_FLAGS,
    LogLevel,
    ObserverName,
    RunDir,
    name_option,
    observer_name,
    option,
    refuse_flags,
)
from ca3nony.protocol.errors import Ca3nonyError, InputError
from ca3nony.watch import PORT

if TYPE_CHECKING:
    from ca3nony.results.summary import Summary

_AN_OPEN_PAGE_ASKS_WITHIN_S = 1.5

Port = Annotated[
    int | None, option("--port", f"The page's port: {PORT} if that is free.", min=0, max=65_535)
]


def page_listener(host: str, port: int | None) -> socket.socket:
    """Listen on `port`. With none given, take the usual port, or any if that is in use."""
    from ca3nony.broker.sockets import listen

    try:
        return listen(host, PORT if port is None else port)
    except Ca3nonyError:
        if port is not None:
            raise
        return listen(host, 0)


def watch(
    endpoint: Endpoint,
    folder: Annotated[
        Path | None, typer.Argument(metavar="RUN_DIR", help="A stored run to replay.")
    ] = None,
    run: Annotated[
        str | None, name_option("--run", "By default, whichever run is playing.")
    ] = None,
    name: ObserverName = None,
    host: Annotated[str, option("--host", "The address that the page is served on.")] = "127.0.0.1",
    port: Port = None,
    log_level: LogLevel = "warning",
) -> None:
    """Serve a page, and /metrics, for a live run or a stored one. Prints the page's URL."""
    from ca3nony.broker.sockets import url_of
    from ca3nony.watch.live import Live
    from ca3nony.watch.replay import Replay
    from ca3nony.watch.server import serve

    logs.configure(log_level)
    if folder:
        refuse_flags(["--run", "--name", *BROKER_FLAGS], "is for a live run; leave out RUN_DIR")
    source = Replay(folder) if folder else Live(endpoint, run, observer_name(name, endpoint))
    with page_listener(host, port) as listener:
        print(url_of(listener, "http"), flush=True)
        run_until_stopped(serve(source, listener))


def keep_showing(summary: "Summary", listener: socket.socket) -> None:
    """Serve a run that is over from its folder, since the live page may have lagged behind.

    On a terminal a finished run is served until Ctrl-C, as its page may not have been opened yet.
    Otherwise it is served for a moment, and only if a page is open.
    """
    from ca3nony.broker.sockets import url_of
    from ca3nony.watch.replay import Farewell, Replay
    from ca3nony.watch.server import serve

    if not (summary.folder and summary.slots):
        return
    if summary.finished and sys.stderr.isatty():
        print(f"\nReplaying at {url_of(listener, 'http')}; Ctrl-C ends.", file=sys.stderr)
        run_until_stopped(serve(Replay(Path(summary.folder), opens_at_end=True), listener))
    elif any(select.select([listener], [], [], _AN_OPEN_PAGE_ASKS_WITHIN_S)):
        run_until_stopped(serve(Farewell(Path(summary.folder)), listener))


def report(
    folder: RunDir,
    out: Annotated[
        Path | None, option("--out", "By default, RUN_DIR/report.html.", metavar="FILE")
    ] = None,
    plots_to: Annotated[
        Path | None, option("--plots", "Also write the plots, as PNG and SVG.", metavar="DIR")
    ] = None,
) -> None:
    """Write one self-contained HTML file about a run."""
    from ca3nony.protocol.errors import writing
    from ca3nony.results.tables import drafted
    from ca3nony.simulation import installation

    installation.require("lab", "report")
    from ca3nony.results.views import plots, report
    from ca3nony.results.views.figures import figures as figures_of
    from ca3nony.results.views.run_view import RunView

    out = out or (folder if folder.is_dir() else folder.parent) / "report.html"
    if out.exists() and out.suffix not in (".html", ".htm"):
        raise InputError(f"--out {out} exists, and is not an HTML file; choose another")
    view = RunView.at_the_end_of(folder)
    figures = figures_of(view)
    text = report.document(folder, view, figures)
    with writing(out), drafted(out) as draft:
        draft.write_text(text, encoding="utf-8")
    print(out)
    if plots_to:
        with writing(plots_to):
            plots_to.mkdir(parents=True, exist_ok=True)
            for name, figure in figures.items():
                print(*plots.save(figure, plots_to / name), sep="\n")
