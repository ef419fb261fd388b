"""Holds a run's signals to the rules of tokens. It shares no code with the mint."""

from collections.abc import Iterator

from ca3nony.protocol.messages import Signal


class TokenCheck:
    def __init__(self) -> None:
        self.successes = 0
        self._spent: set[str] = set()
        self._outstanding: int | None = (
            None  # Tokens in agents' hands, unless the episode's start is lost.
        )

    def findings(self, signal: Signal, last: Signal | None) -> Iterator[tuple[str, str]]:
        shown = [token for outcome in signal.outcomes for token in outcome.tokens]
        won = {t for o in signal.outcomes if o.state == "success" for t in o.tokens}
        spent = [*shown, *signal.refunds.keys() - {*shown}]  # The others came late.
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
        if signal.issued > (0 if signal.context else signal.agents):
            yield "token-supply", f"{signal.issued} tokens are issued, to {signal.agents} agents"
        if signal.context == 0:
            self._spent, self._outstanding = set(), signal.issued
        yield from _key_findings(signal, last)


def _key_findings(signal: Signal, last: Signal | None) -> Iterator[tuple[str, str]]:
    if signal.keys is None or signal.keys[0] == signal.keys[1]:
        yield "token-key", "the signal lacks a key for its episode, and another for the next"
    elif last and last.keys:
        kept = signal.keys == last.keys if signal.context else signal.keys[0] == last.keys[1]
        if not kept:
            yield "token-key", "an episode's key is not the one that was announced"
