"""Our own agent, with the one fault that is named on the command line."""

import os
import sys

from wrong_members import ClockAgent

from ca3nony.agents.loading import Recipe
from ca3nony.agents.strategies.courteous import Backoff, Courteous
from ca3nony.agents.strategies.deviants import Bully
from ca3nony.broker.driver import Driver
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.process import run_until_stopped
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.game import Rules

FAULT = sys.argv[1]


class Touchy(Courteous):
    def learn(self, turn, feedback):
        super().learn(turn, feedback)
        if feedback.result == "refused":
            self.claims[turn.context] = None


class Rigid(Courteous):
    def act(self, turn):
        if turn.contexts != 3:
            os._exit(3)
        return super().act(turn)


class Blind(Courteous):
    def learn(self, turn, feedback):
        if feedback.result != "free" or turn.context < 3:
            super().learn(turn, feedback)


class Wrong(ClockAgent):
    def tick(self, now):
        if FAULT != "retry":
            super().tick(now)

    def receive(self, message, now):
        signal = isinstance(message, m.Signal)
        ignored = {
            "duplicate": signal and message.slot < self.next_slot,
            "missed": signal and message.slot > self.next_slot,
            "round-gap": isinstance(message, m.Heartbeat) and bool(self.source.contestant),
            "probe": isinstance(message, m.Probe),
            "end": signal and message.end,
        }
        if FAULT == "welcome" and isinstance(message, m.Welcome):
            message.instance = self.instance if not self.source.placed else "taken"
        if isinstance(message, m.Welcome) and FAULT in Rules.model_fields:
            setattr(message.rules, FAULT, Rules.model_fields[FAULT].default)
        if FAULT == "junk":
            message.run = self.source.run or message.run
        if FAULT == "learn-missed" and isinstance(message, m.History):
            self.start_from(message.signals[-1].slot)
        if not ignored.get(FAULT):
            super().receive(message, now)

    def send(self, message):
        if FAULT == "well-formed" and isinstance(message, m.Pass):
            message.slot = -1
        if FAULT == "round-offered" and isinstance(message, m.Access) and self.source.contestant:
            message.resource = 0
        if FAULT == "idle" and isinstance(message, m.Access):
            message.idle_until = message.slot + 99
        super().send(message)


STRATEGIES = {"back-off": Bully, "rest": Backoff, "keep": Touchy, "contexts": Rigid, "claim": Blind}
recipe = Recipe("wrong", STRATEGIES.get(FAULT, Courteous), {})
agent = Wrong(os.environ["CA3NONY_NAME"], "1", own=recipe)
endpoint = Endpoint(broker=os.environ["CA3NONY_BROKER"])
run_until_stopped(Driver(agent, endpoint, os.environ["CA3NONY_RUN"]).serve())
