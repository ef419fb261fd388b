"""Agents that learn to share resources by courtesy, as processes over MQTT.

The names below are the public API. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ca3nony.agents.agreement import Agreement
    from ca3nony.agents.strategy import (
        Access,
        Action,
        Feedback,
        Monitor,
        Rest,
        Strategy,
        Turn,
        Yield,
    )
    from ca3nony.api.files import negotiate, parking, wireless
    from ca3nony.api.games import arun, run, simulate
    from ca3nony.api.stored import Export, check, export, figures
    from ca3nony.api.studies import compare, sweep
    from ca3nony.applications.answers import NegotiationResult
    from ca3nony.applications.parking_answers import ParkingResult, ParkingStudy
    from ca3nony.applications.wireless import WirelessResult
    from ca3nony.embedded.agent import ConnectedAgent, Lease, connect_agent
    from ca3nony.embedded.authority import ConnectedAuthority, Outcome, connect_authority
    from ca3nony.protocol.errors import (
        BrokerError,
        Ca3nonyError,
        InputError,
        NameTaken,
        NoSuchResource,
        RunEnded,
        StrategyError,
    )
    from ca3nony.protocol.scenario import Scenario
    from ca3nony.results.checking.checker import Verdict
    from ca3nony.results.summary import Summary
    from ca3nony.studies.compare import Comparison
    from ca3nony.studies.sweep import SweepResult

__all__ = [
    "Access",
    "Action",
    "Agreement",
    "BrokerError",
    "Ca3nonyError",
    "Comparison",
    "ConnectedAgent",
    "ConnectedAuthority",
    "Export",
    "Feedback",
    "InputError",
    "Lease",
    "Monitor",
    "NameTaken",
    "NegotiationResult",
    "NoSuchResource",
    "Outcome",
    "ParkingResult",
    "ParkingStudy",
    "Rest",
    "RunEnded",
    "Scenario",
    "Strategy",
    "StrategyError",
    "Summary",
    "SweepResult",
    "Turn",
    "Verdict",
    "WirelessResult",
    "Yield",
    "arun",
    "check",
    "compare",
    "connect_agent",
    "connect_authority",
    "export",
    "figures",
    "negotiate",
    "parking",
    "run",
    "simulate",
    "sweep",
    "wireless",
]

# Each is imported on first use, so that a process pays only for what it needs.
_MODULES = {
    "agents.strategy": "Access Action Feedback Monitor Rest Strategy Turn Yield",
    "agents.agreement": "Agreement",
    "api.files": "negotiate parking wireless",
    "api.games": "arun run simulate",
    "api.stored": "Export check export figures",
    "api.studies": "compare sweep",
    "applications.answers": "NegotiationResult",
    "applications.parking_answers": "ParkingResult ParkingStudy",
    "embedded.agent": "ConnectedAgent Lease connect_agent",
    "embedded.authority": "ConnectedAuthority Outcome connect_authority",
    "protocol.errors": "BrokerError Ca3nonyError InputError NameTaken NoSuchResource RunEnded "
    "StrategyError",
    "protocol.scenario": "Scenario",
    "results.checking.checker": "Verdict",
    "results.summary": "Summary",
    "studies.compare": "Comparison",
    "studies.sweep": "SweepResult",
    "applications.wireless": "WirelessResult",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"ca3nony.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'ca3nony' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
