"""The console in Chromium, through the real nginx, to the real daemon and simulated controllers on NTCIP."""

import asyncio
import base64
import os
import re
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, closing
from http.client import HTTPSConnection

import pytest
from playwright.sync_api import expect, sync_playwright

from report.clients import ONLY_LOOPBACK, only_font
from support.networks import with_traffic
from support.outside import tool
from support.town import high_street
from support.virtual_time import VirtualLoop
from web.proxy import PASSWORD, nginx
from web.visiting import named_street, port_of, watched

pytestmark = pytest.mark.long
SCREENS = {"desktop": {"width": 1280, "height": 720}, "phone": {"width": 360, "height": 640}}
expect.set_options(timeout=60_000)


class Scene:
    """The town has a thread of its own, since Playwright takes this one's event loop. Its time passes when asked."""

    def __init__(self, folder, proxy_port, socket_path):
        self.proxy_port, self.url = proxy_port, f"https://127.0.0.1:{proxy_port}/"
        self._thread, self._stack = ThreadPoolExecutor(1), AsyncExitStack()
        self._runner = asyncio.Runner(loop_factory=VirtualLoop)
        data = named_street(with_traffic(high_street()))
        town = watched(folder, data, socket=socket_path, mode="approve", protocols=["ntcip"])
        self.place = self.run(self._stack.enter_async_context(town))
        self.wait(40)

    def run(self, work):
        return self._thread.submit(self._runner.run, work).result()

    def wait(self, seconds, first=lambda: None):
        async def work():
            first()
            await self.place.wait(seconds)

        self.run(work())

    def close(self):
        self.run(self._stack.aclose())
        self._thread.submit(self._runner.close).result()
        self._thread.shutdown()


@pytest.fixture
def scene(tmp_path, socket_path):
    with nginx(socket_path.parent) as (port, path), closing(Scene(tmp_path, port, path)) as made:
        yield made


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    env = os.environ | {"FONTCONFIG_FILE": str(only_font(tmp_path_factory.mktemp("fonts")))}
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=tool("chromium"), args=ONLY_LOOPBACK, env=env)


@pytest.fixture(params=SCREENS)
def open_as(request, browser):
    """Opens a page with this user logged in. No page may raise an error, or break its content security policy."""
    contexts, errors = [], []

    def open_page(user, url):
        login = {"username": user, "password": PASSWORD}
        contexts.append(
            browser.new_context(viewport=SCREENS[request.param], http_credentials=login, ignore_https_errors=True)
        )
        page = contexts[-1].new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: "Content Security" in message.text and errors.append(message.text))
        page.clock.install()
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not errors


def comes_to_show(page, selector, text):
    """Without a reload, and with nothing wider than the screen."""
    page.clock.fast_forward(5000)
    expect(page.locator(selector).first).to_contain_text(text, use_inner_text=True)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def confirm(page, scene, button, reason):
    page.get_by_label("Reason").fill(reason)
    page.get_by_role("button", name=button).click()
    comes_to_show(page, "h1", "Waiting for the answer")
    scene.wait(70)
    comes_to_show(page, "h1", "Done")


