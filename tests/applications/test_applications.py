"""`negotiate` and `wireless`."""

import csv
import math
from pathlib import Path

import pytest
from harness import assert_one_line, cli, cli_json

import ca3nony


def test_negotiate_gives_everyone_a_turn_of_their_own_on_both_transports(tmp_path, mosquitto):
    flags = (
        "negotiate",
        "--agents",
        "ann, =1+1, a/#+b, [red]d, Zoë",
        "--resources",
        "north,south",
        "--seed",
        3,
    )
    result = cli_json(*flags, "--out", tmp_path / "here")
    assert [row["agent"] for row in result["schedule"]] == ["ann", "=1+1", "a/#+b", "[red]d", "Zoë"]
    assert len({(row["resource"], row["turn"]) for row in result["schedule"]}) == 5
    assert result["messages"] > result["slots"] > result["turns"] == 3
    with (tmp_path / "here/schedule.csv").open(encoding="utf-8") as file:
        assert [row["agent"] for row in csv.DictReader(file)][1] == "'=1+1"
    over_mqtt = cli_json(*flags, "--broker", mosquitto.url, cwd=tmp_path)
    assert (over_mqtt["schedule"], over_mqtt["slots"]) == (result["schedule"], result["slots"])
    assert "[red]d" in cli(*flags, cwd=tmp_path).stdout


def test_negotiate_fails_clearly_at_its_slot_limit(tmp_path):
    flags = "--agents", 30, "--resources", 3, "--strategy", "aloha", "--max-slots", 50
    assert_one_line(
        cli("negotiate", *flags, cwd=tmp_path), "no agreement within 50 slots", status=1
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_without_interference_aloha_gets_one_in_e_and_courtesy_all(tmp_path):
    result = cli_json("wireless", "--agents", 32, "--episodes", 200, cwd=tmp_path)
    assert result["channels"] == 4
    assert result["aloha"]["throughput"] == pytest.approx(1 / math.e, abs=0.02)
    assert result["negotiated"] == result["tdma"]
    assert (result["tdma"]["throughput"], result["tdma"]["delay_mean_slots"]) == (1, 8)
    assert list(Path(tmp_path).glob("runs/*/channels.png"))


@pytest.mark.long
def test_wireless_gives_the_same_over_mqtt(tmp_path, mosquitto):
    (tmp_path / "trace.csv").write_text("time,channel,busy\n0,a,0.5\n0,b,0\n1,b,1")
    flags = (
        "wireless",
        "trace.csv",
        "--agents",
        4,
        "--episodes",
        50,
        "--warm-up",
        10,
        "--burst-share",
        0.1,
    )
    here = cli_json(*flags, cwd=tmp_path)
    assert here == cli_json(*flags, "--broker", mosquitto.url, cwd=tmp_path)
    assert here["tdma"]["throughput"] == pytest.approx(1 - here["interference"])
    assert 0 < here["negotiated"]["throughput"] < here["tdma"]["throughput"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("parking log.csv --bays 2 --turn 30", "with its unit"),
        ("parking log.csv --bays 8..4", "should be like 4, 4,6,8 or 4..12"),
        ("parking log.csv --by Site", "--by: no column is called 'Site'"),
        ("parking log.csv --energy in", "--energy needs --power"),
        ("parking log.csv --power 7", "no column holds the energy"),
        ("parking log.csv --time-format %Y/%j", "fits no column"),
        ("parking log.csv --duration-format hh:mm", "has no column to read"),
        ("parking log.csv --bays 2 --where Site=x", "no column is called 'Site'"),
        ("parking log.csv --bays 2 --where in=x", "--where leaves no row"),
        ("wireless --burst-share 0.9 --burst-length 2", "raise --burst-length"),
        ("wireless log.csv", "no column holds a busy share"),
    ],
)
def test_bad_flags_get_one_line(tmp_path, arguments, cause):
    (tmp_path / "log.csv").write_text("in,out\n2024-01-01 10:00,2024-01-01 11:00")
    assert_one_line(cli(*arguments.split(), cwd=tmp_path), cause)


def test_an_ideal_tdma_takes_the_clearest_channels():
    trace = Path(__file__).with_name("cases") / "tdma-first-channels.csv"
    result = ca3nony.wireless(trace, agents=2, episodes=50, warm_up=5)
    assert (result.tdma.throughput, result.tdma.jammed) == (0.5, 0)
