"""What goes with what: one table of the scenario values that each feature refuses, and why.

A feature is a kind of game, a command, an engine or a kind of member. Whatever has no row here
works with it. docs/reference/combinations.md is generated from this table.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING

from ca3nony.protocol import limits
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario.keys import PACING, PAYOFF, SPACE, TIMETABLE, Keys
from ca3nony.protocol.settings import seconds

if TYPE_CHECKING:
    from ca3nony.protocol.scenario.model import Scenario

# The slot of a game that cannot be played in lock-step, unless the scenario gives another.
_DEFAULT_SLOT_S = 0.05
# In rounds, a vehicle that is dead or frozen holds the others up for no longer than this.
_ROUNDS_DEADLINE_S = 1.0
_MAX_TRACED_TURNS = _MAX_QUEUED = 50_000_000

# The ways of wording an error.
_CONTRADICTS = "{key}: this cannot go with {feature}, as {reason}"
_UNPLAYABLE = "{key}: {value} cannot be played here, as {reason}"
_NO_EFFECT = "{key}: {reason}; take it out of the scenario"
_PLAIN = "{key}: {reason}"


class Feature(Enum):
    """Each value is what the manual calls it."""

    ANY_GAME = "any game"
    TOKENS = "the quota token"
    ROUNDS = "rounds"
    PEERS = "peers"
    ATTACHED_PEERS = "the context attached"
    LONE_CLOCK = "`clock`"
    LONE_PEER = "`peer` and `observe`"
    SEATLESS_PEER = "`peer` without `--seat`"
    DEPLOY = "`deploy`"
    SIMULATION = "`simulate`, `compare` and `sweep`"
    OWN_BROKER = "`run --broker`"
    PACKING = "`run` with a command, or with several places to a process"
    PACKED_AGENTS = "`run` and `deploy` with `--agents-per-process`"
    AGENT_COMMAND = "`run --agent-command`"
    AUTHORITY_COMMAND = "`run --authority-command`"
    HUNT = "`hunt`"
    HUNT_LIKE = "`hunt --like`"
    NEGOTIATE = "`negotiate`"
    PARKING = "`parking`"
    WIRELESS = "`wireless`"
    WIRELESS_ON_BROKER = "`wireless --broker`"
    DEVIATE = "`deviate`"
    REJOINER = "`deviate --deviant rejoiner`"
    ENVIRONMENT = "the RL environment"
    KERNEL = "a compiled kernel"
    SLEEP = "an agent that sleeps"
    JOIN_WITHOUT_WORLD = "an agent whose join lacks `world`"
    JOIN_WITHOUT_RATE = "an agent whose join lacks `rate`"
    JOIN_WITHOUT_SPACE = "a member whose join lacks `space`"
    JOIN_WITHOUT_ROUNDS = "a member whose join lacks `rounds`"
    JOIN_WITHOUT_TOKENS = "a member whose join lacks `tokens`"
    JOIN_WITHOUT_PRIVATE = "an agent whose join lacks `private`"


@dataclass(frozen=True)
class Conflict:
    """One row of the table: a scenario key whose value a feature cannot take."""

    key: str
    reason: str
    wording: str = _CONTRADICTS
    when: str = ""
    """Which values, in words. If this is empty, it is any value but the key's default."""
    test: "Callable[[Scenario], object] | None" = None
    """The same as `when`, in code."""

    def applies_to(self, scenario: "Scenario") -> bool:
        if self.test:
            return bool(self.test(scenario))
        return bool(vars(scenario)[self.key] != Keys.model_fields[self.key].default)


def no_effect(keys: Iterable[str], reason: str) -> list[Conflict]:
    """Keys that would be ignored. One at its default passes, as in a run's own file."""
    return [Conflict(key, reason, _NO_EFFECT) for key in keys]


def needs_a_clock(reason: str) -> list[Conflict]:
    return [Conflict("context", reason, _UNPLAYABLE)]


def needs_named_seats(reason: str) -> list[Conflict]:
    """For a feature that follows each seat through a clock's game."""
    return [
        *needs_a_clock("it needs a clock"),
        Conflict("hold", "it follows episodes of a fixed number of slots", _UNPLAYABLE),
        Conflict("quota", reason, _UNPLAYABLE, "`token`", _has_tokens),
        Conflict("private_draws", reason, _UNPLAYABLE),
    ]


def _each(keys: str, reason: str, wording: str = _CONTRADICTS) -> list[Conflict]:
    return [Conflict(key, reason, wording) for key in keys.split()]


