"""Helpers for reading the page in a browser."""

import re
import urllib.request

from harness import wait_for
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

MARKUP = "<img src=x onerror=alert(1)>"


def url_of(process, stream="output"):
    return wait_for(lambda: re.search(r"http://[\d.:]+", getattr(process, stream)), "the URL")[0]


def tile(page, name):
    return (
        page.locator("#tiles div")
        .filter(has=page.locator("dt", has_text=re.compile(f"^{name}(,|$)")))
        .locator("dd")
    )


def metrics(url):
    with urllib.request.urlopen(f"{url}/metrics") as response:
        families = text_string_to_metric_families(response.read().decode())
    return {(s.name, s.labels.get("seat")): s.value for family in families for s in family.samples}


def open_replay(site, page, folder, slot=None):
    """Show a stored run at a slot, or at its last."""
    page.goto(url := url_of(site.start("watch", folder, "--port", 0)))
    seek(page, slot)
    return url


def seek(page, slot=None):
    slider = page.locator("#slider")
    expect(slider).to_be_visible()
    slider.fill(slider.get_attribute("max") if slot is None else str(slot))
    if slot is None:
        expect(page.locator("#status")).not_to_have_text("Replay")
    elif tile(page, "slot").count():
        expect(tile(page, "slot")).to_have_text(f"{slot:,}")


def press(page, *keys):
    """Move the cursor in the picture. The first key puts it on the first item."""
    page.locator("#canvas").focus()
    for key in keys:
        page.keyboard.press(f"Arrow{key}")
    return page.locator("#pointed")


def expect_the_figures_of(summary, page):
    expect(tile(page, "slot")).to_have_text(f"{summary['slots']:,}")
    expect(tile(page, "utilization")).to_have_text(f"{summary['utilization']:.1%}")
    expect(tile(page, "Jain")).to_have_text(f"{summary['jain']:.3f}")
    expect(tile(page, "collisions")).to_have_text(f"{summary['collisions']:,}")
