"""The package as a user gets it: not editable, and away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from harness import ENVIRONMENT, ROOT, need

import ca3nony

FOLDERS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"][
    "package-dir"
].values()


@pytest.mark.parametrize("origin", ["wheel", "git"])
@pytest.mark.long
def test_run_works_when_installed_beside_a_users_own_agents_py(tmp_path, origin):
    source, site, work = tmp_path / "source", tmp_path / "site", tmp_path / "work"
    for folder in FOLDERS:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    shipped = [
        path for folder in FOLDERS for path in (source / folder).rglob("*") if path.is_file()
    ]
    pip = [sys.executable, "-m", "pip", "-q"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    if origin == "wheel":
        subprocess.run([*pip, "wheel", *offline, "-w", tmp_path, source], check=True)
        wanted = next(tmp_path.glob("*.whl"))
        packed = [
            name for name in zipfile.ZipFile(wanted).namelist() if name.startswith("ca3nony/")
        ]
        assert len(packed) == len(shipped)
    else:
        git = [need("git"), "-C", source, "-c", "user.name=test", "-c", "user.email=test@invalid"]
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "all", "--no-gpg-sign"]):
            subprocess.run([*git, *step], check=True)
        wanted = f"git+{source.as_uri()}"
    subprocess.run([*pip, "install", *offline, "--target", site, wanted], check=True)

    work.mkdir()
    (work / "agents.py").write_text(
        f"import ca3nony\nassert ca3nony.__file__.startswith({str(site)!r})\n"
        "from ca3nony.agents.strategies.courteous import Courteous as Mine\n"
    )
    command = [site / "bin/ca3nony", "run", "--agents", "4", "--strategy", "agents:Mine", "--json"]
    output = subprocess.check_output(
        command, cwd=work, env=ENVIRONMENT | {"PYTHONPATH": os.fspath(site)}
    )
    assert json.loads(output)["digest"] == ca3nony.simulate(agents=4).digest
