"""Holds a stored run to the rules of the game.

This is a second implementation on purpose. It is written from the manual, and shares no code
with the ledger, so that a fault there shows up here.
"""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ca3nony.protocol import wire
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.limits import MAX_CLAIMS
from ca3nony.protocol.messages import Message, Report, Signal
from ca3nony.protocol.messages.fields import Model
from ca3nony.protocol.messages.game import Outcome
from ca3nony.results.checking.round_check import RoundCheck
from ca3nony.results.checking.space_check import SpaceCheck
from ca3nony.results.checking.token_check import TokenCheck
from ca3nony.results.checking.use_check import UseCheck
from ca3nony.results.checking.verdict import MAX_SHOWN, Finding, Verdict, Violation
from ca3nony.results.checking.wire_check import wire_mismatches
from ca3nony.results.fault_list import FaultList
from ca3nony.results.listening import recording
from ca3nony.results.stored import Step, StoredRun, open_run
from ca3nony.results.summary import Summary

FIRST_FEE = 1_000_000_000


def check(run: StoredRun) -> Verdict:
    checker = _Checker(run)
    for step in run.steps:
        checker.step(step)
    checker.conclude()
    return checker.verdict


def check_folder(path: Path) -> Verdict:
    """Check the run at `path`. Raises InputError if it holds no whole slot."""
    with open_run(path, to_check=True) as run:
        verdict = check(run)
    if verdict.ok and not verdict.slots:
        raise InputError(f"{path} holds no whole slot, so there is nothing to check")
    return verdict


def _as_text(part: Model) -> str:
    if isinstance(part, Message):
        return f"{part.topic} {wire.encode(part).decode()}"
    return f"outcome {part.model_dump_json(exclude_defaults=True)}"


