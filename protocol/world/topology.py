"""A topology as it was given: the nodes, with their links or their positions."""

import re
import zlib
from collections import Counter
from collections.abc import Iterable, Sized
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ca3nony.protocol import limits
from ca3nony.protocol.draws import Draw, seat_key
from ca3nony.protocol.settings import Settings

Position = tuple[float, ...]
Link = tuple[int, int]

RANDOM = "random"
NodeName = Annotated[str, Field(min_length=1, max_length=limits.MAX_NODE_NAME_LENGTH)]

# The draws of positions take this key's number, which no seat and no resource has.
_POSITIONS_KEY = 2**33


class Topology(Settings):
    """Node i plays seat i. With `positions` and no `links`, a radio range makes the links."""

    names: tuple[NodeName, ...] = Field(min_length=1)
    links: tuple[Link, ...] | None = None
    delivery: tuple[Annotated[float, Field(ge=0, le=1)], ...] | None = None
    """For each link, the delivery ratio of its better direction."""
    positions: tuple[Annotated[Position, Field(min_length=2, max_length=3)], ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        nodes, links = len(self.names), self.links or ()
        if nodes > limits.MAX_AGENTS:
            raise ValueError(f"it has {nodes:,} nodes, and the limit is {limits.MAX_AGENTS:,}")
        if len(links) > limits.MAX_LINKS:
            raise ValueError(f"it has {len(links):,} links, and the limit is {limits.MAX_LINKS:,}")
        name, times = Counter(self.names).most_common(1)[0]
        if times > 1:
            raise ValueError(f"it has the node {name!r} {times} times")
        if any(not (0 <= one < nodes and 0 <= other < nodes) for one, other in links):
            raise ValueError("a link names a node that is unknown")
        if self.links is None and self.positions is None:
            raise ValueError("it needs links or positions")
        if self.positions is not None and len(self.positions) != nodes:
            raise ValueError("every node needs a position")
        if self.positions and len({*map(len, self.positions)}) > 1:
            raise ValueError("every position needs as many coordinates")
        if self.delivery is not None and len(self.delivery) != len(links):
            raise ValueError("every link needs a delivery ratio")
        return self

    @cached_property
    def checksum(self) -> tuple[int, int]:
        """This tells topologies apart more cheaply than comparing them."""
        text = self.model_dump_json().encode()
        return len(text), zlib.crc32(text) << 32 | zlib.adler32(text)

    @classmethod
    def drawn(cls, seed: int, nodes: int) -> Self:
        """Positions in the unit square. More nodes leave the earlier ones where they were."""
        draws = (Draw(seat_key(seed, _POSITIONS_KEY), node, 0) for node in range(nodes))
        positions = tuple((draw.uniform(), draw.uniform()) for draw in draws)
        return cls(names=tuple(f"agent-{node}" for node in range(nodes)), positions=positions)


def as_topology(value: Any) -> Any:
    """Turn a NetworkX graph or a list of pairs into the fields of a `Topology`."""
    if hasattr(value, "nodes") and hasattr(value, "edges"):
        nodes, pairs = [*value.nodes], [edge[:2] for edge in value.edges]
        placed = [value.nodes[node].get("pos") for node in nodes]
        has_places = all(place is not None and 2 <= len(place) <= 3 for place in placed)
        positions = {"positions": [[*map(float, at)] for at in placed]} if has_places else {}
        return _of_pairs(pairs, nodes) | positions
    if isinstance(value, str | dict | Topology | None) or not hasattr(value, "__iter__"):
        return value
    pairs = [*value]
    if any(
        isinstance(pair, str) or not isinstance(pair, Sized) or len(pair) != 2 for pair in pairs
    ):
        raise ValueError("should be a file, random, a NetworkX graph or a list of pairs")
    return _of_pairs(pairs, in_natural_order({str(node) for pair in pairs for node in pair}))


def _of_pairs(pairs: list[Any], nodes: list[Any]) -> dict[str, Any]:
    index = {str(node): number for number, node in enumerate(nodes)}
    links = [(index[str(one)], index[str(other)]) for one, other in pairs]
    return {"names": [*map(str, nodes)], "links": distinct(links)}


def distinct(links: list[Link]) -> list[Link]:
    """Each link once, in order, whichever way round it was given. None joins a node to itself."""
    return sorted({(min(link), max(link)) for link in links if link[0] != link[1]})


def in_natural_order(names: Iterable[str]) -> list[str]:
    """Sorted, with `n2` before `n10`. So the order of a file's rows does not change the seats."""

    def key(name: str) -> tuple[str, str]:
        return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name), name

    return sorted(names, key=key)
