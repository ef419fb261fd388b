"""Users' files, in the forms that they come in."""

import csv
import datetime as dt
import email.utils
import io
import json

import openpyxl
import pytest
from harness import real_data

from ca3nony import InputError
from ca3nony.applications.reading.names import read_names
from ca3nony.applications.reading.options import Hints
from ca3nony.applications.reading.radio.traces import TraceChoices, read_trace
from ca3nony.applications.reading.stays import Choices, read_stays

START = dt.datetime(2024, 3, 11, 8, 5)
STAYS = [
    (
        f"Zoë {i}",
        arrival := START + dt.timedelta(hours=17 * i),
        arrival + dt.timedelta(minutes=45.5 + 90 * i),
    )
    for i in range(6)
]


def ms(moment):
    return round(moment.replace(tzinfo=dt.UTC).timestamp() * 1000)


EXPECTED = [(ms(arrival), ms(departure), name) for name, arrival, departure in STAYS]


def text_of(rows, delimiter=","):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter).writerows(rows)
    return out.getvalue()


def rows_of(spell=str):
    return [["Plate", "Arrival", "Departure"], *([n, spell(a), spell(d)] for n, a, d in STAYS)]


@pytest.fixture
def read(tmp_path):
    def read(content, hints=None, name="log.csv", **choices):
        content = text_of(content) if isinstance(content, list) else content
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_stays(tmp_path / name, hints or Hints(), Choices(**choices))

    return read


def values(log):
    return [stay[:3] for stay in log.stays]


def excel(moment):
    return (moment - dt.datetime(1899, 12, 30)) / dt.timedelta(days=1)


def shifted(moment):
    return moment.replace(tzinfo=dt.UTC).astimezone(dt.timezone(dt.timedelta(hours=moment.day % 3)))


SPELLINGS = {
    "iso": dt.datetime.isoformat,
    "zulu": lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.000Z",
    "offsets": lambda t: shifted(t).isoformat(),
    "basic": lambda t: f"{t:%Y%m%dT%H%M%S}",
    "compact": lambda t: f"{t:%Y%m%d%H%M%S}",
    "day first": lambda t: f"{t:%d/%m/%Y %H:%M:%S}",
    "dots": lambda t: f"{t:%d.%m.%y %H:%M:%S}",
    "month first, 12 hours": lambda t: f"{t.month}/{t.day}/{t:%Y %I:%M:%S %p}",
    "year first": lambda t: f"{t:%Y/%m/%d %H:%M:%S}",
    "words": lambda t: f"{t:%d-%b-%Y %H:%M:%S}",
    "rfc 2822": lambda t: email.utils.format_datetime(shifted(t)),
    "javascript": lambda t: f"{shifted(t):%a %b %d %Y %H:%M:%S GMT%z} (Somewhere)",
    "zone name": lambda t: f"{t - dt.timedelta(hours=5):%Y-%m-%d %H:%M:%S} EST",
    "unix": lambda t: ms(t) // 1000,
    "unix ms": ms,
    "excel": excel,
    "excel, decimal comma": lambda t: str(excel(t)).replace(".", ","),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_every_spelling_of_a_time_gives_the_same_stays(read, spelling, delimiter):
    assert values(read(text_of(rows_of(SPELLINGS[spelling]), delimiter))) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_titles_empty_rows_and_order_change_nothing(read, encoding):
    header, *rows = rows_of()
    text = text_of([["Car park 7, all stays"], [], ["", "", ""], header, *rows[::-1], []], ";")
    log = read(text.encode(encoding))
    assert (values(log), log.skipped, log.stays[0].line) == (EXPECTED, {}, 10)


@pytest.mark.parametrize(
    "wrap", [lambda r: r, lambda r: {"meta": {"tags": ["a"]}, "data": {"items": r}}]
)
def test_json_records_at_the_top_or_under_a_key(read, wrap):
    records = [
        {"user": {"plate": n}, "connectionTime": str(a), "disconnectTime": str(d)}
        for n, a, d in STAYS
    ]
    assert values(read(json.dumps(wrap(records)), name="log.json")) == EXPECTED


def test_a_workbook_with_dates_times_and_durations_as_cells(read):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("stays")
    for row in [
        ["Vehicle", "Date", "Time in", "Duration"],
        *([n, a.date(), a.time(), d - a] for n, a, d in STAYS),
    ]:
        sheet.append(row)
    book.save(data := io.BytesIO())
    log = read(data.getvalue(), name="log.xlsx")
    assert values(log) == EXPECTED
    assert log.columns == {"arrival": "Date+Time in", "duration": "Duration", "vehicle": "Vehicle"}


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("Duration (min)", lambda s: str(s / 60).replace(".", ",")),
        ("dwellSeconds", int),
        ("Duration", lambda s: dt.timedelta(seconds=s)),
        ("Duration", lambda s: f"{s // 3600:.0f}h {s % 3600 / 60:g}m"),
        ("Duration", lambda s: f"PT{s:.0f}S"),
    ],
)
def test_a_duration_stands_in_for_a_departure(read, header, spell):
    rows = [[n, a, spell((d - a).total_seconds())] for n, a, d in STAYS]
    assert values(read(text_of([["car", "start", header], *rows], ";"))) == EXPECTED


