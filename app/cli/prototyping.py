"""The commands that answer a question from the user's own file."""

import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ca3nony.agents.loading import load_all
from ca3nony.broker import logs
from ca3nony.broker.endpoint import Endpoint
from ca3nony.cli.options import Json, Only, Out, name_option, option, switch
from ca3nony.lab.tables import Verbatim
from ca3nony.protocol import limits
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.settings import seconds

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ca3nony.scenarios.reading.table import Hints
    from ca3nony.scenarios.talks import Setting

_FILE = {"rich_help_panel": "Reading the file"}
_SHOWN_ROWS = 40
_SHOWN_LINES = 5

Run = Annotated[
    str | None, name_option("--run", "The run's name on the broker; random by default.")
]
MaxSlots = Annotated[
    int | None,
    option(
        "--max-slots", "Give up on an agreement after this many. Default: 100·K·(R + 10).", min=1
    ),
]
Encoding = Annotated[str | None, option("--encoding", "Such as cp1250.", **_FILE)]
DayFirst = Annotated[bool, switch("--day-first", "03/04 is in April.", **_FILE)]
MonthFirst = Annotated[bool, switch("--month-first", "03/04 is in March.", **_FILE)]
Timezone = Annotated[
    str | None, option("--timezone", "Of times with no offset, such as Europe/London.", **_FILE)
]
Decimal = Annotated[
    Literal["point", "comma"] | None, option("--decimal", "The decimal mark.", **_FILE)
]
Where = Annotated[
    list[str] | None, option("--where", "Keep only these rows.", metavar="COLUMN=VALUE", **_FILE)
]


def _column(flag: str, holding: str) -> Any:
    return option(flag, f"The column with {holding}.", metavar="COLUMN", **_FILE)


def negotiate(
    agents: Annotated[
        str, option("--agents", "A count, a comma-separated list, or a file.", metavar="NAMES")
    ],
    resources: Annotated[str, option("--resources", "Likewise.", metavar="NAMES")],
    scenario: Annotated[
        Scenario, Only("seed", "strategy", "mix", "backoff", "quota", "enforcement", "loss")
    ],
    endpoint: Endpoint,
    max_slots: MaxSlots = None,
    run: Run = None,
    out: Out = None,
    as_json: Json = False,
    agent_column: Annotated[str | None, _column("--agent-column", "the agents")] = None,
    resource_column: Annotated[str | None, _column("--resource-column", "the resources")] = None,
    encoding: Encoding = None,
) -> None:
    """Play until the agents agree, and give each one its resource and its turn."""
    from ca3nony.cli import display
    from ca3nony.folder import ResultFolder
    from ca3nony.scenarios.reading.names import read_names
    from ca3nony.scenarios.talks import talks

    folder, hints = ResultFolder(out, "negotiate"), _hints(encoding)
    who, notes = read_names(agents, "agent", limits.MAX_AGENTS, hints, agent_column)
    what, more = read_names(resources, "resource", limits.MAX_RESOURCES, hints, resource_column)
    _tell_reading({}, [*notes, *more], {})
    with (
        _setting(
            scenario, endpoint, run, max_slots, agents=len(who), resources=len(what)
        ) as setting,
        talks(setting) as game,
    ):
        game.seat_everyone()
        turns = game.agree()
    held = sorted(
        (seat, turn, r)
        for turn, row in enumerate(turns)
        for r, seat in enumerate(row)
        if seat is not None
    )
    schedule = [{"agent": who[seat], "resource": what[r], "turn": turn} for seat, turn, r in held]
    result = {"version": 1, "agents": len(who), "resources": len(what), "turns": len(turns)}
    result |= {"slots": game.slots, "messages": game.messages}
    text = json.dumps(result | {"schedule": schedule})
    path = folder.save({"schedule": schedule}, summary=text)
    if as_json:
        print(text)
        return
    shown = display.table(
        ["agent", "resource", "turn"], (row.values() for row in schedule[:_SHOWN_ROWS])
    )
    display.console().print(shown)
    print(
        f"\nAgreed in {game.slots:,} slots and {game.messages:,} messages. All {len(schedule):,} "
        f"rows are in {path / 'schedule.csv'}"
    )


