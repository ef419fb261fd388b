"""The phases that the clock goes through in each slot, as one table.

    LOBBY ──▶ STORED ──▶ OPEN ──▶ (HELD) ──▶ CLOSED ──▶ SETTLED
               │  ▲                                        │
               │  └────────────────────────────────────────┘
               └──▶ ENDING ──▶ FINISHED

In a game of rounds, a slot with nothing on offer is RESTING in place of OPEN.

The game works out which `Trigger` has come about, and `TRANSITIONS` alone says which phase follows.
A clock that restarts begins in `STORED`, since its last signal is in the journal.
"""

from enum import StrEnum, auto

from ca3nony.protocol.messages.fields import MemberKind


class Phase(StrEnum):
    LOBBY = auto()  # The clock waits for all the members that the scenario starts with.
    STORED = auto()  # The slot's signal is in the journal, and this process has yet to send it.
    OPEN = auto()  # The signal is sent. The clock waits for the agents' answers and leases.
    RESTING = auto()  # In rounds, the signal offers nothing. The clock waits for a change.
    HELD = auto()  # An episode's last slot is over, but some agents lack tokens for the next.
    CLOSED = auto()  # The close is sent. The clock waits for the authorities' outcomes.
    SETTLED = auto()  # The outcomes are in. The game stays here only for `Game.pause_before`.
    ENDING = auto()  # The run's last signal is sent. The clock waits for members to acknowledge it.
    FINISHED = auto()


class Trigger(StrEnum):
    READY = auto()  # The phase has all that it waits for.
    TIME_UP = auto()  # Its deadline has passed. Whoever has not answered is taken to be silent.
    TOKENS_DUE = auto()  # Its time is up, but the next episode cannot begin yet.
    NO_OFFER = auto()  # The stored signal is of a round, and has nothing on offer.
    RUN_OVER = auto()  # The stored signal is the run's last.


P, T = Phase, Trigger
# fmt: off
TRANSITIONS: dict[Phase, dict[Trigger, Phase]] = {
    P.LOBBY:    {T.READY: P.STORED},
    P.STORED:   {T.READY: P.OPEN,     T.RUN_OVER: P.ENDING,  T.NO_OFFER: P.RESTING},
    P.RESTING:  {T.READY: P.CLOSED},
    P.OPEN:     {T.READY: P.CLOSED,   T.TIME_UP: P.CLOSED,   T.TOKENS_DUE: P.HELD},
    P.HELD:     {T.READY: P.CLOSED,   T.TIME_UP: P.CLOSED},
    P.CLOSED:   {T.READY: P.SETTLED,  T.TIME_UP: P.SETTLED},
    P.SETTLED:  {T.READY: P.STORED},
    P.ENDING:   {T.READY: P.FINISHED, T.TIME_UP: P.FINISHED},
    P.FINISHED: {},
}
# fmt: on

BEFORE_THE_SIGNAL = P.LOBBY, P.STORED
TAKES_ACCESSES = P.OPEN, P.HELD
AFTER_THE_CLOSE = P.CLOSED, P.SETTLED


def role_awaited_in(phase: Phase) -> MemberKind:
    """Whose messages a slot waits for in a phase: outcomes after the close, and else answers."""
    return "authority" if phase in AFTER_THE_CLOSE else "agent"
