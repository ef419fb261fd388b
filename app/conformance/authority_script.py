"""The rules that an authority is held to, and the games that try each of them.

The rules of a run never change, so the candidate is started once for each of `SCRIPTS`.
"""

import time
from typing import Any, ClassVar

from ca3nony.authority.clock.audit import difference
from ca3nony.authority.ledger import Ledger
from ca3nony.conformance.examiner import Stuck
from ca3nony.conformance.script import MemberScript, Steps
from ca3nony.conformance.scripted_clock import RUN, ScriptedClock
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.game import Posting, Rules
from ca3nony.protocol.messages.rounds import WHOLE, Round
from ca3nony.protocol.rules import calendar
from ca3nony.protocol.scenario import Scenario

_SHAPE = {"resources": 2, "episodes": 0, "commission": 0.05, "seed": 1}
_CANDIDATE_RESOURCE = 1


class AuthorityClock(ScriptedClock):
    """Plays the clock and the agents for one candidate authority, with a ledger to check it by.

    In its methods, `ours` are the seats that access the candidate's resource, and `others` the
    seats that access resource 0.
    """

    role = "authority"

    def __init__(self, prefix: str, timeout_s: float, rules: Rules) -> None:
        super().__init__(prefix, timeout_s, rules, agents=8)
        self.ledger = Ledger(rules)
        self._close: m.Close | None = None
        self._posting: Posting | None = None  # What the last signal did to the books.

    def _places(self, for_another: bool) -> dict[str, Any]:
        return {"places": (0 if for_another else _CANDIDATE_RESOURCE,), "books": self.ledger.books}

    def _complete(self, signal: m.Signal) -> None:
        ledger = self.ledger
        signal.fee = ledger.fee if signal.context else ledger.fee_for(signal.episode)
        signal.new_currency = not signal.context and ledger.renews(signal.episode)
        if self.rules.hold:  # Seat 7 is too poor for the fee.
            signal.fee, signal.new_currency = 3 * WHOLE, False
            cash = {seat: (8 - seat) * 2 * WHOLE for seat in range(signal.agents)}
            ends_at = time.time() + self.rules.hold
            state = Round(ends_at=ends_at, left=WHOLE, holders=(None, None), cash=cash, level=3)
            signal.round = state.model_copy(update={"wanting": (*cash,), "offered": (0, 1)})
        self._posting = ledger.apply(signal)

    def opening(self) -> m.Message:
        """An authority that sleeps hears of each later slot by its close, and of the end."""
        if "wakes" not in self.features or not self.signals[-1].slot:
            return self.signals[-1]
        if self.signals[-1].end:
            return m.Denial(**self.to, cause="ended", reason="the run has ended")
        return m.Heartbeat(run=RUN, instance="0", started=0, active=True, next_slot=0)

    def settle(self, ours: tuple[int, ...] = (), others: tuple[int, ...] = ()) -> m.Close:
        """End the slot with these accesses, and return its close without sending it."""
        close = m.Close(run=RUN, slot=len(self.signals) - 1, accesses=(others, ours))
        if self.rules.anonymous:  # A token stands for each seat.
            close.tokens = tuple(tuple(f"{seat:032x}" for seat in it) for it in close.accesses)
            close.accesses = (), ()
        close.posting = self._posting if "wakes" in self.features else None
        self._outcomes = tuple(self.ledger.settle(it, *close.on(it)) for it in range(2))
        return close

    async def close(self, ours: tuple[int, ...] = (), others: tuple[int, ...] = ()) -> None:
        """End the slot, send its close, and check the candidate's outcome against the ledger.

        The close is sent again whenever the candidate joins.
        """
        self._close = close = self.settle(ours, others)
        self.send(close)
        what = f"an outcome for slot {close.slot}"
        report = await self.expect(m.Report, what, lambda report: report.slot == close.slot)
        due = self._outcomes[_CANDIDATE_RESOURCE]
        if report.outcome != due:
            rule = None
            if report.outcome.resource != _CANDIDATE_RESOURCE:
                rule = "welcome"
            elif close.slot == 0:  # The first slot is played during the step for "welcome".
                rule = "free"
            given = f"in slot {close.slot}, with accesses by {[*ours]}"
            raise Stuck(f"{given}, {difference(report.outcome, due)}", rule)

    async def slot(self, ours: tuple[int, ...] = (), others: tuple[int, ...] = ()) -> None:
        self.next_signal()
        self.send(self.opening())
        await self.close(ours, others)

    async def to_episodes_end(self) -> None:
        while not calendar.ends_episode(self.signals[-1]):
            await self.slot()

    def _reply(self, message: m.Message) -> None:
        super()._reply(message)
        if isinstance(message, m.Join) and self._close:
            self.send(self._close)


