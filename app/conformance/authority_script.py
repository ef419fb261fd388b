"""The rules that an authority is held to, and the games that try each of them.

The rules of a run never change, so the candidate is started once for each of `GAMES`.
"""

from ca3nony.authority.clock.audit import difference
from ca3nony.authority.ledger import Ledger
from ca3nony.conformance.examiner import NAME, RUN, Examiner, Stuck
from ca3nony.conformance.script import CLOSING_RULES, OPENING_RULES, Script, Steps
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.game import Outcome, Rules
from ca3nony.protocol.rules import calendar
from ca3nony.protocol.scenario import Scenario

RULES = {
    **OPENING_RULES,
    "free": "reports a slot in which nobody accessed",
    "collision": "charges a collision, and refunds it in full",
    "success": "charges a success, and refunds it less the commission",
    "gate": "refuses an access over quota, also after a success on another resource",
    "cash": "follows the fee, banked cash, newcomers and a new currency",
    "no-relay": "under the log quota, lets an access over quota in unpaid",
    "group": "closes its resource after any refusal, until the episode ends",
    "duplicate": "gives the same outcome to a repeated close, and counts a repeated signal once",
    "missed": "joins again after a gap in the signals, and takes up the books",
    **CLOSING_RULES,
}
_SHAPE = {"resources": 2, "episodes": 0, "commission": 0.05}
GAMES = [
    Scenario.of(_SHAPE | rules).rules
    for rules in ({}, {"quota": "log", "enforcement": "no-relay"}, {"enforcement": "group"})
]
_CANDIDATE_RESOURCE = 1


class AuthorityClock(Examiner):
    """Plays the clock and the agents for one candidate authority, with a ledger to check it by.

    In its methods, `ours` are the seats that access the candidate's resource, and `others` the
    seats that access resource 0.
    """

    role = "authority"

    def __init__(self, prefix: str, timeout_s: float, rules: Rules) -> None:
        super().__init__(prefix, timeout_s)
        self.ledger = Ledger(rules)
        self.agents = 8
        self._close: m.Close | None = None
        self._outcomes: tuple[Outcome, ...] = ()

    def welcome(self, instance: str, *, for_another: bool = False) -> None:
        books = self.ledger.books
        self.send(
            m.Welcome(
                run=RUN,
                name=NAME,
                instance=instance,
                rules=self.ledger.rules,
                places=(0 if for_another else _CANDIDATE_RESOURCE,),
                next_slot=books.next_slot,
                start=0,
                books=books,
                features=("blocking",),
            )
        )

    def next_signal(self, *, end: bool = False) -> m.Signal:
        ledger = self.ledger
        last = self.signals[-1] if self.signals else None
        episode, context = calendar.following(last)
        before = last.agents if last else 0
        agents = before if context else self.agents
        signal = m.Signal(
            run=RUN,
            slot=len(self.signals),
            episode=episode,
            context=context,
            contexts=calendar.contexts_for(agents, ledger.rules.resources),
            agents=agents,
            fee=ledger.fee if context else ledger.fee_for(episode),
            outcomes=self._outcomes,
            joined=tuple(range(before, agents)),
            new_currency=not context and ledger.renews(episode),
            end=end,
        )
        self.signals.append(signal)
        ledger.apply(signal)
        return signal

    def settle(self, ours: tuple[int, ...] = (), others: tuple[int, ...] = ()) -> m.Close:
        """End the slot with these accesses, and return its close without sending it."""
        self._outcomes = (
            self.ledger.settle(0, others),
            self.ledger.settle(_CANDIDATE_RESOURCE, ours),
        )
        return m.Close(run=RUN, slot=len(self.signals) - 1, accesses=(others, ours))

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
        self.send(self.next_signal())
        await self.close(ours, others)

    async def to_episodes_end(self) -> None:
        while not calendar.ends_episode(self.signals[-1]):
            await self.slot()

    def _reply(self, message: m.Message) -> None:
        super()._reply(message)
        if isinstance(message, m.Join) and self._close:
            self.send(self._close)


class AuthorityScript(Script[AuthorityClock]):
    def _steps(self) -> Steps:
        clock = self._clock
        if (enforcement := clock.ledger.rules.enforcement) != "gate":
            return {enforcement: self._over_quota}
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
        clock.send(clock.next_signal())
        await clock.close((0,))
