"""One seat: holds a strategy to its contract, and shows it only the resource that it chose."""

import math
import operator
from collections.abc import Collection, Sequence
from functools import cache
from numbers import Real

from ca3nony.agents.feedback import Listener, SlotFeedback
from ca3nony.agents.loading import Recipe, failure
from ca3nony.agents.sharing import Sharing
from ca3nony.agents.slot_start import SlotStart
from ca3nony.agents.strategy import Access, Action, Feedback, Hurry, Monitor, Rest, Turn, Yield
from ca3nony.protocol.draws import ACT, BEGIN, LEARN, Draw, seat_key
from ca3nony.protocol.errors import Ca3nonyError, StrategyError
from ca3nony.protocol.messages import Answer
from ca3nony.protocol.messages.game import Rules
from ca3nony.protocol.privacy.secrecy import number
from ca3nony.protocol.rules.calendar import episode_end
from ca3nony.protocol.world.events import ALWAYS, Stay
from ca3nony.protocol.world.traffic import Queue


class _Skipped(Yield):
    """Stands for the action of a slot that the strategy has not been asked about."""


# Actions are told apart by type and not by identity, since a whole game may be copied.
_REST, _YIELD, _SKIPPED = Rest(), Yield(), _Skipped()


@cache
def _all_worth_one(resources: int) -> tuple[float, ...]:
    return (1.0,) * resources


