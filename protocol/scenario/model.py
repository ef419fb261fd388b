"""A scenario: the checks across its keys, and all that follows from them."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Sized
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Self

from pydantic import (
    ModelWrapValidatorHandler,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from ca3nony.protocol import limits
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.messages.game import Rules
from ca3nony.protocol.privacy import secrecy
from ca3nony.protocol.rules import calendar, scoring
from ca3nony.protocol.rules.calendar import Period, Sizing
from ca3nony.protocol.scenario import pairings, seating
from ca3nony.protocol.scenario.keys import ADDED, PACING, Keys
from ca3nony.protocol.scenario.pairings import Feature
from ca3nony.protocol.settings import as_names
from ca3nony.protocol.world import events as schedule
from ca3nony.protocol.world.graph import Graph, graph_of
from ca3nony.protocol.world.interference import Interference, Trace
from ca3nony.protocol.world.preferences import Preferences, Utilities
from ca3nony.protocol.world.topology import RANDOM, Topology

DRAWN = "uniform", "distance"


class Scenario(Keys):
    """The validated description of one game, with the values that follow from its keys."""

    if TYPE_CHECKING:
        contexts: int = 0  # See the end of this file.

    @model_validator(mode="before")
    @classmethod
    def _resources_from_names(cls, values: Any) -> Any:
        """Let `resources` default to the number of `resource_names`."""
        names = as_names(values.get("resource_names")) if isinstance(values, dict) else None
        return {"resources": len(names)} | values if names and isinstance(names, Sized) else values

    @model_validator(mode="before")
    @classmethod
    def _agents_from_topology(cls, values: Any) -> Any:
        """Let `agents` default to the topology's nodes, less those that events bring."""
        if not isinstance(values, dict) or isinstance(values.get("topology"), str | None):
            return values
        given = Keys.of({key: values[key] for key in ("topology", "events") if key in values})
        assert isinstance(given.topology, Topology)
        agents = len(given.topology.names) - sum(event.join for event in given.events)
        return {"agents": max(agents, 1)} | values | {"topology": given.topology}

    @model_validator(mode="wrap")
    @classmethod
    def _check_pairings(cls, values: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """Fill in the values that other keys imply, and refuse keys that cannot go together."""
        implied = pairings.implied(values) if isinstance(values, dict) else {}
        scenario = validate(implied | values if implied else values)
        # An implied key must not count as set, or it would pass to a scenario built on this one.
        scenario.model_fields_set.difference_update(key for key in implied if key not in values)
        pairings.require_own_features(scenario)
        return scenario

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out each `Added` key at its default, so the first release can read the rest."""
        fields = type(self).model_fields
        unused = {key for key in ADDED if vars(self)[key] == fields[key].default}
        if "burst_length" not in unused:
            unused.discard("burst_share")
        return {key: value for key, value in dump(self).items() if key not in unused}

    @model_validator(mode="after")
    def _check_resource_names(self) -> Self:
        names = self.resource_names
        if names and len(names) != self.resources:
            raise ValueError(f"resource_names has {len(names)}, but resources is {self.resources}")
        if twice := [name for name, times in Counter(names).items() if times > 1]:
            raise ValueError(f"resource_names has {twice[0]!r} more than once")
        if len(json.dumps(names)) > limits.MAX_RESOURCE_NAMES_BYTES:
            raise ValueError(f"resource_names is over {limits.MAX_RESOURCE_NAMES_BYTES:,} bytes")
        return self

    @model_validator(mode="after")
    def _check_space(self) -> Self:
        topology = self.topology
        if isinstance(topology, Topology) and len(topology.names) != self.seats:
            seats = f"agents is {self.agents}" + (
                " and more join" if self.seats > self.agents else ""
            )
            raise ValueError(f"the topology has {len(topology.names):,} nodes, but {seats}")
        most = max(self.shares.values(), default=1)
        if self.fixed_contexts and most > self.fixed_contexts and not self.hold:
            raise ValueError(f"shares: {most} turns need as many contexts; raise contexts")
        return self

    @model_validator(mode="after")
    def _check_game(self) -> Self:
        if self.faults and not self.episodes:
            raise ValueError("faults stop before the end, so they need a number of episodes")
        if (mixed := sum(self.mix.values())) > self.seats and not self.unread:
            raise ValueError(f"mix takes {mixed} seats, but there are only {self.seats} agents")
        if not self.unread and not self.sizing.within_limits(self.agents, self.resources):
            raise ValueError(
                f"{self.agents} agents on {self.resources} resources need {self.contexts} "
                f"contexts, and agents × contexts is at most {limits.MAX_CLAIMS:,}; add resources"
            )
        if abs(self.commission * 1e6 - self._commission_ppm) > 1e-6:
            raise ValueError(f"commission {self.commission} is not a whole number of millionths")
        if self.currency_episodes * self._commission_ppm > 10**6:
            raise ValueError(
                f"currency_episodes is at most 1/commission = {10**6 // self._commission_ppm}, "
                "or the fee falls too far to limit anyone"
            )
        return self

    @model_validator(mode="after")
    def _check_world(self) -> Self:
        if self.burst_share > self.burst_length / (self.burst_length + 1):
            raise ValueError(
                f"bursts of {self.burst_length:g} slots cannot fill {self.burst_share:g} of the "
                "time; raise --burst-length"
            )
        if self.load and self.rate:
            raise ValueError("rate and load both say how many packets arrive; give one of them")
        if self.trace and not self.episodes:
            raise ValueError("a trace is stretched over the run, so it needs a number of episodes")
        if self.unread or self.hold:
            return self
        if isinstance(self.trace, Trace) and len(self.trace.busy) != self.resources:
            raise ValueError(
                f"trace has {len(self.trace.busy)} channels, but resources is {self.resources}"
            )
        most_turns = max(period.agents * period.contexts for period in self.phases) * self.resources
        if not self.sizing.within_limits(self.seats, self.resources) and self.seats > self.agents:
            raise ValueError(f"events bring {self.seats:,} agents in all, which is too many")
        if self.preferences and most_turns > limits.MAX_UTILITIES:
            raise ValueError(f"preferences take agents × turns of {limits.MAX_UTILITIES:,} at most")
        if isinstance(table := self.preferences, Utilities):
            shape, wanted = (len(table.rows), len(table.rows[0])), (self.seats, self.resources)
            if shape != wanted:
                raise ValueError(f"preferences has (agents, resources) {shape}, not {wanted}")
        return self

    def require_playable(self) -> None:
        """Raise InputError if the game cannot be played to its end as described.

        These checks are not part of validation, since some commands work out their own `episodes`.
        """
        pairings.require(Feature.ANY_GAME, self)
        last = f"the last episode is {self.episodes - 1}"
        if late := [event for event in self.events if 0 < self.episodes <= event.at]:
            raise InputError(f"the event {late[0]} is past the run's end: {last}; raise --episodes")
        if 0 < self.episodes <= self.warm_up:
            raise InputError(f"warm_up: it leaves nothing to measure, as {last}")
        if 0 < self.episodes < self.window:
            raise InputError(
                f"window: it is longer than the run, which has {self.episodes} episodes"
            )

    def require_known_shares(self) -> None:
        """In rounds, raise InputError if `shares` names an agent that is not started here."""
        unknown = self.shares.keys() - {f"agent-{seat}" for seat in range(self.seats)}
        if self.hold and unknown:
            raise InputError(
                f"shares: no agent is called {min(unknown)}; here they are agent-0, agent-1 and so "
                "on, and only `ca3nony clock` takes other names"
            )

    @property
    def public_seed(self) -> int:
        """The seed of the world, and of whatever else all may know."""
        return secrecy.public_seed(self.seed) if self.private_draws else self.seed

    @property
    def public(self) -> Self:
        """The scenario as the journal and the wire have it, with `public_seed` as its seed."""
        return self.model_copy(update={"seed": self.public_seed}) if self.private_draws else self

    @property
    def lacks_secret_seed(self) -> bool:
        """Whether draws are private and the user gave no seed, so that one is to be made up."""
        return self.private_draws and "seed" not in self.model_fields_set

    def with_unset_seed(self, seed: int) -> Self:
        """A copy with a seed that does not count as the user's, so a resume may replace it."""
        scenario = self.model_copy(update={"seed": seed})
        scenario.model_fields_set.discard("seed")
        return scenario

    def require_kept_seed(self) -> None:
        """Raise InputError if private draws would be derived from a public seed."""
        if self.private_draws and secrecy.is_public(self.seed):
            raise InputError(
                f"seed: {self.seed} is a run's public seed, and would not give its private draws; "
                "take the one in its scenario.toml, or a lower one"
            )

    @property
    def peers(self) -> bool:
        """Whether the game is played by peers, with no clock and no authority."""
        return self.context != "clock"

    @property
    def has_queues(self) -> bool:
        """Whether packets arrive by a `load` or a `rate`. Otherwise an agent always has one."""
        return bool(self.load or self.rate)

    def window_start(self, episodes: int) -> int:
        """The first measured episode of a run of so many: the `window`'s, or the last tenth's."""
        return max(0, episodes - (self.window or max(1, episodes // 10)))

    @property
    def unread(self) -> bool:
        """Whether a key names a file that is not read yet, and may set N, R and resource names."""
        named = self.trace, None if self.preferences in DRAWN else self.preferences
        return any(isinstance(file, str) for file in (*named, self.topology_file))

    @property
    def topology_file(self) -> str | None:
        """The file that `topology` names, if that is not read yet."""
        return self.topology if isinstance(self.topology, str) and self.topology != RANDOM else None

    @property
    def by_range(self) -> bool:
        """Whether the topology is of positions alone, so that `radio_range` makes its links."""
        topology = self.topology
        return topology == RANDOM or (isinstance(topology, Topology) and topology.links is None)

    @property
    def graph(self) -> Graph | None:
        """Who hears and conflicts with whom, or None if everyone does with everyone."""
        assert self.topology_file is None, "its file has not been read"
        topology = self.topology
        if isinstance(topology, str):
            topology = _drawn_topology(self.public_seed, self.seats)
        if topology is None or (self.by_range and not self.radio_range):
            return None  # The second is not playable, but a grid may yet give it a range.
        return graph_of(topology, self.radio_range, self.min_delivery, self.hops)

    @property
    def named_seats(self) -> dict[str, int]:
        """The seat of each name in `shares`. In rounds a name is a member's, with no fixed seat."""
        if self.hold or not self.shares or self.topology_file:
            return {}
        names = self.topology.names if isinstance(self.topology, Topology) else ()
        return seating.seats_of(
            self.shares, {name: seat for seat, name in enumerate(names)}, self.seats
        )

    @property
    def fixed_contexts(self) -> int | None:
        """The key `contexts` as it was given. The attribute of that name is always a number."""
        given: int | None = vars(self)["contexts"]
        return given

    @property
    def sizing(self) -> Sizing:
        shares = {seat: self.shares[name] for name, seat in self.named_seats.items()}
        shares = {seat: count for seat, count in sorted(shares.items()) if count > 1}
        graph = None if self.fixed_contexts else self.graph
        # A fifth more turns than a central planner needs lets the agents settle soon.
        enough_turns = -(-6 * graph.colours(shares) // 5) if graph else 0
        return Sizing(self.fixed_contexts or 0, enough_turns, shares)

    @property
    def seats(self) -> int:
        """The number of seats: the agents at the start, and all that events bring."""
        return self.agents + sum(event.join for event in self.events)

    @property
    def phases(self) -> list[Period]:
        """The periods of the game, each from one event to the next."""
        return schedule.periods(
            self.agents, self.resources, self.events, self.resource_names, self.sizing
        )

    def slot_of(self, episode: int) -> int:
        """The first slot of an episode, if nobody comes or goes but by the events."""
        return calendar.period_of(self.phases, episode).slot_of(episode)

    @property
    def slots(self) -> int:
        return self.slot_of(self.episodes)

    @property
    def interference(self) -> Interference:
        assert not isinstance(self.trace, str), "its file has not been read"
        bursts, first = (self.burst_share, self.burst_length), self.slot_of(self.warm_up)
        return Interference(self.public_seed, self.loss, bursts, self.trace, first, self.slots)

    @property
    def utilities(self) -> Preferences | None:
        """What each resource is worth to each seat, or None if the game has no preferences."""
        source: Any = self.preferences
        assert source in (None, *DRAWN) or isinstance(source, Utilities), (
            "its file has not been read"
        )
        if source is None:
            return None
        return Preferences(source, self.public_seed, self.agents, self.resources)

    @property
    def _commission_ppm(self) -> int:
        return round(self.commission * 1e6)

    @property
    def rules(self) -> Rules:
        """The part of the scenario that the clock sends to every member."""
        shared = {name: value for name, value in vars(self).items() if name in Rules.model_fields}
        shared |= {"commission_ppm": self._commission_ppm, "seed": self.public_seed}
        # While ξ·I² ≤ 1, nobody can afford more successes than episodes have begun.
        shared["currency_episodes"] = self.currency_episodes or math.isqrt(
            10**6 // self._commission_ppm
        )
        changes = tuple((e.at, e.join, e.leave) for e in self.events if e.join or e.leave)
        source = self.preferences
        shared |= {"load": self.load or 0, "rate": self.rate or 0}
        shared["queue_size"] = self.queue_size if self.has_queues else 0
        shared |= {"changes": changes, "agents": self.agents if changes or source else 0}
        shared["preferences"] = source if source in (None, *DRAWN) else "given"
        sizing = self.sizing
        shared |= {"contexts": sizing.fixed, "turns": sizing.enough_turns, "shares": sizing.shares}
        shared["hops"] = self.hops if self.topology else 0
        return Rules(**shared, report_monitoring=self.monitor_cost > 0)

    def unpaced(self, **values: object) -> Self:
        """The same game with every pacing key at its default, or else as given."""
        return self.of(self.model_dump(exclude=set(PACING)) | values)

    def weight(self, slot: int) -> float:
        """What a unit of payoff in this slot is worth."""
        return float(scoring.weight(slot, self.discount, self.indifference))

    @property
    def strategies(self) -> list[str]:
        """Every strategy that the scenario names."""
        return list(dict.fromkeys([*self.mix, self.strategy]))

    @property
    def plan(self) -> list[tuple[str, int]]:
        """Each strategy with how many of the `seats` play it, in the order of the seats."""
        return [*self.mix.items(), (self.strategy, self.seats - sum(self.mix.values()))]

    def strategy_of(self, seat: int) -> str:
        """The spec of the strategy that is planned for a seat."""
        for strategy, count in self.mix.items():
            if seat < count:
                return strategy
            seat -= count
        return self.strategy

    # The package itself goes by `pairings.require`. These three stay because a release had them.

    def refuse(self, keys: Iterable[str], why: str) -> None:
        """Raises InputError if any of these keys is not at its default."""
        pairings.refuse(pairings.no_effect(keys, why), self)

    def refuse_peers(self, why: str) -> None:
        """Raises InputError for a game of peers."""
        pairings.refuse(pairings.needs_a_clock(why), self)

    def require_named_seats(self, why: str) -> None:
        """Raises InputError for a game with peers, tokens or private draws."""
        pairings.refuse(pairings.needs_named_seats(why), self)


def _first_contexts(scenario: Scenario) -> int:
    """K, as the game begins."""
    return scenario.sizing.contexts(scenario.agents, scenario.resources, range(scenario.agents))


# `Scenario.contexts` was released as K, before it became a key that may be unset. The property is
# added after the class is made, or pydantic would take it for the key's default.
Scenario.contexts = property(_first_contexts)  # type: ignore[assignment]

_drawn_topology = lru_cache(maxsize=4)(Topology.drawn)