def parking(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="Stays, as CSV, xlsx or JSON.")],
    bays: Annotated[
        int, option("--bays", "Bays or charging circuits.", min=1, max=limits.MAX_RESOURCES)
    ],
    scenario: Annotated[Scenario, Only("seed", "strategy", "backoff")],
    endpoint: Endpoint,
    turn: Annotated[str, option("--turn", "How long a turn lasts.", metavar="TIME")] = "30m",
    max_slots: MaxSlots = None,
    run: Run = None,
    out: Out = None,
    as_json: Json = False,
    where: Where = None,
    arrival: Annotated[str | None, _column("--arrival", "the arrival, or DATE+TIME")] = None,
    departure: Annotated[str | None, _column("--departure", "the departure, or DATE+TIME")] = None,
    duration: Annotated[str | None, _column("--duration", "the stay's length")] = None,
    duration_unit: Annotated[
        Literal["ms", "s", "min", "h", "d"] | None,
        option("--duration-unit", "Of bare numbers.", **_FILE),
    ] = None,
    vehicle: Annotated[str | None, _column("--vehicle", "the vehicle")] = None,
    day_first: DayFirst = False,
    month_first: MonthFirst = False,
    timezone: Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Let the vehicles in a log share bays by negotiation, beside two central policies."""
    from ca3nony.cli import display
    from ca3nony.folder import ResultFolder
    from ca3nony.scenarios.parking import park
    from ca3nony.scenarios.reading.moments import text_of
    from ca3nony.scenarios.reading.stays import Choices, read_stays

    folder, turn_ms = ResultFolder(out, "parking"), _milliseconds(turn)
    hints = _hints(encoding, day_first, month_first, timezone, decimal)
    read = read_stays(
        log, hints, Choices(arrival, departure, duration, duration_unit, vehicle, where or ())
    )
    _tell_reading(read.columns, read.notes, read.skipped)
    with (
        _setting(scenario, endpoint, run, max_slots, resources=bays) as setting,
        display.progress("stays", len(read.stays)) as advance,
    ):
        parked = park(read.stays, turn_ms, setting, advance)

    def when(ms: int) -> str:
        return text_of(ms / 1_000) + "Z" * read.in_utc

    services = {name: asdict(service) for name, service in parked.services.items()}
    result = {
        "version": 1,
        "sessions": len(read.stays),
        "skipped": sum(map(len, read.skipped.values())),
    }
    result |= {"peak_demand": parked.peak_demand, "bays": bays}
    span = {
        "first_arrival": when(parked.demand[0][0]),
        "last_departure": when(parked.demand[-1][0]),
    }
    reading = {"columns": read.columns, "notes": read.notes, "skipped_lines": read.skipped}
    text = json.dumps(
        {
            **result,
            "turn_minutes": turn_ms / 60_000,
            **span,
            **services,
            "cost": parked.cost,
            "input": reading,
        }
    )
    schedule = [
        {
            "stay": s.stay,
            "line": read.stays[s.stay].line,
            "vehicle": read.stays[s.stay].vehicle,
            "bay": s.bay,
            "start": Verbatim(when(s.start)),
            "end": Verbatim(when(s.end)),
        }
        for s in parked.spells
    ]
    figures = _plotted(
        "timeline", lambda charts: charts.timeline(parked, bays, turn_ms, read.in_utc)
    )
    path = folder.save({"schedule": schedule}, figures, text)
    if as_json:
        print(text)
        return
    print(
        f"{len(read.stays):,} stays from {span['first_arrival']} to {span['last_departure']}, at "
        f"most {parked.peak_demand:,} at once\n"
    )
    lines = {
        "served": ("vehicles served", ".1%"),
        "wait_median_minutes": ("first wait, median (min)", ",.1f"),
        "wait_p95_minutes": ("first wait, 95th (min)", ",.1f"),
        "utilization": ("utilization", ".1%"),
        "jain": ("Jain index", ".3f"),
    }
    _show(lines, {name.replace("_", " "): values for name, values in services.items()})
    print(
        "\n{negotiations:,} negotiations took {slots:,} slots and {messages:,} messages.".format(
            **parked.cost
        )
    )
    print(f"The schedule and the timeline are in {path}")


def wireless(
    scenario: Annotated[
        Scenario, Only("agents", "seed", "strategy", "mix", "backoff", "quota", "loss")
    ],
    endpoint: Endpoint,
    trace: Annotated[
        Path | None, typer.Argument(metavar="TRACE", help="Measured interference.")
    ] = None,
    channels: Annotated[
        int | None,
        option("--channels", "Without a trace, 4 by default.", min=1, max=limits.MAX_RESOURCES),
    ] = None,
    episodes: Annotated[int, option("--episodes", "Episodes that are measured.", min=1)] = 1_000,
    warm_up: Annotated[int, option("--warm-up", "Episodes to learn in before that.", min=0)] = 200,
    burst_share: Annotated[
        float, option("--burst-share", "The share of time that a channel is bad.", min=0, max=0.99)
    ] = 0,
    burst_length: Annotated[
        float, option("--burst-length", "The mean slots of a bad spell.", min=1)
    ] = 20,
    run: Run = None,
    out: Out = None,
    as_json: Json = False,
    where: Where = None,
    time: Annotated[str | None, _column("--time", "the time")] = None,
    channel: Annotated[str | None, _column("--channel", "the channel")] = None,
    busy: Annotated[str | None, _column("--busy", "the busy share")] = None,
    level: Annotated[str | None, _column("--level", "a level, such as dBm")] = None,
    threshold: Annotated[
        float | None, option("--threshold", "The level above which a channel is busy.", **_FILE)
    ] = None,
    day_first: DayFirst = False,
    month_first: MonthFirst = False,
    timezone: Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Let stations share channels under interference, beside slotted ALOHA and an ideal TDMA."""
    from ca3nony.cli import display
    from ca3nony.folder import ResultFolder
    from ca3nony.scenarios import wireless as radio
    from ca3nony.scenarios.reading.traces import TraceChoices, read_trace

    folder, hints = (
        ResultFolder(out, "wireless"),
        _hints(encoding, day_first, month_first, timezone, decimal),
    )
    if trace is None and (where or time or channel or busy or level or threshold is not None):
        raise InputError("the flags that read a trace need a TRACE")
    read = (
        read_trace(
            trace, hints, TraceChoices(time, channel, busy, level, threshold, channels, where or ())
        )
        if trace
        else None
    )
    reading = (
        {"columns": read.columns, "notes": read.notes, "skipped_lines": read.skipped}
        if read
        else {}
    )
    if read:
        _tell_reading(read.columns, read.notes, read.skipped)
    names = list(read.busy) if read else [*map(str, range(channels or 4))]
    bursts = radio.Bursts(burst_share, burst_length) if burst_share else None
    with _setting(
        scenario, endpoint, run, None, resources=len(names), enforcement="no-relay", loss=0
    ) as setting:
        early, slots = (count * setting.scenario.contexts for count in (warm_up, episodes))
        jams = radio.interference(
            scenario.seed, len(names), early, slots, scenario.loss, bursts, read
        )
        with display.progress("slots", 2 * (early + slots)) as advance:
            ours = radio.play(setting, "", jams, early, advance)
            aloha = radio.play(
                radio.as_aloha(setting),
                ".aloha",
                jams,
                early,
                lambda done: advance(early + slots + done),
            )
    turns = {"negotiated": ours, "aloha": aloha, "tdma": radio.tdma(scenario.agents, jams, early)}
    schemes = {
        name: asdict(radio.measure(played, scenario.agents)) for name, played in turns.items()
    }
    titles = dict(zip(turns, (scenario.strategy, "slotted ALOHA", "ideal TDMA"), strict=True))
    share = sum(sum(row[early:]) for row in jams) / (slots * len(names))
    result = {
        "version": 1,
        "channels": len(names),
        "channel_names": names,
        "agents": scenario.agents,
        "slots": slots,
    }
    text = json.dumps(
        result | {"strategy": scenario.strategy, "interference": share, **schemes, "input": reading}
    )
    figures = _plotted(
        "channels",
        lambda charts: charts.channels_over_time({titles[k]: v for k, v in turns.items()}, names),
    )
    path = folder.save(
        {"wireless": [{"scheme": name, **values} for name, values in schemes.items()]},
        figures,
        text,
    )
    if as_json:
        print(text)
        return
    print(
        f"{scenario.agents:,} stations on {len(names):,} channels, for {slots:,} slots, with "
        f"interference in {share:.1%} of turns\n"
    )
    lines = {
        "throughput": ("throughput", ".3f"),
        "collisions": ("collisions", ".3f"),
        "jammed": ("lost to interference", ".3f"),
        "delay_mean_slots": ("access delay, mean (slots)", ",.1f"),
        "delay_p95_slots": ("access delay, 95th (slots)", ",.0f"),
        "jain": ("Jain index", ".3f"),
    }
    _show(lines, {titles[name]: values for name, values in schemes.items()})
    print(f"\nThe table and the plot are in {path}")


