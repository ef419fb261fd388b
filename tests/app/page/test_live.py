"""The page of a live run, in a real browser."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
import urllib.error
import urllib.request

import paho.mqtt.client as mqtt
import pytest
from harness import COMMAND, ENVIRONMENT, cli_json, wait_for
from pages import MARKUP, expect_the_figures_of, metrics, open_replay, press, tile, url_of
from playwright.sync_api import expect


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
def test_the_page_says_when_it_cannot_read_a_clocks_snapshot(site, mosquitto, page):
    root = "ca3nony/v1/default"
    rules = {"resources": 2, "episodes": 100, "seed": 1, "backoff": 0.5, "quota": "cash"}
    rules |= {"enforcement": "gate", "commission_ppm": 100, "currency_episodes": 100}
    books = {"next_slot": 0, "fee": 0, "balances": {}, "served": [], "closed": False}
    heartbeat = {"run": "9c1e", "instance": "c1", "started": 1.0, "active": True, "next_slot": 0}

    def answer(client, _, message):
        ask = json.loads(message.payload)
        snapshot = {"run": "9c1e", "name": ask["name"], "instance": ask["instance"]}
        snapshot |= {"rules": rules, "books": books, "details": ""}
        client.publish(f"{root}/to/{ask['name']}/snapshot", json.dumps(snapshot))

    def says_so():
        clock.publish(f"{root}/heartbeat", json.dumps(heartbeat))
        return "snapshot cannot be read" in status.text_content()

    page.goto(url_of(site.role("watch", "--port", 0)))
    status = page.locator("#status")
    expect(status).to_have_text("Waiting for a run")
    clock = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    clock.on_message = answer
    clock.connect("127.0.0.1", mosquitto.port)
    clock.subscribe(f"{root}/ask/+")
    clock.loop_start()
    try:
        wait_for(says_so, "the page to name the trouble")
    finally:
        clock.disconnect()
        clock.loop_stop()
    expect(status).to_have_text("Waiting for a run")


def paced_run(site, page, *flags):
    """`run --watch`, held in its first episode until the page shows it."""
    site.allow(2)
    game = "--agents", 8, "--resources", 2, "--seed", 1, "--mix", "paced.py:Paced=1"
    run = site.start("run", *game, *flags, "--watch", "--port", 0, "--json", "--out", "out")
    page.goto(url_of(run, "log"))
    expect(page.locator("#status")).to_contain_text("Waiting for agent")
    return run


@pytest.mark.long
def test_a_run_that_exits_leaves_its_page_with_the_summarys_figures(site, page):
    run = paced_run(site, page, "--episodes", 4, "--broker", site.url)
    site.allow()
    expect_the_figures_of(run.summary(), page)
    expect(page.locator("#status")).to_have_text("The run has ended")
    expect(page.locator("#controls")).to_be_hidden()


@pytest.mark.long
def test_a_stopped_run_ends_on_its_summary_and_so_does_its_replay(site, page):
    run = paced_run(site, page, "--episodes", 0, "--window", 3, "--broker", site.url)
    site.allow(18)
    expect(tile(page, "episode")).to_have_text("5")
    run.signal(signal.SIGTERM)
    summary = run.summary()
    for _ in ("as run left it", "replayed"):
        expect(page.locator("#status")).to_have_text("The run was stopped")
        expect_the_figures_of(summary, page)
        open_replay(site, page, "out")


@pytest.mark.long
def test_on_a_terminal_the_replay_opens_at_the_end_and_stays_there(site, page):
    screen, terminal = pty.openpty()
    words = [COMMAND, "run", "--broker", site.url, "--episodes", "6", "--watch", "--port", "0"]
    options = {"cwd": site.folder, "env": ENVIRONMENT, "stdout": subprocess.PIPE}
    with subprocess.Popen([*words, "--json"], stderr=terminal, **options) as run:
        try:
            shown = ""
            while not (url := re.search(r"Replaying at (\S+);", shown)):
                shown += os.read(screen, 65_536).decode(errors="replace")
            page.goto(url[1])
            expect(page.locator("#play")).to_have_text("Play")
            expect_the_figures_of(json.loads(run.stdout.readline()), page)
            page.goto("data:,")
        finally:
            run.terminate()
            os.close(screen), os.close(terminal)


@pytest.mark.long
def test_watch_follows_each_of_several_short_games(site, page):
    page.goto(url := url_of(site.role("watch", "--port", 0)))
    wait_for(lambda: metrics(url)["ca3nony_broker_up", None], "the watcher")
    for agents, name in [(5, "first"), (3, "second"), (4, "second")]:
        game = "--agents", agents, "--resources", 2, "--episodes", 3, "--agents-per-process", 5
        summary = cli_json("run", *game, "--broker", site.url, "--run", name, cwd=site.folder)
        expect(tile(page, "agents / resources")).to_have_text(f"{agents} / 2")
        expect_the_figures_of(summary, page)
        expect(page.locator("#status")).to_have_text("The run has ended")
        expect(page.locator("#run")).to_have_text(name)


@pytest.mark.long
def test_the_status_tells_of_the_lobby_a_hung_server_and_a_dead_authority(site, page):
    site.clock("--agents", 3, "--resources", 1, "--episodes", 0, "--slot", "100ms")
    page.goto(url_of(watch := site.role("watch", "--port", 0)))
    status = page.locator("#status")
    expect(tile(page, "agents joined")).to_have_text("0 of 3")
    site.agent("two", "--count", 2)
    expect(tile(page, "agents joined")).to_have_text("2 of 3")
    site.agent("third")
    authority = site.authority("only")
    expect(status).to_have_text("Live")
    watch.signal(signal.SIGSTOP)
    expect(status).to_contain_text("does not answer")
    watch.signal(signal.SIGCONT)
    expect(status).to_have_text("Live")
    authority.kill()
    expect(status).to_have_text("No authority for resource 0")
    authority.start()
    expect(status).to_have_text("Live")


@pytest.mark.long
def test_lock_step_with_no_authority_is_not_called_live(site, page):
    site.clock("--agents", 2, "--resources", 1, "--episodes", 0, "--deadline", 0.5)
    site.agent("two", "--count", 2)
    authority = site.authority("only")
    page.goto(url_of(site.role("watch", "--port", 0)))
    expect(page.locator("#status")).to_have_text("Live")
    authority.signal(signal.SIGTERM)
    expect(page.locator("#status")).to_have_text(re.compile("No authority|standing still"))


@pytest.mark.long
def test_a_game_of_peers_has_no_clock_to_lose_and_no_fee(site, page):
    game = "--context", "attached", "--agents", 2, "--resources", 1, "--slot", "100ms"
    observer = site.role("observe", *game, "--episodes", 0)
    site.role("peer", *game, "--episodes", 0)
    page.goto(url_of(site.role("watch", "--port", 0)))
    expect(page.locator("#charts h2")).to_have_count(3)
    expect(page.locator("body")).not_to_contain_text(re.compile("fee", re.IGNORECASE))
    observer.kill()
    expect(page.locator("#status")).to_contain_text("The observer of the peers is lost")


@pytest.mark.long
def test_a_game_of_4096_packed_agents_is_followed_to_its_end(site, page):
    site.allow(1)
    game = "--agents", 4096, "--resources", 256, "--episodes", 2, "--strategy", "eca"
    clock = site.clock(*game, "--deadline", 0)
    site.agent("crowd", "--count", 4095), site.pacer(), site.authority("all", "--count", 256)
    page.goto(url_of(site.role("watch", "--port", 0)))
    expect(tile(page, "agents / resources")).to_have_text("4,096 / 256")
    page.screenshot(full_page=True)
    expect(page.locator("#more")).to_contain_text("300 of 4,096")
    page.fill("#filter", "crowd:4094")
    expect(page.locator("tbody tr")).to_have_count(1)
    site.allow()
    summary = clock.summary()
    expect_the_figures_of(summary, page)
    resource, seat = next((r, s) for r, s in enumerate(summary["schedule"][0]) if s is not None)
    pointed = press(page, *["Right"] * (resource + 1))
    expect(pointed).to_contain_text(f"context 0, resource {resource}: seat {seat} crowd")


VAN = """
import asyncio, sys, ca3nony

