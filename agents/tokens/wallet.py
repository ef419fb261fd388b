"""An agent's side of the quota token: it withdraws by name, and accesses without one.

Whatever goes by name must not depend on whether a seat accesses. And since processes wake in much
the same order for every signal, all that it sends waits for a secret part of the slot first.
"""

import heapq
import itertools
import math
from collections.abc import Iterable

from ca3nony.agents.player import Player
from ca3nony.agents.tokens.own_count import OwnCount
from ca3nony.agents.tokens.purse import Purse
from ca3nony.protocol.member import Member
from ca3nony.protocol.messages import Answer, Issue, Message, Signal, Welcome, Withdrawal
from ca3nony.protocol.messages.wake import Moment
from ca3nony.protocol.privacy.secrecy import number

# The most that a message waits, as a share of the slot.
_WAIT = 0.4
_LAST_RETRY_S = 0.5
_UNANSWERED_TO_WARN = 100
_WRONG_KEY = (
    "the mint has used a key that is not the one in its signals, which would let it recognise "
    "this agent; the token is not used"
)


class Wallet:
    def __init__(
        self, agent: Member, welcome: Welcome, players: list[Player], count: OwnCount | None
    ) -> None:
        self._agent = agent
        self._run = welcome.run
        self._episodes = welcome.rules.episodes or math.inf
        self._players = {player.seat: player for player in players}
        self._secret = players[0].secret
        self._count = count
        self.slot_s = welcome.slot_seconds
        self._purses: dict[int, dict[int, Purse]] = {}  # By episode and seat.
        self._keys: dict[int, str] = {}  # Only from signals that all could hear, never a history.
        self._episode = -1  # Of the latest such signal.
        self._unasked: list[int] = []  # Seats that have yet to ask for the next episode's token.
        self._asking: dict[tuple[int, int], Purse] = {}  # By episode and seat.
        self._per_slot = len(players)
        self._per_message = 1
        self._unanswered = 0
        self._ask_at = math.inf
        self._waiting: list[tuple[float, int, Message]] = []
        self._order = itertools.count()

    @property
    def wake_at(self) -> float:
        return min(self._ask_at, self._waiting[0][0] if self._waiting else math.inf)

    def in_lobby(self, now: float) -> None:
        if not self._purses:
            self._plan(0)
            self._ask_at = now

    def hear(self, signal: Signal, now: float) -> None:
        """A signal as it is broadcast, whether or not the agent has played up to it."""
        if signal.keys is None or signal.episode < self._episode:
            return
        for episode, key in enumerate(signal.keys, signal.episode):
            if self._keys.setdefault(episode, key) != key:
                self._noticed(episode)
                self._keys[episode] = ""
        if signal.episode > self._episode:
            self._episode = signal.episode
            self._keys = {e: key for e, key in self._keys.items() if e >= signal.episode}
            self._asking = {k: p for k, p in self._asking.items() if k[0] >= signal.episode}
            self._plan(signal.episode + 1)
            # Many seats spread their work over the first half of what is left of the episode.
            slots = -(-(signal.contexts - signal.context) // 2)
            self._per_slot = -(-len(self._players) // slots)
            self._per_message = 1 + len(signal.outcomes) // 4  # An answer no larger than a signal.
            self._unblind(signal.episode, self._purses.get(signal.episode, {}).values())
        if self._unasked:
            self._ask_at = min(self._ask_at, now + self._wait_s(signal.slot, "withdrawal"))

    def receive(self, issue: Issue) -> None:
        self._unanswered = 0
        for seat, issued in issue.tokens:
            if purse := self._asking.pop((issue.episode, seat), None):
                purse.issued = issued
                self._unblind(issue.episode, [purse])

    def read(self, signal: Signal, last: Moment | None) -> Signal:
        """The signal with the agent's own seats in it, as if they had accessed by name."""
        if self._count:
            self._count.follow(signal, last)
        purses = self._of(last.episode) if last else {}
        ours = {purse.token: seat for seat, purse in purses.items() if not purse.won}
        served = [seat for seat, purse in purses.items() if purse.won]
        outcomes, taken = [], ours.keys() & signal.refunds.keys()
        for outcome in signal.outcomes:
            taken |= (own := ours.keys() & outcome.tokens)
            seats = tuple(sorted(map(ours.__getitem__, own)))
            tried = (s for s in served if self._players[s].answer[1] == outcome.resource)
            update = {"seats": () if outcome.state == "down" else seats, "refused": tuple(tried)}
            outcomes.append(outcome.model_copy(update=update))
        for token in taken:
            purses[ours[token]].settle(signal.refunds.get(token))
            if self._count and last and token not in signal.refunds:
                self._count.won(ours[token], last.episode)
        self._purses = {e: kept for e, kept in self._purses.items() if e >= signal.episode}
        if last and last.episode == signal.episode:
            self._unblind(signal.episode, (purses[ours[token]] for token in taken))
        return signal.model_copy(update={"outcomes": tuple(outcomes)})

    def access(self, answers: list[Answer], signal: Moment, now: float) -> None:
        purses = self._of(signal.episode)
        for seat, resource, _, _ in answers:
            if resource is not None and (spend := purses[seat].spend(signal.slot, resource)):
                self._later(now + self._wait_s(signal.slot, seat), spend)
        for seat, purse in purses.items():
            if purse.shown and purse.shown.slot < signal.slot - 1:  # It was lost, so get a refund.
                self._later(now + self._wait_s(signal.slot, seat), purse.shown)

    def tick(self, now: float) -> None:
        while self._waiting and self._waiting[0][0] <= now:
            self._agent.send(heapq.heappop(self._waiting)[2])
        if now >= self._ask_at:
            self._ask(now)

    def _plan(self, episode: int) -> None:
        players = self._players.values() if episode < self._episodes else ()
        self._unasked = [player.seat for player in players if player.stays_for(episode)]

    def _ask(self, now: float) -> None:
        """For some more seats, or else again for those that have had no answer."""
        episode, due = self._episode + 1, self._asking
        if self._unasked:
            purses = self._of(episode)
            due = {(episode, seat): purses[seat] for seat in self._unasked[: self._per_slot]}
            for purse in due.values():
                purse.request()
            del self._unasked[: self._per_slot]
            self._asking |= due
        for episode, group in itertools.groupby(due.items(), lambda item: item[0][0]):
            requests = [(seat, p.blinded.request) for (_, seat), p in group if p.blinded]
            for first in range(0, len(requests), self._per_message):
                some = tuple(requests[first : first + self._per_message])
                self._agent.send(Withdrawal(**self._agent.sender, episode=episode, requests=some))
        retry_s = min(self.slot_s, _LAST_RETRY_S) + 0.001 * len(self._asking)
        self._ask_at = now + retry_s if self._asking else math.inf
        self._unanswered += bool(due)
        if self._unanswered == _UNANSWERED_TO_WARN:
            self._agent.note("warning", "no token comes; does the broker's ACL allow mint/NAME?")

    def _unblind(self, episode: int, purses: Iterable[Purse]) -> None:
        if key := self._keys.get(episode):
            for purse in purses:
                if not purse.unblind(key):
                    self._noticed(episode)

    def _noticed(self, episode: int) -> None:
        self._agent.dropped["wrong-key"] += 1
        if self._agent.dropped["wrong-key"].bit_count() == 1:
            self._agent.note("warning", _WRONG_KEY, episode=episode)

    def _of(self, episode: int) -> dict[int, Purse]:
        if episode not in self._purses:
            players = self._players.items()
            self._purses[episode] = {s: Purse(p.secret, self._run, episode) for s, p in players}
        return self._purses[episode]

    def _later(self, at: float, message: Message) -> None:
        heapq.heappush(self._waiting, (at, next(self._order), message))

    def _wait_s(self, slot: int, purpose: object) -> float:
        """Part of it lasts for the run, or an average over many slots would remove it."""
        lasting, fresh = (number(self._secret, "wait", purpose, n) / 2**64 for n in (None, slot))
        return _WAIT * min(self.slot_s, 1) * (0.75 * lasting + 0.25 * fresh)
