"""Stations that share channels under interference, beside slotted ALOHA and an ideal TDMA."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from ca3nony.agents.loading import load_all
from ca3nony.applications.negotiation import Setup, negotiating
from ca3nony.applications.reading.traces import Trace
from ca3nony.protocol.draws import BURST, LOSS, Draw, seat_key
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.messages import Outcome
from ca3nony.results.metrics import jain

MAX_TURNS = 20_000_000
# What became of a turn that delivered nothing. One that did holds the station's seat.
IDLE, COLLISION, JAMMED, UNPAID = -1, -2, -3, -4

Turns = list[list[int]]
"""By slot, and then by channel."""


@dataclass
class Bursts:
    """Gilbert and Elliott's channel: good or bad, and nothing gets through while it is bad."""

    share: float
    length: float
    """The mean slots of a bad spell."""

    def __post_init__(self) -> None:
        if self.share > self.length / (self.length + 1):
            raise InputError(
                f"bursts of {self.length:g} slots cannot fill {self.share:g} of the time; raise "
                "--burst-length"
            )


def interference(
    seed: int,
    channels: int,
    warm_up: int,
    slots: int,
    loss: float,
    bursts: Bursts | None,
    trace: Trace | None,
) -> list[bytearray]:
    """For each channel and slot, whether a lone transmission fails. The sources add up.

    A trace is stretched over the measured slots, and its end also plays during the warm-up.
    """
    if channels * (warm_up + slots) > MAX_TURNS:
        raise InputError(f"channels × slots is limited to {MAX_TURNS:,}; lower --episodes")
    jams = []
    for channel in range(channels):
        key, row = seat_key(seed, channel), bytearray(warm_up + slots)
        busy = _stretched(trace, channel, slots) if trace else [0.0]
        bad = bursts is not None and Draw(key, len(row), BURST).chance(bursts.share)
        for slot in range(len(row)):
            if bursts:
                flips = 1 / bursts.length * (1 if bad else bursts.share / (1 - bursts.share))
                bad ^= Draw(key, slot, BURST).chance(flips)
            clear = (1 - loss) * (1 - busy[(slot - warm_up) % len(busy)])
            row[slot] = bad or (clear < 1 and Draw(key, slot, LOSS).chance(1 - clear))
        jams.append(row)
    return jams


def _stretched(trace: Trace, channel: int, slots: int) -> list[float]:
    """Each sample holds until the next, and the last for as long as a typical one."""
    times = sorted({time for samples in trace.busy.values() for time, _ in samples})
    gaps = sorted(b - a for a, b in zip(times, times[1:], strict=False)) or [1.0]  # noqa: RUF007
    span = times[-1] - times[0] + gaps[len(gaps) // 2]
    own, shares = zip(*list(trace.busy.values())[channel], strict=True)
    return [
        shares[max(0, bisect_right(own, times[0] + span * (slot + 0.5) / slots) - 1)]
        for slot in range(slots)
    ]


def play(
    setup: Setup,
    label: str,
    jams: Sequence[bytearray],
    warm_up: int,
    on_progress: Callable[[int], None],
) -> Turns:
    """The measured turns of a game of the real roles."""
    turns: Turns = []
    with negotiating(setup, label, lambda slot, channel: bool(jams[channel][slot])) as game:
        game.seat_everyone()
        while len(turns) < len(jams[0]):
            turns += [[*map(_turn, outcomes)] for outcomes in game.play_episode()]
            on_progress(len(turns))
    return turns[warm_up:]


def _turn(outcome: Outcome) -> int:
    if outcome.state == "success":
        return UNPAID if outcome.winner is None else outcome.winner
    return JAMMED if outcome.jammed else COLLISION if outcome.state == "collision" else IDLE


def as_aloha(setup: Setup) -> Setup:
    """Slotted ALOHA knows no quota."""
    scenario = setup.scenario.model_copy(update={"strategy": "aloha", "mix": {}, "quota": "none"})
    return replace(setup, scenario=scenario, recipes=load_all(["aloha"]))


def tdma(agents: int, jams: Sequence[bytearray], warm_up: int) -> Turns:
    """A planner deals the turns out in order. It wastes none, and cannot foresee interference."""
    used = min(agents, len(jams))
    return [
        [
            IDLE if channel >= used else JAMMED if row[slot] else (slot * used + channel) % agents
            for channel, row in enumerate(jams)
        ]
        for slot in range(warm_up, len(jams[0]))
    ]


@dataclass
class Performance:
    throughput: float
    """The share of turns that delivered."""
    collisions: float
    """The share in which stations collided with each other."""
    jammed: float
    """The share in which a lone station was lost to interference."""
    delay_mean_slots: float | None
    """From one of a station's deliveries to its next."""
    delay_p95_slots: int | None
    jain: float


def measure(turns: Turns, agents: int) -> Performance:
    counts = Counter(turn for row in turns for turn in row)
    total, last, delays = counts.total(), dict[int, int](), []
    for slot, row in enumerate(turns):
        for seat in (seat for seat in row if seat >= 0):
            delays += [slot - last[seat]] if seat in last else []
            last[seat] = slot
    delivered = [counts[seat] for seat in range(agents)]
    return Performance(
        sum(delivered) / total,
        counts[COLLISION] / total,
        counts[JAMMED] / total,
        fmean(delays) if delays else None,
        sorted(delays)[len(delays) * 95 // 100] if delays else None,
        jain(delivered),
    )
