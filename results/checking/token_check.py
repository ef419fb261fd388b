"""Checks a run's signals against the rules of tokens. It shares no code with the mint."""

from collections.abc import Iterator

from ca3nony.protocol.messages import Signal


class TokenCheck:
    """Follows the tokens that are issued, spent and refunded in each episode."""

    def __init__(self) -> None:
        self.successes = 0
        self._spent: set[str] = set()
        # The number of tokens in agents' hands. It is unknown until an episode's start is seen.
        self._outstanding: int | None = None

    def findings(self, signal: Signal, last: Signal | None) -> Iterator[tuple[str, str]]:
        """Take in the signal after `last`, and yield the name and detail of each broken rule."""
        shown = [token for outcome in signal.outcomes for token in outcome.tokens]
        won = {t for o in signal.outcomes if o.state == "success" for t in o.tokens}
        spent = [*shown, *signal.refunds.keys() - {*shown}]  # Those not shown came late.
        self.successes += len(won)
        for token in spent:
            if token in self._spent:
                yield "token-once", f"the token {token} is spent twice"
            self._spent.add(token)
        if self._outstanding is not None:
            if len(spent) > self._outstanding:
                yield (
                    "token-supply",
                    f"{len(spent)} tokens are spent, and {self._outstanding} were out",
                )
            self._outstanding = max(0, self._outstanding - len(spent)) + len(signal.refunds)
        if both := won & signal.refunds.keys():
            yield "refund", f"the token {min(both)} has a success, and a refund too"
        if lost := {*shown} - won - signal.refunds.keys():
            yield "refund", f"the token {min(lost)} has no success, and no refund"
        if any(outcome.seats or outcome.refused for outcome in signal.outcomes) or signal.missed:
            yield "token-once", "an access is made by a seat, and not by a token"
        most_issued = signal.agents if signal.context == 0 else 0
        if signal.issued > most_issued:
            yield "token-supply", f"{signal.issued} tokens are issued, to {signal.agents} agents"
        if signal.context == 0:
            self._spent = set()
            self._outstanding = signal.issued
        yield from _key_findings(signal, last)


def _key_findings(signal: Signal, last: Signal | None) -> Iterator[tuple[str, str]]:
    """Check a signal's two keys: that of its episode, and the one announced for the next."""
    if signal.keys is None or len(set(signal.keys)) == 1:
        yield "token-key", "the signal lacks a key for its episode, and another for the next"
    elif last and last.keys:
        current_key, _ = signal.keys
        _, announced_key = last.keys
        kept = current_key == announced_key if signal.context == 0 else signal.keys == last.keys
        if not kept:
            yield "token-key", "an episode's key is not the one that was announced"
