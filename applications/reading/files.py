"""From CSV, xlsx or JSON to rows of text."""

import csv
import datetime
import io
import json
import re
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import charset_normalizer
import clevercsv

from ca3nony.applications.reading import iw
from ca3nony.applications.reading.unpacking import MAX_BYTES, unpacked, unwrapped
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.text import wide_encoding
from ca3nony.simulation import installation

MAX_ROWS = 2_000_000
_DELIMITERS = ",;\t|"
_MIN_COHERENCE = 0.5  # How much of the decoded text must look like some language.
_SNIFFED_LINES = 60
_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950)]

Line = tuple[int, list[str]]
"""Where a row is in its file, and its cells."""


class Content(NamedTuple):
    lines: list[Line]
    """Without the empty ones."""
    notes: list[str]
    """Choices that the user should know of."""
    delimiter: str = ""
    keyed: bool = False
    """Whether the first line is known to be the header."""


def read(
    path: Path, encoding: str | None = None, *, split: bool = True, by_name: bool = False
) -> Content:
    """Without `split`, each line of a text file is one cell.

    With `by_name`, JSON may be an object with a row under each name.
    """
    data, suffix, notes = unpacked(path)
    if data.startswith(b"PK\x03\x04"):
        book = _read_workbook(path, data)
        return book._replace(notes=notes + book.notes)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old Excel file; save it as .xlsx or .csv")
    text, assumed = _decode(path, data, encoding)
    text, notes = unwrapped(text.replace("\r\n", "\n").replace("\r", "\n")), notes + assumed
    if suffix in (".json", ".jsonl") or re.match(r'\s*(\{|\[\s*[\[{"\]\d])', text):
        keyed = not re.match(r'\s*\[\s*["\d\[]', text)
        return Content(_data_lines(path, _json_lines(path, text, by_name)), notes, keyed=keyed)
    if survey := iw.lines_of(text):
        return Content(_data_lines(path, survey), [*notes, "read as iw's survey dump"], keyed=True)
    if hint := re.match(r"sep=(.)(?=\n)", text):
        delimiter, text = hint[1], text[hint.end() :]
    else:
        delimiter = _guess_delimiter(text) if split else ""
    return Content(_data_lines(path, _csv_lines(path, text, delimiter)), notes, delimiter)


def _data_lines(path: Path, lines: Iterable[Line]) -> list[Line]:
    trimmed = ((number, [cell.strip() for cell in cells]) for number, cells in lines)
    filled = (line for line in trimmed if any(line[1]) and not _is_rule(line[1]))
    kept = list(islice(filled, MAX_ROWS + 1))
    if not kept:
        raise InputError(f"{path}: it is empty")
    if len(kept) > MAX_ROWS:
        raise InputError(f"{path}: more than {MAX_ROWS:,} rows; split it")
    return kept


def _is_rule(cells: list[str]) -> bool:
    """As under the header of a Markdown table."""
    return "--" in max(cells[:2]) and all(re.fullmatch(r"(:?-{2,}:?)?", cell) for cell in cells)


def _decode(path: Path, data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    encoding = encoding or wide_encoding(data)
    notes = []
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding}: no such encoding") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: not {encoding} text; check --encoding") from None
        guess = _guess_code_page(path, data, error.start)
        text, notes = data.decode(guess), [f"not UTF-8, so read as {guess}; --encoding overrides"]
    if text.count("\0") > len(text) / 10:
        raise InputError(f"{path}: not a text file; give CSV, xlsx or JSON")
    # Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
    return text.replace("\0", "").lstrip("\ufeff").rstrip("\x1a"), notes


def _guess_code_page(path: Path, data: bytes, first_bad: int) -> str:
    where = f"{path}, line {data.count(10, 0, first_bad) + 1}"
    lenient = data.decode(errors="replace")
    if len(re.findall("[^\0-\x7f\ufffd]", lenient)) > 2 * lenient.count("\ufffd"):
        raise InputError(f"{where}: a stray byte in UTF-8 text; remove it, or pass --encoding")
    # A detector has too little to go on in a few accents, and those are nearly always Western.
    if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    # English around them would pass in any code page, so only the foreign words are judged.
    foreign = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff][@-~\x80-\xff]*", data[:1_000_000]))
    best = charset_normalizer.from_bytes(foreign, cp_isolation=_CODE_PAGES).best()
    if best is None or best.coherence < _MIN_COHERENCE:
        example = best.encoding if best else "cp1250"
        raise InputError(
            f"{where}: not UTF-8, and the code page is unclear; pass --encoding, such as {example} "
            "(Korean is cp949, Japanese cp932, Chinese cp936, Cyrillic cp1251)"
        )
    try:
        data.decode(best.encoding)
    except UnicodeDecodeError:
        raise InputError(f"{where}: not UTF-8, nor all {best.encoding}; pass --encoding") from None
    return best.encoding


