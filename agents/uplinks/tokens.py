"""The uplink under the quota token: it asks for tokens by name, and accesses without a name.

Whatever goes by name must not depend on whether a seat accesses. And since processes get every
signal in much the same order, all that this uplink sends first waits for a secret part of the slot.
It stores no memory, since a strategy's state would show its turn.
"""

import heapq
import itertools
import math
from collections.abc import Iterable

from ca3nony.agents.player import Player
from ca3nony.agents.secret import Secret
from ca3nony.agents.slot_start import SlotStart
from ca3nony.agents.uplinks.base import ClockUplink
from ca3nony.agents.uplinks.own_count import OwnCount
from ca3nony.agents.uplinks.purse import Purse
from ca3nony.protocol.member import Membership
from ca3nony.protocol.messages import Answer, FromClock, Issue, Signal, Spend, Welcome, Withdrawal
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.privacy.secrecy import number
from ca3nony.protocol.rules import calendar

_MAX_DELAY_SHARE = 0.4  # Of the slot.
_MAX_COVER_DELAY_S = 0.01
_LAST_RETRY_S = 0.5
_UNANSWERED_TO_WARN = 100
_WRONG_KEY = (
    "the mint has used a key that is not the one in its signals, which would let it recognise "
    "this agent; the token is not used"
)


