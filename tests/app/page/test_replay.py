"""The page of a stored run, and its report, in a real browser."""

import re

import networkx
import pytest
from harness import cli
from pages import MARKUP, metrics, open_replay, press, seek, tile, url_of
from playwright.sync_api import expect

import ca3nony

COLOUR_OF_THE_PAGE = "getComputedStyle(document.body).backgroundColor"
# The elements that reach beyond the screen, or whose own text is cut off.
CUT_OFF = """[...document.querySelectorAll("td, th, img, canvas, svg, dd, p")].filter((it) =>
    it.getBoundingClientRect().right > innerWidth || it.scrollWidth > it.clientWidth + 1
).map((it) => it.outerHTML.slice(0, 80))"""


@pytest.fixture
def site(deploy_on):
    return deploy_on(None)


def open_report(page, folder):
    assert cli("report", folder).returncode == 0
    page.goto((folder / "report.html").as_uri())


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


def test_under_tokens_the_page_says_that_fairness_is_unknown_and_shows_the_rest(site, page):
    out = site.folder / "out"
    ca3nony.simulate(quota="token", agents=4, resources=2, episodes=8, strategy="brisk", out=out)
    page.goto(url := url_of(site.start("watch", out, "--port", 0)))
    expect(tile(page, "slot")).to_have_text("16")
    expect(tile(page, "Jain")).to_have_text("unknown")
    expect(tile(page, "utilization")).to_have_text("100.0%")
    expect(page.locator("#legend")).to_contain_text("held 4")
    assert {"ca3nony_jain", "ca3nony_agent_successes_total"}.isdisjoint(n for n, _ in metrics(url))


def test_a_page_with_no_room_does_not_freeze(site, tmp_path, page):
    ca3nony.simulate(episodes=2, out=tmp_path / "out")
    open_replay(site, page, "out")
    for width in (60, 30, 1, 800):
        page.set_viewport_size({"width": width, "height": 300})
        page.evaluate("new Promise(requestAnimationFrame)")
    expect(press(page, "Down")).to_contain_text("context 0, resource 0")


def test_the_mark_and_the_text_under_the_pointer_are_of_the_slot_just_played(site, tmp_path, page):
    ca3nony.simulate(agents=6, resources=2, seed=1, episodes=8, out=tmp_path / "out")
    turns = ca3nony.export(tmp_path / "out").turns
    states = {row["slot"]: row["state"] for row in turns if row["resource"] == 0}
    open_replay(site, page, "out", 1)
    page.locator("#canvas").hover(position={"x": 60, "y": 5})
    for slot in range(0, 24, 3):
        seek(page, slot + 1)
        expect(page.locator("#note")).to_contain_text("marks context 0, the last to be played")
        shown = "seat" if states[slot] == "success" else states[slot]
        expect(page.locator("#pointed")).to_contain_text(f"context 0, resource 0: {shown}")
    assert len({states[slot] for slot in range(0, 24, 3)}) > 1


@pytest.mark.long
def test_events_are_marked_and_leave_nothing_stale(site, tmp_path, page):
    events = [{"at": 20, "leave": 4}, {"at": 39, "join": 4}]
    game = {"agents": 6, "resources": 2, "episodes": 40, "strategy": "brisk", "seed": 1}
    summary = ca3nony.simulate(**game, events=events, mix={"patient": 2}, out=tmp_path / "out")
    recovered, never = summary.reconverged
    assert recovered and never is None
    open_replay(site, page, "out", 59)
    expect(tile(page, "converged")).to_have_text(f"slot {summary.converged_at}")
    seek(page, 78)
    expect(tile(page, "converged")).to_have_text(f"again at slot {60 + recovered:.0f}")
    seek(page, 79)  # K has grown again, and its old rows had the agents that have left.
    kinds = ["held 2", "free 0", "collision 0", "not seen 4"]
    expect(page.locator("#legend li")).to_have_text(kinds)
    seek(page)
    expect(tile(page, "converged")).to_have_text("not since slot 79")
    expect(page.locator("#changes")).to_contain_text("slot 60: 4 left; slot 79: 4 joined")
    expect(page.locator("svg").first.locator("line.change")).to_have_count(2)
    open_report(page, tmp_path / "out")
    expect(page.locator("table").last).to_contain_text("at=20, leave=4; at=39, join=4")
    expect(page.locator("table").last).to_contain_text("patient=2")
    expect(page.locator("body")).not_to_contain_text(re.compile(r"[\[{]"))