def _guess_delimiter(text: str) -> str:
    """None, as "", for a file of one column."""
    lines = [line[:2_000] for line in islice(filter(str.strip, io.StringIO(text)), _SNIFFED_LINES)]

    def reach(mark: str) -> int:
        return sum(mark in line for line in lines)

    # A title may lack the delimiter, and a decimal comma may be in every row but the header.
    likely = [mark for mark in _DELIMITERS if reach(mark) > len(lines) / 2]
    wordy = [line for line in lines if not re.search(r"\d[:/.,-]\d", line)]
    header = max(wordy, key=lambda line: max(map(line.count, likely), default=0), default="")
    likely = [mark for mark in likely if mark in header] or likely
    if len(likely) > 1:
        found = clevercsv.Sniffer().sniff("".join(lines), delimiters=likely)
        return str(found.delimiter if found and found.delimiter else max(likely, key=header.count))
    if likely or reach(best := max(_DELIMITERS, key=reach)) < 2:
        return "".join(likely)
    return best


def _csv_lines(path: Path, text: str, delimiter: str) -> Iterator[Line]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter or "\x1f", skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            # A quote that is never closed would swallow the rows after it.
            if delimiter and reader.line_num > start and _swallows_rows(cells, delimiter):
                raise csv.Error("a quote is not closed")
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}; mend the quotes there") from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell's later lines look like rows, and not like a remark."""
    later = [line for cell in cells for line in cell.split("\n")[1:]]
    return any(line.count(delimiter) >= len(cells) - 1 and re.search(r"\d", line) for line in later)


def _cell_text(value: object) -> str:
    match value:
        case None:
            return ""
        case datetime.datetime():
            # A workbook stores times as fractions of a day, which are off by some microseconds.
            return (value + datetime.timedelta(microseconds=500)).isoformat(" ", "milliseconds")
        case datetime.timedelta():
            return f"{value.total_seconds():.3f} s"
        case float() if value.is_integer():
            return str(int(value))
    return str(value)


def _read_workbook(path: Path, data: bytes) -> Content:
    installation.require("lab", f"{path}: a workbook")
    import openpyxl

    try:
        if (
            sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 4 * MAX_BYTES
        ):
            raise InputError(
                f"{path}: it unpacks to more than {4 * MAX_BYTES // 10**6} MB; split it"
            )
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs write a wrong size.
            rows = enumerate(sheet.iter_rows(values_only=True), start=1)
            sheets[sheet.title] = [
                (n, [*map(_cell_text, row)]) for n, row in rows if any(v is not None for v in row)
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(f"{path}: not a readable .xlsx workbook ({error})") from None
    title = max(sheets, key=lambda title: sum(len(cells) for _, cells in sheets[title]), default="")
    notes = [f"sheet {title!r}, the largest of {len(sheets)}"] if len(sheets) > 1 else []
    return Content(_data_lines(path, sheets.get(title, [])), notes)


def _json_lines(path: Path, text: str, by_name: bool) -> Iterator[Line]:
    """A record's line is its place in the list, from 1."""
    try:
        try:
            whole = json.loads(text)
            records = (by_name and _named_rows(whole)) or _longest_list(whole)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            records = [json.loads(line) for line in text.splitlines() if line.strip()]
        flat = [
            dict(_flatten(record)) if isinstance(record, dict) else record for record in records
        ]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    keys = list(dict.fromkeys(key for record in flat if isinstance(record, dict) for key in record))
    yield 0, keys
    for number, record in enumerate(flat, start=1):
        values = [record.get(key) for key in keys] if isinstance(record, dict) else record
        yield number, [*map(_cell_text, values if isinstance(values, list) else [values])]


def _named_rows(value: object) -> list[Any]:
    """From `{"ann": {"north": 1}}` or `{"ann": ["north", "south"]}`."""
    rows = []
    for name, row in value.items() if isinstance(value, dict) else ():
        cells = row.values() if isinstance(row, dict) else row
        if not isinstance(row, dict | list) or any(isinstance(c, dict | list) for c in cells):
            return []
        rows.append({"agent": name} | row if isinstance(row, dict) else [name, *row])
    return rows


def _longest_list(value: object) -> list[Any]:
    if isinstance(value, dict):
        found = [*map(_longest_list, value.values())]
        return max(
            found,
            key=lambda items: (bool(items) and isinstance(items[0], dict), len(items)),
            default=[],
        )
    return value if isinstance(value, list) else []


def _flatten(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
