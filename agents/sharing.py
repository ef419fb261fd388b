"""A seat with several shares, played by one instance of its strategy for each share.

So any strategy can have shares, and none needs to know of them. The instances have one radio:

- If several access in a slot, one does, and the others are told that they collided. One whose last
  access succeeded goes first.
- While one accesses, those that monitor are told that their resource is busy.
- Otherwise one of those that monitor does so, and the others learn nothing. One whose last access
  did not succeed goes first.

In a full game, the only free turn may be in a context that the seat already uses. Most strategies
would then wait for ever. So an instance that has long found nothing is at times told that a busy
resource is free. It then collides with that turn's holder, who may move to the free one.
"""

from dataclasses import dataclass, replace

from ca3nony.agents.strategy import Access, Action, Feedback, Monitor, Rest, Strategy, Turn, Yield

# An instance has long found nothing after so many episodes for each resource, with no access.
PATIENCE = 2


@dataclass
class _Share:
    strategy: Strategy
    action: Action
    won: bool = False
    """Whether its last access succeeded."""
    waited: int = 0
    """The episodes that have begun since its last access."""


class Sharing(Strategy):
    """It makes no promise to be idle, so its agent is asked in every slot until all shares rest."""

    def __init__(self, strategies: list[Strategy]) -> None:
        self._shares = [_Share(strategy, Yield()) for strategy in strategies]
        self._on_air = 0  # The index of the share whose action the seat took.

    def begin(self, turn: Turn) -> None:
        for index, share in enumerate(self._shares):
            share.action = Yield()
            share.waited += 1
            share.strategy.begin(_for_share(turn, index))

    def act(self, turn: Turn) -> Action:
        shares = self._shares
        for index, share in enumerate(shares):
            if type(share.action) is not Rest:
                share.action = share.strategy.act(_for_share(turn, index))
                if not _is_sound(share.action, turn):
                    return share.action  # The player reports it.
        self._on_air = max(range(len(shares)), key=lambda index: _priority(shares[index]))
        action = shares[self._on_air].action
        if type(action) is Access:  # The seat rests only once every share does.
            is_last = sum(type(share.action) is not Rest for share in shares) == 1
            return Access(action.resource, then_rest=bool(action.then_rest) and is_last)
        return action

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        seat_accessed = type(self._shares[self._on_air].action) is Access
        for index, share in enumerate(self._shares):
            action, own_turn = share.action, _for_share(turn, index)
            if index == self._on_air:
                told = self._with_a_knock(share, turn, feedback)
            elif seat_accessed and isinstance(action, Access | Monitor):
                told = Feedback(
                    int(action.resource), "collision" if type(action) is Access else "busy"
                )
            else:
                continue
            if type(action) is Access:
                share.won, share.waited = told.result == "success", 0
                if share.won and action.then_rest and not told.over_quota:
                    share.action = Rest()
            share.strategy.learn(own_turn, told)

    def _with_a_knock(self, share: _Share, turn: Turn, feedback: Feedback) -> Feedback:
        """About once an episode, a share that has long found nothing sees a busy resource free."""
        is_stuck = feedback.result == "busy" and share.waited > PATIENCE * turn.resources
        if is_stuck and turn.draw.branch(len(self._shares)).below(turn.contexts) == 0:
            return Feedback(feedback.resource, "free")
        return feedback


def _for_share(turn: Turn, index: int) -> Turn:
    return replace(turn, draw=turn.draw.branch(index))


def _is_sound(action: object, turn: Turn) -> bool:
    if type(action) is Access or type(action) is Monitor:
        return hasattr(action.resource, "__index__") and 0 <= action.resource < turn.resources
    return type(action) is Yield or type(action) is Rest


def _priority(share: _Share) -> int:
    """Of the shares with the highest, the first has the radio."""
    if type(share.action) is Access:
        return 5 if share.won else 4
    if type(share.action) is Monitor:
        return 2 if share.won else 3
    return 0 if type(share.action) is Rest else 1
