"""A whole hunt: games until one fails or the budget is spent, and then the failure's files."""

import itertools
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from ca3nony.hunting import diagram
from ca3nony.hunting.arena import Arena
from ca3nony.hunting.case import Case, Failure, drawn, replay_text
from ca3nony.hunting.faults import AimedFault, DrawnFaults, listed
from ca3nony.hunting.shrinking import shrink
from ca3nony.hunting.trial import Played
from ca3nony.hunting.watchdog import STALL
from ca3nony.protocol.errors import writing
from ca3nony.protocol.messages import Join
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.folder import DEFAULT_ROOT, RunFolder

# A failure that comes in the same way so many times in a row is taken not to depend on timing.
_REPLAYS = 3
# After so many failures that do depend on it, the hunt stops looking for one that does not.
_MOST_UNSTEADY_FAILURES = 3
_SILENT = "no-play"


@dataclass
class HuntResult:
    """What a hunt found."""

    failed: bool = False
    failure: Failure | None = None
    faults: list[AimedFault] = field(default_factory=list)
    """The fewest that were found to bring the failure about."""
    replay: Path | None = None
    diagram: Path | None = None
    replays_alike: bool | None = None
    """Whether the failure came again in the same way when its file was played."""
    games: int = 0
    slots: int = 0
    injected: int = 0
    """The faults in all of those games."""
    seconds: float = 0
    not_tested: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        if self.failure is None:
            scope = f"{self.games:,} game(s), {self.slots:,} slots and {self.injected:,} faults"
            gaps = (f"not tested: {gap}" for gap in self.not_tested)
            return "\n".join([f"passed: {scope}, in {self.seconds:.0f} s", *gaps])
        lines = [f"failed: {self.failure}", f"faults:  {len(self.faults) or 'none are needed'}"]
        lines += (f"  {fault}" for fault in self.faults)
        lines += [f"replay:  {self.replay}", f"diagram: {self.diagram}"]
        if not self.replays_alike:
            lines.append(
                "It did not fail in the same way when it was played again. The command may choose "
                "at random, or depend on timing."
            )
        return "\n".join(lines)


