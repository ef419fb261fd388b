"""`parking`."""

import random
from pathlib import Path

import pandas as pd
import pytest
from harness import cli, cli_json, real_data

import ca3nony
from ca3nony import Scenario
from ca3nony.agents.loading import load_all
from ca3nony.applications import bays
from ca3nony.applications.negotiation import Setup
from ca3nony.applications.parking import park
from ca3nony.applications.reading.stays import Stay
from ca3nony.applications.service import measure

MINUTE = 60_000
TURN = 30 * MINUTE
CASES = Path(__file__).with_name("cases")


def parked(stays, count, strategy="courteous"):
    setup = Setup(Scenario(resources=count, strategy=strategy), load_all([strategy]))
    return park(
        sorted(Stay(a * MINUTE, d * MINUTE, "", 0) for a, d in stays), TURN, setup, lambda _: None
    )


@pytest.mark.parametrize("strategy", ["courteous", "patient"])
@pytest.mark.parametrize("count", [1, 3])
def test_no_bay_idles_while_a_vehicle_waits(strategy, count):
    draw = random.Random(count)
    stays = sorted(
        (a := draw.randrange(1_500), a + draw.choice([7, 45, 60, 600])) for _ in range(25 * count)
    )
    result = parked(stays, count, strategy)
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


def test_five_cars_on_four_bays_use_them_all_and_share_evenly():
    service = parked([(0, 6_000)] * 5, 4).services["negotiated"]
    assert service.utilization == 1
    assert service.jain > 0.99


