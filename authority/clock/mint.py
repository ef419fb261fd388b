"""The mint: gives each seat one blind token an episode, and takes each token once.

A withdrawal is stored before it is answered. A token counts as spent, and its refund exists, only
once both are in a signal. So a restart neither forgets a token nor makes one.
"""

import hmac
from dataclasses import dataclass, field
from typing import Any, Literal

from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol import limits
from ca3nony.protocol.messages import Signal, Spend
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.privacy import tokens

Refusal = Literal["forged-token", "spent-token", "repeat"]


@dataclass
class _Currency:
    """One episode's tokens."""

    key: tokens.MintKey
    withdrawn: dict[int, tuple[str, str]]
    """Each seat's request, and its answer."""
    spent: dict[str, tuple[int, int] | None] = field(default_factory=dict)
    """On which slot and resource, if that is known."""


class Mint:
    def __init__(self, journal: Journal, last: Signal | None) -> None:
        self._journal = journal
        self._secret = journal.mint_secret
        self._currencies: dict[int, _Currency] = {}
        self._requests: dict[str, str] = {}  # By the tokens taken since the last signal.
        self._invalid = 0
        self.episode = last.episode if last else -1
        for signal in journal.signals(last.slot - last.context + 1) if last else ():
            spent = self._of(self.episode).spent
            spent |= dict.fromkeys(signal.refunds)
            spent |= {t: (signal.slot - 1, o.resource) for o in signal.outcomes for t in o.tokens}

    def holders(self, episode: int) -> set[int]:
        return set(self._of(episode).withdrawn)

    def withdraw(self, requests: dict[int, str]) -> None:
        """For the next episode. A seat's first request counts."""
        currency = self._of(self.episode + 1)
        new = [seat for seat in requests if seat not in currency.withdrawn]
        new = new[: limits.MAX_TOKENS - len(currency.withdrawn)]
        if issued := {seat: (requests[seat], currency.key.issue(requests[seat])) for seat in new}:
            self._journal.save_withdrawals(self.episode + 1, issued)
            currency.withdrawn |= issued

    def issued(self, episode: int, seat: int, request: str) -> str | None:
        """The same request always gets the same answer, and any other gets none."""
        first, answer = self._of(episode).withdrawn.get(seat, (None, None))
        return answer if first == request else None

    def take(self, spend: Spend, episode: int) -> Refusal | None:
        """The token of an access that was made for a slot of that episode."""
        currency, where = self._of(episode), (spend.slot, spend.resource)
        due = tokens.mac(currency.key.output_of(spend.token), *where, spend.request)
        if not (hmac.compare_digest(due, spend.mac) and tokens.is_request(spend.request)):
            return self.refuse("forged-token")
        if spend.token in currency.spent:
            twice = currency.spent[spend.token] not in (where, None)
            return self.refuse("spent-token") if twice else "repeat"
        currency.spent[spend.token] = where
        if episode == self.episode:  # A refund for the episode before would be worthless.
            self._requests[spend.token] = spend.request
        return None

    def refuse(self, why: Refusal) -> Refusal:
        self._invalid += 1
        return why

    def settle(self, outcomes: tuple[Outcome, ...], episode: int) -> dict[str, Any]:
        """Its part of the next signal, which is of that episode."""
        won = {token for outcome in outcomes for token in outcome.winning_tokens}
        key = self._of(max(self.episode, 0)).key
        refunds = {t: key.issue(self._requests[t]) for t in sorted(self._requests.keys() - won)}
        begins, invalid = episode != self.episode, self._invalid
        self.episode, self._requests, self._invalid = episode, {}, 0
        if begins:
            self._currencies.pop(episode - 2, None)
            self._journal.drop_withdrawals(before=episode - 1)
        return {
            "keys": (self._of(episode).key.public, self._of(episode + 1).key.public),
            "issued": len(self._of(episode).withdrawn) * begins,
            "refunds": refunds,
            "invalid": invalid,
        }

    def _of(self, episode: int) -> _Currency:
        if episode not in self._currencies:
            key = tokens.MintKey(self._secret, episode)
            self._currencies[episode] = _Currency(key, self._journal.withdrawals(episode))
        return self._currencies[episode]
