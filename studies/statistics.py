"""Means with their 95% confidence intervals."""

import math
from collections.abc import Iterable
from statistics import fmean, stdev
from typing import NamedTuple

_Z = 1.959964
_T = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776}


def student_t(freedom: int) -> float:
    """The 97.5th percentile. From 5 degrees of freedom on, this expansion is within 0.1%."""
    terms = _Z, (_Z**3 + _Z) / 4, (5 * _Z**5 + 16 * _Z**3 + 3 * _Z) / 96, 2.555, 1.589
    return _T.get(freedom) or sum(term / freedom**power for power, term in enumerate(terms))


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
