"""Agents that learn to share resources by courtesy, as processes over MQTT.

The names below are the public API. Everything else may change between releases.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ca3nony.agents.agreement import Agreement
    from ca3nony.agents.strategy import (
        Access,
        Action,
        Feedback,
        Hurry,
        Monitor,
        Rest,
        Strategy,
        Turn,
        Yield,
    )
    from ca3nony.api.files import negotiate, parking, wireless
    from ca3nony.api.games import arun, run, simulate
    from ca3nony.api.hunting import hunt
    from ca3nony.api.stored import Export, check, export, figures
    from ca3nony.api.studies import compare, sweep
    from ca3nony.applications.answers import NegotiationResult
    from ca3nony.applications.parking_answers import ParkingResult, ParkingStudy
    from ca3nony.applications.wireless import WirelessResult
    from ca3nony.embedded.agent import ConnectedAgent, connect_agent
    from ca3nony.embedded.authority import ConnectedAuthority, connect_authority
    from ca3nony.embedded.holdings import Holding
    from ca3nony.embedded.lease import Lease
    from ca3nony.embedded.outcomes import Outcome
    from ca3nony.hunting.search import HuntResult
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
    from ca3nony.results.checking.verdict import Verdict
    from ca3nony.results.summary import Summary
    from ca3nony.studies.compare import Comparison
    from ca3nony.studies.sweep import SweepResult
else:  # At run time, each name is imported on first use.
    from ca3nony.api.lazy_names import __dir__ as __dir__
    from ca3nony.api.lazy_names import __getattr__ as __getattr__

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
    "Holding",
    "HuntResult",
    "Hurry",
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
    "hunt",
    "negotiate",
    "parking",
    "run",
    "simulate",
    "sweep",
    "wireless",
]
