"""The built-in strategies, to import and to subclass.

Their constructors and the methods of `Strategy` are public. Their attributes may change between
releases.
"""

from ca3nony.agents.strategies.aloha import Aloha
from ca3nony.agents.strategies.bandits import Cexp3, Exp3, Exp4, Exp4p
from ca3nony.agents.strategies.brisk import Brisk
from ca3nony.agents.strategies.choosy import Choosy
from ca3nony.agents.strategies.courteous import Backoff, Courteous
from ca3nony.agents.strategies.deviants import Bully, Freeloader, Hoarder
from ca3nony.agents.strategies.neighbourly import Neighbourly
from ca3nony.agents.strategies.patient import Patient
from ca3nony.agents.strategies.slotted import Eca, Lmac, Scfl

__all__ = [
    "Aloha",
    "Backoff",
    "Brisk",
    "Bully",
    "Cexp3",
    "Choosy",
    "Courteous",
    "Eca",
    "Exp3",
    "Exp4",
    "Exp4p",
    "Freeloader",
    "Hoarder",
    "Lmac",
    "Neighbourly",
    "Patient",
    "Scfl",
]
