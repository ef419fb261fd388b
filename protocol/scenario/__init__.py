"""A scenario: the description of one game, as flags, variables, keywords or TOML give it."""

from ca3nony.protocol.scenario.keys import PACING, PAYOFF, SPACE, TIMETABLE
from ca3nony.protocol.scenario.model import DRAWN, Scenario

__all__ = ["DRAWN", "PACING", "PAYOFF", "SPACE", "TIMETABLE", "Scenario"]
