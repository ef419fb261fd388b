"""Imports each public name on first use, so that a process pays only for what it needs."""

import sys
from importlib import import_module
from typing import Any

# The public names, by the module that defines them.
_MODULES = {
    "agents.strategy": "Access Action Feedback Hurry Monitor Rest Strategy Turn Yield",
    "agents.agreement": "Agreement",
    "api.files": "negotiate parking wireless",
    "api.games": "arun run simulate",
    "api.hunting": "hunt",
    "api.stored": "Export check export figures",
    "api.studies": "compare sweep",
    "applications.answers": "NegotiationResult",
    "applications.parking_answers": "ParkingResult ParkingStudy",
    "embedded.agent": "ConnectedAgent connect_agent",
    "embedded.holdings": "Holding",
    "embedded.lease": "Lease",
    "embedded.authority": "ConnectedAuthority connect_authority",
    "embedded.outcomes": "Outcome",
    "hunting.search": "HuntResult",
    "protocol.errors": "BrokerError Ca3nonyError InputError NameTaken NoSuchResource RunEnded "
    "StrategyError",
    "protocol.scenario": "Scenario",
    "results.checking.verdict": "Verdict",
    "results.summary": "Summary",
    "studies.compare": "Comparison",
    "studies.sweep": "SweepResult",
    "applications.wireless": "WirelessResult",
}


def __getattr__(name: str) -> Any:
    """Python calls this for each name that the package `ca3nony` does not have yet."""
    for module, names in _MODULES.items():
        if name in names.split():
            value = getattr(import_module(f"ca3nony.{module}"), name)
            setattr(sys.modules["ca3nony"], name, value)
            return value
    if name == "strategies":
        return import_module("ca3nony.strategies")
    raise AttributeError(f"module 'ca3nony' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(name for names in _MODULES.values() for name in names.split())
