"""Self-contained HTML pages. Every piece of text is escaped here."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import NewType

Html = NewType("Html", str)

_MAX_UNWRAPPED = 30  # A table cell with more characters than this may wrap.
_STYLE = """
:root { color-scheme: light dark; --paper: #fff; --ink: #1c1c1c; --faint: #666; --rule: #ccc;
        --shade: #f3f3f3; --alert: #fde8d7; --warning: #8a5300; --danger: #b3261e }
@media (prefers-color-scheme: dark) {
  :root { --paper: #16181c; --ink: #e8e8e8; --faint: #a3a7ad; --rule: #44484f;
          --shade: #24272d; --alert: #43261a; --warning: #f2b84b; --danger: #ff9d94 }
}
body { font: 15px/1.5 system-ui, sans-serif; color: var(--ink); background: var(--paper);
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid var(--rule) }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem .2rem 0; text-align: left; vertical-align: top;
         border-bottom: 1px solid var(--shade); white-space: nowrap }
td.long { white-space: normal; overflow-wrap: anywhere; min-width: 11rem }
.scroll { overflow-x: auto }
h1, p, li { overflow-wrap: anywhere }
img { max-width: 100%; min-width: 38rem }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: var(--shade); padding: .6rem }
.alert { background: var(--alert) }
"""


def tag(name: str, text: object, *, alert: bool = False) -> Html:
    """An element that holds this text. With `alert` it is highlighted."""
    content = str(text)
    classes = []
    if alert:
        classes.append("alert")
    if len(content) > _MAX_UNWRAPPED:
        classes.append("long")
    attribute = f' class="{" ".join(classes)}"' if classes else ""
    return Html(f"<{name}{attribute}>{escape(content)}</{name}>")


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], alert_on: str | None = None
) -> Html:
    """A table, in which each row that has a cell equal to `alert_on` is highlighted."""
    lines = ["".join(tag("th", title) for title in header)] if header else []
    lines += ["".join(tag("td", cell, alert=alert_on in row) for cell in row) for row in rows]
    body = "\n".join(f"<tr>{line}</tr>" for line in lines)
    return Html('<div class="scroll"><table>' + body + "</table></div>")


def image(url: str, description: str) -> Html:
    return Html(f'<p class="scroll"><img src="{escape(url)}" alt="{escape(description)}"></p>')


def document(title: str, parts: Iterable[Html], more_style: str = "") -> str:
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    body = "\n".join([tag("h1", title), *parts])
    style = f"<style>{_STYLE}{more_style}</style>"
    return f'<!doctype html>\n<html lang="en">{head}{tag("title", title)}{style}\n{body}\n'
