"""Topologies, shares, a fixed K and errors of monitoring: the rules, in every way of playing."""

import itertools
import random

import networkx as nx
import pytest
from harness import cli_json, real_data
from hypothesis import given, settings
from hypothesis import strategies as st
from table import Table

import ca3nony
from ca3nony import Access, InputError, Monitor, Scenario, Strategy, simulate
from ca3nony.api import playable
from ca3nony.protocol import limits
from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.results.checking.checker import check
from ca3nony.results.stored import open_run
from ca3nony.rl import parallel_env

PATH = [("ann", "bob"), ("bob", "cy"), ("cy", "di"), ("di", "gateway")]
WORLD = {
    "topology": "random",
    "radio_range": 0.45,
    "hops": 2,
    "agents": 8,
    "resources": 2,
    "episodes": 30,
    "shares": {"1": 2},
    "false_busy": 0.1,
    "burst_share": 0.1,
    "loss": 0.05,
    "events": ["at=8,join=2", "at=16,withdraw=1", "at=22,leave=3,restore=1"],
    "mix": {"bully": 1, "brisk": 2, "courteous": 1},
    "strategy": "neighbourly",
}


@pytest.mark.parametrize("strategy", ["courteous", "brisk", "aloha", "bully"])
@pytest.mark.parametrize("more", [{}, {"loss": 0.2, "load": 0.7, "events": "at=9,join=3,leave=1"}])
def test_a_complete_graph_is_the_game_without_one(strategy, more):
    game = {"agents": 6, "resources": 3, "episodes": 20, "strategy": strategy} | more
    plain, linked = simulate(**game), simulate(**game, topology=nx.complete_graph(9 if more else 6))
    assert (linked.digest, linked.utilization) == (plain.digest, plain.utilization)


@pytest.mark.parametrize(("hops", "winners"), [(1, [0, 4]), (2, [])])
def test_an_access_fails_only_beside_one_within_its_hops_and_a_monitor_hears_one_link(
    hops, winners
):
    heard = {}

    class Speaks(Strategy):
        def act(self, turn):
            return Access(0)

    class Listens(Strategy):
        def act(self, turn):
            return Monitor(0)

        def learn(self, turn, feedback):
            heard[id(self)] = feedback.result

    # Seats 0 to 4 speak. The first is two links from the next three, and the fifth from seat 3.
    links = [(0, 5), (5, 1), (1, 2), (2, 3), (3, 6), (6, 4), (6, 7)]
    game = {"resources": 1, "episodes": 2, "contexts": 1, "mix": {Speaks: 5}, "strategy": Listens}
    summary = simulate(**game, topology=links, hops=hops)
    assert [seat for seat, count in enumerate(summary.successes) if count] == winners
    assert [*heard.values()] == ["busy", "busy", "free"]
    assert (summary.throughput, summary.utilization) == (len(winners), bool(winners))


def test_monitoring_is_wrong_as_often_as_the_scenario_says():
    seen = []

    class Watches(Strategy):
        def act(self, turn):
            return Monitor(turn.slot % 2)

        def learn(self, turn, feedback):
            seen.append((feedback.resource, feedback.result))

    game = {"agents": 20, "resources": 2, "episodes": 12, "events": "at=1,withdraw=1"}
    simulate(**game, strategy=Watches, false_busy=0.1, false_free=0.3, engine="roles")
    later = seen[200:]
    assert 2 * later.count((0, "busy")) / len(later) == pytest.approx(0.1, abs=0.03)
    assert 2 * later.count((1, "free")) / len(later) == pytest.approx(0.3, abs=0.04)


@pytest.mark.long
@settings(max_examples=12)
@given(
    seed=st.integers(0, 999),
    load=st.sampled_from([None, 0.6]),
    false_free=st.sampled_from([0, 0.2]),
    enforcement=st.sampled_from(["gate", "no-relay", "group"]),
    quota=st.sampled_from(["cash", "log"]),
)
def test_sleeping_agents_play_the_same_game_and_it_passes_the_check(tmp_path_factory, **more):
    journal = tmp_path_factory.mktemp("run") / "journal.sqlite"
    table = Table(path=journal, sleeps=True, **WORLD, **more)
    with table.journal:
        assert table.finish().digest == simulate(**WORLD, **more).digest
    assert all("signal" not in agent.subscriptions for agent in table.agents)
    assert ca3nony.check(journal).ok


