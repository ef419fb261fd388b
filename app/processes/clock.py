"""The life of a clock's process, or of the observer of peers, from its folder to its summary."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from ca3nony.authority.clock.journal.database import JournalError
from ca3nony.broker.driver import Driver
from ca3nony.broker.process import run_until_stopped
from ca3nony.protocol.role import Role, new_id
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.folder import RunFolder
from ca3nony.results.summary import Summary
from ca3nony.results.tallied_clock import Tallied, TalliedClock, TalliedObserver

_PROGRESS_EVERY_S = 0.1


class Progress(NamedTuple):
    """The episode that the game has reached, and whether it has begun."""

    episode: int
    begun: bool


def summing_up_s(scenario: Scenario) -> float:
    """The extra seconds that a stopped clock gets, to end its slot and write its summary."""
    return 3 + (scenario.seats + scenario.resources) / 1_000


def serve_clock(
    scenario: Scenario,
    folder: RunFolder,
    driver_for: Callable[[Role], Driver],
    on_progress: Callable[[Progress], None] = lambda _: None,
    name: str = "clock",
) -> Summary:
    """Play until the run ends or the process is stopped. A stopped run can be resumed."""

    async def main(tallied: Tallied) -> None:
        reporter = asyncio.create_task(_sync_and_report(tallied, on_progress))
        try:
            await driver_for(tallied.role).serve()
        finally:
            reporter.cancel()

    with folder.journal(scenario) as journal:
        kind = TalliedObserver if scenario.peers else TalliedClock
        tallied = kind(journal, new_id(), time.time(), name)
        run_until_stopped(main(tallied), summing_up_s(scenario))
        return folder.finish(tallied.summary("mqtt"))


async def _sync_and_report(tallied: Tallied, on_progress: Callable[[Progress], None]) -> None:
    """Sync the journal and report progress on a timer, even while the game or broker is down."""
    while True:
        with suppress(JournalError):  # The clock's next write fails in the same way, and raises.
            tallied.journal.sync()
        totals = tallied.tally.totals
        on_progress(Progress(totals.episode, tallied.begun))
        await asyncio.sleep(_PROGRESS_EVERY_S)
