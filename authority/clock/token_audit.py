"""Whether a withdrawal or an access by token counts."""

from ca3nony.authority.clock.audit import ACCEPTED, Ruling, wrong
from ca3nony.authority.clock.game import Game
from ca3nony.authority.clock.membership import Event, MemberRecord
from ca3nony.authority.clock.mint import Mint
from ca3nony.protocol.messages import Spend, Withdrawal
from ca3nony.protocol.privacy import tokens

Answers = tuple[tuple[int, str | None], ...]


def withdrawal(
    game: Game, mint: Mint, member: MemberRecord, asked: Withdrawal, now: float
) -> tuple[Ruling, Answers]:
    """It is an agent's one sign of life. Its answers are for the agent, if there are any."""
    requests, owners = dict(asked.requests), game.roster.places["agent"]
    if not requests or any(owners.get(seat) is not member for seat in requests):
        return wrong("no-seat", "requests should have one or more of its own seats"), ()
    if not all(map(tokens.is_request, requests.values())):
        return wrong("wrong-shape", "requests has a blinded input that is no group element"), ()
    if asked.episode > mint.episode + 1 or 0 < game.ledger.rules.episodes <= asked.episode:
        return Ruling(None, "future-slot"), ()
    if asked.episode < max(mint.episode, 0):
        game.late += 1
        return Ruling(Event.SIGN_OF_LIFE, "past-slot"), ()
    had = mint.holders(asked.episode)
    new = [seat for seat in game.world.playing([*requests], asked.episode) if seat not in had]
    in_time = asked.episode > mint.episode
    if in_time and new and game.happened(member, Event.ACCEPTED, now):
        mint.withdraw({seat: requests[seat] for seat in new})
    answers = tuple((s, mint.issued(asked.episode, s, request)) for s, request in requests.items())
    if new and not in_time:
        game.late += len(new)
        return Ruling(Event.SIGN_OF_LIFE, "past-slot"), answers
    second = any(answer is None and seat in had for seat, answer in answers)
    again = Ruling(Event.SIGN_OF_LIFE, "second-withdrawal" if second else "repeat")
    return ACCEPTED if new else again, answers


def spend(game: Game, mint: Mint, access: Spend) -> str | None:
    """Take an access, or say why not. One that is late is refunded in the next signal."""
    slot = game.slot
    if slot is None or game.over:
        return "past-slot"
    signal = slot.signal
    if access.slot > signal.slot or access.resource >= game.ledger.rules.resources:
        return mint.refuse("forged-token")
    earlier = access.slot < signal.slot - signal.context
    if refusal := mint.take(access, signal.episode - earlier):
        return refusal
    if access.slot < signal.slot or slot.close:
        game.late += 1
        return "past-slot"
    slot.spend(access.resource, access.token)
    return None