@pytest.mark.parametrize("packing", [{}, {"agents_per_process": 4}])
@pytest.mark.long
def test_it_is_the_same_game_over_a_broker(mosquitto, tmp_path, packing):
    game = WORLD | {"load": 0.8, "false_free": 0.05}
    summary = ca3nony.run(**game, **packing, broker=mosquitto.url, out=tmp_path)
    assert summary.digest == simulate(**game, engine="kernel").digest
    assert summary.digest == simulate(tmp_path / "scenario.toml").digest
    assert ca3nony.check(tmp_path).ok and ca3nony.figures(tmp_path)


@pytest.mark.parametrize("seed", range(3))
def test_crashes_and_lost_messages_change_nothing(tmp_path, seed):
    faults = "drop=0.05,duplicate=0.1,reorder=0.1,crash=4"
    shaken = simulate(**WORLD, seed=seed, faults=faults, deadline=0, out=tmp_path)
    assert shaken.digest == simulate(**WORLD, seed=seed).digest and ca3nony.check(tmp_path).ok


@pytest.mark.parametrize("fault", ["a loser wins", "a winner loses", "another graph"])
def test_the_check_works_each_success_out_from_the_graph(tmp_path, fault):
    simulate(topology=PATH, resources=1, episodes=30, strategy="aloha,crowd=2", out=tmp_path)
    assert ca3nony.check(tmp_path).ok
    with open_run(tmp_path) as run:
        steps = [*run.steps]
        mixed = next(o for step in steps for o in step.signal.outcomes if o.losers)
        if fault == "another graph":
            run.details.scenario = Scenario(topology=[*PATH, ("ann", "gateway"), ("ann", "di")])
        else:
            wrongly = (
                mixed.losers[1:] if fault == "a loser wins" else mixed.seats[1:] + mixed.seats[:1]
            )
            mixed.losers = wrongly
        run.steps = iter(steps)
        assert {"one-winner", "occupancy"} & {it.rule for it in check(run).violations}


def test_a_success_beside_a_collision_is_charged_and_exported_apart(tmp_path):
    simulate(topology=PATH, resources=1, episodes=30, strategy="aloha,crowd=2", out=tmp_path)
    rows = ca3nony.export(tmp_path).accesses
    paid = {(row["result"], row["commission"] > 0) for row in rows if row["paid"]}
    assert paid == {("success", True), ("collision", False)}


OTHER_RULES = [pytest.param(it, marks=pytest.mark.long) for it in ("brisk", "patient", "lmac")]


@pytest.mark.parametrize("strategy", ["neighbourly", "courteous", *OTHER_RULES])
def test_a_gateway_gets_its_four_turns_in_a_full_game(strategy):
    game = {"agents": 13, "shares": {"gateway": 4}, "strategy": strategy, "episodes": 20_000}
    for seed in range(5):
        summary = simulate(**game, seed=seed, engine="kernel")
        assert (summary.contexts, summary.utilization, summary.jain, summary.served) == (4, 1, 1, 1)
        assert [context for context, _ in summary.turns[0]] == [0, 1, 2, 3]


@pytest.mark.long
@pytest.mark.parametrize("quota", ["cash", "log"])
@pytest.mark.parametrize("shares", [1, 3])
def test_a_bully_has_no_more_than_its_shares(quota, shares):
    game = {"agents": 2, "resources": 2, "contexts": 8, "episodes": 250, "quota": quota}
    summary = simulate(**game, mix={"bully": 1}, shares={0: shares}, engine="kernel")
    assert summary.over_quota and 249 * shares <= summary.successes[0] <= 250 * shares


@pytest.mark.long
def test_load_grows_with_the_shares():
    game = {"agents": 5, "episodes": 2_000, "contexts": 8, "strategy": "neighbourly", "load": 0.4}
    first, second, *_ = simulate(**game, shares={0: 3}, engine="kernel").successes
    assert (first, second) == pytest.approx((2_400, 800), rel=0.1)


