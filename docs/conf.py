"""Sphinx's settings. The pages are plain Markdown, so that they read well without the site too."""

import re

from sphinx.application import Sphinx

project = "ca3nony"
extensions = ["myst_parser"]
exclude_patterns = ["tools"]
myst_heading_anchors = 3
smartquotes = False  # They would turn the two hyphens of a flag into a dash.
html_theme = "furo"
html_title = "ca3nony"
html_show_copyright = False


def _add_contents(_: Sphinx, page: str, source: list[str]) -> None:
    """Give the site its sidebar: each heading of index.md, with the pages that are under it."""
    if page == "protocol":  # Its table has a row for each extension's page.
        source[0] += _hidden_contents(re.findall(r"^\| \[.*?\]\((.*?)\.md\)", source[0], re.M))
    if page != "index":
        return
    for part in re.split(r"^## ", source[0], flags=re.MULTILINE)[1:]:
        title, pages = part.partition("\n")[0], re.findall(r"^- \[.*?\]\((.*?)\.md\)", part, re.M)
        source[0] += _hidden_contents([f":caption: {title}", *pages])


def _hidden_contents(lines: list[str]) -> str:
    return "\n".join(["\n```{toctree}", ":hidden:", *lines, "```\n"])


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_contents)
