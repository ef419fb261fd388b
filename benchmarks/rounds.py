"""Rounds on a log of stays, beside the central policies, and what it gains to claim a hurry.

python benchmarks/rounds.py LOG BAYS [--power KW] [--seeds N]

A liar always bids the highest fee that it can pay. Its gain is the share of the liars' need that is
met, less that of the same vehicles when all are honest.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import fmean

from ca3nony import Hurry, Scenario
from ca3nony.agents.loading import Recipe, load_all, recipe_for
from ca3nony.agents.strategies.courteous import Courteous
from ca3nony.applications.negotiation import Setup
from ca3nony.applications.parking import Parking, park
from ca3nony.applications.parking_rounds import Rounds
from ca3nony.applications.reading.options import Hints
from ca3nony.applications.reading.stays import Choices, Stay, read_stays

ROUND_MS = 1_800_000


class Liar(Courteous):
    def bid(self, hurry: Hurry) -> float:
        return hurry.top


def need_met(stays: list[Stay], parked: Parking, chosen: range) -> float:
    had = sum(spell.end - spell.start for spell in parked.spells if spell.stay in chosen)
    return had / sum(stays[stay].wanted for stay in chosen)


def trial(stays: list[Stay], bays: int, seed: int) -> dict[str, float]:
    """Each seed takes another tenth of the stays for its liars."""
    liars, liar = range(seed % 10, len(stays), 10), recipe_for(Liar)

    class WithLiars(Rounds):
        def recipe_of(self, stay: int) -> Recipe | None:
            return liar if stay in liars else None

    scenario = Scenario(resources=bays, seed=seed)
    play = partial(
        park, stays, ROUND_MS, Setup(scenario, load_all(scenario.strategies)), lambda _: None
    )
    honest, lied = play(), play(negotiated=WithLiars)
    return {
        **{f"need met, {name}": service.need_met for name, service in honest.services.items()},
        "Jain index, negotiated": honest.services["negotiated"].jain,
        "the liars' gain": need_met(stays, lied, liars) - need_met(stays, honest, liars),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("log", type=Path)
    parser.add_argument("bays", type=int)
    parser.add_argument("--power", type=float)
    parser.add_argument("--seeds", type=int, default=10)
    given = parser.parse_args()
    log = read_stays(given.log, Hints(), Choices(power=given.power))
    with ProcessPoolExecutor() as pool:
        trials = [*pool.map(partial(trial, log.stays, given.bays), range(given.seeds))]
    for figure in trials[0]:
        values = [100 * found[figure] for found in trials]
        print(f"{figure:36} {fmean(values):5.1f}  ({min(values):.1f} to {max(values):.1f})")
