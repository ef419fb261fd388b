"""Who is given which place, and who keeps it."""

import pytest
from table import Table

from ca3nony import Ca3nonyError, simulate
from ca3nony.agents.agent import Agent
from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol import limits

ENDLESS = {"agents": 4, "resources": 2, "episodes": 0}


def seats_of(agent):
    return [player.seat for player in agent.players]


def test_a_seat_in_use_is_never_given_out_again(monkeypatch):
    table = Table(**ENDLESS).reach(10)
    table.attach(Agent("fifth", "1"))
    newcomer = table.wait(0.1).attach(Agent("wishful", "1", place=1, count=2))
    table.wait(0.1)
    assert seats_of(newcomer) == [5, 6]
    table.leave(table.agents[2])
    monkeypatch.setattr(limits, "MAX_AGENTS", 7)  # So that the numbers have run out.
    last = table.attach(Agent("last", "1"))
    table.until(lambda: last.placed)
    assert seats_of(last) == [2]
    (left_at,) = [signal.slot for signal in table.signals if signal.left]
    assert left_at < last.next_slot
    assert len(table.clock.game.roster.active) == 2 + 6


@pytest.mark.parametrize("returning", [False, True])
def test_a_full_game_keeps_an_agent_waiting_until_there_is_room(monkeypatch, returning):
    table = Table(**ENDLESS, slot="50ms").reach(10)
    monkeypatch.setattr(limits, "MAX_CLAIMS", 4 * 2)
    if returning:
        table.leave(table.agents[0])
        table.wait(1).agent(4)
    waiting = table.wait(1).agent(0 if returning else 4)
    assert table.wait(5).clock.game.signal.agents == 4
    assert not waiting.placed
    table.leave(table.agents[3])
    assert table.wait(5).clock.game.signal.agents == 4
    assert waiting.placed


def test_seats_per_name_admits_that_many_and_refuses_more():
    table = Table(**ENDLESS, seats_per_name=2).reach(10)
    table.attach(Agent("pair", "1", count=2))
    assert table.wait(0.1).clock.game.signal.agents == 6
    table.attach(Agent("three", "1", count=3))
    with pytest.raises(Ca3nonyError, match="allows a name 2 seat"):
        table.wait(0.1)


def test_a_simulation_keeps_to_seats_per_name_and_to_its_digest(tmp_path):
    summary = simulate(agents=5, seats_per_name=2, episodes=9, out=tmp_path)
    assert summary.digest == simulate(agents=5, episodes=9).digest
    with Journal.open(tmp_path / "journal.sqlite") as journal:
        assert [e.places for e in journal.entries() if e.role == "agent"] == [[0, 1], [2, 3], [4]]
