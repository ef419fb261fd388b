"""What tokens and peers imply for a scenario's other keys, and what they rule out."""

from collections.abc import Iterator, Mapping
from typing import Any

from ca3nony.protocol import limits

_SLOT_S = 0.05

Conflict = tuple[str, object, str]
"""A key, whether it is set so, and why that cannot be."""


def implied(values: Mapping[str, Any]) -> dict[str, object]:
    if values.get("context") in ("attached", "agreed"):
        return {"slot": _SLOT_S, "quota": "none"}
    return {"slot": _SLOT_S, "private_draws": True} if values.get("quota") == "token" else {}


def refusals(scenario: Any) -> Iterator[str]:
    if scenario.context != "clock":
        feature, conflicts = f"the context {scenario.context}", _with_peers(scenario)
    elif any(fault.split or fault.skew for fault in scenario.faults):
        feature, conflicts = (
            "a clock",
            [("faults", True, "split and skew need peers; see --context")],
        )
    else:
        feature = "the quota token"
        conflicts = _with_tokens(scenario) if scenario.quota == "token" else []
    return (f"{key}: this cannot go with {feature}, as {why}" for key, so, why in conflicts if so)


def _with_tokens(s: Any) -> list[Conflict]:
    return [
        ("slot", not s.slot, "in lock-step a pass shows who did not access; set a length"),
        ("private_draws", not s.private_draws, "a public seed would show who accessed"),
        ("enforcement", s.enforcement != "gate", "anyone could set it off unseen; use gate"),
        *_changed(s, "commission currency_episodes", "tokens have no fee"),
        ("load", s.load, "the public arrivals would show who accessed"),
        ("hidden", s.hidden, "it needs the seat of each access"),
        ("preferences", s.preferences, "the public utilities would show who accessed"),
        ("monitor_cost", s.monitor_cost, "a report of monitoring shows who did not access"),
        ("agents", s.seats > limits.MAX_TOKENS, f"it takes {limits.MAX_TOKENS:,} at most"),
    ]


def _with_peers(s: Any) -> list[Conflict]:
    moves = any(event.join or event.leave for event in s.events)
    withdraws = any((event.withdraw, event.restore) != (None, None) for event in s.events)
    absent = any(fault.role in ("authority", "clock") for fault in s.faults)
    return [
        ("quota", s.quota != "none", "there is no authority to enforce one; use none"),
        *_changed(s, "enforcement commission currency_episodes", "no authority enforces a quota"),
        ("slot", not s.slot, "there is no clock to wait for all in lock-step; set a length"),
        *_changed(s, "deadline silent_episodes seats_per_name", "no clock keeps the members"),
        ("events", withdraws, "there is no authority to withdraw a resource"),
        ("events", moves and s.context == "attached", "N is given; use agreed"),
        ("preferences", s.preferences, "peers do not tell the observer their utilities"),
        ("monitor_cost", s.monitor_cost, "nobody hears a peer that monitors"),
        ("faults", absent, "it has no such role; a peer is an agent"),
        ("agents", s.seats > limits.MAX_PEERS, f"it takes {limits.MAX_PEERS:,} at most"),
    ]


def _changed(scenario: Any, keys: str, why: str) -> list[Conflict]:
    fields = type(scenario).model_fields
    return [(key, getattr(scenario, key) != fields[key].default, why) for key in keys.split()]
