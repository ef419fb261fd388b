"""Decides what a table with a row for each time and channel measures, and converts it to shares."""

import itertools
from collections.abc import Sequence
from statistics import median
from typing import NoReturn

from ca3nony.applications.reading.numbers import (
    number_text,
    read_column,
    read_levels,
    rough_value,
    spelled_duration,
    unit_in,
)
from ca3nony.applications.reading.radio.choices import (
    TraceChoices,
    Values,
    from_levels,
    from_shares,
    in_per_cent,
)
from ca3nony.applications.reading.radio.counts import from_airtime, from_counters, rows_by
from ca3nony.applications.reading.table import Column, Table

_TRACE_SHAPE = (
    "a trace has a row for each time and channel, with a busy share or a regularly sampled level"
)
# These are vocabularies of column names. Each goes from the surest words to the least sure.
_SURE_SHARE = r"util\w*|occupan\w*|duty\w*|cbr|busy(share|ratio|fraction|pct|percent)"
_SHARE = [_SURE_SHARE, r"busy|load|share|occupied|airtime"]
_NO_SHARE = {"ns", "us", "ms", "s", "sec", "seconds", "count", "db", "dbm"}
_SURE_BUSY_TIME = r"busytime|timebusy|cbt|ccabusy"
_BUSY_TIME = [_SURE_BUSY_TIME, r"busy"]
_ACTIVE_TIME = [r"activetime|timeactive|cat|(total|dwell|on|listen\w*)time", r"active|dwell"]
_DELIVERY = [r"pdr|prr|delivery\w*|(success|reception)(rate|ratio)"]
_LOSS = [r"plr|fer|(packet|frame)(loss|error)|loss(rate|ratio)"]
_IDLE = [r"idle|free"]
_SENT = [r"sent|transmitted|txcount|txpackets|attempts"]
_RECEIVED = [r"received|delivered|rxcount|rxpackets|acked"]
_LOST = [r"lost|failed|dropped"]
_LEVEL = [r"rssi|power|level|energy|signal|rss", r"dbm?", r"noise"]
_AIRTIME = [r"airtime|toa|onair|txtime"]
_OF_PACKETS = [
    r"spreading\w*|sf|payload\w*|deveui|devaddr|fcnt|crc|eventtype|mtype|seq\w*|frame\w*|packet\w*"
    r"|datr|datarate|codr"
]
_OF_LINKS = [r"src|dst|source|destination|sender|receiver|bssid|ssid|neighbou?r"]
CLEAR_WORDS = [*_IDLE, *_DELIVERY, r"clear|avail\w*"]
"""A share with such a name is what interference leaves over."""
MEASURE_WORDS = [*_SHARE, *_ACTIVE_TIME, *_DELIVERY, *_LOSS, "width|bandwidth|receive|transmit"]
"""A column with such a name holds a measurement, and so is neither the time nor the channel."""