def _only(key: str, when: str, test: "Callable[[Scenario], object]", reason: str) -> Conflict:
    return Conflict(key, reason, _CONTRADICTS, when, test)


def _joins_and_leaves(reason: str, wording: str = _CONTRADICTS) -> Conflict:
    return Conflict(
        "events",
        reason,
        wording,
        "with `join` or `leave`",
        lambda s: any(event.join or event.leave for event in s.events),
    )


def _at_most(seats: int) -> Conflict:
    reason = f"it takes {seats:,} at most"
    return _only("agents", f"over {seats:,}", lambda s: s.seats > seats, reason)


def _warm_up_without_a_trace(reason: str) -> Conflict:
    return Conflict(
        "warm_up", reason, _NO_EFFECT, "with no `trace`", lambda s: s.warm_up and not s.trace
    )


def _skew_of(role: str) -> Conflict:
    return Conflict(
        "faults",
        f"skew cannot reach the timer of an --{role}-command; give it to another role",
        _PLAIN,
        f"with `skew` for an {role}",
        lambda s: any(fault.skew and fault.role in ("all", role) for fault in s.faults),
    )


def _needs_an_end(reason: str) -> Conflict:
    return Conflict("episodes", reason, _PLAIN, "0", lambda s: not s.episodes)


def _has_idle_hops(scenario: "Scenario") -> bool:
    return scenario.hops != 1 and not scenario.topology


def _has_tokens(scenario: "Scenario") -> bool:
    return scenario.quota == "token"


def _lock_step(reason: str) -> Conflict:
    return _only("slot", "0", lambda s: not s.slot, f"{reason}; set a length")


_UNTIL_AGREED = [
    *needs_named_seats("the result says who has which turn"),
    *no_effect([*PAYOFF, *PACING], "this plays in lock-step, and counts no payoff"),
    *no_effect(TIMETABLE, "this plays until all agree, so nothing is timed"),
]
_TIED_TO_SEAT = "the rejoiner cannot play with this, as it takes a new seat in each episode"
_IGNORES_WORLD = (
    "this run has load, hidden pairs or joins and leaves, which this agent would ignore"
)
_IGNORES_SPACE = (
    "this run has a topology, shares or errors of monitoring, which this process would ignore"
)
_NO_SEAT = "it goes by seats, and this peer is given none; pass --seat"

