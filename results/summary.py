"""The figures that sum up a run."""

from collections.abc import Mapping
from typing import Literal

from pydantic import BaseModel

Number = int | float
UNKNOWN = "unknown, as accesses by token name nobody"


class Summary(BaseModel):
    """The result of a run. For several runs, each number is the mean over them."""

    version: Literal[1] = 1
    """The version of this format."""
    agents: Number
    """How many agents played at the end."""
    resources: Number
    """How many resources the game has."""
    contexts: Number
    """The length of an episode at the end, in slots."""
    slots: Number
    """How many slots were played."""
    episodes: Number
    """How many whole episodes, or rounds, were played."""
    converged_at: Number | None
    """Slots to the end of the first episode in which all succeed and none collides."""
    utilization: float
    """The share of the turns in the window in which an access succeeded, paid or not."""
    jain: float | None
    """Jain's fairness index of those successes. Under tokens only the agents' counts give it."""
    paid_utilization: float
    """The same as `utilization`, but only of successes that were within the quota."""
    paid_jain: float | None
    """The same as `jain`, but only of successes that were within the quota."""
    collisions: Number
    """Accesses that collided, in the whole run."""
    over_quota: Number
    """Accesses that were refused or not paid for, in the whole run."""
    payoff: float | None
    """The mean discounted payoff of an agent. An access over quota counts as 0."""
    successes: list[Number]
    """Each seat's paid successes, in the whole run."""
    digest: str
    """A 64-bit hash of who accessed what and how that ended. It ignores names and times."""
    slots_per_second: float
    """The mean rate from the first stored signal to the last."""
    throughput: float | None = None
    """Paid successes per slot, in the window. With a topology it can exceed `resources`."""
    served: float | None = None
    """The share of the due turns that were had. An extra turn makes up for no other's lack."""
    colours: Number | None = None
    """With a topology, the turns that a central DSATUR colouring needs."""
    missed: Number = 0
    """Answers that were not in when their slot closed."""
    late: Number = 0
    """Missed answers that came in afterwards. Under tokens, late spends and requests for tokens."""
    outages: Number = 0
    """Turns in which a resource had no authority."""
    blocked: Number = 0
    """Turns in which an outsider had the resource."""
    withdrawn: Number = 0
    """Turns in which a resource was out of service."""
    jammed: Number = 0
    """Lone accesses that were lost to interference. They count among the collisions too."""
    agreed_at: Number | None = None
    """For peers: the slots until they first stayed in step for a whole episode."""
    disagreed: Number | None = None
    """For peers: the slots in which they were out of step."""
    reconverged: list[Number | None] | None = None
    """For each event, the slots until the game had converged again, if it did before the next."""
    delay_mean: float | None = None
    """The mean slots from a packet's arrival to the end of the slot in which it was sent."""
    delay_p95: float | None = None
    """The 95th percentile of those delays."""
    overflow: Number | None = None
    """Packets that found their queue full."""
    backlog: Number | None = None
    """Packets that were still waiting at the end."""
    abandoned: Number | None = None
    """Packets that were waiting when their agent left."""
    welfare: float | None = None
    """The utility of an episode's paid successes, in the window."""
    welfare_loss: float | None = None
    """The welfare that was lost, as a share of the optimal assignment's welfare."""
    negotiations: Number | None = None
    """In rounds, how many there were. `episodes` then counts the rounds."""
    held: list[float] | None = None
    """In rounds, for how many of them each seat had a resource."""
    resource_names: list[str] | None = None
    """Each resource's name, if the scenario names them."""
    agent_names: list[str] | None = None
    """With a topology, the node of each seat."""
    turns: list[list[tuple[int, int]]] | None = None
    """With a topology or shares, each seat's (context, resource) pairs in the last episode."""
    schedule: list[list[int | None]] | None = None
    """One seat that succeeded on each resource, in each context of the last whole episode."""
    balances: list[int | None] | None = None
    """Each seat's cash at the end. In rounds it is in millionths."""
    dropped: dict[str, int] = {}
    """Messages that the last clock dropped, by cause. `repeat` and `past-slot` are normal."""
    finished: bool = True
    """Whether the run was played to its end."""
    seed: int
    """The seed of the run, or of the first of several."""
    runs: int = 1
    """How many runs this summary is the mean of."""
    converged_runs: int
    """How many of those runs converged."""
    engine: str
    """What played the game: `mqtt`, `roles` or `kernel`."""
    no_kernel: str | None = None
    """What kept the game from a compiled kernel, if something did."""
    undefined: dict[str, str] = {}
    """Why a figure is None, by its key, where it has no meaning or would mislead."""
    folder: str | None = None
    """The run's folder, if it has one."""

    def leave_out(self, reason: str, *keys: str) -> None:
        """Set figures to None, and give the reason."""
        self.undefined = self.undefined | dict.fromkeys(keys, reason)
        for key in keys:
            value = getattr(self, key)
            setattr(self, key, [None] * len(value) if isinstance(value, list) else None)
        if "converged_at" in keys and self.runs == 1:
            self.converged_runs = 0

    def recoveries(self) -> dict[str, Number | None]:
        """`reconverged` as columns of a table."""
        return {f"reconverged_{n}": slots for n, slots in enumerate(self.reconverged or (), 1)}

    def headline(self) -> str:
        runs = f", mean of {self.runs:,} runs" if self.runs > 1 else ""
        return f"{self.agents:,} agents, {self.resources:,} resources, {self.slots:,} slots{runs}"

    def lines(self) -> dict[str, str]:
        """The figures as people read them. Counts of troubles that did not arise are left out."""
        lines = self._convergence_lines()
        lines["utilization"] = f"{self.utilization:.1%}"
        lines["Jain index"] = UNKNOWN if self.jain is None else f"{self.jain:.3f}"
        if self.jain is None and (self.backlog is not None or self.held is not None):
            lines["Jain index"] = self._absent("jain")
        if self.paid_utilization != self.utilization:
            lines["utilization"] += f" ({self.paid_utilization:.1%} paid)"
            if self.jain is not None:
                lines["Jain index"] += f" ({self.paid_jain:.3f} paid)"
        lines["collisions"] = f"{self.collisions:,.0f}"
        lines |= self._trouble_lines()
        lines |= self._world_lines()
        if self.payoff is not None:
            lines["payoff"] = f"{self.payoff:.2f}"
        if self.slots_per_second:
            why = f", as no kernel can {self.no_kernel}" if self.no_kernel else ""
            lines["speed"] = f"{self.slots_per_second:,.0f} slots/s ({self.engine}{why})"
        if self.digest:
            lines["digest"] = self.digest
        if self.folder:
            lines["folder"] = self.folder
        return lines

    def _convergence_lines(self) -> dict[str, str]:
        if self.negotiations is not None:
            return {"rounds": f"{self.episodes:,.0f}, with {self.negotiations:,.0f} negotiations"}
        lines = {"converged": self._after("converged_at")}
        if self.disagreed is not None:
            lines["agreed"] = (
                f"{self._after('agreed_at')}, and out of step in {self.disagreed:,.0f}"
            )
        return lines

    def _absent(self, key: str) -> str:
        """What stands in place of a figure that is None."""
        return f"no figure, as {self.undefined[key]}" if key in self.undefined else "no"

    def _after(self, key: str) -> str:
        slots = getattr(self, key)
        return self._absent(key) if slots is None else f"after {slots:,.0f} slots"

    def _trouble_lines(self) -> dict[str, str]:
        lines = {}
        if self.over_quota:
            lines["over quota"] = f"{self.over_quota:,.0f} accesses"
        if self.missed:
            lines["missed"] = f"{self.missed:,.0f} answers, of which {self.late:,.0f} came late"
        elif self.late:
            lines["late"] = f"{self.late:,.0f} messages"
        if self.outages:
            lines["outages"] = f"{self.outages:,.0f} turns"
        if self.blocked:
            lines["blocked"] = f"{self.blocked:,.0f} turns"
        if self.withdrawn:
            lines["withdrawn"] = f"{self.withdrawn:,.0f} turns"
        if self.jammed:
            lines["jammed"] = f"{self.jammed:,.0f} accesses"
        return lines

    def _world_lines(self) -> dict[str, str]:
        """The figures that only a game with events, load or preferences has."""
        lines = {}
        if self.reconverged and self.backlog is None:
            each = ", ".join("no" if s is None else f"{s:,.0f}" for s in self.reconverged)
            why = f"; {self.undefined['reconverged']}" if "reconverged" in self.undefined else ""
            lines["reconverged"] = f"{each} (slots after each event{why})"
        if self.colours is not None:
            turns = self.contexts * self.resources
            lines["turns"] = f"{turns:,.0f} an episode, where DSATUR needs {self.colours:,.0f}"
        in_space = self.colours is not None or self.turns is not None
        if in_space and self.served is not None:
            lines["served"] = f"{self.served:.1%} of the turns that were due"
        if (in_space or self.backlog is not None) and self.throughput is not None:
            lines["throughput"] = f"{self.throughput:,.3f} packets a slot"
        if self.delay_mean:
            lines["delay"] = (
                f"{self.delay_mean:,.1f} slots, and {self.delay_p95:,.1f} at the 95th percentile"
            )
        elif "delay_mean" in self.undefined:
            lines["delay"] = self._absent("delay_mean")
        for key in ("backlog", "overflow", "abandoned"):
            if packets := getattr(self, key):
                lines[key] = f"{packets:,.0f} packets"
        if self.welfare is not None:
            lines["welfare"] = f"{self.welfare:,.2f} an episode"
            if self.welfare_loss is not None:
                lines["welfare"] += f", {self.welfare_loss:.1%} short of the optimum"
            elif "welfare_loss" in self.undefined:
                lines["welfare loss"] = self._absent("welfare_loss")
        return lines


def as_text(undefined: Mapping[str, str]) -> str:
    """The reasons for missing figures, as one cell of a table."""
    return " ".join(f"{key}: {reason}." for key, reason in undefined.items())
