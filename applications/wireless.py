"""Stations that share channels, beside slotted ALOHA and an ideal TDMA in the very same world.

The game is an ordinary one. This module adds defaults for it, the two baselines and the result.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

from ca3nony.agents.loading import load_all
from ca3nony.applications.answers import ApplicationResult, draw_network
from ca3nony.applications.negotiation import Setup
from ca3nony.applications.radio_metrics import Measured, Performance, Turns, mean_over, measure
from ca3nony.applications.reading import world_files
from ca3nony.applications.reading.options import Hints
from ca3nony.applications.reading.radio.traces import TraceChoices, read_trace
from ca3nony.applications.tdma import planned
from ca3nony.authority.clock.journal import Journal
from ca3nony.broker.mqtt_network import MqttNetwork
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.role import new_id
from ca3nony.protocol.scenario import Scenario, pairings
from ca3nony.protocol.scenario.pairings import Feature
from ca3nony.results.folder import RunFolder
from ca3nony.results.latest_turns import LatestTurns
from ca3nony.results.means import mean_of
from ca3nony.results.summary import Summary
from ca3nony.results.tables import Row
from ca3nony.simulation import engines, installation, roles, workers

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
    """The scenario with the wireless defaults and the trace, and a record of how that was read.

    `episodes` counts only the measured episodes, which follow the warm-up.
    """
    scenario, topology_notes = world_files.with_topology(scenario, hints)
    values = scenario.model_dump(exclude_unset=True)
    if scenario.topology or scenario.shares:
        values = {"strategy": "neighbourly"} | values
    measured = episodes or values.get("episodes", 1_000)
    if not measured:
        raise InputError("episodes: wireless needs an end; 0 is for run and clock")
    if not episodes and {"episodes", "warm_up"} <= values.keys():
        # In a scenario that has both, as a run folder's does, the episodes include the warm-up.
        measured -= scenario.warm_up
    values["warm_up"] = values.get("warm_up", 200) if warm_up is None else warm_up
    values["episodes"] = values["warm_up"] + max(measured, 0)
    if choices.channels:
        values["resources"] = choices.channels
    if trace is None and isinstance(scenario.trace, str):
        trace = Path(scenario.trace)
    reading: dict[str, Any] = {}
    if trace:
        stored = world_files.stored(trace, "trace")
        if stored is None:
            read = read_trace(trace, hints, choices)
            reading = {"columns": read.columns, "notes": read.notes, "skipped_lines": read.skipped}
        values = world_files.shaped_by_trace(values, stored["busy"] if stored else read.busy)
    if topology_notes:
        reading = {"columns": {}, "notes": [], "skipped_lines": {}} | reading
        reading["notes"] = [*reading["notes"], *topology_notes]
    pairings.require(Feature.WIRELESS, scenario)
    return Scenario.of({"enforcement": "no-relay"} | values), reading


@dataclass
class _Played:
    """What one seed gave. `schemes` and `turns` are by scheme: negotiated, aloha and tdma."""

    schemes: dict[str, Performance]
    strategies: dict[str, Performance]
    interference: float
    summary: Summary
    turns: dict[str, Turns]
    latest_turns: LatestTurns
    """Those of the negotiated game."""


def _play(setup: Setup, seed: int, folder: RunFolder | None = None) -> _Played:
    """Play the three schemes with one seed.

    Only the first seed is given a `folder`. Its journal goes there, and its turns are kept for the
    plot.
    """
    game = setup.scenario.model_copy(update={"seed": seed})
    # Slotted ALOHA has no quota.
    spec = "aloha"
    if graph := game.graph:  # Its chance is then set for a station's rivals, and not for all N.
        spec += f",crowd={1 + fmean(map(len, graph.conflicts)):.6g}"
    aloha = game.model_copy(update={"strategy": spec, "mix": {}, "quota": "none"})
    aloha_setup = replace(setup, scenario=aloha, recipes=load_all([spec]))
    run_name = setup.run_name or f"wireless-{new_id()[:6]}"
    if not folder:
        run_name += f"-{seed}"
    measured = {}
    summary, measured["negotiated"] = _play_scheme(replace(setup, scenario=game), run_name, folder)
    _, measured["aloha"] = _play_scheme(aloha_setup, f"{run_name}-aloha")
    measured["tdma"] = measure(game, planned(game))
    strategies = zip(game.plan, measured["negotiated"].by_strategy, strict=True)
    jams = game.interference.jams
    slots = range(game.slot_of(game.warm_up), game.slots)
    return _Played(
        schemes={scheme: it.overall for scheme, it in measured.items()},
        strategies={spec: figures for (spec, count), figures in strategies if count},
        interference=fmean(
            jams(slot, channel) for channel in range(game.resources) for slot in slots
        ),
        summary=summary,
        turns={scheme: it.turns for scheme, it in measured.items()} if folder else {},
        latest_turns=measured["negotiated"].latest_turns,
    )


def _play_scheme(
    setup: Setup, run_name: str, folder: RunFolder | None = None
) -> tuple[Summary, Measured]:
    """Play one game, on the setup's broker if it has one, and measure it."""
    game = setup.scenario
    with ExitStack() as stack:
        if folder:
            journal = stack.enter_context(folder.journal(game, resumable=False))
        else:
            journal = stack.enter_context(Journal.create(None, new_id(), game))
        broker = setup.endpoint
        network = stack.enter_context(MqttNetwork(broker, run_name)) if broker else None
        summary = roles.play_into(journal, setup.recipes, over=network)
        return summary, measure(game, journal.signals())


