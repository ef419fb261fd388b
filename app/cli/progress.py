"""Progress on standard error: a bar on a terminal, and a line now and then elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from ca3nony.broker import logs

_REDRAW_S = 0.1
_LINE_EVERY_S = 5.0

Advance = Callable[[int], None]


@contextmanager
def progress(unit: str, total: int) -> Iterator[Advance]:
    """Yield a function that takes how much is done so far, and shows it now and then.

    No thread is started, so forking stays safe.
    """
    on_terminal = sys.stderr.isatty()
    every_s = _REDRAW_S if on_terminal else _LINE_EVERY_S
    began_at = time.monotonic()
    next_at = began_at + every_s
    show: Advance | None = None

    def advance(done: int) -> None:
        nonlocal next_at, show
        if (now := time.monotonic()) >= next_at:
            next_at = now + every_s
            if show is None:
                display = _bar(unit, total, began_at) if on_terminal else _lines(unit, total)
                show = stack.enter_context(display)
            show(done)

    with ExitStack() as stack:
        yield advance


@contextmanager
def _lines(unit: str, total: int) -> Iterator[Advance]:
    of = f" of {total:,}" if total else ""
    yield lambda done: logs.line(f"{done:,}{of} {unit}")


@contextmanager
def _bar(unit: str, total: int, began_at: float) -> Iterator[Advance]:
    """A progress bar. rich is imported only now, so processes forked earlier do not hold it."""
    from rich import progress as drawn
    from rich.console import Console

    with drawn.Progress(
        drawn.TextColumn(unit),
        drawn.BarColumn(),
        drawn.MofNCompleteColumn(),
        drawn.TimeElapsedColumn(),
        console=Console(stderr=True),
        get_time=time.monotonic,
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        task = bar.add_task(unit, total=total or None)
        bar.tasks[0].start_time = began_at
        yield lambda done: bar.update(task, completed=done, refresh=True)
