"""The reference pages for a scenario's keys and a summary's, made from their models."""

import typing
from collections.abc import Iterator

from markdown_text import table
from pydantic.fields import FieldInfo
from python_api import field_docs

from ca3nony import Scenario, Summary

_SCENARIO = """\
# Scenario keys

```toml
agents = 12
resources = 4
quota = "log"
events = [{ at = 50, join = 4 }]

[mix]
bully = 1
```

A scenario describes one game. Give its file to a command, as in `ca3nony run game.toml`. Each key
is also a flag (`--silent-episodes`), a variable (`CA3NONY_SILENT_EPISODES`) and a Python keyword. A
flag beats a variable, which beats the file. As flags, `mix`, `shares`, `events` and `faults` are
repeated: `--mix bully=1 --event at=50,join=4`. A time is in seconds, or has a unit, as `50ms` and
`15m` do. A file may be UTF-8 or UTF-16, and may say `version = 1`.

A command [refuses a key](combinations.md) that it has no use for, unless that is at its default."""
# Each section's title, a sentence on where to read more, and its keys.
KEY_SECTIONS = [
    (
        "The game",
        "With [private draws](../how-it-works/anonymity.md#private-draws), the seed is random "
        "unless you give one. Run i of `--runs` takes the seed plus i. The default `backoff` is "
        "2 − √2, the best by the paper's Theorem 1.",
        "agents resources resource_names episodes seed strategy mix backoff",
    ),
    (
        "The mode",
        "[Modes](../how-it-works/modes.md) compares them. In rounds the `deadline` is 1 s.",
        "hold context slot deadline private_draws",
    ),
    (
        "The quota",
        "[Quotas and cash](../how-it-works/quotas.md) explains each choice. The `commission` is in "
        "whole millionths.",
        "quota enforcement commission currency_episodes shares",
    ),
    (
        "The world",
        "[Worlds](worlds.md) says exactly what each one models.",
        "loss burst_share burst_length trace events load rate queue_size hidden preferences",
    ),
    (
        "Space",
        "[Topologies](space.md) has the details.",
        "topology radio_range min_delivery hops contexts false_busy false_free",
    ),
    (
        "What is measured",
        "These shape the [summary](summary.md).",
        "warm_up window discount collision_cost monitor_cost indifference",
    ),
    (
        "Members, storage and faults",
        "A resumed run may change these, and `slot` and `deadline`. "
        "[Faults](testing.md#faults) lists the keys of a fault.",
        "silent_episodes seats_per_name keep_slots faults",
    ),
]
_SUMMARY = """\
# The summary

```console
$ ca3nony simulate --json
```

Every game ends in a summary. `--json` prints it as one object, a run's folder has it as
`summary.json`, and Python returns it as a `Summary`.

- Some figures are measured in the **window**. That is the last `window` episodes, or by default the
  last tenth of the run. For a run that was stopped, that tenth is cut to 40,000 turns, so that
  stopping is quick.
- With `--runs`, each number is the mean over the runs, or null unless every run has it.
- A figure that has no meaning in this game, or
  [would mislead](worlds.md#figures-that-are-left-out), is null. `undefined` then gives the reason.
- In [rounds](../how-it-works/rounds.md#the-figures), `utilization` and `jain` go by the time
  held."""
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most"}


def scenario_page() -> Iterator[str]:
    yield _SCENARIO
    for title, more, keys in KEY_SECTIONS:
        fields = {key: Scenario.model_fields[key] for key in keys.split()}
        rows = [
            (f"`{key}`", _default(field), _allowed(field), field.description or "")
            for key, field in fields.items()
        ]
        yield from (f"## {title}", table(("key", "default", "allowed", "meaning"), rows), more)


def summary_page() -> Iterator[str]:
    docs = field_docs(Summary)
    rows = [(f"`{key}`", docs[key]) for key in Summary.model_fields]
    yield from (_SUMMARY, table(("key", "meaning"), rows))


def _default(field: FieldInfo) -> str:
    if field.default in (None, {}, ()):
        return ""
    if isinstance(field.default, bool | str):
        return f"`{str(field.default).lower()}`"
    return f"{field.default:.4g}"


def _allowed(field: FieldInfo) -> str:
    if typing.get_origin(field.annotation) is typing.Literal:
        return ", ".join(f"`{choice}`" for choice in typing.get_args(field.annotation))
    found = {key: getattr(it, key) for it in field.metadata for key in _BOUNDS if hasattr(it, key)}
    bounds = (f"{word} {_number(found[key])}" for key, word in _BOUNDS.items() if key in found)
    return ", ".join(bounds)


def _number(value: float) -> str:
    if value == 2**53 - 1:
        return "2⁵³ − 1"
    return f"{value:,.6f}".rstrip("0").rstrip(".") if value < 1e15 else f"{value:g}"
