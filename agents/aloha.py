"""The module name that the first release had for `strategies.aloha`."""

from ca3nony.agents.strategies.aloha import Aloha

__all__ = ["Aloha"]
