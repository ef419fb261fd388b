"""What a run comes to."""

import hashlib
from collections.abc import Sequence
from statistics import fmean
from typing import Literal

from pydantic import BaseModel

Number = int | float
UNKNOWN = "unknown, as accesses by token name nobody"


class Summary(BaseModel):
    """The result of a run. For several runs, each number is the mean over them."""

    version: Literal[1] = 1
    agents: Number
    resources: Number
    contexts: Number
    slots: Number
    episodes: Number
    converged_at: Number | None
    """Slots to the end of the first episode in which all succeed and none collides."""
    utilization: float
    """The share of turns with a lone access, over the last tenth of the episodes."""
    jain: float | None
    """Unknown under tokens, unless the agents' own counts were collected."""
    paid_utilization: float
    paid_jain: float | None
    collisions: Number
    over_quota: Number
    """Accesses that were refused, or not paid for."""
    payoff: float
    successes: list[Number]
    digest: str
    slots_per_second: float
    missed: Number = 0
    """Answers that were not in when their slot closed."""
    late: Number = 0
    """Those of them that came in afterwards. Under tokens, late accesses and withdrawals."""
    outages: Number = 0
    """Turns in which a resource had no authority."""
    blocked: Number = 0
    """Turns in which an outsider had the resource."""
    withdrawn: Number = 0
    """Turns in which it was out of service."""
    jammed: Number = 0
    """Lone accesses that were lost to interference. They count among the collisions too."""
    agreed_at: Number | None = None
    """For peers: the slots until they first stayed in step for a whole episode."""
    disagreed: Number | None = None
    """The slots in which they were not."""
    reconverged: list[Number | None] | None = None
    """For each event, the slots until the game had converged again, if it did before the next."""
    delay_mean: float | None = None
    """In slots, from a packet's arrival to the end of the slot in which it went."""
    delay_p95: float | None = None
    overflow: Number | None = None
    """Packets that found their queue full."""
    welfare: float | None = None
    """The utility of an episode's paid successes, over the last tenth of the episodes."""
    welfare_loss: float | None = None
    """As a share of the optimal assignment's welfare."""
    resource_names: list[str] | None = None
    schedule: list[list[int | None]] | None = None
    """The seat that had each resource in each context of the last whole episode."""
    balances: list[int | None] | None = None
    dropped: dict[str, int] = {}
    """Messages that the last clock process dropped, by cause."""
    finished: bool = True
    seed: int
    runs: int = 1
    converged_runs: int
    engine: str
    no_kernel: str | None = None
    """What kept the game from a compiled kernel, if something did."""
    folder: str | None = None

    def recoveries(self) -> dict[str, Number | None]:
        """`reconverged` as columns of a table."""
        return {f"reconverged_{n}": slots for n, slots in enumerate(self.reconverged or (), 1)}

    def headline(self) -> str:
        runs = f", mean of {self.runs:,} runs" if self.runs > 1 else ""
        return f"{self.agents:,} agents, {self.resources:,} resources, {self.slots:,} slots{runs}"

    def lines(self) -> dict[str, str]:
        """The figures as people read them. Counts of troubles that did not arise are left out."""
        converged = "no" if self.converged_at is None else f"after {self.converged_at:,.0f} slots"
        if 0 < self.converged_runs < self.runs:
            converged += f", in {self.converged_runs:,} of the runs"
        paid = self.paid_utilization != self.utilization
        loss = self.welfare_loss
        short = (
            ""
            if loss is None
            else f", {abs(loss):.1%} {'over' if loss < -1e-9 else 'short of'} the optimum"
        )
        why = f", as no kernel can {self.no_kernel}" if self.no_kernel else ""
        lines = {
            "converged": converged,
            "agreed": self.disagreed is not None
            and ("no" if self.agreed_at is None else f"after {self.agreed_at:,.0f} slots")
            + f", and out of step in {self.disagreed:,.0f}",
            "utilization": f"{self.utilization:.1%}"
            + (f" ({self.paid_utilization:.1%} paid)" if paid else ""),
            "Jain index": UNKNOWN
            if self.jain is None
            else f"{self.jain:.3f}" + (f" ({self.paid_jain:.3f} paid)" if paid else ""),
            "collisions": f"{self.collisions:,.0f}",
            "over quota": self.over_quota and f"{self.over_quota:,.0f} accesses",
            "late": not self.missed and self.late and f"{self.late:,.0f} messages",
            "missed": self.missed
            and f"{self.missed:,.0f} answers, of which {self.late:,.0f} came late",
            "outages": self.outages and f"{self.outages:,.0f} turns",
            "blocked": self.blocked and f"{self.blocked:,.0f} turns",
            "withdrawn": self.withdrawn and f"{self.withdrawn:,.0f} turns",
            "jammed": self.jammed and f"{self.jammed:,.0f} accesses",
            "reconverged": self.reconverged
            and ", ".join("no" if s is None else f"{s:,.0f}" for s in self.reconverged)
            + " (slots after each event)",
            "delay": self.delay_mean
            and f"{self.delay_mean:,.1f} slots, and {self.delay_p95:,.1f} at the 95th percentile",
            "overflow": self.overflow and f"{self.overflow:,.0f} packets",
            "welfare": self.welfare is not None and f"{self.welfare:,.2f} an episode{short}",
            "payoff": f"{self.payoff:.2f}",
            "speed": self.slots_per_second
            and f"{self.slots_per_second:,.0f} slots/s ({self.engine}{why})",
            "digest": self.digest,
            "folder": self.folder,
        }
        return {label: str(value) for label, value in lines.items() if value}


_NOT_AVERAGED = {"version", "seed", "runs", "converged_runs", "finished"}


def mean_of(summaries: Sequence[Summary]) -> Summary:
    """`converged_at` is the mean over the runs that converged."""
    if len(summaries) == 1:
        return summaries[0]
    means: dict[str, object] = {}
    for key in Summary.model_fields.keys() - _NOT_AVERAGED:
        values = [value for s in summaries if isinstance(value := getattr(s, key), int | float)]
        if values:
            means[key] = values[0] if len(set(values)) == 1 else fmean(values)
    digests = "".join(summary.digest for summary in summaries)
    return summaries[0].model_copy(
        update=means
        | {
            "successes": [
                fmean(seat) for seat in zip(*(s.successes for s in summaries), strict=False)
            ],
            "digest": hashlib.blake2b(digests.encode(), digest_size=8).hexdigest(),
            "reconverged": [
                fmean(found) if (found := [slots for slots in event if slots is not None]) else None
                for event in zip(*(s.reconverged or () for s in summaries), strict=True)
            ]
            or None,
            "schedule": None,
            "balances": None,
            "runs": len(summaries),
            "converged_runs": sum(summary.converged_runs for summary in summaries),
        }
    )