class TokenUplink(ClockUplink):
    always_timed = True

    def __init__(
        self, membership: Membership, welcome: Welcome, players: list[Player], secret: Secret
    ) -> None:
        # With a new secret it cannot tell which past accesses were its own, so it replays none.
        first_slot = (
            welcome.start if secret.survives_restart else max(welcome.start, welcome.next_slot - 1)
        )
        super().__init__(membership, first_slot)
        if secret.source == "seed":  # It is part of an experiment, which wants to know who won.
            self.own_count = OwnCount({player.seat: bytearray() for player in players})
        self._role = membership.role
        self._run = welcome.run
        self._episodes = welcome.rules.episodes
        self._players = {player.seat: player for player in players}
        self._secret = players[0].secret
        self._slot_s = welcome.slot_seconds
        self._purses: dict[int, dict[int, Purse]] = {}  # By episode, and then by seat.
        # The mint's key for each episode. It is taken only from signals that all could hear, and
        # never from a history, which the mint could have made for this agent alone.
        self._keys: dict[int, str] = {}
        self._episode = -1  # Of the latest such signal.
        self._unasked: list[int] = []  # Seats that have yet to ask for the next episode's token.
        self._unanswered: dict[tuple[int, int], Purse] = {}  # Requests, by episode and seat.
        self._requests_per_slot = len(players)
        self._requests_per_message = 1
        self._tries = 0  # Since the mint last answered.
        self._ask_at = math.inf
        self._delayed: list[tuple[float, int, Spend]] = []  # A heap, by when each is to be sent.
        self._tie_breaker = itertools.count()

    @property
    def wake_at(self) -> float:
        if self._delayed:
            send_at, _, _ = self._delayed[0]
            return min(self._ask_at, send_at)
        return self._ask_at

    @property
    def cover_delay_s(self) -> float:
        """A request that went at once would show whether the agent had had a refund to unblind."""
        return min(self._slot_s / 20, _MAX_COVER_DELAY_S)

    def welcomed(self, welcome: Welcome, now: float) -> None:
        self._slot_s = welcome.slot_seconds
        if not (welcome.next_slot or self._purses):  # The game begins once all have a first token.
            self._list_seats_to_fund(0)
            self._ask_at = now

    def hear(self, message: FromClock, now: float) -> None:
        if isinstance(message, Signal):
            self._hear_keys(message, now)
        elif isinstance(message, Issue):
            self._tries = 0
            for seat, issued in message.tokens:
                if purse := self._unanswered.pop((message.episode, seat), None):
                    purse.issued = issued
                    self._unblind(message.episode, [purse])

    def read(self, signal: Signal, last: SlotStart | None) -> Signal:
        """Returns the signal with the agent's own seats in it, as if they had accessed by name."""
        if self.own_count:
            self.own_count.follow(signal.slot, knows_the_last=last is not None)
        purses = self._purses_of(last.episode) if last else {}
        seat_of_token = {purse.token: seat for seat, purse in purses.items() if not purse.won}
        served = [seat for seat, purse in purses.items() if purse.won]
        outcomes = tuple(self._with_seats(o, seat_of_token, served) for o in signal.outcomes)
        shown = (token for outcome in signal.outcomes for token in outcome.tokens)
        taken = seat_of_token.keys() & itertools.chain(shown, signal.refunds)
        for token in taken:
            seat = seat_of_token[token]
            purses[seat].settle(signal.refunds.get(token))
            if self.own_count and last and token not in signal.refunds:
                self.own_count.won(seat, last.episode)
        self._purses = {e: kept for e, kept in self._purses.items() if e >= signal.episode}
        if last and last.episode == signal.episode:
            self._unblind(signal.episode, (purses[seat_of_token[token]] for token in taken))
        return signal.model_copy(update={"outcomes": outcomes})

    def send(self, answers: list[Answer], start: SlotStart, now: float) -> None:
        purses = self._purses_of(start.episode)
        for seat, resource, _, _ in answers:
            if resource is not None and (spend := purses[seat].spend(start.slot, resource)):
                self._send_at(now + self._secret_delay_s(start.slot, seat), spend)
        for seat, purse in purses.items():
            # An access that no signal has settled was lost. Sent again, it is late and is refunded.
            if purse.shown and purse.shown.slot < start.slot - 1:
                self._send_at(now + self._secret_delay_s(start.slot, seat), purse.shown)

    def tick(self, now: float) -> None:
        while self._delayed and self._delayed[0][0] <= now:
            _, _, spend = heapq.heappop(self._delayed)
            self._role.send(spend)
        if now >= self._ask_at:
            self._ask_for_tokens(now)

    def _with_seats(
        self, outcome: Outcome, seat_of_token: dict[str, int], served: list[int]
    ) -> Outcome:
        """A seat that was `served` has no token left, so an access of its own counts as refused."""
        own = sorted(seat_of_token[token] for token in seat_of_token.keys() & outcome.tokens)
        refused = [seat for seat in served if self._players[seat].accessed == outcome.resource]
        seats = () if outcome.state == "down" else tuple(own)
        return outcome.model_copy(update={"seats": seats, "refused": tuple(refused)})

    def _hear_keys(self, signal: Signal, now: float) -> None:
        if signal.keys is None or signal.episode < self._episode:
            return
        for episode, key in enumerate(signal.keys, signal.episode):
            if self._keys.setdefault(episode, key) != key:
                self._warn_of_wrong_key(episode)
                self._keys[episode] = ""  # Neither key is believed.
        if signal.episode > self._episode:
            self._begin_episode(signal)
        if self._unasked:
            self._ask_at = min(self._ask_at, now + self._secret_delay_s(signal.slot, "withdrawal"))

    def _begin_episode(self, signal: Signal) -> None:
        self._episode = episode = signal.episode
        self._keys = {e: key for e, key in self._keys.items() if e >= episode}
        self._unanswered = {(e, s): p for (e, s), p in self._unanswered.items() if e >= episode}
        self._list_seats_to_fund(episode + 1)
        # Many seats spread their work over the first half of what is left of the episode.
        slots = max(1, math.ceil((signal.contexts - signal.context) / 2))
        self._requests_per_slot = math.ceil(len(self._players) / slots)
        # The mint's answer to so many is no larger than a signal, so it passes the broker.
        self._requests_per_message = 1 + len(signal.outcomes) // 4
        self._unblind(episode, self._purses.get(episode, {}).values())

    def _list_seats_to_fund(self, episode: int) -> None:
        if calendar.past_the_end(episode, self._episodes):
            self._unasked = []
        else:
            self._unasked = [
                s for s, player in self._players.items() if player.stay.covers(episode)
            ]

    def _ask_for_tokens(self, now: float) -> None:
        """Ask for some more seats' tokens, or else again for those that have had no answer."""
        due = self._unanswered
        if self._unasked:
            episode = self._episode + 1
            purses, seats = self._purses_of(episode), self._unasked[: self._requests_per_slot]
            del self._unasked[: self._requests_per_slot]
            due = {(episode, seat): purses[seat] for seat in seats}
            for purse in due.values():
                purse.request()
            self._unanswered |= due
        requests: dict[int, list[tuple[int, str]]] = {}  # By episode.
        for (episode, seat), purse in due.items():
            if purse.blinded:
                requests.setdefault(episode, []).append((seat, purse.blinded.request))
        for episode, listed in requests.items():
            for first in range(0, len(listed), self._requests_per_message):
                some = tuple(listed[first : first + self._requests_per_message])
                sender = self._membership.sender
                self._role.send(Withdrawal(**sender, episode=episode, requests=some))
        retry_s = min(self._slot_s, _LAST_RETRY_S) + 0.001 * len(self._unanswered)
        self._ask_at = now + retry_s if self._unanswered else math.inf
        if due:
            self._tries += 1
            if self._tries == _UNANSWERED_TO_WARN:
                self._role.note("warning", "no token comes; does the broker's ACL allow mint/NAME?")

    def _unblind(self, episode: int, purses: Iterable[Purse]) -> None:
        if key := self._keys.get(episode):
            for purse in purses:
                if not purse.unblind(key):
                    self._warn_of_wrong_key(episode)

    def _warn_of_wrong_key(self, episode: int) -> None:
        self._role.dropped["wrong-key"] += 1
        if self._role.dropped["wrong-key"].bit_count() == 1:  # The 1st, 2nd, 4th, 8th... time.
            self._role.note("warning", _WRONG_KEY, episode=episode)

    def _purses_of(self, episode: int) -> dict[int, Purse]:
        if episode not in self._purses:
            players = self._players.items()
            self._purses[episode] = {s: Purse(p.secret, self._run, episode) for s, p in players}
        return self._purses[episode]

    def _send_at(self, at: float, spend: Spend) -> None:
        heapq.heappush(self._delayed, (at, next(self._tie_breaker), spend))

    def _secret_delay_s(self, slot: int, purpose: object) -> float:
        """Most of the delay lasts for the run, or an average over many slots would remove it."""
        lasting, fresh = (number(self._secret, "wait", purpose, n) / 2**64 for n in (None, slot))
        return _MAX_DELAY_SHARE * min(self._slot_s, 1) * (0.75 * lasting + 0.25 * fresh)
