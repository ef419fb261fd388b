"""Members that hear no signals play the same game, and find their way back from any loss."""

from collections import Counter

import pytest
from table import Table

from ca3nony import Access, Monitor, Rest, Strategy, StrategyError, Yield, simulate
from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.loading import load
from ca3nony.agents.strategies.courteous import Courteous
from ca3nony.protocol import messages as m
from ca3nony.protocol import wire
from ca3nony.protocol.messages.wake import Wake

GAME = {"agents": 11, "resources": 3, "episodes": 40, "seed": 3}
DIGEST = simulate(**GAME, engine="roles").digest
EVENTS = [
    {"at": 12, "withdraw": 1},
    {"at": 18, "join": 1},
    {"at": 22, "restore": 1, "leave": 3},
    {"at": 30, "join": 9},
]
WORLDS = {
    "plain": {},
    "lossy": {"loss": 0.1, "quota": "log", "enforcement": "no-relay", "mix": {"bully": 1}},
    "punished": {"enforcement": "group", "mix": {"hoarder": 1}, "currency_episodes": 7},
    "eventful": {"events": EVENTS, "preferences": "uniform"},
    "loaded": {"load": 0.7, "events": EVENTS},
    "one context": {"agents": 3},
}


def intercept(table, lost=lambda role, message: False):
    """Returns the list of what is delivered from now on, each with its receiver."""
    delivered, transmit = [], table.network.transmit
    sent = received = None

    def carry(role, message):
        nonlocal sent, received
        if message is not sent:  # A message with many receivers crosses the wire once.
            sent, received = message, wire.decode(message.topic, wire.encode(message))
        if not lost(role, message):
            delivered.append((role, message))
            transmit(role, received)

    table.network.transmit = carry
    return delivered


def kinds(delivered):
    return Counter(type(message) for _, message in delivered)


def learned(table):
    return [vars(agent.players[0].strategy) for agent in table.agents]


@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.parametrize(
    "strategy", ["courteous", "backoff", "patient", "brisk", "choosy", "eca", "lmac", "aloha"]
)
def test_sleepers_play_the_same_game(strategy, world):
    game = GAME | {"strategy": strategy} | WORLDS[world]
    table = Table(**game, sleeps=True)
    delivered = intercept(table)
    summary, expected = table.finish(), simulate(**game, engine="roles")
    assert (summary.digest, summary.balances) == (expected.digest, expected.balances)
    assert {said.slot for _, said in delivered if type(said) is m.Signal} <= {0, 1}
    assert (summary.missed, summary.outages) == (0, 0)
    assert all(member.done for member in (*table.agents, *table.authorities))


class Diarist(Strategy):
    """Notes all that a strategy can see."""

    def __init__(self):
        self.diary = []

    def note(self, turn, *more):
        seen = turn.slot, turn.episode, turn.context, turn.contexts, turn.agents, turn.fee
        self.diary.append((*seen, turn.withdrawn, turn.queued, turn.draw.below(99), *more))

    def begin(self, turn):
        self.note(turn, "begin")
        self.context = turn.draw.below(turn.contexts)

    def act(self, turn):
        self.note(turn, "act")
        resource = turn.draw.below(turn.resources)
        if turn.context == self.context:
            return Access(resource, then_rest=turn.draw.chance(0.5))
        return Rest() if turn.draw.chance(0.05) else Monitor(resource)

    def learn(self, turn, feedback):
        self.note(turn, feedback)

    def next_access(self, turn):
        return self.context if self.context > turn.context else turn.contexts


@pytest.mark.parametrize("world", WORLDS)
def test_a_strategy_sees_all_that_it_would_awake(world):
    def diaries(sleeps):
        game = GAME | WORLDS[world] | {"strategy": "diarist"}
        table = Table({"diarist": Diarist}, sleeps=sleeps, **game)
        for slot, state in [(13, "blocked"), (17, "withdrawn"), (26, "withdrawn")]:
            post = table.reach(slot).authorities[2]
            setattr(post, state, not getattr(post, state))
        table.finish()
        return learned(table)

    assert diaries(sleeps=True) == diaries(sleeps=False)


class Restless(Courteous):
    """Unlike its parent, it starts afresh in each episode."""

    def begin(self, turn):
        self.claims = []
        super().begin(turn)


def test_a_subclass_is_not_held_to_what_is_known_of_its_parent():
    summary = Table({"own": Restless}, sleeps=True, strategy="own", **GAME).finish()
    assert summary.digest == simulate(**GAME, strategy=Restless).digest


class Fixed(Strategy):
    """Draws one turn for good, and makes every promise."""

    asked = 0

    def begin(self, turn):
        self.context = getattr(self, "context", None) or 1 + turn.draw.below(turn.contexts - 1)

    def act(self, turn):
        self.asked += 1
        return Access(0, then_rest=True) if turn.context == self.context else Yield()

    def next_access(self, turn):
        return self.context if self.context > turn.context else turn.contexts

    def ignores_busy(self):
        return True

    def first_access_next_episode(self, turn):
        return self.context


