"""Someone who reads every topic, and tries to tell whose each access is.

Each `by_...` method is one attack, and returns the share of its guesses that are right.
"""

import re
from collections import defaultdict
from statistics import fmean, median
from typing import NamedTuple

from ca3nony.agents.secret import Secret
from ca3nony.protocol.draws import BEGIN, Draw, seat_key
from ca3nony.protocol.privacy.secrecy import derived, public_seed

TOGETHER_S = 0.001


class Heard(NamedTuple):
    at: float
    topic: str
    body: dict
    since_signal_s: float | None = None

    @property
    def kind(self):
        return self.topic.split("/")[0]

    def values(self):
        return set(re.findall(r"agent-\d+|[0-9a-f]{12,}", f"{self.topic} {self.body}"))


class Eavesdropper:
    def __init__(self, messages, kept_seed):
        """The `kept_seed` is used only to mark the guesses."""
        self.accesses, self.named, self.signals, signal_at = [], [], {}, None
        for heard in map(Heard._make, ((*message, None) for message in messages)):
            heard = heard._replace(since_signal_s=signal_at and heard.at - signal_at)
            if heard.kind == "signal":
                self.signals[heard.body["slot"]], signal_at = heard.body, heard.at
            elif heard.kind in ("access", "spend"):
                self.accesses.append(heard)
            elif heard.kind == "to":
                self.rules = heard.body.get("rules") or getattr(self, "rules", None)
            elif heard.body.get("name", "").startswith("agent-"):
                self.named.append(heard)
        self.names = [f"agent-{seat}" for seat in range(self.signals[0]["agents"])]
        self._owners = self._tokens_of(kept_seed)

    def _tokens_of(self, seed):
        run, last = self.signals[0]["run"], self.signals[max(self.signals)]
        secret = Secret.of_seed(seed)
        return {
            derived(secret.of_seat(seat, run), "token", run, episode, number)[:16].hex(): name
            for seat, name in enumerate(self.names)
            for episode in range(last["episode"] + 1)
            for number in range(last["contexts"] + 1)
        }

    def owner(self, access):
        return access.body.get("name") or self._owners[access.body["token"]]

    def by_values(self):
        """An access has a value in common with its sender's other messages."""
        known = defaultdict(set)
        for message in self.named:
            known[message.body["name"]] |= message.values()
        common = set.intersection(*(known[name] for name in self.names))
        return fmean(bool(a.values() & known[self.owner(a)] - common) for a in self.accesses)

    def by_public_seed(self):
        """The seed in the rules foretells the first slot's accesses."""
        seed, resources = self.rules["seed"], self.rules["resources"]
        foretold = {
            name: Draw(seat_key(seed, seat), 0, BEGIN).below(resources)
            for seat, name in enumerate(self.names)
        }
        first = [access for access in self.accesses if access.body["slot"] == 0]
        return fmean(foretold[self.owner(a)] == a.body["resource"] for a in first)

    def by_guessed_seed(self):
        """The kept seed is a small number, and the seed in the rules says which."""
        found = (seed for seed in range(10_000) if public_seed(seed) == self.rules["seed"])
        guesses = self._tokens_of(next(found, 0))
        return fmean(guesses.get(a.body["token"]) == self.owner(a) for a in self.accesses)

    def by_order(self):
        """Those who are prompt by name are prompt to access."""
        timed = [m for m in self.named if m.kind == "mint" and m.since_signal_s is not None]
        lag = {
            n: median(m.since_signal_s for m in timed if m.body["name"] == n) for n in self.names
        }
        names = sorted(self.names, key=lag.get)
        accesses = sorted(self.accesses, key=lambda access: access.since_signal_s)
        guesses = (names[rank * len(names) // len(accesses)] for rank in range(len(accesses)))
        return fmean(guess == self.owner(a) for guess, a in zip(guesses, accesses, strict=True))

    def by_leaving_together(self):
        """An access is of the name that leaves with it. No guess counts as a wrong one."""

        def is_right(access):
            nearest = min(self.named, key=lambda message: abs(message.at - access.at))
            together = abs(nearest.at - access.at) < TOGETHER_S
            return together and nearest.body["name"] == self.owner(access)

        return fmean(map(is_right, self.accesses))

    def by_rejoining(self):
        """The first access after an agent joins again is of the agent that joined last."""
        joins = [m for m in self.named if m.kind == "join" and m.since_signal_s is not None]
        guesses = {}
        for join in joins:
            if access := next((a for a in self.accesses if a.at > join.at), None):
                guesses[access.at] = self.owner(access) == join.body["name"]
        assert guesses, "nobody joined again"
        return sum(guesses.values()) / len(joins)
