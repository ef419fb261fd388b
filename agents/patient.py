"""The module name that the first release had for `strategies.patient`."""

from ca3nony.agents.strategies.patient import Patient

__all__ = ["Patient"]
