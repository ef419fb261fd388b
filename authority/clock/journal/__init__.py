"""The journal: the SQLite file that holds a run's signals, members and checkpoints."""

from ca3nony.authority.clock.journal.store import Journal

__all__ = ["Journal"]