# The first row that applies gives the error, so a cause comes before the keys that it implies.
CONFLICTS: dict[Feature, list[Conflict]] = {
    Feature.ANY_GAME: [
        Conflict("hops", "it needs a topology", _NO_EFFECT, "with no `topology`", _has_idle_hops),
        Conflict(
            "topology",
            "positions need a radio_range: in their own unit, in metres for lat and lon, or as a "
            "share of the square's side for random",
            _PLAIN,
            "of positions, with no `radio_range`",
            lambda s: s.by_range and not s.radio_range,
        ),
        Conflict(
            "radio_range",
            "it needs a topology of positions",
            _NO_EFFECT,
            "with no `topology` of positions",
            lambda s: s.radio_range and not (s.by_range or s.topology_file),
        ),
        Conflict(
            "min_delivery",
            "it needs a topology of delivery ratios",
            _NO_EFFECT,
            "with no `topology` of delivery ratios",
            lambda s: (
                s.min_delivery != Keys.model_fields["min_delivery"].default
                and not (s.topology_file or getattr(s.topology, "delivery", None))
            ),
        ),
        Conflict(
            "hidden",
            "a topology says who hears whom, and hops 2 gives hidden terminals",
            _NO_EFFECT,
            "with a `topology`",
            lambda s: s.hidden and s.topology,
        ),
        Conflict(
            "burst_length",
            "it needs a burst_share",
            _NO_EFFECT,
            "with no `burst_share`",
            # A share that is set to 0 passes, since a sweep may well go through that.
            lambda s: (
                "burst_share" not in s.model_fields_set
                and s.burst_length != Keys.model_fields["burst_length"].default
            ),
        ),
        Conflict(
            "queue_size",
            "it needs a load",
            _NO_EFFECT,
            "with no `load` or `rate`",
            lambda s: not s.has_queues and s.queue_size != Keys.model_fields["queue_size"].default,
        ),
        Conflict(
            "warm_up",
            "the window says from when delays count",
            _NO_EFFECT,
            "with a `window` and no `trace`",
            lambda s: s.warm_up and s.window and not s.trace,
        ),
    ],
    Feature.TOKENS: [
        _lock_step("in lock-step a pass shows who did not access"),
        _only(
            "private_draws",
            "false",
            lambda s: not s.private_draws,
            "a public seed would show who accessed",
        ),
        Conflict("enforcement", "anyone could set it off unseen; use gate"),
        *_each("commission currency_episodes", "tokens have no fee"),
        *_each("load rate", "the public arrivals would show who accessed"),
        *_each("hidden topology", "it needs the seat of each access"),
        Conflict("shares", "the mint issues each agent one token an episode"),
        Conflict("preferences", "the public utilities would show who accessed"),
        Conflict("monitor_cost", "a report of monitoring shows who did not access"),
        _at_most(limits.MAX_TOKENS),
    ],
    Feature.ROUNDS: [
        Conflict("context", "a clock must set the fee and grant the leases"),
        Conflict("quota", "cash is what keeps hurry honest"),
        *_each("enforcement commission currency_episodes", "the winner pays the whole fee"),
        Conflict("slot", "a round is negotiated in lock-step"),
        _only("deadline", "0", lambda s: not s.deadline, "a dead agent would stop the site"),
        *_each(
            "burst_share trace events warm_up faults",
            "it is laid out by slots, and a round has no fixed number of them",
        ),
        *_each("load rate", "an agent says what it needs, by `want`"),
        Conflict("window", "use and fairness go by the time held in the whole run"),
        Conflict("preferences", "an agent says what it can use, by `eligible`"),
        *_each("hidden false_busy false_free", "each agent must see which resources are free"),
        Conflict("topology", "a resource has one holder for the round"),
        Conflict("contexts", "a round has no fixed number of slots"),
        *_each(f"monitor_cost {' '.join(PAYOFF)}", "a round has no payoff"),
        _only("seats_per_name", "over 1", lambda s: s.seats_per_name > 1, "a name has one seat"),
        _at_most(limits.MAX_IN_ROUNDS),
    ],
    Feature.PEERS: [
        _only(
            "quota",
            "other than `none`",
            lambda s: s.quota != "none",
            "there is no authority to enforce one; use none",
        ),
        *_each("enforcement commission currency_episodes", "no authority enforces a quota"),
        _lock_step("there is no clock to wait for all in lock-step"),
        *_each("deadline silent_episodes seats_per_name", "no clock keeps the members"),
        Conflict("topology", "peers keep time and count N by hearing every other peer"),
        *_each(
            "contexts shares", "peers work K out for themselves, as a turn for each that they count"
        ),
        Conflict("monitor_cost", "nobody hears a peer that monitors"),
        _only(
            "faults",
            "for a clock or an authority",
            lambda s: any(fault.role in ("authority", "clock") for fault in s.faults),
            "there is no such role; a peer is an agent",
        ),
        _at_most(limits.MAX_PEERS),
    ],
    Feature.ATTACHED_PEERS: [_joins_and_leaves("N is given; use agreed")],
    Feature.LONE_CLOCK: [
        Conflict("faults", "a clock alone cannot carry them out; use run or simulate", _PLAIN),
        *needs_a_clock("peers have no clock; use ca3nony peer and ca3nony observe"),
    ],
    Feature.LONE_PEER: [
        Conflict(
            "context", "peers need attached or agreed", _PLAIN, "`clock`", lambda s: not s.peers
        ),
        *no_effect(["faults"], "only run and simulate carry them out"),
    ],
    Feature.SEATLESS_PEER: [
        *_each("mix preferences", _NO_SEAT, _PLAIN),
        _joins_and_leaves(_NO_SEAT, _PLAIN),
    ],
    Feature.DEPLOY: [
        *needs_a_clock("a deployment has a clock; see examples/peers.yml"),
        Conflict(
            "agents",
            "only a deployment's own agents have logins",
            _PLAIN,
            "0",
            lambda s: not s.agents,
        ),
        Conflict("faults", "a deployment cannot carry them out; use run or simulate", _PLAIN),
    ],
    Feature.SIMULATION: [
        _needs_an_end("a simulation needs an end; 0 is for run and clock"),
        Conflict("agents", "nobody joins a simulation later", _PLAIN, "0", lambda s: not s.agents),
    ],
    Feature.OWN_BROKER: [
        Conflict(
            "faults",
            "only the embedded broker can be made to crash; drop --broker",
            _PLAIN,
            "for the broker",
            lambda s: any(fault.role == "broker" for fault in s.faults),
        )
    ],
    Feature.PACKING: [
        Conflict(
            "context",
            "run starts one of its own for each seat and no authority; start any others beside "
            "ca3nony observe",
            "{feature} cannot go with peers, as {reason}",
        )
    ],
    Feature.PACKED_AGENTS: [
        Conflict("hold", "in rounds a name has one seat; drop --agents-per-process", _PLAIN)
    ],
    Feature.AGENT_COMMAND: [_skew_of("agent")],
    Feature.AUTHORITY_COMMAND: [_skew_of("authority")],
    Feature.HUNT: [
        *needs_a_clock("hunt aims its faults by a clock's slots; use conform --role peer"),
        Conflict(
            "agents", "the command's agents start the game", _PLAIN, "0", lambda s: not s.agents
        ),
        _needs_an_end("each game of a hunt needs an end; --budget says how long to go on"),
        *no_effect(["faults"], "hunt draws faults of its own"),
        *no_effect(
            [*PAYOFF, "window", "keep_slots"], "hunt checks whole games, and gives no figures"
        ),
    ],
    Feature.HUNT_LIKE: [
        Conflict("private_draws", "nobody else can work out what the agent draws"),
        Conflict("hold", "its choices in rounds depend on the time"),
    ],
    Feature.NEGOTIATE: [
        *no_effect(["resource_names"], "negotiate takes the names from --resources"),
        *no_effect(["episodes"], "negotiate plays until all agree, or --max-slots"),
        *_UNTIL_AGREED,
    ],
    Feature.PARKING: [
        # These come first, since a topology also sets `agents`.
        *no_effect(SPACE, "parking plays rounds, in which all see and conflict with all"),
        *no_effect(["agents", "episodes"], "the log decides who plays, and for how long"),
        *no_effect(["preferences"], "the vehicles in a log like all bays alike"),
        *no_effect(["shares"], "here the agents have no names to give shares to"),
        *no_effect(["hold"], "--turn gives the length of a round"),
        Conflict(
            "mix",
            "parking starts with one vehicle, so it can set one seat at most",
            _PLAIN,
            "of more than one seat",
            lambda s: sum(s.mix.values()) > 1,
        ),
        *_UNTIL_AGREED,
        *no_effect(
            [
                "quota",
                "enforcement",
                "commission",
                "currency_episodes",
                "burst_share",
                "hidden",
                "monitor_cost",
            ],
            "parking plays rounds, which cannot go with this",
        ),
    ],
    Feature.WIRELESS: [
        *needs_named_seats("wireless measures each station"),
        *no_effect(["window"], "wireless measures the --episodes that follow the warm-up"),
        *no_effect(["keep_slots"], "wireless measures the whole journal"),
    ],
    Feature.WIRELESS_ON_BROKER: no_effect(["faults"], "with --broker, only run can carry them out"),
    Feature.DEVIATE: [
        *needs_named_seats("deviate follows one seat through runs on the kernels"),
        *no_effect(
            ["episodes", "mix", "monitor_cost", *PACING],
            "deviate plays one deviant, undisturbed, until the rest of the game is worth nothing",
        ),
        _warm_up_without_a_trace("deviate measures no delay"),
        Conflict(
            "topology",
            "each seed's graph has another K, and the runs must be alike; give a file",
            _PLAIN,
            "`random`",
            lambda s: s.topology == "random",
        ),
        *no_effect(["window"], "deviate measures the payoff of the whole game"),
    ],
    Feature.REJOINER: [
        *_each(
            "load rate hidden preferences topology shares false_busy false_free",
            _TIED_TO_SEAT,
            _PLAIN,
        ),
        _joins_and_leaves(_TIED_TO_SEAT, _PLAIN),
    ],
    Feature.ENVIRONMENT: [
        _needs_an_end("an environment needs an end"),
        *needs_named_seats("an environment plays its seats by name"),
        *no_effect(PACING, "an environment moves only when you step it"),
        *no_effect(["discount", "indifference"], "an environment's rewards are undiscounted"),
        _warm_up_without_a_trace("an environment measures no delay"),
        *no_effect(["window"], "an environment gives rewards, and no figures"),
    ],
    # Each reason ends the sentence "No kernel can ...". The roles play such a game.
    Feature.KERNEL: [
        Conflict("context", "play with peers"),
        Conflict("hold", "play rounds"),
        _only("quota", "`token`", _has_tokens, "play with tokens"),
        Conflict("private_draws", "play with private_draws"),
        _only(
            "queue_size",
            f"with over {_MAX_QUEUED:,} packets in all",
            lambda s: s.has_queues and s.seats * s.queue_size > _MAX_QUEUED,
            f"hold queues of over {_MAX_QUEUED:,} packets in all",
        ),
        _only(
            "trace",
            f"over more than {_MAX_TRACED_TURNS:,} turns",
            lambda s: s.trace and s.slots * s.resources > _MAX_TRACED_TURNS,
            f"hold a trace of over {_MAX_TRACED_TURNS:,} turns",
        ),
        Conflict("faults", "carry out faults"),
    ],
    # In such a game the clock offers no wakes, and the agent hears every signal.
    Feature.SLEEP: [
        _only("quota", "`token`", _has_tokens, "a wake by name would show who is about to access"),
        Conflict("hold", "a wake does not say what is on offer"),
        Conflict("hidden", "a wake does not say who used a resource"),
        Conflict("monitor_cost", "the agent must report its monitoring in every slot"),
    ],
    # The clock turns such a member away, and gives it the reason.
    Feature.JOIN_WITHOUT_WORLD: [
        *_each("load hidden", _IGNORES_WORLD),
        _joins_and_leaves(_IGNORES_WORLD),
    ],
    Feature.JOIN_WITHOUT_RATE: [
        Conflict(
            "rate", "this run has a rate of arrivals, which this agent would ignore; upgrade it"
        )
    ],
    Feature.JOIN_WITHOUT_SPACE: [
        *_each("topology false_busy false_free", _IGNORES_SPACE),
        _only("shares", "with no `hold`", lambda s: s.shares and not s.hold, _IGNORES_SPACE),
    ],
    Feature.JOIN_WITHOUT_ROUNDS: [
        Conflict("hold", "this run is played in rounds, which this process lacks; upgrade it")
    ],
    Feature.JOIN_WITHOUT_TOKENS: [
        _only(
            "quota",
            "`token`",
            _has_tokens,
            "this run's quota is blind tokens, which this process lacks; upgrade it",
        )
    ],
    Feature.JOIN_WITHOUT_PRIVATE: [
        Conflict(
            "private_draws", "this run has private draws, which this agent would ignore; upgrade it"
        )
    ],
}


