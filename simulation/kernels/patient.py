"""`patient`, for the mixed kernel."""

from ca3nony.agents.strategies.patient import TRUST
from ca3nony.simulation.kernels import common as c
from ca3nony.simulation.kernels import minds as m
from ca3nony.simulation.kernels.common import Bits
from ca3nony.simulation.kernels.minds import Minds


@m.rule
def begin(s: Minds, seat: int, draw: Bits, known: int, contexts: int, resources: int) -> None:
    """`known` is the K that it last played with, or 0."""
    if known == contexts:
        return
    if not known:
        s.context[seat], draw = c.below(draw, contexts), c.next_draw(draw)
        s.resource[seat], draw = c.below(draw, resources), c.next_draw(draw)
    elif s.context[seat] >= contexts:
        s.context[seat], s.trust[seat] = -1, 0
    for context in range(contexts):
        s.cursors[context, seat], draw = c.below(draw, resources), c.next_draw(draw)
        m.unmark_all(s, seat, context)


@m.rule
def look(s: Minds, seat: int, context: int, resources: int) -> int:
    if s.marked[context, seat] == resources:
        m.unmark_all(s, seat, context)
    resource = int(s.cursors[context, seat])
    while m.is_marked(s, seat, context, resource):
        resource = (resource + 1) % resources
    s.cursors[context, seat] = (resource + 1) % resources
    return resource


@m.rule
def saw(s: Minds, seat: int, context: int, resource: int, free: bool) -> None:
    if not free:
        m.mark(s, seat, context, resource, True)
    elif s.context[seat] < 0:
        s.context[seat], s.resource[seat] = context, resource


@m.rule
def learn(s: Minds, seat: int, won: bool, blocked: bool, backs_off: bool) -> None:
    context, resource = s.context[seat], s.resource[seat]
    if won:
        s.trust[seat] = TRUST
    elif blocked:
        s.context[seat], s.trust[seat] = -1, 0
        m.mark(s, seat, context, resource, True)
    elif s.trust[seat]:
        s.trust[seat] -= 1
    elif backs_off:
        s.context[seat], s.cursors[context, seat] = -1, resource
        m.mark(s, seat, context, resource, False)
