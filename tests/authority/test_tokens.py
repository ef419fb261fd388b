"""The quota token, on the virtual network."""

import os
import secrets

import pytest
from table import Table
from token_runs import token_run

import ca3nony
from ca3nony import InputError, simulate
from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.secret import Secret
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.phases import Phase
from ca3nony.protocol import messages as m
from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.protocol.member import Member
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.privacy import tokens
from ca3nony.results.checking.checker import check
from ca3nony.results.stored import Step, StoredRun


class Hand(Member):
    """An agent that does only what the test has it do."""

    kind = "agent"

    def __init__(self, table, name="hand", **wishes):
        super().__init__(name, "1", **{"tokens": True, "private": True} | wishes)
        self.table, self.answers = table, []
        table.attach(self)

    def welcomed(self, welcome, now):
        self.seat = welcome.places[0]

    def play(self, message, now):
        if isinstance(message, m.Issue):
            self.answers.append(message.tokens[0][1])

    def say(self, message):
        self.table.network.poke(self, lambda _: self.send(message))
        self.table.wait(0.002)

    def ask_for_token(self, episode, blinded):
        self.say(
            m.Withdrawal(**self.sender, episode=episode, requests=((self.seat, blinded.request),))
        )
        return self.answers.pop()

    def withdraw(self):
        """Returns a token and its output, at the start of their episode."""
        token, signal = secrets.token_hex(16), self.table.clock.log.signal
        issued = self.ask_for_token(signal.episode + 1, blinded := tokens.Blinded(token))
        self.table.reach(signal.slot - signal.context + signal.contexts)
        return token, blinded.output(issued, signal.keys[1])

    def access(self, token, output, resource=0):
        slot, request = self.table.clock.log.signal.slot, tokens.Blinded("00" * 16).request
        mac = tokens.mac(output, slot, resource, request)
        return m.Spend(
            run=self.run, slot=slot, resource=resource, token=token, request=request, mac=mac
        )


@pytest.fixture
def hand():
    """In a game with three contexts, where nobody else ever accesses."""
    table = Table(quota="token", agents=5, resources=2, episodes=0, strategy="hoarder,save=9999")
    hand = Hand(table.reach(0))
    table.until(lambda: hand.placed)
    return hand


def next_signal(table):
    return table.reach(table.clock.next_slot).clock.log.signal


def won(signal):
    return [t for outcome in signal.outcomes if outcome.state == "success" for t in outcome.tokens]


def restart_clock(table):
    table.network.detach(table.clock)
    table.start_clock()
    table.until(lambda: table.clock.game.slot.phase is not Phase.STORED)


@pytest.mark.parametrize("world", [{}, {"loss": 0.1, "events": ["at=9,join=3", "at=15,leave=2"]}])
def test_it_is_the_game_that_the_access_log_gives(world):
    game = {"agents": 7, "resources": 3, "episodes": 25, "mix": {"bully": 1}, "seed": 0} | world
    blind, named = (
        simulate(**game, quota="token"),
        simulate(**game, quota="log", private_draws=True),
    )
    same = {
        "converged_at",
        "collisions",
        "payoff",
        "successes",
        "jain",
        "utilization",
        "reconverged",
    }
    assert blind.model_dump(include=same) == named.model_dump(include=same)
    assert max(blind.successes) <= 25 < named.over_quota


@pytest.mark.parametrize("restarting", [False, True])
def test_a_token_is_taken_once(hand, restarting):
    token = hand.withdraw()
    hand.say(first := hand.access(*token))
    hand.say(first)
    hand.say(hand.access(*token, resource=1))
    signal = next_signal(hand.table)
    assert (won(signal), signal.invalid, signal.refunds) == ([token[0]], 1, {})
    if restarting:
        restart_clock(hand.table)
    hand.say(hand.access(*token))
    signal = next_signal(hand.table)
    assert (won(signal), signal.invalid, signal.refunds) == ([], 1, {})


@pytest.mark.parametrize(
    "change",
    [
        {"slot": -1},
        {"slot": 1},
        {"resource": 1},
        {"resource": 99},
        {"mac": "0" * 64},
        {"token": "0" * 32},
        {"request": tokens.Blinded("11").request},
    ],
    ids=lambda change: next(iter(change)),
)
def test_an_overheard_token_is_of_no_use_and_stays_its_owners(hand, change):
    token = hand.withdraw()
    next_signal(hand.table)
    true = hand.access(*token)
    hand.say(true.model_copy(update=change | {"slot": true.slot + change.get("slot", 0)}))
    hand.say(true)
    signal = next_signal(hand.table)
    assert (won(signal), signal.invalid, signal.refunds) == ([token[0]], 1, {})
    assert hand.table.tallied.summary("roles").over_quota == 1


