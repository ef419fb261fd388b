"""What a file is, is decided before its numbers are read. The files in cases/ are made up."""

import gzip
import random
import zipfile
from pathlib import Path
from statistics import fmean

import pytest

from ca3nony import InputError
from ca3nony.applications.reading import unpacking
from ca3nony.applications.reading.names import read_names
from ca3nony.applications.reading.options import Hints
from ca3nony.applications.reading.radio.traces import TraceChoices, read_trace
from ca3nony.applications.reading.stays import Choices, read_stays

CASES = Path(__file__).with_name("cases")
HOUR = 3_600_000
SURVEY = (CASES / "iw-survey.txt").read_text()
HOP = "2024-03-05, 09:00:00, {}000000, {}000000, 1000000.00, 20, {}\n"


@pytest.fixture
def file(tmp_path):
    """A case by its name, or else a file with this text."""

    def file(given):
        if "\n" not in given:
            return CASES / given
        (path := tmp_path / "file.csv").write_text(given, encoding="utf-8")
        return path

    return file


def means(path, time_format=None, **choices):
    trace = read_trace(path, Hints(time_format=time_format), TraceChoices(**choices))
    return {name: round(fmean(s for _, s in samples), 3) for name, samples in trace.busy.items()}


def hours(path, hints=None, **choices):
    stays = read_stays(path, hints or Hints(), Choices(**choices)).stays
    return [round((stay.departure - stay.arrival) / HOUR, 2) for stay in stays]


