"""Quotas and artificial cash.

Every authority, and the clock, keeps a ledger, and only a signal changes it. So all the copies
agree, and `settle` gives the same outcome however often it is asked.
"""

from collections.abc import Iterable

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.fields import Accesses, State
from ca3nony.protocol.messages.game import Books, Outcome, Posting, Rules

# Times a commission in millionths, this stays below 2⁵³, so JavaScript gets the same amounts.
FIRST_FEE = 10**9


class Ledger:
    def __init__(self, rules: Rules, books: Books | None = None) -> None:
        books = books or Books(next_slot=0, fee=0, balances={}, served=(), closed=False)
        self.rules = rules
        self.next_slot = books.next_slot
        self.fee = books.fee
        self.balances = dict(books.balances)
        self.served = set(books.served)
        self.closed = books.closed
        self.withdrawn = set(books.withdrawn)

    @property
    def books(self) -> Books:
        return Books(
            next_slot=self.next_slot,
            fee=self.fee,
            balances=self.balances,
            served=tuple(sorted(self.served)),
            closed=self.closed,
            withdrawn=tuple(sorted(self.withdrawn)),
        )

    @property
    def commission(self) -> int:
        """What a success costs, and also how far the fee falls: one rounding rule for both."""
        return self.fee * self.rules.commission_ppm // 10**6

    def renews(self, episode: int) -> bool:
        return self.rules.quota == "cash" and episode % self.rules.currency_episodes == 0

    def fee_for(self, episode: int) -> int:
        """The fee of the episode that is about to begin."""
        return FIRST_FEE if self.renews(episode) else self.fee - self.commission

    def within_quota(self, seats: Iterable[int]) -> list[int]:
        balance, fee = self.balances.get, self.fee
        served = self.served if self.rules.quota == "log" else ()
        return [seat for seat in seats if balance(seat, -1) >= fee and seat not in served]

    def settle(
        self,
        resource: int,
        seats: Accesses,
        jammed: bool = False,
        blocked: bool = False,
        withdrawn: bool = False,
    ) -> Outcome:
        """Decide a slot on one resource, given who accessed it and what its authority sees.

        If it is `jammed` a lone access fails, and if it is `blocked` or `withdrawn` all do.
        """
        blocked |= withdrawn
        if self.closed:
            return Outcome(
                resource=resource,
                state="closed",
                refused=tuple(seats),
                blocked=blocked,
                withdrawn=withdrawn,
            )
        anonymous = self.rules.anonymous  # Then the mint has let in only those who paid.
        paying: Accesses = seats if anonymous else self.within_quota(seats)
        over = () if len(paying) == len(seats) else tuple(sorted({*seats} - {*paying}))
        relayed = self.rules.enforcement == "no-relay"
        occupants = tuple(seats if relayed else paying)
        jammed = jammed and len(occupants) == 1 and not blocked
        failed = len(occupants) > 1 or jammed or blocked
        state: State = "collision" if failed else "success" if occupants else "free"
        charge = self.fee if paying else 0
        commission = self.commission if paying and state == "success" else 0
        return Outcome(
            resource=resource,
            state=state,
            seats=() if anonymous else occupants,
            tokens=occupants if anonymous else (),
            unpaid=over if relayed else (),
            refused=() if relayed else over,
            charge=charge,
            refund=charge - commission,
            commission=commission,
            jammed=jammed,
            blocked=blocked,
            withdrawn=withdrawn,
        )

    def down(self, resource: int, seats: Accesses) -> Outcome:
        """No authority has spoken for it."""
        if resource in self.withdrawn:
            return self.settle(resource, seats, withdrawn=True)
        if self.rules.anonymous:
            return Outcome(resource=resource, state="down", tokens=tuple(seats))
        return Outcome(resource=resource, state="down", refused=tuple(seats))

    def apply(self, signal: Signal) -> Posting:
        """Returns what it comes to, for a ledger that does not hear the signals."""
        outcomes = signal.outcomes
        posting = Posting(
            fee=signal.fee,
            # A collision is refunded in full, so only a winner's balance moves.
            winners=tuple(winner for o in outcomes if (winner := o.winner) is not None),
            punishes=self.rules.enforcement == "group"
            and any(o.refused and o.state != "down" for o in outcomes),
            withdrawn=tuple(o.resource for o in outcomes if o.withdrawn and not o.scheduled),
            begins=signal.context == 0,
            joined=signal.joined,
            left=signal.left,
            new_currency=signal.new_currency,
        )
        self.post(signal.slot, posting)
        return posting

    def post(self, slot: int, posting: Posting) -> None:
        balances, commission = self.balances, self.commission
        for winner in posting.winners:
            if winner in balances:
                balances[winner] = max(balances[winner] - commission, 0)
                self.served.add(winner)
        self.closed |= posting.punishes
        self.withdrawn = set(posting.withdrawn)
        if posting.begins:
            self.served.clear()
            self.closed = False
        for seat in posting.left:
            balances.pop(seat, None)
        if posting.new_currency:
            self.balances = dict.fromkeys(balances, posting.fee)
        for seat in posting.joined:
            self.balances[seat] = posting.fee
        self.fee = posting.fee
        self.next_slot = slot + 1
