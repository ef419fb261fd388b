"""Compresses bulky text, and cuts it into parts that fit any broker that the signals fit."""

import base64
import math
import zlib
from collections.abc import Hashable

from ca3nony.protocol import limits, wire
from ca3nony.protocol.messages import History, ReplyPart, Snapshot, Welcome
from ca3nony.protocol.messages.wake import Wake

Bulky = Welcome | History | Snapshot | Wake

USUAL_COMPRESSION = 16  # About what a run of signals shrinks by, unless they hold tokens.
# The parts of several sendings may interleave, so this many incomplete texts are kept at a time.
_MAX_INCOMPLETE = 3


def compress(text: str | bytes) -> str:
    """Compress with zlib, and encode the result in base64."""
    data = text.encode() if isinstance(text, str) else text
    return base64.b64encode(zlib.compress(data, 1)).decode()


def decompress(text: str) -> bytes:
    """Undo `compress`, or raise ValueError. Output past `MAX_DECOMPRESSED_BYTES` is cut off."""
    try:
        return zlib.decompressobj().decompress(
            base64.b64decode(text), limits.MAX_DECOMPRESSED_BYTES
        )
    except zlib.error as error:
        raise ValueError(error) from None


def cut(text: str, most_bytes: int, envelope_bytes: int) -> list[str]:
    """Cut text into pieces that fit in `most_bytes`, each with its envelope and part numbers.

    The pieces are made larger if they would otherwise be tiny, or more than `MAX_PARTS`.
    """
    room = max(most_bytes, limits.MIN_PART_BYTES) - envelope_bytes - len(',"part":999,"parts":999')
    step = max(room, 64, math.ceil(len(text) / limits.MAX_PARTS))
    return [text[start : start + step] for start in range(0, len(text), step)]


def split(reply: Bulky, most_bytes: int) -> list[ReplyPart]:
    """Compress a reply, and cut it into messages of about `most_bytes` at most."""
    text = compress(wire.encode(reply))
    fields = reply.model_dump(include={"run", "name", "instance"})
    fields |= {"of": reply.topic.rpartition("/")[2], "id": zlib.crc32(text.encode(), most_bytes)}
    pieces = cut(text, most_bytes, wire.size(ReplyPart(**fields, part=0, parts=1, data="")))
    return [
        ReplyPart(**fields, part=index, parts=len(pieces), data=data)
        for index, data in enumerate(pieces)
    ]


class PartJoiner:
    """Joins pieces that arrive in any order. A lost piece may come with a later sending."""

    def __init__(self, most_bytes: int = limits.MAX_DECOMPRESSED_BYTES) -> None:
        self._most_bytes = most_bytes
        self._incomplete: dict[Hashable, dict[int, str]] = {}

    def add(self, whole: Hashable, index: int, count: int, piece: str) -> str | None:
        """Add one of `count` pieces of the text with the id `whole`. Return the text if done."""
        key = whole, count
        pieces = self._incomplete.pop(key, {})
        pieces[min(index, count - 1)] = piece
        if sum(map(len, pieces.values())) > self._most_bytes:
            return None
        if len(pieces) == count:
            return "".join(pieces[index] for index in range(count))
        self._incomplete[key] = pieces
        if len(self._incomplete) > _MAX_INCOMPLETE:
            least_recent = next(iter(self._incomplete))
            del self._incomplete[least_recent]
        return None

    def reply(self, part: ReplyPart) -> Bulky | None:
        """The whole reply, if this part completes one that can be read."""
        if (text := self.add(part.id, part.part, part.parts, part.data)) is None:
            return None
        try:
            whole = wire.KINDS[part.of].model_validate_json(decompress(text), strict=True)
        except ValueError:
            return None
        assert isinstance(whole, Bulky)
        return whole
