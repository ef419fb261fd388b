"""What a table with a row for each time and channel measures. That is decided before reading it."""

import itertools
from collections.abc import Sequence
from statistics import median
from typing import NoReturn

from ca3nony.applications.reading.numbers import (
    number_text,
    read_levels,
    read_numbers,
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
_SURE_SHARE = r"util\w*|occupan\w*|duty\w*|cbr|busy(share|ratio|fraction|pct|percent)"
_SHARE = [_SURE_SHARE, r"busy|load|share|occupied|airtime"]
_NO_SHARE = {"ns", "us", "ms", "s", "sec", "seconds", "count", "db", "dbm"}
_BUSY_TIME = [r"busytime|timebusy|cbt|ccabusy", r"busy"]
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
MEASURE_WORDS = [*_SHARE, *_ACTIVE_TIME, *_DELIVERY, *_LOSS, "width|bandwidth|receive|transmit"]


class Measure:
    """`columns` are by their role."""

    def __init__(self, table: Table, choices: TraceChoices) -> None:
        self._table, self._choices = table, choices
        self._numeric = [column for column in table.columns if column.mostly(_is_level)]
        self.columns = self._named() or self._found()
        role, column = next(iter(self.columns.items()))
        if role != "level" and choices.threshold is not None:
            if [*self.columns] == ["busy"]:
                cure = "so --threshold does not apply; name a level with --level"
                table.fail(f"{column.name!r} is a busy share, {cure}")
            table.notes.append(
                f"{column.name!r} says more than a level, so --threshold is not used"
            )

    def shares(self, times: Values, channels: Sequence[str]) -> Values:
        table, (role, column) = self._table, next(iter(self.columns.items()))
        if role == "level":
            self._require_sampled(times, channels)
            return from_levels(table, self._choices.threshold, read_levels(table, [column])[0])
        if role == "airtime":
            return from_airtime(table, column, times, channels)
        if whole := self.columns.get("active") or self.columns.get("sent"):
            shares = from_counters(table, column, whole, times, channels)
        else:
            shares = from_shares(table, column, read_numbers(table, [column])[0])
        if role not in ("delivery", "idle"):
            return shares
        table.notes.append(f"interference is what {column.name!r} lacks of the whole")
        return [None if share is None else 1 - share for share in shares]

    def _named(self) -> dict[str, Column]:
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
        if given.keys() == {"busy"} and given["busy"].rank(_BUSY_TIME[:1]) is not None:
            active = table.best(self._numeric, _ACTIVE_TIME, "active time", "--active")
            return given | {"active": active} if active else given
        counted = "delivery" in given and given["delivery"].rank(_RECEIVED) is not None
        return given | {"sent": sent} if counted and (sent := self._any(_SENT)) else given

    def _found(self) -> dict[str, Column]:  # noqa: RET503
        table, numeric = self._table, self._numeric

        def best(among: Sequence[Column], words: Sequence[str], flag: str) -> Column | None:
            return table.best(among, words, flag, f"--{flag}")

        shares = [column for column in numeric if _could_be_share(column)]
        if busy := best(shares, [_SURE_SHARE], "busy"):
            return {"busy": busy}
        timed = best([c for c in numeric if not in_per_cent(c)], _BUSY_TIME, "busy")
        if timed and (active := best(numeric, _ACTIVE_TIME, "active")):
            return {"busy": timed, "active": active}
        if delivery := best(shares, _DELIVERY, "delivery"):
            return {"delivery": delivery}
        rates = (column for column in shares if column.words in (["per"], ["per", "%"]))
        if loss := best(shares, _LOSS, "busy") or next(rates, None):
            return {"loss": loss}
        for role, words in (("loss", _LOST), ("delivery", _RECEIVED)):
            if (count := best(numeric, words, "delivery")) and (sent := self._any(_SENT)):
                return {role: count, "sent": sent}
        airtime, of_packets = self._any(_AIRTIME), self._any(_OF_PACKETS)
        if airtime and (unit_in(airtime) or airtime.mostly(spelled_duration)):
            return {"airtime": airtime}
        plain = [c for c in shares if in_per_cent(c) or c.rank(_BUSY_TIME[:1]) is None]
        if (busy := best(plain, _SHARE, "busy")) and not (of_packets and busy is airtime):
            return {"busy": busy}
        if idle := best([c for c in shares if "time" not in c.words], _IDLE, "delivery"):
            return {"idle": idle}
        level = best(numeric, _LEVEL, "level")
        if of_packets and (level or airtime):
            self._refuse_packets(f"it has {of_packets.name!r}")
        if level and level.rank(["noise"]) is None and (link := self._any(_OF_LINKS)):
            table.fail(
                f"it looks like a log of links (it has {link.name!r}), and a strong link is no "
                f"interference; {_TRACE_SHAPE}, or with a delivery ratio, which --delivery names"
            )
        if level:
            return {"level": level}
        if timed:
            table.fail(
                f"{timed.name!r} is a time, and no column says out of how long; name that with "
                f"--active, or pass --busy {timed.name!r} if it is a share"
            )
        table.fail(
            f"{_TRACE_SHAPE}, and no column holds a busy share or a level as a number; it has "
            f"{table.listing}" + "; choose with --busy, --level or --delivery" * bool(numeric)
        )

    def _any(self, words: Sequence[str]) -> Column | None:
        return next((c for c in self._table.columns if c.rank(words) is not None), None)

    def _refuse_packets(self, sign: str) -> NoReturn:
        self._table.fail(
            f"it looks like a log of packets ({sign}), whose levels do not say how long a channel "
            f"was busy; {_TRACE_SHAPE}. A log of packets needs a column such as airtime_ms"
        )

    def _require_sampled(self, times: Values, channels: Sequence[str]) -> None:
        """A receiver that logs a strength only when it hears something does so at odd times."""
        if self._choices.level or self.columns["level"].rank([r"rssi?|signal"]) is None:
            return
        series = [sorted({times[row] or 0 for row in rows}) for rows in rows_by(times, channels)]
        gaps = [b - a for moments in series for a, b in itertools.pairwise(moments)]
        usual = median(gaps or [0])
        if len(gaps) >= 20 and sum(abs(gap - usual) <= usual / 2 for gap in gaps) < len(gaps) / 2:
            self._refuse_packets("its rows come at odd times; --level says that they are samples")


def _is_level(cell: str) -> bool:
    return bool(number_text(cell)) or cell.lower() == "-inf"


def _could_be_share(column: Column) -> bool:
    return _NO_SHARE.isdisjoint(column.words) and column.mostly(
        lambda cell: 0 <= rough_value(cell) < 110
    )