def _hints(
    encoding: str | None,
    day_first: bool = False,
    month_first: bool = False,
    timezone: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
) -> "Hints":
    from ca3nony.scenarios.reading.table import Hints

    if day_first and month_first:
        raise InputError("give --day-first or --month-first, not both")
    return Hints(encoding, day_first if day_first or month_first else None, timezone, decimal)


def _milliseconds(turn: str) -> int:
    try:
        length_s = seconds(turn)
    except ValueError as error:
        raise InputError(f"--turn: {error}, not {turn!r}") from None
    # A bare 30 would be seconds, and nobody means that.
    if (
        not turn.strip()[-1].isalpha()
        or not isinstance(length_s, float)
        or not 1 <= length_s <= 1e9
    ):
        raise InputError(
            f"--turn: should be a second or more, with its unit, such as 30m, not {turn!r}"
        )
    return round(1_000 * length_s)


@contextmanager
def _setting(
    scenario: Scenario, endpoint: Endpoint, run: str | None, max_slots: int | None, **values: object
) -> "Iterator[Setting]":
    """Within it, what a strategy prints goes to standard error."""
    from ca3nony.scenarios.talks import Setting

    logs.configure("warning")
    with redirect_stdout(sys.stderr):
        yield Setting(
            Scenario.of(scenario.model_dump() | values),
            load_all(scenario.strategies),
            endpoint.if_named(),
            run,
            max_slots,
        )


