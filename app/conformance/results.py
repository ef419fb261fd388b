"""The verdict on each rule of an exam."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

from ca3nony.results.junit import TestCase


@dataclass
class Result:
    """`says` is the rule in words. `detail` is how it was broken, or why it was not tested."""

    rule: str
    says: str
    status: Literal["passed", "failed", "not reached", "not tested"] = "not reached"
    detail: str = ""


class Results:
    def __init__(self) -> None:
        self.has_played_core = False  # Whether the candidate has played a game with no extension.
        self.core_has_failed = False
        self._by_rule: dict[str, Result] = {}

    @property
    def tested(self) -> list[Result]:
        """The rules that apply to the candidate. After a failure, some may not be reached."""
        return [it for it in self._by_rule.values() if it.status != "not tested"]

    @property
    def not_tested(self) -> list[Result]:
        return [it for it in self._by_rule.values() if it.status == "not tested"]

    @property
    def none_failed(self) -> bool:
        return all(result.status != "failed" for result in self.tested)

    @property
    def ok(self) -> bool:
        return all(result.status == "passed" for result in self.tested)

    def add(self, rules: Mapping[str, str]) -> None:
        for rule, says in rules.items():
            self._by_rule.setdefault(rule, Result(rule, says))

    def is_skipped(self, rule: str) -> bool:
        return self._by_rule[rule].status == "not tested"

    def judge(self, rule: str, held: bool, detail: str = "") -> None:
        """Record whether a rule held. A failure is final, and a rule not under test is ignored."""
        result = self._by_rule.get(rule)
        if result is not None and result.status in ("passed", "not reached"):
            result.status, result.detail = ("passed", "") if held else ("failed", detail)

    def skip(self, rules: Iterable[str], why: str) -> None:
        for result in map(self._by_rule.__getitem__, rules):
            if result.status == "not reached":
                result.status, result.detail = "not tested", why

    def conclude(self) -> None:
        """A candidate that has left every game has shown nothing, and so must not pass."""
        if self.none_failed and not self.ok:
            self.judge("welcome", False, "it left every game as soon as it had been welcomed")

    def as_json(self) -> dict[str, Any]:
        skipped = [{"rule": it.rule, "says": it.says, "why": it.detail} for it in self.not_tested]
        return {"ok": self.ok, "rules": [*map(asdict, self.tested)], "not_tested": skipped}

    def as_test_cases(self) -> list[TestCase]:
        return [_as_test_case(result) for result in self._by_rule.values()]

    def __str__(self) -> str:
        lines = []
        for result in self.tested:
            lines.append(f"{result.status:<12} {result.rule:<15} {result.says}")
            if result.detail:
                lines.append(f"{'':<28} → {result.detail}")
        by_reason: dict[str, list[str]] = {}
        for result in self.not_tested:
            by_reason.setdefault(result.detail, []).append(result.rule)
        lines += (f"not tested   {', '.join(rules)}: {why}" for why, rules in by_reason.items())
        passed = sum(result.status == "passed" for result in self.tested)
        rest = f", and {len(self.not_tested)} were not tested" if by_reason else ""
        return "\n".join([*lines, f"{passed} of {len(self.tested)} rules passed{rest}"])


def _as_test_case(result: Result) -> TestCase:
    if result.status == "passed":
        return TestCase(result.rule, "passed")
    if result.status == "failed":
        return TestCase(result.rule, "failure", result.detail, f"The rule: it {result.says}.")
    return TestCase(result.rule, "skipped", result.detail or "an earlier rule failed")