def test_the_paid_share_is_shown_where_it_differs(site, tmp_path, page):
    game = {"episodes": 30, "mix": {"bully": 1}, "enforcement": "no-relay"}
    lines = ca3nony.simulate(**game, out=tmp_path / "out").lines()
    open_replay(site, page, "out")
    assert "paid" in lines["utilization"]
    expect(tile(page, "utilization")).to_have_text(lines["utilization"])
    expect(tile(page, "Jain")).to_have_text(lines["Jain index"])
    expect(page.locator("path.paid")).to_have_count(2)
    seek(page, 100)
    expect(tile(page, "utilization")).to_contain_text("paid")


@pytest.mark.parametrize("game", [{"quota": "token"}, {"context": "attached", "slot": "50ms"}])
def test_a_game_with_no_fee_has_no_plot_of_one(game, tmp_path):
    ca3nony.simulate(**game, agents=4, resources=2, episodes=4, out=tmp_path)
    titles = [panel.get_title("left") for panel in ca3nony.figures(tmp_path)["learning"].axes]
    assert "Colliding accesses per slot" in titles and "Fee" not in str(titles)


def lattice(folder):
    graph = networkx.relabel_nodes(networkx.grid_2d_graph(4, 4), lambda at: f"<b>{at[0]}{at[1]}")
    rows = "".join(f"{one},{other}\n" for one, other in graph.edges)
    (folder / "links.csv").write_text(f"source,target\n{rows}")
    return graph


