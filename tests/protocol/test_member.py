from ca3nony import Scenario
from ca3nony.authority.authority import Authority
from ca3nony.authority.ledger import Ledger
from ca3nony.protocol import messages as m

RULES = Scenario().rules
BEAT = m.Heartbeat(run="r", instance="c", started=0, next_slot=0, active=True)


def warnings_of(member, times):
    """The clock beats, and answers nothing."""
    for now in times:
        member.receive(BEAT, now)
        member.tick(now)
    return [note.event for note in member.notes if note.level == "warning"]


def test_a_member_that_was_itself_busy_blames_nobody():
    member = Authority("a", "1")
    member.connected(0)
    assert warnings_of(member, [60]) == []
    (warning,) = warnings_of(member, range(61, 70))
    assert 0 < warning.index("overloaded") < warning.index("ACL")


def test_a_member_that_has_been_heard_does_not_blame_the_acl():
    member = Authority("a", "1")
    member.connected(0)
    who = {"run": "r", "name": "a", "instance": "1", "rules": RULES}
    member.receive(
        m.Welcome(**who, places=(0,), next_slot=0, start=0, books=Ledger(RULES).books), 0
    )
    member.join(0)
    (warning,) = warnings_of(member, range(1, 10))
    assert "overloaded" in warning and "ACL" not in warning
