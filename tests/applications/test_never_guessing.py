"""Files that can be misread: each gives its right result, whatever columns stand beside it."""

import csv
import io
import json
import random
import shutil
from pathlib import Path

import pytest
from harness import ROOT, assert_one_line, cli, cli_json

import ca3nony
from ca3nony import InputError
from ca3nony.applications.reading.names import read_names
from ca3nony.applications.reading.options import Hints
from ca3nony.applications.reading.preferences.file import read_preferences
from ca3nony.applications.reading.radio.traces import TraceChoices, read_trace
from ca3nony.applications.reading.stays import Choices, read_stays
from ca3nony.applications.reading.topologies import read_topology

CASES = ROOT / "tests/applications/cases"
THIRD = 1 / 3


def worth(path, agents=None, resources=None):
    """Each agent's utilities, by the names of both."""
    file = read_preferences(Path(path), Hints(), agents, resources)
    rows = [
        {name: round(value, 6) for name, value in zip(file.resources, row, strict=True)}
        for row in file.utilities.rows
    ]
    return dict(zip(file.agents or range(len(rows)), rows, strict=True))


def stays(path):
    log = read_stays(Path(path), Hints(), Choices())
    return [(stay.arrival, stay.departure, stay.need, stay.vehicle) for stay in log.stays]


def busy(path):
    return read_trace(Path(path), Hints(), TraceChoices()).busy


def graph(path):
    return read_topology(Path(path), Hints())[0]


def names(path):
    return read_names(str(path), "agent", 100, Hints()).names


@pytest.fixture
def file(tmp_path):
    def file(text, options="", name="file.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return f"{tmp_path / name}{options}"

    return file


@pytest.mark.parametrize(
    ("name", "agents", "agent", "utilities"),
    [
        ("numeric-id.csv", 5, "101", {"Oak room": 5, "Elm room": 1, "Ash room": 2}),
        ("numbered-choices.csv", 5, "0", {"3": 1, "1": 2 * THIRD, "2": THIRD}),
        ("choice-order.csv", 5, "ada", {"north": 1, "west": 2 * THIRD, "east": THIRD}),
        ("remarks.csv", 5, "ben", {"south": 1, "north": 0.5}),
        (
            "rank-grid.csv,best=low",
            5,
            "blue",
            {"Dock B": 1, "Dock C": 0.75, "Dock D": 0.5, "Dock A": 0.25},
        ),
        ("rank-grid.csv,best=high", 5, "red", {"Dock A": 1, "Dock B": 2, "Dock C": 3, "Dock D": 4}),
        ("preflib.soc", 9, 8, {"Chess": 1, "Rowing": 2 * THIRD, "Pottery": THIRD}),
        ("preflib-repeats.soc", 9, 8, {"Rowing": 1, "Pottery": 2 * THIRD, "Chess": THIRD}),
        ("long-ranks.csv", 3, "T2", {"M2": 1, "M1": 0.5}),
        ("top-two.csv", 5, "ada", {"north": 1, "east": 0.75, "south": 0, "west": 0}),
    ],
)
def test_preferences(name, agents, agent, utilities):
    found = worth(CASES / f"prefs-{name}")
    assert len(found) == agents and found[agent] == pytest.approx(utilities, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "name north south\nann 1 0,5\nbob 0,5 1\n",
        "# Our vans\nname      north   south\nann       1       0.5\nbob       0.5     1\n",
        "Name,Rank the bays [north],Rank the bays [south]\nann,1,2\nbob,2,1\n",
        "Name,Bay? [north],Bay? [south]\nann,1st choice,2nd choice\nbob,2nd choice,1st choice\n",
        "Timestamp,2nd choice,Your name,1st choice\n"
        "2025-01-01 09:00,south,ann,north\n2025-01-01 10:00,north,bob,south\n",
        "Name  north south\nann   1 0.5\nbob   0.5 1\n",
        ",name,north,south,Avg score\n0,ann,1,0.5,0.75\n1,bob,0.5,1,0.75\n",
        "Name,Current room,Wish A,Wish B\nann,south,north,south\nbob,north,south,north\n",
        "Name,1 = best: [north],1 = best: [south]\nann,1,2\nbob,2,1\n",
        "name,first,second,third\nann,north,south,No preference\nbob,south,north,\n",
        "name,2,1\nann,south,north\nbob,north,south\n",
        "rank,room,who\n2,south,ann\n1,north,ann\n1,south,bob\n2,north,bob\n",
    ],
)
def test_other_files_of_the_same_kinds(file, text):
    expected = {"ann": {"north": 1, "south": 0.5}, "bob": {"north": 0.5, "south": 1}}
    assert worth(file(text)) == expected


