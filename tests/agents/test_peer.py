"""Peers on the virtual network."""

import json
import zlib

import pytest
from harness import ROOT
from peer_runs import peer_run, settled, start

import ca3nony
from ca3nony import InputError, Scenario, simulate
from ca3nony.agents.assembly import peer_agent
from ca3nony.agents.loading import load
from ca3nony.protocol.messages.peers import Calendar, Hello, Transmission
from ca3nony.results.checking.checker import check
from ca3nony.results.stored import Step, StoredRun
from ca3nony.simulation.network import Network

both = pytest.mark.parametrize("context", ["attached", "agreed"])
SMALL = {"agents": 6, "resources": 2, "strategy": "brisk"}


def play_for(game, slots):
    end = game.network.now + slots * 0.05
    game.network.run(lambda: game.network.now >= end)
    return game


def settle(game, slots=400):
    game.network.run(lambda: settled(game), slots * 0.05)
    signals = game.tallied.journal.signals()
    assert check(StoredRun(game.tallied.journal.scenario.rules, map(Step, signals))).ok
    return game


def endless(context, **values):
    return start(Scenario.of(SMALL | {"context": context, "episodes": 0} | values))


@both
@pytest.mark.long
def test_they_converge_about_as_soon_as_with_a_clock(context):
    peers = simulate(context=context, episodes=40, runs=4)
    assert (peers.converged_runs, peers.utilization, peers.jain) == (4, 1, 1)
    assert peers.agreed_at + peers.converged_at < 2 * simulate(episodes=40, runs=20).converged_at
    assert peers.outages == 0


@both
def test_a_seed_replays_and_leaves_an_ordinary_run_folder(context, tmp_path):
    game = SMALL | {
        "context": context,
        "episodes": 30,
        "faults": "drop=0.1,split=1,skew=200,crash=2",
    }
    summary = simulate(**game, out=tmp_path)
    assert summary.digest == simulate(tmp_path / "scenario.toml").digest
    assert ca3nony.check(tmp_path).ok and (summary.episodes, summary.finished) == (30, True)
    (row,) = ca3nony.compare(["brisk"], context=context, agents=3, episodes=20, runs=2)
    assert row["agreed_at"] is not None


def test_when_4_leave_and_8_join_all_come_to_k_5_and_converge_again():
    summary = simulate(
        context="agreed", strategy="brisk", episodes=90, events="at=30,leave=4,join=8"
    )
    assert (summary.agents, summary.contexts, summary.utilization, summary.jain) == (20, 5, 1, 1)
    assert summary.reconverged[0]


def test_when_the_peer_that_proposes_is_killed_the_others_count_again():
    game = settle(endless("agreed", agents=5))
    game.network.detach(game.peers.pop("peer-0"))
    play_for(game, 70)
    assert settle(game).tallied.tally.totals.contexts == 2


@both
@pytest.mark.long
def test_timers_that_drift_apart_hold_the_schedule(context):
    """Left alone, the fastest and the slowest would be 15 slots apart in the end."""
    game = settle(endless(context, agents=4, episodes=10**6, faults="skew=5000"))
    rates = [0.05 / peer.source.slot_s for peer in game.peers.values()]
    totals = game.tallied.tally.totals
    before = totals.collisions, totals.agreement.out_of_step, totals.schedule
    play_for(game, 15 / (max(rates) - min(rates)))
    assert (totals.collisions, totals.agreement.out_of_step, totals.schedule) == before


@both
def test_two_halves_that_converged_apart_merge_into_one_schedule(context):
    faults = "split=1,downtime=30,until=0.000001,skew=5000"
    game = play_for(endless(context, agents=8, episodes=10**5, faults=faults), 590)
    assert all(peer.players[0].strategy.trust for peer in game.peers.values())
    assert {peer.source.air.census.calendar.agents for peer in game.peers.values()} == {
        4 if context == "agreed" else 8
    }
    assert not settled(game)
    assert settle(play_for(game, 20)).tallied.tally.totals.agreement.out_of_step > 0


