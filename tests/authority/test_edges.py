"""The exact values at the edges of the ledger's and the clock's rules."""

import math

import pytest
from table import Table

from ca3nony import Ca3nonyError, Scenario, simulate
from ca3nony.agents.assembly import clock_agent
from ca3nony.authority.clock.membership import Event, State
from ca3nony.authority.clock.pace import Pace
from ca3nony.authority.ledger import Ledger
from ca3nony.protocol.messages import Pass, Signal
from ca3nony.protocol.messages.game import Outcome

ENDLESS = {"agents": 4, "resources": 2, "episodes": 0}
FIRST = Signal(
    run="r",
    slot=0,
    episode=0,
    context=0,
    contexts=2,
    agents=2,
    fee=10**9,
    outcomes=(),
    joined=(0, 1),
    new_currency=True,
)


@pytest.mark.parametrize("enforcement", ["gate", "no-relay"])
def test_amounts_are_charged_only_where_somebody_pays(enforcement):
    ledger = Ledger(Scenario(resources=1, enforcement=enforcement).rules)
    ledger.apply(FIRST)

    def amounts(*seats):
        outcome = ledger.settle(0, seats)
        return outcome.charge, outcome.refund, outcome.commission

    assert ledger.settle(0, []) == Outcome(resource=0, state="free")
    assert amounts(0, 1) == (10**9, 10**9, 0)
    assert amounts(0) == (10**9, 10**9 - 10**5, 10**5)
    won = {"slot": 1, "context": 1, "joined": (), "new_currency": False}
    ledger.apply(FIRST.model_copy(update=won | {"outcomes": (ledger.settle(0, [0]),)}))
    assert amounts(0) == (0, 0, 0)


@pytest.fixture
def waiting():
    """A game in its first slot, which waits for seats 0 and 1."""
    table = Table(**ENDLESS)
    table.clock.game.pause_before = 0
    table.until(lambda: all(agent.players for agent in table.agents))
    for agent in table.agents[:2]:
        table.network.detach(agent)
    table.clock.game.pause_before = math.inf
    table.network.poke(table.clock, table.clock.advance)
    table.until(lambda: table.clock.game.slot.awaited_seats == {0, 1})
    return table


def test_an_answer_is_ruled_on_by_what_exactly_is_wrong_with_it(waiting):
    game = waiting.clock.game

    def ruling(resource, seat=0, slot=0):
        holder = game.roster.by_name["agent-0"]
        found = game.auditor.answers(holder, slot, [(seat, resource, 0, False)])
        if found.accepted:
            game.apply(found, holder, waiting.network.now)
        return found.event, found.cause

    assert ruling(2) == (Event.WRONG, "no-such-resource")
    assert ruling(1, seat=1) == (Event.WRONG, "no-seat")
    assert ruling(1, slot=1) == (Event.WRONG, "future-slot")
    assert ruling(1) == (Event.ACCEPTED, None)
    assert ruling(1) == (Event.SIGN_OF_LIFE, "repeat")
    assert ruling(0) == (Event.WRONG, "second-answer")


@pytest.mark.parametrize(
    ("name", "cause"), [("agent-0", "other-instance"), ("stranger", "no-seat")]
)
def test_only_the_process_that_holds_a_seat_can_answer_for_it(waiting, name, cause):
    message = Pass(name=name, instance="another", run="run", slot=0, seat=0)
    waiting.clock.receive(message, waiting.network.now)
    assert 0 in waiting.clock.game.slot.awaited_seats
    assert waiting.clock.dropped[cause] == 1


def test_a_game_of_one_episode_ends_after_it():
    assert simulate(agents=4, resources=2, episodes=1).slots == 2


def test_the_signal_counts_those_who_leave_out():
    table = Table(**ENDLESS).reach(10)
    table.leave(table.agents[0])
    (signal,) = [signal for signal in table.reach(30).signals if signal.left]
    assert (signal.left, signal.agents) == ((0,), 3)


def test_one_seat_to_a_name_refuses_two():
    table = Table(**ENDLESS, seats_per_name=1).reach(10)
    table.attach(clock_agent("pair", "1", count=2))
    with pytest.raises(Ca3nonyError, match="seat"):
        table.wait(0.1)


def test_a_resumed_clock_knows_who_had_left():
    table = Table(**ENDLESS).reach(10)
    table.leave(table.agents[0])
    table.reach(30).network.detach(table.clock)
    table.start_clock()
    states = {name: holder.state for name, holder in table.clock.game.roster.by_name.items()}
    assert (states["agent-0"], states["agent-1"]) == (State.LEFT, State.PRESENT)
    assert table.reach(60).clock.log.signal.agents == 3


def test_lock_step_gives_agents_and_then_authorities_a_whole_deadline():
    pace = Pace(deadline_s=30, slot_s=0)
    pace.opened(100, 5, FIRST.model_copy(update={"joined": range(1_000), "contexts": 500}))
    assert pace.expires_at == 131  # A second more, for half a million claims.
    pace.closed(110)
    assert pace.expires_at == 140
    pace.extend(135, 2)
    assert (pace.began_at, pace.expires_at) == (137, 167)


def test_repeats_start_soon_and_slow_down_to_one_a_second():
    pace, waits = Pace(deadline_s=30, slot_s=0), []
    pace.opened(0, 60, FIRST)
    for _ in range(6):
        waits.append(pace.repeat_at)
        pace.repeated(0)
    assert waits == pytest.approx([0.1, 0.2, 0.4, 0.8, 1, 1], rel=0.01)


def test_timed_slots_keep_their_grid_but_get_half_a_slot_at_least():
    pace, ends = Pace(deadline_s=30, slot_s=1), []
    for now in (10, 11.25, 12.75, 13.25, 20):
        pace.opened(now, 5, FIRST)
        ends.append(pace.expires_at)
    assert ends == [11, 12, 13.25, 14, 21]


@pytest.mark.parametrize(("away_at", "ends_at"), [(20, 30), (28, 34)])
def test_a_brief_loss_of_the_broker_does_not_start_a_long_slot_afresh(away_at, ends_at):
    table = Table(**ENDLESS, slot=30).reach(2)
    began = table.network.now
    table.network.after(away_at, table.network.poke, table.clock, table.clock.connected)
    assert table.reach(3).network.now - began == pytest.approx(ends_at, abs=0.1)
