"""`brisk`, for the mixed kernel. Its marks are its leads."""

from ca3nony.agents.strategies.brisk import RECHECK, TRUST
from ca3nony.simulation.kernels import common as c
from ca3nony.simulation.kernels import minds as m
from ca3nony.simulation.kernels import patient
from ca3nony.simulation.kernels.common import Bits
from ca3nony.simulation.kernels.minds import Minds


@m.rule
def begin(s: Minds, seat: int, draw: Bits, known: int, contexts: int, resources: int) -> None:
    if s.context[seat] < 0 and s.found[seat]:
        s.context[seat], s.resource[seat] = divmod(s.choice[seat], resources)
    patient.begin(s, seat, draw, known, contexts, resources)
    s.rechecks[seat], s.found[seat] = s.context[seat] < 0, 0


@m.rule
def look(s: Minds, seat: int, draw: Bits, context: int, resources: int) -> int:
    resource = int(s.cursors[context, seat])
    if s.marked[context, seat] and s.rechecks[seat] and c.uniform(draw) < RECHECK:
        resource = (resource - 1) % resources
        while not m.is_marked(s, seat, context, resource):
            resource = (resource - 1) % resources
    else:
        s.cursors[context, seat] = (resource + 1) % resources
    return resource


@m.rule
def saw(
    s: Minds, seat: int, draw: Bits, context: int, resource: int, resources: int, free: bool
) -> None:
    m.mark(s, seat, context, resource, free)
    if free:
        s.found[seat] += 1
        if c.below(draw, s.found[seat]) == 0:
            s.choice[seat] = context * resources + resource


@m.rule
def learn(s: Minds, seat: int, resources: int, won: bool, blocked: bool, backs_off: bool) -> None:
    context, resource = s.context[seat], s.resource[seat]
    if won:
        s.trust[seat] = TRUST
    elif blocked:
        s.context[seat], s.trust[seat] = -1, 0
    elif s.trust[seat]:
        s.trust[seat] -= 1
    elif backs_off:
        s.context[seat] = -1
        m.mark(s, seat, context, resource, True)
        if s.cursors[context, seat] == resource:
            s.cursors[context, seat] = (resource + 1) % resources