@dataclass
class WirelessResult(ApplicationResult):
    """The negotiated game beside its baselines. With several runs, each figure is their mean."""

    table_name = "wireless"
    plot_name = "channels"

    channels: int
    channel_names: list[str]
    agents: int
    slots: int
    runs: int
    strategy: str
    """The strategy's name or, for a mix, each strategy's name with its count."""
    interference: float
    negotiated: Performance
    aloha: Performance
    tdma: Performance
    strategies: dict[str, Performance]
    reconverged: list[float | None] | None
    welfare: float | None
    welfare_loss: float | None
    """`reconverged`, `welfare` and `welfare_loss` are those of the `summary`."""
    input: dict[str, Any] = field(repr=False)
    _summary: Summary = field(repr=False)
    _turns: dict[str, Turns] = field(repr=False)
    colours: float | None = None
    """With a topology, the turns of the central DSATUR schedule, which `tdma` then is."""
    turns: float | None = None
    """With a topology, the turns that the stations had in an episode."""
    _network: "partial[Figure] | None" = field(default=None, repr=False)

    @property
    def network(self) -> "Figure":
        """With a topology, the nodes and links of the first run, with each node's latest turn."""
        if self._network is None:
            raise InputError("there is no network to draw without a topology")
        installation.require("lab", "the plot")
        return self._network()

    def _figures(self) -> "dict[str, Figure]":
        return super()._figures() | ({"network": self.network} if self._network else {})

    @property
    def summary(self) -> Summary:
        """The summary of the negotiated game, including its warm-up."""
        return self._summary

    @property
    def rows(self) -> list[Row]:
        """A row for each scheme, and in a mix, a row for each strategy too."""
        schemes = {"negotiated": self.negotiated, "aloha": self.aloha, "tdma": self.tdma}
        if len(self.strategies) > 1:
            schemes |= {f"negotiated: {spec}": found for spec, found in self.strategies.items()}
        return [{"scheme": scheme} | asdict(found) for scheme, found in schemes.items()]

    def _draw(self) -> "Figure":
        from ca3nony.applications import charts

        titles = self.strategy, "slotted ALOHA", "central DSATUR" if self.colours else "ideal TDMA"
        turns = dict(zip(titles, self._turns.values(), strict=True))
        return charts.channels_over_time(turns, self.channel_names)


def wireless(
    setup: Setup,
    runs: int,
    folder: RunFolder,
    reading: dict[str, Any],
    on_progress: Callable[[int], None],
) -> WirelessResult:
    """Play the three schemes with `runs` seeds, and average their figures.

    `folder` becomes the first seed's run folder. `reading` is the record from `preset` of how the
    trace was read. `on_progress` is given the number of runs played.
    """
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
    runs_played = workers.results(tasks) if len(tasks) > 2 else (task() for task in tasks)
    for run in runs_played:
        played.append(run)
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
    if len(plan) > 1:
        strategy = " + ".join(f"{count} {spec}" for spec, count in plan)
    else:
        strategy, _ = plan[0]
    graph, names = scenario.graph, [*map(scenario.rules.name_of, range(scenario.resources))]
    latest_turns = played[0].latest_turns.by_seat(scenario.seats)
    return WirelessResult(
        channels=scenario.resources,
        channel_names=names,
        agents=scenario.agents,
        slots=scenario.slots - scenario.slot_of(scenario.warm_up),
        runs=runs,
        strategy=strategy,
        interference=fmean(each.interference for each in played),
        **schemes,
        strategies={
            spec: mean_over([each.strategies[spec] for each in played]) for spec, _ in plan
        },
        **summary.model_dump(include={"reconverged", "welfare", "welfare_loss"}),
        input=reading,
        _summary=summary,
        _turns=played[0].turns,
        colours=summary.colours,
        turns=summary.colours and summary.contexts * scenario.resources,
        _network=partial(draw_network, graph, latest_turns, names) if graph else None,
    )