def test_a_users_strategy_that_makes_the_promises_is_woken_once_an_episode():
    game = {"agents": 6, "resources": 1, "episodes": 30, "quota": "none", "seed": 1}
    table = Table({"fixed": Fixed}, strategy="fixed", sleeps=True, **game)
    delivered = intercept(table.reach(6))
    summary = table.finish()
    assert summary.digest == simulate(**game, strategy=Fixed).digest
    woken = Counter(role for role, said in delivered if type(said) is Wake and not said.end)
    settled = [agent for agent in table.agents if summary.successes[agent.players[0].seat] == 30]
    assert settled and {woken[agent] for agent in settled} == {29}


def test_a_promise_that_raises_is_reported_as_the_strategys_error():
    class Broken(Fixed):
        def first_access_next_episode(self, turn):
            return "soon"

    with pytest.raises(
        StrategyError, match=r"broken failed in seat .* first_access_next_episode returned"
    ):
        Table({"broken": Broken}, strategy="broken", sleeps=True, **GAME).finish()


@pytest.mark.parametrize("agents", [8, 64])
def test_a_settled_slot_costs_by_its_resources(agents):
    table = Table(agents=agents, resources=4, episodes=0, strategy="brisk", sleeps=True)
    table.until(lambda: table.tallied.tally.totals.converged_at)
    start = table.reach(table.clock.next_slot + agents).clock.next_slot
    delivered = intercept(table.reach(start))
    table.reach(start + 48)
    counts = kinds(delivered)
    del counts[m.Heartbeat]
    assert counts == dict.fromkeys((Wake, m.Access, m.Close, m.Report), 48 * 4)


@pytest.mark.parametrize("world", [{"hidden": 0.2}, {"monitor_cost": 1}])
def test_agents_stay_awake_where_a_wake_would_not_do(world):
    table = Table(**GAME, **world, sleeps=True)
    delivered = intercept(table)
    assert table.finish().digest == simulate(**GAME, **world).digest
    assert Wake not in kinds(delivered)


@pytest.mark.parametrize("kind", [Wake, m.Close, m.Access])
def test_a_lost_message_is_repeated(kind):
    table, sent = Table(**GAME, sleeps=True), Counter()

    def lost(_, message):
        sent[type(message)] += 1
        return type(message) is kind and sent[kind] % 5 == 0

    intercept(table, lost)
    summary = table.finish()
    assert (summary.digest, summary.missed) == (DIGEST, 0)


@pytest.mark.parametrize("pacing", [{"deadline": 0.5}, {"slot": "50ms"}])
@pytest.mark.parametrize("cut", [1, GAME["agents"]])
def test_sleepers_that_were_cut_off_until_they_had_left_come_back(pacing, cut):
    table = Table(**GAME | {"episodes": 0}, **pacing, silent_episodes=2, sleeps=True).reach(100)
    table.network.latency_s = 0.004  # So that lock-step plays hundreds of slots, not thousands.
    away, back_at = table.agents[:cut], table.network.now + 3
    delivered = intercept(table, lambda role, _: role in away and table.network.now < back_at)
    table.wait(6).reach(table.clock.next_slot + 40)
    assert any(signal.missed for signal in table.signals)
    assert not any(signal.missed for signal in table.signals[-8:])
    assert table.signals[-1].agents == GAME["agents"]
    assert m.Signal not in kinds(delivered)


def test_a_game_that_waits_for_a_sleepers_lost_answer_alone_goes_on():
    table = Table(agents=1, resources=1, episodes=30, deadline=0.5, sleeps=True).reach(9)
    back_at = table.network.now + 3
    intercept(table, lambda _, sent: type(sent) is m.Access and table.network.now < back_at)
    assert table.finish().finished


@pytest.mark.parametrize("slot", [0, 1, 96, 98])
def test_any_role_may_restart(slot):
    table = Table(**GAME, sleeps=True).reach(slot)
    table.network.detach(table.clock)
    table.start_clock()
    table.reach(slot + 9)
    for role in (table.agents[4], table.authorities[1]):
        table.network.detach(role)
    table.agent(4), table.authority(1)
    summary = table.finish()
    assert (summary.digest, summary.missed, summary.outages) == (DIGEST, 0, 0)


@pytest.mark.long
def test_a_settled_sleeper_still_stores_its_memory():
    game = {"agents": 4, "resources": 1, "episodes": 600, "keep_slots": 1_100}
    table = Table(**game, sleeps=True).reach(2_300)
    assert table.journal.oldest > 0
    for number, agent in enumerate(table.agents):
        assert table.journal.remembered_at(agent.name) == 2_000
        table.network.detach(agent)
        table.agent(number)
    assert table.finish().digest == simulate(**game).digest