class Hunt:
    def __init__(self, arena: Arena, out: Path | None, tell: Callable[[str], None]) -> None:
        """`tell` is given a line on each step that takes time."""
        self.result = HuntResult()
        self._arena, self._out, self._tell = arena, out, tell
        self._began = time.monotonic()
        self._kept = arena.scratch.with_name("kept")  # The run folder of the last failing trial.
        self._best = arena.scratch.with_name("best")  # That of the failure that will be reported.

    async def search(self, given: Case, budget_s: float) -> None:
        """The first game has no faults, and shows what the command's join offers."""
        join: Join | None = None
        passing_stalls, unsteady = 0, 0
        best: tuple[Case, Played] | None = None
        for number in itertools.count():
            case = drawn(given, number, join)
            case.require_playable()
            faults = DrawnFaults(case.scenario.seed, case.scenario.contexts)
            played = self._counted(await self._arena.play(case, faults if join else listed([])))
            if not (join or played.has_played) and (other := _with_tokens(given, played)):
                self._tell("it leaves a game without tokens, so every game will have them")
                given = other
                continue
            join = join or played.join
            played.failure = played.failure or _if_it_never_played(case, played)
            if played.failure:
                if shrunk := await self._pin_down(case, played):
                    best, unsteady = (case, shrunk), unsteady + 1
                    shutil.rmtree(self._best, ignore_errors=True)
                    self._kept.rename(self._best)
                    if self.result.replays_alike or unsteady == _MOST_UNSTEADY_FAILURES:
                        break
                    self._tell("that failure depends on timing; looking for one that does not")
                else:
                    passing_stalls += 1
            if time.monotonic() > self._began + budget_s:
                break
        if best:
            self._save(*best, self._best)
        self.result.not_tested = _not_tested(given, join, self._arena.uses, passing_stalls)
        self.result.seconds = time.monotonic() - self._began

    async def replay(self, case: Case, stored: Failure, file: Path) -> None:
        case.require_playable()
        failed: Played | None = None
        for _ in range(_REPLAYS):  # A hiccup of the machine must not hide the failure.
            played = self._counted(await self._arena.play(case, listed(case.faults)))
            played.failure = played.failure or _if_it_never_played(case, played)
            if played.failure:
                self._keep_folder()
                failed = played
                self.result.replays_alike = played.failure.signature == stored.signature
                if self.result.replays_alike:
                    break
        if failed:
            self._save(case, failed, self._kept)
            self.result.replay = file
        self.result.seconds = time.monotonic() - self._began

    def _counted(self, played: Played) -> Played:
        self.result.games += 1
        self.result.slots += played.slots
        self.result.injected += len(played.faults)
        return played

    async def _pin_down(self, case: Case, found: Played) -> Played | None:
        """Shrink a failure, and see whether it replays alike.

        Gives None for a stall that does not come again, since a busy machine can cause that. Any
        other failure is real, even if it was chance.
        """
        assert found.failure is not None
        self._keep_folder()
        first, rule = found, found.failure.rule
        self._tell(
            f"game {self.result.games} failed ({rule}) with {len(found.faults)} fault(s), after "
            f"{time.monotonic() - self._began:.0f} s; looking for the fewest"
        )
        attempt = partial(self._attempt, case, first)
        found = await shrink(found, attempt)
        assert found.failure is not None
        signature, is_alike = found.failure.signature, True
        for _ in range(0 if rule == _SILENT else _REPLAYS):
            again = await attempt(found.faults)
            found = again if again.fails_like(first) else found
            if not (again.failure and again.failure.signature == signature):
                is_alike = False
                break
        if rule == STALL and found is first:
            return None
        self.result.replays_alike = is_alike
        return found

    async def _attempt(self, case: Case, first: Played, faults: list[AimedFault]) -> Played:
        played = await self._arena.play(case, listed(faults))
        if played.fails_like(first):
            self._keep_folder()
        return played

    def _keep_folder(self) -> None:
        shutil.rmtree(self._kept, ignore_errors=True)
        self._arena.scratch.rename(self._kept)

    def _save(self, case: Case, played: Played, run_folder: Path) -> None:
        """The failing game's run folder gets the replay file and the diagram."""
        assert played.failure is not None
        folder = RunFolder(self._out) if self._out else RunFolder.under(DEFAULT_ROOT, "hunt")
        with writing(folder.path):
            shutil.copytree(run_folder, folder.path, dirs_exist_ok=True)
        result, case = self.result, case.with_faults(played.faults)
        result.failed, result.failure, result.faults = True, played.failure, played.faults
        result.replay, result.diagram = folder.path / "failure.toml", folder.path / "failure.html"
        folder.write(result.replay.name, replay_text(case, played.failure))
        folder.write(result.diagram.name, diagram.page(case, played, result.replay))


def _with_tokens(given: Case, played: Played) -> Case | None:
    """The same hunt under the quota token, if the command may be one that plays nothing else."""
    scenario, join = given.scenario, played.join
    if not (join and join.tokens) or scenario.hold or "quota" in scenario.model_fields_set:
        return None
    if given.role == "authority" or given.like or not _left_by_itself(played):
        return None
    values = scenario.model_dump(exclude_unset=True) | {"quota": "token"}
    return given.model_copy(update={"scenario": Scenario.of(values)})


def _left_by_itself(played: Played) -> bool:
    return any(entry.text.startswith("leave/") for entry in played.transcript)


def _if_it_never_played(case: Case, played: Played) -> Failure | None:
    """A command that only joins and leaves has not been tested, and so must not pass."""
    if played.has_played or played.faults:
        return None
    return Failure(
        rule=_SILENT,
        slot=0,
        member=f"{case.role}-{case.places[0]}",
        detail="it left before it had played a slot",
        sent="a join and a leave",
        due="an outcome" if case.role == "authority" else "an answer",
    )


def _not_tested(given: Case, join: Join | None, uses: int, passing_stalls: int) -> list[str]:
    if join is None:
        return []
    scenario = given.scenario
    may_be_like = given.role == "agent" and not (scenario.private_draws or scenario.hold)
    gaps = [
        (may_be_like and not given.like, "its choices; pass --like, if it plays a built-in rule"),
        (join.leases and not uses, "its use of leases, since it sent no use message"),
        (join.tokens and not scenario.rules.anonymous, "tokens; pass --quota token"),
        (join.rounds and not scenario.hold, "rounds; pass --hold 1s"),
        (passing_stalls, f"{passing_stalls} game(s) that stalled once, and not when played again"),
    ]
    return [text for applies, text in gaps if applies]
