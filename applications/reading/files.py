"""Reads a CSV, xlsx or JSON file into rows of text, detecting its encoding and its delimiter."""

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

from ca3nony.applications.reading import iw, spaces
from ca3nony.applications.reading.options import Hints
from ca3nony.applications.reading.unpacking import MAX_BYTES, ZIP_MAGIC, unpacked, unwrapped
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.text import wide_encoding
from ca3nony.simulation import installation

MAX_ROWS = 2_000_000
_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " ", "none": ""}
_GUESSED_DELIMITERS = ",;\t|"
_MIN_COHERENCE = 0.5  # How much of the decoded text must look like some language.
_SNIFFED_LINES = 60
_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950)]

Line = tuple[int, list[str]]
"""A row's line number in its file, and the row's cells."""


class Content(NamedTuple):
    """A file's rows of text, before any header is looked for."""

    lines: list[Line]
    """The rows that are not empty."""
    notes: list[str]
    """The guesses that were made in reading, to be shown to the user."""
    delimiter: str = ""
    keyed: bool = False
    """Whether the first line is known to be the header."""


def read(path: Path, hints: Hints, *, spaced: bool = True, by_name: bool = False) -> Content:
    """Read a file of any supported format.

    With `spaced`, text with no other delimiter may be a table that is separated by spaces. With
    `by_name`, JSON may be an object that has a row under each name.
    """
    data, suffix, notes = unpacked(path)
    if data.startswith(ZIP_MAGIC):
        book = _read_workbook(path, data, hints.sheet)
        return book._replace(notes=notes + book.notes)
    if data.startswith(_OLD_EXCEL_MAGIC):
        raise InputError(f"{path}: an old Excel file; save it as .xlsx or .csv")
    if hints.sheet:
        raise InputError(f"{path}: it is no workbook, so it has no sheet {hints.sheet!r}")
    text, assumed = _decode(path, data, hints.encoding)
    notes += assumed
    text = unwrapped(text.replace("\r\n", "\n").replace("\r", "\n"))
    if suffix in (".json", ".jsonl") or re.match(r'\s*(\{|\[\s*[\[{"\]\d])', text):
        # A list of strings, numbers or lists has no keys to serve as a header.
        keyed = not re.match(r'\s*\[\s*["\d\[]', text)
        return Content(_data_lines(path, _json_lines(path, text, by_name)), notes, keyed=keyed)
    if survey := iw.lines_of(text):
        return Content(_data_lines(path, survey), [*notes, "read as iw's survey dump"], keyed=True)
    if stated := re.match(r"sep=(.)(?=\n)", text):
        delimiter = stated[1]  # Excel's convention is a first line such as `sep=;`.
        text = text[stated.end() :]
    else:
        delimiter = _DELIMITERS[hints.delimiter] if hints.delimiter else _guess_delimiter(text)
    may_be_spaced = delimiter == " " or (spaced and not delimiter and not hints.delimiter)
    if may_be_spaced and (lines := spaces.split(text, always=delimiter == " ")):
        return Content(_data_lines(path, lines), notes, " ")
    return Content(_data_lines(path, _csv_lines(path, text, delimiter)), notes, delimiter)


def _data_lines(path: Path, lines: Iterable[Line]) -> list[Line]:
    """The lines with their cells trimmed, without empty lines and Markdown rules."""
    trimmed = ((number, [cell.strip() for cell in cells]) for number, cells in lines)
    filled = ((number, cells) for number, cells in trimmed if any(cells) and not _is_rule(cells))
    kept = list(islice(filled, MAX_ROWS + 1))
    if not kept:
        raise InputError(f"{path}: it is empty")
    if len(kept) > MAX_ROWS:
        raise InputError(f"{path}: more than {MAX_ROWS:,} rows; split it")
    return kept


def _is_rule(cells: list[str]) -> bool:
    """Whether a row is the line of dashes under the header of a Markdown table."""
    return "--" in max(cells[:2]) and all(re.fullmatch(r"(:?-{2,}:?)?", cell) for cell in cells)