@pytest.mark.long
@pytest.mark.parametrize("hops", [1, 2])
def test_the_network_has_each_nodes_turn_and_the_pairs_that_collide(site, tmp_path, page, hops):
    conflicts = networkx.power(lattice(tmp_path), hops)
    game = {"topology": tmp_path / "links.csv", "hops": hops, "resources": 2, "episodes": 2}
    summary = ca3nony.simulate(**game, seed=2, out=tmp_path / "out")
    accesses = [row for row in ca3nony.export(tmp_path / "out").accesses if row["episode"] == 1]
    names = summary.agent_names
    pairs = {
        (names[one["seat"]], names[other["seat"]])
        for one in accesses
        for other in accesses
        if (one["slot"], one["resource"]) == (other["slot"], other["resource"])
        and conflicts.has_edge(names[one["seat"]], names[other["seat"]])
    }
    assert pairs and any(summary.turns)
    open_replay(site, page, "out")
    expect(page.locator("#legend")).to_contain_text(f"colliding pairs {len(pairs) // 2}")
    for name, turns in zip(names, summary.turns, strict=True):
        has = "context {} on resource {}".format(*turns[0]) if turns else "no turn"
        rivals = ", ".join(other for other in names if (name, other) in pairs)
        collides = f"; it collides with {rivals}" if rivals else ""
        expect(press(page, "Right")).to_have_text(f"{name} has {has}{collides}")
    panel = ca3nony.figures(tmp_path / "out")["network"].axes[0]
    links, colliding = (len(lines.get_segments()) for lines in panel.collections[:2])
    assert (links, colliding) == (24, len(pairs) // 2)


@pytest.mark.long
def test_the_timeline_has_the_holds_and_the_cash_that_export_has(site, tmp_path, page):
    game = {"hold": "15m", "agents": 5, "resource_names": ["ac1", "dc1"], "episodes": 6}
    summary = ca3nony.simulate(**game, seed=1, out=tmp_path / "out")
    holds = sorted(ca3nony.export(tmp_path / "out").holds, key=lambda row: row["start"])
    open_replay(site, page, "out")
    at_first = [row for row in holds if row["resource"] == 0]
    for hold in at_first:
        minutes = round(15 * (hold["end"] - hold["start"]))
        expect(press(page, "Right")).to_have_text(f"{hold['name']} held ac1 for {minutes} min")
    cash = page.locator("tbody td:nth-child(4)")
    expect(cash).to_have_text([f"{balance / 1e6:.1f}" for balance in summary.balances])
    seek(page, summary.slots // 2)
    expect(tile(page, "waiting")).to_have_text("3")
    expect(page.locator("tbody td:last-child", has_text="holds")).to_have_count(2)
    figures = ca3nony.figures(tmp_path / "out")
    assert len(figures["timeline"].axes[0].collections[0].get_paths()) == len(at_first)
    ends = [line.get_ydata()[-1] for line in figures["cash"].axes[0].lines]
    assert ends == [balance / 1e6 for balance in summary.balances]


@pytest.mark.long
@pytest.mark.parametrize(
    "game",
    [
        {"mix": {"bully": 1}, "load": 0.5, "resource_names": ["a" * 40, MARKUP]},
        {"topology": "random", "radio_range": 0.4, "strategy": "neighbourly"},
        {"hold": "15m", "resource_names": ["a" * 40, MARKUP]},
    ],
)
def test_the_page_and_the_report_fit_a_dark_phone(site, tmp_path, page, game):
    folder = tmp_path / "a-run-with-a-rather-long-name-that-has-no-space"
    summary = ca3nony.simulate(**game, agents=6, episodes=5, out=folder)
    page.set_viewport_size({"width": 375, "height": 800})
    page.emulate_media(color_scheme="dark")
    open_replay(site, page, folder, summary.slots - 1)
    expect(page.locator("#legend li").first).to_be_visible()
    reached = []
    for _ in range(6):
        page.keyboard.press("Shift+Tab" if not reached else "Tab")
        reached.append(page.evaluate("document.activeElement.id"))
        assert page.evaluate("document.activeElement.offsetHeight") >= 44
    assert reached[:5] == ["play", "slider", "speed", "canvas", "filter"]
    assert (page.evaluate(CUT_OFF), page.evaluate(COLOUR_OF_THE_PAGE)) == ([], "rgb(22, 24, 28)")
    open_report(page, folder)
    assert (page.evaluate(CUT_OFF), page.evaluate(COLOUR_OF_THE_PAGE)) == ([], "rgb(22, 24, 28)")
    # Each plot is the one that was laid out for a phone, and is darkened.
    looks = "[...document.images].map((it) => [it.naturalWidth, getComputedStyle(it).filter])"
    assert all(width < 800 and "invert" in look for width, look in page.evaluate(looks))


@pytest.mark.long
@pytest.mark.parametrize(
    "game",
    [
        {"hold": "15m", "episodes": 12},
        {"topology": "random", "radio_range": 0.5, "strategy": "neighbourly"},
        {"events": [{"at": 5, "leave": 2}], "strategy": "brisk"},
    ],
)
def test_a_run_whose_start_was_cut_ends_as_the_whole_one_does(site, tmp_path, page, game):
    shown = []
    for keep_slots in (0, 20):
        size = {"agents": 6, "resources": 2, "episodes": 40, "keep_slots": keep_slots}
        ca3nony.simulate(**size | game, out=tmp_path / str(keep_slots))
        open_replay(site, page, str(keep_slots))
        expect(page.locator("#legend li").first).to_be_visible()
        tiles = [text for text in page.locator("#tiles div").all_inner_texts() if "/s" not in text]
        shown.append([tiles, *(page.inner_text(part) for part in ("#legend", "tbody"))])
    assert shown[0] == shown[1] and page.locator("#slider").get_attribute("min") != "0"


def test_a_node_that_has_left_is_not_drawn_as_lacking_a_turn(tmp_path):
    game = {"topology": "random", "radio_range": 0.3, "agents": 8, "strategy": "neighbourly"}
    summary = ca3nony.simulate(**game, episodes=40, events=["at=20,leave=3"], out=tmp_path)
    assert summary.served == 1 and not ca3nony.figures(tmp_path)["network"].legends
