"""Decides what each slot of a game in rounds is for, and makes its signal.

An episode is a round. It opens with a negotiation for all resources, in slots whose fee falls. Then
comes a slot with nothing on offer, in which the clock rests until something changes: a resource
falls free while someone waits, an agent comes or goes, or the next round is due.
"""

import math
from typing import NamedTuple

from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.leases import LeaseBook
from ca3nony.authority.clock.membership import MemberRecord
from ca3nony.authority.clock.roster import Roster
from ca3nony.authority.clock.rounds import accounts
from ca3nony.authority.clock.rounds.holds import Holds
from ca3nony.authority.clock.rounds.schedule import Schedule
from ca3nony.authority.clock.rounds.tenure import Tenure
from ca3nony.authority.clock.schemes.auction import AuctionAccess
from ca3nony.authority.clock.signal_log import SignalLog
from ca3nony.authority.clock.synced import SyncedReplies
from ca3nony.protocol import limits
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.messages.rounds import TOP_LEVEL, WHOLE, Round, Status, options_among
from ca3nony.protocol.rules import calendar, rounds
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.scenario.world import World

# Agents that never back off must not hold the fee up for ever. It falls after so many slots with no
# success. At level 0 the negotiation then ends, so it waits longer there.
_MOST_TRIES, _MOST_FREE_TRIES = 24, 100
_LAST_RETRY_S = 60.0


class _Market(NamedTuple):
    """What could be negotiated now."""

    wanting: tuple[int, ...]
    options: dict[int, list[int]]
    """For each seat that waits for a resource which is free."""

    @property
    def offered(self) -> tuple[int, ...]:
        return tuple(sorted({r for options in self.options.values() for r in options}))


class _Step(NamedTuple):
    """Where a negotiation stands."""

    negotiation: int
    level: int
    tries: int


