"""`check`, `record` and `export`."""

import csv
import json
import shutil
import signal
import sqlite3
import zlib
from contextlib import closing

import pandas as pd
import pytest
from harness import assert_one_line, cli, cli_json

from ca3nony import simulate
from ca3nony.results.checking.checker import check
from ca3nony.results.stored import open_run
from ca3nony.results.tables import cell

GAME = {"agents": 6, "resources": 2, "episodes": 20, "seed": 1, "mix": {"bully": 1}}
FLAGS = ["--agents", 4, "--resources", 2, "--episodes", 20]


def verdict_of(folder):
    with open_run(folder) as run:
        return check(run)


def plant(folder, change):
    """Change the first signal that `change` accepts, and mend its checksum. Returns its slot."""
    with closing(sqlite3.connect(folder / "journal.sqlite")) as database, database:
        for slot, body in database.execute(
            "SELECT slot, body FROM signals WHERE slot > 6"
        ).fetchall():
            if change(changed := json.loads(body)) is not False:
                text = json.dumps(changed)
                values = text, zlib.crc32(text.encode()), slot
                database.execute("UPDATE signals SET body = ?, crc = ? WHERE slot = ?", values)
                return slot
    raise AssertionError("no signal fits")


def outcome(test, **changes):
    def change(signal):
        found = next(filter(test, signal["outcomes"]), None)
        if found is None:
            return False
        return found.update({k: v(signal, found) if callable(v) else v for k, v in changes.items()})

    return change


def state(name):
    return lambda found: found["state"] == name


def double_spend(signal):
    first, second = signal["outcomes"]
    return first["state"] == "success" and second.update(first | {"resource": 1})


PLANTED = {
    "double spend": ("one-access", double_spend),
    "missing refund": ("refund", outcome(state("collision"), refund=0)),
    "two winners": ("one-winner", outcome(state("collision"), state="success")),
    "skipped context": ("order", lambda s: s["context"] == 1 and s.update(context=2)),
    "busy shown as free": ("occupancy", outcome(state("success"), state="free")),
    "wrong charge": ("charge", outcome(state("collision"), charge=5, refund=5)),
    "cash from nowhere": ("cash", outcome(state("success"), commission=0)),
    "fee that does not fall": ("fee", lambda s: s["context"] == 0 and s.update(fee=10**9)),
    "let in over quota": ("quota", outcome(lambda o: "refused" in o, seats=[0], refused=[])),
    "refused within quota": (
        "quota",
        outcome(state("collision"), refused=lambda _, o: o["seats"], seats=[], state="free"),
    ),
    "ghost": ("one-access", outcome(state("success"), seats=[99])),
    "second buy-in": ("population", lambda s: s["context"] == 0 and s.update(joined=[0])),
    "wrong K": ("population", lambda s: s.update(contexts=4)),
    "lost outcome": ("occupancy", lambda s: s["outcomes"].pop()),
}


@pytest.mark.parametrize("fault", PLANTED)
def test_a_planted_fault_is_caught_in_its_slot(tmp_path, fault):
    simulate(**GAME, out=tmp_path)
    assert verdict_of(tmp_path).ok
    rule, change = PLANTED[fault]
    slot = plant(tmp_path, change)
    violations = verdict_of(tmp_path).violations
    assert rule in {
        violation.rule for violation in violations if slot - 1 <= violation.slot <= slot
    }


def test_check_exits_0_1_or_2_and_shows_the_messages(tmp_path):
    simulate(**GAME, out=tmp_path)
    assert (cli("check", tmp_path).returncode, cli("check", tmp_path).stdout) == (
        0,
        "passed: 60 slots\n",
    )
    slot = plant(tmp_path, PLANTED["missing refund"][1])
    result = cli("check", tmp_path)
    assert result.returncode == 1
    assert result.stdout.startswith(f"slot {slot - 1}: refund: the refund is 0")
    assert '  outcome {"resource":' in result.stdout
    (tmp_path / "journal.sqlite").write_text("something else" * 100)
    assert_one_line(cli("check", tmp_path), "is damaged")
    assert_one_line(cli("check", tmp_path / "absent"), "does not exist")


@pytest.mark.parametrize("sql", ["slot = 9", "slot > 50"])
def test_missing_signals_are_caught(tmp_path, sql):
    simulate(**GAME, out=tmp_path)
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as database, database:
        database.execute(f"DELETE FROM signals WHERE {sql}")
    assert "order" in {violation.rule for violation in verdict_of(tmp_path).violations}


