"""Parses times and durations in a format that the user gives, or that a column's name states."""

import datetime as dt
import re
from collections.abc import Callable

from ca3nony.protocol.errors import InputError

_FILE_NAME = re.compile(
    r"((?:19|20)\d\d)([._-]?)([01]\d)\2([0-3]\d)[_ -]([0-2]\d)([._-]?)([0-5]\d)"
    r"(?:\6([0-5]\d)(\.\d+)?)?"
)
_UNITS_S = {"d": 86_400, "h": 3_600, "m": 60, "s": 1}
_UNIT = re.compile(r"(%[dhms]|d+|h+|m+|s+)")
_IN_NAME = re.compile(r"(?<![a-z])((dd?|hh?|mm?)([:.](hh?|mm?|ss?))+|(dd)?hhmm(ss)?|mmss)(?![a-z])")


def from_file_name(cell: str) -> str | None:
    """Rewrite a time such as 2024.03.05_09.15.10 or 20240305-091510 as ISO 8601, or give None."""
    if not (found := _FILE_NAME.fullmatch(cell)):
        return None
    year, _, month, day, hour, _, minute, second, fraction = found.groups()
    return f"{year}-{month}-{day} {hour}:{minute}:{second or '00'}{fraction or ''}"


def by_format(form: str, cell: str) -> str | None:
    """Rewrite a cell in the `strptime` format `form` as ISO 8601, or give None if it does not fit.

    The result is a date, a time of day or both, according to what the format has.
    """
    try:
        moment = dt.datetime.strptime(cell, form)
    except (ValueError, re.error) as error:
        if isinstance(error, re.error) or "directive" in str(error) or "stray" in str(error):
            raise InputError(f"--time-format {form}: {error}") from None
        return None
    if not re.search("%[YyGcx]", form):
        if re.search("%[dmbBj]", form):
            raise InputError(f"--time-format {form}: a date needs its year, %Y or %y")
        return moment.timetz().isoformat()
    return moment.isoformat(" ") if re.search("%[HIcX]", form) else moment.date().isoformat()


def format_in(name: str) -> str | None:
    """The duration format in a column's name, such as in `Length (dd:hh:mm)`, or None."""
    return found[1] if (found := _IN_NAME.search(name.lower())) else None


def duration_reader(form: str) -> Callable[[str], float | None]:
    """A function that reads a cell as seconds, by a format like `hh:mm:ss` or `%Hh%Mm`."""
    parts = re.split(r"(%[dhms])", form.lower()) if "%" in form else _UNIT.split(form.lower())
    between = parts[::2]  # The literal text before, between and after the units.
    units = [_UNITS_S[unit[-1]] for unit in parts[1::2]]
    if not units or len({*units}) < len(units):
        raise InputError(f"--duration-format {form}: should be like hh:mm:ss, dd:hh:mm or %Hh%Mm")
    pattern = re.escape(between[0])
    for at, text in enumerate(between[1:]):
        # A unit that directly follows another has two digits. Only the last may have a fraction.
        digits = r"\d\d" if at and not between[at] else r"\d+"
        fraction = r"(?:[.,]\d+)?" if at == len(units) - 1 else ""
        pattern += f"({digits}{fraction}){re.escape(text)}"

    def read(cell: str) -> float | None:
        # A spreadsheet drops the leading zeros of a duration such as 0045.
        text = cell.lower() if any(between) else cell.zfill(2 * len(units))
        if not (found := re.fullmatch(pattern, text)):
            return None
        amounts = (float(amount.replace(",", ".")) for amount in found.groups())
        return sum(amount * unit for amount, unit in zip(amounts, units, strict=True))

    return read
