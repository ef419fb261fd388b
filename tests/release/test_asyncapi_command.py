"""Both releases offered a command that prints the protocol's AsyncAPI document."""

import json
import subprocess
import sys
from pathlib import Path


def test_the_module_prints_the_manuals_document():
    printed = subprocess.check_output([sys.executable, "-m", "ca3nony.protocol.asyncapi"])
    in_the_manual = Path(__file__).parents[2] / "docs" / "asyncapi.json"
    assert json.loads(printed) == json.loads(in_the_manual.read_bytes())