def _tell_reading(
    columns: Mapping[str, str], notes: Sequence[str], skipped: Mapping[str, list[int]]
) -> None:
    lines = [", ".join(f"{role}: {name!r}" for role, name in columns.items()), *notes]
    for cause, numbers in skipped.items():
        shown = ", ".join(map(str, numbers[:_SHOWN_LINES])) + (
            ", ..." if numbers[_SHOWN_LINES:] else ""
        )
        lines.append(f"skipped {len(numbers):,} with {cause}: line {shown}")
    for line in filter(None, lines):
        print(line, file=sys.stderr)


def _plotted(name: str, draw: "Callable[[Any], Figure]") -> "dict[str, Figure]":
    """The numbers do not need the lab extra, so they are given without it."""
    from ca3nony.lab import machine

    try:
        machine.require("lab", "the plot")
    except InputError as error:
        print(error, file=sys.stderr)
        return {}
    from ca3nony.scenarios import charts

    return {name: draw(charts)}


def _show(lines: Mapping[str, tuple[str, str]], columns: Mapping[str, Mapping[str, Any]]) -> None:
    from ca3nony.cli import display

    rows = (
        [
            label,
            *(
                "–" if values[key] is None else f"{values[key]:{spec}}"
                for values in columns.values()
            ),
        ]
        for key, (label, spec) in lines.items()
    )
    display.console().print(display.table(["", *columns], rows))
