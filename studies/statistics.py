"""Means with their 95% confidence intervals."""

import math
from collections.abc import Iterable
from statistics import fmean, stdev
from typing import NamedTuple

_NORMAL_QUANTILE = 1.959964
_TABULATED_T = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776}


def student_t(freedom: int) -> float:
    """The 97.5th percentile. From 5 degrees of freedom on, this expansion is within 0.1%."""
    terms = (
        _NORMAL_QUANTILE,
        (_NORMAL_QUANTILE**3 + _NORMAL_QUANTILE) / 4,
        (5 * _NORMAL_QUANTILE**5 + 16 * _NORMAL_QUANTILE**3 + 3 * _NORMAL_QUANTILE) / 96,
        2.555,
        1.589,
    )
    return _TABULATED_T.get(freedom) or sum(
        term / freedom**power for power, term in enumerate(terms)
    )


class Estimate(NamedTuple):
    mean: float
    margin: float
    """Half the interval. Not a number if there are fewer than two runs."""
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
        return {name: finite(self.mean), f"{name}_ci95": finite(self.margin)}

    def __format__(self, spec: str) -> str:
        if not self.runs:
            return "–"
        return f"{self.mean:{spec}}" + (
            f" ± {self.margin:{spec.lstrip('+')}}" if self.runs > 1 else ""
        )


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
