"""The mint: gives each seat one blind token an episode, and takes each token once.

A token is stored before it is sent to its agent. It counts as spent, and its refund exists, only
once both are in a signal. So a restart neither forgets a token nor makes one.
"""

import hmac
from dataclasses import dataclass, field
from typing import Any, Literal

from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol import limits
from ca3nony.protocol.messages import Spend
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.privacy import tokens
from ca3nony.protocol.rules import calendar

Refusal = Literal["forged-token", "spent-token", "repeat"]


@dataclass
class _Series:
    """One episode's tokens, which all have one key."""

    key: tokens.MintKey
    issued: dict[int, tuple[str, str]]
    """Each seat's blinded request, and the mint's answer."""
    spent: dict[str, tuple[int, int] | None] = field(default_factory=dict)
    """The slot and the resource of each spent token, if they are known."""


class Mint:
    def __init__(self, journal: Journal) -> None:
        """Take up where the journal ends."""
        self._journal = journal
        self._secret = journal.mint_secret
        self._series: dict[int, _Series] = {}  # For the episode in play, and one to each side.
        self._refund_requests: dict[str, str] = {}  # By each token taken since the last signal.
        last = journal.last
        self.episode = last.episode if last else -1  # It is −1 before the game begins.
        self._load_series()
        if last:
            spent = self._series[self.episode].spent
            for signal in journal.signals(calendar.episode_start(last) + 1):
                spent |= dict.fromkeys(signal.refunds)
                for outcome in signal.outcomes:
                    spent |= dict.fromkeys(outcome.tokens, (signal.slot - 1, outcome.resource))

    def funded_seats(self, episode: int) -> set[int]:
        return set(self._series[episode].issued)

    def issued(self, episode: int, seat: int, request: str) -> str | None:
        """A seat's first request always gets the same answer, and any other gets none."""
        first, answer = self._series[episode].issued.get(seat, (None, None))
        return answer if first == request else None

    def refusal(self, spend: Spend, episode: int) -> Refusal | None:
        """Why the token of an access in that episode cannot be taken, or None if it can."""
        series, where = self._series[episode], (spend.slot, spend.resource)
        due = tokens.mac(series.key.output_of(spend.token), *where, spend.request)
        if not (hmac.compare_digest(due, spend.mac) and tokens.is_request(spend.request)):
            return "forged-token"
        if spend.token in series.spent:
            return "repeat" if series.spent[spend.token] in (where, None) else "spent-token"
        return None

    def issue(self, requests: dict[int, str]) -> None:
        """Make the next episode's tokens for seats that have none yet."""
        series = self._series[self.episode + 1]
        seats = [*requests][: limits.MAX_TOKENS - len(series.issued)]
        if issued := {seat: (requests[seat], series.key.issue(requests[seat])) for seat in seats}:
            self._journal.save_token_requests(self.episode + 1, issued)
            series.issued |= issued

    def take(self, spend: Spend, episode: int) -> None:
        """Take a token that has no `refusal`."""
        self._series[episode].spent[spend.token] = spend.slot, spend.resource
        if episode == self.episode:  # A refund for the episode before would be worthless.
            self._refund_requests[spend.token] = spend.request

    def end_slot(self, outcomes: tuple[Outcome, ...], episode: int) -> dict[str, Any]:
        """Refund the tokens that bought nothing. Returns fields of the signal of `episode`."""
        won = {token for outcome in outcomes for token in outcome.winning_tokens}
        requests, self._refund_requests = self._refund_requests, {}
        refunds = {
            token: self._series[self.episode].key.issue(requests[token])
            for token in sorted(requests.keys() - won)
        }
        issued = 0
        if episode != self.episode:
            self.episode = episode
            self._load_series()
            self._journal.drop_token_requests(before=episode - 1)
            issued = len(self._series[episode].issued)
        keys = self._series[episode].key.public, self._series[episode + 1].key.public
        return {"keys": keys, "issued": issued, "refunds": refunds}

    def _load_series(self) -> None:
        self._series = {
            episode: self._series.get(episode)
            or _Series(tokens.MintKey(self._secret, episode), self._journal.token_requests(episode))
            for episode in range(max(self.episode - 1, 0), self.episode + 2)
        }
