"""A hunt as the command and the Python function ask for it, with its arguments checked."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ca3nony.agents.loading import Recipe, load_all
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.process import run_until_stopped
from ca3nony.hunting.arena import Arena
from ca3nony.hunting.case import BUILT_IN_RIVALS, Case, drawn, read_replay
from ca3nony.hunting.search import Hunt, HuntResult
from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.results import junit
from ca3nony.results.folder import ResultFolder


@dataclass
class Job:
    command: Sequence[str]
    given: Case
    """The scenario keys that the user has set are kept in every game."""
    recipes: Mapping[str, Recipe]
    """Those of the user's strategies that are loaded already."""
    budget_s: float
    timeout_s: float
    replay: Path | None
    endpoint: Endpoint | None
    out: Path | None
    junit_file: Path | None

    def run(self, tell: Callable[[str], None] = lambda _: None) -> HuntResult:
        ResultFolder(self.out, "hunt")  # This refuses a folder that is in use.
        case, stored = read_replay(self.replay) if self.replay else (self.given, None)
        (case if stored else drawn(case, 0, None)).require_playable()
        specs = {*case.scenario.strategies, *BUILT_IN_RIVALS, *filter(None, [case.like])}
        recipes = {**load_all(sorted(specs - {*self.recipes})), **self.recipes}
        junit.require_writable(self.junit_file)
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch, "trial")
            hunt = Hunt(
                Arena(self.command, self.endpoint, recipes, self.timeout_s, folder), self.out, tell
            )
            if stored and self.replay:
                run_until_stopped(hunt.replay(case, stored, self.replay))
            else:
                run_until_stopped(hunt.search(case, self.budget_s))
        if not hunt.result.seconds:
            raise Ca3nonyError("interrupted")
        junit.write(self.junit_file, "ca3nony.hunt", [_as_test_case(hunt.result)])
        return hunt.result


def _as_test_case(result: HuntResult) -> junit.TestCase:
    if result.failure is None:
        return junit.TestCase("hunt", "passed", seconds=result.seconds)
    headline = str(result.failure).partition("\n")[0]
    return junit.TestCase("hunt", "failure", headline, str(result), result.seconds)
