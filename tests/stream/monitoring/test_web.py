import asyncio
import os
import re
import shutil
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from ppmstream import Client, InputError
from ppmstream.stream.daemon import Settings, running
from ppmstream.stream.monitoring import metrics, web
from ppmstream.stream.mqtt import Broker
from tests.support import ROOT, answer, small, until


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


async def metric_samples(page):
    families = text_string_to_metric_families((await get(page + "metrics"))[1])
    samples = (sample for family in families for sample in family.samples)
    return {
        (own.name.removeprefix("ppmstream_"), *own.labels.values()): own.value for own in samples
    }


async def test_moves_rejections_and_providers_have_metrics(mosquitto, monkeypatch):
    monkeypatch.setattr(metrics, "_MOST_PROVIDERS", 3)
    async with watched(mosquitto.url) as (_, page, client):
        for name in "n", "o":
            await client.publish_problem(name, small())
            await client.allocation(name)
        with pytest.raises(InputError):
            await answer(client, "n", demand={"nobody": 1})
        await answer(client, "n", drained={"a": True}, capacity={"b": 9})
        await asyncio.sleep(0.1)
        values = await metric_samples(page)
    assert [values["moves_total", "n"], values["moves_total", "o"]] == [2, 0]
    assert [values["network_rejected_total", name] for name in "no"] == [1, 0]
    assert [values["provider_load", "n", "b"], values["provider_capacity", "n", "a"]] == [9, 0]
    assert values["omitted_providers",] == 2


async def test_the_alert_rules_are_valid_and_name_real_metrics(mosquitto, need, tmp_path):
    promtool = need(
        shutil.which("promtool", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}"),
        "promtool",
    )
    rules = ROOT / "examples" / "alerts.yml"
    line = [promtool, "test", "rules", Path(__file__).with_name("alerts_test.yml")]
    await asyncio.to_thread(subprocess.run, [promtool, "check", "rules", rules], check=True)
    await asyncio.to_thread(subprocess.run, line, check=True)
    async with watched(mosquitto.url) as (_, page, client):
        await client.publish_problem("n", small())
        await client.allocation("n")
        await asyncio.sleep(0.1)
        names = {key[0] for key in await metric_samples(page)}
    assert set(re.findall(r"ppmstream_(\w+)", rules.read_text())) - names == set()
