"""No input crashes a role, and none moves cash or beats the quota."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table import Table

from ca3nony import Ca3nonyError, simulate
from ca3nony.protocol import messages as m
from ca3nony.protocol import wire
from ca3nony.results.checking.checker import check
from ca3nony.results.listening.observer import Observer
from ca3nony.results.stored import Step, StoredRun

GAME = {"agents": 3, "resources": 2, "episodes": 6, "seed": 1, "mix": {"bully": 1}}
DIGEST = simulate(**GAME).digest


def overheard(table):
    """The list to which every message from now on is added."""
    messages, publish = [], table.network.publish
    table.network.publish = lambda role, message: (messages.append(message), publish(role, message))
    return messages


def roles_of(table):
    return [table.clock, table.agents[0], table.authorities[0], table.attach(Observer("eye", "1"))]


def assert_rules_held(table):
    verdict = check(StoredRun(table.scenario.rules, map(Step, table.signals)))
    assert verdict.ok, verdict.violations
    assert verdict.finished


JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-1, 20)
    | st.integers()
    | st.floats()
    | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=5,
)
TOPICS = [*wire.KINDS, "to/agent-0/welcome", "to/agent-0/history", "access/0/agent-0", "outcome/0"]


@given(
    st.lists(st.tuples(st.sampled_from(TOPICS) | st.text(), st.binary()), max_size=10),
    st.integers(0, 11),
)
@pytest.mark.long
def test_arbitrary_bytes_change_nothing(junk, slot):
    table = Table(**GAME).reach(slot)
    for role in roles_of(table):
        for topic, payload in junk:
            role.feed(topic, payload, table.network.now)
        assert role.dropped.total() >= len(junk)
    assert table.finish().digest == DIGEST


@pytest.mark.long
@given(st.data(), st.booleans())
def test_real_messages_in_any_order_change_nothing(data, sleeps):
    table = Table(**GAME, sleeps=sleeps)
    messages, roles = overheard(table), roles_of(table)
    for slot in range(0, 12, 2):
        table.reach(slot)
        for index in data.draw(st.lists(st.integers(0, 10_000), max_size=15)):
            message = messages[index % len(messages)]
            for role in roles:
                table.network.deliver(role, message)
    assert table.finish().digest == DIGEST
    assert_rules_held(table)


def altered(data, message):
    """A message with one value, at any depth, replaced. None if it is then no message."""
    root = node = message.model_dump(mode="json")
    while True:
        key = data.draw(
            st.sampled_from(sorted(node) if isinstance(node, dict) else range(len(node)))
        )
        if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.booleans())):
            break
        node = node[key]
    node[key] = data.draw(st.integers(0, 12) | JSON)
    with suppress(ValueError):
        return type(message).model_validate(root)
    return None


@pytest.mark.long
@pytest.mark.parametrize("victim", ["clock", "members"])
@settings(max_examples=60)
@given(data=st.data())
def test_altered_messages_crash_nobody_and_break_no_rule(victim, data):
    table = Table(**GAME, deadline=2, sleeps=data.draw(st.booleans()))
    messages, (clock, *members) = overheard(table), roles_of(table)
    for slot in range(0, 10, 3):
        table.reach(slot)
        wanted = m.FromMember if victim == "clock" else m.FromClock
        candidates = [message for message in messages if isinstance(message, wanted)]
        for index in data.draw(st.lists(st.integers(0, 200), max_size=6)):
            if table.clock.done or not (
                forged := altered(data, candidates[-index % len(candidates)])
            ):
                continue
            for role in [clock] if victim == "clock" else members:
                try:
                    table.network.deliver(role, forged)
                except Ca3nonyError:  # A forged welcome may name a strategy that does not exist.
                    table.network.detach(role)
    table.finish()
    assert_rules_held(table)