def implied(values: Mapping[str, object]) -> dict[str, object]:
    """The values that rounds, peers and tokens need, for the keys that a user has left out."""
    with suppress(ValueError):  # The key's own check will say what is wrong with it.
        if seconds(values.get("hold", 0)):
            return {"deadline": _ROUNDS_DEADLINE_S}
    if values.get("context") in ("attached", "agreed"):
        return {"slot": _DEFAULT_SLOT_S, "quota": "none"}
    if values.get("quota") == "token":
        return {"slot": _DEFAULT_SLOT_S, "private_draws": True}
    return {}


def require_own_features(scenario: "Scenario") -> None:
    """Raises InputError if a scenario cannot go with the features that its own keys choose."""
    if scenario.hold:
        require(Feature.ROUNDS, scenario)
    if scenario.peers:
        require(Feature.PEERS, scenario, f"the context {scenario.context}")
    if scenario.context == "attached":
        require(Feature.ATTACHED_PEERS, scenario)
    if _has_tokens(scenario):
        require(Feature.TOKENS, scenario)


def obstacle(feature: Feature, scenario: "Scenario") -> str | None:
    """The reason why a feature cannot go with a scenario, or None if it can."""
    return next((row.reason for row in CONFLICTS[feature] if row.applies_to(scenario)), None)


def require(feature: Feature, scenario: "Scenario", chosen_as: str = "") -> None:
    """Raises InputError if a feature cannot go with a scenario. It may say how that was chosen."""
    refuse(CONFLICTS[feature], scenario, chosen_as or feature.value)


def refuse(conflicts: Iterable[Conflict], scenario: "Scenario", feature: str = "") -> None:
    """Raises InputError for the first of these that applies."""
    for row in conflicts:
        if row.applies_to(scenario):
            value = vars(scenario)[row.key]
            shown = value if isinstance(value, str) else "this"
            words = {"key": row.key, "value": shown, "feature": feature, "reason": row.reason}
            raise InputError(row.wording.format_map(words))


def keys_refused_by(*features: Feature) -> list[str]:
    """The keys that these features take at no value but the default, so they need no flag."""
    return [row.key for feature in features for row in CONFLICTS[feature] if row.test is None]
