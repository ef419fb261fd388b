"""The module name that the first release had for `strategies.bandits`."""

from ca3nony.agents.strategies.bandits import Bandit, Cexp3, Exp3, Exp4, Exp4p

__all__ = ["Bandit", "Cexp3", "Exp3", "Exp4", "Exp4p"]
