"""How well the stays were served."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import quantiles

from ca3nony.applications.bays import Spell
from ca3nony.applications.reading.stays import Stay
from ca3nony.results.metrics import jain


@dataclass
class Service:
    """Of the stays that need any time. One whose need is not known needs all its time present."""

    served: float
    """The share of stays that had any time on a bay."""
    wait_median_minutes: float
    """For a first turn, among those."""
    wait_p95_minutes: float
    utilization: float
    """From the first arrival to the last departure."""
    jain: float
    """Of the share of each stay's need that was met."""
    need_met: float
    """The share of all the time that was needed."""
    jain_vehicles: float | None
    """Of the share of each vehicle's need, over all its stays. None if no vehicle recurs."""


def measure(stays: Sequence[Stay], spells: Sequence[Spell], bays: int) -> Service:
    served = [0] * len(stays)
    waits: dict[int, float] = {}
    for spell in spells:
        served[spell.stay] += spell.end - spell.start
        waits.setdefault(spell.stay, (spell.start - stays[spell.stay].arrival) / 60_000)
    cuts = quantiles([*waits.values()] * (1 + (len(waits) == 1)), n=20, method="inclusive")
    span = max(stay.departure for stay in stays) - stays[0].arrival
    shares, got, needed = [], Counter[str](), Counter[str]()
    for time, stay in zip(served, stays, strict=True):
        if wanted := stay.wanted:
            shares.append(min(time, wanted) / wanted)
            got[stay.vehicle] += min(time, wanted)
            needed[stay.vehicle] += wanted
    named = [name for name in needed if name]
    recur = len(named) < sum(bool(stay.vehicle and stay.wanted) for stay in stays)
    return Service(
        len(waits) / len(shares),
        cuts[9],
        cuts[18],
        sum(served) / (bays * span),
        jain(shares),
        got.total() / needed.total(),
        jain([got[name] / needed[name] for name in named]) if recur else None,
    )
