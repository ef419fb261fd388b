"""Functions of Python and NumPy that Numba lacks, or for which it gives another result."""

from typing import Any

import numpy as np

from ca3nony.simulation.kernels.common import helper

# NumPy adds up to this many floats in eight running sums, and halves any longer stretch.
_BLOCK = 128


def all_(values: Any) -> bool:
    for value in values:  # noqa: SIM110  # This is `all` itself.
        if not value:
            return False
    return True


def any_(values: Any) -> bool:
    for value in values:  # noqa: SIM110  # This is `any` itself.
        if value:
            return True
    return False


def contains(values: Any, item: Any) -> bool:
    for value in values:  # noqa: SIM110  # A generator cannot be compiled.
        if value == item:
            return True
    return False


def index(values: Any, item: Any) -> int:
    for position, value in enumerate(values):
        if value == item:
            return position
    raise ValueError


def largest(values: Any) -> Any:
    """This gives None for no values, which the caller takes for an error."""
    best = None
    for value in values:
        if best is None or value > best:
            best = value
    return best


def smallest(values: Any) -> Any:
    best = None
    for value in values:
        if best is None or value < best:
            best = value
    return best


def sum_(values: Any, start: Any = 0) -> Any:
    for value in values:
        start = start + value
    return start


def divmod_(dividend: Any, divisor: Any) -> Any:
    return dividend // divisor, dividend % divisor


def sorted_(values: Any) -> Any:
    """Shell's sort. It takes a fraction of the time to compile that Numba's own does."""
    items = list(values)
    gap = len(items)
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        for start in range(gap, len(items)):
            item, place = items[start], start
            while place >= gap and item < items[place - gap]:
                items[place] = items[place - gap]
                place -= gap
            items[place] = item
    return items


def clip(a: Any, a_min: Any, a_max: Any) -> Any:
    return np.minimum(np.maximum(a, a_min), a_max)


def mean(a: Any) -> Any:
    return np.sum(a) / np.asarray(a).size


def unravel_index(indices: int, shape: tuple[int, int]) -> tuple[int, int]:
    rows, columns = shape
    if not 0 <= indices < rows * columns:
        raise ValueError
    return indices // columns, indices % columns


@helper
def pairwise_sum(array: Any) -> float:
    """The sum of an array of floats, added in NumPy's order so that it rounds as NumPy's does."""
    values = array.ravel()
    if len(values) <= _BLOCK:
        return _block_sum(values, 0, len(values))
    # Each level of halving has the size of the right half that is to come, and the left's sum.
    right_sizes, left_sums = np.zeros(64, np.int64), np.zeros(64)
    depth, start, size = 0, 0, len(values)
    while True:
        while size > _BLOCK:
            left_size = size // 2 - size // 2 % 8
            right_sizes[depth] = size - left_size
            depth, size = depth + 1, left_size
        total = _block_sum(values, start, size)
        start += size
        while depth and not right_sizes[depth - 1]:
            depth -= 1
            total = left_sums[depth] + total
        if not depth:
            return total
        left_sums[depth - 1], size = total, right_sizes[depth - 1]
        right_sizes[depth - 1] = 0


@helper
def _block_sum(values: Any, start: int, size: int) -> float:
    total, whole_rows = 0.0, size - size % 8
    if whole_rows:
        stop = start + whole_rows
        left = _two_columns(values, start, stop) + _two_columns(values, start + 2, stop)
        right = _two_columns(values, start + 4, stop) + _two_columns(values, start + 6, stop)
        total = left + right
    for at in range(start + whole_rows, start + size):
        total += values[at]
    return total


@helper
def _two_columns(values: Any, start: int, stop: int) -> float:
    """Every eighth value from `start` on, plus every eighth from the one after it."""
    one = other = 0.0
    for at in range(start, stop, 8):
        one += values[at]
        other += values[at + 1]
    return one + other
