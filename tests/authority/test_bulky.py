"""Plain loss must not be taken for a packet limit."""

from table import Table

from ca3nony.protocol import messages as m
from ca3nony.protocol import wire


def ask(table, slot):
    """What the clock sends for an agent's request, a second after the last one."""
    sync = m.Sync(name="behind", instance="1", run="run", slot=slot, parts=True)
    table.clock._replies.bulky.history(sync, slot, table.wait(1).network.now)
    sent, table.clock.outbox = table.clock.outbox, []
    return sent


def endless():
    return Table(agents=2, resources=1, episodes=0, slot=0.1).reach(300)


def test_a_history_that_is_sent_again_has_the_same_parts_though_the_game_has_moved_on():
    table = endless()
    *_, first, again = (ask(table, 0) for _ in range(6))
    assert len(first) > 1 and first == again


def test_a_size_that_has_got_through_is_given_up_only_after_several_losses():
    table = endless()
    (whole,) = ask(table, 0)
    replies = [ask(table, 150) for _ in range(8)]
    assert [len(sent) for sent in replies[:5]] == [1] * 5 and len(replies[-1]) > 1
    assert wire.size(whole) > 4 * wire.size(replies[-1][0])