def test_the_central_policies_on_a_case_worked_by_hand():
    stays = [Stay(0, 90 * MINUTE, "", 0), Stay(10 * MINUTE, 70 * MINUTE, "", 0)]
    spells = bays.serve(stays, 1, TURN, bays.Policy())
    assert [(s.stay, s.start // MINUTE, s.end // MINUTE) for s in spells] == [
        (0, 0, 30),
        (1, 30, 60),
        (0, 60, 90),
    ]
    service = measure(stays, spells, 1)
    assert (service.served, service.wait_median_minutes, service.wait_p95_minutes) == (1, 10, 19)
    assert service.jain == pytest.approx((2 / 3 + 1 / 2) ** 2 / (2 * (4 / 9 + 1 / 4)))
    first_come = measure(stays, bays.serve(stays, 1, None, bays.Policy()), 1)
    assert (first_come.served, first_come.utilization, first_come.jain) == (0.5, 1, 0.5)


def test_quiet_time_costs_no_negotiation():
    year = 365 * 24 * 60
    assert parked([(0, year), (year - 60, year)], 2).cost == parked([(0, 120), (60, 120)], 2).cost


@pytest.mark.long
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


@pytest.mark.long
def test_the_lochee_hub_is_served_about_as_well_as_by_a_planner(tmp_path):
    site = "--where", "Site=Lochee Charging Hub, Dundee"
    result = cli_json("parking", real_data("dundee-charging.csv"), "--bays", 4, *site, cwd=tmp_path)
    assert (result["sessions"], result["skipped"], result["peak_demand"]) == (1_225, 17, 10)
    ours, central = result["negotiated"], result["round_robin"]
    assert ours["utilization"] == pytest.approx(central["utilization"], rel=0.02)
    assert ours["jain"] == pytest.approx(central["jain"], abs=0.02)


def log_of(folder, header, *rows):
    """Each row starts with the hours of its arrival and its departure."""
    lines = [f"2024-05-13 {a:02}:00,2024-05-13 {d:02}:00,{rest}" for a, d, rest in rows]
    (path := folder / "log.csv").write_text("\n".join([f"arrival,departure,{header}", *lines]))
    return path


@pytest.mark.long
def test_a_log_that_never_exceeds_its_bays_negotiates_nothing_and_says_so(tmp_path):
    words = "parking", CASES / "uncontested.csv", "--bays", 1000
    printed = cli(*words, cwd=tmp_path).stdout
    assert "Demand never exceeds the 1,000 bays" in printed and "round robin" not in printed
    result = ca3nony.parking(CASES / "uncontested.csv", 1000)
    assert result.cost == {"negotiations": 0, "slots": 0, "messages": 0}
    assert result.negotiated.need_met == 1


def test_a_game_is_played_only_if_a_vehicle_must_wait():
    assert parked([(0, 300), (10, 300)], 2).cost["slots"] == 0
    assert parked([(0, 300), (10, 300)], 1).cost["slots"] > 0


@pytest.mark.parametrize(
    ("header", "needs", "options"),
    [
        ("Charging Time (hh:mm:ss)", ["1:00:00", "3:00:00", "0:00:00"], {}),
        ("doneChargingTime", [f"2024-05-13 {hour:02}:00" for hour in (9, 11, 8)], {}),
        ("Done Charging Time", ["09:00", "11:00", "08:00"], {}),
        ("Non-Charging Time (min),Charging Time (min)", ["180,60", "60,180", "240,0"], {}),
        ("Charging Time (min)", [60, 180, 0], {"duration_unit": "h"}),
        ("Energy (MWh)", [0.007, 0.021, 0], {"power": 7}),
        ("Energy", ["7000 Wh", "21000 Wh", "0 Wh"], {"power": 7}),
        ("kWh", [7, 21, 0], {"power": 7}),
        ("Energy (Wh)", [7_000, 21_000, 0], {"power": 7}),
        ("busy", [60, 180, 0], {"charging": "busy", "duration_unit": "min"}),
    ],
)
def test_cars_that_are_full_stop_competing(tmp_path, header, needs, options):
    result = ca3nony.parking(log_of(tmp_path, header, *((8, 12, n) for n in needs)), 1, **options)
    assert (result.negotiated.need_met, result.round_robin.need_met) == (1, 1)
    assert result.first_come_first_served.need_met == 0.25  # The first car stays on, though full.
    minutes = [0, 0, 0]
    for spell in result.schedule:
        minutes[spell["stay"]] += (
            pd.Timestamp(spell["end"]) - pd.Timestamp(spell["start"])
        ).seconds / 60
    assert minutes == [60, 180, 0]


def test_the_need_can_be_left_aside(tmp_path):
    log = log_of(tmp_path, "charging time", (8, 12, "1:00"), (8, 12, "1:00"))
    assert ca3nony.parking(log, 1, charging="none").negotiated.need_met == 0.5


def test_with_turn_stay_the_winner_keeps_its_bay_until_it_leaves(tmp_path):
    log, seconds = log_of(tmp_path, "plate", (1, 3, "a"), (2, 6, "b"), (2, 6, "c")), set()
    for seed in range(8):
        result = ca3nony.parking(log, 1, turn="stay", seed=seed)
        first, second = result.schedule
        assert (first["vehicle"], first["end"][11:13], second["end"][11:13]) == ("a", "03", "06")
        assert (result.cost["negotiations"], result.round_robin) == (1, None)
        seconds.add(second["vehicle"])
    assert seconds == {"b", "c"}


def test_fairness_across_vehicles_that_recur(tmp_path):
    stays = (1, 3, "a"), (2, 3, "b"), (4, 6, "b"), (5, 6, "a")
    service = ca3nony.parking(log_of(tmp_path, "plate", *stays), 1, turn="stay").negotiated
    assert (service.jain, service.jain_vehicles) == (0.5, pytest.approx(1))
    assert (
        ca3nony.parking(log_of(tmp_path, "plate", *stays[:2]), 1).negotiated.jain_vehicles is None
    )


@pytest.mark.parametrize(
    ("bays", "tried"),
    [("3,1", [1, 3]), ("2..4", [2, 3, 4]), (range(1, 3), [1, 2]), (None, [1, 2, 3, 4])],
)
def test_how_many_bays(tmp_path, bays, tried):
    study = ca3nony.parking(
        log_of(tmp_path, "plate", *((1, 5, name) for name in "abc"), (4, 5, "d")), bays
    )
    table = pd.DataFrame(study).query("policy == 'negotiated'")
    assert table.bays.tolist() == tried
    assert table.need_met.tolist() == pytest.approx(
        [min(3 * min(n, 3) + n, 13) / 13 for n in tried]
    )
    assert study.enough == {"": 4 if 4 in tried else None}


def test_by_gives_each_site_its_own_result_and_where_takes_wildcards(tmp_path):
    words = "parking", CASES / "two-sites.csv", "--bays", "1..2", "--by", "site", "--out", "out"
    printed = cli_json(*words, "--where", "Site=North*", cwd=tmp_path)
    found = [(r["site"], r["sessions"], r["bays"]) for r in printed["results"]]
    assert found == [("North-01", 2, 1), ("North-01", 2, 2), ("North-02", 1, 1), ("North-02", 1, 2)]
    assert printed["enough"] == {"North-01": 2, "North-02": 1}
    assert len(pd.read_csv(tmp_path / "out/bays.csv")) == 16
    assert (tmp_path / "out/bays.png").stat().st_size


def test_the_timeline_names_the_vehicles_on_one_time_axis(tmp_path):
    figure = ca3nony.parking(log_of(tmp_path, "plate", (1, 3, "$a$ 1"), (1, 3, "bob")), 1).figure
    demand, lot = figure.axes
    assert demand.get_xlim() == lot.get_xlim()
    assert {text.get_text() for text in lot.texts} == {r"\$a\$ 1", "bob"}


def test_the_quick_way_for_an_uncontested_log_gives_the_same_spells():
    draw = random.Random(1)
    stays = sorted(Stay(a := draw.randrange(60), a + draw.randint(1, 9), "", 0) for _ in range(80))
    assert bays.unhindered(stays) == bays.serve(stays, 80, 2, bays.Policy())


@pytest.mark.parametrize("choice", [{"by": "site"}, {"where": {"site": "b"}}], ids=str)
def test_a_site_whose_stays_need_nothing_is_refused_by_name(tmp_path, choice):
    (log := tmp_path / "log.csv").write_text(
        "arrival,departure,charging minutes,site\n"
        "2024-01-01 08:00,2024-01-01 09:00,30,a\n2024-01-01 08:00,2024-01-01 09:00,0,b\n"
    )
    with pytest.raises(ca3nony.InputError, match=r"('b'|chosen stays) needs any time on a bay"):
        ca3nony.parking(log, 1, **choice)


def test_least_laxity_first_and_rounds_fill_a_car_that_a_queue_would_not():
    hour = 60 * MINUTE
    stays = [Stay(0, 10 * hour, "", 0, 2 * hour) for _ in range(3)]
    stays.append(Stay(0, 3 * hour // 2, "", 0, hour))
    setup = Setup(Scenario(resources=1), load_all(["courteous"]))
    met = {n: it.need_met for n, it in park(stays, TURN, setup, lambda _: None).services.items()}
    assert met["negotiated"] == met["least_laxity_first"] == 1 > met["round_robin"]


def test_with_a_power_it_reports_energy_and_the_need_that_no_bays_can_meet(tmp_path):
    rows = ["arrival,departure,kwh", "2024-05-13 08:00,2024-05-13 09:00,40"]
    rows += ["2024-05-13 08:00,2024-05-13 12:00,10", "2024-05-13 10:00,2024-05-13 12:00,10"]
    (tmp_path / "log.csv").write_text("\n".join(rows))
    result = ca3nony.parking(tmp_path / "log.csv", 3, power=10)
    assert (result.kwh_needed, result.kwh_beyond_reach, result.need_beyond_reach) == (60, 30, 0.5)
    for service in (result.negotiated, result.first_come_first_served):
        assert (service.need_met, service.kwh_delivered, service.peak_kw) == (1, 30, 20)
    printed = cli("parking", "log.csv", "--bays", "1..2", "--power", 10, cwd=tmp_path).stdout
    assert "No number of bays can meet 50.0% of the need (30 of 60 kWh)" in printed
    assert "95% of the need that can be met" in printed and "taken to know its need" in printed


@pytest.mark.long
def test_rounds_come_near_a_central_planner_on_a_real_log():
    result = ca3nony.parking(real_data("caltech-charging.csv"), 3, power=6.6)
    assert result.least_laxity_first.need_met > result.negotiated.need_met >= 0.85
