import io
import time

import pytest

from ca3nony.cli.progress import progress


@pytest.mark.parametrize(("terminal", "shown"), [(True, "0:01:05"), (False, "3 of 8 runs\n")])
def test_progress_counts_from_the_start_of_the_work(terminal, shown, monkeypatch):
    stream, now = io.StringIO(), 100.0
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(time, "monotonic", lambda: now)
    with progress("runs", 8) as advance:
        advance(1)
        assert not stream.getvalue()
        now += 65
        advance(3)
        assert shown in stream.getvalue()
