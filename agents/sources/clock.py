"""Slots from a clock: by its signals, or by its wakes if the agent sleeps.

An agent's state follows from the seed and the signals alone. So there is one way to recover from
anything, be it a lost signal, a lost wake or a crash: fetch the missing signals and play them.
"""

from typing import NamedTuple

from ca3nony.agents import memory
from ca3nony.agents.agent import Agent
from ca3nony.agents.feedback import OutcomeFeedback
from ca3nony.agents.lineup import Lineup
from ca3nony.agents.player import Player
from ca3nony.agents.rounds.contestant import Contestant
from ca3nony.agents.slot_start import SlotStart
from ca3nony.agents.sources.wakes import WakeReplay
from ca3nony.agents.uplinks.base import ClockUplink
from ca3nony.agents.uplinks.named import NamedUplink
from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.protocol.member import Membership
from ca3nony.protocol.messages import (
    Answer,
    FromClock,
    Grant,
    Heartbeat,
    History,
    Signal,
    Sync,
    Welcome,
)
from ca3nony.protocol.messages.wake import Wake


class _Page(NamedTuple):
    """Where the agent and the clock stood when the last page of history came."""

    our_slot: int
    clock_slot: int


class ClockSource(Membership):
    def __init__(
        self,
        agent: Agent,
        lineup: Lineup,
        count: int = 1,
        place: int | None = None,
        sleeps: bool = False,
        eligible: tuple[int | str, ...] = (),
    ) -> None:
        super().__init__(
            agent,
            count=count,
            place=place,
            strategy=lineup.own.spec if lineup.own else None,
            planned=lineup.own is None,
            world=True,
            rate=True,
            space=True,
            private=True,
            tokens=True,
            rounds=True,
            eligible=eligible,
            leases=agent.leases is not None,
            wakes=sleeps and count == 1,  # With many seats, it is due in nearly every slot.
        )
        self.contestant: Contestant | None = None  # It is set in a game of rounds.
        self._agent = agent
        self._lineup = lineup
        self._uplink = ClockUplink(self, 0)
        self._wakes: WakeReplay | None = None  # It is set while the agent sleeps.
        self._last_page: _Page | None = None

    @property
    def lease_is_in_use(self) -> bool:
        tenancy = self.contestant.tenancy if self.contestant else None
        return tenancy is not None and tenancy.device_may_be_on

    def objection_to(self, welcome: Welcome) -> str | None:
        """Refuse a welcome whose rules would show which agent made an anonymous access.

        No ca3nony clock sends such a welcome.
        """
        rules, players = welcome.rules, self._agent.players
        if rules.anonymous and not rules.private_draws:
            return "it has tokens with public draws, from which anyone can work out each token"
        if rules.anonymous and not welcome.slot_seconds:
            return "it has tokens with no slot's length, so no access could be held back"
        first = players[0].rules if players else rules
        if first.private_draws and (rules.private_draws, rules.quota) != (True, first.quota):
            return "it takes back the private draws or the quota of the first welcome"
        return None

    def welcomed(self, welcome: Welcome, now: float) -> None:
        agent = self._agent
        if welcome.rules.hold:
            self._welcomed_to_rounds(welcome, now)
            return
        if self.join_message.eligible:
            raise Ca3nonyError(f"{agent.name}: eligible needs a run with --hold")
        sleeps = self.join_message.wakes and "wakes" in self.features
        self.hear_signals(not sleeps)
        # A clock that lost its last writes in a power cut is behind us.
        ahead = agent.current is not None and welcome.next_slot < agent.next_slot
        if ahead and agent.leases and agent.leases.is_running:
            # Starting afresh would cut the lease short, and this may be only a late copy of an old
            # welcome. If the clock is indeed behind, it will wait for us, and we then join again.
            return
        if ahead or list(welcome.places) != [player.seat for player in agent.players]:
            self._take_seats(welcome)
        self._wakes = WakeReplay(agent, self._uplink) if sleeps and agent.players else None
        if not sleeps and agent.players:
            agent.players[0].idle_next = 0  # Only a sleeper promises anything of the next episode.
        self._uplink.welcomed(welcome, now)
        self._catch_up(welcome.next_slot, now)

    def play(self, message: FromClock, now: float) -> None:
        self._uplink.hear(message, now)
        if self.contestant:
            return
        match message:
            case Wake() if self._wakes:
                self._wake(message, self._wakes, now)
            case Signal():
                self._signal(message, now)
            case History():
                self._history(message, now)
            case Grant() if self._agent.leases:
                self._agent.leases.granted(message, now)
            case Heartbeat() if self._wakes and self.request is None:
                if message.next_slot > self._wakes.due_by:  # The game has gone on without us.
                    self.join(now)

    def ended(self, signal: Signal) -> None:
        agent = self._agent
        if agent.players and signal.slot == agent.next_slot and not self.contestant:
            signal = self._uplink.read(signal, agent.current)
            if signal.fits(agent.players[0].rules):
                agent.note_result(OutcomeFeedback(signal.outcomes))
                agent.end_run(SlotStart.of(signal))

    def _welcomed_to_rounds(self, welcome: Welcome, now: float) -> None:
        """Rounds need no replay, so the contestant handles all that the clock sends."""
        agent, players = self._agent, self._agent.players
        if [player.seat for player in players] != [*welcome.places]:
            if not (players := self._lineup.players_for(welcome) or []) or len(players) > 1:
                agent.drop("wrong-shape", welcome.topic)
                return
            self._uplink = self.contestant = Contestant(self, agent, players[0], self.contestant)
            agent.set_players(players, self.contestant)
        self._uplink.welcomed(welcome, now)

    def _take_seats(self, welcome: Welcome) -> None:
        agent = self._agent
        if (players := self._lineup.players_for(welcome)) is None:
            agent.drop("wrong-shape", welcome.topic)
            return
        if welcome.memory is not None and not memory.unpack(welcome.memory, players):
            agent.note("warning", "the stored memory is of another strategy; starting afresh")
        if self._lineup.secret.source == "file" and not welcome.rules.private_draws:
            agent.note("info", "this run's draws are public, so the secret file is not used")
        self._uplink = self._uplink_for(welcome, players)
        agent.set_players(players, self._uplink)
        agent.start_from(self._uplink.first_slot)

    def _uplink_for(self, welcome: Welcome, players: list[Player]) -> ClockUplink:
        """This is the only place where an agent asks whether the game has tokens."""
        if not welcome.rules.anonymous:
            return NamedUplink(self, welcome, players)
        # It is imported here, so that other games do not load its cryptography.
        from ca3nony.agents.uplinks.tokens import TokenUplink

        return TokenUplink(self, welcome, players, self._lineup.secret)

    def _signal(self, signal: Signal, now: float) -> None:
        agent = self._agent
        if signal.slot == agent.next_slot:
            self._last_page = None
            agent.answer(self._play_signal(signal), now)
        elif signal.slot >= agent.next_slot - 1:  # It is a repeat, or we have missed some.
            self._catch_up(signal.slot + 1, now)
        elif agent.current is not None:
            agent.drop("past-slot", signal.topic)

    def _wake(self, wake: Wake, wakes: WakeReplay, now: float) -> None:
        agent = self._agent
        if not wake.fits(agent.players[0].rules):
            agent.drop("wrong-shape", wake.topic)
            return
        if wake.slot < agent.next_slot - 1 and not wake.end:
            if agent.current is not None:
                agent.drop("past-slot", wake.topic)
            return
        if wakes.play(wake):
            self._last_page = None
        if wake.end:
            self.finish()
        else:
            self._catch_up(wake.slot + 1, now)

    def _history(self, history: History, now: float) -> None:
        agent, before, oldest = self._agent, self._agent.next_slot, history.oldest
        if agent.current and self._last_page:
            clock_gained = history.next_slot - self._last_page.clock_slot
            we_gained = before - self._last_page.our_slot
            if clock_gained > we_gained + agent.current.contexts:
                # The game has stopped waiting for us, and runs faster than we can replay it.
                oldest = history.next_slot - 1
        # A late copy of an old page says nothing of our speed. An agent that is awake forgets the
        # page at its next signal, and seeded fault runs owe their released digests to that.
        if history.next_slot > before or not self._wakes:
            self._last_page = _Page(before, history.next_slot)
        if oldest > before:
            agent.note("warning", "skipping slots that cannot be replayed", skipped=oldest - before)
            agent.start_from(oldest)
        for signal in history.signals:
            if signal.slot == agent.next_slot and not signal.end:
                self._play_signal(signal)
        # A page that brings nothing is a repeat, and must not start a second chain of requests.
        if agent.next_slot > before or history.next_slot <= before:
            self.answered()
            self._catch_up(history.next_slot, now)

    def _catch_up(self, next_slot: int, now: float) -> None:
        """Ask for the signals that we lack. If we lack none, the clock may lack our answers."""
        if next_slot > self._agent.next_slot:
            self.ask(Sync(**self.sender, slot=self._agent.next_slot, parts=True), now)
        else:
            self._agent.answer_again(now)

    def _play_signal(self, signal: Signal) -> list[Answer]:
        """End the slot before it, and begin its own. Returns the answers that are due."""
        agent = self._agent
        if not (agent.players and self.well_formed(signal, agent.players[0].rules)):
            return []
        signal = self._uplink.read(signal, agent.current)
        agent.learn(OutcomeFeedback(signal.outcomes))
        start = SlotStart.of(signal)
        return self._wakes.act(start) if self._wakes else agent.act(start)
