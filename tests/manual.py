"""Reads the manual's pages, and follows one as a user would.

A fenced block whose first line is `# name.ext` is a file to save. An `sh` block is typed, and a
`text` block right after it has some of the lines that it prints. A `console` block is only shown.
"""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from harness import ENVIRONMENT, ROOT, free_port

PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def files(text):
    named = re.findall(r"^```\w+\n(# (\w+\.\w+)\n.*?)^```", text, re.DOTALL | re.MULTILINE)
    return {name: content for content, name in named}


def steps(text):
    """Each `sh` block, with the lines that it is shown to print."""
    pattern = r"^```sh\n(.*?)^```\n(?:```text\n(.*?)^```)?"
    return re.findall(pattern, text, re.DOTALL | re.MULTILINE)


def prepare(text, folder):
    (folder / "examples").symlink_to(ROOT / "examples")
    for name, content in files(text).items():
        (folder / name).write_text(content, encoding="utf-8")


def type_in(script, shown, folder, env=ENVIRONMENT):
    """Returns all that the script printed, which must include the lines that are `shown`."""
    port = str(free_port())
    path = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
    env = env | {"PATH": path, "npm_config_audit": "false", "npm_config_offline": "true"}
    with (folder / "printed").open("w+", encoding="utf-8") as printed:
        command = ["bash", "-e", "-o", "pipefail", "-c", re.sub(r"1883\d", port, script)]
        options = {"stdout": printed, "stderr": subprocess.STDOUT, "start_new_session": True}
        with subprocess.Popen(command, cwd=folder, env=env, **options) as shell:
            try:
                status = shell.wait(400)
            finally:  # A script that has failed may leave its background jobs.
                with suppress(ProcessLookupError):
                    os.killpg(shell.pid, signal.SIGKILL)
        printed.seek(0)
        output = printed.read()
    assert status == 0 and "Traceback" not in output, f"{script}\n{output}"
    lines = [" ".join(line.split()) for line in output.splitlines()]
    for line in map(" ".join, map(str.split, shown.splitlines())):
        assert any(line in found for found in lines), f"{script}\nlacks {line!r} in\n{output}"
    return output
