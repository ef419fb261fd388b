"""Means with their 95% confidence intervals."""

import math
from collections.abc import Iterable
from statistics import fmean, stdev
from typing import NamedTuple

_NORMAL_QUANTILE = 1.959964
_TABULATED_T = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776}


def student_t(freedom: int) -> float:
    """The 97.5th percentile of Student's t distribution, with so many degrees of freedom.

    From 5 degrees on it comes from a series expansion, which is within 0.1%.
    """
    if freedom in _TABULATED_T:
        return _TABULATED_T[freedom]
    z = _NORMAL_QUANTILE
    terms = z, (z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96, 2.555, 1.589
    return sum(term / freedom**power for power, term in enumerate(terms))


class Estimate(NamedTuple):
    """A sample's mean, with its 95% confidence interval and its standard deviation."""

    mean: float
    margin: float
    """Half the interval's width. It is NaN if there are fewer than two runs."""
    deviation: float
    runs: int

    @classmethod
    def of(cls, values: Iterable[float]) -> "Estimate":
        sample = list(values)
        if len(sample) < 2:
            return cls(sample[0] if sample else math.nan, math.nan, math.nan, len(sample))
        deviation = stdev(sample)
        margin = student_t(len(sample) - 1) * deviation / math.sqrt(len(sample))
        return cls(fmean(sample), margin, deviation, len(sample))

    def columns(self, name: str) -> dict[str, float | None]:
        """The mean and the margin, as the columns `name` and `name_ci95` of a table."""
        return {name: finite(self.mean), f"{name}_ci95": finite(self.margin)}

    def __format__(self, spec: str) -> str:
        if not self.runs:
            return "–"
        mean = f"{self.mean:{spec}}"
        if self.runs == 1:
            return mean
        return f"{mean} ± {self.margin:{spec.lstrip('+')}}"


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