def test_a_token_is_good_for_its_episode_alone(hand):
    old, new = hand.withdraw(), hand.withdraw()
    hand.say(hand.access(*old))
    hand.say(hand.access(*new, resource=1))
    signal = next_signal(hand.table)
    assert (won(signal), signal.invalid) == ([new[0]], 1)


def test_a_late_access_is_refunded_and_takes_no_turn(hand):
    late = hand.access(*(token := hand.withdraw()))
    next_signal(hand.table)
    hand.say(late)
    signal = next_signal(hand.table)
    assert (won(signal), [*signal.refunds], signal.late) == ([], [token[0]], 1)


def test_a_slot_stays_open_for_as_long_as_the_clock_was_held_up(hand):
    access, network = hand.access(*(token := hand.withdraw())), hand.table.network
    hand.table.clock.tick(network.now + 0.06)
    hand.table.clock.receive(access, network.now + 0.061)
    assert won(next_signal(hand.table)) == [token[0]]


def test_a_second_withdrawal_gets_nothing_new_even_from_another_clock(hand):
    first, second = tokens.Blinded("01"), tokens.Blinded("02")
    issued = hand.ask_for_token(1, first)
    assert (hand.ask_for_token(1, first), hand.ask_for_token(1, second)) == (issued, None)
    restart_clock(hand.table)
    assert (hand.ask_for_token(1, second), hand.ask_for_token(1, first)) == (None, issued)
    assert issued and hand.ask_for_token(0, second) is None  # That episode has begun.


def test_whoever_leaves_with_a_token_counts_in_its_episode(hand):
    hand.ask_for_token(1, tokens.Blinded("01"))
    hand.table.leave(hand)
    firsts = [signal for signal in hand.table.reach(7).signals if not signal.context]
    assert [(signal.issued, signal.agents) for signal in firsts] == [(5, 5), (6, 6), (5, 5)]


def test_an_access_by_name_is_rejected(hand):
    hand.withdraw()
    slot = hand.table.clock.log.signal.slot
    hand.say(m.Access(**hand.sender, slot=slot, seat=hand.seat, resource=0))
    assert next_signal(hand.table).outcomes[0].state == "free"
    assert hand.table.clock.dropped["no-token"] == 1


@pytest.mark.parametrize(
    ("game", "lacks", "reason"),
    [
        ({"quota": "token"}, "tokens", "blind tokens"),
        ({"private_draws": True}, "private", "private"),
    ],
)
def test_an_agent_that_cannot_keep_to_the_rules_is_turned_away(game, lacks, reason):
    table = Table(**game, agents=2, resources=1)
    Hand(table, **{lacks: False})
    with pytest.raises(Ca3nonyError, match=reason):
        table.reach(1)


def test_a_mint_that_gives_an_agent_a_key_of_its_own_is_noticed():
    table = Table(quota="token", agents=2, resources=1, episodes=0).reach(20)
    marking, publish = tokens.MintKey(bytes(32), 0), table.network.publish

    def marked(sender, message):
        if isinstance(message, m.Withdrawal) and message.name == "agent-0":
            ((seat, request),) = message.requests
            reply = message.model_dump(exclude={"requests"})
            message = m.Issue(**reply, tokens=((seat, marking.issue(request)),))
        publish(sender, message)

    table.network.publish = marked
    signals = table.reach(34).signals[-8:]
    assert [bool(agent.dropped["wrong-key"]) for agent in table.agents] == [True, False]
    assert sum(len(won(signal)) for signal in signals) == 4
    assert not any(signal.invalid for signal in signals)  # The marked token was never shown.


BRISK = {"quota": "token", "agents": 4, "resources": 2, "episodes": 60, "strategy": "brisk"}
BRISK |= {"seed": 0}


@pytest.fixture(scope="module")
def calm():
    return simulate(**BRISK)


@pytest.mark.parametrize("role", ["agent", "authority", "clock"])
@pytest.mark.parametrize("seed", range(3))
def test_a_crash_costs_an_agent_two_episodes_at_most(calm, role, seed):
    struck = simulate(**BRISK, faults={"role": role, "crash": 1, "downtime": 2, "seed": seed})
    lost = [before - after for before, after in zip(calm.successes, struck.successes, strict=True)]
    assert min(lost) == 0 and (role == "agent") <= max(lost) <= 2


def test_an_agent_that_is_gone_for_good_holds_the_game_up_once():
    table = Table(quota="token", agents=3, resources=1, episodes=40).reach(10)
    table.network.detach(table.agents[0])
    assert table.finish().agents == 2
    assert table.network.now < 120 * 0.05 + 5.5


@pytest.mark.parametrize("seed", range(6))
def test_seeded_fault_runs_keep_the_rules_and_heal(seed):
    token_run(seed)