def test_an_agent_gets_the_seat_of_its_name_and_an_unknown_node_is_refused():
    table = Table(topology=PATH, shares={"gateway": 2})
    for agent in table.agents:
        table.leave(agent)
    table.wait(1)
    names = "gateway", "ann", "agent-2"
    agents = [table.attach(ca3nony.agents.assembly.clock_agent(name, name)) for name in names]
    table.until(lambda: all(agent.players for agent in agents))
    assert [agent.players[0].seat for agent in agents] == [4, 0, 2]
    with pytest.raises(Ca3nonyError, match="no node 'eve'; give --name one of ann, bob"):
        table.attach(ca3nony.agents.assembly.clock_agent("eve", "eve"))
        table.wait(5)


@settings(max_examples=25)
@given(seed=st.integers(0, 999), hops=st.integers(1, 3))
def test_the_graph_and_its_colouring_agree_with_networkx(seed, hops):
    scenario = Scenario(topology="random", agents=30, radio_range=0.25, hops=hops, seed=seed)
    graph = scenario.graph
    theirs = nx.random_geometric_graph(30, 0.25, pos=dict(enumerate(graph.positions)))
    assert graph.links == sorted(theirs.edges)
    assert [*map(set, graph.conflicts)] == [set(nx.power(theirs, hops)[n]) for n in range(30)]
    colouring = graph.colouring({3: 2})
    assert len(colouring[3]) == 2
    assert all(
        {*colouring[a]}.isdisjoint(colouring[b]) for a in range(30) for b in graph.conflicts[a]
    )
    assert graph.colours({}) == 1 + max(nx.greedy_color(nx.power(theirs, hops), "DSATUR").values())


@pytest.mark.long
def test_neighbourly_settles_where_a_rule_that_takes_only_free_turns_is_stuck():
    game = {"topology": nx.mycielski_graph(7), "resources": 2, "contexts": 4, "episodes": 400}
    runs = {s: simulate(**game, strategy=s, runs=10) for s in ("neighbourly", "brisk", "scfl")}
    assert runs["neighbourly"].converged_at < 40 * 4 and runs["brisk"].converged_runs < 5
    assert runs["scfl"].converged_runs > 5


@pytest.mark.parametrize("hops", [1, 2])
def test_with_too_few_turns_nobody_starves(hops):
    game = {"topology": "random", "agents": 60, "radio_range": 0.25, "hops": hops, "resources": 2}
    contexts = Scenario(**game).graph.colours({}) // 3
    game |= {"contexts": contexts, "strategy": "neighbourly"}
    earlier, later = (simulate(**game, episodes=count) for count in (2_000, 3_000))
    assert later.converged_at is None and (hops == 2 or later.served > 0.5)
    assert all(a < b for a, b in zip(earlier.successes, later.successes, strict=True))


