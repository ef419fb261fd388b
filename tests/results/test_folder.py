"""Run folders that are resumed, copied, restored and read in awkward places."""

import json
import multiprocessing
import os
import shutil
import signal
import sqlite3
import tempfile
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from harness import assert_one_line, cli, cli_json, flags_of, free_port, wait_for
from table import Table

import ca3nony
from ca3nony.agents.assembly import clock_agent
from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol import limits
from ca3nony.results.folder import RunFolder
from ca3nony.results.stored import open_run
from ca3nony.results.views.run_view import RunView

GAME = {"agents": 8, "resources": 2, "episodes": 40}
PACED = (
    *flags_of(GAME),
    "--strategy",
    "paced.py:Paced",
    "--run",
    "default",
    "--out",
    "out",
    "--json",
)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def last_slot(folder):
    with Journal.open(folder / "journal.sqlite") as journal:
        return journal.last and journal.last.slot


@pytest.fixture
def stop_at(site, wire):
    def stop(slot, number, *flags):
        site.allow(slot)
        run = site.role("run", *PACED, "--agents-per-process", 4, *flags)
        wire.reach(slot)
        os.killpg(run.popen.pid, number)
        run.wait()
        return site.folder / "out"

    return stop


@pytest.mark.long
def test_a_refused_resume_changes_no_byte_and_names_the_flag(site, stop_at):
    before = contents(out := stop_at(40, signal.SIGTERM))
    nowhere = "--broker", f"mqtt://127.0.0.1:{free_port()}", "--wait", 0.1, "--log-level", "error"
    for command, cause, status in [
        (("run", *PACED), "was started with --agents-per-process 4", 2),
        (("clock", *PACED, "--deadline", 9, *nowhere), "connection refused", 1),
    ]:
        assert_one_line(cli(*command, cwd=site.folder), cause, status)
        assert contents(out) == before
    site.allow()
    summary = site.role("run", *PACED, "--agents-per-process", 4).summary()
    assert (summary["agents"], summary["digest"]) == (8, ca3nony.simulate(**GAME).digest)


@pytest.mark.long
def test_a_hang_up_writes_the_summary_and_a_resume_stores_its_new_pacing(stop_at):
    out = stop_at(20, signal.SIGHUP)
    assert json.loads((out / "summary.json").read_text())["slots"] == 20
    stop_at(40, signal.SIGKILL, "--deadline", 77)
    assert tomllib.loads((out / "scenario.toml").read_text())["deadline"] == 77
    with Journal.open(out / "journal.sqlite") as journal:
        assert journal.scenario.deadline == 77


def test_a_killed_run_is_whole_when_copied_and_its_main_file_keeps_up(site, wire, tmp_path):
    site.allow(100)
    run, out, alone = site.role("run", *PACED), tmp_path / "out", tmp_path / "alone"
    alone.mkdir()
    wire.reach(100)

    def synced():
        shutil.copy(out / "journal.sqlite", alone)
        try:
            return last_slot(alone) == 100
        except ca3nony.Ca3nonyError:  # It was copied in the middle of a write.
            return False

    wait_for(synced, "the standing game to reach the main file")
    run.kill()
    assert cli_json("check", shutil.copytree(out, tmp_path / "copy"))["slots"] == 100


@pytest.mark.long
def test_a_backup_restored_beside_a_stale_log_is_whole(site, stop_at):
    backup = (stop_at(20, signal.SIGTERM) / "journal.sqlite").read_bytes()
    out = stop_at(120, signal.SIGKILL)
    assert (out / "journal.sqlite-wal").stat().st_size
    (out / "journal.sqlite").write_bytes(backup)
    assert cli_json("check", out)["slots"] == 20
    assert (out / "journal.sqlite").read_bytes() == backup
    site.allow()
    summary = site.role("run", *PACED, "--agents-per-process", 4).summary()
    assert summary["digest"] == ca3nony.simulate(**GAME).digest


def _as_a_plain_user(folder):
    if os.geteuid() == 0:
        os.seteuid(65_534)
    with open_run(folder) as run:
        slots = sum(1 for _ in run.steps)
    with Journal.open(folder / "journal.sqlite") as journal:
        scenario = journal.scenario
    try:
        with Journal.resume(journal.path, scenario, scenario, print) as journal:
            journal.save_memory("agent", 1, "")
    except ca3nony.Ca3nonyError as error:
        return slots, str(error)
    return slots, ""


@pytest.mark.parametrize("mode", ["DELETE", "WAL"])
def test_a_read_only_folder_is_read_and_is_named_as_why_it_cannot_be_written(mode):
    with tempfile.TemporaryDirectory() as name:  # pytest's own are closed to other users.
        ca3nony.simulate(**GAME, out=(folder := Path(name)))
        with closing(sqlite3.connect(folder / "journal.sqlite")) as database:
            database.execute(f"PRAGMA journal_mode = {mode}")
        for path in (*folder.iterdir(), folder):
            path.chmod(0o555)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            slots, error = pool.apply(_as_a_plain_user, [folder])
    assert slots == 161
    assert "let this user read and write" in error


def test_a_journal_is_used_from_another_thread():
    table = Table(**GAME).reach(10)
    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(table.finish).result().digest == ca3nony.simulate(**GAME).digest


def test_a_step_of_the_wall_clock_leaves_the_rate_sound(monkeypatch):
    table, now = Table(**GAME).reach(10), time.time()
    monkeypatch.setattr(time, "time", lambda: now - 3_600)
    assert table.finish().slots_per_second > 0


def test_a_clock_resumes_only_its_own_folder(tmp_path):
    scenario = ca3nony.Scenario()
    clocks = [("north-east", "x"), ("east", "x"), ("a.b", "c"), ("a", "b.c")]
    clocks += [("n" * 128, "r" * 127 + last) for last in "12"]
    folders = [RunFolder.of_clock(tmp_path, *clock, scenario).path for clock in clocks]
    assert len(set(folders)) == len(clocks)
    assert [RunFolder.of_clock(tmp_path, *clock, scenario).path for clock in clocks] == folders


def test_the_report_of_a_stopped_run_shows_the_summarys_last_episode(tmp_path):
    table = Table(path=tmp_path / "journal.sqlite", agents=16, resources=4, seed=3).reach(6)
    view = RunView.at_the_end_of(tmp_path)
    shown = [[seat if seat >= 0 else None for seat in row] for row in view.grid.last_episode]
    assert shown == table.tallied.summary("roles").schedule
    assert view.grid.last_episode != view.grid.rows


def test_export_names_each_tenant_of_a_seat_and_guesses_no_strategy(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_DEPARTED", 0)
    table = Table(path=tmp_path / "journal.sqlite", agents=2, resources=2, episodes=0).reach(10)
    table.leave(table.agents[1])
    foreign = clock_agent("foreign", "1")
    foreign.source.join_message.planned = False
    table.reach(20).attach(foreign)
    table.reach(40)
    assert cli("export", tmp_path).returncode == 0
    accesses = pd.read_csv(tmp_path / "export/accesses.csv").query("seat == 1")
    assert set(accesses.query("slot < 15").name) == {"agent-1"}
    assert set(accesses.query("slot > 15").name) == {"foreign"}
    agents = pd.read_csv(tmp_path / "export/agents.csv", keep_default_na=False)
    assert agents[["seat", "name", "strategy"]].values.tolist() == [
        [0, "agent-0", "courteous"],
        [1, "agent-1", "courteous"],
        [1, "foreign", ""],
    ]
    assert [*RunView.at_the_end_of(tmp_path).agent_rows()][1][1:3] == ("foreign (after 1 more)", "")
