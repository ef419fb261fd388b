"""The mean of several runs' summaries.

A figure has a mean only if every run has the figure. The runs that lack one are the hardest, such
as those that did not converge, so a mean of the others would flatter.
"""

import hashlib
from collections.abc import Sequence
from statistics import fmean

from ca3nony.results.summary import Number, Summary

_NOT_AVERAGED = {"version", "seed", "runs", "converged_runs", "finished"}


def figure_of(summary: Summary, key: str) -> Number | None:
    """A field of the summary, or one of its `recoveries`."""
    value = summary.recoveries()[key] if key.startswith("reconverged_") else getattr(summary, key)
    return value if isinstance(value, int | float) else None


def why_no_mean(summaries: Sequence[Summary], key: str) -> str | None:
    """Why these runs give no mean of a figure. None if they do, or if none has the figure."""
    values = [figure_of(summary, key) for summary in summaries]
    known, runs = [value for value in values if value is not None], len(values)
    field = "reconverged" if key.startswith("reconverged_") else key
    reasons = [summary.undefined[field] for summary in summaries if field in summary.undefined]
    if reasons:
        share = f"in {len(reasons):,} of the {runs:,} runs, " if len(reasons) < runs else ""
        return f"{share}{reasons[0]}"
    if len(known) in (0, runs):
        return None
    if key != "converged_at":
        return f"only {len(known):,} of the {runs:,} runs got there"
    # A run that did not converge would have taken longer than it was given.
    least = fmean(value or summary.slots for value, summary in zip(values, summaries, strict=True))
    return (
        f"only {len(known):,} of the {runs:,} runs converged, so the mean is over {least:,.0f} "
        "slots; raise episodes"
    )


def mean_of(summaries: Sequence[Summary]) -> Summary:
    """One summary for several runs."""
    if len(summaries) == 1:
        return summaries[0]
    first = summaries[0]
    means: dict[str, object] = {}
    undefined = {}
    for key in [*(Summary.model_fields.keys() - _NOT_AVERAGED), *first.recoveries()]:
        values = [figure_of(summary, key) for summary in summaries]
        known = [value for value in values if value is not None]
        if len(known) == len(values):
            means[key] = known[0] if len(set(known)) == 1 else fmean(known)
        elif key != "reconverged" and (reason := why_no_mean(summaries, key)):
            undefined["reconverged" if key in first.recoveries() else key] = reason
            means[key] = None
    digests = "".join(summary.digest for summary in summaries)
    successes_by_seat = zip(*(summary.successes for summary in summaries), strict=False)
    means |= {
        "reconverged": [means.pop(key, None) for key in first.recoveries()] or None,
        "successes": [fmean(successes) for successes in successes_by_seat],
        "digest": hashlib.blake2b(digests.encode(), digest_size=8).hexdigest(),
        "held": [fmean(held) for held in zip(*(s.held or () for s in summaries), strict=False)]
        or None,
        "schedule": None,
        "turns": None,
        "balances": None,
        "runs": len(summaries),
        "converged_runs": sum(summary.converged_runs for summary in summaries),
        "no_kernel": next(filter(None, (summary.no_kernel for summary in summaries)), None),
        "undefined": dict(sorted(undefined.items())),
    }
    return first.model_copy(update=means)
