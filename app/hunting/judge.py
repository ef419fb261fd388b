"""Finds the failures that show in a game's messages as it is played."""

from collections.abc import Iterable

from ca3nony.agents.feedback import OutcomeFeedback
from ca3nony.agents.loading import Recipe
from ca3nony.agents.player import Player
from ca3nony.agents.slot_start import SlotStart
from ca3nony.hunting.case import Case, Failure
from ca3nony.hunting.transcript import as_text
from ca3nony.protocol import messages as m
from ca3nony.protocol.rules import calendar
from ca3nony.protocol.scenario.world import World
from ca3nony.results.listening.second_answers import choices_in

_AnswerMessage = m.Access | m.Pass | m.Answers


class Twins:
    """Plays a built-in rule in the command's seats, from the signals alone, as `--like` asks."""

    def __init__(self, case: Case, recipe: Recipe) -> None:
        scenario, world = case.scenario, World(case.scenario)
        rules, graph, preferences = scenario.rules, scenario.graph, scenario.utilities
        self.spec = recipe.spec
        self.choices: dict[tuple[int, int], int | None] = {}  # By seat and slot. None is a pass.
        self._players = [
            Player(
                seat,
                recipe,
                rules,
                preferences.of(seat) if preferences else (),
                world.stay_of(seat),
                neighbours=graph.neighbours[seat] if graph else None,
            )
            for seat in case.places
        ]

    def play(self, signal: m.Signal) -> None:
        feedback = OutcomeFeedback(signal.outcomes)
        for player in self._players:
            player.learn(feedback)
            player.act(SlotStart.of(signal), new_episode=signal.context == 0)
            self.choices[player.seat, signal.slot] = player.accessed


class Judge:
    def __init__(self, twins: Twins | None) -> None:
        self.failures: list[Failure] = []
        self.twins = twins
        # Each process's first answer, by its instance, the seat and the slot.
        self._first: dict[tuple[str, int, int], tuple[int | None, _AnswerMessage]] = {}
        self._latest: dict[int, _AnswerMessage] = {}  # By seat.

    def fail(self, rule: str, slot: int, member: str, detail: str, sent: str, due: str) -> None:
        self.failures.append(
            Failure(rule=rule, slot=slot, member=member, detail=detail, sent=sent, due=due)
        )

    def hear(self, name: str, message: m.Message) -> None:
        """Take in what a member has sent, whether or not it reaches the clock."""
        if not isinstance(message, _AnswerMessage):
            return
        slot, sent = message.slot, as_text(message)
        for seat, resource in choices_in(message):
            if seat not in self._latest or slot >= self._latest[seat].slot:
                self._latest[seat] = message
            key = message.instance, seat, slot
            first_choice, first = self._first.setdefault(key, (resource, message))
            if resource != first_choice:
                detail = f"it answered with {_in_words(first_choice)}, and then with "
                due = f"the same answer again: {as_text(first)}"
                self.fail("second-answer", slot, name, detail + _in_words(resource), sent, due)
            elif self.twins and resource != self.twins.choices.get((seat, slot), resource):
                self._unlike(name, seat, slot, f"it answered with {_in_words(resource)}", sent)

    def slot_closed(self, signal: m.Signal, seats: Iterable[tuple[str, int]]) -> None:
        """Hold each agent's promise to be idle against its twin. `seats` has names and seats."""
        slot = signal.slot
        for name, seat in seats:
            latest = self._latest.get(seat)
            if not (self.twins and isinstance(latest, m.Access | m.Pass)):
                continue
            # A promise ends with its episode.
            is_promised = calendar.episode_start(signal) <= latest.slot < slot < latest.idle_until
            if is_promised and self.twins.choices.get((seat, slot)) is not None:
                what = f"in slot {latest.slot} it promised to be idle for this slot"
                self._unlike(name, seat, slot, what, as_text(latest))

    def _unlike(self, name: str, seat: int, slot: int, what: str, sent: str) -> None:
        assert self.twins is not None
        due = _in_words(self.twins.choices[seat, slot])
        detail = f"{what}, where {self.twins.spec} answers with {due}"
        self.fail("like", slot, name, detail, sent, f"{due} for seat {seat} in slot {slot}")


def _in_words(resource: int | None) -> str:
    return "a pass" if resource is None else f"an access to resource {resource}"
