"""Agents that learn to share resources by courtesy, as processes over MQTT.

The names below are the public API. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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
    from ca3nony.api import figures, run, simulate
    from ca3nony.protocol.errors import Ca3nonyError, InputError, StrategyError
    from ca3nony.protocol.scenario import Scenario
    from ca3nony.results.summary import Summary

__all__ = [
    "Access",
    "Action",
    "Ca3nonyError",
    "Feedback",
    "InputError",
    "Monitor",
    "Rest",
    "Scenario",
    "Strategy",
    "StrategyError",
    "Summary",
    "Turn",
    "Yield",
    "figures",
    "run",
    "simulate",
]

# Each is imported on first use, so that a process pays only for what it needs.
_MODULES = {
    "agents.strategy": "Access Action Feedback Monitor Rest Strategy Turn Yield",
    "protocol.errors": "Ca3nonyError InputError StrategyError",
    "protocol.scenario": "Scenario",
    "results.summary": "Summary",
    "api": "figures run simulate",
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
