"""The slot's phases follow their table, and audits leave the game as they find it."""

import copy
import subprocess
import sys
from collections.abc import Mapping
from enum import Enum

import pytest
from fault_runs import fault_run
from table import Table
from token_runs import token_run

from ca3nony.authority.clock.audit import Auditor
from ca3nony.authority.clock.game import Game
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.phases import TRANSITIONS, Phase
from ca3nony.authority.clock.schemes.blind import BlindAccess
from ca3nony.authority.clock.schemes.named import NamedAccess
from ca3nony.protocol.messages import Claim


def held_for_tokens():
    """A game whose slot is held open, as one agent has stopped asking for tokens."""
    table = Table(agents=2, resources=1, episodes=6, quota="token").reach(3)
    table.network.detach(table.agents[0])
    return table.until(lambda: table.clock.game.slot.phase is Phase.HELD)


def test_every_transition_in_the_table_is_taken(monkeypatch):
    taken, move = set(), Game._move

    def noted(game, trigger, now):
        taken.add((game.slot.phase, trigger))
        move(game, trigger, now)

    monkeypatch.setattr(Game, "_move", noted)
    held_for_tokens().finish()
    table = held_for_tokens()
    table.attach(table.agents[0])
    table.finish()
    table = Table(agents=2, resources=2, episodes=6, deadline=1).reach(2)
    for role in (table.agents[0], table.authorities[0]):
        table.network.detach(role)
    table.finish()
    Table(agents=2, resources=1, episodes=2, hold=1).finish()
    assert taken == {(phase, trigger) for phase in Phase for trigger in TRANSITIONS[phase]}


def test_a_held_slot_grants_no_lease_as_it_may_close_at_any_moment():
    table = held_for_tokens()
    game = table.clock.game
    member = game.roster.by_name["agent-1"]
    claim = Claim(**table.agents[1].source.sender, slot=game.slot.signal.slot)
    game.answer_claim(member, claim, table.network.now)
    assert [grant.seconds for grant in table.clock.outbox] == [0]


def state_of(value, seen):
    """A copy of all that can be reached from a value, as plain data."""
    if isinstance(value, Journal):
        return value._db._connection.total_changes
    if isinstance(value, Enum | int | float | str | None) or id(value) in seen:
        return value
    if isinstance(value, Mapping):
        return {key: state_of(item, seen) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [state_of(item, seen) for item in value]
    if not type(value).__module__.startswith("ca3nony.authority"):
        return copy.copy(value) if isinstance(value, set) else repr(value)
    seen.add(id(value))
    names = getattr(value, "__slots__", None) or vars(value)
    return {name: state_of(getattr(value, name), seen) for name in names}


@pytest.mark.parametrize(
    ("play", "seed", "causes"),
    [(fault_run, 11, {"past-slot", "repeat"}), (token_run, 3, {"past-slot", "repeat"})],
)
@pytest.mark.long
def test_an_audit_changes_nothing(monkeypatch, play, seed, causes):
    found = set()

    def watched(audit):
        def call(self, *arguments):
            before = state_of(self, set())
            ruling = audit(self, *arguments)
            assert state_of(self, set()) == before
            found.add(ruling.cause)
            return ruling

        return call

    for kind, name in [
        (Auditor, "report"),
        (NamedAccess, "rule_on"),
        (BlindAccess, "rule_on"),
        (BlindAccess, "rule_on_spend"),
    ]:
        monkeypatch.setattr(kind, name, watched(getattr(kind, name)))
    play(seed)
    assert found >= {None, *causes}


def test_a_game_without_tokens_loads_no_cryptography():
    code = "import ca3nony, sys; ca3nony.simulate(episodes=2); sys.exit('voprf' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
