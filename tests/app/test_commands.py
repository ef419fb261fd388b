"""`run --agent-command` and `--authority-command`."""

import os
import re
import shlex
import signal

import psutil
import pytest
from harness import COMMAND, alive, cli, flags_of, wait_for

import ca3nony

GAME = {"agents": 2, "resources": 2, "episodes": 60, "loss": 0.2}
OURS = shlex.quote(COMMAND)


@pytest.mark.long
def test_faults_strike_a_commands_processes_and_lose_nothing(site):
    # The clock does not crash, as the summary has only what its last process dropped.
    faults = ["--faults", "drop=0.05,duplicate=0.1,reorder=0.1,partition=1,seed=2"]
    faults += ["--faults", "role=agent,crash=2", "--faults", "role=authority,crash=1"]
    commands = "--agent-command", f"{OURS} agent", "--authority-command", f"{OURS} authority"
    run = site.role("run", *flags_of(GAME), *commands, *faults, "--json", "--log-level", "info")
    summary = run.summary()
    assert summary["digest"] == ca3nony.simulate(**GAME).digest
    crashed = re.findall(r'"name": "((?:agent|authority)-\d)".*"event": "crash"', run.log)
    assert len(crashed) == 3 and summary["dropped"].keys() & {"repeat", "past-slot"}
    assert run.log.count('"event": "joined"') >= 4 + len(set(crashed))


@pytest.mark.long
def test_a_command_is_restarted_and_stopped_and_the_run_resumes(site, wire):
    site.allow(20)
    agents = (
        "--agent-command",
        f"sh -c '{OURS} agent --name $0 --strategy paced.py:Paced; exit $?' {{name}}",
    )
    run = site.role("run", *flags_of(GAME), *agents, "--run", "default", "--out", "out", "--json")
    wire.reach(20)
    next(child for child in run.children if "--strategy" in child.cmdline()).kill()
    run.logged("restarting")
    site.allow(30)
    wire.reach(30)
    family = run.children
    os.killpg(run.popen.pid, signal.SIGINT)
    assert run.wait() == 1
    wait_for(lambda: not any(map(alive, family)), "every process to end")
    site.allow()
    run.start()
    assert run.summary()["digest"] == ca3nony.simulate(**GAME).digest


@pytest.mark.long
@pytest.mark.parametrize(
    ("flags", "cause", "status"),
    [
        (["--agent-command", "no-such-program"], "cannot start no-such-program", 2),
        (["--agent-command", "'open"], "--agent-command: No closing quotation", 2),
        (["--agent-command", "true", "--agents-per-process", 2], "starts one agent", 2),
        (["--agent-command", "true --as={nmae}"], "has {nmae}; it knows {broker}", 2),
        (["--authority-command", "false"], "keeps dying", 1),
        (["--agent-command", "true"], "exited before the game began", 1),
    ],
)
def test_a_command_that_cannot_play_ends_the_run_with_the_cause(tmp_path, flags, cause, status):
    result = cli("run", *flags_of(GAME), *flags, "--log-level", "error", cwd=tmp_path)
    assert (result.returncode, cause in result.stderr.splitlines()[-1]) == (status, True), (
        result.stderr
    )
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize("wrapper_exits", [False, True])
@pytest.mark.long
def test_the_child_of_a_wrapper_neither_keeps_the_name_nor_outlives_the_run(
    site, wire, wrapper_exits
):
    site.allow(20)
    agent = f"{OURS} agent --name $0 --strategy paced.py:Paced --keep-place"
    script = f"{agent} & echo $! >> pids" + ("" if wrapper_exits else "; wait $!")
    command = "--agent-command", f"sh -c '{script}' {{name}}"
    run = site.role("run", *flags_of(GAME), *command, "--run", "default", "--json")
    wire.reach(20)
    first = [psutil.Process(int(pid)) for pid in (site.folder / "pids").read_text().split()]
    if wrapper_exits:
        run.signal(signal.SIGTERM)
        assert run.wait() == 1
    else:
        first[0].parent().kill()
        wait_for(lambda: not alive(first[0]), "the orphan to be ended")
        site.allow()
        assert run.summary()["digest"] == ca3nony.simulate(**GAME).digest
    wait_for(lambda: not any(map(alive, first)), "every process to end")
