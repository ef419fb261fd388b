import gc
import signal

import forked
import pytest
from hypothesis import settings

pytest.register_assert_rewrite("harness", "table")

from harness import Deployment, Mosquitto, Wire, need  # noqa: E402

from ca3nony.testing import (  # noqa: E402, F401
    ca3nony_agent,
    ca3nony_broker,
    ca3nony_game,
    ca3nony_lobby,
)

# Under nohup, or in the background of a script, the commands would ignore these.
signal.signal(signal.SIGHUP, signal.SIG_DFL)
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish(session):
    # What the test modules have imported is never garbage, and scanning it slows every game.
    gc.freeze()
    gc.set_threshold(50_000)
    if forked.WANTED:
        forked.start_server()


@pytest.fixture
def make_mosquitto(tmp_path):
    brokers = []

    def make(extra=""):
        brokers.append(Mosquitto(tmp_path, extra))
        return brokers[-1]

    yield make
    for broker in brokers:
        broker.kill()


@pytest.fixture
def mosquitto(make_mosquitto):
    return make_mosquitto().start()


@pytest.fixture
def deploy_on(tmp_path):
    deployments = []

    def make(url):
        deployments.append(Deployment(tmp_path, url))
        return deployments[-1]

    yield make
    for deployment in deployments:
        deployment.close()
        for process in deployment.processes:
            print(process.popen.args[1:], process.popen.returncode, process.log[-3000:], sep="\n")


@pytest.fixture
def site(mosquitto, deploy_on):
    return deploy_on(mosquitto.url)


@pytest.fixture
def listen():
    wires = []

    def make(*arguments, **options):
        wires.append(Wire(*arguments, **options))
        return wires[-1]

    yield make
    for wire in wires:
        wire.close()


@pytest.fixture
def wire(mosquitto, listen):
    return listen(mosquitto.port)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import expect, sync_playwright  # `make test-lowest` lacks it.

    expect.set_options(timeout=60_000)
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium"), args=quiet)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """Fails the test on any console error, and on any request to another host."""
    page, faults = browser.new_page(), []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", faults.append)
    own = "http://127.0.0.1:", "file:", "data:"
    page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
    yield page
    page.close()
    assert not faults