class Player:
    __slots__ = (
        *(
            "_action",
            "_key",
            "_listener",
            "_reports_monitoring",
            "_resources",
            "_turn",
            "_utilities",
        ),
        *("idle_next", "idle_until", "present", "queue", "recipe", "rules", "seat", "secret"),
        *("stay", "strategy"),
    )

    def __init__(
        self,
        seat: int,
        recipe: Recipe,
        rules: Rules,
        utilities: Sequence[float] = (),
        stay: Stay = ALWAYS,
        secret: bytes = b"",
        neighbours: Collection[int] | None = None,
    ) -> None:
        """With a `secret`, its draws come from that and not from the rules' seed.

        With a topology, it hears only its `neighbours`.
        """
        self.seat = seat
        self.recipe = recipe
        self.rules = rules
        self.stay = stay
        self.secret = secret
        shares = rules.shares.get(seat, 1)
        self.strategy = (
            recipe.make() if shares == 1 else Sharing([recipe.make() for _ in range(shares)])
        )
        self._listener = Listener(seat, rules, neighbours)
        self.queue = Queue() if rules.has_queues else None
        self.present = False  # Whether its stay covers the episode in play.
        self.idle_until = 0  # It has promised not to access before this slot.
        self.idle_next = 0  # See `promise_next_episode`.
        self._utilities = utilities or _all_worth_one(rules.resources)
        # These two are read in every slot, and a pydantic model's fields are slower to reach.
        self._resources, self._reports_monitoring = rules.resources, rules.report_monitoring
        self._key = seat_key(rules.seed, seat)
        self._action: Action = _REST
        self._turn: Turn | None = None

    def act(self, start: SlotStart, new_episode: bool, may_skip: bool = False) -> Answer | None:
        """Choose an action. Returns the answer, unless the seat had promised to be idle.

        With `may_skip`, an idle strategy that `ignores_busy` is not asked, and the player is marked
        `skipped`. If a resource turns out to be free, the caller asks again before `learn`.
        """
        if type(self._action) is Rest and not new_episode:
            return None
        slot = start.slot
        due = new_episode or slot >= self.idle_until
        if may_skip and not due and self.ignores_busy():
            self._action = _SKIPPED
            return None
        if new_episode:
            self.present = self.stay.covers(start.episode)
            if not self.present:
                self._turn = None
                self._rest(start)
                return None
        queue = self._admit_packets(start, new_episode) if self.queue else None
        if self.secret:  # The key is new in each slot, so that no draw gives away a later one.
            self._key = number(self.secret, "draws", slot)
        self._turn = turn = Turn(
            slot,
            start.episode,
            start.context,
            start.contexts,
            self._resources,
            start.agents,
            start.fee,
            self.rules,
            Draw(self._key, slot, BEGIN if new_episode else ACT),
            start.withdrawn,
            self._utilities,
            len(queue.waiting) if queue else None,
        )
        try:
            if new_episode:
                self.strategy.begin(turn)
                turn.draw = Draw(self._key, slot, ACT)
            if queue and not queue.waiting:
                return self._wait_for_a_packet(turn, queue, due)
            self._action = action = self.strategy.act(turn)
            if self._reports_monitoring:  # Then it must answer in every slot.
                self.idle_until = slot + 1
            elif due:
                context = min(operator.index(self.strategy.next_access(turn)), turn.contexts)
                self.idle_until = slot + max(context - turn.context, 1)
        except Ca3nonyError:
            raise
        except (Exception, SystemExit) as error:
            raise failure(self._where(), error) from error
        if type(action) is Monitor or type(action) is Access:
            if type(action.resource) is not int or not 0 <= action.resource < self._resources:
                action.resource = self._as_resource(action.resource)
            if not due and type(action) is Access:
                raise self._broke("accessed before the context that next_access promised")
        elif type(action) is Rest:
            self._rest(turn)
        elif type(action) is not Yield:
            raise self._broke(f"returned {action!r}, not Access, Monitor, Yield or Rest")
        return self.answer if due else None

    def learn(self, slot: SlotFeedback) -> None:
        """Tell the strategy how its last action went."""
        action, turn = self._action, self._turn
        if turn is None:
            return
        if type(action) is Monitor:
            feedback = self._listener.monitor(action.resource, turn.slot, slot)
        elif type(action) is Access:
            feedback = slot.of_access(action.resource, self.seat)
            if _is_paid_success(feedback):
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
                raise failure(self._where(), error) from error

    def resource_won(self, slot: SlotFeedback) -> int | None:
        """The resource on which its last action was a paid success, if it was one."""
        action = self._action
        if type(action) is Access and _is_paid_success(slot.of_access(action.resource, self.seat)):
            return action.resource
        return None

    def bid(self, hurry: Hurry) -> int:
        """The strategy's bid, rounded down to one of the levels."""
        try:
            level = self.strategy.bid(hurry)
        except (Exception, SystemExit) as error:
            raise failure(self._where(), error) from error
        if not isinstance(level, Real) or math.isnan(level):
            raise StrategyError(f"{self._where()}: bid returned {level!r}, which is not a number")
        return math.floor(min(max(float(level), 0), hurry.top))

    def draw(self, slot: int, purpose: int) -> Draw:
        """A draw for a choice that the agent makes, and not its strategy."""
        return Draw(number(self.secret, "draws", slot) if self.secret else self._key, slot, purpose)

    def ignores_busy(self) -> bool:
        try:
            return self.strategy.ignores_busy()
        except (Exception, SystemExit) as error:
            raise failure(self._where(), error) from error

    def promise_next_episode(self) -> None:
        """Set `idle_next`, the context of the next episode until which a success leaves it idle.

        That is 0 unless it has just chosen an access after which it will rest.
        """
        action, turn, self.idle_next = self._action, self._turn, 0
        if turn and type(action) is Access and action.then_rest:
            try:
                context = self.strategy.first_access_next_episode(turn)
            except (Exception, SystemExit) as error:
                raise failure(self._where(), error) from error
            if not hasattr(context, "__index__"):
                how = f"first_access_next_episode returned {context!r}, which is not a context"
                raise StrategyError(f"{self._where()}: {how}")
            self.idle_next = max(0, min(int(context), turn.contexts - 1))

    @property
    def resource(self) -> int | None:
        """The resource that it accesses or monitors."""
        return self._action.resource if isinstance(self._action, Access | Monitor) else None

    @property
    def accessed(self) -> int | None:
        """The resource that it accesses."""
        return self._action.resource if type(self._action) is Access else None

    @property
    def rests(self) -> bool:
        return type(self._action) is Rest

    @property
    def skipped(self) -> bool:
        return type(self._action) is _Skipped

    @property
    def monitors(self) -> bool:
        return type(self._action) is Monitor

    @property
    def answer(self) -> Answer:
        action = self._action
        if type(action) is Access:
            return self.seat, action.resource, self.idle_until, bool(action.then_rest)
        return self.seat, None, self.idle_until, False

    def _admit_packets(self, start: SlotStart, new_episode: bool) -> Queue:
        if self.queue is None or self.seat in start.joined:
            self.queue = Queue()  # The metrics too give a seat that joins an empty queue.
        if new_episode:
            self.queue.begin(self.rules, self.seat, start)
        self.queue.admit(self.rules, start.slot)
        return self.queue

    def _wait_for_a_packet(self, turn: Turn, queue: Queue, due: bool) -> Answer | None:
        """With nothing to send, it neither accesses nor monitors until the next packet comes."""
        self._action = _YIELD
        if not due:
            return None
        self.idle_until = math.ceil(queue.coming[-1]) if queue.coming else episode_end(turn)
        return self.answer

    def _rest(self, at: Turn | SlotStart) -> None:
        self._action = _REST
        self.idle_until = episode_end(at)

    def _as_resource(self, value: int) -> int:
        """Accept what is an integer in all but type, such as NumPy's."""
        if hasattr(value, "__index__") and 0 <= value < self._resources:
            return int(value)
        last = self._resources - 1
        raise self._broke(f"chose resource {value!r}, but they are the integers 0 to {last}")

    def _where(self) -> str:
        slot = f", slot {self._turn.slot}" if self._turn else ""
        return f"strategy {self.recipe.spec} failed in seat {self.seat}{slot}"

    def _broke(self, how: str) -> StrategyError:
        """A wrong return value leaves no traceback, so the error points at the method."""
        code = getattr(self.strategy.act, "__code__", None)
        place = f'\n  File "{code.co_filename}", line {code.co_firstlineno}, in act' if code else ""
        return StrategyError(f"{self._where()}: it {how}{place}")


def _is_paid_success(feedback: Feedback | None) -> bool:
    return feedback is not None and feedback.result == "success" and not feedback.over_quota