def test_one_date_with_two_times_runs_past_midnight(read):
    rows = [["Car", "Day", "From", "To"], *([n, a.date(), a.time(), d.time()] for n, a, d in STAYS)]
    assert any(a.date() != d.date() for _, a, d in STAYS)
    assert values(read(rows)) == EXPECTED


def test_a_departure_with_only_a_time_takes_the_arrivals_date(read):
    assert (
        values(read([["Car", "In", "Out"], *([n, a, d.time()] for n, a, d in STAYS)])) == EXPECTED
    )


@pytest.mark.parametrize(("unit", "seconds"), [(None, 45 * 3600 + 1800), ("min", 45 * 60 + 30)])
def test_a_duration_of_two_parts_says_how_it_was_read(read, unit, seconds):
    log = read("start,duration\n2024-01-01 10:00,45:30", duration_unit=unit)
    assert log.stays[0].departure - log.stays[0].arrival == 1000 * seconds
    assert "45:30 is read as" in log.notes[0]


def test_columns_that_hold_only_an_hour_are_passed_over(read):
    rows = [[n, a.hour, d.hour, a, d] for n, a, d in STAYS]
    log = read([["userId", "startTime", "endTime", "created", "ended"], *rows])
    assert (values(log), log.columns["arrival"]) == (EXPECTED, "created")


def test_columns_are_found_by_their_contents_or_by_flags(read):
    rows = [[d, n, a] for n, a, d in STAYS]
    assert values(read([["x", "y", "z"], *rows], vehicle="y")) == EXPECTED
    assert values(read(rows, vehicle="2")) == EXPECTED
    rows = [["Start", "End", "Car", "True start"], *([START, d, n, a] for n, a, d in STAYS)]
    assert values(read(rows, arrival="true start")) == EXPECTED


def test_a_time_zone_settles_a_change_of_the_clocks(read):
    rows = [["in", "out"], ["2024-03-31 00:30", "2024-03-31 02:30"]]
    (stay,) = read(rows, Hints(timezone="Europe/London")).stays
    assert stay.departure - stay.arrival == 3_600_000


def test_unusable_rows_are_counted_by_cause_with_their_lines(read):
    bad = [
        [START, ""],
        [START, START],
        [START, START - dt.timedelta(1)],
        ["soon", START],
        [START, "9999-12-31 00:00"],
        [START, START, 1],
    ]
    log = read([*rows_of(), *rows_of()[1:], *(["x", *row] for row in bad)])
    causes = [
        "no departure",
        "zero length",
        "negative length",
        "unreadable arrival",
        "longer than a year",
        "more cells than the header",
    ]
    assert log.skipped == {cause: [line] for line, cause in enumerate(causes, start=14)}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            "in,out\n03/04/2024 10:00,03/04/2024 11:00",
            "(03/04/2024); pass --day-first or --month-first",
        ),
        ("in,out\n13/04/2024 10:00,04/14/2024 11:00", "13/04/2024 is day-first, but 04/14/2024"),
        ("in,out\n2024-01-01 10:00Z,2024-01-01 11:00", "pass --timezone"),
        ("in,out\n2024-01-01 10:00 XYZ,2024-01-01 11:00 XYZ", "the time zone 'XYZ' is unknown"),
        ("start,duration\n2024-01-01 10:00,30", "pass --duration-unit"),
        ("start;minutes\n2024-01-01 10:00;1.200", "pass --decimal"),
        ("date,start,end\n2024-01-01,8,17", "'start' has only values such as '8'"),
        (
            "start a,start b,end\n2024-01-01 10:00,2024-01-01 10:30,2024-01-01 11:00",
            "choose with --arrival",
        ),
        ("start,end\n2024-01-01 11:00,2024-01-01 10:00", "negative length, first on line 2"),
        (
            'car,in,out\n"a,2024-01-01 10:00,2024-01-01 11:00\nb,2024-01-01 10:00,2024-01-01 11:00',
            "line 2: a quote",
        ),
        ("car,in,out\nZoë Zoë Zoë".encode() + b"\xff,1,2", "line 2: a stray byte"),
        ("in,out\n25/06/16 08:00,25/06/17 09:00", "the year may come first"),
        ("in,out", "no rows"),
        ("", "it is empty"),
        ("[{", "not valid JSON"),
        (b"PK\x03\x04...", "cannot be unpacked"),
    ],
)
def test_what_cannot_be_settled_names_the_cause_and_the_flag(read, content, cause):
    with pytest.raises(InputError, match=r"log\.csv") as caught:
        read(content)
    assert cause in str(caught.value)


