"""Takes a table out of what is wrapped around it: gzip, zip, Markdown fences or a JSON preamble."""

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
ZIP_MAGIC = b"PK\x03\x04"
_GZIP_MAGIC = b"\x1f\x8b"
_COMPRESSED_MAGIC = _GZIP_MAGIC, b"BZh9", b"\xfd7zXZ", b"7z\xbc"  # gzip, bzip2, xz and 7z.
_NOT_DATA = re.compile(r"(^|/)(\.|__MACOSX/|readme|licen[cs]e|copying)", re.IGNORECASE)


def unpacked(path: Path) -> tuple[bytes, str, list[str]]:
    """A file's bytes after gzip and zip are undone, the suffix of the inner file, and notes.

    A workbook is a zip file too, but is left as it is.
    """
    try:
        with path.open("rb") as file:
            data = _read_within_limit(path, file)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    name = path.name
    notes = []
    try:
        if data.startswith(_GZIP_MAGIC):
            name = path.stem
            with gzip.open(io.BytesIO(data)) as stream:
                data = _read_within_limit(path, stream)
        if data.startswith(ZIP_MAGIC) and path.suffix.lower() != ".xlsx":
            archive = zipfile.ZipFile(io.BytesIO(data))
            is_workbook = "[Content_Types].xml" in archive.namelist()
            if not is_workbook:
                name = _only_table(path, archive)
                with archive.open(name) as entry:
                    data = _read_within_limit(path, entry)
                notes.append(f"read {name!r} from the archive")
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{path}: it cannot be unpacked ({error})") from None
    is_tar = data[257:262] == b"ustar"
    if is_tar or data.startswith(_COMPRESSED_MAGIC):
        raise InputError(f"{path}: only gzip and zip archives are read; unpack it first")
    return data, PurePosixPath(name).suffix.lower(), notes


def _read_within_limit(path: Path, stream: IO[bytes] | gzip.GzipFile) -> bytes:
    if len(data := stream.read(MAX_BYTES + 1)) > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES // 10**6} MB as unpacked; split it")
    return data


def _only_table(path: Path, archive: zipfile.ZipFile) -> str:
    """The name of the archive's one table. Hidden files, documents and pictures are ignored."""
    names = [n for n in archive.namelist() if not n.endswith("/") and not _NOT_DATA.search(n)]
    tables = [name for name in names if not name.lower().endswith((".md", ".pdf", ".png", ".html"))]
    if len(tables) != 1:
        listing = f" ({', '.join(tables)!s:.200})" if tables else ""
        raise InputError(f"{path}: it holds {len(tables)} tables{listing}; unpack it, and give one")
    return tables[0]


def unwrapped(text: str) -> str:
    """The text without Markdown fences or a line of JSON above the table. Line numbers are kept."""
    if fenced := re.search(r"^```[^\n`]*(\n.*?^)```", text, re.DOTALL | re.MULTILINE):
        text = "\n" * text.count("\n", 0, fenced.start()) + fenced[1]
    if above := re.match(r'\s*(\{.*\})\s*\n(?=[\w"])', text):
        with suppress(ValueError, RecursionError):
            json.loads(above[1])
            return text.replace(above[1], "", 1)
    return text