class AuthorityScript(MemberScript[AuthorityClock]):
    KEYS: ClassVar[dict[str, object]] = {}
    """The scenario keys of its game."""
    RULES = {
        "free": "reports a slot in which nobody accessed",
        "collision": "charges a collision, and refunds it in full",
        "success": "charges a success, and refunds it less the commission",
        "gate": "refuses an access over quota, also after a success on another resource",
        "cash": "follows the fee, banked cash, newcomers and a new currency",
        "duplicate": "gives a repeated close the same outcome, and counts a repeated signal once",
        "missed": "joins again after a gap in the signals, and takes up the books",
    }

    def _make_clock(self, prefix: str, timeout_s: float) -> AuthorityClock:
        keys = {key: value for key, value in (_SHAPE | self.KEYS).items() if value is not None}
        return AuthorityClock(prefix, timeout_s, Scenario.of(keys).rules)

    def _steps(self) -> Steps:
        clock = self._clock
        return {
            "free": clock.to_episodes_end,
            "collision": lambda: clock.slot((0, 3, 5)),
            "success": lambda: clock.slot((2,)),
            "gate": self._over_quota,
            "cash": self._cash,
            "duplicate": self._duplicate,
            "missed": self._missed,
        }

    async def _finish_slot(self) -> None:
        await self._clock.close()

    async def _over_quota(self) -> None:
        """Seats 6 and 7 spend all that they have, on either resource, and then ask for more."""
        clock = self._clock
        await clock.to_episodes_end()
        for _ in range(2):
            for ours, others in [((6,), (7,)), ((6,), (7,)), ((7,), ()), ((1, 6), ())]:
                await clock.slot(ours, others)

    async def _cash(self) -> None:
        """A new currency refills seat 6, seat 8 joins with one fee, and seat 4 banks its turns."""
        clock = self._clock
        clock.agents = 9
        for seat in (6, 6, 8, 8, 8, 8, 8, 6, 6, 6, 4, 4, 4, 4, 4):
            await clock.slot((seat,))

    async def _duplicate(self) -> None:
        clock = self._clock
        await clock.to_episodes_end()
        await clock.slot((5,))
        await clock.close((5,))
        signal = clock.next_signal()
        for _ in range(6):  # If every copy were counted, seat 5 would be short of cash.
            clock.send(signal)
        await clock.close((5,))

    async def _missed(self) -> None:
        clock = self._clock
        await clock.to_episodes_end()
        # Seat 0 spends all that it has, in signals that are never sent.
        while clock.ledger.within_quota([0]):
            clock.next_signal()
            clock.settle(tuple(clock.ledger.within_quota([0])))
        clock.settle()
        await clock.slot((0,))


class OneRuleScript(AuthorityScript):
    """A game of another kind, in which some seats spend all that they have."""

    def _steps(self) -> Steps:
        return dict.fromkeys(self.RULES, self._play)

    def _got_stuck(self, rule: str, stuck: Stuck) -> None:
        """The first slot has been played rightly in the first game, so this game is the cause."""
        is_first_slot = (stuck.rule or rule) in ("welcome", "free")
        own = next(iter(self.RULES))
        super()._got_stuck(rule, Stuck(str(stuck), own) if is_first_slot else stuck)

    async def _play(self) -> None:
        await self._over_quota()


class NoRelayScript(OneRuleScript):
    KEYS = {"quota": "log", "enforcement": "no-relay"}
    RULES = {"no-relay": "under the log quota, lets an access over quota in unpaid"}


class GroupScript(OneRuleScript):
    KEYS = {"enforcement": "group"}
    RULES = {"group": "closes its resource after any refusal, until the episode ends"}


class PartsScript(OneRuleScript):
    OFFER, GAME = "parts", "with parts"
    RULES = {"parts": "joins the parts of a welcome, and asks again if one is missing"}

    def _make_clock(self, prefix: str, timeout_s: float) -> AuthorityClock:
        clock = super()._make_clock(prefix, timeout_s)
        clock.features += ("parts",)
        clock.in_parts, clock.lacks_a_part = {m.Welcome}, {m.Welcome}
        return clock


class PostingScript(OneRuleScript):
    OFFER, GAME = "wakes", "with wakes"
    RULES = {"postings": "keeps its books by the closes alone, and joins again after a gap"}

    def _make_clock(self, prefix: str, timeout_s: float) -> AuthorityClock:
        clock = super()._make_clock(prefix, timeout_s)
        clock.features += ("wakes",)
        return clock

    async def _play(self) -> None:
        for step in (self._over_quota, self._cash, self._missed):
            await step()


class TokenScript(OneRuleScript):
    OFFER, GAME = "tokens", "with tokens"
    KEYS = {"quota": "token", "commission": None}
    RULES = {"tokens": "settles a slot by the tokens in its close, and charges nothing"}


class SharesScript(OneRuleScript):
    OFFER, GAME = "space", "with shares"
    KEYS = {"shares": {"6": 2}}
    RULES = {"shares": "gives a seat with shares its income in each episode"}


class RoundScript(OneRuleScript):
    OFFER, GAME = "rounds", "in rounds"
    KEYS = {"hold": 60, "commission": None}
    RULES = {"rounds": "takes the balances from a round's `cash`, and refunds no success"}


SCRIPTS = (
    *(AuthorityScript, NoRelayScript, GroupScript),
    *(PartsScript, PostingScript, TokenScript, SharesScript, RoundScript),
)
