"""The module name that the first release had for `strategies.courteous`."""

from ca3nony.agents.strategies.courteous import Backoff, Courteous

__all__ = ["Backoff", "Courteous"]
