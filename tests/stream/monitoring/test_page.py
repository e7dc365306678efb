"""The live page, in Chromium."""

import asyncio
import re
import shlex
import shutil
import signal

import numpy as np
import pytest

from benchmarks.processes import daemon
from ppmstream import Client, InputError, Problem
from ppmstream.stream.mqtt.embedded import free_port
from tests.commands import command
from tests.stream.monitoring.test_web import watched
from tests.support import SMALL, answer, small, wire

QUIET_CHROMIUM = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
HOSTILE = "<img src=x onerror=alert(1)>"
# The least contrast of any visible text with the nearest background that is not transparent.
LEAST_CONTRAST = """() => {
  const channels = (colour) => colour.match(/[\\d.]+/g).map(Number);
  const light = (colour) => channels(colour).slice(0, 3).map((c) => c / 255)
    .map((c) => c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4)
    .reduce((sum, c, k) => sum + c * [0.2126, 0.7152, 0.0722][k], 0.05);
  const ground = (node) => {
    const colour = getComputedStyle(node).backgroundColor;
    return channels(colour)[3] === 0 ? ground(node.parentElement) : colour;
  };
  const hasText = (node) => [...node.childNodes].some((n) => n.nodeType === 3 && n.data.trim());
  return Math.min(...[...document.querySelectorAll("body *")]
    .filter((node) => node.checkVisibility() && hasText(node))
    .map((node) => light(getComputedStyle(node).color) / light(ground(node)))
    .map((ratio) => Math.max(ratio, 1 / ratio)));
}"""


@pytest.fixture
def expect(need):
    try:
        from playwright.async_api import expect
    except ImportError:
        need(False, "playwright")
    expect.set_options(timeout=20_000)
    return expect


@pytest.fixture
async def page(need, expect):
    from playwright.async_api import async_playwright

    chromium = need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    async with async_playwright() as driver:
        browser = await driver.chromium.launch(executable_path=chromium, args=QUIET_CHROMIUM)
        page, errors = await browser.new_page(), []
        page.set_default_timeout(20_000)
        page.on("pageerror", lambda error: errors.append(error.message))
        page.on(
            "request", lambda request: "//127.0.0.1:" in request.url or errors.append(request.url)
        )
        yield page
        assert errors == []


def many_providers(count=1000):
    ends, names = np.arange(count), [f"ap{i}" for i in reversed(range(count))]
    return Problem.from_links(
        ends, ends, np.ones(count), np.full(count, 9), np.ones(count), None, names
    )


async def test_names_are_shown_as_text_and_a_connection_is_explained(mosquitto, page, expect):
    async with watched(mosquitto.url) as (_, address, client):
        problem = Problem.from_matrix(**SMALL | {"providers": [HOSTILE, "b"]})
        await client.publish_problem("a <b>", problem)
        await page.goto(address)
        await expect(page.locator("#objective-now")).to_have_text("14")
        cells = page.locator("#providers tr").first.locator("td")
        await expect(cells).to_have_text([HOSTILE, "", "5", "5", "2"])
        await answer(client, "a <b>", capacity={"b": 0})
        with pytest.raises(InputError):
            await answer(client, "a <b>", demand={"<i>who</i>": 1})
        await expect(page.locator("#bottleneck")).to_contain_text(f"from providers {HOSTILE}")
        await expect(page.locator("#rejections")).to_contain_text("<i>who</i>")
        assert await page.locator("img, i").count() == 0
        await page.locator("#find-connection").fill("Y")
        await expect(page.locator("#explanation")).to_contain_text("y needs 3 and gets nothing")
        await expect(page.locator("#links tr")).to_have_count(2)
        await expect(page.locator("#legend")).to_contain_text("a price is no saving")


