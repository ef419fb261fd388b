"""A damaged run or a full disk gets one line, and never a wrong or a partial file."""

import resource
import signal
import sqlite3
import subprocess
from contextlib import closing

import pytest
from harness import COMMAND, ENVIRONMENT, assert_one_line, cli

import ca3nony


@pytest.fixture
def run(tmp_path):
    ca3nony.simulate(agents=4, resources=2, episodes=200, out=tmp_path / "run")
    return tmp_path / "run"


def damage(run, old, new):
    with closing(sqlite3.connect(run / "journal.sqlite")) as journal, journal:
        journal.execute("UPDATE signals SET body = replace(body, ?, ?) WHERE slot = 9", (old, new))


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("command", ["export", "report", "watch --port 0"])
def test_a_signal_that_fails_its_checksum_is_not_used(run, command):
    damage(run, '"agents":4', '"agents":5')
    before = files_in(run)
    assert_one_line(cli(*command.split(), run), "slot 9 does not match its checksum")
    assert files_in(run) == before


def test_the_functions_refuse_it_too_and_check_reports_it(run):
    damage(run, '"agents":4', '"agents":5')
    for function in (ca3nony.export, ca3nony.figures):
        with pytest.raises(ca3nony.InputError, match="is damaged"):
            function(run)
    assert "checksum" in ca3nony.check(run).violations[0].detail


@pytest.mark.parametrize("command", ["check", "export", "report"])
def test_a_signal_that_cannot_be_parsed_gets_one_line(run, command):
    damage(run, '"agents":4', '"agents"')
    assert_one_line(cli(command, run), "cannot be read" if command == "check" else "is damaged")


@pytest.mark.long
@pytest.mark.parametrize("command", ["export", "report"])
def test_a_full_disk_gets_one_line_and_leaves_the_earlier_files(run, command):
    def small_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))

    assert cli(command, run).returncode == 0
    before = files_in(run)
    result = subprocess.run(
        [COMMAND, command, run],
        env=ENVIRONMENT,
        preexec_fn=small_disk,
        capture_output=True,
        text=True,
    )
    assert_one_line(result, "cannot write", status=1)
    assert files_in(run) == before
