"""Text as editors save it."""

import codecs

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark says so, or the zero beside a first ASCII letter."""
    unmarked = ("utf-16-le" if data[0] else "utf-16-be") if data[:2].count(0) == 1 else None
    return next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), unmarked
    )


def decode(data: bytes) -> str:
    """Raises UnicodeError."""
    return data.decode(wide_encoding(data) or "utf-8-sig")
