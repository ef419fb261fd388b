"""The manual's examples work, and it leaves nothing out."""

import re
import shlex
import subprocess
import sys

import pytest
import typer.main
from harness import ENVIRONMENT, ROOT

from ca3nony import Scenario, Summary
from ca3nony.agents.loading import BUILT_IN
from ca3nony.cli import app

PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
MANUAL = "\n".join(PAGES.values())


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: code.splitlines()[0])
def test_a_python_example_runs(tmp_path, code):
    (tmp_path / "example.py").write_text(code, encoding="utf-8")
    runner = ["-m", "pytest", "-q"] if "def test_" in code else []
    subprocess.run(
        [sys.executable, *runner, "example.py"], cwd=tmp_path, env=ENVIRONMENT, check=True
    )


def test_every_command_is_shown_with_flags_that_exist():
    commands = typer.main.get_command(app).commands
    lines = re.findall(r"^ca3nony (.*)", "".join(blocks("sh")).replace("\\\n", ""), re.MULTILINE)
    for name, *words in (shlex.split(line, comments=True) for line in lines):
        offered = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert {word for word in words if re.match(r"--\w", word)} <= offered, name
    assert [name for name in commands if f"ca3nony {name}" not in MANUAL] == []


def test_every_key_and_strategy_is_described():
    names = [*Scenario.model_fields, *Summary.model_fields, *BUILT_IN]
    assert [name for name in names if f"`{name}`" not in MANUAL] == []


def test_every_link_leads_somewhere():
    for path, text in PAGES.items():
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text):
            assert (found := (path.parent / target).resolve()).exists(), target
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in PAGES[found].lower(), anchor
