"""The authority role: decides each slot on one or more resources, and charges for it."""

from ca3nony.authority.ledger import Ledger
from ca3nony.protocol.draws import LOSS, Draw, seat_key
from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.protocol.member import Member
from ca3nony.protocol.messages import Close, FromClock, Heartbeat, Report, Signal, Welcome
from ca3nony.protocol.messages.game import Rules


class Authority(Member):
    """Settles each closed slot on its resources by its own ledger, and reports the outcomes."""

    kind = "authority"

    def __init__(
        self,
        name: str,
        instance: str,
        *,
        count: int = 1,
        place: int | None = None,
        resource: int | str | None = None,
        sleeps: bool = False,
    ) -> None:
        """Ask for `count` resources, preferably from `place` on, or for exactly `resource`.

        An authority that `sleeps` hears no signals, and keeps its ledger by the closes alone.
        """
        super().__init__(
            name,
            instance,
            count=count,
            place=place,
            resource=resource,
            tokens=True,
            rounds=True,
            space=True,
            wakes=sleeps,
        )
        self.blocked = False  # Whether an outsider has the resources.
        self.withdrawn: bool | None = None  # None leaves each resource as the ledger has it.
        self.subscriptions |= {"close"}
        self.ledger: Ledger | None = None
        self.resources: tuple[int, ...] = ()
        # In rounds: whether the last signal heard showed one of this authority's resources as down.
        self._is_shown_down = False
        self._pending_close: Close | None = None  # Kept until the ledger has reached its slot.

    @property
    def next_slot(self) -> int:
        return self.ledger.next_slot if self.ledger else 0

    def welcomed(self, welcome: Welcome, now: float) -> None:
        if welcome.books is None or max(welcome.places) >= welcome.rules.resources:
            self.drop("wrong-shape", welcome.topic)
            return
        if (wanted := self.join_message.resource) is not None and "blocking" not in self.features:
            raise Ca3nonyError(f"this run's clock is too old to give out resource {wanted!r}")
        if self.blocked and "blocking" not in self.features:
            raise Ca3nonyError("this run's clock is too old to block a resource")
        # If it has missed signals, it may have been shown down in one of them.
        self._is_shown_down |= self.ledger is not None and welcome.next_slot > self.next_slot
        self.ledger = Ledger(welcome.rules, welcome.books)
        self.resources = tuple(sorted({*welcome.places} - {*welcome.others}))
        if "wakes" not in self.features:
            self.hear_signals(True)
        self._report(self.ledger)

    def play(self, message: FromClock, now: float) -> None:
        ledger = self.ledger
        if ledger is None:
            return
        if isinstance(message, Close):
            self._pending_close = message
            posting = message.posting
            if posting and message.slot == ledger.next_slot:
                ledger.post(message.slot, posting)
            if posting and "signal" in self.subscriptions and "wakes" in self.features:
                self.hear_signals(False)
            if message.slot >= ledger.next_slot:
                self.join(now)  # The welcome brings the ledger.
        elif isinstance(message, Heartbeat) and ledger.rules.hold:
            # The clock may rest for minutes, so it must be told at once that this process is back.
            if self._is_shown_down or message.next_slot > ledger.next_slot:
                self.join(now)
        elif isinstance(message, Signal):
            if message.slot > ledger.next_slot:
                self.join(now)
            elif message.slot == ledger.next_slot and self.well_formed(message, ledger.rules):
                ledger.apply(message)
                if message.round and message.slot:
                    self._is_shown_down = any(
                        message.outcomes[r].state == "down" for r in self.resources
                    )
        self._report(ledger)

    def _report(self, ledger: Ledger) -> None:
        """Report the outcomes of the pending close, if the ledger has reached its slot."""
        close = self._pending_close
        if close is None or close.slot >= ledger.next_slot:
            return
        self._pending_close = None
        if close.slot < ledger.next_slot - 1:
            self.drop("past-slot", close.topic)
        elif {len(close.accesses), len(close.tokens or close.accesses)} != {ledger.rules.resources}:
            self.drop("wrong-shape", close.topic)
        else:
            for resource in filter(close.is_due, self.resources):
                seats, tokens = close.on(resource)
                jammed = bool(seats or tokens) and self._is_jammed(
                    ledger.rules, close.slot, resource
                )
                withdrawn = self.withdrawn
                if withdrawn is None:
                    withdrawn = resource in ledger.withdrawn
                outcome = ledger.settle(
                    resource,
                    seats,
                    tokens,
                    jammed=jammed,
                    blocked=self.blocked,
                    withdrawn=withdrawn,
                )
                self.send(Report.unchecked(**self.sender, slot=close.slot, outcome=outcome))

    def _is_jammed(self, rules: Rules, slot: int, resource: int) -> bool:
        """Whether the rules' random loss strikes the resource in this slot."""
        return rules.loss > 0 and Draw(seat_key(rules.seed, resource), slot, LOSS).chance(
            rules.loss
        )