def test_a_shift_on_call(scene, open_as):
    place = scene.place
    plan = place.status.groups[0].awaiting

    # A viewer sees the plan, and is refused.
    viewer = open_as("vic", f"{scene.url}plan?id={plan}")
    comes_to_show(viewer, "main", "Who is worse off")
    expect(viewer.get_by_role("link", name="Approve")).to_have_count(0)
    assert viewer.evaluate(
        "plan => fetch(`approve?plan=${plan}`, {method: 'POST', body: new URLSearchParams({reason: 'mine'}),"
        "headers: {'X-Remote-User': 'ana'}}).then(answer => answer.status)",
        plan,
    ) == 403  # fmt: skip
    viewer.goto(f"{scene.url}approve?plan={plan}")
    comes_to_show(viewer, "main", "You are vic, and may look but not act")
    viewer.close()
    scene.wait(40)
    assert place.on_own_plans()

    # An approval.
    page = open_as("ana", scene.url)
    comes_to_show(page, "h1", "1 plan waits for approval")
    page.get_by_role("link", name="Review the plan").click()
    comes_to_show(page, "main", "Who is worse off")
    page.get_by_role("link", name="Approve this plan").click()
    confirm(page, scene, f"Approve plan {plan}", "<b>looks right</b>")
    scene.run(place.until_in_step())
    assert place.on_plan()

    # A fault and its recovery, under a page that has a fragment, is scrolled, and has something typed in it.
    page.goto(f"{scene.url}#groups")
    comes_to_show(page, "h1", "All is well")
    page.get_by_role("searchbox").fill("elm street and")
    page.evaluate("window.notReloaded = true; document.body.style.paddingBottom = '100vh'")
    page.evaluate("document.getElementById('map').scrollIntoView()")
    map_top = pytest.approx(page.locator("#map").bounding_box()["y"], abs=2)
    assert page.locator("#map svg:visible").first.bounding_box()["height"] < page.viewport_size["height"]
    scene.wait(31, first=place["B"].flash)
    comes_to_show(page, "h1", "High St & Elm St (B) is in flash")
    assert page.title().startswith("⚠ High St & Elm St (B) is in flash")
    assert page.locator("#map").bounding_box()["y"] == map_top
    scene.wait(61, first=place["B"].end_flash)
    comes_to_show(page, "h1", "All is well")
    assert (page.evaluate("window.notReloaded"), page.locator("#map").bounding_box()["y"]) == (True, map_top)

    # A release until a time, of a signal found by its cross streets.
    page.get_by_role("button", name="Find").click()
    comes_to_show(page, "h1", "High St & Elm St (B)")
    page.get_by_role("link", name="Release").click()
    page.get_by_label("Until").fill("08:30")
    confirm(page, scene, "Release High St & Elm St", "crash")
    assert [each.commanded_pattern != 0 for each in place] == [True, False, True, True]
    page.get_by_role("link", name="History").click()
    comes_to_show(page, "main", "ana asked to release High St & Elm St (B) until 08:30. Reason: crash")
    comes_to_show(page, "main", f"ana asked to approve plan {plan}. Reason: <b>looks right</b>")
    page.goto(scene.url)
    page.locator('#map a[href="signal?id=B"]:visible').click()
    comes_to_show(page, "#holds", "until 08:30")
    scene.run(place.wait_until("2031-06-02T08:31"))
    assert place.on_plan()
    comes_to_show(page, ".state-line", re.compile("In step|In transition"))

    # The daemon stops under pages that are open through the proxy and on the port.
    on_port = open_as("nobody", f"http://127.0.0.1:{port_of(place.monitor)}/")
    scene.run(place.stop())
    place.monitor.close()
    for each in (page, on_port):
        comes_to_show(each, "#unreachable", "Greenband cannot be reached")
        expect(each.locator("#unreachable")).to_be_in_viewport()
        expect(each.locator("#verdict")).to_be_hidden()
        assert "cannot be reached" in each.title()
    on_port.goto(scene.url.replace("//", f"//vic:{PASSWORD}@") + "#groups")
    comes_to_show(on_port, "h1", "Greenband cannot be reached")

    # It starts again, and the pages come back by themselves.
    place.monitor.console.snapshot = None
    place.monitor.follow(place.daemon.config.site.web)
    for each in (page, on_port):
        comes_to_show(each, "h1", "Greenband is starting")
    scene.wait(5, first=lambda: (place.start(), place.daemon.listeners.append(place.monitor.after_pass)))
    comes_to_show(page, "h1", "High St & Elm St (B)")
    comes_to_show(on_port, "h1", "All is well")
    expect(page.locator("#unreachable")).to_be_hidden()


def test_the_proxy_lets_in_only_its_users_and_only_under_their_own_names(scene):
    def ask(method, login, **headers):
        context = ssl.create_default_context()
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        headers = {"Origin": scene.url.rstrip("/"), "Content-Type": "application/x-www-form-urlencoded"} | headers
        headers |= {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"} if login else {}
        with closing(HTTPSConnection("127.0.0.1", scene.proxy_port, context=context, timeout=60)) as connection:
            connection.request(method, "/release", "reason=test" if method == "POST" else None, headers)
            return connection.getresponse().status

    claims = {"X-Remote-User": "ana", "X_Remote_User": "ana"}
    assert ask("GET", None, **claims) == ask("POST", "ana:guess") == 401
    assert ask("POST", f"vic:{PASSWORD}", **claims) == 403
    assert ask("POST", f"ana:{PASSWORD}", Origin="https://127.0.0.1") == 403
    assert not list(scene.place.folder.path.glob("*.request"))
    assert ask("POST", f"zoë:{PASSWORD}", **claims) == 303
    scene.wait(70)
    assert [hold.author for hold in scene.place.status.holds] == ["zoë"]
