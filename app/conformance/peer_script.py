"""The rules for a peer. The script plays the other peers, in whatever game the candidate says."""

from typing import Any

from ca3nony.conformance.examiner import NAME, Examiner, Stuck, require
from ca3nony.conformance.results import Results
from ca3nony.conformance.script import Script, Steps, Untestable
from ca3nony.processes import user_command
from ca3nony.protocol import messages as m
from ca3nony.protocol import wire
from ca3nony.protocol.limits import MAX_PEER_SLOTS
from ca3nony.protocol.messages.peers import Calendar, FromPeer, Hello, Transmission
from ca3nony.protocol.rules.calendar import contexts_for

_INSTANCE = "examiner"
_LOWER_NAME, _HIGHER_NAME = "a-peer", "z-peer"  # They sort before and after the candidate's.
_JUMP_SLOTS = 100
_PACE_SLOTS = 16
_MOST_COLLISIONS = 30


class OtherPeers(Examiner):
    """It hears its own messages too, since peers share their topics."""

    def __init__(self, prefix: str, timeout_s: float) -> None:
        super().__init__(prefix, timeout_s)
        self.latest: FromPeer | None = None  # The candidate's.
        self._accessed_in = -1

    @property
    def last(self) -> FromPeer:
        assert self.latest is not None
        return self.latest

    def deliver(self, topic: str, payload: bytes) -> None:
        if not topic.endswith((_LOWER_NAME, _HIGHER_NAME)):
            super().deliver(topic, payload)

    def message(self, name: str = _HIGHER_NAME, **changes: Any) -> FromPeer:
        """What another peer would say that is in step with the candidate, but for `changes`."""
        fields = self.last.model_dump(include={*FromPeer.model_fields} - {"proposed"})
        fields |= {"name": name, "instance": _INSTANCE, "seat": 0, "offset": 0.0} | changes
        if self.last.context == "agreed" and "resource" not in changes:
            return Hello(**fields)
        return Transmission.model_validate({"resource": 0} | fields)

    async def hear(self, what: str, test: Any = lambda _: True, slots: int = 0) -> FromPeer:
        """Wait for a message that may take so many slots. A peer can be silent for an episode."""
        last = self.last
        agents = last.calendar.agents if last.calendar else 1
        slots += 8 + 2 * contexts_for(agents, last.resources)
        return await self.expect(FromPeer, what, test, self.timeout_s + slots * last.slot_seconds)

    async def jump(self, name: str = _HIGHER_NAME, **changes: Any) -> FromPeer:
        """Speak from a later slot, and return the candidate's first message from there on."""
        slot = self.last.slot + _JUMP_SLOTS
        self.send(self.message(name, slot=slot, **changes))
        return await self.hear(f"a message of slot {slot} or later", lambda it: it.slot >= slot)

    def _validate(self, message: m.Message) -> None:
        if not isinstance(message, FromPeer):
            raise Stuck(f"it sent {message.topic}, which no peer sends", "well-formed")
        before, self.latest = self.latest, message
        require(message, "name", NAME, "peer-start")
        if before and message.slot < before.slot:
            raise Stuck(f"it went back from slot {before.slot} to {message.slot}", "peer-forward")
        is_leaving = isinstance(message, Hello) and message.leaving
        if message.offset > 0.5 and not is_leaving:
            raise Stuck(f"it sent {message.topic} at an offset of {message.offset}", "peer-early")
        if isinstance(message, Transmission):
            if message.resource >= message.resources or message.calendar is None:
                raise Stuck(f"it sent {message.topic} with no such turn", "peer-access")
            if message.slot == self._accessed_in:
                raise Stuck(f"it accessed twice in slot {message.slot}", "peer-access")
            self._accessed_in = message.slot