async def test_a_frozen_or_stopped_daemons_figures_are_plainly_old(
    mosquitto, tmp_path, page, expect
):
    port = free_port()
    with daemon(tmp_path, mosquitto.url, "--http", port) as process:
        await asyncio.to_thread(process.wait_for, "ready")
        async with Client(mosquitto.url) as client:
            await client.publish_problem("n", many_providers(40))
        await page.set_viewport_size({"width": 390, "height": 500})
        await page.goto(f"http://127.0.0.1:{port}/")
        for number in signal.SIGSTOP, signal.SIGTERM:
            process.child.send_signal(signal.SIGCONT)
            await expect(page.locator("#status")).to_have_text("optimal")
            await page.locator("#legend").scroll_into_view_if_needed()
            process.child.send_signal(number)
            await expect(page.locator("#old")).to_contain_text(re.compile(r"old: from [3-9]\.\d s"))
            await expect(page.locator("#old")).to_be_in_viewport()
            await expect(page.locator("#health")).to_have_text("the daemon does not answer")
            await expect(page.locator("#status")).to_have_text("was optimal")
            assert await page.evaluate(LEAST_CONTRAST) >= 4.5


async def test_the_chosen_network_and_the_focus_stay(mosquitto, page, expect):
    async with watched(mosquitto.url) as (_, address, client):
        for name in "m", "n":
            await client.publish_problem(name, small())
        await client.allocation("n")
        await page.goto(address)
        await expect(page.locator("#name")).to_have_text("m")
        await page.get_by_role("button", name="n optimal").focus()
        await client.publish_problem("a", small())
        await answer(client, "n", capacity=[0, 0])
        await expect(page.locator("#networks bdi")).to_have_text(["n", "a", "m"])
        await expect(page.locator("#name")).to_have_text("m")
        await expect(page.get_by_role("button", name="n short")).to_be_focused()

        async def late(route):
            await asyncio.sleep(1.5)
            await route.continue_()

        await page.route("**/page.json?network=a&*", late)
        await page.get_by_role("button", name="a optimal").click()
        await page.get_by_role("button", name="n short").click()
        await expect(page.locator("#name")).to_have_text("n")
        for _ in range(20):
            await asyncio.sleep(0.1)
            assert await page.locator("#name").text_content() == "n"
        await page.reload()
        await expect(page.locator("#name")).to_have_text("n")


async def test_providers_hold_still_and_are_found_by_name(mosquitto, page, expect):
    names = page.locator("#providers td:first-child")
    async with watched(mosquitto.url) as (_, address, client):
        await client.publish_problem("n", many_providers())
        await page.goto(address)
        await expect(names.first).to_have_text("ap0")
        await page.locator("#order").select_option("load")
        await names.nth(2).select_text()
        await answer(client, "n", demand={500: 5})
        await expect(page.locator("#objective-now")).to_have_text("1,004")
        assert (await page.evaluate("String(getSelection())")).strip() == "ap2"
        await expect(names.first).to_have_text("ap0")
        await page.get_by_role("button", name="Sort again").click()
        await expect(names.first).to_have_text("ap499")
        await page.locator("#find-provider").fill("AP7")
        await expect(names.first).to_have_text("ap7")
        await expect(page.locator("#provider-names option").first).to_have_attribute("value", "ap7")
        for box, note in ("provider", "#more-providers"), ("network", "#network-count"):
            await page.locator(f"#find-{box}").fill("nowhere")
            await expect(page.locator(note)).to_contain_text("No match")
        await expect(page.locator("#empty")).to_be_hidden()


async def test_networks_in_trouble_come_first_and_say_what_is_wrong(mosquitto, page, expect):
    async with (
        watched(mosquitto.url) as (_, address, _),
        wire(mosquitto.url, "+/allocation") as bare,
    ):
        for k in range(250):
            await bare.send(
                f"n{k:03}/problem", id=1, **SMALL | ({"capacity": [1, 1]} if k == 240 else {})
            )
        await bare.send("n249/update", source="feed", k=3, from_one=True, demand={"x": 1})
        await bare.first("n249/allocation", stale=True)
        await page.goto(address)
        await expect(page.locator("#network-count")).to_contain_text("250 in all, 2 in trouble")
        await expect(page.locator("#networks bdi").nth(1)).to_have_text("n249")
        await expect(page.locator("#name")).to_have_text("n240")
        await page.get_by_role("button", name="n249").click()
        await expect(page.locator("#stale")).to_contain_text(
            re.compile("source 'feed'.*ends when each")
        )


