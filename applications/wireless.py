"""Stations that share channels, beside slotted ALOHA and an ideal TDMA in the very same world.

The game is an ordinary one. This adds its defaults, its baselines, and a radio engineer's figures.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

from ca3nony.agents.loading import load_all
from ca3nony.applications.answers import Answer
from ca3nony.applications.negotiation import Setup
from ca3nony.applications.radio_metrics import Performance, Turns, mean_over, measure
from ca3nony.applications.reading.radio.traces import TraceChoices, read_trace
from ca3nony.applications.reading.table import Hints
from ca3nony.applications.reading.world_files import shaped_by_trace
from ca3nony.applications.tdma import planned
from ca3nony.authority.clock.journal import Journal
from ca3nony.broker.mqtt_network import MqttNetwork
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.role import new_id
from ca3nony.protocol.scenario import Scenario, pairings
from ca3nony.protocol.scenario.pairings import Feature
from ca3nony.results import scenario_file
from ca3nony.results.folder import RunFolder
from ca3nony.results.summary import Summary, mean_of
from ca3nony.results.tables import Row
from ca3nony.simulation import engines, roles, workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_TURNS = 20_000_000


def preset(
    scenario: Scenario,
    episodes: int | None,
    warm_up: int | None,
    trace: Path | None,
    hints: Hints,
    choices: TraceChoices,
) -> tuple[Scenario, dict[str, Any]]:
    """The game, and how its trace was read. `episodes` are those measured, after the warm-up."""
    values, reading = scenario.model_dump(exclude_unset=True), {}
    if not (measured := episodes or values.get("episodes", 1_000)):
        raise InputError("episodes: wireless needs an end; 0 is for run and clock")
    if not episodes and {"episodes", "warm_up"} <= values.keys():  # As in a run's own file.
        measured -= scenario.warm_up
    values["warm_up"] = values.get("warm_up", 200) if warm_up is None else warm_up
    values |= {"episodes": values["warm_up"] + max(measured, 0)}
    values |= {"resources": choices.channels} if choices.channels else {}
    if trace := trace or (Path(scenario.trace) if isinstance(scenario.trace, str) else None):
        if (stored := scenario_file.attached(trace, "trace")) is None:
            read = read_trace(trace, hints, choices)
            reading = {"columns": read.columns, "notes": read.notes, "skipped_lines": read.skipped}
        values = shaped_by_trace(values, stored["busy"] if stored else read.busy)
    pairings.require(Feature.WIRELESS, scenario)
    return Scenario.of({"enforcement": "no-relay"} | values), reading


@dataclass
class _Played:
    """One seed."""

    schemes: dict[str, Performance]
    strategies: dict[str, Performance]
    interference: float
    summary: Summary
    turns: dict[str, Turns]


def _play(setup: Setup, seed: int, folder: RunFolder | None = None) -> _Played:
    """The first seed has a `folder` for its journal, and keeps its turns for the plot."""
    ours = setup.scenario.model_copy(update={"seed": seed})
    # Slotted ALOHA knows no quota.
    aloha = ours.model_copy(update={"strategy": "aloha", "mix": {}, "quota": "none"})
    name = f"{setup.run_name or f'wireless-{new_id()[:6]}'}{'' if folder else f'-{seed}'}"
    found, summaries = {}, []
    for scheme, game, recipes in (
        ("negotiated", ours, setup.recipes),
        ("aloha", aloha, load_all(["aloha"])),
    ):
        with ExitStack() as stack:
            stored = folder if scheme == "negotiated" else None
            journal = stack.enter_context(
                stored.journal(game, resumable=False)
                if stored
                else Journal.create(None, new_id(), game)
            )
            label = name if scheme == "negotiated" else f"{name}-aloha"
            broker = setup.endpoint
            over = stack.enter_context(MqttNetwork(broker, label)) if broker else None
            summaries.append(roles.play_into(journal, recipes, over=over))
            found[scheme] = measure(game, journal.signals())
    found["tdma"] = measure(ours, planned(ours))
    by_strategy = zip(ours.plan, found["negotiated"][0][1:], strict=True)
    jams, slots = ours.interference.jams, range(ours.slot_of(ours.warm_up), ours.slots)
    return _Played(
        {scheme: figures[0] for scheme, (figures, _) in found.items()},
        {spec: figures for (spec, count), figures in by_strategy if count},
        fmean(jams(slot, channel) for channel in range(ours.resources) for slot in slots),
        summaries[0],
        {scheme: turns for scheme, (_, turns) in found.items() if folder},
    )


@dataclass
class WirelessResult(Answer):
    """With several runs, each figure is the mean over them."""

    table_name = "wireless"
    plot_name = "channels"

    channels: int
    channel_names: list[str]
    agents: int
    slots: int
    runs: int
    strategy: str
    """The strategy, or each of a mix with its count."""
    interference: float
    negotiated: Performance
    aloha: Performance
    tdma: Performance
    strategies: dict[str, Performance]
    reconverged: list[float | None] | None
    welfare: float | None
    welfare_loss: float | None
    """These three are as in the summary."""
    input: dict[str, Any] = field(repr=False)
    _summary: Summary = field(repr=False)
    _turns: dict[str, Turns] = field(repr=False)

    @property
    def summary(self) -> Summary:
        """Of the negotiated game, warm-up and all."""
        return self._summary

    @property
    def rows(self) -> list[Row]:
        """One for each scheme, and in a mix one for each strategy too."""
        schemes = {"negotiated": self.negotiated, "aloha": self.aloha, "tdma": self.tdma}
        mixed = self.strategies if len(self.strategies) > 1 else {}
        schemes |= {f"negotiated: {spec}": found for spec, found in mixed.items()}
        return [{"scheme": scheme} | asdict(found) for scheme, found in schemes.items()]

    def _draw(self) -> "Figure":
        from ca3nony.applications import charts

        titles = self.strategy, "slotted ALOHA", "ideal TDMA"
        turns = dict(zip(titles, self._turns.values(), strict=True))
        return charts.channels_over_time(turns, self.channel_names)


def wireless(
    setup: Setup,
    runs: int,
    folder: RunFolder,
    reading: dict[str, Any],
    on_progress: Callable[[int], None],
) -> WirelessResult:
    """`folder` becomes the first seed's run folder. `on_progress` is given the runs played."""
    scenario = setup.scenario
    first, *seeds = engines.seeds_for(scenario, runs)
    if scenario.slots * scenario.resources > MAX_TURNS:
        raise InputError(f"channels × slots is limited to {MAX_TURNS:,}; lower --episodes")
    if setup.endpoint:
        pairings.require(Feature.WIRELESS_ON_BROKER, scenario)
    folder.require_unused()
    played = [_play(setup, first, folder)]
    folder.finish(played[0].summary)
    tasks = [partial(_play, setup, seed) for seed in seeds]
    for found in workers.results(tasks) if len(tasks) > 2 else (task() for task in tasks):
        played.append(found)
        on_progress(len(played))
    played.sort(key=lambda each: each.summary.seed)
    if seeds:
        folder.write(
            "runs.jsonl", "".join(f"{each.summary.model_dump_json()}\n" for each in played)
        )
    plan = [(spec, count) for spec, count in scenario.plan if count]
    summary = mean_of([each.summary for each in played])
    schemes: dict[str, Any] = {
        name: mean_over([each.schemes[name] for each in played]) for name in played[0].schemes
    }
    return WirelessResult(
        scenario.resources,
        [*map(scenario.rules.name_of, range(scenario.resources))],
        scenario.agents,
        scenario.slots - scenario.slot_of(scenario.warm_up),
        runs,
        " + ".join(f"{count} {spec}" for spec, count in plan) if plan[1:] else plan[0][0],
        fmean(each.interference for each in played),
        **schemes,
        strategies={
            spec: mean_over([each.strategies[spec] for each in played]) for spec, _ in plan
        },
        **summary.model_dump(include={"reconverged", "welfare", "welfare_loss"}),
        input=reading,
        _summary=summary,
        _turns=played[0].turns,
    )
