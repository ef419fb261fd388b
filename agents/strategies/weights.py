"""Exponential weights, the arithmetic of every bandit.

A learner has one block of weights, or one for each context. A block has a weight for each arm:
arm 0 yields, and arm r + 1 accesses resource r. `totals` holds each block's sum without arm 0.

- With a block for each context, the blocks are the factors of the Aᴷ unrestricted experts. An
  expert's gain depends only on its arm in the current context, so its weight is always the product
  of one weight from each block.
- `restricted` experts say "resource r at context k, else yield". Those of the other contexts all
  advise arm 0, so its weight is their sum. What they would gain, this block loses in their place.
- Beside those there may be a `yielder`, who always advises arm 0. So its logarithm changes only
  with the scale. It is kept in the place of the first block's arm 0.

The logarithms are the truth, and cannot overflow. The weights follow them, scaled to stay in range.
"""

import math
from collections.abc import MutableSequence
from typing import NamedTuple

Floats = MutableSequence[float]

_LARGE = 1e100
_NEGLIGIBLE = 1e-250  # Anything smaller becomes 0, since subnormal numbers are slow.


class Tuning(NamedTuple):
    """The shape of a learner's weights, and the parameters of its algorithm."""

    arms: int
    blocks: int
    restricted: bool
    floor: float
    """The least chance of each arm."""
    rate: float
    """The learning rate."""
    bonus: float
    """EXP4.P's confidence term, which every arm gains in every slot."""
    yielder: bool = False


def choose(
    tuning: Tuning,
    logs: Floats,
    weights: Floats,
    totals: Floats,
    block: int,
    uniform: float,
) -> int:
    """Pick an arm of `block`, by the random number `uniform` in [0, 1)."""
    base = block * tuning.arms
    if tuning.restricted:
        others = math.exp(logs[0]) if tuning.yielder else 0.0
        for other in range(tuning.blocks):
            if other != block:
                others += totals[other]
        weights[base] = others
    scale = (1 - tuning.arms * tuning.floor) / (totals[block] + weights[base])
    for arm in range(tuning.arms - 1):
        uniform -= scale * weights[base + arm] + tuning.floor
        if uniform < 0:
            return arm
    return tuning.arms - 1


def update(
    tuning: Tuning,
    logs: Floats,
    weights: Floats,
    totals: Floats,
    block: int,
    pulled: int,
    reward: float,
) -> None:
    """Learn from the reward, in [−1, 1], of the arm that `choose` has just given."""
    base = block * tuning.arms
    scale = (1 - tuning.arms * tuning.floor) / (totals[block] + weights[base])
    shift = 0.0
    if tuning.restricted:
        earned = reward if pulled == 0 else 0.0
        shift = tuning.rate * (earned + tuning.bonus) / (scale * weights[base] + tuning.floor)
    shrink = math.exp(-shift) if shift else 1.0
    total = 0.0
    for arm in range(1 if tuning.restricted else 0, tuning.arms):
        weight = weights[base + arm]
        if arm == pulled or tuning.bonus:
            earned = reward if arm == pulled else 0.0
            gain = tuning.rate * (earned + tuning.bonus) / (scale * weight + tuning.floor)
            logs[base + arm] += gain - shift
            weight = math.exp(max(logs[base + arm], -600.0))
        elif shift:
            logs[base + arm] -= shift
            weight *= shrink
        weight = weight if weight > _NEGLIGIBLE else 0.0
        weights[base + arm] = weight
        total += weight if arm else 0.0
    totals[block] = total
    if not 1 / _LARGE < total + weights[base] < _LARGE:
        rescale(tuning, logs, weights, totals, 0 if tuning.restricted else block)


def rescale(tuning: Tuning, logs: Floats, weights: Floats, totals: Floats, start: int) -> None:
    """Make the greatest weight 1, among those that compete with each other."""
    first_arm = 1 if tuning.restricted else 0
    end = start + tuning.blocks if tuning.restricted else start + 1
    top = logs[start * tuning.arms] if tuning.yielder else -math.inf
    for block in range(start, end):
        for arm in range(first_arm, tuning.arms):
            top = max(top, logs[block * tuning.arms + arm])
    if tuning.yielder:
        logs[start * tuning.arms] -= top
    for block in range(start, end):
        totals[block] = 0.0
        for arm in range(first_arm, tuning.arms):
            index = block * tuning.arms + arm
            logs[index] -= top
            weights[index] = math.exp(logs[index]) if logs[index] > -500 else 0.0
            totals[block] += weights[index] if arm else 0.0