@both
@pytest.mark.parametrize(
    "claim",
    [
        {"slot": 10**9},
        {"slot": 2**40 - 5},
        {"slot": 2**53 - 1},
        {"agents": 6, "episode": 2**53 - 1},
        {"agents": 1_024},
        {"names": 200},
    ],
)
def test_an_absurd_claim_crashes_nobody_and_the_rest_recover(context, claim):
    game = settle(endless(context, burst_share=0, episodes=0))
    liar = game.peers["peer-3"]
    for _ in range(10):
        fields = liar.uplink.fields(0.9) | {"instance": "liar", "seat": 999}
        fields["slot"] = claim.get("slot", fields["slot"])
        if "agents" in claim:
            fields["calendar"] = Calendar(
                slot=fields["slot"], episode=claim.get("episode", 0), agents=claim["agents"]
            )
        for number in range(claim.get("names", 1)):
            fields["name"] = f"a-{number}"
            game.network.publish(liar, Transmission(**fields, resource=0))
            game.network.publish(liar, Hello(**fields))
        play_for(game, 2)
    assert settle(play_for(game, 160)).tallied.tally.totals.contexts == 3
    assert all(peer.next_slot < 2**40 for peer in game.peers.values())  # So a newcomer can join.


@pytest.mark.parametrize("strategy", ["courteous", "brisk", "lmac"])
def test_a_calendar_that_only_shifts_the_episode_breaks_no_promise(strategy):
    game = play_for(endless("agreed", resources=1, strategy=strategy), 60)
    for _ in range(10):
        game.network.run(lambda: game.peers["peer-0"].current.context == 1)
        peer, at = game.peers["peer-0"], game.peers["peer-0"].current
        shifted = Calendar(slot=at.slot - 3, episode=at.episode, agents=6)
        game.network.publish(peer, Hello(**peer.uplink.fields(0) | {"calendar": shifted}))
        assert play_for(game, 7).peers["peer-1"].source.air.census.calendar == shifted


def test_of_two_peers_with_one_name_one_takes_another():
    game = settle(endless("agreed", agents=2))
    twin = peer_agent("peer-0", "twin", game.tallied.journal.scenario, load("brisk"))
    game.peers["twin"] = twin
    game.network.attach(twin)
    assert settle(game).tallied.tally.totals.contexts == 2 and twin.name == "peer-0-twin"


@both
@pytest.mark.parametrize("names", [("peer-89", "peer-720"), ("van", "van")])
def test_programs_whose_names_give_one_seat_each_get_their_own_turn_and_leases(context, names):
    scenario, network = Scenario(context=context, agents=2, resources=2), Network()
    peers = [
        peer_agent(name, str(number), scenario, load("brisk"), for_program=True)
        for number, name in enumerate(names)
    ]
    assert peers[0].players[0].seat == peers[1].players[0].seat
    for peer in peers:
        peer.leases.wanted = True
        network.attach(peer)

    def all_agree_and_hold_leases():
        held = [peer.leases.lease.resource for peer in peers if peer.leases.lease]
        assert len(held) == len(set(held))
        return len(held) == 2 and all(peer.agreements.standing for peer in peers)

    network.run(all_agree_and_hold_leases, limit_s=60)
    assert {peer.agreements.standing.resource for peer in peers} == {0, 1}


def test_junk_and_other_games_are_dropped_with_the_reason():
    game = settle(endless("attached"))
    peer = game.peers["peer-0"]
    fields = Transmission(**peer.uplink.fields(0), resource=0).model_dump() | {"name": "x"}
    peer.feed("air/0/x", b"\xff", 0)
    for change in (
        {"slot": 2**53},
        {"offset": 7},
        {"resources": 3},
        {"calendar": None},
        {"context": "agreed"},
        {"withdrawals": 7},
        {"slot_seconds": 0.05 + 1e-12},
    ):
        peer.feed("air/0/x", json.dumps(fields | change).encode(), 0)
    assert peer.dropped == {"not-json": 1, "wrong-shape": 2, "other-game": 4}
    assert any("--resources 3" in note.fields["reason"] for note in peer.notes)


@pytest.mark.parametrize(("latency_s", "warns"), [(0.02, False), (0.03, True)])
def test_a_peer_says_so_if_the_broker_is_too_slow_for_the_slot(latency_s, warns):
    game, notes = endless("agreed"), []
    game.network.latency_s = latency_s
    game.peers["peer-0"].note = lambda _, event: notes.append(event)
    play_for(game, 200)
    assert any("a longer --slot" in note for note in notes) == warns


