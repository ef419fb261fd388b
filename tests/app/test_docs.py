"""The manual's examples work, and it leaves nothing out."""

import json
import re
import shlex
import subprocess
import sys

import manual
import pytest
import typer.main
from harness import ENVIRONMENT, ROOT, cli
from manual import PAGES

import ca3nony
from ca3nony import Scenario
from ca3nony.agents.loading import BUILT_IN
from ca3nony.cli import application
from ca3nony.protocol.scenario import pairings
from ca3nony.results.listening import recording

MANUAL = "\n".join(PAGES.values())
SCRIPTS = [code for code in manual.blocks(MANUAL, "python") if not code.startswith("# ")]


@pytest.mark.long
@pytest.mark.parametrize("code", SCRIPTS, ids=lambda code: code.splitlines()[0])
def test_a_python_example_runs(tmp_path, code):
    (tmp_path / "example.py").write_text(code, encoding="utf-8")
    runner = ["-m", "pytest", "-q"] if "def test_" in code else []
    subprocess.run(
        [sys.executable, *runner, "example.py"], cwd=tmp_path, env=ENVIRONMENT, check=True
    )


def follow(page, folder):
    """What each step prints. Those that need Docker are followed in tests/compose."""
    manual.prepare(PAGES[page], folder)
    steps = [
        (script, shown) for script, shown in manual.steps(PAGES[page]) if "docker" not in script
    ]
    return [manual.type_in(script, shown, folder) for script, shown in steps]


def the_tutorial(printed, _):
    assert all("has north" in text and "has south" in text for text in printed)
    assert ["blocked" in text for text in printed] == [False, True, True]


def the_walk_through(_, folder):
    """Each message on the page is a part of one that was sent."""

    def is_part(shown, sent):
        if isinstance(shown, dict):
            return all(is_part(value, sent.get(key)) for key, value in shown.items())
        if isinstance(shown, list):
            return len(shown) == len(sent) and all(map(is_part, shown, sent))
        return shown == sent

    sent = [*filter(None, recording.read(folder / "three/wire.jsonl"))]
    page = PAGES["docs/how-it-works/game.md"]
    examples = re.findall(r"`([\w/-]+)`\n```json\n(.*?)```", page, re.DOTALL)
    assert len(examples) == page.count("```json")
    for topic, text in examples:
        on_topic = (it.model_dump(mode="json") for it in sent if it.topic == topic)
        assert any(is_part(json.loads(text), message) for message in on_topic), text


def two_lines(alike):
    def check(printed, _):
        first, second = printed[0].splitlines()
        assert (first == second) == alike

    return check


def the_depot(printed, folder):
    assert printed[1].startswith("passed")
    holds = ca3nony.export(folder / "depot").holds
    assert {row["name"] for row in holds} == {"lorry", "van-1", "van-2"}


def three_turns(printed, _):
    assert len({*re.findall(r" has (\w+ in context \d)", printed[0])}) == 3


def two_plots(_, folder):
    assert all([*(folder / name).glob("*.png")] for name in ("curves", "hidden"))


# What some pages promise beyond the lines that they show.
RESULTS = {
    "docs/tutorial.md": the_tutorial,
    "docs/how-it-works/game.md": the_walk_through,
    "docs/how-it-works/failures.md": two_lines(alike=True),
    "docs/how-it-works/quotas.md": two_lines(alike=False),
    "docs/guides/depot.md": the_depot,
    "docs/guides/python.md": three_turns,
    "docs/guides/radio.md": two_plots,
}


@pytest.mark.long
@pytest.mark.parametrize(
    "page", [page for page, text in PAGES.items() if manual.steps(text) and page != "README.md"]
)
def test_a_page_works_as_typed(page, tmp_path):
    printed = follow(page, tmp_path)
    if page in RESULTS:
        RESULTS[page](printed, tmp_path)


def test_every_command_is_shown_with_flags_that_exist():
    commands = typer.main.get_command(application()).commands
    typed = "".join(manual.blocks(MANUAL, "(?:sh|console)")).replace("\\\n", "")
    for line in re.findall(r"^(?:\$ )?ca3nony (.*)", typed, re.MULTILINE):
        name, *words = shlex.split(line, comments=True)
        offered = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert {word for word in words if re.match(r"--\w", word)} <= offered | {"--help"}, line


def test_the_reference_is_up_to_date_and_leaves_nothing_out():
    import fields
    import generate
    import python_api

    for path, text in generate.generated().items():
        assert path.read_text(encoding="utf-8") == text, "run make docs, and commit its changes"
    keys = " ".join(keys for _, _, keys in fields.KEY_SECTIONS).split()
    assert sorted([*keys, "version"]) == sorted(Scenario.model_fields)
    assert sorted(" ".join(python_api.SECTIONS.values()).split()) == sorted(ca3nony.__all__)
    assert all(f"`{name}`" in PAGES["docs/reference/strategies.md"] for name in BUILT_IN)
    refused = {row.key for rows in pairings.CONFLICTS.values() for row in rows}
    assert refused <= Scenario.model_fields.keys() and {*pairings.CONFLICTS} == {*pairings.Feature}


def anchors(text):
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            found = (ROOT / page).parent.joinpath(target).resolve() if target else ROOT / page
            assert found.exists(), (page, target)
            assert not anchor or anchor in anchors(found.read_text("utf-8")), (page, anchor)


def test_the_readme_shows_what_the_default_game_prints():
    shown, *_ = manual.blocks(PAGES["README.md"], "text")
    printed = cli("simulate").stdout
    assert {*map(str.strip, shown.splitlines())} <= {*map(str.strip, printed.splitlines())}
