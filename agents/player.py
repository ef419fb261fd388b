"""One seat: holds a strategy to its contract, and shows it only the resource that it chose."""

import math
import operator
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Protocol

from ca3nony.agents.loading import Recipe, failure
from ca3nony.agents.strategies.foresight import ignores_busy
from ca3nony.agents.strategy import Access, Action, Feedback, Monitor, Rest, Turn, Yield
from ca3nony.protocol.draws import ACT, BEGIN, LEARN, Draw, seat_key
from ca3nony.protocol.errors import Ca3nonyError, StrategyError
from ca3nony.protocol.messages import Answer
from ca3nony.protocol.messages.game import Outcome, Rules
from ca3nony.protocol.messages.wake import Moment
from ca3nony.protocol.privacy.secrecy import number
from ca3nony.protocol.rules.medium import hidden
from ca3nony.protocol.world.events import NEVER
from ca3nony.protocol.world.traffic import Queue


class _PutOff(Yield):
    """The strategy has not been asked about this slot."""


# Told apart by type, since a game may be copied.
_REST, _YIELD, _PUT_OFF = Rest(), Yield(), _PutOff()


@cache
def _ones(resources: int) -> tuple[float, ...]:
    return (1.0,) * resources


class Source(Protocol):
    """Of feedback on one slot."""

    def of_access(self, resource: int, seat: int) -> Feedback | None: ...
    def of_monitoring(self, resource: int, seat: int, rules: Rules) -> Feedback | None: ...


class SignalFeedback:
    """The feedback in one signal, worked out once for all the seats of a process."""

    def __init__(self, outcomes: Sequence[Outcome] | Mapping[int, Outcome]) -> None:
        self._outcomes = outcomes
        self._accessed: dict[int, dict[int, Feedback]] = {}
        self._monitored: dict[int, Feedback] = {}

    def of_access(self, resource: int, seat: int) -> Feedback | None:
        if resource not in self._accessed:
            self._accessed[resource] = self._by_seat(resource)
        return self._accessed[resource].get(seat)

    def of_monitoring(self, resource: int, seat: int, rules: Rules) -> Feedback | None:
        if rules.hidden and (outcome := self._outcomes[resource]).seats and not outcome.blocked:
            heard = not all(hidden(rules, seat, other) for other in outcome.seats)
            return Feedback(resource, "busy" if heard else "free")
        if resource not in self._monitored:
            state = self._outcomes[resource].state
            if state == "down":
                return None
            self._monitored[resource] = Feedback(resource, "free" if state == "free" else "busy")
        return self._monitored[resource]

    def _by_seat(self, resource: int) -> dict[int, Feedback]:
        return {s: Feedback(resource, *r) for s, r in self._outcomes[resource].results().items()}