@both
@pytest.mark.parametrize("seat", [None, 0])
def test_peers_with_no_seat_or_with_the_same_one_still_find_turns(context, seat):
    game = endless(context, agents=4)
    scenario = game.tallied.journal.scenario
    play_for(game, 10)
    for name, old in game.peers.items():
        game.network.detach(old)
        game.peers[name] = peer_agent(name, name + "2", scenario, load("brisk"), seat=seat)
        game.network.attach(game.peers[name])
    settle(play_for(game, 80))


@pytest.mark.long
@both
def test_interference_load_and_hidden_pairs_apply(context):
    game = {"context": context, "agents": 6, "resources": 2, "episodes": 250, "strategy": "brisk"}
    assert simulate(**game, loss=0.2).jammed == pytest.approx(0.2 * 1_500, rel=0.2)
    loaded, clocked = (simulate(**game | {"context": c}, load=0.5) for c in (context, "clock"))
    assert sum(loaded.successes) == pytest.approx(sum(clocked.successes), rel=0.03)
    assert loaded.delay_mean == pytest.approx(clocked.delay_mean, rel=0.4)
    game |= {"strategy": "courteous", "episodes": 60}
    assert simulate(**game, hidden=1).collisions > 3 * simulate(**game).collisions


@both
def test_k_follows_a_scheduled_withdrawal_and_nobody_wins_the_resource(context, tmp_path):
    events = ["at=20,withdraw=1", "at=45,restore=1"]
    summary = simulate(context=context, **SMALL, episodes=75, events=events, out=tmp_path)
    tables = ca3nony.export(tmp_path)
    contexts = [row["contexts"] for row in tables.episodes]
    assert contexts[5:] == [3] * 15 + [6] * 25 + [3] * 30
    out = [row for row in tables.turns if row["resource"] == 1 and 20 <= row["episode"] < 45]
    assert {row["state"] for row in out} == {"withdrawn"} and summary.withdrawn == 25 * 6
    assert all(summary.reconverged) and (summary.utilization, summary.outages) == (1, 0)
    assert ca3nony.check(tmp_path).ok


def test_a_peer_says_so_if_another_has_other_withdrawals():
    game = endless("agreed", events=["at=5,withdraw=1", "at=5,join=1", "at=9,restore=1"])
    peer, reasons = game.peers["peer-0"], []
    assert peer.source.air.world.withdrawals_checksum == zlib.crc32(b"5:1;9:")
    peer.note = lambda *_, **fields: reasons.append(fields.get("reason"))
    unaware = Scenario.of(SMALL | {"context": "agreed"})
    game.network.attach(peer_agent("unaware", "1", unaware, load("brisk")))
    play_for(game, 30)
    assert "it has other events that withdraw and restore resources" in reasons
    assert "unaware" not in peer.source.air.census.heard


@both
@pytest.mark.parametrize("preferences", ["uniform", "distance", ROOT / "examples/preferences.csv"])
def test_peers_heed_their_preferences(context, preferences):
    shape = {"agents": 6, "resources": 6} if isinstance(preferences, str) else {}
    game = {"context": context, "preferences": preferences, "episodes": 40, "runs": 4, **shape}
    choosy, blind = (simulate(**game, strategy=name) for name in ("choosy", "brisk"))
    assert choosy.converged_runs == 4
    assert 0 <= choosy.welfare_loss < blind.welfare_loss


def test_a_bully_takes_what_it_likes():
    summary = simulate(context="attached", **SMALL, episodes=50, mix={"bully": 1})
    assert summary.successes[0] > 2 * 50


@pytest.mark.parametrize("seed", [*range(6), 595, 955])
def test_seeded_fault_runs_agree_and_converge(seed):
    peer_run(seed)


@pytest.mark.parametrize(
    "more",
    [
        *({"quota": "cash"}, {"quota": "token"}, {"enforcement": "group"}, {"slot": 0}),
        *({"deadline": 3}, {"events": "at=3,join=1"}),
        *({"monitor_cost": 1}, {"faults": "role=clock,crash=1"}),
        {"agents": 1_025},
    ],
    ids=lambda more: next(iter(more)),
)
def test_what_needs_a_clock_or_an_authority_is_refused(more):
    with pytest.raises(InputError, match=f"^{next(iter(more))}: this cannot go with .*, as "):
        simulate(**{"context": "attached"} | more)
