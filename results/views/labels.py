"""Durations and turns as text, for the tables, tiles and plots of a run."""

from collections.abc import Sequence

UNKNOWN = "–"


def duration(seconds: float) -> str:
    minutes = int(seconds // 60)
    if minutes >= 60:
        return f"{minutes // 60:,} h {minutes % 60:02} min"
    if minutes >= 10:
        return f"{minutes} min"
    if minutes:
        return f"{minutes} min {int(seconds % 60):02} s"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def turns_as_text(turns: Sequence[tuple[int, int]], resources: Sequence[str]) -> str:
    """Each turn as context:resource. If there is only one resource, the context says it all."""
    if len(resources) == 1:
        return " ".join(str(context) for context, _ in turns)
    return " ".join(f"{context}:{resources[resource]}" for context, resource in turns)