@pytest.mark.long
def test_grenoble_has_its_links_and_colours_and_settles_on_no_more_turns():
    file = str(real_data("grenoble.k7.gz"))
    one, two = (playable.completed(Scenario(topology=file, hops=hops)).graph for hops in (1, 2))
    pairs = [(seat, other) for seat, others in enumerate(two.conflicts) for other in others]
    assert (len(one.links), one.colours({}), len(pairs) // 2, two.colours({})) == (204, 8, 474, 18)
    game = {"resources": 2, "contexts": 9, "strategy": "neighbourly", "episodes": 2_000}
    assert simulate(**game, topology=pairs, runs=10).converged_runs == 10


@pytest.mark.long
def test_a_graph_of_ten_thousand_nodes_plays_on_both_engines(tmp_path):
    draw = random.Random(1)
    links = {(n, (n + draw.randint(1, 60)) % 10_000) for n in range(10_000) for _ in range(25)}
    assert len(links) > 200_000
    (tmp_path / "links.csv").write_text("".join(f"{a},{b}\n" for a, b in links))
    words = "simulate", "--topology", tmp_path / "links.csv", "--strategy", "neighbourly"
    assert cli_json(*words, "--episodes", 300)["converged_at"]
    roles, kernel = (cli_json(*words, "--episodes", 2, "--engine", e) for e in ("roles", "kernel"))
    assert roles["digest"] == kernel["digest"]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"topology": "random"}, "positions need a radio_range"),
        ({"topology": "randon"}, "should be random or a file"),
        ({"topology": [1, 2, 3]}, "a list of pairs"),
        ({"topology": PATH, "agents": 4}, "the topology has 5 nodes, but agents is 4"),
        ({"topology": PATH, "shares": {"gatewy": 2}}, "no agent is called 'gatewy'"),
        ({"shares": {"16": 2}}, "no agent is called '16'; there are 16"),
        ({"shares": {"3": 2, "agent-3": 3}}, "a share twice"),
        ({"shares": {"3": 5}, "contexts": 4}, "5 turns need as many contexts"),
        ({"topology": PATH, "radio_range": 3}, "radio_range: it needs a topology of positions"),
        ({"topology": PATH, "min_delivery": 0.9}, "it needs a topology of delivery ratios"),
        ({"hops": 2}, "hops: it needs a topology"),
        ({"topology": PATH, "hidden": 0.1}, "hops 2 gives hidden terminals"),
        ({"topology": PATH, "context": "agreed"}, "peers keep time and count N by hearing every"),
        ({"topology": PATH, "quota": "token"}, "it needs the seat of each access"),
        ({"topology": PATH, "hold": 60}, "a resource has one holder"),
        ({"topology": nx.complete_graph(16)}, "120 links, and the limit is 100"),
        ({"topology": "random", "radio_range": 2}, "makes over 100 links"),
        ({"topology": nx.star_graph(30), "hops": 2}, "over 200 pairs of agents"),
    ],
)
def test_what_cannot_be_played_is_refused_with_the_cause(monkeypatch, values, cause):
    monkeypatch.setattr(limits, "MAX_LINKS", 100)
    monkeypatch.setattr(limits, "MAX_CONFLICTS", 200)
    with pytest.raises(InputError, match=cause):
        simulate(**values)


def test_a_learner_hears_and_meets_only_its_neighbours():
    env = parallel_env(topology=[(0, 1), (1, 2), (2, 3), (3, 4)], resources=1, seed=0)
    env.reset()
    observations, rewards, *_ = env.step({"agent_0": 1, "agent_1": 2, "agent_2": 1, "agent_4": 2})
    assert [int(seen[1]) for seen in observations.values()] == [1, 5, 1, 0, 4]
    assert [*rewards.values()] == [1, 0, 1, 0, 0]


def test_negotiate_gives_each_node_turns_that_none_near_it_has():
    result = ca3nony.negotiate(topology=PATH, resources=["x", "y"], hops=2, shares={"gateway": 2})
    turns = {(row["agent"], row["turn"], row["resource"]) for row in result}
    assert len(turns) == 6 and result.colours == 4 and result.figure
    near = nx.power(nx.Graph(PATH), 2)
    pairs = itertools.combinations(turns, 2)
    assert not any(near.has_edge(a[0], b[0]) for a, b in pairs if a[1:] == b[1:])
    with pytest.raises(InputError, match="the topology has no node 'eve'"):
        ca3nony.negotiate(["ann", "eve"], 2, topology=PATH)


def test_under_load_the_drawing_has_the_turn_of_a_node_that_was_silent_in_the_last_episode():
    result = ca3nony.wireless(topology=PATH, rate=0.02, episodes=200, warm_up=0)
    labels = [text.get_text() for text in result.network.axes[0].texts]
    assert [] in result.summary.turns and all(":" in label for label in labels) and len(labels) == 5


@pytest.mark.long
def test_wireless_sets_the_game_beside_a_central_schedule_and_draws_the_network(tmp_path):
    (tmp_path / "links.csv").write_text("".join(f"{a},{b}\n" for a, b in PATH))
    words = "--topology", tmp_path / "links.csv", "--shares", "gateway=2", "--channels", 1
    result = cli_json(
        "wireless", *words, "--episodes", 30, "--warm-up", 60, "--out", tmp_path / "o"
    )
    assert (result["strategy"], result["colours"], result["turns"]) == ("neighbourly", 3, 4)
    assert (result["negotiated"]["throughput"], result["tdma"]["throughput"]) == (6 / 4, 6 / 3)
    assert result["tdma"]["collisions"] == 0 < result["aloha"]["collisions"]
    assert (tmp_path / "o/network.png").exists()
    assert simulate(tmp_path / "o/scenario.toml").agent_names == [
        "ann",
        "bob",
        "cy",
        "di",
        "gateway",
    ]
