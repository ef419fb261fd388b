"""Writes the pages that are made from the code. They are committed, so they can be read as is."""

import json
from pathlib import Path

import combinations
import commands
import fields
import python_api

from ca3nony.protocol import asyncapi

DOCS = Path(__file__).parent.parent
_NOTICE = "<!-- `make docs` generates this page from the code. -->"
_PAGES = {
    "reference/combinations.md": combinations.page,
    "reference/commands.md": commands.page,
    "reference/python.md": python_api.page,
    "reference/scenario.md": fields.scenario_page,
    "reference/summary.md": fields.summary_page,
}


def generated() -> dict[Path, str]:
    """The text of each file, by its path."""
    texts = {name: "\n\n".join([*filter(None, page()), _NOTICE]) for name, page in _PAGES.items()}
    texts["asyncapi.json"] = json.dumps(asyncapi.document(), indent=1, ensure_ascii=False)
    return {DOCS / name: f"{text}\n" for name, text in texts.items()}


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
