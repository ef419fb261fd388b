"""Our own peer, with the one fault that is named on the command line."""

import os
import sys

from ca3nony import Scenario
from ca3nony.agents.assembly import peer_agent
from ca3nony.agents.loading import load
from ca3nony.agents.uplinks.air import AirUplink
from ca3nony.broker.driver import Driver
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.process import run_until_stopped
from ca3nony.protocol.peers.air import Air
from ca3nony.protocol.peers.census import Census
from ca3nony.protocol.peers.timekeeper import Timekeeper

FAULT = sys.argv[1]
fields = AirUplink.fields
PATCHES = {
    "propose": (Census, "propose_if_due", lambda *_: None),
    "jump": (Timekeeper, "hear", lambda *_: None),
    "foreign": (Air, "admits", lambda _, message: message.slot < 2**39),
    "doubt": (Census, "_believable", lambda *_: True),
    "leave": (AirUplink, "leave", lambda _: None),
    "early": (AirUplink, "fields", lambda uplink, offset: fields(uplink, offset) | {"offset": 0.7}),
}
if FAULT in PATCHES:
    setattr(*PATCHES[FAULT])
scenario = Scenario(context="agreed", resources=2, slot=0.1)
recipe, rate = load("bully" if FAULT == "back-off" else "courteous"), 2 if FAULT == "pace" else 1
peer = peer_agent(os.environ["CA3NONY_NAME"], "1", scenario, recipe, timer_rate=rate)
endpoint = Endpoint(broker=os.environ["CA3NONY_BROKER"])
run_until_stopped(Driver(peer, endpoint, os.environ["CA3NONY_RUN"]).serve())
