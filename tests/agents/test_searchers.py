"""`patient` and `brisk`."""

import itertools

import pytest
from table import Table

from ca3nony import Scenario, simulate
from ca3nony.agents import memory
from ca3nony.agents.loading import load
from ca3nony.agents.player import Player
from ca3nony.agents.strategies import marks

LARGE = {"strategy": "patient", "agents": 256, "resources": 16, "episodes": 80}
both = pytest.mark.parametrize("strategy", ["patient", "brisk"])


@pytest.mark.long
def test_patient_converges_three_times_as_soon_with_few_collisions():
    summary = simulate(**LARGE, runs=200)
    assert summary.converged_runs == 200
    assert summary.converged_at <= 350
    assert summary.payoff >= 3.8
    assert summary.collisions / 256 <= 1.5


@pytest.mark.long
@pytest.mark.parametrize(("resources", "slots"), [(16, 270), (4, 850)])
def test_brisk_converges_sooner_still(resources, slots):
    summary = simulate(strategy="brisk", agents=256, resources=resources, episodes=45, runs=300)
    assert summary.converged_runs == 300
    assert summary.converged_at <= slots
    assert summary.collisions / 256 <= 2


@pytest.mark.long
@pytest.mark.parametrize(("agents", "resources"), [(2, 2), (5, 1), (13, 4), (16, 16), (64, 2)])
def test_brisk_is_no_slower_in_games_of_other_shapes(agents, resources):
    game = {"agents": agents, "resources": resources, "episodes": 70, "runs": 300}
    brisk, patient = (simulate(**game, strategy=name) for name in ("brisk", "patient"))
    assert brisk.converged_at < patient.converged_at


@both
def test_it_keeps_its_turn_through_losses(strategy):
    assert simulate(**LARGE | {"strategy": strategy}, runs=20, loss=0.05).utilization >= 0.94


@pytest.mark.parametrize("game", [{"agents": 13}, {"agents": 3}, {"mix": {"courteous": 8}}])
@both
def test_it_copes_with_spare_turns_and_courteous_neighbours(game, strategy):
    summary = simulate(strategy=strategy, episodes=300, runs=100, **game)
    assert (summary.converged_runs, summary.jain) == (100, 1)


@both
def test_it_copes_with_a_changing_k(strategy):
    table = Table(strategy=strategy, agents=8, resources=2, episodes=0).reach(100)

    def turns_after_settling():
        table.reach(table.clock.next_slot + 400)
        return {seat for row in table.tallied.summary("roles").schedule for seat in row} - {None}

    for number in (8, 9, 10):
        table.agent(number)
    assert turns_after_settling() == set(range(11))
    for agent in table.agents[:5]:
        table.leave(agent)
    assert turns_after_settling() == set(range(5, 11))


@both
def test_its_seat_does_not_choose_its_turn(strategy):
    schedules = [
        simulate(strategy=strategy, agents=4, resources=2, episodes=20, seed=s).schedule
        for s in range(40)
    ]
    assert {schedule[0][0] for schedule in schedules} == {0, 1, 2, 3}


@pytest.mark.parametrize(("strategy", "name"), [("brisk", "leads"), ("patient", "busy")])
@pytest.mark.parametrize("resources", [5, 62, 63, 130])
def test_a_memory_with_the_released_form_of_marks_is_restored(strategy, name, resources):
    def player():
        return Player(0, load(strategy), Scenario(resources=resources).rules)

    released, restored, marked = player(), player(), {(0, 0), (1, 3), (1, resources - 1)}
    numbers = [sum(1 << r for k, r in marked if k == context) for context in range(2)]
    vars(released.strategy).update({"cursors": [0, 0], name: numbers})
    assert memory.unpack(memory.pack([released]), [restored])
    assert memory.unpack(memory.pack([restored]), [restored])  # Today's form stays as it is.
    found, turns = getattr(restored.strategy, name), itertools.product(range(2), range(resources))
    assert {turn for turn in turns if marks.is_marked(found, resources, *turn)} == marked