def test_a_journal_that_was_cut_is_checked_from_its_oldest_checkpoint(tmp_path):
    simulate(**GAME | {"episodes": 200}, keep_slots=100, out=tmp_path)
    verdict = verdict_of(tmp_path)
    assert verdict.ok
    assert 100 <= verdict.slots == 600 - verdict.first_slot <= 125


@pytest.mark.long
def test_recordings_from_the_start_and_from_midway_are_checked_against_the_wire(
    site, mosquitto, wire
):
    early = site.role("record", "--out", "early")
    early.logged("recording")
    site.allow(20)
    site.clock(*FLAGS)
    site.pacer(), site.agent("rest", "--count", 3), site.authority("both", "--count", 2)
    wire.held_up_by("pacer")
    late = site.role("record", "--out", "late")
    late.logged("recording")
    wire.messages.clear()
    wire.held_up_by("pacer")
    site.allow()
    assert early.wait() == late.wait() == 0
    whole, part = (cli_json("check", site.folder / name) for name in ("early", "late"))
    assert (whole["slots"], whole["slots_heard"], whole["finished"]) == (40, 40, True)
    assert (part["first_slot"], part["slots"]) == (20, 20)

    # What a journal cannot show: an access that counted and was never sent.
    lines = (site.folder / "early/wire.jsonl").read_text().splitlines(keepends=True)
    shutil.copytree(site.folder / "early", forged := site.folder / "forged")
    (forged / "wire.jsonl").write_text(
        "".join(line for line in lines if "/pacer" not in line or "access" not in line)
    )
    assert "never asked" in verdict_of(forged).violations[0].detail
    rival = next(line for line in lines if '"topic": "signal"' in line and '\\"slot\\":39,' in line)
    (forged / "wire.jsonl").write_text(
        "".join([*lines, rival.replace('fee\\":', 'fee\\":1'), '{"half'])
    )
    assert [violation.rule for violation in verdict_of(forged).violations] == ["one-signal"]
    assert cli("export", site.folder / "early").returncode == 0


@pytest.mark.long
def test_a_recording_makes_up_for_what_it_missed(site, mosquitto, wire):
    site.allow(10)
    clock = site.clock(*FLAGS[:-1], 0)
    site.pacer(), site.agent("rest", "--count", 3), site.authority("both", "--count", 2)
    wire.held_up_by("pacer")
    recorder = site.role("record", "--out", "heard")
    recorder.logged("recording")
    wire.messages.clear()
    wire.held_up_by("pacer")
    recorder.signal(signal.SIGSTOP)
    mosquitto.kill()
    mosquitto.start()
    site.allow(30)
    wire.reach(30)
    recorder.signal(signal.SIGCONT)
    recorder.logged("connected again")
    site.allow(40)
    wire.reach(40)
    wire.messages.clear()
    wire.held_up_by("pacer")
    for process in (recorder, clock):
        process.signal(signal.SIGTERM)
        process.wait()
    verdict = verdict_of(site.folder / "heard")
    assert (verdict.ok, verdict.first_slot, verdict.slots) == (True, 10, 30)
    assert verdict.slots_heard < 30


def test_export_gives_tables_that_pandas_reads_and_that_match_the_summary(tmp_path):
    summary = simulate(**GAME, enforcement="no-relay", out=tmp_path)
    assert cli("export", tmp_path).returncode == 0
    accesses = pd.read_csv(tmp_path / "export/accesses.csv")
    pd.testing.assert_frame_equal(
        accesses, pd.read_json(tmp_path / "export/accesses.jsonl", lines=True)
    )
    wins = accesses[(accesses.result == "success") & accesses.paid]
    assert [(wins.seat == seat).sum() for seat in range(6)] == summary.successes
    assert (accesses.result == "collision").sum() == summary.collisions
    assert (10**9 - accesses.groupby("seat").commission.sum()).tolist() == summary.balances
    assert len(pd.read_csv(tmp_path / "export/turns.csv")) == 120
    with (tmp_path / "export/agents.csv").open() as file:
        assert [row["strategy"] for row in csv.DictReader(file)] == ["bully"] + ["courteous"] * 5


@pytest.mark.parametrize(
    "text",
    [
        "=1+1",
        "+1",
        "-x",
        "@a",
        " =1",
        "\t1",
        "007",
        "12e345678901",
        "1-2",
        "MAR1",
        "true",
        "1" * 16,
    ],
)
def test_what_a_spreadsheet_would_change_is_marked_as_text(text):
    assert cell(text) == f"'{text}"


@pytest.mark.parametrize("value", ["agent-1", "42", "3fa4c2", "market", -5, 0.5, None])
def test_everything_else_is_left_alone(value):
    assert cell(value) == value