def test_a_resource_in_two_spellings_is_not_taken_for_two(file):
    text = "name,first,second\nann,{},east\nbob,north,west\ncy,east,north\n"
    assert [*worth(file(text.format("NORTH")))["ann"]] == ["east", "north", "west"]
    with pytest.raises(InputError, match="spell each resource in one way"):
        worth(file(text.format("north.")))


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (worth, "name,n,s,e\nann,1,2,2\nbob,3,1,2\n", "may be ranks or points"),
        (worth, "name,n,s,e\nann,1,2,0\nbob,0,1,2\n", "may be ranks or points"),
        (graph, ",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n", "it is a matrix"),
        (graph, "node,neighbours\na,b;c\nb,a\nc,a\n", "may be a header or a link"),
        (graph, "src,dst\na,b;c\nb,a\nc,a\n", "is a list of nodes"),
    ],
)
def test_a_file_that_only_looks_like_a_known_kind_is_refused(file, read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(file(text))


def test_a_column_of_idle_shares_for_each_channel(file):
    found = mean_busy(file("time,ch1 idle %,ch6 idle %\n0,90,80\n1,90,80\n"))
    assert [*found.values()] == pytest.approx([0.1, 0.2])


def test_preflibs_ties_and_gaps(file):
    assert worth(file("2\n1,a\n2,b\n1,1,1\n1,2,1\n")) == {0: {"a": 0.5, "b": 1}}
    head = "".join(f"# ALTERNATIVE NAME {n}: {name}\n" for n, name in enumerate("abcd", 1))
    assert worth(file(head + "1: {2, 3}, 1\n")) == {0: {"a": 0.5, "b": 0.875, "c": 0.875, "d": 0}}
    with pytest.raises(InputError, match="says that it has 3 voters, and has 1"):
        worth(file(f"# NUMBER VOTERS: 3\n{head}1: 1\n"))


def mean_busy(path):
    return {name: sum(s for _, s in series) / len(series) for name, series in busy(path).items()}


def test_traces():
    assert [*mean_busy(CASES / "trace-hz-as-date.csv").values()] == [0.5, 0.5]
    (hours,) = busy(CASES / "trace-day-by-hour.csv").values()
    assert [time - hours[0][0] for time, _ in hours] == [*range(0, 5 * 86_400, 3_600)]
    assert len(busy(CASES / "trace-day-by-hour.csv,layout=channels")) == 24
    assert [*mean_busy(CASES / "trace-spaces.txt,threshold=-90").values()] == [0, 1, 0, 0, 1, 0]
    assert [*mean_busy(CASES / "trace-wide-rssi.csv,threshold=-75").values()] == [0, 1, 0.5]


@pytest.mark.parametrize(
    ("name", "count", "at_once", "bays", "note"),
    [
        ("charging-duration", 6, 5, 1, "'Duration' is shorter than the stay"),
        ("charging-time-only", 6, 2, 2, "as long as its 'charging_time_hh_mm_ss'"),
        ("two-departures", 5, 2, 2, "not used: 'estimated_departure'"),
        ("meter-hint", 6, 5, 1, "'Durée' is shorter than the stay"),
        ("ticket-as-site", 5, 2, 2, "not used: 'lot_log_id', 'lot_name'"),
        ("events", 3, 2, 2, "paired with its vehicle's next exit"),
    ],
)
def test_stays(name, count, at_once, bays, note):
    study = ca3nony.parking(CASES / f"stays-{name}.csv", [1, 2])
    result = json.loads(study.results[0].json())
    assert (result["sessions"], result["peak_demand"], study.enough[""]) == (count, at_once, bays)
    notes = "\n".join(result["input"]["notes"])
    assert note in notes and "pooled" not in notes


def test_an_entry_with_no_exit_is_skipped_and_any_two_words_will_do(file):
    rows = "08:00,a,1", "09:00,b,0", "09:30,b,1", "10:00,a,0"
    text = "time,plate,gate\n" + "".join(f"2025-01-01 {row}\n" for row in rows)
    log = read_stays(Path(file(text)), Hints(), Choices(direction="gate"))
    assert [(it.vehicle, it.departure - it.arrival) for it in log.stays] == [("a", 7_200_000)]
    assert log.skipped == {"no arrival": [3], "no departure": [4]}


def test_a_letter_that_the_font_lacks_brings_no_raw_warning(tmp_path):
    result = cli("parking", CASES / "stays-ticket-as-site.csv", "--bays", 1, cwd=tmp_path)
    assert result.returncode == 0 and "Glyph" not in result.stderr


def test_names(file):
    assert names(CASES / "positions-spaces.txt") == [*"12345"]
    assert names(CASES / "form-words.csv,column=Username") == ["ada", "ben", "cal", "dot", "eli"]
    for lines in (["Ann Lee", "Bob Ray"], ["van 1", "van 2"]):
        assert names(file("\n".join(lines), name="who.txt")) == lines


@pytest.mark.parametrize(
    ("read", "given", "cause"),
    [
        (worth, "prefs-rank-grid.csv", "--preferences FILE,best=low"),
        (worth, "form-words.csv", "words are not utilities"),
        (worth, "prefs-remarks.csv,best=low", "for which best has no meaning"),
        (worth, "prefs-remarks.csv,bets=low", "there is no option 'bets'"),
        (worth, "prefs-rank-grid.csv,best=1", "should be 'low' or 'high'"),
        (worth, "prefs-remarks.csv,ignore=Remark", "no column is called that"),
        (graph, "positions-spaces.txt,sheet=one", "no workbook"),
    ],
)
def test_what_nothing_decides_is_refused_with_its_cure(read, given, cause):
    with pytest.raises(InputError, match=cause):
        read(CASES / given)


def test_options_follow_the_name_in_any_command_and_in_a_scenario_file(tmp_path):
    shutil.copytree(CASES, tmp_path, dirs_exist_ok=True)
    (tmp_path / "game.toml").write_text('preferences = "prefs-rank-grid.csv,best=low"\n')
    flags = "--episodes", 2, "--preferences", "prefs-rank-grid.csv,best=low"
    by_flag = cli_json("simulate", *flags, cwd=tmp_path)
    assert by_flag["welfare"] == ca3nony.simulate(tmp_path / "game.toml", episodes=2).welfare
    assert_one_line(cli("simulate", "--trace", "trace-spaces.txt", cwd=tmp_path), "FILE,threshold=")
    assert ca3nony.simulate(trace=tmp_path / "trace-spaces.txt,threshold=-90").resources == 6
    (tmp_path / "net.txt").write_text("a b 0.9\nb c 0.1\n")
    assert graph(tmp_path / "net.txt,source=1,target=2,delivery=3").delivery == (0.9, 0.1)


LINKS = "src,dst,pdr\na,b,0.9\nb,c,0.4\nc,d,0.8\nd,a,0.7\n"
PLACES = "name,x,y\na,0,0\nb,5,1\nc,2,7\nd,9,9\n"
SAMPLES = [
    *((worth, f"prefs-{kind}.csv", "") for kind in ("numeric-id", "choice-order", "top-two")),
    *((worth, f"prefs-{kind}.csv", "") for kind in ("numbered-choices", "long-ranks", "remarks")),
    (worth, "prefs-rank-grid.csv", ",best=low"),
    (worth, "name,kind,x,y\na,agent,0,0\nb,agent,3,1\nn,bay,2,2\ns,bay,5,0\n", ""),
    (worth, "name,ranking\nann,n > s > e\nbob,s > e > n\ncy,n > e > s\n", ""),
    *(
        (stays, path.name, "")
        for path in sorted(CASES.glob("stays-*"))
        if "events" not in path.name
    ),
    (
        stays,
        "time,plate,way\n2025-01-01 08:00,a,in\n2025-01-01 09:00,b,in\n"
        "2025-01-01 10:00,a,out\n2025-01-01 11:00,b,out\n",
        "",
    ),
    (busy, "trace-hz-as-date.csv", ""),
    (busy, "trace-day-by-hour.csv", ""),
    (busy, "trace-wide-rssi.csv", ",threshold=-75"),
    (busy, "channel,t0,t1,t2\n11,0.1,0.2,0.3\n12,0.5,0.5,0.4\n", ""),
    (graph, LINKS, ""),
    (graph, PLACES, ""),
    (names, "form-words.csv", ""),
]
EXTRAS = {
    "id": lambda row, _: row + 1,
    "Row no": lambda row, _: 5_000 + row,
    "uuid": lambda _, draw: f"{draw.getrandbits(32):08x}-x",
    "Remarks": lambda _, draw: draw.choice(["", "ok", "late, again", "see above"]),
    "Notes": lambda row, _: f"checked by shift {row}",
    "Region": lambda *_: "Tayside",
    "Year": lambda *_: 2025,
    "Batch": lambda *_: 700,
}


@pytest.mark.parametrize(("read", "sample", "options"), SAMPLES)
def test_the_order_of_columns_and_columns_that_say_nothing_change_no_result(
    file, read, sample, options
):
    text = sample if "\n" in sample else (CASES / sample).read_text(encoding="utf-8-sig")
    expected = read(file(text, options))
    rows = csv.reader(io.StringIO(text), delimiter=";" if ";" in text else ",")
    own = [*zip(*rows, strict=True)]
    for seed in range(25):
        draw = random.Random(seed)
        columns = own + [
            (name, *(EXTRAS[name](row, draw) for row in range(len(own[0]) - 1)))
            for name in draw.sample([*EXTRAS], draw.randint(0, 3))
        ]
        draw.shuffle(columns)
        csv.writer(written := io.StringIO()).writerows(zip(*columns, strict=True))
        assert read(file(written.getvalue(), options)) == expected, written.getvalue()
