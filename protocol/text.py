"""Decodes text files in the Unicode encodings that editors save."""

import codecs

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def wide_encoding(data: bytes) -> str | None:
    """The name of the data's UTF-16 or UTF-32 encoding, or None if it seems to be neither."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return name
    # Without a mark, UTF-16 shows by the zero byte beside a first character that is ASCII.
    if data[:2].count(0) == 1:
        return "utf-16-le" if data[0] else "utf-16-be"
    return None


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, or raise UnicodeError."""
    return data.decode(wide_encoding(data) or "utf-8-sig")
