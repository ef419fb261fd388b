"""The module name that the first release had for `strategies.deviants`."""

from ca3nony.agents.strategies.deviants import Bully, Freeloader, Hoarder

__all__ = ["Bully", "Freeloader", "Hoarder"]
