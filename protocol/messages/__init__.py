"""Every message on the wire.

A slot takes four steps: the clock's `Signal`, each due agent's `Access` or `Pass`, the clock's
`Close`, and each authority's `Report`. An outcome counts once it is in the next signal. The other
messages admit a process and bring it up to date. Any message may be lost, late or repeated.
"""

from ca3nony.protocol.messages.base import FromClock, FromMember, InRun, Message, Reply
from ca3nony.protocol.messages.history import Ask, History, Memory, ReplyPart, Snapshot, Sync
from ca3nony.protocol.messages.joining import (
    Denial,
    Heartbeat,
    Join,
    Leave,
    Probe,
    Rejection,
    Welcome,
)
from ca3nony.protocol.messages.leases import Claim, Grant, Use
from ca3nony.protocol.messages.slot import (
    Access,
    Answer,
    Answers,
    Close,
    Opening,
    Pass,
    Report,
    Signal,
)
from ca3nony.protocol.messages.tokens import Issue, Spend, Withdrawal

__all__ = [
    "Access",
    "Answer",
    "Answers",
    "Ask",
    "Claim",
    "Close",
    "Denial",
    "FromClock",
    "FromMember",
    "Grant",
    "Heartbeat",
    "History",
    "InRun",
    "Issue",
    "Join",
    "Leave",
    "Memory",
    "Message",
    "Opening",
    "Pass",
    "Probe",
    "Rejection",
    "Reply",
    "ReplyPart",
    "Report",
    "Signal",
    "Snapshot",
    "Spend",
    "Sync",
    "Use",
    "Welcome",
    "Withdrawal",
]
