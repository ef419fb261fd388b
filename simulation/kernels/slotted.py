"""`eca` and `lmac`, for the mixed kernel."""

from ca3nony.simulation.kernels import common as c
from ca3nony.simulation.kernels import minds as m
from ca3nony.simulation.kernels.common import Bits
from ca3nony.simulation.kernels.minds import Minds, Turns


@m.rule
def _choose(s: Minds, seat: int, number: int, draw: Bits, turns: Turns) -> None:
    s.context[seat], s.resource[seat] = divmod(number, turns.resources)
    if turns.withdrawn[s.resource[seat]]:
        s.resource[seat] = turns.serving[c.below(c.next_draw(draw), len(turns.serving))]


@m.rule
def begin_eca(s: Minds, seat: int, draw: Bits, turns: Turns) -> None:
    if not s.trust[seat] or s.context[seat] >= turns.contexts or turns.withdrawn[s.resource[seat]]:
        s.trust[seat] = 0
        _choose(s, seat, c.below(draw, turns.contexts * turns.resources), draw, turns)


@m.rule
def learn_eca(s: Minds, seat: int, stickiness: float, won: bool, blocked: bool) -> None:
    s.trust[seat] = int(stickiness) if won else 0 if blocked else max(0, s.trust[seat] - 1)


@m.rule
def begin_lmac(s: Minds, seat: int, draw: Bits, known: int, turns: Turns) -> None:
    count = turns.contexts * turns.resources
    if known != turns.contexts:
        tried = s.context[seat] * turns.resources + s.resource[seat]
        _start(s, seat, count, tried, 0 <= tried < count and s.chances[seat, tried] == 1)
    uniform, number, total = c.uniform(draw), 0, s.chances[seat, 0]
    while total <= uniform and number < count - 1:
        number += 1
        total += s.chances[seat, number]
    _choose(s, seat, number, draw, turns)


@m.rule
def learn_lmac(
    s: Minds, seat: int, beta: float, turns: int, tried: int, won: bool, blocked: bool
) -> None:
    if won or blocked:
        _start(s, seat, turns, tried, won)
        return
    share = (1 - beta) / max(1, turns - 1)
    for number in range(turns):
        s.chances[seat, number] = beta * s.chances[seat, number] + share * (number != tried)


@m.rule
def _start(s: Minds, seat: int, turns: int, tried: int, certain: bool) -> None:
    for number in range(turns):
        s.chances[seat, number] = 1.0 * (number == tried) if certain else 1 / turns
