"""The reference page of what goes with what, made from the table that the product goes by."""

import itertools
from collections.abc import Iterator

from markdown_text import table

from ca3nony.protocol.scenario.pairings import CONFLICTS, Conflict, Feature

_INTRODUCTION = """\
# What goes with what

```console
$ ca3nony simulate --quota token --load 0.5
ca3nony: load: this cannot go with the quota token, as the public arrivals would show who accessed
```

This page lists the scenario keys that a mode or a command cannot take. A key that is listed alone
is refused at any value but its default, and a command may have no flag for it at all. Limits on
size, and flags that contradict each other, have errors of their own.
[Modes](../how-it-works/modes.md) has the short version."""
_REFUSED = "Refused with an error"
_OTHER_EFFECTS = {
    Feature.KERNEL: "Played on the roles, since no kernel can do this",
    Feature.SLEEP: "Played with every agent awake",
} | {it: "Turned away by the clock" for it in Feature if it.name.startswith("JOIN_WITHOUT")}


def page() -> Iterator[str]:
    yield _INTRODUCTION
    for effect, features in itertools.groupby(CONFLICTS, lambda f: _OTHER_EFFECTS.get(f, _REFUSED)):
        rows = [
            (feature.value, ", ".join(map(_shown, conflicts)), reason)
            for feature in features
            for reason, conflicts in itertools.groupby(CONFLICTS[feature], lambda row: row.reason)
        ]
        yield from (f"## {effect}", table(("feature", "scenario key", "reason"), rows))


def _shown(row: Conflict) -> str:
    return f"`{row.key}` {row.when}".rstrip()