def with_success(signal, token="0" * 32):
    outcome = Outcome(resource=0, state="success", tokens=(token,))
    return {"outcomes": (outcome, *signal.outcomes[1:])}


@pytest.mark.parametrize(
    ("rule", "slot", "change"),
    [
        ("token-once", 26, lambda s: with_success(s[26], won(s[25])[0])),
        ("token-supply", 24, lambda s: {"issued": 4}),
        ("token-supply", 24, lambda s: {"issued": 2}),
        ("refund", 25, lambda s: {"refunds": {won(s[25])[0]: "0" * 192}}),
        ("refund", 1, lambda s: {"refunds": {}}),
        ("token-key", 25, lambda s: {"keys": s[3].keys}),
        ("token-key", 24, lambda s: {"keys": s[23].keys}),
    ],
)
def test_the_checker_finds_what_is_planted(rule, slot, change):
    game = {"quota": "token", "agents": 3, "resources": 1, "episodes": 0}
    table = Table(**game, mix={"bully": 1}, backoff=0.9)
    for seat, agent in enumerate(table.agents):
        table.network.detach(agent)
        table.attach(clock_agent(agent.name, agent.instance, place=seat, secret=Secret.of_seed(1)))
    signals = table.reach(28).signals
    assert check(StoredRun(table.scenario.rules, map(Step, signals))).ok
    signals[slot] = signals[slot].model_copy(update=change(signals))
    assert check(StoredRun(table.scenario.rules, map(Step, signals))).violations[0].rule == rule


@pytest.mark.parametrize(
    "more",
    [
        {"slot": 0},
        {"private_draws": False},
        {"enforcement": "group"},
        {"load": 1},
        {"hidden": 0.1},
        {"preferences": "uniform"},
        {"monitor_cost": 1},
        {"agents": 5_000, "resources": 50},
    ],
    ids=lambda more: next(iter(more)),
)
def test_what_would_give_an_agent_away_is_refused(more):
    with pytest.raises(
        InputError, match=f"^{next(iter(more))}: this cannot go with the quota token"
    ):
        simulate(quota="token", **more)


@pytest.mark.long
def test_compare_and_sweep_play_it():
    game = {"agents": 3, "resources": 2, "episodes": 10, "seed": 0}
    (row,) = ca3nony.compare(["brisk"], quota="token", runs=2, **game)
    assert (row["paid_jain"], row["engine"]) == (1, "roles")
    rows = ca3nony.sweep(vary={"quota": ["cash", "token"]}, strategy="brisk", **game).rows
    assert [row["jain"] for row in rows] == [1, 1]
    again = ca3nony.sweep(vary={"quota": ["cash"]}, strategy="brisk", quota="token", **game).rows
    assert again[0]["digest"] == rows[0]["digest"]


def test_a_name_that_leaves_the_lobby_and_returns_gets_no_second_token():
    table = Table(quota="token", agents=4, resources=1, episodes=0)
    for agent in table.agents:
        table.network.detach(agent)
    table.wait(0.5)
    for agent in table.agents:  # Their joins were on their way.
        table.clock.receive(m.Leave(name=agent.name, instance=agent.instance, run="run"), 0.5)
    issued = []
    for seat in range(4):
        hand = Hand(table, place=seat)
        table.until(lambda hand=hand: hand.placed)
        issued.append(hand.ask_for_token(0, tokens.Blinded(secrets.token_hex(16))))
        table.leave(hand)
        table.wait(0.1)
    assert [token is not None for token in issued] == [True, False, False, False]
    for number in range(3):
        table.agent(number)
    assert table.wait(10).clock.next_slot == 0  # The one that has left does not fill the lobby.
    table.agent(3)
    assert table.reach(0).clock.log.signal.issued == 5


def test_no_token_is_sent_before_its_request_is_on_the_disk(tmp_path, monkeypatch):
    table = Table(quota="token", agents=3, resources=1, episodes=4, path=tmp_path / "journal")
    unsynced, sent, publish = [], [], table.network.publish
    save = Journal.save_token_requests
    monkeypatch.setattr(Journal, "save_token_requests", lambda *it: unsynced.append(save(*it)))
    monkeypatch.setattr(os, "fsync", lambda _: unsynced.clear())

    def noted(sender, message):
        sent.extend([len(unsynced)] * isinstance(message, m.Issue))
        publish(sender, message)

    table.network.publish = noted
    with table.journal:
        assert table.finish().late == 0
    assert len(sent) >= 12 and not any(sent)


@pytest.mark.parametrize("private", [False, True])
def test_a_strategys_state_is_published_only_if_draws_are_public(private):
    table = Table(agents=1, resources=1, episodes=0, private_draws=private).reach(1_002)
    assert (table.journal.load_memory("agent-0") is None) == private
