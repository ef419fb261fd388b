"""How far the clock trusts each member, as one table of states.

Every member is in one `State`. The clock's other parts tell the roster what happened, as an
`Event`, and `TRANSITIONS` alone says what follows. A pair that it does not list changes nothing.

The aim is that no member costs the game more than a deadline or two, while an honest one gets back
in. A member that misses a deadline is waited for again on any sign of life, since in lock-step its
answers would otherwise always be late. But it is in doubt for a while, as is one that has sent a
wrong message, and if it then misses a deadline it is faulty. A faulty member is waited for only in
short trials, with pauses between them, until it has gone some episodes without a fault.

A member is *active* if it has a part in the game, *live* if the clock also waits for it, and
*trusted* if it is live and not on trial.
"""

import math
from dataclasses import dataclass, field
from enum import Enum, auto

from ca3nony.authority.clock.journal.records import Entry
from ca3nony.protocol import limits
from ca3nony.protocol.parts import PartJoiner


class State(Enum):
    # The clock waits for a member in these states.
    PRESENT = auto()
    DOUBTFUL = auto()  # It has lately missed a deadline, or sent a wrong message.
    ON_TRIAL = auto()  # It was faulty, and is waited for briefly in each slot.
    # It does not wait for these, but they keep their part in the game.
    AWAY = auto()  # It has missed a deadline, and has shown no sign of life since.
    FAULTY = auto()  # It missed one while in doubt, or failed a trial.
    FINISHED = auto()  # It has acknowledged the run's end.
    # These have departed, and have no part from the next episode on.
    LAPSED = auto()  # It was silent for too many episodes.
    EXPELLED = auto()  # It lapsed while it was faulty.
    LEFT = auto()  # It said that it leaves.


class Event(Enum):
    STARTED = auto()  # A new process joins under its name.
    SIGN_OF_LIFE = auto()  # It sent a join, a sync or a late answer, which proves no more.
    CATCHING_UP = auto()  # It sent a late answer to a later slot than any before.
    ACCEPTED = auto()  # A message of its own counted.
    WRONG = auto()  # It sent a message that breaks the protocol.
    MISSED = auto()  # It missed a deadline, or was muted.
    SILENT = auto()  # Nothing was accepted for the scenario's `silent_episodes`.
    CLEARED = auto()  # It has gone `CLEAN_EPISODES` without a fault.
    LEAVES = auto()
    END_SENT = auto()  # The clock has sent the run's last signal.
    END_SEEN = auto()  # The member has acknowledged that signal.


S, E = State, Event
_ALIVE = E.STARTED, E.SIGN_OF_LIFE, E.CATCHING_UP, E.ACCEPTED
_IN_DOUBT, _TO_TRIAL = dict.fromkeys(_ALIVE, S.DOUBTFUL), dict.fromkeys(_ALIVE, S.ON_TRIAL)
# fmt: off
TRANSITIONS: dict[State, dict[Event, State]] = {
    S.PRESENT:  {E.WRONG: S.DOUBTFUL, E.MISSED: S.AWAY, E.SILENT: S.LAPSED},
    S.DOUBTFUL: {E.CLEARED: S.PRESENT, E.MISSED: S.FAULTY, E.SILENT: S.LAPSED},
    S.ON_TRIAL: {E.CLEARED: S.PRESENT, E.WRONG: S.FAULTY, E.MISSED: S.FAULTY, E.SILENT: S.EXPELLED},
    S.AWAY:     {**_IN_DOUBT, E.WRONG: S.FAULTY, E.SILENT: S.LAPSED, E.END_SENT: S.PRESENT},
    S.FAULTY:   {**_TO_TRIAL, E.SILENT: S.EXPELLED},
    S.LAPSED:   _IN_DOUBT,
    S.EXPELLED: _TO_TRIAL,
    S.LEFT:     {E.STARTED: S.PRESENT},
    S.FINISHED: {},
}
FROM_ANY_STATE = {E.LEAVES: S.LEFT, E.END_SEEN: S.FINISHED}
# fmt: on

TRUSTED = S.PRESENT, S.DOUBTFUL
WAITED_FOR = (*TRUSTED, S.ON_TRIAL)
DEPARTED = S.LAPSED, S.EXPELLED, S.LEFT
MISTRUSTED = S.ON_TRIAL, S.FAULTY

# Each trial that runs out doubles the next, and is followed by a pause that is longer by a factor.
FIRST_TRIAL_S = 0.5
LAST_TRIAL_S = 32.0
PAUSE_FACTOR = 8
CLEAN_EPISODES = 10


@dataclass(slots=True, eq=False)
class MemberRecord:
    """A member as the clock sees it. Only the roster changes its entry and its state."""

    entry: Entry
    state: State
    accepted_in: int  # The episode of its last message that counted, or of its return.
    erred_in: int = 0  # The episode of its last wrong message, or change of state.
    failed_in: float = -math.inf  # The episode in which it last failed a trial.
    let_back: bool = False  # It had been replaced, and has been on trial since it came back.
    trial_s: float = FIRST_TRIAL_S
    trial_at: float = -math.inf  # When its trial began, or else the earliest that one may.
    # The game keeps these slots: the latest that it has answered, in time or not, the last during
    # which it was heard to play, and the last that closed without it.
    answered_slot: int = -1
    played_slot: int = -1
    missed_slot: int = -1
    memory_parts: PartJoiner = field(default_factory=lambda: PartJoiner(limits.MAX_MEMORY_BYTES))

    @property
    def live(self) -> bool:
        """Whether the clock waits for it."""
        return self.state in WAITED_FOR

    @property
    def trusted(self) -> bool:
        return self.state in TRUSTED
