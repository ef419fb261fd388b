"""Strategies as users write them. Between them they use all that the manual says is compiled."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

import ca3nony
from ca3nony import Access, Monitor, Rest, Strategy, Yield
from ca3nony.strategies import Brisk

STEP = 0.25
WEIGHTS = np.array([0.5, 1.5, 2.5])
WAITS = [1, 2, 4]
PASS = Yield()
WORTH = {"calm": 1, "keen": 2.5, "tired": -1}
Phase = IntEnum("Phase", "EARLY LATE")


class Pair(NamedTuple):
    first: int
    second: float = 0.5


def halved(value, *, times=1):
    return value / 2**times


class Witness(Strategy):
    """Every bit of every value that it is shown decides what it does next."""

    def __init__(self):
        self.sum = 0

    def show(self, value):
        self.sum = (self.sum * 31 + int(value) + int(value % 1 * 2**52)) % 1_000_003

    def choose(self, turn):
        kind, resource = self.sum % 16, self.sum // 16 % turn.resources
        if kind < 4:
            return Access(resource, then_rest=kind == 0)
        return Monitor(resource) if kind < 10 else PASS if kind < 15 else Rest()


class SeesAll(Witness):
    """It shows all that a turn and its feedback have."""

    def begin(self, turn):
        rules = turn.rules
        for value in (turn.slot, turn.episode, turn.contexts, turn.agents, turn.fee):
            self.show(value)
        self.show(rules.backoff + rules.loss + rules.load + rules.rate + rules.hidden)
        self.show(rules.seed % 1_000 + rules.episodes + rules.queue_size + rules.agents)
        self.show(rules.commission_ppm + rules.currency_episodes + rules.report_monitoring)
        self.show((rules.quota == "log") + 2 * (rules.enforcement in ("gate", "group")))
        self.show(turn.draw.uniform())

    def act(self, turn):
        self.show(turn.context + turn.draw.below(100) + len(turn.withdrawn))
        self.show(-1 if turn.queued is None else turn.queued)
        self.show(max(turn.utilities) + turn.utilities[-1] + (1 in turn.withdrawn))
        return self.choose(turn)

    def learn(self, turn, feedback):
        self.show(feedback.resource + 10 * feedback.over_quota + 20 * feedback.blocked)
        for number, result in enumerate(("success", "collision", "refused", "free", "busy")):
            self.show(number * (feedback.result == result))
        self.show(turn.draw.chance(0.5) + (turn.queued or 0))


class Arithmetic(Witness):
    level = 2  # A class's attribute, which an instance then sets for itself.

    def __init__(self):
        super().__init__()
        self.widens, self.last, self.pair, self.mood = 0, None, None, "calm"

    @property
    def doubled(self):
        return 2 * self.level

    @staticmethod
    def squared(value):
        return value**2

    def act(self, turn):
        draw = turn.draw
        x, n, m = 8 * draw.uniform() - 4, draw.below(19) - 9, 1 + draw.below(6)
        for value in (n // m, n % m, n // -m, n % -m, n**m, n << m, n >> 1, ~n, -n, n & m | 8 ^ m):
            self.show(value)
        for real in (x // 0.3, x % 0.3, x % -0.7, n / m, x**3, 2**-m, 2.0**x, abs(x) ** 0.5):
            self.show(real)
        for real in (math.exp(x), math.log(m), math.log(m, 3), math.sqrt(m), math.tanh(x)):
            self.show(real)
        self.show(round(n / 2) + int(x) + math.floor(x) + math.ceil(x) + n.bit_length())
        self.show(max(x, n, 0) - min(x, n) + sum(divmod(n, m)) + sum([x, x / 3]))
        self.show(halved(x, times=m) + self.squared(x) + self.doubled + WAITS[m % 3] * WEIGHTS[-1])
        self.show(sorted([draw.below(9) for _ in range(m + 9)])[m] + any([n > 5, m > 5]))
        self.show((self.last == n) + 2 * (self.last != m) + 4 * (0 < n <= m) + 8 * (not self.last))
        if (pair := self.pair) is not None:
            self.show(pair.first + pair.second + (pair == (0, 0.5)))
        match self.mood:
            case "calm" if n > 0:
                self.mood = "keen"
            case "keen" | "tired":
                self.mood = "tired" if x > 0 else "calm"
        self.widens += STEP * WORTH[self.mood] + Phase.LATE
        self.level, self.last, self.pair = m, n if n % 3 else None, Pair(n)
        self.show(self.widens + (self.mood in {"keen", "tired"}))
        return self.choose(turn)


class Arrays(Witness):
    def __init__(self, size=5):
        super().__init__()
        self.table, self.seen = np.zeros((size, 3)), np.zeros(size, dtype=bool)
        self.counts, self.history, self.rate = None, [], 1.0

    def begin(self, turn):
        if self.counts is None or len(self.counts) != turn.contexts:
            self.counts = np.ones(turn.contexts, dtype=np.int64)
        self.noise = np.array([turn.draw.uniform() for _ in range(1 + turn.draw.below(400))])
        self.show(self.noise.sum() + np.mean(self.noise))

    def act(self, turn):
        row, column = turn.draw.below(len(self.table)), turn.draw.below(3)
        self.table[row, column] += turn.draw.uniform()
        self.table[row][-1] -= 0.1
        self.table *= 0.9
        self.seen[row] = not self.seen[row]
        self.counts[turn.context] += 1
        self.counts[1:] = self.counts[:-1]
        self.history.append(row)
        del self.history[:-3]
        best, _ = np.unravel_index(self.table.argmax(), self.table.shape)
        self.show(best + np.argmax(self.table[:, column]) + self.table[self.seen].size)
        self.show(np.argmax(self.history) + self.history.index(max(self.history)))
        self.show(np.searchsorted(WEIGHTS, column + 0.5, side="right") + np.full(2, self.rate)[0])
        self.show(np.cumsum(self.counts / self.counts.sum())[0] + sum(self.history))
        self.show(
            np.clip(self.table[row] * WEIGHTS, 0.1, 0.5).max() + len(np.flatnonzero(self.seen))
        )
        return self.choose(turn)


@dataclass
class Impatient(Brisk):
    """A built-in rule's subclass, which at times takes the resource that it would have watched."""

    daring: float = 0.1

    def __post_init__(self):
        super().__init__()

    def act(self, turn):
        action = super().act(turn)
        if isinstance(action, Monitor) and turn.draw.chance(self.daring):
            return ca3nony.Access(resource=action.resource)
        return action

    def next_access(self, turn):
        return turn.context + 1