async def main():
    async with ca3nony.connect_agent(sys.argv[1], name=sys.argv[2]) as van:
        async for lease in van.leases():
            await asyncio.Future()

asyncio.run(main())
"""


@pytest.mark.long
def test_a_depots_page_counts_a_wait_while_no_signal_comes(site, request, page):
    site.clock("--hold", "15m", "--agents", 0, "--episodes", 0, "--resource-names", MARKUP[:8])
    site.authority("post")
    page.goto(url_of(site.role("watch", "--port", 0)))
    for name, status in [("early", f"holds {MARKUP[:8]}"), ("late", "waiting")]:
        van = subprocess.Popen([sys.executable, "-c", VAN, site.url, name])
        request.addfinalizer(van.wait), request.addfinalizer(van.kill)
        cells = page.locator("tbody tr", has_text=name).locator("td")
        expect(cells.last).to_have_text(status)
    expect(tile(page, "waiting")).to_have_text("1")
    expect(cells.nth(3)).to_have_text("20.0")
    expect(press(page, "Down")).to_contain_text(f"early has held {MARKUP[:8]} for")
    expect(press(page, "Down")).to_have_text(re.compile(r"late has waited for ([2-9]\.|\d\d)"))
    expect(tile(page, "utilization")).not_to_have_text("0.0%")
    expect(page.locator("#status")).to_have_text("Live")
