"""Gets at a table's own bytes or text, past what is wrapped around it."""

import gzip
import io
import json
import re
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import IO

from ca3nony.protocol.errors import InputError

MAX_BYTES = 250_000_000
_NOT_DATA = re.compile(r"(^|/)(\.|__MACOSX/|readme|licen[cs]e|copying)", re.IGNORECASE)


def unpacked(path: Path) -> tuple[bytes, str, list[str]]:
    """The bytes, the suffix of their own name, and notes. A workbook is left as it is."""
    try:
        with path.open("rb") as file:
            data = _read_within_limit(path, file)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    name, notes = path.name, []
    try:
        if data.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(data)) as stream:
                data, name = _read_within_limit(path, stream), path.stem
        if data.startswith(b"PK\x03\x04") and path.suffix.lower() != ".xlsx":
            archive = zipfile.ZipFile(io.BytesIO(data))
            if "[Content_Types].xml" not in archive.namelist():
                with archive.open(name := _only_table(path, archive)) as member:
                    data, notes = (
                        _read_within_limit(path, member),
                        [f"read {name!r} from the archive"],
                    )
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{path}: it cannot be unpacked ({error})") from None
    if data[257:262] == b"ustar" or data.startswith((b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc")):
        raise InputError(f"{path}: only gzip and zip archives are read; unpack it first")
    return data, PurePosixPath(name).suffix.lower(), notes


def _read_within_limit(path: Path, stream: IO[bytes] | gzip.GzipFile) -> bytes:
    if len(data := stream.read(MAX_BYTES + 1)) > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES // 10**6} MB as unpacked; split it")
    return data


def _only_table(path: Path, archive: zipfile.ZipFile) -> str:
    names = [n for n in archive.namelist() if not n.endswith("/") and not _NOT_DATA.search(n)]
    tables = [name for name in names if not name.lower().endswith((".md", ".pdf", ".png", ".html"))]
    if len(tables) != 1:
        listing = f" ({', '.join(tables)!s:.200})" * bool(tables)
        raise InputError(f"{path}: it holds {len(tables)} tables{listing}; unpack it, and give one")
    return tables[0]


def unwrapped(text: str) -> str:
    """Without Markdown's fences or a line of JSON above a table. Lines keep their numbers."""
    if fenced := re.search(r"^```[^\n`]*(\n.*?^)```", text, re.DOTALL | re.MULTILINE):
        text = "\n" * text.count("\n", 0, fenced.start()) + fenced[1]
    if above := re.match(r'\s*(\{.*\})\s*\n(?=[\w"])', text):
        with suppress(ValueError, RecursionError):
            json.loads(above[1])
            return text.replace(above[1], "", 1)
    return text