class Player:
    __slots__ = (
        *("_action", "_key", "_reports", "_resources", "_rules", "_stay", "_turn", "_utilities"),
        *("idle_until", "present", "queue", "recipe", "seat", "secret", "strategy"),
    )

    def __init__(
        self,
        seat: int,
        recipe: Recipe,
        rules: Rules,
        utilities: Sequence[float] = (),
        stay: tuple[int, int] = (0, NEVER),
        secret: bytes = b"",
    ) -> None:
        """`stay` is its first episode, and the first without it. A `secret` replaces the seed."""
        self.secret = secret
        self.queue = Queue() if rules.load else None
        self.present = False
        self._stay = stay
        self._utilities = utilities or _ones(rules.resources)
        self.seat = seat
        self.recipe = recipe
        self.strategy = recipe.make()
        self.idle_until = 0
        self._rules = rules
        self._resources, self._reports = rules.resources, rules.report_monitoring  # Read often.
        self._key = seat_key(rules.seed, seat)
        self._action: Action = _REST
        self._turn: Turn | None = None

    def learn(self, news: Source) -> None:
        """Tell the strategy how its last action went."""
        action, turn = self._action, self._turn
        if turn is None:
            return
        if type(action) is Monitor:
            feedback = news.of_monitoring(action.resource, self.seat, self._rules)
        elif type(action) is Access:
            feedback = news.of_access(action.resource, self.seat)
            if feedback and feedback.result == "success" and not feedback.over_quota:
                if self.queue:
                    self.queue.send(turn.slot)
                if action.then_rest:
                    self._rest(turn)
        else:
            return
        if feedback is not None:
            turn.draw = Draw(self._key, turn.slot, LEARN)
            try:
                self.strategy.learn(turn, feedback)
            except (Exception, SystemExit) as error:
                raise failure(self._where(turn), error) from error

    def act(
        self,
        signal: Moment,
        new_episode: bool,
        withdrawn: frozenset[int] = frozenset(),
        lazily: bool = False,
    ) -> Answer | None:
        """Choose an action. Returns the answer, unless we had promised to be idle.

        With `lazily`, an idle slot that matters only if a resource is free is `put_off`.
        """
        if type(self._action) is Rest and not new_episode:
            return None
        slot, queue = signal.slot, self.queue
        due = new_episode or slot >= self.idle_until
        if lazily and not due and ignores_busy(self.strategy):
            self._action = _PUT_OFF
            return None
        if new_episode:
            self.present = self.stays_for(signal.episode)
            if not self.present:
                self._action, self._turn = _REST, None
                self.idle_until = slot + signal.contexts - signal.context
                return None
        if queue:
            queue = self._queue_for(signal, new_episode, queue)
        if self.secret:  # Afresh, so that no draw says anything of the next slot's.
            self._key = number(self.secret, "draws", slot)
        self._turn = turn = Turn(
            slot,
            signal.episode,
            signal.context,
            signal.contexts,
            self._resources,
            signal.agents,
            signal.fee,
            self._rules,
            Draw(self._key, slot, BEGIN if new_episode else ACT),
            withdrawn,
            self._utilities,
            len(queue.waiting) if queue else None,
        )
        try:
            if new_episode:
                self.strategy.begin(turn)
                turn.draw = Draw(self._key, slot, ACT)
            if queue and not queue.waiting:
                return self._sleep(turn, queue, due)
            self._action = action = self.strategy.act(turn)
            if self._reports:
                self.idle_until = slot + 1
            elif due:
                context = operator.index(self.strategy.next_access(turn))
                idle = (context if context < turn.contexts else turn.contexts) - turn.context
                self.idle_until = slot + idle if idle > 0 else slot + 1
        except Ca3nonyError:
            raise
        except (Exception, SystemExit) as error:
            raise failure(self._where(turn), error) from error
        if type(action) is Monitor or type(action) is Access:
            if type(action.resource) is not int or not 0 <= action.resource < self._resources:
                action.resource = self._resource(action.resource, turn)
            if not due and type(action) is Access:
                raise self._broke("accessed before the context that next_access promised", turn)
        elif type(action) is Rest:
            self._rest(turn)
        elif type(action) is not Yield:
            raise self._broke(f"returned {action!r}, not Access, Monitor, Yield or Rest", turn)
        return self.answer if due else None

    def stays_for(self, episode: int) -> bool:
        return self._stay[0] <= episode < self._stay[1]

    @property
    def resource(self) -> int | None:
        """The one that it accesses or monitors."""
        return self._action.resource if isinstance(self._action, Access | Monitor) else None

    @property
    def rests(self) -> bool:
        return type(self._action) is Rest

    @property
    def put_off(self) -> bool:
        return type(self._action) is _PutOff

    @property
    def monitors(self) -> bool:
        return type(self._action) is Monitor

    @property
    def answer(self) -> Answer:
        action = self._action
        if type(action) is Access:
            return self.seat, action.resource, self.idle_until, bool(action.then_rest)
        return self.seat, None, self.idle_until, False

    def _queue_for(self, signal: Moment, new_episode: bool, queue: Queue) -> Queue:
        if self.seat in signal.joined:  # The clock starts it afresh too.
            self.queue = queue = Queue()
        if new_episode:
            queue.begin(self._rules, self.seat, signal)
        queue.admit(self._rules, signal.slot)
        return queue

    def _sleep(self, turn: Turn, queue: Queue, due: bool) -> Answer | None:
        """With nothing to send, it neither accesses nor monitors until the next packet comes."""
        self._action = _YIELD
        if not due:
            return None
        episode_end = turn.slot + turn.contexts - turn.context
        self.idle_until = math.ceil(queue.coming[-1]) if queue.coming else episode_end
        return self.answer

    def _rest(self, turn: Turn) -> None:
        self._action = _REST
        self.idle_until = turn.slot + turn.contexts - turn.context

    def _resource(self, value: int, turn: Turn) -> int:
        """Accept what is an integer in all but type, such as NumPy's."""
        if hasattr(value, "__index__") and 0 <= value < turn.resources:
            return int(value)
        raise self._broke(
            f"chose resource {value!r}, but they are the integers 0 to {turn.resources - 1}", turn
        )

    def _where(self, turn: Turn) -> str:
        return f"strategy {self.recipe.spec} failed in seat {self.seat}, slot {turn.slot}"

    def _broke(self, how: str, turn: Turn) -> StrategyError:
        """There is no traceback from a wrong return value, so point at the method."""
        code = getattr(self.strategy.act, "__code__", None)
        place = f'\n  File "{code.co_filename}", line {code.co_firstlineno}, in act' if code else ""
        return StrategyError(f"{self._where(turn)}: it {how}{place}")
