"""The messages by which an agent gets blind tokens, and spends them."""

from pydantic import Field

from ca3nony.protocol.messages.base import InRun, Message, Reply
from ca3nony.protocol.messages.fields import (
    Element,
    Issued,
    Name,
    Resource,
    Seat,
    Token,
    Whole,
)


class Withdrawal(InRun):
    """Asks for the tokens of the next episode."""

    TOPIC = "mint/{name}"

    episode: Whole
    requests: tuple[tuple[Seat, Element], ...] = Field(description="each is [seat, blinded input]")


class Issue(Reply):
    """Answers a withdrawal."""

    TOPIC = "to/{name}/tokens"

    episode: Whole
    tokens: tuple[tuple[Seat, Issued | None], ...] = Field(
        description="each is [seat, evaluated element and proof], or has null if there is none"
    )


class Spend(Message):
    """An access that is paid with a token, and names nobody."""

    TOPIC = "spend/{resource}"

    run: Name
    slot: Whole
    resource: Resource
    token: Token
    request: Element = Field(description="a fresh blinded input, for the refund")
    mac: Element