@pytest.mark.parametrize(
    ("given", "choices", "expected"),
    [
        ("links-pdr.csv", {"threshold": -90}, {"11": 0, "12": 0}),
        ("links.k7", {}, {"11": 0, "12": 0.8}),
        ("links.k7.gz", {}, {"11": 0, "12": 0.8}),
        ("t,src,channel,PRR (%)\n0,a,1,90\n0,b,1,70\n", {}, {"1": 0.2}),
        ("t,channel,packet loss\n0,1,0.25\n", {}, {"1": 0.25}),
        ("t,channel,ok\n0,1,0.75\n", {"delivery": "ok"}, {"1": 0.25}),
        ("survey-counters.csv", {}, {"2412": 0.2, "2437": 0.4, "2462": 0.3}),
        ("t,freq,cat,cbt\n0,1,9000,8000\n1,1,10000,8100\n2,1,11000,8200\n", {}, {"1": 0.1}),
        ("t,freq,a,b\n0,1,50,20\n", {"busy": "b", "active": "a"}, {"1": 0.4}),
        ("iw-survey.txt", {}, {"2412": 0.41, "2437": 0.73, "2462": 0.09}),
        (
            f"$ iw dev wlan0 survey dump\n{SURVEY}Survey data from wlan0\n\tfrequency: 2467 MHz\n"
            + SURVEY.replace("1000 ms", "2000 ms").replace("2412 MHz", "2412 MHz [in use]"),
            {},
            {"2412": 0, "2437": 0, "2462": 0},
        ),
        ("ch1,ch6,time\n10,20,0\n", {}, {"ch1": 0.1, "ch6": 0.2}),
        ("t,channel,pdr\n0,1,1\n1,1,1\nTotal,,2\n", {}, {"1": 0}),
        ("600.5,-100,\n601,-60,\n", {"threshold": -90}, {"600.5 MHz": 0, "601 MHz": 1}),
        ("time_ms,channel,airtime_ms\n0,1,100\n2000,1,100\n", {}, {"1": 0.1}),
        ("t,gateway,channel,airtime\n0,a,1,0.5s\n0,b,1,0.5s\n10,a,1,0.5s\n", {}, {"1": 0.1}),
        (
            "t,freq,cat,cbt\n0,1,9000,8000\n1,1,10000,8100\n0,2,150,60\n1,2,151,60.4\n",
            {},
            {"1": 0.1, "2": 0.4},
        ),
        ("t,channel,sent,lost\n0,1,1000,10\n", {}, {"1": 0.01}),
        ("t,channel,sent,received\n0,1,50,45\n", {"delivery": "received"}, {"1": 0.1}),
        ("t,channel,idle_pct\n0,1,90\n", {}, {"1": 0.1}),
        ("t,channel,PER\n0,1,0.25\n", {}, {"1": 0.25}),
        ("wide-by-channel.csv", {}, {"ch1": 0.075, "ch6": 0.575, "ch11": 0.25}),
        (
            "Scan\nTime;2412;2437\n0;-90;-50\n1;-50;-50\n",
            {"threshold": -70},
            {"2412": 0.5, "2437": 1},
        ),
        (
            "date,time,Channel 1,Channel 6\n2024-03-05,09:00,0.5,0.1\n",
            {},
            {"Channel 1": 0.5, "Channel 6": 0.1},
        ),
        (
            "wide-numeric-header.csv",
            {},
            {"11": 0.822, "12": 0.768, "13": 0.826, "14": 0.824, "15": 0.822, "16": 0.768},
        ),
        (
            "one-sweep.csv",
            {"threshold": -90, "channels": 2},
            {"600.75 MHz": 0.25, "602.75 MHz": 0.25},
        ),
        (
            "frequency,dBm\n868100000,-100\n868300000,-60\n",
            {"threshold": -90},
            {"868.1 MHz": 0, "868.3 MHz": 1},
        ),
        ("channel,busy %\n1,20\n6,50\n", {}, {"1": 0.2, "6": 0.5}),
        ("underscore-time.csv", {"threshold": -70}, {"868.1": 0.75, "868.3": 0.75}),
        ("t,ch,busy\n5 III 24 9h,1,0.5\n", {"time_format": "%d III %y %Hh"}, {"1": 0.5}),
        ("narrow-carrier.csv", {"threshold": -60}, {"2402.25 MHz": 0.1, "2407.25 MHz": 0.1}),
        (
            "narrow-carrier.csv",
            {"threshold": -60, "any_bin": True},
            {"2402.25 MHz": 1, "2407.25 MHz": 1},
        ),
        (HOP.format(100, 102, "-10, -40, -40"), {"threshold": -20}, {"100 MHz": 1, "101 MHz": 0}),
        (
            HOP.format(100, 102, "-10, -inf") + HOP.format(102, 104, "-inf, -inf"),
            {"threshold": -20},
            {"100.5 MHz": 0.5, "102.5 MHz": 0},
        ),
        (
            "time,frequency,rssi,sf,airtime_ms\n0,1,-60,7,50\n5,2,-60,7,200\n10,1,-60,7,50\n",
            {},
            {"1": 0.01, "2": 0.02},
        ),
    ],
)
def test_each_kind_of_trace(file, given, choices, expected):
    assert means(file(given), **choices) == expected


def test_a_sweep_keeps_its_frequencies_and_says_what_its_share_is():
    assert [*means(CASES / "one-sweep.csv", threshold=-90).values()] == [0, 0, 0, 1, 1, 0, 0, 0]
    notes = read_trace(CASES / "narrow-carrier.csv", Hints(), TraceChoices(threshold=-60)).notes
    assert any("share of its bins" in note and "--any-bin" in note for note in notes)


_DRAW = random.Random(1)
HEARD = "".join(f"{_DRAW.randrange(10_000)},1,-60\n" for _ in range(60))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("packet-log.csv", "looks like a log of packets"),
        (f"time,channel,rssi\n{HEARD}", "its rows come at odd times"),
        ("time,src,dst,channel,rssi\n0,a,b,1,-50\n", "a strong link is no interference"),
        ("time,channel,busy_time\n0,1,50\n", "no column says out of how long"),
        ("time,channel,power\nnoon,1,-50\n", "such as 'noon', cannot be read; pass --time-format"),
    ],
)
def test_what_is_no_trace_is_told_what_it_looks_like(file, given, cause):
    with pytest.raises(InputError, match=cause):
        means(file(given), threshold=-90)


def test_the_advice_for_odd_times_works(file):
    assert means(file(f"time,channel,rssi\n{HEARD}"), level="rssi", threshold=-90) == {"1": 1}


