import asyncio
import shutil
import urllib.error
import urllib.request
from contextlib import asynccontextmanager

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from ppmstream import Client, InputError, Problem
from ppmstream.stream.daemon import Settings, running
from ppmstream.stream.monitoring import web
from ppmstream.stream.mqtt import Broker
from tests.support import SMALL, answer, small, until

QUIET_CHROMIUM = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
HOSTILE = "<img src=x onerror=alert(1)>"


@asynccontextmanager
async def watched(url):
    async with (
        running(Settings(Broker(url))) as daemon,
        web.serving(("127.0.0.1", 0), daemon.view) as page,
        Client(url) as client,
    ):
        yield daemon, page, client


async def get(url, **request):
    def fetch():
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                urllib.request.Request(url, **request)
            ) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    return await asyncio.to_thread(fetch)


def test_the_address_is_loopback_unless_given():
    assert [web.parse_address(text)[0] for text in ("80", ":80", "[::1]:80")] == [
        "127.0.0.1",
        "127.0.0.1",
        "::1",
    ]


async def test_health_readiness_and_metrics(mosquitto):
    async with watched(mosquitto.url) as (daemon, page, client):
        await client.publish_problem("n", small())
        await answer(client, "n", demand=[1, 0, 0])
        await asyncio.sleep(0.2)
        families = text_string_to_metric_families((await get(page + "metrics"))[1])
        values = {sample.name: sample.value for family in families for sample in family.samples}
        assert (values["ppmstream_objective"], values["ppmstream_updates_total"]) == (1, 1)
        assert 0.2 <= values["ppmstream_data_age_seconds"] < 60
        assert await get(page + "readyz") == (200, "ready\n")
        assert (await get(page, method="POST"))[0] == 405
        assert (await get(page, headers={"Host": "elsewhere.example"}))[0] == 403
        assert (await get(page + "../web.py"))[0] == 404
        mosquitto.kill()
        await until(lambda: not daemon.view().connected)
        assert await get(page + "readyz") == (503, "not connected to the broker\n")
        assert (await get(page + "healthz"))[0] == 200


async def test_the_page_in_a_browser(mosquitto, need):
    chromium = need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    try:
        from playwright.async_api import async_playwright, expect
    except ImportError:
        need(False, "playwright")
    many = Problem.from_links(
        np.arange(1000), np.arange(1000), np.ones(1000), np.full(1000, 2), np.ones(1000)
    )
    async with watched(mosquitto.url) as (_, address, client), async_playwright() as driver:
        await client.publish_problem(
            "a <b>", Problem.from_matrix(**SMALL | {"providers": [HOSTILE, "b"]})
        )
        await client.publish_problem("many", many)
        page = await (
            await driver.chromium.launch(executable_path=chromium, args=QUIET_CHROMIUM)
        ).new_page()
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error.message))
        page.set_default_timeout(20_000)
        expect.set_options(timeout=20_000)
        await page.goto(address)
        await expect(page.locator("#objective-now")).to_have_text("14")
        await expect(page.locator("#providers tr").first.locator("td")).to_have_text(
            [HOSTILE, "", "5", "5", "2"]
        )

        await answer(client, "a <b>", capacity={"b": 0})
        with pytest.raises(InputError):
            await answer(client, "a <b>", demand={"<i>who</i>": 1})
        await expect(page.locator("#bottleneck")).to_contain_text(
            f"need 9 from providers {HOSTILE}"
        )
        await expect(page.locator("#rejections")).to_contain_text("<i>who</i>")
        assert await page.locator("img, i").count() == 0

        await page.set_viewport_size({"width": 390, "height": 800})
        await page.locator("#find-connection").fill("y")
        await expect(page.locator("#explanation")).to_contain_text("y needs 3 and gets nothing")
        await expect(page.locator("#links tr")).to_have_count(2)
        await expect(page.locator("#facts")).to_contain_text("newest data")
        await expect(page.locator("#legend")).to_contain_text("full")
        assert await page.evaluate("document.documentElement.scrollWidth") <= 390

        await page.get_by_role("button", name="many").click()
        await expect(page.locator("#providers tr")).to_have_count(15)
        await page.locator("#find-provider").fill("777")
        await expect(page.locator("#providers tr")).to_have_count(1)
        assert not errors
        assert all(url.startswith(address) for url in requests)
