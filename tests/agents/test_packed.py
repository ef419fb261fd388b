"""A process with many seats skips idle ones, and they learn what they would on their own."""

import pytest
from table import Table

from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.strategies.courteous import Courteous
from ca3nony.protocol.messages import Answers

GAME = {"agents": 12, "resources": 3, "episodes": 30, "seed": 3}
ROUGH = {"loss": 0.1, "events": [{"at": 12, "withdraw": 1}, {"at": 20, "restore": 1}]}


def packed(**game):
    table = Table(**game)
    for agent in table.agents:
        table.network.detach(agent)
    table.agents = [
        table.attach(clock_agent("fleet", "1", count=game["agents"], known=table.recipes))
    ]
    return table


def played(table):
    digest = table.finish().digest
    return digest, [vars(player.strategy) for agent in table.agents for player in agent.players]


@pytest.mark.parametrize(
    "world",
    [
        *(
            ROUGH | {"strategy": name}
            for name in ("courteous", "backoff", "patient", "brisk", "choosy", "eca", "lmac")
        ),
        {"hidden": 0.5},
        {"load": 0.7},
    ],
    ids=str,
)
def test_they_play_as_if_each_had_a_process(world):
    assert played(packed(**GAME | world)) == played(Table(**GAME | world))


def test_an_idle_seat_is_not_asked_while_every_resource_is_busy(monkeypatch):
    asked, act = [], Courteous.act
    monkeypatch.setattr(Courteous, "act", lambda *args: asked.append(args[1].slot) or act(*args))
    table = packed(**GAME | {"episodes": 200})
    assert table.finish().converged_at < 796
    # All four contexts are full. An episode's first slot asks everyone.
    assert [asked.count(slot) for slot in range(796, 800)] == [12, 3, 3, 3]


def test_answers_that_are_sent_again_hold_no_earlier_access():
    table, seen = packed(**GAME), set()
    transmit = table.network.transmit

    def lose_each_at_first(role, message):
        if type(message) is not Answers or message.slot in seen:
            transmit(role, message)
        else:
            seen.add(message.slot)

    table.network.transmit = lose_each_at_first
    assert played(table) == played(Table(**GAME))
    assert len(seen) > 100
    assert "second-answer" not in table.clock.dropped