def test_a_process_that_takes_a_sleepers_name_is_not_held_to_its_promise():
    table = Table(agents=4, resources=1, episodes=60, sleeps=True).reach(163)
    last = table.agents[table.signals[-1].outcomes[0].seats[0]]
    table.network.detach(last)
    table.attach(clock_agent(last.name, "new", own=load("bully")))
    table.network.detach(table.authorities[0])  # So the episode waits for the newcomer.
    table.wait(2).authority(0)
    table.reach(165)
    assert table.clock.game.slot.promises.answered_in(last.players[0].seat) == 164


def test_under_a_clock_that_wakes_nobody_they_hear_the_signals_again():
    game = {"agents": 100, "resources": 20, "episodes": 8}
    table = Table(**game, deadline=2, sleeps=True).reach(22)
    table.network.poke(table.clock, table.clock.connected)  # Its next heartbeat is due at once.
    table.reach(24).network.detach(table.clock)
    for entry in table.journal.entries():  # As a released clock reads them, and their joins.
        table.journal.save(entry.model_copy(update={"wakes": False}))
    transmit = table.network.transmit
    table.network.transmit = lambda role, said: transmit(
        role, said.model_copy(update={"wakes": False}) if type(said) is m.Join else said
    )
    table.start_clock()
    assert table.finish().digest == simulate(**game).digest
    assert all("signal" in role.subscriptions for role in (*table.agents, *table.authorities))


def test_nothing_for_a_sleeper_is_larger_than_a_signal():
    game = {"agents": 40, "resources": 2, "episodes": 5, "load": 0.2}
    table = Table(**game, sleeps=True)
    delivered = intercept(table)
    assert table.finish().digest == simulate(**game).digest
    sizes = [wire.size(said) for _, said in delivered if type(said) in (Wake, m.ReplyPart)]
    assert max(sizes) <= table.clock.log.largest_signal_bytes
    assert any(type(said) is m.ReplyPart and said.of == "wake" for _, said in delivered)
    assert m.Sync not in kinds(delivered)


def test_a_posting_that_is_too_large_gives_way_to_the_books():
    game = {"agents": 2, "resources": 2, "episodes": 3, "events": [{"at": 2, "join": 60}]}
    table = Table(**game, sleeps=True)
    delivered = intercept(table)
    assert table.finish().digest == simulate(**game).digest
    closes = [said for _, said in delivered if type(said) is m.Close]
    assert {close.slot for close in closes if not close.posting} == {2}


def test_a_timed_slot_needs_one_round_trip_whatever_is_free_or_withdrawn():
    table = Table(agents=30, resources=2, episodes=6, strategy="eca", slot="50ms", sleeps=True)
    table.network.latency_s = 0.01
    table.reach(37).authorities[1].withdrawn = True
    delivered = intercept(table)
    assert table.finish().missed == 0
    assert m.Sync not in kinds(delivered)


def test_a_short_journal_keeps_what_sleepers_have_slept_through():
    game = {"agents": 20, "resources": 1, "episodes": 6, "strategy": "eca", "keep_slots": 4}
    table = Table(**game, sleeps=True).reach(78)
    table.network.detach(table.clock)
    table.start_clock()
    assert table.finish().digest == simulate(**game).digest


def test_an_authority_that_was_replaced_in_its_sleep_hears_of_the_end():
    table = Table(**GAME | {"episodes": 150}, deadline=0.5, slot="20ms", sleeps=True).reach(9)
    post, back_at = table.authorities[0], table.network.now + 3
    intercept(table, lambda role, _: role is post and table.network.now < back_at)
    table.authority(3)
    table.finish()
    assert post.standing_by
    assert post.done


def test_the_result_of_another_access_is_no_feedback():
    table = Table(
        {"diarist": Diarist}, agents=1, resources=2, episodes=9, strategy="diarist", sleeps=True
    )
    (agent,), transmit = table.agents, table.network.transmit
    table.network.transmit = lambda role, said: transmit(
        role,
        said.model_copy(update={"resource": 1 - (said.resource or 0)})
        if type(said) is Wake
        else said,
    )
    assert table.finish().successes == [9]
    assert {entry[-1] for entry in agent.players[0].strategy.diary} == {"begin", "act"}


def test_a_process_with_many_seats_hears_the_signals():
    table = Table(**GAME, sleeps=True)
    fleet = table.attach(clock_agent("fleet", "1", count=2, sleeps=True))
    assert table.finish().agents == GAME["agents"] + 2
    assert "signal" in fleet.subscriptions


def test_a_late_copy_of_a_history_does_not_make_it_skip_slots():
    agent = Table(**GAME, sleeps=True).reach(40).agents[0]
    reached, to = agent.next_slot, {"run": "run", "name": agent.name, "instance": agent.instance}
    for next_slot in (1, reached + 3):
        agent.receive(m.History(**to, signals=(), oldest=0, next_slot=next_slot), 0)
    assert agent.next_slot == reached