@pytest.mark.parametrize(("day_first", "month"), [(True, 4), (False, 3)])
def test_the_flag_settles_the_order_of_day_and_month(read, day_first, month):
    log = read("in,out\n03/04/2024 10:00,03/04/2024 11:00", Hints(day_first=day_first))
    assert log.stays[0].arrival == ms(dt.datetime(2024, month, 7 - month, 10))


@pytest.fixture
def trace(tmp_path):
    def read(text, **choices):
        (tmp_path / "trace.csv").write_text(text)
        return read_trace(tmp_path / "trace.csv", Hints(), TraceChoices(**choices)).busy

    return read


@pytest.mark.parametrize(
    "text",
    [
        "t,channel,busy\n0,11,0.5\n2,6,0\n0,6,0.25",
        "Time;Channel;Utilization (%)\n00:00:00;11;50\n00:00:02;6;0\n00:00:00;6;25,0",
        "timestamp,chan,noise,duty\n1970-01-01 00:00:00Z,11,-90,50%\n1970-01-01 "
        "00:00:02Z,6,-90,0%\n1970-01-01 00:00:00Z,6,-90,25%",
    ],
)
def test_a_trace_of_busy_shares(trace, text):
    assert list(trace(text).items()) == [("6", [(0, 0.25), (2, 0)]), ("11", [(0, 0.5)])]


def test_a_file_whose_rows_are_mostly_unusable_is_refused(read, trace):
    backwards = [[name, departure, arrival] for name, arrival, departure in STAYS]
    with pytest.raises(InputError, match=r"most rows cannot be used \(negative length"):
        read([*rows_of()[:3], *backwards], arrival="Arrival", departure="Departure")
    with pytest.raises(InputError, match=r"most rows cannot be used \(no channel"):
        trace("time,channel,busy\n0,1,0.5\n1,1,0.5\n2,,0.5\n3,,0.5\n4,,0.5\n")


def test_a_busy_time_is_not_taken_for_a_share(trace):
    with pytest.raises(InputError, match="no column says out of how long"):
        trace("time,channel,busy_ms\n0,1,20")
    assert trace("time,channel,busy_ms,active_ms\n0,1,20,200") == {"1": [(0, 0.1)]}


def test_a_level_needs_a_threshold(trace):
    text = "time,freq,rssi\n0,2412,-90\n1,2412,-60"
    with pytest.raises(InputError, match=r"from -90 to -60.*--threshold"):
        trace(text)
    assert trace(text, threshold=-70) == {"2412": [(0, 0), (1, 1)]}


def test_rtl_powers_csv(trace):
    text = (
        "1970-01-01, 00:00:05, 100000000, 102000000, 1000000.00, 10, -40.1, -10.5, -10.5\n"
        "1970-01-01, 00:00:05, 102000000, 104000000, 1000000.00, 10, -40.1, -41.0, -41.0\n"
    )
    assert trace(text, threshold=-20) == {"100.5 MHz": [(5, 0.5)], "102.5 MHz": [(5, 0)]}
    assert [samples[0][1] for samples in trace(text, threshold=-20, channels=4).values()] == [
        0,
        1,
        0,
        0,
    ]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.txt", "Zoë\r\n\r\nSmith, J\r\n"),
        ("a.csv", 'vehicle\nZoë\n"Smith, J"'),
        ("a.csv", "model;name\nA;Zoë\nB;Smith, J"),
        ("a.json", '["Zoë", "Smith, J"]'),
        ("a.json", '{"agents": [{"name": "Zoë"}, {"name": "Smith, J"}]}'),
    ],
)
def test_names_from_a_file(tmp_path, name, content):
    (tmp_path / name).write_text(content, encoding="utf-8-sig")
    assert read_names(str(tmp_path / name), "agent", 10, Hints()).names == ["Zoë", "Smith, J"]


@pytest.mark.parametrize(
    ("given", "cause"),
    [("a,b,a", "'a' is there 2 times"), ("0", "from 1 to 10"), ("cars.csv", "No such file")],
)
def test_bad_names(given, cause):
    with pytest.raises(InputError, match=cause):
        read_names(given, "agent", 10, Hints())


def test_the_real_files_need_no_flags():
    log = read_stays(real_data("dundee-charging.csv"), Hints(), Choices())
    assert len(log.stays) == 2_743
    assert {cause: len(lines) for cause, lines in log.skipped.items()} == {
        "no departure": 44,
        "zero length": 13,
    }
    assert len(read_trace(real_data("feup-wifi-cbt.csv"), Hints(), TraceChoices()).busy) == 4
