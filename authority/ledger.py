"""Quotas and artificial cash.

Every authority, and the clock, keeps a ledger, and only a signal changes it. So all the copies
agree, and `settle` gives the same outcome however often it is asked.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Books, Outcome, Posting, Rules
from ca3nony.protocol.rules import medium

# The fee times a commission in millionths stays below 2⁵³, so JavaScript gets the same amounts.
FIRST_FEE = 10**9


class Ledger:
    """The fee, each seat's cash, and who has been served in this episode."""

    def __init__(self, rules: Rules, books: Books | None = None) -> None:
        books = books or Books(next_slot=0, fee=0, balances={}, served=(), closed=False)
        self.rules = rules
        self.next_slot = books.next_slot
        self.fee = books.fee
        self.balances = dict(books.balances)
        self.served = Counter(books.served)  # Each seat's successes, up to its shares.
        self.closed = books.closed  # A group punishment closes all until the episode ends.
        self.withdrawn = set(books.withdrawn)

    @property
    def books(self) -> Books:
        """The ledger's state, in the form that is sent and stored."""
        return Books(
            next_slot=self.next_slot,
            fee=self.fee,
            balances=self.balances,
            served=tuple(sorted(self.served.elements())),
            closed=self.closed,
            withdrawn=tuple(sorted(self.withdrawn)),
        )

    @property
    def commission(self) -> int:
        """What a success costs, and also how far the fee falls: one rounding rule for both."""
        if self.rules.hold:  # In rounds a winner pays it all.
            return self.fee
        return self.fee * self.rules.commission_ppm // 10**6

    def renews(self, episode: int) -> bool:
        """Whether an episode begins with a new currency, which resets the fee and all balances."""
        return self.rules.quota == "cash" and episode % self.rules.currency_episodes == 0

    def fee_for(self, episode: int) -> int:
        """The fee of the episode that is about to begin."""
        return FIRST_FEE if self.renews(episode) else self.fee - self.commission

    def within_quota(self, seats: Iterable[int]) -> list[int]:
        """The seats that can pay the fee and, under the `log` quota, have a turn left."""
        balance, fee = self.balances.get, self.fee
        paying = [seat for seat in seats if balance(seat, -1) >= fee]
        if self.rules.quota != "log":
            return paying
        return [seat for seat in paying if self.served[seat] < self.rules.shares.get(seat, 1)]

    def settle(
        self,
        resource: int,
        seats: Sequence[int],
        tokens: Sequence[str] = (),
        *,
        jammed: bool = False,
        blocked: bool = False,
        withdrawn: bool = False,
        conflicts: Sequence[Collection[int]] = (),
    ) -> Outcome:
        """Apply the quota to one slot on one resource, and charge for the accesses.

        The `seats` accessed by name. The `tokens` are accesses that the mint has let in, so they
        are within quota. The keywords are those of `medium.outcome_of`.
        """
        if self.closed:
            return Outcome(
                resource=resource,
                state="closed",
                refused=tuple(seats),
                blocked=blocked or withdrawn,
                withdrawn=withdrawn,
            )
        paying = self.within_quota(seats)
        # Under `no-relay` an access over quota still occupies the resource, but earns nothing.
        lets_all_in = self.rules.enforcement == "no-relay"
        outcome = medium.outcome_of(
            resource,
            tuple(seats if lets_all_in else paying),
            tuple(tokens),
            jammed=jammed,
            blocked=blocked,
            withdrawn=withdrawn,
            conflicts=conflicts,
        )
        if len(paying) < len(seats):
            over_quota = tuple(sorted({*seats} - {*paying}))
            if lets_all_in:
                outcome.unpaid = over_quota
            else:
                outcome.refused = over_quota
        if paying:
            commission = self.commission if outcome.winners else 0
            # Setting a model's fields one by one would take a quarter of this function's time.
            vars(outcome).update(
                charge=self.fee, refund=self.fee - commission, commission=commission
            )
        return outcome

    def unreported(
        self, resource: int, seats: Sequence[int], tokens: Sequence[str] = ()
    ) -> Outcome:
        """The outcome of a resource that no authority reported: it is down, or stays withdrawn."""
        if resource in self.withdrawn:
            return self.settle(resource, seats, tokens, withdrawn=True)
        return Outcome(resource=resource, state="down", refused=tuple(seats), tokens=tuple(tokens))

    def apply(self, signal: Signal) -> Posting:
        """Take in the next signal. Returns its changes, for a ledger that hears no signals."""
        outcomes = signal.outcomes
        posting = Posting.unchecked(
            fee=signal.fee,
            # A collision is refunded in full, so only a winner's balance moves.
            winners=tuple(winner for o in outcomes for winner in o.winners),
            punishes=self.rules.enforcement == "group"
            and any(o.refused and o.state != "down" for o in outcomes),
            withdrawn=tuple(o.resource for o in outcomes if o.withdrawn and not o.scheduled),
            begins=signal.context == 0,
            ends=signal.end,
            joined=signal.joined,
            left=signal.left,
            new_currency=signal.new_currency,
        )
        self.post(signal.slot, posting)
        if signal.round:  # Its cash has been shared out, and so the signal has every balance.
            self.balances = dict(signal.round.cash)
        return posting

    def post(self, slot: int, posting: Posting) -> None:
        """Make the changes that the signal of a slot brings."""
        balances, commission, shares = self.balances, self.commission, self.rules.shares
        served = self.served
        # Every authority does this for every winner, so it calls neither `min` nor `max`.
        for winner in posting.winners:
            if winner in balances:
                balance = balances[winner]
                balances[winner] = balance - commission if balance > commission else 0
                if winner not in served:
                    served[winner] = 1
                elif served[winner] < shares.get(winner, 1):
                    served[winner] += 1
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
        if shares and posting.begins and not posting.ends:
            # The fee's fall pays for one success an episode, and this income for the others.
            for seat in shares.keys() & self.balances.keys():
                self.balances[seat] += (shares[seat] - 1) * self.commission
