"""The uplink under the quota token: it asks for tokens by name, and accesses without a name.

Whatever goes by name must not depend on whether a seat accesses, and `timetable.py` keeps the two
apart in time. An access is sent only on a signal, which all could hear. One that followed a welcome
or a history would be known by the request for that.
It stores no memory, since a strategy's state would show its turn.
"""

import itertools
import math
from collections.abc import Iterable

from ca3nony.agents.player import Player
from ca3nony.agents.secret import Secret
from ca3nony.agents.slot_start import SlotStart
from ca3nony.agents.uplinks.base import ClockUplink
from ca3nony.agents.uplinks.own_count import OwnCount
from ca3nony.agents.uplinks.purse import Purse
from ca3nony.agents.uplinks.timetable import Timetable
from ca3nony.protocol.member import Membership
from ca3nony.protocol.messages import (
    Answer,
    FromClock,
    Heartbeat,
    Issue,
    Signal,
    Welcome,
    Withdrawal,
)
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.rules import calendar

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
        self._timetable = Timetable(players[0].secret, welcome.slot_seconds)
        self._on_signal = False  # Whether the message that is being handled is a signal.
        self._told_in_public = False  # Whether a heartbeat has given the slot's length.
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

    @property
    def wake_at(self) -> float:
        return self._timetable.wake_at

    @property
    def cover_delay_s(self) -> float:
        """A request that went at once would show whether the agent had had a refund to unblind."""
        return self._timetable.cover_delay_s

    def connected(self) -> None:
        self._timetable.drop_spends()  # They are sent again once a signal has shown them lost.

    def sent_by_name(self, now: float) -> None:
        self._timetable.sent_by_name(now)

    def welcomed(self, welcome: Welcome, now: float) -> None:
        self._on_signal = False
        if not self._told_in_public:
            self._timetable.slot_s = welcome.slot_seconds
        if not (welcome.next_slot or self._purses):  # The game begins once all have a first token.
            self._list_seats_to_fund(0)
            self._timetable.withdraw_at = now

    def hear(self, message: FromClock, now: float) -> None:
        self._on_signal = isinstance(message, Signal)
        if isinstance(message, Signal):
            self._hear_keys(message, now)
        elif isinstance(message, Heartbeat) and message.active and message.slot_seconds:
            # This follows a resume with another length, and cannot be made for one agent alone.
            self._timetable.slot_s, self._told_in_public = message.slot_seconds, True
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
        if not self._on_signal:
            return
        purses = self._purses_of(start.episode)
        for seat, resource, _, _ in answers:
            if resource is not None and (spend := purses[seat].spend(start.slot, resource)):
                self._timetable.add_spend(spend, seat, start.slot, now)
        for seat, purse in purses.items():
            # An access that no signal has settled was lost. Sent again, it is late and is refunded.
            if purse.shown and purse.shown.slot < start.slot - 1:
                self._timetable.add_spend(purse.shown, seat, start.slot, now)

    def tick(self, now: float) -> None:
        self._role.outbox += self._timetable.take_due_spends(now)
        if now >= self._timetable.withdraw_at:
            self._ask_for_tokens(now)
            self.sent_by_name(now)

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
            self._timetable.plan_withdrawal(signal.slot, now)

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
        retry_s = min(self._timetable.slot_s, _LAST_RETRY_S) + 0.001 * len(self._unanswered)
        self._timetable.withdraw_at = now + retry_s if self._unanswered else math.inf
        if due:
            self._tries += 1
            if self._tries == _UNANSWERED_TO_WARN:
                cause = "the clock is slow or away, or an ACL drops mint/NAME"
                self._role.note("warning", f"no token comes; {cause}")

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
