"""The manual's examples work, and it leaves nothing out."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main
from harness import ENVIRONMENT, ROOT, cli, free_port

from ca3nony import Scenario, Summary
from ca3nony.agents.loading import BUILT_IN
from ca3nony.cli import application
from ca3nony.protocol.scenario import pairings, pairings_page

PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
MANUAL = "\n".join(PAGES.values())


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


# An example that starts with a file's name is a program for a broker, and has a test of its own.
FILES = {code.split()[1]: code for code in blocks("python") if code.startswith("# ")}


@pytest.mark.parametrize(
    "code",
    [code for code in blocks("python") if code not in FILES.values()],
    ids=lambda code: code.splitlines()[0],
)
@pytest.mark.long
def test_a_python_example_runs(tmp_path, code):
    (tmp_path / "example.py").write_text(code, encoding="utf-8")
    runner = ["-m", "pytest", "-q"] if "def test_" in code else []
    subprocess.run(
        [sys.executable, *runner, "example.py"], cwd=tmp_path, env=ENVIRONMENT, check=True
    )


@pytest.fixture
def programs(tmp_path):
    assert FILES.keys() == {"van.py", "post.py", "together.py"}
    for name, code in FILES.items():
        (tmp_path / name).write_text(code, encoding="utf-8")


@pytest.mark.long
def test_the_tutorial_works_as_typed(tmp_path, programs):
    _, *steps = re.findall(r"```sh\n(.*?)```", PAGES[ROOT / "docs/tutorial.md"], re.DOTALL)
    env = ENVIRONMENT | {"PATH": f"{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"}
    printed = [
        subprocess.check_output(
            ["bash", "-ec", step.replace("18831", str(free_port()))],
            cwd=tmp_path,
            env=env,
            stderr=subprocess.STDOUT,
            text=True,
        )
        for step in steps
    ]
    assert all("has north" in text and "has south" in text for text in printed)
    assert ["blocked" in text for text in printed] == [False, True, True]
    assert "Traceback" not in "".join(printed)


def test_many_agents_share_a_process(site, mosquitto, programs):
    clock = site.clock("--agents", 3, "--resource-names", "north,south", "--episodes", 40)
    site.authority("both", "--count", 2)
    command = [sys.executable, "together.py", mosquitto.url]
    printed = subprocess.check_output(command, cwd=site.folder, env=ENVIRONMENT, text=True)
    assert len({line.partition(" has ")[2] for line in printed.splitlines()}) == 3
    assert clock.summary()["finished"]


def test_every_command_is_shown_with_flags_that_exist():
    commands = typer.main.get_command(application()).commands
    lines = re.findall(r"^ca3nony (.*)", "".join(blocks("sh")).replace("\\\n", ""), re.MULTILINE)
    for name, *words in (shlex.split(line, comments=True) for line in lines):
        offered = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert {word for word in words if re.match(r"--\w", word)} <= offered, name
    assert [name for name in commands if f"ca3nony {name}" not in MANUAL] == []


def test_every_key_and_strategy_is_described():
    names = [*Scenario.model_fields, *Summary.model_fields, *BUILT_IN]
    assert [name for name in names if f"`{name}`" not in MANUAL] == []


def test_the_page_of_what_goes_with_what_is_made_from_the_table():
    assert PAGES[ROOT / "docs/combinations.md"] == f"{pairings_page.page()}\n"
    keys = {row.key for rows in pairings.CONFLICTS.values() for row in rows}
    assert keys <= Scenario.model_fields.keys() and {*pairings.CONFLICTS} == {*pairings.Feature}


def headings(page):
    return PAGES[page].lower().replace("`", "")


def test_every_link_leads_somewhere():
    for path, text in PAGES.items():
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text):
            assert (found := (path.parent / target).resolve()).exists(), target
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in headings(found), anchor


def test_the_readme_shows_what_the_default_game_prints():
    shown = re.search(r"```text\n(.*?)```", PAGES[ROOT / "README.md"], re.DOTALL)[1]
    printed = cli("simulate").stdout
    assert {*map(str.strip, shown.splitlines())} <= {*map(str.strip, printed.splitlines())}