def _decode(path: Path, data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The file's text, with a note if its code page had to be guessed."""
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
        text = data.decode(guess)
        notes.append(f"not UTF-8, so read as {guess}; --encoding overrides")
    if text.count("\0") > len(text) / 10:
        raise InputError(f"{path}: not a text file; give CSV, xlsx or JSON")
    # Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
    return text.replace("\0", "").lstrip("\ufeff").rstrip("\x1a"), notes


def _guess_code_page(path: Path, data: bytes, first_bad: int) -> str:
    """The Windows code page of data that stops being UTF-8 at the offset `first_bad`."""
    line = data.count(b"\n", 0, first_bad) + 1
    where = f"{path}, line {line}"
    lenient = data.decode(errors="replace")
    if len(re.findall("[^\0-\x7f\ufffd]", lenient)) > 2 * lenient.count("\ufffd"):
        raise InputError(f"{where}: a stray byte in UTF-8 text; remove it, or pass --encoding")
    # A detector has too little to go on in a few accents, and those are nearly always Western.
    if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    # English words decode in any code page, so only the words with other bytes are judged.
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
    """The character between the cells, or "" for a file of one column."""
    lines = [line[:2_000] for line in islice(filter(str.strip, io.StringIO(text)), _SNIFFED_LINES)]
    if len(lines) > 1 and " " in lines[0].strip() and all(map(_is_spaced_numbers, lines[1:])):
        return ""

    def lines_with(mark: str) -> int:
        return sum(mark in line for line in lines)

    # A title may lack the delimiter, and a decimal comma may be in every row but the header.
    likely = [mark for mark in _GUESSED_DELIMITERS if lines_with(mark) > len(lines) / 2]
    wordy = [line for line in lines if not re.search(r"\d[:/.,-]\d", line)]
    header = max(wordy, key=lambda line: max(map(line.count, likely), default=0), default="")
    likely = [mark for mark in likely if mark in header] or likely
    if len(likely) > 1:
        found = clevercsv.Sniffer().sniff("".join(lines), delimiters=likely)
        return str(found.delimiter if found and found.delimiter else max(likely, key=header.count))
    if likely:
        return likely[0]
    commonest = max(_GUESSED_DELIMITERS, key=lines_with)
    return commonest if lines_with(commonest) >= 2 else ""


def _is_spaced_numbers(line: str) -> bool:
    """Whether a line is like `ann 0,5 1,5`, in which the commas are decimal marks."""
    _, *numbers = line.split()
    is_number = re.compile(r"-?\d+(,\d+)?").fullmatch
    return bool(numbers) and all(map(is_number, numbers)) and not re.search(r"[;|\t]|,\s|\D,", line)


def _csv_lines(path: Path, text: str, delimiter: str) -> Iterator[Line]:
    """Each CSV row, with the number of the line on which it starts."""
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
    """Whether the later lines of a multi-line cell look like rows, and not like a remark."""
    later = [line for cell in cells for line in cell.split("\n")[1:]]
    return any(line.count(delimiter) >= len(cells) - 1 and re.search(r"\d", line) for line in later)


def _cell_text(value: object) -> str:
    """The text of a value from a workbook or from JSON."""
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


def _read_workbook(path: Path, data: bytes, chosen: str | None) -> Content:
    """The rows of the workbook's `chosen` sheet, or else of its largest."""
    installation.require("lab", f"{path}: a workbook")
    import openpyxl

    try:
        entries = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(entry.file_size for entry in entries) > 4 * MAX_BYTES:
            raise InputError(
                f"{path}: it unpacks to more than {4 * MAX_BYTES // 10**6} MB; split it"
            )
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs write a wrong size.
            rows = enumerate(sheet.iter_rows(values_only=True), start=1)
            sheets[sheet.title] = [
                (number, [*map(_cell_text, row)])
                for number, row in rows
                if any(value is not None for value in row)
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(f"{path}: not a readable .xlsx workbook ({error})") from None
    title = max(sheets, key=lambda title: sum(len(cells) for _, cells in sheets[title]), default="")
    if chosen and chosen not in sheets:
        raise InputError(f"{path}: it has no sheet {chosen!r}, but {', '.join(map(repr, sheets))}")
    note = f"sheet {title!r}, the largest of {len(sheets)}; FILE,sheet=NAME overrides"
    notes = [note] if len(sheets) > 1 and not chosen else []
    return Content(_data_lines(path, sheets.get(chosen or title, [])), notes)


def _json_lines(path: Path, text: str, by_name: bool) -> Iterator[Line]:
    """The rows of JSON or JSON Lines. Line 0 has the keys, and the records are numbered from 1."""
    try:
        try:
            whole = json.loads(text)
            named_rows = _named_rows(whole) if by_name else []
            records = named_rows or _longest_list(whole)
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
    """The rows of `{"ann": {"north": 1}}` or `{"ann": ["north", "south"]}`, or else none."""
    if not isinstance(value, dict):
        return []
    rows = []
    for name, row in value.items():
        cells = row.values() if isinstance(row, dict) else row
        if not isinstance(row, dict | list) or any(isinstance(c, dict | list) for c in cells):
            return []
        rows.append({"agent": name} | row if isinstance(row, dict) else [name, *row])
    return rows


def _longest_list(value: object) -> list[Any]:
    """The longest list within nested objects. A list of objects is preferred to any other."""
    if isinstance(value, dict):
        found = [*map(_longest_list, value.values())]
        return max(
            found,
            key=lambda items: (bool(items) and isinstance(items[0], dict), len(items)),
            default=[],
        )
    return value if isinstance(value, list) else []


def _flatten(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    """A nested object's values, under keys such as `site.name`."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
