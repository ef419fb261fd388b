"""Preference files, and `negotiate --preferences`."""

import json

import pytest
from harness import assert_one_line, cli, cli_json

import ca3nony
from ca3nony.applications.reading.options import Hints
from ca3nony.applications.reading.preferences.file import read_preferences

WHO, WHAT = ["ann", "Zoë"], ["north", "south", "1"]
WORTH = [[1, 0.5, 0.25], [0.1, 2, 0]]
RANKED = [[1, 2 / 3, 1 / 3], [1 / 3, 1, 2 / 3]]


@pytest.fixture
def read(tmp_path):
    def read(text, agents=WHO, resources=WHAT, name="worth.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_preferences(tmp_path / name, Hints(), agents, resources)

    return read


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("agent,north,south,1\nann,1,0.5,0.25\nZoë,0.1,2,0\n", WORTH),
        ("Our vans\n\n;1;South;north\nZOË;0;2;0,1\nann;0,25;0,5;1\n", WORTH),
        ("1,0.5,0.25\n0.1,2,0\n", WORTH),
        ("ann,1,0.5,0.25\nZoë,0.1,2,0\n", WORTH),
        (
            "agent,bay,utility\nann,north,1\nann,south,.5\nann,1,.25\nZoë,1,0\nZoë,north,.1\nZoë,south,2",
            WORTH,
        ),
        (
            json.dumps(
                [
                    {"name": a} | dict(zip(WHAT, r, strict=True))
                    for a, r in zip(WHO, WORTH, strict=True)
                ]
            ),
            WORTH,
        ),
        ("agent,first,second,third\nann,north,south,1\nZoë,south,1,north\n", RANKED),
        ("ann,north,south,1\nZoë,south,1,north\n", RANKED),
        ("name,ranking\nann,north > south > 1\nZoë,south > 1 > north\n", RANKED),
        ('{"ann": ["north", "south", 1], "Zoë": ["south", 1, "north"]}', RANKED),
        (
            json.dumps(
                {a: dict(zip(WHAT, r, strict=True)) for a, r in zip(WHO, WORTH, strict=True)}
            ),
            WORTH,
        ),
        ("Here:\n```csv\n,north,south,1,agent\n,1,.5,.25,ann\n,.1,2,0,Zoë\n```\nDone.", WORTH),
        ("agent,north,south,1\nann,1,0.5,0.25\nZoë,0.1,2,0\nTotal,1.1,2.5,0.25\n", WORTH),
        ("rank,north,south,1\nann,1,2,3\nZoë,3,1,2\n", RANKED),
        (
            "name,x,y\nnorth,0,0\nann,0,1\nsouth,0,5\nZoë,0,5\n1,-1,2\n",
            [[1, 1 / 4, 1 / 2], [1 / 5, 1, 1 / 4]],
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_each_shape_gives_its_utilities(read, text, rows, encoding):
    assert read(text, encoding=encoding).utilities.rows == [pytest.approx(row) for row in rows]


def test_a_ranking_of_numbered_channels_is_no_table_of_utilities(read):
    found = read("name,first,second,third\nann,1,6,11\nbob,6,11,1\n", 2, 3)
    assert found.resources == ["1", "6", "11"]
    assert found.utilities.rows == [pytest.approx(row) for row in RANKED]


def test_a_file_names_those_that_were_only_counted(read):
    found = read("kind,name,lat,lon\nbay,b,56.0,-3.0\nvan,v,56.001,-3.0\nbay,c,56.0,-3.01\n", 1, 2)
    assert (found.agents, found.resources) == (["v"], ["b", "c"])
    assert found.utilities.rows == [pytest.approx([1 / 111.2, 1 / (111.2 + 621.8)], rel=0.01)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("agent,north,south,1\nann,1,1,1\nbob,1,1,1\n", "line 3: 'bob' is not one of the agents"),
        ("agent,north,east,1\nann,1,1,1\nZoë,1,1,1\n", "'east' is not one of the resources"),
        ("agent,north,south,1\nann,1,,1\nZoë,1,1,1\n", "line 2: there is a gap in column 3"),
        ("agent,north,south,1\nann,1,much,1\nZoë,1,1,1\n", "has 'much', not a number"),
        ("agent,north,south,1\nann,1,-2,1\nZoë,1,1,1\n", "a utility is 0 or more"),
        ("agent,bay,cost\nann,north,1\n", "less of 'cost' is better"),
        ("agent,north,south,1\n", "no rows of data"),
        ("agent,north,south,1\nann,1,1,1\n", "leaves out the agents 'Zoë'"),
        ("agent,north,south,1\nann,1,1,1\nann,1,1,1\n", "'ann' is there twice"),
        ("agent,north,south\nann,1,2\nZoë,1,2\n", "leaves out the resources '1'"),
        ("0.5,0.2\n0.1,0.3\n", "it has 2 resources, and the game has 3"),
        ("ann,north,north,1\nZoë,south,1,north\n", "'north' is ranked twice"),
        ("ann,north,west,1\nZoë,south,1,north\n", "'west' is not one of the resources"),
        ("agent,bay,utility\nann,north,1\nZoë,south,2\n", "'ann' has no utility for 'south'"),
        ("name,x,y\nann,0,1\nZoë,1,\n", "line 3: there is a gap"),
        ("ann\nZoë\n", "only one column"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cause(read, text, cause):
    with pytest.raises(ca3nony.InputError, match=cause):
        read(text)


def test_negotiate_gives_each_its_favourite_and_the_welfare_beside_the_optimum(tmp_path):
    (tmp_path / "worth.csv").write_text("van,=a,b,c\nann,1,9,2\nbob,7,1,1\ncy,1,2,4\n")
    words = "negotiate", "--agents", 3, "--resources", 3, "--preferences", "worth.csv"
    result = cli_json(*words, "--out", "out", cwd=tmp_path)
    assert [[*row.values()] for row in result["schedule"]] == [
        ["ann", "b", 0, 9],
        ["bob", "=a", 0, 7],
        ["cy", "c", 0, 4],
    ]
    assert (result["welfare"], result["optimal_welfare"], result["welfare_loss"]) == (20, 20, 0)
    assert (tmp_path / "out/assignment.png").exists()
    assert_one_line(
        cli(*words[:2], 4, *words[3:], cwd=tmp_path), "it has 3 agents, and the game has 4"
    )


def test_negotiate_plays_choosy_on_drawn_positions_with_several_turns():
    choosy, blind = (
        ca3nony.negotiate(24, 8, preferences="distance", **more)
        for more in ({}, {"strategy": "patient"})
    )
    assert choosy.optimal_welfare == blind.optimal_welfare >= choosy.welfare > 1.5 * blind.welfare
    assert len(choosy.figure.axes[0].lines) == 24
