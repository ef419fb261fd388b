"""Our own authority, with the one fault that is named on the command line."""

import os
import sys

from ca3nony.authority.authority import Authority
from ca3nony.broker.driver import Driver
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.process import run_until_stopped
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.game import Outcome

FAULT = sys.argv[1]


class Wrong(Authority):
    def receive(self, message, now):
        ledger, signal = self.ledger, isinstance(message, m.Signal)
        if isinstance(message, m.Welcome):
            if FAULT == "welcome":
                message.instance = self.instance if not self.placed else "taken"
            if FAULT == message.rules.enforcement != "gate":
                message.rules.enforcement = "gate"
        if signal and FAULT == "gate":  # It sees only its own resource.
            free = Outcome(resource=0, state="free")
            message.outcomes = (free, *message.outcomes[1:]) if message.slot else ()
        if signal and FAULT == "cash":
            message.new_currency = message.slot == 0
        if signal and FAULT == "duplicate" and ledger and message.slot < ledger.next_slot:
            ledger.apply(message)
        if signal and FAULT == "missed" and ledger and message.slot > ledger.next_slot:
            ledger.next_slot = message.slot
        super().receive(message, now)

    def send(self, message):
        if isinstance(message, m.Report) and message.outcome.state == FAULT:
            message.outcome.refund += 1
        super().send(message)


endpoint = Endpoint(broker=os.environ["CA3NONY_BROKER"])
role = Wrong(os.environ["CA3NONY_NAME"], "1")
run_until_stopped(Driver(role, endpoint, os.environ["CA3NONY_RUN"]).serve())
