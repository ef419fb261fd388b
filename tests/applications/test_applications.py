"""`negotiate`, `parking` and `wireless`."""

import csv
import math
import random
from pathlib import Path

import pytest
from harness import assert_one_line, cli, cli_json, real_data

from ca3nony import Scenario
from ca3nony.agents.loading import load_all
from ca3nony.applications import bays
from ca3nony.applications.negotiation import Setup
from ca3nony.applications.parking import park
from ca3nony.applications.reading.stays import Stay

MINUTE = 60_000
TURN = 30 * MINUTE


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


def parked(stays, count, strategy="courteous"):
    setup = Setup(Scenario(resources=count, strategy=strategy), load_all([strategy]))
    return park(
        sorted(Stay(a * MINUTE, d * MINUTE, "", 0) for a, d in stays), TURN, setup, lambda _: None
    )


@pytest.mark.parametrize("strategy", ["courteous", "patient"])
@pytest.mark.parametrize("count", [1, 3])
def test_no_bay_idles_while_a_vehicle_waits_and_nobody_starves(strategy, count):
    draw = random.Random(count)
    stays = sorted(
        (a := draw.randrange(1_500), a + draw.choice([7, 45, 60, 600])) for _ in range(25 * count)
    )
    result = parked(stays, count, strategy)
    waited = [0] * len(stays)
    for minute in range(2_100):
        present = {
            i for i, (arrival, departure) in enumerate(stays) if arrival <= minute < departure
        }
        on_bays = [s for s in result.spells if s.start <= minute * MINUTE < s.end]
        served = {spell.stay for spell in on_bays}
        assert served <= present
        assert (
            len(on_bays) == len(served) == len({s.bay for s in on_bays}) == min(count, len(present))
        )
        waited = [wait + 1 if i in present - served else 0 for i, wait in enumerate(waited)]
        # A cycle to become overdue, and at worst one more behind those who already are.
        assert max(waited) <= 2 * 30 * math.ceil(result.peak_demand / count)


def test_five_cars_on_four_bays_use_them_all_and_share_evenly():
    service = parked([(0, 6_000)] * 5, 4).services["negotiated"]
    assert service.utilization == 1
    # At worst four share a context, and the fifth can have only the other: 0.966.
    assert service.jain > 0.96


def test_the_central_policies_on_a_case_worked_by_hand():
    stays = [Stay(0, 90 * MINUTE, "", 0), Stay(10 * MINUTE, 70 * MINUTE, "", 0)]
    spells = bays.serve(stays, 1, TURN, bays.Policy())
    assert [(s.stay, s.start // MINUTE, s.end // MINUTE) for s in spells] == [
        (0, 0, 30),
        (1, 30, 60),
        (0, 60, 90),
    ]
    service = bays.measure(stays, spells, 1)
    assert (service.served, service.wait_median_minutes, service.wait_p95_minutes) == (1, 10, 19)
    assert service.jain == pytest.approx((2 / 3 + 1 / 2) ** 2 / (2 * (4 / 9 + 1 / 4)))
    first_come = bays.measure(stays, bays.serve(stays, 1, None, bays.Policy()), 1)
    assert (first_come.served, first_come.utilization, first_come.jain) == (0.5, 1, 0.5)


def test_quiet_time_costs_no_negotiation():
    year = 365 * 24 * 60
    assert parked([(0, year), (year - 60, year)], 2).cost == parked([(0, 120), (60, 120)], 2).cost


def test_parking_gives_the_same_over_mqtt(tmp_path, mosquitto):
    rows = [
        f"v{i},2024-05-13 {8 + i // 3:02}:{i % 3}0,2024-05-13 {11 + i % 4}:30" for i in range(9)
    ]
    (tmp_path / "log.csv").write_text("\n".join(["plate,in,out", *rows, "v9,2024-05-13 09:00,"]))
    flags = "parking", "log.csv", "--bays", 2
    here = cli_json(*flags, "--out", "here", cwd=tmp_path)
    there = cli_json(*flags, "--out", "there", "--broker", mosquitto.url, cwd=tmp_path)
    assert (here["sessions"], here["skipped"], here["peak_demand"]) == (9, 1, 9)
    assert (there["negotiated"], there["cost"]["slots"]) == (
        here["negotiated"],
        here["cost"]["slots"],
    )
    assert (tmp_path / "there/schedule.csv").read_text() == (
        tmp_path / "here/schedule.csv"
    ).read_text()
    assert (tmp_path / "here/timeline.png").stat().st_size


def test_the_lochee_hub_is_served_about_as_well_as_by_a_planner(tmp_path):
    site = "--where", "Site=Lochee Charging Hub, Dundee"
    result = cli_json("parking", real_data("dundee-charging.csv"), "--bays", 4, *site, cwd=tmp_path)
    assert (result["sessions"], result["skipped"], result["peak_demand"]) == (1_225, 17, 10)
    ours, central = result["negotiated"], result["round_robin"]
    assert ours["utilization"] == pytest.approx(central["utilization"], rel=0.02)
    assert ours["jain"] == pytest.approx(central["jain"], abs=0.02)


def test_without_interference_aloha_gets_one_in_e_and_courtesy_all(tmp_path):
    result = cli_json("wireless", "--agents", 32, "--episodes", 200, cwd=tmp_path)
    assert result["channels"] == 4
    assert result["aloha"]["throughput"] == pytest.approx(1 / math.e, abs=0.02)
    assert result["negotiated"] == result["tdma"]
    assert (result["tdma"]["throughput"], result["tdma"]["delay_mean_slots"]) == (1, 8)
    assert list(Path(tmp_path).glob("runs/*/channels.png"))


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
        ("parking log.csv --bays 2 --where Site=x", "no column is called 'Site'"),
        ("parking log.csv --bays 2 --where in=x", "--where leaves no row"),
        ("wireless --burst-share 0.9 --burst-length 2", "raise --burst-length"),
        ("wireless log.csv", "no column holds a busy share"),
    ],
)
def test_bad_flags_get_one_line(tmp_path, arguments, cause):
    (tmp_path / "log.csv").write_text("in,out\n2024-01-01 10:00,2024-01-01 11:00")
    assert_one_line(cli(*arguments.split(), cwd=tmp_path), cause)