class PeerScript(Script):
    VALUES = {"context": "agreed", "resources": "2", "slot": "0.1"}
    RULES = {
        "peer-start": "speaks under the name that it was given",
        "peer-pace": "counts its slots by its timer, at the length that it announces",
        "peer-propose": "proposes a calendar when it is alone",
        "peer-back-off": "gives up a turn in which it keeps colliding",
        "peer-count": "proposes a new calendar when it counts another peer",
        "peer-jump": "takes on a slot that is ahead of its own",
        "peer-forward": "never goes back to an earlier slot",
        "peer-foreign": "ignores junk, other games and absurd slots",
        "peer-calendar": "takes on a calendar that beats its own",
        "peer-doubt": "refuses a calendar with far more agents than it counts",
        "peer-leave": "says that it is leaving when it is stopped",
        "peer-early": "sends nothing once half a slot has gone",
        "peer-access": "accesses once in a slot at most, and only with a calendar",
        "well-formed": "sends only well-formed messages",
    }
    COURTEOUS_RULES = ("peer-back-off",)

    def __init__(
        self, prefix: str, timeout_s: float, results: Results, join: m.Join | None
    ) -> None:
        super().__init__(prefix, timeout_s, results, join)
        self.examiner = self._others = OtherPeers(prefix, timeout_s)

    def _all_steps(self) -> Steps:
        return {
            "peer-start": lambda: self._first_message(FromPeer, "a hello or an access"),
            "peer-pace": self._pace,
            "peer-propose": lambda: self._counts(1),
            "peer-back-off": self._back_off,
            "peer-count": self._count,
            "peer-jump": self._others.jump,
            "peer-forward": self._forward,
            "peer-foreign": self._foreign,
            "peer-calendar": self._calendar,
            "peer-doubt": self._doubt,
            "peer-leave": self._leave,
        }

    def _require_agreed(self) -> None:
        if self._others.last.context != "agreed":
            raise Untestable("its context is attached, so it has nothing to agree on")

    async def _pace(self) -> None:
        """A message can only be late, so the one that is least so shows the peer's timer best."""
        others, slot_s = self._others, self._others.last.slot_seconds
        first_slot, began_at = others.last.slot, others.heard_at
        starts: list[float] = []  # When its slot 0 began, as each message has it.
        while others.last.slot < first_slot + _PACE_SLOTS or len(starts) < 4:
            starts.append(others.heard_at - (others.last.slot + others.last.offset) * slot_s)
            await others.hear("its next message")
        half = len(starts) // 2
        drift_s, elapsed_s = min(starts[half:]) - min(starts[:half]), others.heard_at - began_at
        if abs(drift_s) > 0.15 * elapsed_s:
            slots = others.last.slot - first_slot
            raise Stuck(f"it counted {slots} slots of {slot_s:g} s in {elapsed_s:.2f} s")

    async def _counts(self, agents: int) -> None:
        self._require_agreed()
        await self._others.hear(
            f"a calendar of {agents} agent(s)",
            lambda it: it.calendar and it.calendar.agents == agents,
            slots=20,
        )

    async def _back_off(self) -> None:
        others = self._others
        if self._results.is_skipped("peer-back-off"):
            return
        first = await others.hear("an access", lambda it: isinstance(it, Transmission), slots=20)
        assert isinstance(first, Transmission) and first.calendar is not None
        contexts, access = contexts_for(first.calendar.agents, first.resources), first
        for _ in range(_MOST_COLLISIONS):
            others.send(others.message(resource=first.resource))
            due = access.slot + contexts
            found = await others.hear("its next message", lambda it, due=due: it.slot >= due)
            if (
                not isinstance(found, Transmission)
                or found.topic != first.topic
                or found.slot > due
            ):
                return
            access = found
        raise Stuck(f"it kept its turn through {_MOST_COLLISIONS} collisions in a row")

    async def _count(self) -> None:
        self._require_agreed()
        self._others.send(self._others.message())
        await self._counts(2)

    async def _forward(self) -> None:
        self._others.send(self._others.message(slot=0))
        for _ in range(2):
            await self._others.hear("its next message")

    async def _foreign(self) -> None:
        others, last = self._others, self._others.last
        far = last.slot + 50 * _JUMP_SLOTS
        other_context = "attached" if last.context == "agreed" else "agreed"
        for change in (
            {"resources": last.resources + 1},
            {"slot_seconds": 2 * last.slot_seconds},
            {"context": other_context},
            {"slot": MAX_PEER_SLOTS},
        ):
            others.send(others.message(slot=far).model_copy(update=change))
        for junk in (b"not json", b"null", b"{}", wire.encode(others.message(slot=far))[:-9]):
            others.send(others.message(), junk)
        if (found := await others.jump()).slot >= far:
            raise Stuck(f"it took on slot {found.slot} from a message that it should have dropped")

    async def _calendar(self) -> None:
        """The sender has the lowest name, so the candidate has no cause to propose another."""
        self._require_agreed()
        others = self._others
        calendar = Calendar(slot=others.last.slot + _JUMP_SLOTS, episode=0, agents=3)
        if (found := await others.jump(_LOWER_NAME, calendar=calendar)).calendar != calendar:
            raise Stuck(f"it kept the calendar ({found.calendar}) over ({calendar})")

    async def _doubt(self) -> None:
        self._require_agreed()
        others = self._others
        calendar = Calendar(slot=others.last.slot + _JUMP_SLOTS, episode=0, agents=40)
        if (await others.jump(_LOWER_NAME, calendar=calendar)).calendar == calendar:
            raise Stuck("it took a calendar of 40 agents, having heard 3")

    async def _leave(self) -> None:
        self._require_agreed()
        user_command.ask_to_end(self._candidate.process)
        await self._others.expect(Hello, "a hello with `leaving`", lambda hello: hello.leaving)
