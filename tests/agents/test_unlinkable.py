"""What an eavesdropper learns from the timing of a game with tokens, on the virtual network.

Each attack must fail, and must succeed once the defence against it is taken out.
"""

import json
import random
from functools import partial

import pytest
from eavesdropper import Eavesdropper
from unruly_network import UnrulyNetwork

from ca3nony import Scenario
from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.secret import Secret
from ca3nony.agents.uplinks.timetable import Timetable
from ca3nony.agents.uplinks.tokens import TokenUplink
from ca3nony.authority.authority import Authority
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.pace import BlindPace
from ca3nony.protocol import messages as m
from ca3nony.protocol import wire
from ca3nony.results.tallied_clock import TalliedClock

SEED, SLOT_S, AGENTS = 2**50, 0.1, 12
SCENARIO = Scenario(agents=AGENTS, resources=6, episodes=14, quota="token", seed=SEED, slot=SLOT_S)


class Tapped(UnrulyNetwork):
    """Each agent gets every message a little later than the agent before it."""

    def __init__(self):
        super().__init__(random.Random(0), skew_ppm=0)
        self.heard = []
        self.clock = TalliedClock(Journal.create(None, "run", SCENARIO), "c", 0).clock
        self.starts = {"clock": lambda _: self.clock, "posts": partial(Authority, "posts", count=6)}
        for seat in range(AGENTS):
            options = {"place": seat, "secret": Secret.of_seed(SEED)}
            self.starts[f"agent-{seat}"] = partial(clock_agent, f"agent-{seat}", **options)
        self.agents = [*map(self.start, self.starts)][2:]

    def publish(self, sender, message):
        self.heard.append((self.now, message.topic, json.loads(wire.encode(message))))
        super().publish(sender, message)

    def transmit(self, receiver, message):
        seat = int(receiver.name[6:]) if receiver.kind == "agent" else 0
        self.after(self.latency_s + seat * 1e-4, self.deliver, receiver, message)

    def deliver(self, role, message):
        if role in self._subscribed:
            super().deliver(role, message)

    def overhear(self, in_each_slot=lambda slot: None):
        while not self.clock.log.over:
            slot = self.clock.next_slot
            self.run(lambda slot=slot: self.clock.next_slot > slot, 60)
            in_each_slot(slot)
        return Eavesdropper(self.heard, SEED)

    def stall_agents(self, _):
        """Each is held up from just after the signal until late in the slot."""
        for agent in self.agents:
            self.after(0.05 * SLOT_S, self.freeze, agent, self.draw.uniform(0.4, 0.7) * SLOT_S)

    def restart_broker(self, slot):
        if slot % 6 == 2:
            self.after(0.05 * SLOT_S, self._drop_every_link)

    def _drop_every_link(self):
        for role in self.processes:
            self.detach(role)
            self.after(
                0.1 if role.kind != "agent" else self.draw.uniform(0.2, 1.5), self.attach, role
            )


def without_secret_delays(monkeypatch):
    monkeypatch.setattr(Timetable, "_draw", lambda *_: 0)


def without_putting_off(monkeypatch):
    monkeypatch.setattr(Timetable, "_gap_s", -1)


def accessing_on_a_welcome(monkeypatch):
    monkeypatch.setattr(TokenUplink, "_on_signal", property(lambda _: True, lambda *_: None), False)


def keeping_accesses_over_a_reconnection(monkeypatch):
    monkeypatch.setattr(Timetable, "drop_spends", lambda _: None)


@pytest.mark.long
@pytest.mark.parametrize(
    ("trouble", "attack", "defences_out"),
    [
        (lambda *_: None, Eavesdropper.by_order, [without_secret_delays]),
        (Tapped.stall_agents, Eavesdropper.by_leaving_together, [without_putting_off]),
        (
            Tapped.restart_broker,
            Eavesdropper.by_rejoining,
            [accessing_on_a_welcome, keeping_accesses_over_a_reconnection],
        ),
    ],
    ids=["order", "stalls", "restarts"],
)
def test_an_attack_on_timing_works_only_without_its_defence(
    monkeypatch, trouble, attack, defences_out
):
    def linked():
        network = Tapped()
        return attack(network.overhear(partial(trouble, network)))

    assert linked() < 2 / AGENTS
    for take_out in defences_out:
        with monkeypatch.context() as patched:
            take_out(patched)
            assert linked() > 3 / AGENTS, take_out.__name__


@pytest.mark.parametrize("silent", [True, False])
def test_no_slot_opens_until_all_have_had_the_time_to_reconnect(monkeypatch, silent):
    if not silent:
        monkeypatch.setattr(BlindPace, "reconnected", lambda *_: None)
    network = Tapped()
    network.run(lambda: network.clock.next_slot > 2 and network.heard[-1][1] == "close")
    network._drop_every_link()
    network.run(lambda: network.clock.game.slot.signal.slot > 2, 60)
    assert (len(network._subscribed) == len(network.processes)) == silent


@pytest.mark.parametrize(
    ("rules", "fields", "reason"),
    [
        ({"private_draws": False}, {}, "public draws"),
        ({}, {"slot_seconds": 0}, "no slot's length"),
        ({"quota": "cash"}, {"places": (7,)}, "takes back"),
    ],
)
def test_an_agent_refuses_a_welcome_that_would_give_it_away(rules, fields, reason):
    agent = clock_agent("a", "1")
    agent.connected(0)
    to = {"run": "r", "name": "a", "instance": "1", "next_slot": 0, "start": 0, "places": (0,)}
    sound = m.Welcome(**to, rules=SCENARIO.rules, strategies=(("brisk", 1),), slot_seconds=SLOT_S)
    if reason == "takes back":
        agent.receive(sound, 0)
    players = agent.players
    unsafe = fields | {"rules": SCENARIO.rules.model_copy(update=rules)}
    agent.receive(sound.model_copy(update=unsafe), 0)
    assert agent.players is players and reason in agent.notes[-1].fields["reason"]
