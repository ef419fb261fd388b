"""Drops the faults of a failing game, for as long as it still fails by the same rule."""

from collections.abc import Awaitable, Callable, Iterator

from ca3nony.hunting.faults import CLOCK, AimedFault
from ca3nony.hunting.transcript import label_kind_of
from ca3nony.hunting.trial import Played

Attempt = Callable[[list[AimedFault]], Awaitable[Played]]
"""Plays the game with these faults."""

_MOST_MOVES = 2


async def shrink(found: Played, attempt: Attempt) -> Played:
    """A game that fails by the same rule, and from whose faults no single one can be dropped."""
    if not found.faults:
        return found
    undisturbed = await attempt([])
    if undisturbed.fails_like(found):
        return undisturbed
    tried: set[frozenset[AimedFault]] = {frozenset()}
    while True:
        for fewer in _fewer_faults(found, undisturbed):
            if frozenset(fewer) not in tried and len(fewer) < len(found.faults):
                tried.add(frozenset(fewer))
                if (smaller := await attempt(fewer)).fails_like(found):
                    found = smaller
                    break
        else:
            return found


def _moved(faults: list[AimedFault], undisturbed: Played) -> Iterator[list[AimedFault]]:
    """The same faults in other slots, in which a game without faults has the first one's message.

    Earlier faults often only steer the game, such as to a slot in which a member has a lease.
    """
    first = faults[0]
    slots = dict.fromkeys(
        entry.slot
        for entry in undisturbed.transcript
        if entry.member == first.member
        and entry.message
        and label_kind_of(entry.message) == first.message
    )
    for slot in [*slots][:_MOST_MOVES]:
        shift = slot - first.slot
        yield [it.model_copy(update={"slot": max(0, it.slot + shift)}) for it in faults]


def _fewer_faults(found: Played, undisturbed: Played) -> Iterator[list[AimedFault]]:
    """The likeliest come first, as each try starts the user's processes anew."""
    faults, failure = found.faults, found.failure
    assert failure is not None
    before = [fault for fault in faults if fault.slot <= failure.slot]
    near = [fault for fault in before if fault.member in (failure.member, CLOCK)]
    for count in (1, 2, 4) if near else ():
        yield near[-count:]
        yield from _moved(near[-count:], undisturbed)
    yield near
    yield before
    # From here on this is delta debugging: leave out each half, each quarter, and at last each one.
    size = len(faults)
    while size > 1:
        size = (size + 1) // 2
        for start in range(0, len(faults), size):
            yield faults[:start] + faults[start + size :]