async def test_a_device_left_out_is_named_and_a_healthy_network_looks_so(mosquitto, page, expect):
    rng = np.random.default_rng(0)
    cost = rng.uniform(1, 9, (20, 61))
    demand = np.append(np.full(21, 6), rng.uniform(0.1, 0.2, 40))  # no two large ones fit together
    async with watched(mosquitto.url) as (_, address, client):
        await client.publish_problem("n", Problem.from_matrix(cost, 10, demand), single_source=True)
        allocation = await client.allocation("n")
        await page.goto(address)
        await expect(page.locator("#status.bad")).to_have_text("approximate")
        left_out = allocation.connections[allocation.unmet.argmax()]
        await expect(page.locator("#unserved")).to_contain_text(
            re.compile(rf"served:.* {left_out}\b")
        )
        await answer(client, "n", capacity=[13] * 20)
        await expect(page.locator("#status.good")).to_have_text("feasible")
        await expect(page.locator("#meaning")).to_contain_text("All demand is served")


async def test_an_empty_page_gives_a_command_that_works_and_a_standby_says_so(
    mosquitto, tmp_path, page, expect
):
    async with watched(mosquitto.url) as (_, address, _):
        await page.goto(address)
        await expect(page.locator("#command")).to_contain_text(mosquitto.url)
        _, *line = shlex.split(await page.locator("#command").text_content())
        await asyncio.to_thread(command, *line, "--steps", 2)
        await expect(page.locator("#name")).to_have_text("simulation")
        with daemon(tmp_path, mosquitto.url, "--http", port := free_port()) as process:
            await asyncio.to_thread(process.wait_for, "standing by")
            await page.goto(f"http://127.0.0.1:{port}/")
            await expect(page.locator("#empty")).to_contain_text("is a standby")
            await expect(page.locator("#command")).to_be_hidden()


@pytest.mark.parametrize("scheme", ["light", "dark"])
async def test_it_is_readable_on_a_phone_and_quiet_for_a_screen_reader(
    mosquitto, page, expect, scheme
):
    names = {"providers": ["access-point-west", "\u05e9\u05e2\u05e8 7"]}
    huge = {
        "capacity": [9.87e14, 9_876_543],
        "demand": [9.87e14, 3e6, 9e6],
        "cost": np.full((2, 3), 7e5),
    }
    async with watched(mosquitto.url) as (_, address, client):
        await client.publish_problem("n", Problem.from_matrix(**SMALL | names | huge))
        await page.emulate_media(color_scheme=scheme)
        await page.set_viewport_size({"width": 360, "height": 700})
        await page.goto(address)
        await expect(page.locator("#bottleneck")).to_contain_text("\u2068\u05e9\u05e2\u05e8\u2069")
        assert await page.evaluate("document.documentElement.scrollWidth") <= 360
        assert (await page.locator("#providers td").first.bounding_box())["width"] > 90
        assert await page.evaluate(LEAST_CONTRAST) >= 4.5
        await page.evaluate(
            """window.changes = 0; new MutationObserver(() => window.changes++)
              .observe(document.querySelector("[role=status]"),
                {childList: true, characterData: true, subtree: true})"""
        )
        await asyncio.sleep(2.2)
        assert await page.evaluate("window.changes") == 0


async def test_a_load_is_shown_against_its_tiers_its_minimum_and_its_resources(
    mosquitto, page, expect
):
    fields = {"tiers": {"a": [(2, 1), (4, 2)]}, "min_load": {"b": 5}}
    fields |= {"resources": {"memory": [8, 16]}, "use": {"memory": 3}}
    async with watched(mosquitto.url) as (_, address, client):
        await client.publish_problem("n", Problem.from_matrix(**SMALL, **fields))
        await page.goto(address)
        captions = [
            "beyond 2, a unit costs 1 more",
            "memory: 4 of 8",
            "minimum 5",
            "memory: 5 of 16",
        ]
        await expect(page.locator("#providers .caption")).to_have_text(captions)
        await expect(page.locator("#providers .mark.tier")).to_have_count(2)
        await expect(page.locator("#providers .mark.minimum")).to_have_count(1)
