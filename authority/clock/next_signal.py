"""Makes each signal, from the slot that has just been settled."""

from functools import partial

from ca3nony.authority.clock.roster import Roster
from ca3nony.authority.clock.schemes.base import AccessScheme
from ca3nony.authority.clock.signal_log import SignalLog
from ca3nony.authority.clock.slot import Slot
from ca3nony.protocol.limits import MAX_CLAIMS
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.rules import calendar
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.scenario.world import World


class SignalMaker:
    def __init__(
        self,
        run: str,
        log: SignalLog,
        slot: Slot,
        world: World,
        roster: Roster,
        scheme: AccessScheme,
    ) -> None:
        self._run = run
        self._log = log
        self._slot = slot
        self._world = world
        self._roster = roster
        self._scheme = scheme

    def outcomes(self) -> tuple[Outcome, ...]:
        """One for each resource, for the closed slot. That includes those nobody reported."""
        reported, resources = self._slot.outcomes, range(self._log.ledger.rules.resources)
        return tuple(reported.get(resource) or self._unreported(resource) for resource in resources)

    def make(self, scenario: Scenario, late: int, now: float) -> Signal:
        """The next signal. If an episode begins with it, the roster settles who plays in that."""
        last, ledger, slot = self._log.signal, self._log.ledger, self._slot
        episode, context = calendar.following(last)
        end = calendar.past_the_end(episode, scenario.episodes)
        begins = context == 0 and not end
        joined, left = self._change_of_seats(episode, now) if begins else (set(), set())
        agents = len(ledger.balances) + len(joined) - len(left)
        outcomes = self.outcomes() if last else ()
        withdrawn = {o.resource for o in outcomes if o.withdrawn and not o.scheduled}
        withdrawn |= self._world.withdrawn_in(episode)
        if last and not begins:
            contexts = last.contexts
        else:
            sizing, serving = self._world.sizing, scenario.resources - len(withdrawn)
            seated = {
                s for s in sizing.shares if s in joined or (s in ledger.balances and s not in left)
            }
            contexts = min(sizing.contexts(agents, serving, seated), MAX_CLAIMS // agents)
        return Signal(
            run=self._run,
            slot=ledger.next_slot,
            episode=episode,
            context=context,
            contexts=contexts,
            agents=agents,
            fee=ledger.fee_for(episode) if begins else ledger.fee,
            outcomes=outcomes,
            missed=tuple(sorted(set(slot.missed))),
            late=late,
            monitored=slot.monitors,
            joined=tuple(sorted(joined)),
            left=tuple(sorted(left)),
            withdrawn=tuple(sorted(withdrawn)),
            new_currency=begins and ledger.renews(episode),
            end=end,
            **self._scheme.end_slot(outcomes, episode),
        )

    def _change_of_seats(self, episode: int, now: float) -> tuple[set[int], set[int]]:
        """The seats that join as an episode begins, and those that leave."""
        seats = self._roster.begin_episode(episode, now, self._world)
        seats |= self._scheme.funded_seats(episode)
        if (
            not seats
        ):  # A game needs somebody, so the last to go keep their seats until others come.
            return set(), set()
        seated = self._log.ledger.balances.keys()
        return seats - seated, seated - seats

    def _unreported(self, resource: int) -> Outcome:
        ledger, accesses = self._log.ledger, self._slot.close.on(resource)
        if not self._slot.close.is_due(resource):
            return self._as_last_sensed(self._slot.signal.outcomes[resource])
        decide = partial(ledger.settle, resource, *accesses)
        return self._world.impose(ledger.unreported(resource, *accesses), self._slot.signal, decide)

    def _as_last_sensed(self, last: Outcome) -> Outcome:
        """The outcome of a resource that nobody accessed, and whose authority was not asked."""
        ledger = self._log.ledger
        if not (last.seats or last.refused):
            return last
        if last.state == "down":
            return ledger.unreported(last.resource, ())
        return ledger.settle(last.resource, (), blocked=last.blocked, withdrawn=last.withdrawn)
