"""Agents that learn to share resources by courtesy, as processes over MQTT.

The names below are the public API. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ca3nony.agents.strategy import Access, Action, Feedback, Monitor, Rest, Strategy, Turn, Yield
from ca3nony.protocol.errors import Ca3nonyError, InputError, StrategyError
from ca3nony.protocol.scenario import Scenario

if TYPE_CHECKING:
    from ca3nony.api import figures, run, simulate
    from ca3nony.lab.summary import Summary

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

# Imported on first use, so that an agent's process does not pay for them.
_LAZY = {"figures": "api", "run": "api", "simulate": "api", "Summary": "lab.summary"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module 'ca3nony' has no attribute {name!r}")
        return getattr(import_module(f"ca3nony.{_LAZY[name]}"), name)
