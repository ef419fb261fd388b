"""The page, in a real browser, and the report."""

import json
import re
import signal
import urllib.error
import urllib.request

import pytest
from harness import cli, wait_for
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

import ca3nony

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


@pytest.mark.long
def test_the_page_follows_a_run_through_its_troubles(site, mosquitto, page):
    (site.folder / f"{MARKUP}.py").write_text(
        "from ca3nony.agents.strategies.deviants import Bully"
    )
    game = "--agents", 6, "--resources", 2, "--seed", 1, "--episodes", 200, "--deadline", 0
    site.allow(3)
    clock = site.clock(*game, "--mix", f"{MARKUP}.py:Bully=1")
    site.agent("bully", "--strategy", f"{MARKUP}.py:Bully")
    site.pacer(), site.agent("rest", "--count", 4), site.authority("both", "--count", 2)
    clock.logged("the game begins")
    page.goto(url := url_of(site.role("watch", "--port", 0)))  # It joins late, and finds the run.
    status = page.locator("#status")
    expect(status).to_have_text("Waiting for pacer")
    expect(tile(page, "converged")).to_have_text("no")

    site.allow(300)
    expect(tile(page, "slot")).to_have_text("300")
    expect(page.locator("#legend li")).to_have_text(["held 6", "free 0", "collision 0"])
    bully = page.locator("tbody tr.refused td")
    expect(bully.nth(2)).to_have_text(f"{MARKUP}.py:Bully")
    assert int(bully.nth(5).text_content()) > 150

    mosquitto.kill()
    expect(status).to_contain_text("The broker is lost")
    assert metrics(url)["ca3nony_broker_up", None] == 0
    mosquitto.start()
    expect(status).to_have_text("Waiting for pacer")
    clock.kill()
    expect(status).to_contain_text("The clock is lost")
    clock.start()
    site.allow()
    summary = clock.summary()
    expect(status).to_have_text("The run has ended")
    expect(tile(page, "collisions")).to_have_text(str(summary["collisions"]))
    expect(tile(page, "converged")).to_have_text(f"slot {summary['converged_at']}")
    found = metrics(url)
    assert found["ca3nony_utilization", None] == summary["utilization"]
    assert found["ca3nony_agent_refusals_total", "0"] == summary["over_quota"]
    assert [found["ca3nony_agent_cash", str(seat)] for seat in range(6)] == summary["balances"]


@pytest.mark.long
def test_run_serves_the_page_and_shows_who_is_late_or_gone(deploy_on):
    site = deploy_on(None)
    site.allow(20)
    game = "--agents", 4, "--resources", 2, "--episodes", 0, "--mix", "paced.py:Paced=1"
    run = site.start(
        "run", *game, "--slot", "20ms", "--silent-episodes", 100, "--watch", "--port", 0
    )
    url = url_of(run, "log")

    def status_of_seat_0():
        with urllib.request.urlopen(f"{url}/frame") as response:
            return next(
                (row[6] for row in json.load(response).get("agents", []) if row[0] == 0), None
            )

    wait_for(lambda: status_of_seat_0() == "late", "late")
    wait_for(lambda: status_of_seat_0() == "gone", "gone")
    with pytest.raises(urllib.error.HTTPError, match="400"):
        urllib.request.urlopen(urllib.request.Request(url, headers={"Host": "elsewhere.example"}))
    run.signal(signal.SIGINT)
    assert run.wait() == 0
    assert "Traceback" not in run.log


@pytest.mark.long
def test_a_replay_pauses_and_seeks_and_the_report_agrees(deploy_on, tmp_path, page):
    summary = ca3nony.simulate(seed=1, mix={"bully": 1}, out=tmp_path / MARKUP)
    page.goto(url_of(deploy_on(None).start("watch", MARKUP, "--port", 0)))
    expect(page.locator("#run")).to_have_text(MARKUP)
    expect(tile(page, "slot")).not_to_have_text("0")
    page.click("#play")
    expect(page.locator("#play")).to_have_text("Play")
    for slot in (400, 260, 4):
        page.locator("#slider").fill(str(slot))
        expect(tile(page, "slot")).to_have_text(str(slot))
        so_far = ca3nony.simulate(seed=1, mix={"bully": 1}, episodes=slot // 4)
        expect(tile(page, "collisions")).to_have_text(str(so_far.collisions))

    assert cli("report", MARKUP, "--plots", "plots", cwd=tmp_path).returncode == 0
    page.goto((tmp_path / MARKUP / "report.html").as_uri())
    for text in (
        MARKUP,
        summary.digest,
        "passed: 400 slots",
        f"after {summary.converged_at} slots",
    ):
        expect(page.locator("body")).to_contain_text(text)
    assert (
        page.evaluate("[...document.images].map((image) => image.naturalWidth > 0)") == [True] * 3
    )
    assert len(list((tmp_path / "plots").iterdir())) == 6
    line = ca3nony.figures(tmp_path / MARKUP)["learning"].axes[0].lines[0]
    assert line.get_ydata()[-10:].mean() == 100 * summary.utilization


@pytest.mark.long
def test_the_page_and_the_report_fit_a_phone_and_have_a_row_for_each_context(
    deploy_on, tmp_path, page
):
    folder = tmp_path / "a-run-with-a-rather-long-name-that-has-no-space"
    summary = ca3nony.simulate(agents=6, resources=3, mix={"bully": 1}, out=folder)
    assert cli("report", folder).returncode == 0
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(url_of(deploy_on(None).start("watch", folder, "--port", 0)))
    page.locator("#slider").wait_for()
    page.locator("#slider").fill("200")
    expect(tile(page, "slot")).to_have_text("200")
    box = page.locator("#grid").bounding_box()
    page.locator("#grid").hover(position={"x": box["width"] - 5, "y": 5})
    expect(page.locator("#pointed")).to_contain_text(
        f"context 0, resource 2: seat {summary.schedule[0][2]}"
    )
    heights = page.evaluate("[...document.querySelectorAll('tr')].map((row) => row.offsetHeight)")
    assert max(heights) < 30  # No cell breaks into lines.
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.goto((folder / "report.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_under_tokens_the_page_says_that_fairness_is_unknown_and_shows_the_rest(site, page):
    out = site.folder / "out"
    ca3nony.simulate(quota="token", agents=4, resources=2, episodes=8, strategy="brisk", out=out)
    page.goto(url := url_of(site.start("watch", out, "--port", 0)))
    expect(tile(page, "slot")).to_have_text("16")
    expect(tile(page, "Jain")).to_have_text("unknown")
    expect(tile(page, "utilization")).to_have_text("100.0%")
    expect(page.locator("#legend")).to_contain_text("held 4")
    assert {"ca3nony_jain", "ca3nony_agent_successes_total"}.isdisjoint(n for n, _ in metrics(url))