class Measure:
    """What a table measures, and in which columns.

    `columns` maps a role to its column. The first role is the measurement: busy, idle, level,
    airtime, delivery or loss. If that is a count, `active` or `sent` follows, with its total.
    """

    def __init__(self, table: Table, choices: TraceChoices) -> None:
        self._table, self._choices = table, choices
        self._numeric = [column for column in table.columns if column.mostly(_is_level)]
        self.columns = self._chosen_columns() or self._guessed_columns()
        role, column = next(iter(self.columns.items()))
        if choices.unit and (role in ("level", "airtime") or len(self.columns) > 1):
            table.fail(f"{column.name!r} is no share, so unit={choices.unit} does not apply")
        if role != "level" and choices.threshold is not None:
            if [*self.columns] == ["busy"]:
                cure = "so --threshold does not apply; name a level with --level"
                table.fail(f"{column.name!r} is a busy share, {cure}")
            table.notes.append(
                f"{column.name!r} says more than a level, so --threshold is not used"
            )

    def shares(self, times: Values, channels: Sequence[str]) -> Values:
        """Each row's busy share, given each row's time and channel."""
        table = self._table
        role, column = next(iter(self.columns.items()))
        if role == "level":
            self._require_sampled(times, channels)
            return from_levels(table, self._choices.threshold, read_levels(table, [column])[0])
        if role == "airtime":
            return from_airtime(table, column, times, channels)
        if whole := self.columns.get("active") or self.columns.get("sent"):
            shares = from_counters(table, column, whole, times, channels)
        else:
            shares = from_shares(table, column, read_column(table, column), self._choices.unit)
        if role not in ("delivery", "idle"):
            return shares
        table.notes.append(f"interference is what {column.name!r} lacks of the whole")
        return [None if share is None else 1 - share for share in shares]

    def _chosen_columns(self) -> dict[str, Column]:
        """The columns that the user named, with the other counter of a pair if it is found."""
        table, choices = self._table, self._choices
        roles = {role: getattr(choices, role) for role in ("busy", "level", "delivery", "active")}
        given = {role: table.column(name, f"--{role}") for role, name in roles.items() if name}
        if len(given) > 1 and given.keys() != {"busy", "active"}:
            table.fail(f"give only one of --{' and --'.join(given)}")
        if given.keys() == {"active"}:
            others = [column for column in self._numeric if column is not given["active"]]
            if (busy := table.best(others, _BUSY_TIME, "busy time", "--busy")) is None:
                table.fail(f"--active needs --busy, one of {table.listing}")
            return {"busy": busy} | given
        if given.keys() == {"busy"} and given["busy"].fits([_SURE_BUSY_TIME]):
            active = table.best(self._numeric, _ACTIVE_TIME, "active time", "--active")
            return given | {"active": active} if active else given
        if "delivery" in given and given["delivery"].fits(_RECEIVED):
            sent = self._first_fitting(_SENT)
            return given | {"sent": sent} if sent else given
        return given

    def _guessed_columns(self) -> dict[str, Column]:  # noqa: RET503
        """The columns whose names say the most about how busy a channel is, the surest first."""
        table, numeric = self._table, self._numeric

        def best(among: Sequence[Column], words: Sequence[str], flag: str) -> Column | None:
            return table.best(among, words, flag, f"--{flag}")

        shares = [column for column in numeric if _could_be_share(column)]
        if busy := best(shares, [_SURE_SHARE], "busy"):
            return {"busy": busy}
        busy_time = best([c for c in numeric if not in_per_cent(c)], _BUSY_TIME, "busy")
        if busy_time and (active := best(numeric, _ACTIVE_TIME, "active")):
            return {"busy": busy_time, "active": active}
        if delivery := best(shares, _DELIVERY, "delivery"):
            return {"delivery": delivery}
        # PER is a packet error rate only as a whole name, since "per" is also a plain word.
        rates = (column for column in shares if column.words in (["per"], ["per", "%"]))
        if loss := best(shares, _LOSS, "busy") or next(rates, None):
            return {"loss": loss}
        for role, words in (("loss", _LOST), ("delivery", _RECEIVED)):
            count = best(numeric, words, "delivery")
            if count and (sent := self._first_fitting(_SENT)):
                return {role: count, "sent": sent}
        airtime = self._first_fitting(_AIRTIME)
        of_packets = self._first_fitting(_OF_PACKETS)
        if airtime and (unit_in(airtime) or airtime.mostly(spelled_duration)):
            return {"airtime": airtime}
        plain = [c for c in shares if in_per_cent(c) or not c.fits([_SURE_BUSY_TIME])]
        busy = best(plain, _SHARE, "busy")
        if busy and not (of_packets and busy is airtime):
            return {"busy": busy}
        if idle := best([c for c in shares if "time" not in c.words], _IDLE, "delivery"):
            return {"idle": idle}
        level = best(numeric, _LEVEL, "level")
        if of_packets and (level or airtime):
            self._refuse_packets(f"it has {of_packets.name!r}")
        link = self._first_fitting(_OF_LINKS)
        if level and link and not level.fits(["noise"]):
            table.fail(
                f"it looks like a log of links (it has {link.name!r}), and a strong link is no "
                f"interference; {_TRACE_SHAPE}, or with a delivery ratio, which --delivery names"
            )
        if level:
            return {"level": level}
        if busy_time:
            table.fail(
                f"{busy_time.name!r} is a time, and no column says out of how long; name that with "
                f"--active, or pass --busy {busy_time.name!r} if it is a share"
            )
        cure = "; choose with --busy, --level or --delivery" if numeric else ""
        table.fail(
            f"{_TRACE_SHAPE}, and no column holds a busy share or a level as a number; it has "
            f"{table.listing}{cure}"
        )

    def _first_fitting(self, words: Sequence[str]) -> Column | None:
        return next((c for c in self._table.columns if c.fits(words)), None)

    def _refuse_packets(self, sign: str) -> NoReturn:
        self._table.fail(
            f"it looks like a log of packets ({sign}), whose levels do not say how long a channel "
            f"was busy; {_TRACE_SHAPE}. A log of packets needs a column such as airtime_ms"
        )

    def _require_sampled(self, times: Values, channels: Sequence[str]) -> None:
        """Refuse signal strengths that come at irregular times, unless `--level` named them.

        Such a log is from a receiver that writes a row only when it hears a packet.
        """
        if self._choices.level or not self.columns["level"].fits([r"rssi?|signal"]):
            return
        series = [sorted({times[row] or 0 for row in rows}) for rows in rows_by(times, channels)]
        gaps = [b - a for moments in series for a, b in itertools.pairwise(moments)]
        usual = median(gaps or [0])
        regular = sum(abs(gap - usual) <= usual / 2 for gap in gaps)
        if len(gaps) >= 20 and regular < len(gaps) / 2:
            self._refuse_packets("its rows come at odd times; --level says that they are samples")


def _is_level(cell: str) -> bool:
    return bool(number_text(cell)) or cell.lower() == "-inf"


def _could_be_share(column: Column) -> bool:
    return _NO_SHARE.isdisjoint(column.words) and column.mostly(
        lambda cell: 0 <= rough_value(cell) < 110
    )
