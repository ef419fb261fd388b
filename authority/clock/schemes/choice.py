"""The only place where the clock asks whether a game has tokens, or is played in rounds."""

from ca3nony.authority.clock.schemes.auction import AuctionAccess
from ca3nony.authority.clock.schemes.base import AccessScheme
from ca3nony.authority.clock.schemes.named import NamedAccess
from ca3nony.protocol.messages.game import Rules


def scheme_for(rules: Rules) -> type[AccessScheme]:
    if rules.hold:
        return AuctionAccess
    if not rules.anonymous:
        return NamedAccess
    # It is imported here, so that other games do not load its cryptography.
    from ca3nony.authority.clock.schemes.blind import BlindAccess

    return BlindAccess
