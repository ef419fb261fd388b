"""What a user may say about a log of stays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal


@dataclass
class Choices:
    """The user's flags for reading a log: the columns to take, and the filters and caps."""

    arrival: str | None = None
    departure: str | None = None
    duration: str | None = None
    duration_unit: Literal["ms", "s", "min", "h", "d"] | None = None
    vehicle: str | None = None
    where: Sequence[str] = ()
    by: str | None = None
    max_stay_ms: int | None = None
    charging: str | None = None
    energy: str | None = None
    power: float | None = None
    direction: str | None = None