class Errs(Strategy):
    """In slot 7 it does one thing that compiled code must not get away with."""

    def __init__(self, how: str):
        self.how, self.values, self.big = how, np.zeros(3), 2**62
        self.items, self.nothing, self.level = [1, 2], None, 0

    def act(self, turn):
        how, zero, chosen = self.how if turn.slot == 7 else "", turn.slot - 7, 0
        if how == "reads past the end":
            chosen = int(self.values[3 + zero])
        elif how == "writes before the start":
            self.values[zero - 4] = 1
        elif how == "reads past a list":
            chosen = self.items[2]
        elif how == "has a wrong index in an array":
            self.values[np.array([0, 5])] = 1
        elif how == "has a short mask":
            self.values[np.ones(2, dtype=bool)] = 1
        elif how == "adds arrays of two sizes":
            self.values += np.ones(2)
        elif how == "names no resource":
            chosen = turn.resources
        elif how == "names a negative resource":
            chosen = -1
        elif how == "divides by zero":
            chosen = 1 // zero
        elif how == "takes the logarithm of zero":
            chosen = int(math.log(zero) > 0)
        elif how == "draws below zero":
            chosen = turn.draw.below(zero)
        elif how == "adds to None":
            chosen = self.nothing + 1
        elif how == "reads what is not set":
            chosen = self.later
        elif how == "reads an unset variable":
            for _ in range(zero):
                found = 1
            chosen = found
        elif how == "raises":
            raise ValueError(f"no {turn.slot}")
        elif how == "returns nothing":
            return None
        elif how == "overflows":
            chosen = self.big * 4 // self.big % 3
        elif how == "shifts far":
            chosen = (1 << 70 + zero) % 3
        elif how == "has a negative exponent":
            chosen = int(2 * 2 ** (zero - 1))
        elif how == "divides an element by zero":
            chosen = int((1 + self.values[0]) / self.values[1] > 5)
        elif how == "fills an array with a number that is not yet a float":
            made = np.full(2, self.level)
            made[0] = 0.5
            chosen = int(made[0] > 0)
        if turn.slot > 9:
            self.later, self.level = 0, 0.5
        return Access(chosen) if turn.slot < 8 or how == "breaks its promise" else Yield()

    def next_access(self, turn):
        return turn.contexts if self.how == "breaks its promise" else 0
