"""The adversarial bandits that the paper compares against, each at its prescribed parameters."""

import math
from typing import Any, Literal

from pydantic import PositiveInt

from ca3nony.agents.strategies.weights import Tuning, choose, update
from ca3nony.agents.strategy import Access, Action, Feedback, Strategy, Turn, Yield
from ca3nony.protocol.errors import InputError

# Payoffs of −1, 0 and 1, mapped to [0, 1]. A refusal pays what a yield does.
COLLIDED, YIELDED, SUCCEEDED = 0.0, 0.5, 1.0
MAX_WEIGHTS = 20_000_000
_ENDLESS_HORIZON = 1_000_000

Rewards = Literal["scaled", "raw"]


class Bandit(Strategy):
    """An exponential-weights learner. Arm 0 yields, and arm r + 1 accesses resource r."""

    # These defaults serve a memory from an earlier release, which has neither attribute.
    raw = False
    yielder = False

    def __init__(self, horizon: PositiveInt | None = None, *, rewards: Rewards = "scaled") -> None:
        """`horizon` is the T that the rates are set for: by default, the run's slots."""
        self.horizon = horizon
        self.raw = rewards == "raw"
        self.contexts = 0
        self.pulled = 0

    def tune(self, arms: int, contexts: int, horizon: int) -> Tuning:
        """This algorithm's parameters for a game of the given size and length."""
        raise NotImplementedError

    def tuning_for(self, agents: int, resources: int, contexts: int, episodes: int) -> Tuning:
        """The parameters for a game. Raises InputError if it needs too many weights."""
        horizon = self.horizon or episodes * contexts or _ENDLESS_HORIZON
        tuning = self.tune(resources + 1, contexts, horizon)
        if agents * tuning.blocks * tuning.arms > MAX_WEIGHTS:
            raise self._too_many_weights(agents, tuning)
        arms, blocks, restricted, floor, rate, bonus, _ = tuning
        return Tuning(arms, blocks, restricted, floor, rate, bonus, self.yielder)

    def _too_many_weights(self, agents: int, tuning: Tuning) -> InputError:
        size = agents * tuning.blocks * tuning.arms
        or_exp3 = ", or exp3" if agents * tuning.arms <= MAX_WEIGHTS else ""
        return InputError(
            f"{type(self).__name__.lower()} needs {size:,} weights in this game, and "
            f"the limit is {MAX_WEIGHTS:,}; use fewer agents or resources{or_exp3}"
        )

    def begin(self, turn: Turn) -> None:
        if turn.contexts == self.contexts:
            return
        # The experts are policies over K contexts, so another K means other experts.
        self.contexts = turn.contexts
        tuning = self.tuning_for(turn.agents, turn.resources, turn.contexts, turn.rules.episodes)
        self.tuning: tuple[Any, ...] = tuple(tuning)
        self.logs = [0.0] * (tuning.blocks * tuning.arms)
        self.weights = [1.0] * (tuning.blocks * tuning.arms)
        self.totals = [tuning.arms - 1.0] * tuning.blocks

    def act(self, turn: Turn) -> Action:
        tuning = Tuning(*self.tuning)
        self.pulled = choose(
            tuning,
            self.logs,
            self.weights,
            self.totals,
            turn.context if tuning.blocks > 1 else 0,
            turn.draw.uniform(),
        )
        if self.pulled:
            return Access(self.pulled - 1)
        self._reward(turn, YIELDED)
        return Yield()

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        if feedback.result == "refused":
            self._reward(turn, YIELDED)
        else:
            self._reward(turn, SUCCEEDED if feedback.result == "success" else COLLIDED)

    def _reward(self, turn: Turn, reward: float) -> None:
        tuning = Tuning(*self.tuning)
        if self.raw:
            reward = 2 * reward - 1  # This maps [0, 1] back to the payoffs, in [−1, 1].
        update(
            tuning,
            self.logs,
            self.weights,
            self.totals,
            turn.context if tuning.blocks > 1 else 0,
            self.pulled,
            reward,
        )


def _uniform_exploration(
    arms: int, log_experts: float, horizon: float, blocks: int, restricted: bool = False
) -> Tuning:
    """The tuning of EXP3 and EXP4, which spread a share gamma evenly over the arms."""
    gamma = min(1.0, math.sqrt(arms * log_experts / ((math.e - 1) * horizon)))
    return Tuning(arms, blocks, restricted, gamma / arms, gamma / arms, 0.0)


class Exp3(Bandit):
    """EXP3, with one set of weights. It ignores the context."""

    def tune(self, arms: int, contexts: int, horizon: int) -> Tuning:
        return _uniform_exploration(arms, math.log(arms), horizon, 1)


class Cexp3(Bandit):
    """One EXP3 for each context."""

    def tune(self, arms: int, contexts: int, horizon: int) -> Tuning:
        return _uniform_exploration(arms, math.log(arms), horizon / contexts, contexts)


class Exp4(Bandit):
    """EXP4, which weighs experts that advise an arm in each context.

    `restricted` has the R·K experts that take one turn an episode. `with-yielder` adds one that
    always yields. `unrestricted` has every mapping from contexts to arms.
    """

    def __init__(
        self,
        horizon: PositiveInt | None = None,
        experts: Literal["restricted", "with-yielder", "unrestricted"] = "restricted",
        *,
        rewards: Rewards = "scaled",
    ) -> None:
        super().__init__(horizon, rewards=rewards)
        self.restricted = experts != "unrestricted"
        self.yielder = experts == "with-yielder"

    def log_experts(self, arms: int, contexts: int) -> float:
        """The natural logarithm of the number of experts."""
        if not self.restricted:
            return contexts * math.log(arms)
        experts = (arms - 1) * contexts + (1 if self.yielder else 0)
        return math.log(max(2, experts))

    def tune(self, arms: int, contexts: int, horizon: int) -> Tuning:
        return _uniform_exploration(
            arms, self.log_experts(arms, contexts), horizon, contexts, self.restricted
        )


class Exp4p(Exp4):
    """EXP4 with a confidence bound, which holds with probability 0.95."""

    def tune(self, arms: int, contexts: int, horizon: int) -> Tuning:
        log_experts = self.log_experts(arms, contexts)
        floor = min(1 / arms, math.sqrt(log_experts / (arms * horizon)))
        bonus = math.sqrt((log_experts - math.log(0.05)) / (arms * horizon))
        return Tuning(arms, contexts, self.restricted, floor, floor / 2, bonus)
