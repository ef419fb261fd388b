"""What a table with a row for each time and channel measures. That is decided before reading it."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import median
from typing import NoReturn

from ca3nony.applications.reading.numbers import digits, levels, numbers, rough, unit_of
from ca3nony.applications.reading.radio.choices import (
    TraceChoices,
    Values,
    from_levels,
    from_shares,
    in_per_cent,
)
from ca3nony.applications.reading.table import Column, Table

SHAPE = (
    "a trace has a row for each time and channel, with a busy share or a regularly sampled level"
)
_SURE_SHARE = r"util\w*|occupan\w*|duty\w*|cbr|busy(share|ratio|fraction|pct|percent)"
_SHARE = [_SURE_SHARE, r"busy|load|share|occupied|airtime"]
_NO_SHARE = {"ns", "us", "ms", "s", "sec", "seconds", "count", "db", "dbm"}
_BUSY_TIME = [r"busytime|timebusy|cbt|ccabusy", r"busy"]
_ACTIVE_TIME = [r"activetime|timeactive|cat|(total|dwell|on|listen\w*)time", r"active|dwell"]
_DELIVERY = [r"pdr|prr|deliver\w*|(success|reception)(rate|ratio)"]
_LOSS = [r"plr|fer|(packet|frame)(loss|error)|loss(rate|ratio)"]
_LEVEL = [r"rssi|power|level|energy|signal|rss", r"dbm?", r"noise"]
_AIRTIME = [r"airtime|toa|onair|txtime"]
_OF_PACKETS = [
    r"spreading\w*|sf|payload\w*|deveui|devaddr|fcnt|crc|eventtype|mtype|seq\w*|frame\w*|packet\w*"
    r"|datr|datarate|codr"
]
_OF_LINKS = [r"src|dst|source|destination|sender|receiver|bssid|ssid|neighbou?r"]
_RADIO = [r"mac|addr\w*|device|ap|interface|radio|host|node|router"]
MEASURES = [*_SHARE, *_ACTIVE_TIME, *_DELIVERY, *_LOSS, "width|bandwidth|receive|transmit"]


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
            return from_levels(table, self._choices.threshold, levels(table, [column])[0])
        if role == "airtime":
            return self._from_airtime(column, times, channels)
        if "active" in self.columns:
            return self._from_counters(times, channels)
        shares = from_shares(table, column, numbers(table, [column])[0])
        if role != "delivery":
            return shares
        table.notes.append(f"interference is what {column.name!r} lacks of full delivery")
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
        return given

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
        if loss := best(shares, _LOSS, "busy"):
            return {"loss": loss}
        airtime, of_packets = best(numeric, _AIRTIME, "busy"), self._any(_OF_PACKETS)
        if airtime and _unit(airtime):
            return {"airtime": airtime}
        plain = [c for c in shares if in_per_cent(c) or c.rank(_BUSY_TIME[:1]) is None]
        if (busy := best(plain, _SHARE, "busy")) and not (of_packets and busy is airtime):
            return {"busy": busy}
        level = best(numeric, _LEVEL, "level")
        if of_packets and (level or airtime):
            self._refuse_packets(f"it has {of_packets.name!r}")
        if level and level.rank(["noise"]) is None and (link := self._any(_OF_LINKS)):
            table.fail(
                f"it looks like a log of links (it has {link.name!r}), and a strong link is no "
                f"interference; {SHAPE}, or with a delivery ratio, which --delivery names"
            )
        if level:
            return {"level": level}
        if timed:
            table.fail(
                f"{timed.name!r} is a time, and no column says out of how long; name that with "
                f"--active, or pass --busy {timed.name!r} if it is a share"
            )
        table.fail(
            f"{SHAPE}, and no column holds a busy share or a level as a number; it has "
            f"{table.listing}" + "; choose with --busy or --level" * bool(numeric)
        )

    def _any(self, words: Sequence[str]) -> Column | None:
        return next((c for c in self._table.columns if c.rank(words) is not None), None)

    def _refuse_packets(self, sign: str) -> NoReturn:
        self._table.fail(
            f"it looks like a log of packets ({sign}), whose levels do not say how long a channel "
            f"was busy; {SHAPE}. A log of packets needs a column such as airtime_ms"
        )

    def _require_sampled(self, times: Values, channels: Sequence[str]) -> None:
        """A receiver that logs a strength only when it hears something does so at odd times."""
        if self._choices.level or self.columns["level"].rank([r"rssi?|signal"]) is None:
            return
        series = [sorted({times[row] or 0 for row in rows}) for rows in _rows_by(times, channels)]
        gaps = [b - a for moments in series for a, b in itertools.pairwise(moments)]
        usual = median(gaps or [0])
        if len(gaps) >= 20 and sum(abs(gap - usual) <= usual / 2 for gap in gaps) < len(gaps) / 2:
            self._refuse_packets("its rows come at odd times; --level says that they are samples")

    def _from_counters(self, times: Values, channels: Sequence[str]) -> Values:
        """A driver may count from its start, and then only the growth since the last row tells."""
        busy, active = numbers(self._table, [self.columns["busy"], self.columns["active"]])
        radios = [column.cells for column in self._table.columns if column.rank(_RADIO) == 0]
        counted = [None if None in row else row[0] for row in zip(times, busy, active, strict=True)]
        series = _rows_by(counted, [*zip(channels, *radios, strict=True)])
        now = [(part or 0, whole or 0) for part, whole in zip(busy, active, strict=True)]
        steps = [(a, b) for rows in series for a, b in itertools.pairwise(rows)]
        grown = [now[b][1] > now[a][1] and now[b][0] >= now[a][0] for a, b in steps]
        spans = {row: now[row] for rows in series for row in rows}
        if grown and sum(grown) > 0.75 * len(grown):
            self._table.notes.append("the counters only grow, so their growth is taken")
            for (a, b), grew in zip(steps, grown, strict=True):
                spans[b] = (now[b][0] - now[a][0], now[b][1] - now[a][1]) if grew else now[b]
            spans |= {rows[0]: spans[rows[1]] for rows in series if rows[1:]}
        ratios = {row: part / whole for row, (part, whole) in spans.items() if whole > 0}
        if sum(not 0 <= ratio <= 1.1 for ratio in ratios.values()) > len(ratios) / 2:
            self._table.fail("the busy time is mostly more than the active time; check their units")
        return [min(max(ratios[row], 0), 1) if row in ratios else None for row in range(len(now))]

    def _from_airtime(self, column: Column, times: Values, channels: Sequence[str]) -> Values:
        """Each packet's channel gets its airtime's share of the whole log."""
        known, lengths = [t for t in times if t is not None], numbers(self._table, [column])[0]
        if not known or not (span_s := max(known) - min(known)):
            self._table.fail("its packets are all at one time, so no busy share follows")
        totals: Counter[str] = Counter()
        for channel, length in zip(channels, lengths, strict=True):
            totals[channel] += round(1e6 * max(length or 0, 0) * (_unit(column) or 0))
        self._table.notes.append("a log of packets: each channel is busy for their airtime")
        return [min(1, totals[channel] / 1e6 / span_s) for channel in channels]


def _rows_by(times: Values, keys: Sequence[object]) -> list[list[int]]:
    """The rows of each key, in order of time."""
    found = defaultdict(list)
    for _, row in sorted((time, row) for row, time in enumerate(times) if time is not None):
        found[keys[row]].append(row)
    return [*found.values()]


def _is_level(cell: str) -> bool:
    return bool(digits(cell)) or cell.lower() == "-inf"


def _could_be_share(column: Column) -> bool:
    return _NO_SHARE.isdisjoint(column.words) and column.mostly(lambda cell: 0 <= rough(cell) < 110)


def _unit(column: Column) -> float | None:
    return 1e-6 if "us" in column.words else next(filter(None, map(unit_of, column.words)), None)
