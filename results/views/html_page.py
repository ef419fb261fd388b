"""Self-contained HTML pages. Every piece of text is escaped here."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from typing import NewType

Html = NewType("Html", str)

_MAX_UNWRAPPED = 30  # A table cell with more characters than this may wrap.
_STYLE = """
body { max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid var(--rule) }
th, td { padding: .2rem .8rem .2rem 0; border-bottom: 1px solid var(--shade) }
td.long { white-space: normal; overflow-wrap: anywhere; min-width: 11rem }
.scroll { overflow-x: auto }
h1, p, li { overflow-wrap: anywhere }
img { max-width: 100% }
.scroll img { min-width: 38rem }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: var(--shade); padding: .6rem }
.alert { background: var(--alert) }
@media (max-width: 48rem) { tr:has(td:nth-child(2):last-child) td { white-space: normal } }
/* A plot is drawn on white. This swaps light and dark, and keeps each hue. */
@media (prefers-color-scheme: dark) { img { filter: invert(.91) hue-rotate(180deg) } }
"""


def theme() -> str:
    """The style sheet that the live page has too."""
    return resources.files(__package__).joinpath("theme.css").read_text("utf-8")


def tag(name: str, text: object, *, alert: bool = False, classes: str = "") -> Html:
    """An element that holds this text. With `alert` it is highlighted."""
    content, names = str(text), classes.split()
    if alert:
        names.append("alert")
    if len(content) > _MAX_UNWRAPPED:
        names.append("long")
    attribute = f' class="{" ".join(names)}"' if names else ""
    return Html(f"<{name}{attribute}>{escape(content)}</{name}>")


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], alert_on: str | None = None
) -> Html:
    """A table, in which each row that has a cell equal to `alert_on` is highlighted."""
    lines = ["".join(tag("th", title) for title in header)] if header else []
    lines += ["".join(tag("td", cell, alert=alert_on in row) for cell in row) for row in rows]
    body = "\n".join(f"<tr>{line}</tr>" for line in lines)
    return Html('<div class="scroll"><table>' + body + "</table></div>")


def image(url: str, description: str, narrow_url: str | None = None) -> Html:
    """A narrow screen shows the picture at `narrow_url`, or else lets the wide one scroll."""
    wide = f'<img src="{escape(url)}" alt="{escape(description)}">'
    if narrow_url is None:
        return Html(f'<p class="scroll">{wide}</p>')
    narrow = f'<source media="(max-width: 40rem)" srcset="{escape(narrow_url)}">'
    return Html(f"<p><picture>{narrow}{wide}</picture></p>")


def document(title: str, parts: Iterable[Html], more_style: str = "") -> str:
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    body = "\n".join([tag("h1", title), *parts])
    style = f"<style>{theme()}{_STYLE}{more_style}</style>"
    return f'<!doctype html>\n<html lang="en">{head}{tag("title", title)}{style}\n{body}\n'