class _Checker:
    """Follows a run's signals with its own books, and reports each rule that they break."""

    def __init__(self, run: StoredRun) -> None:
        self.verdict = Verdict()
        self._run = run
        self._rules = run.rules
        self._last: Signal | None = None
        self._cash: dict[int, int] = {}
        self._served: Counter[int] = Counter()
        self._closed = False
        self._blamed: set[str] = set()  # Authorities whose wrong outcomes have been reported.
        self._successes: Counter[int] = Counter()
        self._tokens = TokenCheck() if run.rules.anonymous else None
        self._rounds = RoundCheck(run.rules.episodes) if run.rules.hold else None
        self._space = None
        if run.rules.hops:
            if not (graph := run.scenario and run.scenario.graph):
                raise InputError("the run has a topology, and its clock did not send that along")
            self._space = SpaceCheck(graph.links, run.rules.hops)
        if run.after:
            self._last, books = run.after
            self._cash, self._served = dict(books.balances), Counter(books.served)
            self._closed = books.closed
            self.verdict.first_slot, self.verdict.finished = self._last.slot, self._last.end

    def step(self, step: Step) -> None:
        """Check one signal, with the outcomes that it settles, and enter it in the books."""
        signal, last = step.signal, self._last
        if not step.intact:
            self._report(signal.slot, ("one-signal", "it does not match its checksum"), signal)
        for rival in step.rivals:
            self._report(rival.slot, ("one-signal", "a different signal came first"), rival)
        if last is not None:
            self._settle(last, step)
        if self._rounds:
            findings = [*self._rounds.findings(signal, last)]
        else:
            findings = [*self._order(signal), *self._population(signal), *self._fee(signal)]
        for finding in findings:
            self._report(signal.slot, finding, *filter(None, (last, signal)))
        if self._tokens:
            for finding in self._tokens.findings(signal, last):
                self._report(signal.slot, finding, signal)
        # From here on the signal is taken at its word, so that one fault is reported once.
        if signal.context == 0:
            self._served, self._closed = Counter(), False
        for seat in signal.left:
            self._cash.pop(seat, None)
        if signal.new_currency:
            self._cash = dict.fromkeys(self._cash, signal.fee)
        self._cash |= dict.fromkeys(signal.joined, signal.fee)
        if signal.context == 0 and not signal.end:
            for seat in self._rules.shares.keys() & self._cash.keys():
                self._cash[seat] += (self._rules.shares[seat] - 1) * self._commission_on(signal.fee)
        if signal.round:
            self._cash = dict(signal.round.cash)
        self._last, self.verdict.finished = signal, signal.end

    def conclude(self) -> None:
        """Report the clock's rejections, and hold the stored summary against the signals."""
        for slot, rejection in self._run.rejections:
            if rejection.cause != "wrong-outcome" or rejection.name not in self._blamed:
                finding = "rejected", f"{rejection.name}: {rejection.reason}"
                self._report(slot, finding, by=rejection.name)
        self._check_uses()
        self.verdict.not_checked = self._not_checked()
        summary, last = self._run.summary, self._last
        if summary is None:
            return
        slot = last.slot if last else 0
        if summary.slots > slot:
            self._report(
                slot, ("order", f"the summary has {summary.slots} slots, and the signals end here")
            )
        elif summary.slots == slot and self._tokens:
            claimed, found = sum(summary.successes), self._tokens.successes
            if claimed > found and not self._run.after:
                self._report(slot, ("one-winner", f"the agents won {found} times, not {claimed}"))
        elif summary.slots == slot:
            self._check_seat_totals(summary, slot)

    def _check_uses(self) -> None:
        if self._run.recording is None:
            return
        path, run = self._run.recording
        conflict = self._space.conflict if self._space else lambda _one, _other: True
        uses = UseCheck(run, conflict, FaultList(path.parent).read())
        for heard in recording.read_timed(path):
            uses.hear(heard)
        self.verdict.uses = uses.uses
        for slot, rule, detail, member, messages in sorted(uses.misuses(), key=lambda it: it.slot):
            self._report(slot, (rule, detail), *messages, by=member)

    def _not_checked(self) -> dict[str, str]:
        recorded = self._run.recording
        no_recording = "the run was not recorded; pass --record to run"
        no_uses = "no program sent a use message" if recorded else no_recording
        groups = [
            ("token-once token-supply token-key", self._tokens, "the run has no tokens"),
            ("eligible one-holder", self._rounds, "the run has no rounds"),
            ("rejected", recorded, no_recording),
            ("leased one-user", self.verdict.uses, no_uses),
        ]
        return {rule: why for rules, tested, why in groups if not tested for rule in rules.split()}

    def _check_seat_totals(self, summary: Summary, slot: int) -> None:
        """Hold each seat's balance and successes in the summary against the checker's books."""
        for seat, balance in enumerate(summary.balances or ()):
            if balance != self._cash.get(seat):
                detail = f"seat {seat} ends with {balance}, and should with {self._cash.get(seat)}"
                self._report(slot, ("cash", detail))
        if self._run.after:  # The run's start is not stored, so its successes cannot be counted.
            return
        for seat, count in enumerate(summary.successes):
            if count != self._successes[seat]:
                detail = f"seat {seat} won {self._successes[seat]} times, not {count}"
                self._report(slot, ("one-winner", detail))

    def _report(self, slot: int, finding: Finding, *parts: Model, by: str | None = None) -> None:
        rule, _ = finding
        self.verdict.count += 1
        self.verdict.counts[rule] = self.verdict.counts.get(rule, 0) + 1
        if len(self.verdict.violations) < MAX_SHOWN:
            self.verdict.violations.append(
                Violation(slot, *finding, [_as_text(part) for part in parts], by)
            )

    def _order(self, signal: Signal) -> Iterator[Finding]:
        last = self._last
        expected = 0, 0, 0
        if last is not None:
            if last.context + 1 < last.contexts:
                expected = last.slot + 1, last.episode, last.context + 1
            else:
                expected = last.slot + 1, last.episode + 1, 0
            if last.end:
                yield "order", "the run had ended"
        if (found := (signal.slot, signal.episode, signal.context)) != expected:
            yield "order", f"(slot, episode, context) is {found}, and should be {expected}"
        if signal.end != (0 < self._rules.episodes <= signal.episode):
            yield (
                "order",
                f"end is {signal.end} in episode {signal.episode} of {self._rules.episodes}",
            )

    def _population(self, signal: Signal) -> Iterator[Finding]:
        peers = self._rules.context != "clock"  # Peers may come in the middle of an episode.
        if signal.context and (signal.left or (signal.joined and not peers)):
            yield "population", "agents come or go in the middle of an episode"
        by_authority = {o.resource for o in signal.outcomes if o.withdrawn and not o.scheduled}
        if unlisted := by_authority - {*signal.withdrawn}:
            yield "population", f"resources {sorted(unlisted)} are withdrawn, and still count"
        if again := self._cash.keys() & signal.joined:
            yield "population", f"seats {sorted(again)} buy in, and are seated already"
        if absent := signal.left - self._cash.keys():
            yield "population", f"seats {sorted(absent)} leave, and were not seated"
        agents = len(self._cash.keys() - signal.left | set(signal.joined))
        expected = agents, self._expected_contexts(signal, agents)
        if (found := (signal.agents, signal.contexts)) != expected:
            yield "population", f"(N, K) is {found}, and should be {expected}"

    def _expected_contexts(self, signal: Signal, agents: int) -> int:
        """The K that a signal should have, with this many agents seated."""
        last, source = self._last, self._rules.context
        if last and (signal.context or signal.end):
            return last.contexts
        if source == "agreed":  # These peers choose their own K.
            return signal.contexts
        if source == "attached" and last:  # Their N is given, whoever else has come since.
            if signal.withdrawn == last.withdrawn:
                return last.contexts
            agents = self._run.scenario.agents if self._run.scenario else agents
        serving = self._rules.resources - len(signal.withdrawn)
        seated = self._cash.keys() - signal.left | set(signal.joined)
        shares = [count for seat, count in self._rules.shares.items() if seat in seated]
        turns = min(agents + sum(count - 1 for count in shares), self._rules.turns or math.inf)
        contexts = self._rules.contexts or max([math.ceil(turns / max(serving, 1)), *shares])
        return min(contexts, MAX_CLAIMS // max(agents, 1))

    def _fee(self, signal: Signal) -> Iterator[Finding]:
        fee = self._last.fee if self._last else 0
        begins = signal.context == 0 and not signal.end and self._rules.quota == "cash"
        renews = begins and signal.episode % self._rules.currency_episodes == 0
        expected = fee
        if begins:
            expected = FIRST_FEE if renews else fee - self._commission_on(fee)
        if signal.fee != expected:
            yield "fee", f"the fee is {signal.fee}, and should be {expected}"
        if signal.new_currency != renews:
            yield "fee", f"new_currency is {signal.new_currency} in episode {signal.episode}"

    def _commission_on(self, fee: int) -> int:
        return fee if self._rounds else fee * self._rules.commission_ppm // 1_000_000

    def _settle(self, played: Signal, step: Step) -> None:
        """Check the outcomes of the slot that `played` opened, and enter them in the books."""
        outcomes, slot = step.signal.outcomes, step.signal.slot - 1
        self.verdict.slots += 1
        if [outcome.resource for outcome in outcomes] != list(range(self._rules.resources)):
            self._report(
                slot, ("occupancy", "there is not one outcome for each resource"), step.signal
            )
        self._check_one_access(slot, outcomes)
        for outcome in outcomes:
            for finding in self._outcome_findings(outcome, played.fee, self._space):
                self._report(slot, finding, played, outcome)
        self._check_uncounted_reports(slot, played, step)
        for outcome in outcomes:
            for finding in self._pay(outcome):
                self._report(slot, finding, played, outcome)
        if step.heard and any(message.topic == "close" for message in step.heard):
            self.verdict.slots_heard += 1
            for detail, parts in wire_mismatches(outcomes, step.heard, self._run.recorded_names):
                self._report(slot, ("occupancy", detail), *parts)

    def _check_one_access(self, slot: int, outcomes: tuple[Outcome, ...]) -> None:
        """Report each seat that accessed more than once in the slot, or is not seated."""
        asked = Counter(seat for outcome in outcomes for seat in (*outcome.seats, *outcome.refused))
        for seat, times in asked.items():
            if times > 1:
                detail = f"seat {seat} accesses {times} times"
            elif seat not in self._cash:
                detail = f"seat {seat} is not seated"
            else:
                continue
            involved = [outcome for outcome in outcomes if seat in outcome.seats + outcome.refused]
            self._report(slot, ("one-access", detail), *involved)

    def _check_uncounted_reports(self, slot: int, played: Signal, step: Step) -> None:
        """Hold to the rules each outcome that an authority sent, but the signal does not carry.

        Such an outcome may just have been late, so it is a violation only if it breaks a rule.
        """
        distinct = {_as_text(m): m for m in step.heard or () if isinstance(m, Report)}
        counted = {outcome.resource: outcome for outcome in step.signal.outcomes}
        for report in distinct.values():
            if counted.get(report.outcome.resource) == report.outcome:
                continue
            if findings := self._outcome_findings(report.outcome, played.fee, None):
                _, detail = findings[0]
                finding = "rejected", f"{report.name}: {detail}"
                self._report(slot, finding, played, report, by=report.name)
                self._blamed.add(report.name)

    def _outcome_findings(
        self, outcome: Outcome, fee: int, space: SpaceCheck | None
    ) -> list[Finding]:
        """An authority reports as if all conflicted, so its report is checked with no `space`."""
        in_space = space and outcome.seats and not outcome.blocked
        occupancy = space.findings(outcome) if space and in_space else self._occupancy(outcome)
        marks = self._marks(outcome)
        return [*occupancy, *marks, *self._quota(outcome, fee), *self._amounts(outcome, fee)]

    def _occupancy(self, outcome: Outcome) -> Iterator[Finding]:
        count, state = len(outcome.occupants), outcome.state
        if state == "success" and count > 1:
            yield "one-winner", f"resource {outcome.resource} has {count} winners"
            return
        if count > 1 or outcome.jammed or (outcome.blocked and state != "closed"):
            fitting = ["collision"]
        else:
            fitting = ["success"] if count else ["free", "closed", "down"]
        if state not in fitting or outcome.losers or (outcome.jammed and count != 1):
            yield (
                "occupancy",
                f"resource {outcome.resource} has {count} occupants, and shows {state}",
            )

    def _marks(self, outcome: Outcome) -> Iterator[Finding]:
        if outcome.withdrawn and not outcome.blocked:
            yield "occupancy", f"resource {outcome.resource} is withdrawn, and not blocked"
        if not set(outcome.unpaid) <= set(outcome.seats):
            yield "occupancy", "an unpaid seat is not among the occupants"

    def _quota(self, outcome: Outcome, fee: int) -> Iterator[Finding]:
        rules = self._rules
        if outcome.state != "down" and self._closed != (outcome.state == "closed"):
            yield (
                "quota",
                f"{'a' if self._closed else 'no'} group punishment holds, yet: {outcome.state}",
            )
        if outcome.state in ("closed", "down"):
            return
        wrongly_punished = outcome.refused if rules.enforcement == "no-relay" else outcome.unpaid
        if wrongly_punished:
            yield "quota", f"the punishment is not that of {rules.enforcement}"
        punished = {*outcome.refused, *outcome.unpaid}
        for seat in (*outcome.seats, *outcome.refused):
            balance = self._cash.get(seat, fee)
            if rules.quota == "cash":
                over = balance < fee
            else:
                over = rules.quota == "log" and self._served[seat] >= rules.shares.get(seat, 1)
            if over != (seat in punished):
                why = (
                    f"it holds {balance} and the fee is {fee}"
                    if rules.quota == "cash"
                    else f"the quota is {rules.quota}"
                )
                yield (
                    "quota",
                    f"seat {seat} is {'let in over' if over else 'punished within'} quota ({why})",
                )

    def _amounts(self, outcome: Outcome, fee: int) -> Iterator[Finding]:
        charge = fee if set(outcome.seats) - set(outcome.unpaid) else 0
        has_winner = outcome.state == "success" and {*outcome.seats} - {
            *outcome.losers,
            *outcome.unpaid,
        }
        refund = charge - self._commission_on(charge) if has_winner else charge
        if outcome.charge != charge:
            yield "charge", f"the charge is {outcome.charge}, and should be {charge}"
        if outcome.refund != refund:
            yield "refund", f"the refund is {outcome.refund}, and should be {refund}"
        if lost := outcome.charge - outcome.refund - outcome.commission:
            yield "cash", f"charge less refund and commission is {lost}, not 0"

    def _pay(self, outcome: Outcome) -> Iterator[Finding]:
        """Enter an outcome in the books. Yields a finding for each balance that goes negative."""
        # The losers beside a winner are refunded in full.
        for seat in ({*outcome.seats} - {*outcome.unpaid, *outcome.losers}) & self._cash.keys():
            self._cash[seat] += outcome.refund - outcome.charge
            if self._cash[seat] < 0:
                yield "cash", f"seat {seat} is left with {self._cash[seat]}"
            if outcome.state == "success":
                self._served[seat] += 1
                self._successes[seat] += 1
        if self._rules.enforcement == "group" and outcome.refused and outcome.state != "down":
            self._closed = True
