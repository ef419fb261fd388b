"""Fairness under tokens, which only the agents can know."""

from collections.abc import Collection

from ca3nony.agents.uplinks.own_count import OwnCount
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.world import events
from ca3nony.results.summary import Summary
from ca3nony.results.window import jain


def with_counts(summary: Summary, scenario: Scenario, counts: Collection[OwnCount]) -> Summary:
    """Add fairness and successes to a summary, if every seat has followed the whole game."""
    episodes = int(summary.episodes)
    # An agent that was stopped with the clock may lack the last signals.
    needed = summary.slots + 1 if summary.finished else summary.slots - summary.contexts
    if not summary.finished:
        episodes -= 1
    complete = [count for count in counts if count.whole and count.next_slot >= needed]
    wins = {seat: by_episode for count in complete for seat, by_episode in count.wins.items()}
    if episodes < 1 or not wins.keys() >= {*range(scenario.seats)}:
        return summary
    first = scenario.window_start(episodes)
    rates = []
    for seat, (since, until) in enumerate(events.stays(scenario.agents, scenario.rules.changes)):
        if since < episodes <= until:
            rates.append(sum(wins[seat][first:episodes]) / (episodes - max(first, since)))
    successes = [sum(wins[seat]) for seat in range(scenario.seats)]
    fairness = {"jain": jain(rates), "paid_jain": jain(rates)}
    undefined = {key: why for key, why in summary.undefined.items() if key not in fairness}
    return summary.model_copy(update=fairness | {"successes": successes, "undefined": undefined})
