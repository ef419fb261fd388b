"""An ideal TDMA: a planner deals the turns out in order, to the stations that are there.

It wastes no turn on a saturated game. With channels to spare, it takes those that the trace has
least busy. It foresees neither bursts nor empty queues.
"""

from collections.abc import Iterator
from functools import partial

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.world import events
from ca3nony.protocol.world.traffic import Queue


def planned(scenario: Scenario) -> Iterator[Signal]:
    """The signals of such a game, with the scenario's events, arrivals and interference."""
    rules, phases, interference = scenario.rules, scenario.phases, scenario.interference
    stays = events.stays(scenario.agents, rules.changes)
    queues: dict[int, Queue] = {}
    outcomes: list[Outcome] = []
    slot = dealt = 0
    for episode in range(scenario.episodes + 1):
        phase, end = events.period_of(phases, episode), episode == scenario.episodes
        seats = [seat for seat, (since, until) in enumerate(stays) if since <= episode < until]
        moves = {"joined": tuple({*seats} - queues.keys()), "left": tuple(queues.keys() - seats)}
        queues = {seat: queues.get(seat) or Queue() for seat in seats}
        for context in range(1 if end else phase.contexts):
            when = {
                "slot": slot,
                "episode": episode,
                "context": context,
                "contexts": phase.contexts,
            }
            game = {"run": "tdma", "agents": len(seats), "fee": 0, "outcomes": outcomes, "end": end}
            yield (signal := Signal.model_validate(when | game | ({} if context else moves)))
            for seat, queue in queues.items() if rules.load and not context else ():
                queue.begin(rules, seat, signal)
            outcomes, serving = [], {*range(scenario.resources)} - phase.withdrawn
            used = {*sorted(sorted(serving), key=partial(interference.busy, slot))[: len(seats)]}
            for resource in range(scenario.resources):
                out = resource in phase.withdrawn
                outcome = Outcome(resource=resource, state="free", blocked=out, withdrawn=out)
                outcomes.append(outcome)
                if resource not in used:
                    continue
                seat, dealt = seats[dealt % len(seats)], dealt + 1
                queues[seat].admit(rules, slot)
                if queues[seat].waiting or not rules.load:
                    outcome.seats, outcome.jammed = (seat,), interference.jams(slot, resource)
                    outcome.state = "collision" if outcome.jammed else "success"
                if outcome.state == "success":
                    queues[seat].send(slot)
            slot += 1
