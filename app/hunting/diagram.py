"""The page of a failure: a sequence diagram of the messages around it, with the faults marked."""

from collections.abc import Iterator
from html import escape
from pathlib import Path

from ca3nony.hunting.case import Case, Failure
from ca3nony.hunting.faults import CLOCK, AimedFault
from ca3nony.hunting.transcript import Entry, kind_of
from ca3nony.hunting.trial import Played
from ca3nony.protocol import messages as m
from ca3nony.protocol.messages.wake import Wake
from ca3nony.results.views import html_page
from ca3nony.results.views.html_page import Html, tag

# How many entries are shown before and after each fault and the failure.
_BEFORE, _AFTER = 12, 5
_STYLE = """
.lanes, .row svg { display: block; width: 100%; overflow: visible }
.heading { position: sticky; top: 0; background: var(--paper); font-weight: 600; z-index: 1 }
.heading, .row summary { display: grid; grid-template-columns: 2.6rem 1fr; align-items: center }
.row summary { cursor: pointer; list-style: none }
.row summary:hover { background: var(--shade) }
.row .slot, .gap { color: var(--faint); font-size: .85em }
.row svg, .lanes { fill: currentColor; font-size: 13px }
.life { stroke: var(--rule) }
.arrow { stroke: currentColor; stroke-width: 1.5 }
.lost .arrow, .held .arrow, .missing .arrow { stroke-dasharray: 5 4 }
.lost svg, .held svg { color: var(--faint) }
.fault { border-left: 4px solid var(--warning) }
.fault svg, .fault .remark { color: var(--warning) }
.wrong { border-left: 4px solid var(--danger); background: var(--alert) }
.wrong svg, .wrong .remark { color: var(--danger) }
.row:not(.fault, .wrong) { border-left: 4px solid transparent }
.remark { grid-column: 2; font-weight: 600; font-size: .9em; overflow-wrap: anywhere }
.gap { text-align: center; margin: .4rem 0 }
.row pre { margin: .2rem 0 .2rem 2.6rem }
"""
_FATE_CLASSES = {"lost": "lost", "held up": "held"}


def page(case: Case, played: Played, replay: Path) -> str:
    failure = played.failure
    assert failure is not None
    facts = [
        ("slot", failure.slot),
        ("member", failure.member),
        ("what happened", failure.detail),
        ("sent", failure.sent),
        ("due", failure.due),
    ]
    parts = [html_page.table((), facts), tag("h2", "The faults that were injected")]
    if played.faults:
        parts.append(Html(f"<ol>{''.join(tag('li', fault) for fault in played.faults)}</ol>"))
    else:
        parts.append(tag("p", "None. It fails in an undisturbed game."))
    parts += [
        tag("h2", "The messages"),
        tag("p", "Time runs downward. Open a row to see the whole message."),
        Html(f'<div id="diagram">{"".join(_diagram(played, failure))}</div>'),
    ]
    if played.output:
        parts += [tag("h2", f"What {failure.member} last printed"), tag("pre", played.output)]
    game = case.scenario
    shape = f"{game.agents} agents on {game.resources} resource(s), with the seed {game.seed}."
    command = f"ca3nony hunt --replay {replay} -- YOUR_COMMAND"
    parts += [tag("h2", "To play it again"), tag("p", f"The game has {shape}"), tag("pre", command)]
    title = f"{failure.member} fails in slot {failure.slot}: {failure.rule}"
    return html_page.document(title, parts, _STYLE)


def _diagram(played: Played, failure: Failure) -> Iterator[str]:
    """Only the members that have a part in the failure get a lane."""
    everyone = {entry.member for entry in played.transcript}
    involved = {failure.member, *(fault.member for fault in played.faults)}
    involved |= everyone & {*failure.detail.split()}
    first, *others = sorted(involved - {CLOCK}) or sorted(everyone - {CLOCK}) or [failure.member]
    names = [first, CLOCK, *others] if others else [CLOCK, first]
    lanes = {name: 100 * (index + 0.4) / (len(names) - 0.2) for index, name in enumerate(names)}
    entries, wrong = _with_the_failure([e for e in played.transcript if e.member in lanes], failure)
    marked = [wrong, *(index for index, entry in enumerate(entries) if entry.fault)]
    shown = {index for at in marked for index in range(at - _BEFORE, at + _AFTER + 1)}
    titles = "".join(_label(x, 18, name) for name, x in lanes.items())
    heading = f'<span>slot</span><svg class="lanes" height="26">{titles}</svg>'
    yield f'<div class="heading">{heading}</div>'
    left_out = 0
    for index, entry in enumerate(entries):
        if index not in shown:
            left_out += 1
            continue
        if left_out:
            yield f'<p class="gap">{left_out:,} more message(s)</p>'
        left_out = 0
        yield _row(entry, lanes, played.faults, failure if index == wrong else None)


