"""A peer that plays for a program. Nobody grants its leases, so they rest on what it has heard."""

from ca3nony.agents.agreement import Agreement, Agreements
from ca3nony.agents.peer import Peer
from ca3nony.agents.player import Player
from ca3nony.agents.tenant import Tenure
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.peers.timekeeper import Timekeeper

_GUARD_SHARE = 0.25  # Of a slot: the next holder's may begin that much before ours.


class PeerTenant(Peer):
    tenure: Tenure | None = None
    wants_lease = False
    _agreements: Agreements | None = None
    _settled: Signal | None = None  # The slot just played, with its own outcomes.

    @property
    def players(self) -> list[Player]:
        return [self.player]

    @property
    def agreement(self) -> Agreement | None:
        return self._agreements.standing if self._agreements else None

    def release(self, now: float) -> None:
        self.tenure = None

    def settle(self, played: Signal) -> None:
        outcomes = tuple(self.outcome(played.slot, r) for r in range(self.rules.resources))
        self._settled = played.model_copy(update={"outcomes": outcomes})
        super().settle(played)

    def _begin(self, time: Timekeeper, now: float) -> None:
        played, self._settled, self.tenure = self._settled, None, None
        super()._begin(time, now)
        if not (played and self.signal and self.signal.slot == played.slot + 1):
            self._agreements = None
            return
        self._agreements = self._agreements or Agreements()
        seat, signal = (
            self.player.seat,
            self.signal.model_copy(update={"outcomes": played.outcomes}),
        )
        self._agreements.follow(played, signal, seat, self.rules)
        for outcome in played.outcomes if self.wants_lease else ():
            if seat in outcome.winners:
                name, ends_at = self.rules.name_of(outcome.resource), time.ends_at
                ends_at -= _GUARD_SHARE * self.scenario.slot
                self.tenure = Tenure(signal.slot, outcome.resource, name, now, ends_at)
