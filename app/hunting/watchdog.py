"""Waits for a trial to end, and finds the failures that no message shows: crashes and stalls."""

from ca3nony.authority.clock.phases import Phase
from ca3nony.hunting.case import Case
from ca3nony.hunting.link import MemberLink
from ca3nony.hunting.trial import Trial

STALL = "stall"
_LOOK_S = 0.01
_START_S = 60.0  # For a process to send its first join.
_RECONNECT_S = 5.0
# After a failure the slot is played out for this long at most, as another member may fail in it.
_AFTER_A_FAILURE_S = 2.0
_TO_EXIT_S = 2.0


class Watchdog:
    """It counts its looks and not the time, so a hunt that is itself held up blames nobody."""

    def __init__(self, trial: Trial, case: Case, timeout_s: float) -> None:
        self._trial, self._case = trial, case
        self._timeout_s = timeout_s
        self._progress: object = None
        self._still_s = 0.0  # Since the game last moved.
        self._failed_s = 0.0
        self._ended_s = 0.0
        self._dead_s = 0.0

    async def watch(self) -> None:
        while not self._is_over():
            await self._trial.pause(_LOOK_S)

    def _is_over(self) -> bool:
        trial, links = self._trial, [*self._trial.links.values()]
        clock, statuses = trial.clock, [link.process.status for link in links]
        progress = clock.next_slot, clock.game.slot.phase, [it.process.has_joined for it in links]
        self._still_s = self._still_s + _LOOK_S if progress == self._progress else 0
        self._progress = progress
        awaited = [trial.links[name] for name in clock.awaited_names if name in trial.links]
        if clock.game.slot.phase is Phase.LOBBY:
            awaited = [link for link in links if not link.process.has_joined] or links
        if trial.judge.failures:
            self._failed_s += _LOOK_S
            first = min(trial.judge.failures, key=lambda failure: failure.slot)
            failed = {failure.member for failure in trial.judge.failures}
            has_rivals = trial.slot <= first.slot and {it.name for it in awaited} - failed
            return not has_rivals or self._failed_s > _AFTER_A_FAILURE_S
        for link, status in zip(links, statuses, strict=True):
            if status is not None and self._has_crashed(link, status, link in awaited):
                self._crashed(link, status)
                return True
        if clock.log.over or all(link.name in trial.left_in for link in links):
            self._ended_s += _LOOK_S
            return None not in statuses or self._ended_s > _TO_EXIT_S
        if self._still_s > self._allowed_s(awaited):
            self._stalled(awaited[0] if awaited else links[0])
            return True
        return False

    def _has_crashed(self, link: MemberLink, status: int, is_awaited: bool) -> bool:
        """A member may leave at any time, and then exit with status 0."""
        trial = self._trial
        if link.name in trial.left_in or trial.clock.log.over:
            return status != 0
        # Its leave may still be on the way. And once it is awaited, the slot is that of any replay.
        self._dead_s += _LOOK_S
        return self._dead_s > (0.3 if is_awaited else _AFTER_A_FAILURE_S)

    def _allowed_s(self, awaited: list[MemberLink]) -> float:
        scenario, links = self._case.scenario, self._trial.links.values()
        if not all(link.process.has_joined for link in links):
            return _START_S
        has_leases = self._trial.clock.game.leases.longest_s > 0
        allowed_s = self._timeout_s + scenario.slot + 2 * scenario.hold
        allowed_s += scenario.deadline if has_leases and not scenario.slot else 0
        return allowed_s + (_RECONNECT_S if any(it.was_disconnected for it in awaited) else 0)

    def _crashed(self, link: MemberLink, status: int) -> None:
        trial = self._trial
        how = f"was ended by signal {-status}" if status < 0 else f"exited with status {status}"
        last_line = link.process.output.rpartition("\n")[2]
        slot = trial.left_in.get(link.name, trial.slot)
        due = self._due(link) if link.name not in trial.left_in else "an exit with status 0"
        sent = f"nothing more; it last printed: {last_line}" if last_line else "nothing more"
        trial.judge.fail("crash", slot, link.name, f"its process {how}", sent, due)

    def _stalled(self, link: MemberLink) -> None:
        detail = "the game stopped moving, although no fault was in the way any more"
        self._trial.judge.fail(
            STALL, self._trial.slot, link.name, detail, "nothing that counted", self._due(link)
        )

    def _due(self, link: MemberLink) -> str:
        slot, phase = self._trial.slot, self._trial.clock.game.slot.phase
        if not link.process.has_joined or phase is Phase.LOBBY:
            return "a join"
        if self._case.role == "authority":
            return f"an outcome for slot {slot}"
        has_tokens = self._case.scenario.rules.anonymous
        return "a request for the next token" if has_tokens else f"an answer for slot {slot}"