def _with_the_failure(entries: list[Entry], failure: Failure) -> tuple[list[Entry], int]:
    """The entries, and the index of the wrong one. That is added if nothing wrong was sent."""
    for index, entry in enumerate(entries):
        if entry.text == failure.sent:
            return entries, index
    at = sum(entry.slot <= failure.slot for entry in entries)
    missing = Entry(failure.slot, failure.member, f"never came: {failure.due}")
    # A stalled clock repeats itself for a long time, and a few repeats show that well enough.
    while at > 2 and entries[at - 1].text in (it.text for it in entries[max(0, at - 6) : at - 2]):
        at -= 1
    return [*entries[:at], missing], at


def _row(
    entry: Entry, lanes: dict[str, float], faults: list[AimedFault], failure: Failure | None
) -> str:
    classes, remarks = ["row", _FATE_CLASSES.get(entry.fate, "")], []
    if entry.fault:
        classes.append("fault")
        remarks.append(f"Fault {faults.index(entry.fault) + 1}: {entry.fault}.")
    if failure:
        classes.append("wrong")
        remarks.append(f"Failure: {failure.detail}. Due: {failure.due:.200}")
    lifelines = "".join(
        f'<line class="life" x1="{x:.1f}%" x2="{x:.1f}%" y1="0" y2="100%"/>' for x in lanes.values()
    )
    drawing = _arrow(entry, lanes) if entry.direction else _event(entry, lanes)
    return (
        f'<details class="{" ".join(filter(None, classes))}"><summary>'
        f'<span class="slot">{entry.slot}</span><svg height="36">{lifelines}{drawing}</svg>'
        + "".join(f'<span class="remark">{escape(remark)}</span>' for remark in remarks)
        + f"</summary>{tag('pre', entry.text)}</details>"
    )


def _arrow(entry: Entry, lanes: dict[str, float]) -> str:
    start, end = lanes[CLOCK], lanes[entry.member]
    if entry.direction == "to clock":
        start, end = end, start
    middle = (start + end) / 2
    head = "▶" if end > start else "◀"
    if entry.fate in _FATE_CLASSES:  # It does not get there, or not yet.
        end, head = start + 0.7 * (end - start), "✕" if entry.fate == "lost" else "‖"
    fate = "" if entry.fate == "delivered" else f" ({entry.fate.removeprefix('delivered ')})"
    anchor = "end" if end > start else "start"
    return (
        f'<line class="arrow" x1="{start:.1f}%" x2="{end:.1f}%" y1="26" y2="26"/>'
        f'<text x="{end:.1f}%" y="30.5" text-anchor="{anchor}" aria-hidden="true">{head}</text>'
        + _label(middle, 17, _in_short(entry) + fate)
    )


def _event(entry: Entry, lanes: dict[str, float]) -> str:
    x = lanes[entry.member]
    anchor, shift = ("end", -10) if x > 50 else ("start", 10)
    return (
        f'<circle cx="{x:.1f}%" cy="18" r="5"/>'
        f'<text x="{x:.1f}%" dx="{shift}" y="22" text-anchor="{anchor}">'
        f"{escape(entry.text[:48])}</text>"
    )


def _label(x: float, y: float, text: str) -> str:
    return f'<text x="{x:.1f}%" y="{y}" text-anchor="middle">{escape(text)}</text>'


def _in_short(entry: Entry) -> str:
    match message := entry.message:
        case None:
            return entry.text.partition(" ")[0][:30]
        case m.Access() | m.Spend():
            return f"{kind_of(message)} {message.slot}: resource {message.resource}"
        case Wake():
            result = f", {message.result}" if message.result else ""
            return f"wake {message.slot} since {message.since}{result}"
        case m.Grant():
            seconds = "no end" if message.seconds is None else f"{message.seconds:.2g} s"
            return f"grant {message.slot}: {seconds}"
        case m.Use():
            return f"use of {message.resource} {'ends' if message.ended else 'begins'}"
        case m.Report():
            return f"outcome {message.slot}: {message.outcome.state}"
        case m.History() if message.signals:
            return f"history {message.signals[0].slot} to {message.signals[-1].slot}"
    return f"{kind_of(message)} {getattr(message, 'slot', '')}".rstrip()
