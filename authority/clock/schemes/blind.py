"""The quota token: agents ask for tokens by name, and spend them without one.

Nobody passes, and the slot waits for nobody, since either would show who did not access.
"""

from collections.abc import Iterable
from typing import Any

from ca3nony.authority.clock.audit import Auditor
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.membership import Event, MemberRecord
from ca3nony.authority.clock.pace import BlindPace
from ca3nony.authority.clock.phases import BEFORE_THE_SIGNAL, TAKES_ACCESSES
from ca3nony.authority.clock.roster import Roster
from ca3nony.authority.clock.ruling import CountedRequests, CountedSpend, Ruling, dropped, wrong
from ca3nony.authority.clock.schemes.base import AccessScheme
from ca3nony.authority.clock.schemes.mint import Mint
from ca3nony.authority.clock.slot import Slot
from ca3nony.protocol import limits
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.privacy import tokens
from ca3nony.protocol.rules import calendar
from ca3nony.protocol.scenario.world import World


class BlindAccess(AccessScheme):
    pace = BlindPace
    max_seats = limits.MAX_TOKENS
    named_topics = ("mint",)
    nameless_topics = ("spend/+",)
    compression = 1  # Tokens and keys are random.
    stores_memories = False  # A strategy's state would show its turn.
    knows_winners = False
    tells_slot_length = True

    def __init__(
        self, journal: Journal, slot: Slot, roster: Roster, world: World, auditor: Auditor
    ) -> None:
        super().__init__(journal, slot, roster, world, auditor)
        self._mint = Mint(journal)
        roster.seats_with_tokens = lambda: self.funded_seats(self._mint.episode + 1)
        self._scenario = journal.scenario
        self._spent: dict[int, list[str]] = {}  # In the slot in play, by resource.
        self._invalid = 0  # Tokens that were refused since the last signal.

    def rule_on(self, member: MemberRecord, message: m.InRun) -> Ruling:
        if isinstance(message, m.Withdrawal):
            return self._rule_on_requests(member, message)
        if isinstance(message, m.Access | m.Pass | m.Answers):
            return wrong("no-token", "this run takes only accesses by token, and no passes")
        return dropped("wrong-topic")

    def rule_on_spend(self, spend: m.Spend) -> Ruling:
        slot = self._slot
        if slot.phase in BEFORE_THE_SIGNAL or slot.signal.end:
            return dropped("past-slot")
        signal = slot.signal
        if spend.slot > signal.slot or spend.resource >= self._scenario.resources:
            return dropped("forged-token")
        in_this_episode = spend.slot >= calendar.episode_start(signal)
        episode = signal.episode if in_this_episode else signal.episode - 1
        if refusal := self._mint.refusal(spend, episode):
            return dropped(refusal)
        if spend.slot == signal.slot and slot.phase in TAKES_ACCESSES:
            return Ruling(counted=CountedSpend(spend, episode, in_time=True))
        # The token is taken all the same, and refunded in the next signal.
        return Ruling(
            None, "past-slot", counted=CountedSpend(spend, episode, in_time=False), late=1
        )

    def apply(self, ruling: Ruling) -> m.Issue | None:
        if ruling.cause in ("forged-token", "spent-token"):
            self._invalid += 1
        match ruling.counted:
            case CountedSpend(spend, episode, in_time):
                self._mint.take(spend, episode)
                if in_time:
                    self._spent.setdefault(spend.resource, []).append(spend.token)
            case CountedRequests(asked, new_seats):
                return self._issue(asked, new_seats)
        return None

    def due(self, seats: Iterable[int]) -> list[int]:
        return []

    def spent_tokens(self) -> tuple[tuple[str, ...], ...]:
        resources = range(self._scenario.resources)
        return tuple(tuple(sorted(self._spent.get(resource, ()))) for resource in resources)

    def unfunded(self) -> list[MemberRecord]:
        episode, owners = self._mint.episode + 1, self._roster.places["agent"]
        if calendar.past_the_end(episode, self._scenario.episodes):
            return []
        seats = self._world.playing([*owners.keys() - self.funded_seats(episode)], episode)
        return [*dict.fromkeys(owners[seat] for seat in sorted(seats) if owners[seat].trusted)]

    def funded_seats(self, episode: int) -> set[int]:
        return self._mint.funded_seats(episode)

    def slots_to_keep(self, signal: m.Signal) -> int:
        return signal.contexts  # The mint reads the episode's spent tokens back from them.

    def end_slot(self, outcomes: tuple[Outcome, ...], episode: int) -> dict[str, Any]:
        fields = self._mint.end_slot(outcomes, episode) | {"invalid": self._invalid}
        self._spent, self._invalid = {}, 0
        return fields

    def _rule_on_requests(self, member: MemberRecord, asked: m.Withdrawal) -> Ruling:
        """A request for tokens is the only sign of life that an agent gives in this scheme."""
        mint, owners, requests = self._mint, self._roster.places["agent"], dict(asked.requests)
        if not requests or any(owners.get(seat) is not member for seat in requests):
            return wrong("no-seat", "requests should have one or more of its own seats")
        if not all(map(tokens.is_request, requests.values())):
            return wrong("wrong-shape", "requests has a blinded input that is no group element")
        never_played = calendar.past_the_end(asked.episode, self._scenario.episodes)
        if asked.episode > mint.episode + 1 or never_played:
            return dropped("future-slot")
        if asked.episode < mint.episode:
            return Ruling(Event.SIGN_OF_LIFE, "past-slot", late=1)
        funded = mint.funded_seats(asked.episode)
        new = [s for s in self._world.playing([*requests], asked.episode) if s not in funded]
        if new and asked.episode > mint.episode:
            has_a_part = member.entry.active or self._roster.has_room(member.entry.count)
            return Ruling(Event.ACCEPTED, counted=CountedRequests(asked, new if has_a_part else []))
        # It gets no new token, but it is sent those that it has been issued before.
        counted = CountedRequests(asked, [])
        if new:  # Their episode has begun.
            return Ruling(Event.SIGN_OF_LIFE, "past-slot", counted=counted, late=len(new))
        changed = any(
            seat in funded and mint.issued(asked.episode, seat, request) is None
            for seat, request in requests.items()
        )
        cause = "second-withdrawal" if changed else "repeat"
        return Ruling(Event.SIGN_OF_LIFE, cause, counted=counted)

    def _issue(self, asked: m.Withdrawal, new_seats: list[int]) -> m.Issue:
        requests, episode = dict(asked.requests), asked.episode
        self._mint.issue({seat: requests[seat] for seat in new_seats})
        answers = tuple((s, self._mint.issued(episode, s, r)) for s, r in requests.items())
        return m.Issue(
            run=asked.run, name=asked.name, instance=asked.instance, episode=episode, tokens=answers
        )
