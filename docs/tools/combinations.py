"""Prints docs/combinations.md: python -m ca3nony.protocol.scenario.pairings_page"""

import itertools

from ca3nony.protocol.scenario.pairings import CONFLICTS, Conflict, Feature

_INTRODUCTION = """\
# What goes with what

```console
$ ca3nony simulate --quota token --load 0.5
ca3nony: load: this cannot go with the quota token, as the public arrivals would show who accessed
```

This page lists the scenario keys that a kind of game or a command cannot take. A key that is listed
alone is refused at any value but its default, and a command may have no flag for it at all. Limits
on size, and flags that contradict each other, have errors of their own. The page is generated from
the table in `protocol/scenario/pairings.py`, which the product itself goes by.
"""
_REFUSED = "Refused with an error"
_OTHER_EFFECTS = {
    Feature.KERNEL: "Played on the roles, since no kernel can do this",
    Feature.SLEEP: "Played with every agent awake",
} | {it: "Turned away by the clock" for it in Feature if it.name.startswith("JOIN_WITHOUT")}


def page() -> str:
    lines = [_INTRODUCTION.rstrip()]
    for effect, features in itertools.groupby(CONFLICTS, lambda f: _OTHER_EFFECTS.get(f, _REFUSED)):
        lines += [
            "",
            f"## {effect}",
            "",
            "| feature | scenario key | reason |",
            "| --- | --- | --- |",
        ]
        for feature in features:
            for reason, rows in itertools.groupby(CONFLICTS[feature], lambda row: row.reason):
                lines.append(f"| {feature.value} | {', '.join(map(_shown, rows))} | {reason} |")
    return "\n".join(lines)


def _shown(row: Conflict) -> str:
    return f"`{row.key}` {row.when}".rstrip()


if __name__ == "__main__":
    print(page())
