"""The rules that a stored run is held to, and the result of checking one."""

from dataclasses import dataclass, field

from ca3nony.results.junit import TestCase

MAX_SHOWN = 20
_MAX_CHARACTERS = 2_000

RULES = {
    "order": "slots, contexts and episodes follow one another, up to the run's end",
    "population": "N and K change only at an episode's start, and K is ⌈N/R⌉ for the R in service, "
    "or what the rules' contexts, turns and shares make it",
    "one-winner": "no two agents that conflict win one resource in a slot",
    "one-access": "only a seated agent accesses, and one resource at most in a slot",
    "occupancy": "each resource's state matches who accessed it",
    "quota": "an access is refused or unpaid exactly if it is over quota",
    "charge": "each paying access is charged the fee",
    "refund": "a collision is refunded in full, and a success less the commission",
    "cash": "cash is conserved, and no balance is negative",
    "fee": "the fee falls by the commission each episode, and is reset with the currency; in "
    "rounds it falls by levels",
    "token-once": "each access spends a token, and no token is spent twice",
    "token-supply": "an agent is issued one token an episode, and no more are spent than are out",
    "token-key": "each episode has one key of its own, which is announced an episode ahead",
    "eligible": "in rounds, nobody wins or holds a resource that it may not use",
    "one-holder": "in rounds, a seat holds one resource at most, and only if it has won a free one",
    "one-signal": "a slot has one signal, and it is stored as it was sent",
    "rejected": "no member sends a message that the clock must reject",
    "leased": "a program uses a resource only while it has a lease on it",
    "one-user": "no two programs that conflict use one resource at once",
}

Finding = tuple[str, str]
"""The name of the rule that is broken, and how."""


@dataclass
class Violation:
    """One broken rule, with the text of the messages that show it."""

    slot: int
    rule: str
    detail: str
    messages: list[str]
    member: str | None = None
    """Who broke the rule, if that is known."""

    def __str__(self) -> str:
        lines = [f"slot {self.slot}: {self.rule}: {self.detail}", f"the rule: {RULES[self.rule]}"]
        return "\n  ".join([*lines, *(message[:_MAX_CHARACTERS] for message in self.messages)])


@dataclass
class Verdict:
    """The result of checking a run."""

    first_slot: int = 0
    slots: int = 0
    slots_heard: int = 0
    """Slots whose accesses were also held against what the agents sent."""
    finished: bool = False
    count: int = 0
    violations: list[Violation] = field(default_factory=list)
    """The first `MAX_SHOWN` violations. `count` says how many there are in all."""
    counts: dict[str, int] = field(default_factory=dict)
    """The violations of each rule that is broken."""
    uses: int = 0
    """How often programs said that they used a resource. Each such use was checked."""
    not_checked: dict[str, str] = field(default_factory=dict)
    """Why, for each rule that this run gave no chance to check."""

    @property
    def ok(self) -> bool:
        return self.count == 0

    def __str__(self) -> str:
        scope = f"{self.slots:,} slots"
        if self.first_slot:
            scope += f" from slot {self.first_slot:,}"
        if self.slots_heard:
            scope += f", {self.slots_heard:,} of them also against the wire"
        if self.uses:
            scope += f", and {self.uses:,} uses of a resource"
        if not self.finished:
            scope += "; the run had not ended"
        return f"passed: {scope}" if self.ok else f"failed: {self.count:,} violations in {scope}"


def as_test_cases(verdict: Verdict) -> list[TestCase]:
    """One for each rule."""
    cases = []
    for rule, says in RULES.items():
        if count := verdict.counts.get(rule):
            shown = "\n".join(str(it) for it in verdict.violations if it.rule == rule)
            cases.append(TestCase(rule, "failure", f"{count:,} violation(s) of: {says}", shown))
        elif rule in verdict.not_checked:
            cases.append(TestCase(rule, "skipped", verdict.not_checked[rule]))
        else:
            cases.append(TestCase(rule, "passed"))
    return cases
