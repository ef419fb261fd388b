"""The agent role: plays one or more seats under one name.

An agent's state follows from the seed and the signals alone. So there is one way to recover from
anything, be it a lost signal or a crash: fetch the missing signals and play through them.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

from ca3nony.agents import memory
from ca3nony.agents.loading import Recipe, built_in
from ca3nony.agents.player import Player, SignalFeedback
from ca3nony.agents.secret import Secret
from ca3nony.agents.tokens.own_count import OwnCount
from ca3nony.protocol import limits, parts, wire
from ca3nony.protocol.member import Member
from ca3nony.protocol.messages import (
    Access,
    Answer,
    Answers,
    FromClock,
    History,
    Issue,
    Memory,
    Pass,
    Signal,
    Sync,
    Welcome,
)
from ca3nony.protocol.messages.game import Rules
from ca3nony.protocol.messages.wake import Implied, Moment
from ca3nony.protocol.world import events
from ca3nony.protocol.world.preferences import Preferences

if TYPE_CHECKING:
    from ca3nony.agents.tokens.wallet import Wallet

# The most that a restarted agent replays, give or take an episode.
MEMORY_EVERY_SLOTS = 1_000
_ALWAYS = 0, events.NEVER


class Agent(Member):
    kind = "agent"
    can_sleep: ClassVar[bool] = False

    def __init__(
        self,
        name: str,
        instance: str,
        *,
        count: int = 1,
        place: int | None = None,
        own: Recipe | None = None,
        known: Mapping[str, Recipe] | None = None,
        secret: Secret | None = None,
    ) -> None:
        """Play `own`, or else what the clock plans, if that is built in or `known`."""
        super().__init__(
            name,
            instance,
            count=count,
            place=place,
            strategy=own and own.spec,
            planned=not own,
            world=True,
            private=True,
            tokens=True,
            wakes=self.can_sleep and count == 1,  # One of many seats is due in nearly every slot.
        )
        self.own_count: OwnCount | None = None  # In an experiment with tokens.
        self._secret = secret or Secret()
        self._wallet: Wallet | None = None
        self._now = -math.inf
        self.players: list[Player] = []
        self._own = own
        self._known = dict(known or {})
        self._rules: Rules | None = None
        self._lazy = False  # Whether idle seats wait to see if a slot had a free resource.
        self._last: Moment | None = None
        self._remembered_at = 0
        self._idle_next = 0  # Only a sleeper promises anything of the next episode.
        self._fetched: tuple[int, int] | None = None  # Our slot and the clock's, at the last page.

    @property
    def wake_at(self) -> float:
        return min(super().wake_at, self._wallet.wake_at) if self._wallet else super().wake_at

    def tick(self, now: float) -> None:
        super().tick(now)
        if self._wallet:
            self._wallet.tick(now)

    def welcomed(self, welcome: Welcome, now: float) -> None:
        self._now = now
        # A clock that lost its last writes in a power cut is behind us.
        ahead = self._last is not None and welcome.next_slot < self._next_slot
        if ahead or list(welcome.places) != [player.seat for player in self.players]:
            self._sit(welcome)
        if self._wallet:
            self._wallet.slot_s = welcome.slot_seconds
            if not welcome.next_slot:
                self._wallet.in_lobby(now)
        self._catch_up(welcome.next_slot, now)

    def play(self, message: FromClock, now: float) -> None:
        self._now = now
        if isinstance(message, Signal):
            if self._wallet:
                self._wallet.hear(message, now)
            self._signal(message, now)
        elif isinstance(message, History):
            self._history(message, now)
        elif isinstance(message, Issue) and self._wallet:
            self._wallet.receive(message)

    def ended(self, signal: Signal) -> None:
        if self._wallet and signal.slot == self._next_slot:
            self._wallet.read(signal, self._last)

    def _sit(self, welcome: Welcome) -> None:
        specs = [
            spec
            for spec, count in welcome.strategies[: len(welcome.places)]
            for _ in range(min(count, len(welcome.places)))
        ]
        if self._own is None and len(specs) != len(welcome.places):
            self.drop("wrong-shape", welcome.topic)
            return
        self._rules = rules = welcome.rules
        self._lazy = len(welcome.places) > 1 and not (rules.hidden or rules.load)
        stays = dict(enumerate(events.stays(rules.agents, rules.changes)))
        self.players = [
            Player(
                seat,
                self._own or self._recipe(specs[i]),
                rules,
                worth,
                stays.get(seat, _ALWAYS),
                self._secret.of_seat(seat, welcome.run) if rules.private_draws else b"",
            )
            for i, (seat, worth) in enumerate(zip(welcome.places, _utilities(welcome), strict=True))
        ]
        if welcome.memory is not None and not memory.unpack(welcome.memory, self.players):
            self.note("warning", "the stored memory is of another strategy; starting afresh")
        self._next_slot = self._remembered_at = welcome.start
        self._last = None
        if self._secret.source == "file" and not rules.private_draws:
            self.note("info", "this run's draws are public, so the secret file is not used")
        if not rules.anonymous:
            return
        from ca3nony.agents.tokens.wallet import Wallet  # Other games are spared its libraries.

        if self._secret.source == "seed":
            self.own_count = OwnCount({seat: bytearray() for seat in welcome.places})
        if not self._secret.lasts:  # It could not tell which accesses had been its own.
            self._next_slot = max(welcome.start, welcome.next_slot - 1)
        self._wallet = Wallet(self, welcome, self.players, self.own_count)

    def _recipe(self, spec: str) -> Recipe:
        if spec not in self._known:
            self._known[spec] = built_in(spec)
        return self._known[spec]

    def _signal(self, signal: Signal, now: float) -> None:
        if signal.slot == self._next_slot:
            self._fetched = None
            self._answer(self._advance(signal))
        elif signal.slot >= self._next_slot - 1:
            self._catch_up(signal.slot + 1, now)
        elif self._last is not None:
            self.drop("past-slot", signal.topic)

    def _history(self, history: History, now: float) -> None:
        before, (had, then) = self._next_slot, self._fetched or (0, history.next_slot)
        if self._last and history.next_slot - then > before - had + self._last.contexts:
            # The game has stopped waiting, and runs faster than we can replay it.
            history = history.model_copy(update={"oldest": history.next_slot - 1})
        self._fetched = before, history.next_slot
        if history.oldest > self._next_slot:
            self.note(
                "warning",
                "skipping slots that cannot be replayed",
                skipped=history.oldest - self._next_slot,
            )
            self._next_slot, self._last = history.oldest, None
        for signal in history.signals:
            if signal.slot == self._next_slot and not signal.end:
                self._advance(signal)
        # One that brings nothing is a repeat, and must not start a second chain of requests.
        if self._next_slot > before or history.next_slot <= before:
            self.answered()
            self._catch_up(history.next_slot, now)

    def _catch_up(self, next_slot: int, now: float) -> None:
        """Ask for what we lack. If that is nothing, the clock may lack our answers."""
        if next_slot > self._next_slot:
            self.ask(Sync(**self.sender, slot=self._next_slot, parts=True), now)
        elif self._last is not None:
            self._answer([player.answer for player in self.players if player.present])

    def _advance(self, signal: Signal) -> list[Answer]:
        if self._rules is None or not self.well_formed(signal, self._rules):
            return []
        last = self._last
        if self._wallet:
            signal = self._wallet.read(signal, last)
        if last is not None:
            if self._lazy and any(outcome.state == "free" for outcome in signal.outcomes):
                self._play([player for player in self.players if player.put_off], last)
            news = SignalFeedback(signal.outcomes)
            for player in self.players:
                player.learn(news)
        return self._act(signal)

    def _act(self, signal: Moment) -> list[Answer]:
        last = self._last
        new_episode = last is None or (signal.episode, signal.contexts) != (
            last.episode,
            last.contexts,
        )
        due = signal.context == 0 and signal.slot - self._remembered_at >= MEMORY_EVERY_SLOTS
        if due and not self._wallet:  # A memory would show its turn.
            self._remember(signal)
        self._last = signal
        self._next_slot = signal.slot + 1
        return self._play(self.players, signal, new_episode, self._lazy)

    @staticmethod
    def _play(
        players: list[Player], signal: Moment, new_episode: bool = False, lazily: bool = False
    ) -> list[Answer]:
        withdrawn = frozenset(signal.withdrawn)
        if len(players) > 1:
            signal = Implied.by(signal)
        return [said for p in players if (said := p.act(signal, new_episode, withdrawn, lazily))]

    def _remember(self, signal: Moment) -> None:
        self._remembered_at = signal.slot
        if (text := memory.pack(self.players)) is None:
            return
        empty = Memory(**self.sender, slot=signal.slot, memory="")
        assert self._rules is not None
        least = limits.MIN_OUTCOME_BYTES * self._rules.resources
        passes = wire.size(signal) if isinstance(signal, Signal) else least
        most = passes if "parts" in self.features else limits.MAX_MESSAGE_BYTES
        pieces = parts.cut(text, most, wire.size(empty))
        for part, piece in enumerate(pieces):
            self.send(
                empty.model_copy(update={"memory": piece, "part": part, "parts": len(pieces)})
            )

    def _answer(self, answers: list[Answer]) -> None:
        if self._wallet and self._last:
            self._wallet.access(answers, self._last, self._now)
        if self._wallet or not answers or self._rules is None or self._last is None:
            return
        slot = self._next_slot - 1
        seat, resource, idle_until, rest = answers[0]
        asked = self._rules.report_monitoring
        monitoring = sum(player.monitors for player in self.players) if asked else 0
        if len(self.players) > 1:
            most = limits.answers_per_message(self._last.agents, self._rules.resources)
            for first in range(0, len(answers), most):
                some, monitors = answers[first : first + most], 0 if first else monitoring
                self.send(Answers(**self.sender, slot=slot, answers=some, monitoring=monitors))
        elif resource is None:
            self.send(
                Pass(
                    **self.sender,
                    slot=slot,
                    seat=seat,
                    idle_until=idle_until,
                    monitoring=monitoring > 0,
                )
            )
        else:
            self.send(
                Access(
                    **self.sender,
                    slot=slot,
                    seat=seat,
                    resource=resource,
                    idle_until=idle_until,
                    rest=rest,
                    idle_next=self._idle_next,
                )
            )


def _utilities(welcome: Welcome) -> Sequence[Sequence[float]]:
    rules, given = welcome.rules, welcome.utilities
    if rules.preferences == "uniform" or rules.preferences == "distance":
        drawn = Preferences(rules.preferences, rules.seed, max(1, rules.agents), rules.resources)
        return [drawn.of(seat) for seat in welcome.places]
    whole = [*map(len, given)] == [rules.resources] * len(welcome.places)
    return given if whole else [()] * len(welcome.places)
