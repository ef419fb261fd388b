"""Measures how well a car park served its vehicles."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from statistics import quantiles

from ca3nony.applications.bays import Spell
from ca3nony.applications.reading.stays import Stay
from ca3nony.results.window import jain


@dataclass
class Service:
    """How well a policy served the stays that need any time on a bay.

    A stay whose need is not known needs a bay for as long as it is present.
    """

    served: float
    """The share of stays that had any time on a bay."""
    wait_median_minutes: float
    """The median wait for a first turn, among the stays that had one."""
    wait_p95_minutes: float
    utilization: float
    """The share of the bays' time that was used, from the first arrival to the last departure."""
    jain: float
    """Jain's fairness index of the share of each stay's need that was met."""
    need_met: float
    """The share of all the stays' need that was met."""
    jain_vehicles: float | None
    """As `jain`, but for each vehicle over all its stays. It is None if no vehicle comes twice."""
    kwh_delivered: float | None = None
    """The energy that went to the stays whose need is known. It and `peak_kw` need a power."""
    peak_kw: float | None = None


def measure(
    stays: Sequence[Stay], spells: Sequence[Spell], bays: int, power_kw: float | None = None
) -> Service:
    """The service that these spells give. Both the stays and the spells are in order of time."""
    parked_ms = [0] * len(stays)
    first_waits: dict[int, float] = {}
    charging: Counter[int] = Counter()  # By how many the vehicles that charge change, at each time.
    for spell in spells:
        if (missing_ms := stays[spell.stay].wanted - parked_ms[spell.stay]) > 0 and power_kw:
            charging[spell.start] += 1
            charging[min(spell.end, spell.start + missing_ms)] -= 1
        parked_ms[spell.stay] += spell.end - spell.start
        first_waits.setdefault(spell.stay, (spell.start - stays[spell.stay].arrival) / 60_000)
    wait_median, wait_p95 = _median_and_p95([*first_waits.values()])
    span_ms = max(stay.departure for stay in stays) - stays[0].arrival
    shares = []
    met: Counter[str] = Counter()
    needed: Counter[str] = Counter()
    for time, stay in zip(parked_ms, stays, strict=True):
        if wanted := stay.wanted:
            shares.append(min(time, wanted) / wanted)
            met[stay.vehicle] += min(time, wanted)
            needed[stay.vehicle] += wanted
    vehicle_shares = [met[vehicle] / needed[vehicle] for vehicle in needed if vehicle]
    named_stays = sum(1 for stay in stays if stay.vehicle and stay.wanted)
    service = Service(
        served=len(first_waits) / len(shares),
        wait_median_minutes=wait_median,
        wait_p95_minutes=wait_p95,
        utilization=sum(parked_ms) / (bays * span_ms),
        jain=jain(shares),
        need_met=met.total() / needed.total(),
        jain_vehicles=jain(vehicle_shares) if len(vehicle_shares) < named_stays else None,
    )
    if power_kw:
        delivered_ms = sum(
            min(time, stay.need or 0) for time, stay in zip(parked_ms, stays, strict=True)
        )
        service.kwh_delivered = kwh(delivered_ms, power_kw)
        service.peak_kw = power_kw * max(accumulate(charging[time] for time in sorted(charging)))
    return service


def kwh(charging_ms: int, power_kw: float) -> float:
    return charging_ms / 3_600_000 * power_kw


def _median_and_p95(values: list[float]) -> tuple[float, float]:
    if len(values) == 1:
        values = values * 2  # `quantiles` needs two values.
    cuts = quantiles(values, n=20, method="inclusive")  # The cuts are at 5%, 10%, ..., 95%.
    return cuts[9], cuts[18]
