"""The depot's vehicles. Times are in hours from 08:00, when the day begins."""

from typing import NamedTuple

AC, DC = ["ac1", "ac2", "ac3", "ac4"], ["dc1", "dc2"]


class Vehicle(NamedTuple):
    arrives: float
    leaves: float
    needs: float
    plugs: list[str]


FLEET = {
    "lorry-1": Vehicle(0, 7, 5.4, DC),
    "lorry-2": Vehicle(0.5, 8, 5.4, DC),
    "early-van": Vehicle(1.5, 4.5, 1.8, AC),
    **{f"van-{n}": Vehicle(0.2 * n, 6 + 0.2 * n, 1.8, AC + DC if n > 8 else AC) for n in range(13)},
}


def round_robin(step: float = 0.01) -> float:
    """The hours that a central queue would deliver, in turns of an hour and with no losses."""
    need = {name: vehicle.needs for name, vehicle in FLEET.items()}
    queue: list[str] = []
    plugged: dict[str, tuple[str, float]] = {}  # By plug: who is on it, and since when.
    for tick in range(round(max(vehicle.leaves for vehicle in FLEET.values()) / step)):
        now = (tick + 0.5) * step
        present = [
            n for n, it in FLEET.items() if it.arrives < now < it.leaves and need[n] > step / 2
        ]
        served = [name for name, _ in plugged.values()]
        queue += [name for name in present if name not in queue + served]
        for plug, (name, since) in [*plugged.items()]:
            if name not in present or now - since >= 1:
                del plugged[plug]
                queue.append(name)
        queue = [name for name in queue if name in present]
        for name in [*queue]:
            if plug := next((plug for plug in FLEET[name].plugs if plug not in plugged), None):
                plugged[plug] = name, now
                queue.remove(name)
        for name, _ in plugged.values():
            need[name] -= step
    return sum(vehicle.needs - need[name] for name, vehicle in FLEET.items())