TIMES = "2024-03-05 08:00,2024-03-05 10:00"


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("comment-header.csv", [1.5] * 5),
        (f"# arrival,departure\n{TIMES}\n", [2]),
        ("zone-column.csv", [2, 1, 0.67, 1, 1.5]),
        ("in,out,tz\n2024-03-31 00:30,2024-03-31 03:30,Europe/London\n", [2]),
        (f"Start,End,End zone,Start zone\n{TIMES},PST,PDT\n", [3]),
        (f"Startzeit,Endzeit,Ladedauer (min)\n{TIMES},60\n", [2]),
        ("german-gestartet.csv", [2] * 5),
        (f"Start meter,End meter,created,closed\n45100.5,45130.25,{TIMES}\n", [2]),
        ("start,duration (dd:hh:mm)\n2024-03-05 08:00,01:02:30\n", [26.5]),
        ("start,duration hhmm\n2024-03-05 08:00,130\n2024-03-05 09:00,45\n", [1.5, 0.75]),
        (f"start,end,departure\n{TIMES},\n{TIMES},\n{TIMES},2024-03-05 11:00\n", [2] * 3),
        (f"Here it is:\n\n```csv\narrival,departure\n{TIMES}\n```\nThanks\n", [2]),
        (f"| arrival | departure |\n|---|:--:|\n| {TIMES.replace(',', ' | ')} |\n", [2]),
        ("in,out\n20240305-080000,20240305-100000\n", [2]),
    ],
)
def test_each_kind_of_log(file, given, expected):
    assert hours(file(given)) == expected


def test_any_format_by_a_flag(file):
    hints = Hints(time_format="%Hh%M le %d|%m|%Y", duration_format="%H std %M")
    assert hours(file("start,duration\n08h00 le 05|03|2024,1 std 30\n"), hints) == [1.5]


def test_a_flag_of_yes_or_no_is_no_vehicle():
    assert read_stays(CASES / "vehicle-flag.csv", Hints(), Choices()).columns["vehicle"] == "userId"


def test_what_would_decide_the_result_is_noted():
    def notes(name, **choices):
        return " ".join(read_stays(CASES / name, Hints(), Choices(**choices)).notes)

    assert "one stay is 99% of all the time" in notes("month-long.csv")
    assert max(hours(CASES / "month-long.csv", max_stay_ms=2 * HOUR)) == 2
    assert "3 sites in 'Site' are pooled" in notes("two-sites.csv")
    assert "pooled" not in notes("two-sites.csv", where=["Site=s*-0?"])


def test_names_under_any_heading_and_never_garbled():
    assert len(read_names(CASES / "names-heading.csv", "agent", 9, Hints()).names) == 5
    with pytest.raises(InputError, match="--encoding"):
        read_names(CASES / "names-cp949.csv", "agent", 9, Hints())
    assert (
        read_names(CASES / "names-cp949.csv", "agent", 9, Hints("cp949")).names[0] == "꽜라뗌 닻꾸"
    )


def test_archives_are_read_within_the_limit_as_unpacked(tmp_path, monkeypatch):
    text = f"arrival,departure\n{TIMES}\n" + "\n" * 5_000
    (gz := tmp_path / "log.csv.gz").write_bytes(gzip.compress(text.encode()))
    with zipfile.ZipFile(zipped := tmp_path / "log.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("README.txt", "__MACOSX/._log.csv", "data/log.csv"):
            archive.writestr(name, text)
    assert hours(gz) == hours(zipped) == [2]
    with monkeypatch.context() as patch:
        patch.setattr(unpacking, "MAX_BYTES", 2_000)
        for path in (gz, zipped):
            with pytest.raises(InputError, match="as unpacked"):
                hours(path)
    with zipfile.ZipFile(zipped, "a") as archive:
        archive.writestr("more.csv", text)
    gz.write_bytes(gz.read_bytes()[:-9])
    for path, cause in ((zipped, "it holds 2 tables"), (gz, "cannot be unpacked")):
        with pytest.raises(InputError, match=cause):
            hours(path)
