"""One game of a hunt with its faults, as it is drawn from a seed or kept in a replay file."""

import random
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import tomli_w
from pydantic import Field

from ca3nony.hunting.faults import AimedFault
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.limits import MAX_INTEGER
from ca3nony.protocol.messages import Join
from ca3nony.protocol.messages.fields import MemberKind, StrategyName
from ca3nony.protocol.scenario import Scenario, pairings
from ca3nony.protocol.scenario.pairings import Feature
from ca3nony.protocol.settings import Integer, Settings
from ca3nony.results import scenario_file

MAX_PROCESSES = 16
# The strategies that a drawn game may give to its built-in agents.
BUILT_IN_RIVALS = "courteous", "aloha", "bully", "hoarder"
_FORMAT = "ca3nony-replay"
_HEADER = "# Play this again with: ca3nony hunt --replay THIS_FILE -- YOUR_COMMAND\n"


class Failure(Settings):
    """The first thing that went wrong in a game."""

    rule: str
    slot: Integer
    member: str
    detail: str
    sent: str
    """The member's message, with its topic, or else what it did."""
    due: str

    @property
    def signature(self) -> tuple[str, int, str]:
        """Two games fail in the same way if these are equal."""
        return self.rule, self.slot, self.member

    def __str__(self) -> str:
        headline = f"slot {self.slot}: {self.member}: {self.rule}: {self.detail}"
        return f"{headline}\n  sent: {self.sent:.2000}\n  due:  {self.due:.2000}"


class Case(Settings):
    role: MemberKind
    """That of the user's command."""
    like: StrategyName | None = None
    scenario: Scenario
    faults: tuple[AimedFault, ...] = ()

    @property
    def places(self) -> range:
        """The seats or resources that the command plays. Built-in agents have the mix's seats."""
        if self.role == "authority":
            return range(self.scenario.resources)
        return range(sum(self.scenario.mix.values()), self.scenario.seats)

    def require_playable(self) -> None:
        pairings.require(Feature.HUNT, self.scenario)
        if self.like:
            pairings.require(Feature.HUNT_LIKE, self.scenario)
            if self.role == "authority":
                raise InputError("like: it is for an agent; the clock audits an authority anyway")
        if not self.places:
            raise InputError("mix: it takes every seat, and leaves none for the command")
        if len(self.places) > MAX_PROCESSES:
            cure = "fewer agents, or a mix" if self.role == "agent" else "fewer resources"
            raise InputError(
                f"hunt starts the command {MAX_PROCESSES} times at most, and this game needs it "
                f"{len(self.places):,} times; give {cure}"
            )

    def with_faults(self, faults: list[AimedFault]) -> "Case":
        return self.model_copy(update={"faults": tuple(faults)})


class _Replay(Case):
    format: Literal["ca3nony-replay"]
    version: Integer = Field(ge=1)
    failure: Failure


def replay_text(case: Case, failure: Failure) -> str:
    scenario = scenario_file.portable(case.scenario)
    values = {"format": _FORMAT, "version": 1} | case.model_dump(
        include={"role", "like"}, exclude_none=True
    )
    values["scenario"] = scenario.model_dump(mode="json", exclude_none=True, exclude_defaults=True)
    values["faults"] = [fault.model_dump(exclude_defaults=True) for fault in case.faults]
    return _HEADER + tomli_w.dumps(values | {"failure": failure.model_dump()})


def read_replay(path: Path) -> tuple[Case, Failure]:
    values = scenario_file.read_toml(path)
    if values.get("format") != _FORMAT:
        raise InputError(f"{path}: not a replay file; give the failure.toml that a hunt left")
    stored = _Replay.of(values, lambda key: f"{path}: {key}")
    return stored, stored.failure


def drawn(given: Case, number: int, join: Join | None) -> Case:
    """The hunt's game with this number. It keeps the scenario keys that the user has set.

    The other keys are drawn, from among those that the command's `join` says it can keep to. In the
    first game there has been no join yet.
    """
    seed = (given.scenario.seed + number) % MAX_INTEGER
    draw = random.Random(f"game {seed}")
    values = given.scenario.model_dump(exclude_unset=True) | {"seed": seed}
    own_keys = {*values}
    groups = _usual_keys(given, own_keys, draw)
    if join:
        groups += _keys_for(join, draw)
    case = given.model_copy(update={"scenario": Scenario.of(values)})
    for keys in groups:
        # A group is left out if it contradicts the user's keys, or those drawn before it.
        with suppress(InputError):
            if own_keys.isdisjoint(keys):
                scenario = Scenario.of(values | keys)
                pairings.require(Feature.ANY_GAME, scenario)
                values |= keys
                case = given.model_copy(update={"scenario": scenario})
    return case


def _usual_keys(given: Case, own_keys: set[str], draw: random.Random) -> list[dict[str, Any]]:
    """Groups of keys that any member can play by."""
    built_in = draw.randint(1, 4)
    if given.role == "authority":  # Bullies and hoarders try the quota.
        seats = {"agents": 3 + built_in, "mix": {"bully": 1, draw.choice(["aloha", "hoarder"]): 1}}
    else:
        seats = {"agents": 2 + built_in, "mix": {draw.choice(["courteous", "aloha"]): built_in}}
    mixed = sum(given.scenario.mix.values())
    in_rounds = given.scenario.hold > 0
    return [
        {"agents": mixed + 2} if "mix" in own_keys else seats,
        {"resources": draw.choice([1, 2, 2, 2, 3])},
        {"episodes": 3 if in_rounds else draw.randint(6, 12)},
        {"deadline": 1} if not (given.scenario.slot or in_rounds) else {},
        {"strategy": given.like} if given.like else {},
        {"quota": draw.choice(["cash", "cash", "log"])},
        {"enforcement": draw.choice(["gate", "gate", "no-relay", "group"])},
        {"commission": draw.choice([1e-4, 0.04])},
        {"loss": draw.choice([0, 0, 0.15])},
        {"events": draw.choice([[], [], ["at=2,withdraw=0", "at=4,restore=0"]])},
    ]


def _keys_for(join: Join, draw: random.Random) -> list[dict[str, Any]]:
    """Groups of keys for some of the extensions that a join offers."""
    has_worlds = join.world or join.role == "authority"
    offers: list[tuple[bool, dict[str, Any]]] = [
        (join.leases, {"slot": 0.06, "episodes": 5}),
        (has_worlds, {"events": ["at=2,join=1", "at=4,leave=1"]}),
        (join.world, {"load": 0.7}),
        (join.world and join.rate, {"rate": 0.3}),
        (join.world, {"hidden": 0.4}),
        (join.space, {"topology": "random", "radio_range": 0.6, "hops": draw.randint(1, 2)}),
        (join.space, {"shares": {"agent-0": 2}}),
        (join.space, {"false_busy": 0.2, "false_free": 0.2}),
    ]
    return [keys for offered, keys in offers if draw.random() < 0.15 and offered]