class Director:
    def __init__(
        self,
        journal: Journal,
        log: SignalLog,
        roster: Roster,
        scheme: AuctionAccess,
        leases: LeaseBook,
        synced: SyncedReplies,
    ) -> None:
        self._scenario = scenario = journal.scenario
        self.schedule = Schedule(scenario.hold, lambda: leases.unix_time())
        self._run = journal.run
        self._log = log
        self._roster = roster
        self._scheme = scheme
        self._leases = leases
        self._world = World(scenario)
        self._holds = Holds(journal, roster, leases, synced)
        self._tenure = Tenure(scenario.resources, roster, self._holds)
        self._fruitless: _Market | None = None  # The last negotiation, if it ended with no winner.
        self._retry_s, self._retry_at = 0.0, math.inf
        self._looked_at = -math.inf  # When `has_news` was last asked.
        # The instance of each resource's authority, when all were last asked for an outcome.
        self._asked: dict[int, str | None] = {}
        self._acted_on: dict[int, Status] = {}  # Authorities' statuses, by resource.

    def start(self, now: float) -> None:
        """Take up the stored round, if there is one."""
        signal = self._log.signal
        if signal and signal.round:
            self.schedule.resume(signal.round, now)
            self._holds.resume(signal.episode, self.schedule.ends_at, now)
            tenure = self._tenure
            tenure.round, tenure.holders = signal.episode, [*signal.round.holders]
            tenure.wanted_before = {*signal.round.wanting}

    def wake_at(self, *, resting: bool) -> float:
        if not resting:
            return self._tenure.wake_at
        pauses = (
            t for t in (self._retry_at, self._leases.earlier_run_ends_at) if t > self._looked_at
        )
        return min(self._tenure.wake_at, self._next_round_at, *pauses)

    # What the members say.

    def hear(self, member: MemberRecord, status: Status, now: float) -> None:
        # A status is a sign of life, so its sender does not count as silent in this round.
        member.accepted_in = max(member.accepted_in, self._tenure.round)
        self._tenure.hear(member, status, now)
        self.update(now)
        self._holds.tell(member, now)

    def left(self, member: MemberRecord, now: float, *, keeps_lease: bool) -> None:
        self._tenure.left(member, now, keeps_lease=keeps_lease)

    def update(self, now: float) -> None:
        """Bring the leases up to date."""
        signal = self._log.signal
        if signal and signal.round and not (signal.end or self._waits_for_earlier(now)):
            self._tenure.update(self.schedule, now, signal.round.is_settled)
        else:
            self._tenure.update(self.schedule, now, may_grant=lambda _: False)

    def try_again(self) -> bool:
        """Repeat a negotiation in which nobody won, without a pause. False if there was none."""
        was_fruitless, self._fruitless = self._fruitless is not None, None
        return was_fruitless

    # The slots.

    def has_news(self, now: float) -> bool:
        """Whether the slot in which the clock rests should end."""
        signal = self._log.signal
        assert signal and signal.round
        self._looked_at = now
        self.update(now)
        market = self._market(signal.outcomes, now, opening=False)
        seated = {
            m.entry.places[0] for m in self._roster.active.values() if m.entry.role == "agent"
        }
        return (
            now >= self._next_round_at
            or self._is_worth_trying(market, now)
            or (market.wanting, seated) != (signal.round.wanting, {*signal.round.cash})
            or tuple(self._tenure.holders) != signal.round.holders
            or self._an_authority_has_news(signal.outcomes)
        )

    def make(self, scenario: Scenario, outcomes: tuple[Outcome, ...], now: float) -> Signal:
        """The signal after a slot with these outcomes."""
        last, tenure = self._log.signal, self._tenure
        before = last.round if last else None
        self._scenario = scenario
        for outcome in outcomes:
            for winner in outcome.winners:
                tenure.holders[outcome.resource] = winner
        incumbents = before.incumbents if before else ()
        # A round's first negotiation is played out, but one in mid-round gives way to the next.
        begins = before is None or (not incumbents and now >= self._next_round_at)
        if begins:
            incumbents = tuple(tenure.holders)
            self._begin_round(now)
        end = calendar.past_the_end(tenure.round, scenario.episodes)
        # No lease may be granted yet, because the slot's signal has not been stored.
        tenure.update(self.schedule, now, may_grant=lambda _: False)
        if not (before and before.offered):  # Then every authority was asked for its outcome.
            posts = self._roster.places["authority"]
            self._asked = {resource: post.entry.instance for resource, post in posts.items()}
        books = accounts.reseated(accounts.settled(before, outcomes), self._roster, scenario.shares)
        owners = self._roster.places["agent"]
        eligible = {s: tuple(own) for s in books.cash if (own := owners[s].entry.eligible)}
        market = self._market(outcomes, now, opening=bool(incumbents))
        step = None if end else self._next_step(before, market, outcomes, now, afresh=begins)
        if step is None and incumbents:
            tenure.holders = rounds.keep_in_place(tenure.holders, incumbents, eligible)
        state = Round(
            ends_at=self.schedule.unix_end(now),
            left=WHOLE if step and incumbents else self.schedule.left(now),
            holders=tuple(tenure.holders),
            cash=books.cash,
            wanting=market.wanting,
            shares=books.shares,
            eligible=eligible,
            newcomers=books.newcomers,
            negotiation=step.negotiation if step else before.negotiation if before else 0,
        )
        if step:
            state.offered, state.incumbents = market.offered, incumbents
            state.level, state.tries = step.level, step.tries
        context = 0 if begins or last is None else min(last.context + 1, limits.MAX_AGENTS - 1)
        return Signal(
            run=self._run,
            slot=self._log.ledger.next_slot,
            episode=tenure.round,
            context=context,
            contexts=context + 1,
            agents=len(books.cash),
            fee=rounds.fee_at(state.level, state.left),
            outcomes=outcomes,
            joined=books.joined,
            left=books.left,
            withdrawn=tuple(outcome.resource for outcome in outcomes if outcome.withdrawn),
            end=end,
            round=state,
        )

    @property
    def _next_round_at(self) -> float:
        is_last = calendar.past_the_end(self._tenure.round + 1, self._scenario.episodes)
        return self.schedule.next_round_at(is_last=is_last)

    def _begin_round(self, now: float) -> None:
        self._tenure.begin_round(self._tenure.round + 1)
        self.schedule.begin_round(now)
        self._fruitless = None
        self._roster.begin_episode(self._tenure.round, now, self._world)

    def _waits_for_earlier(self, now: float) -> bool:
        return now < self._leases.earlier_run_ends_at

    def _market(self, outcomes: tuple[Outcome, ...], now: float, *, opening: bool) -> _Market:
        """As a round opens, a resource can be won although the last round's lease still runs."""
        holders, posts = self._tenure.holders, self._roster.places["authority"]
        shut = {o.resource for o in outcomes if o.blocked or o.state == "down"}
        free = {
            resource: None
            for resource, holder in enumerate(holders)
            if holder is None
            and resource not in shut
            and resource in posts
            and (opening or resource not in self._holds.by_resource)
            and not self._waits_for_earlier(now)
        }
        wanting, options, holding = [], {}, {*holders}
        for member in self._roster.active.values():
            entry = member.entry
            if entry.role != "agent":
                continue
            if (seat := entry.places[0]) in holding:
                wanting.append(seat)
            elif member.live and self._tenure.wants(member):
                wanting.append(seat)
                if free and (own := options_among(entry.eligible, free)):
                    options[seat] = own
        return _Market(tuple(sorted(wanting)), options)

    def _is_worth_trying(self, market: _Market, now: float) -> bool:
        return bool(market.options) and (market != self._fruitless or now >= self._retry_at)

    def _next_step(
        self,
        before: Round | None,
        market: _Market,
        outcomes: tuple[Outcome, ...],
        now: float,
        *,
        afresh: bool,
    ) -> _Step | None:
        """The fee of the next slot, or None if nothing is to be on offer in it."""
        worths = self._scheme.worths
        if afresh or before is None or not before.offered:
            if not self._is_worth_trying(market, now):
                return None
            worths.clear()
            contested = rounds.is_contested(market.options.values())
            number = before.negotiation + 1 if before else 1
            return _Step(number, TOP_LEVEL if contested else 0, 0)
        if not market.options:
            return None
        level = before.level
        highest = max(worths.get(seat, level) for seat in market.options)
        tries = 0 if any(outcome.winners for outcome in outcomes) else before.tries + 1
        if highest >= level and tries < (_MOST_TRIES if level else _MOST_FREE_TRIES):
            return _Step(before.negotiation, level, tries)
        if level:  # The levels at which nobody would access are passed over.
            still_stuck = tries if highest >= level else 0  # They do not hold the next level too.
            return _Step(before.negotiation, max(0, min(highest, level - 1)), still_stuck)
        again_s = min(2 * self._retry_s, _LAST_RETRY_S)
        self._retry_s = again_s if market == self._fruitless else self.schedule.first_retry_s
        self._fruitless, self._retry_at = market, now + self._retry_s
        return None

    def _an_authority_has_news(self, outcomes: tuple[Outcome, ...]) -> bool:
        """Whether closing the slot would show a resource to be blocked or back in service."""
        posts = self._roster.places["authority"]
        for outcome in outcomes:
            if (post := posts.get(outcome.resource)) and post.live:
                status = self._holds.status_of(post)
                # One status ends one rest, so that a wrong one cannot keep the clock busy.
                is_new = status is not None and status is not self._acted_on.get(outcome.resource)
                if status and is_new and status.blocked != outcome.blocked:
                    self._acted_on[outcome.resource] = status
                    return True
                is_replaced = post.entry.instance != self._asked.get(outcome.resource)
                if outcome.state == "down" or (outcome.blocked and is_replaced):
                    return True
        return False
