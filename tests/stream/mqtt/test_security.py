"""TLS, logins, access rules and packet caps, on mosquitto."""

import asyncio
import json
import re
import shutil
import subprocess
from contextlib import asynccontextmanager

import pytest

from benchmarks.processes import daemon
from ppmstream import BrokerError, Client, InputError, solve
from ppmstream.stream.daemon import Settings, running
from ppmstream.stream.mqtt import Broker, connection
from ppmstream.stream.mqtt.embedded import free_port
from ppmstream.stream.mqtt.framing import Framer
from tests.commands import command
from tests.stream.relay import without_version_5
from tests.support import ROOT, answer, random_problem, small, until

PASSWORD = "correct-horse"


@pytest.fixture(scope="module")
def keys(tmp_path_factory, need):
    folder, openssl = tmp_path_factory.mktemp("keys"), need(shutil.which("openssl"), "openssl")
    passwd = need(shutil.which("mosquitto_passwd"), "mosquitto")
    new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    leaf = (
        "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE "
        "-addext subjectAltName=IP:127.0.0.1"
    )
    for name, extra in (
        ("ca", "-addext keyUsage=critical,keyCertSign"),
        ("server", leaf),
        ("client", leaf),
    ):
        line = f"{new} -subj /CN={name} -keyout {name}.key -out {name}.crt {extra}"
        subprocess.run([openssl, *line.split()], cwd=folder, check=True, capture_output=True)
    (folder / "passwords").touch()
    for user in "daemon", "feeder", "viewer":
        subprocess.run([passwd, "-b", folder / "passwords", user, PASSWORD], check=True)
    return folder


@pytest.fixture
def secured(new_mosquitto, keys):
    def secured(*settings):
        broker = new_mosquitto(
            f"cafile {keys}/ca.crt",
            f"certfile {keys}/server.crt",
            f"keyfile {keys}/server.key",
            f"password_file {keys}/passwords",
            "allow_anonymous false",
            *settings,
        )
        broker.url = broker.url.replace("mqtt:", "mqtts:")
        return broker

    return secured


def login(keys, user="feeder", **changes):
    return {"username": user, "password": PASSWORD, "ca_file": keys / "ca.crt"} | changes


async def test_a_million_links_over_tls_in_packets_of_128_kb(secured, keys, tmp_path):
    problem = random_problem(10, 100_000)
    env = {
        "PPMSTREAM_USERNAME": "daemon",
        "PPMSTREAM_PASSWORD": PASSWORD,
        "PPMSTREAM_MAX_PACKET": "128000",
    }
    with (
        secured("max_packet_size 128000") as broker,
        daemon(tmp_path, broker.url, "--ca-file", keys / "ca.crt", env=env) as process,
    ):
        process.wait_for("ready")
        async with (
            asyncio.timeout(120),
            Client(broker.url, max_packet=128_000, **login(keys)) as client,
        ):
            await client.publish_problem("n", problem)
            allocation = await answer(client, "n", cost=2 * problem.cost)
        assert PASSWORD not in process.output()
    assert allocation.objective == pytest.approx(2 * solve(problem).objective)


async def test_the_brokers_cap_on_packets_is_kept_to_or_is_a_clear_error(new_mosquitto):
    with new_mosquitto("max_packet_size 5000") as broker:
        async with Client(broker.url) as client:
            assert await client.publish_problem("n", random_problem(10, 300), id=5) == 5
        async with without_version_5(broker.port) as url, Client(url) as client:
            with pytest.raises(BrokerError, match="max-packet"):
                await client.publish_problem("n", random_problem(10, 300))


async def test_a_client_certificate_is_presented(secured, keys):
    with secured("require_certificate true") as broker:
        with pytest.raises(BrokerError, match="certificate"):
            async with Client(broker.url, **login(keys)):
                pass
        async with Client(
            broker.url, cert_file=keys / "client.crt", key_file=keys / "client.key", **login(keys)
        ) as client:
            assert await client.publish_problem("n", small(), id=5) == 5


@pytest.mark.parametrize(
    ("host", "changes"),
    [("127.0.0.1", {"ca_file": None}), ("localhost", {})],
    ids=["issuer", "host name"],
)
async def test_the_brokers_certificate_is_verified(secured, keys, host, changes):
    with secured() as broker, pytest.raises(BrokerError, match="CERTIFICATE_VERIFY_FAILED"):
        async with Client(f"mqtts://{host}:{broker.port}", **login(keys, **changes)):
            pass


def test_a_refused_login_ends_the_daemon_without_showing_the_password(secured, keys, tmp_path):
    (tmp_path / "password").write_text("wrong-horse\n")
    with secured() as broker:
        flags = (
            "--username",
            "daemon",
            "--password-file",
            tmp_path / "password",
            "--ca-file",
            keys / "ca.crt",
        )
        result = command("serve", "--broker", broker.url, *flags, code=1)
    assert "refused the login of 'daemon'" in result.stderr
    assert "horse" not in result.stderr


def test_a_password_in_the_url_is_refused_and_not_repeated():
    with pytest.raises(InputError) as caught:
        Client("mqtt://me:horse@127.0.0.1:1")
    assert "horse" not in str(caught.value)


@asynccontextmanager
async def strict_broker(is_allowed, hangs_up=False):
    """Mosquitto's access file accepts every subscription, so this broker is a few lines."""

    async def serve(reader, writer):
        framer = Framer(10**6)
        while data := await reader.read(4096):
            framer.feed(data)
            while framer.frames:
                command, body, _ = framer.take()
                if command == 0x82:
                    filters = re.findall(rb"ppmstream/[ -~]+", body)
                    codes = bytes(0 if is_allowed(name) else 0x80 for name in filters)
                    if hangs_up and any(codes):
                        return writer.close()
                    writer.write(bytes([0x90, 2 + len(codes)]) + body[:2] + codes)
                writer.write({0x10: b"\x20\x02\0\0", 0xC0: b"\xd0\0"}.get(command, b""))
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"


async def test_a_refused_subscription_is_a_clear_error():
    async with strict_broker(lambda _: False) as url:
        result = await asyncio.to_thread(command, "serve", "--broker", url, code=1)
    assert "error: the broker refused the subscription to ppmstream/+/update" in result.stderr


@pytest.mark.parametrize("hangs_up", [False, True])
async def test_rules_from_the_first_release_only_bring_a_warning(hangs_up, caplog, monkeypatch):
    monkeypatch.setattr(connection, "_FIRST_WAIT", 0.01)
    async with (
        asyncio.timeout(60),
        strict_broker(lambda name: b"/problem" in name or b"/update" in name, hangs_up) as url,
        running(Settings(Broker(url))),
    ):
        assert re.search(r"ppmstream/\+/connection/\+.*Going on without", caplog.text)


async def test_under_the_manuals_rules_a_device_speaks_only_for_itself(
    new_mosquitto, tmp_path, need
):
    """With the README's own lines for a device."""
    need(shutil.which("mosquitto_pub"), "mosquitto_pub")
    manual = (ROOT / "docs" / "deployment.md").read_text()
    (tmp_path / "acl").write_text(re.search(r"```\n(user daemon\n.*?)```", manual, re.S)[1])
    (passwords := tmp_path / "passwords").touch()
    for user in "daemon", "feeder", "dev12", "dev13":
        subprocess.run(["mosquitto_passwd", "-b", passwords, user, PASSWORD], check=True)
    readme = (ROOT / "README.md").read_text()
    setup, device = re.search(r"```sh\n(mosquitto_pub.*?)\n\n(.*?)```", readme, re.S).groups()
    settings = "allow_anonymous false", f"password_file {passwords}", f"acl_file {tmp_path}/acl"
    with new_mosquitto(*settings) as broker:

        async def run(user, script):
            login = f"-h 127.0.0.1 -p {broker.port} -u {user} -P {PASSWORD}"
            script = re.sub("mosquitto_(pub|sub)", rf"\g<0> {login}", script).replace(
                "-C 1", "-C 1 -W 2"
            )
            line = ["sh", "-c", script]
            return (await asyncio.to_thread(subprocess.run, line, capture_output=True)).stdout

        async with running(Settings(Broker(broker.url, username="daemon", password=PASSWORD))):
            await run("feeder", setup)
            assert json.loads(await run("dev12", device))["flow"] == {"ap7": 2}
            leave = "mosquitto_pub -q 1 -t ppmstream/campus/connection/dev12 -n\n"
            drain = """mosquitto_pub -q 1 -t ppmstream/campus/provider/ap7 -m '{"capacity": 0}'\n"""
            assert await run("dev13", leave + drain + device.replace("61", "99")) == b""
            listen = device.splitlines()[-1]
            assert json.loads(await run("dev12", listen))["flow"] == {"ap7": 2}


@pytest.mark.parametrize("scheme", ["ws", "wss"])
async def test_websockets(new_mosquitto, keys, scheme):
    port, tls = free_port(), [f"certfile {keys}/server.crt", f"keyfile {keys}/server.key"]
    trust = {"ca_file": keys / "ca.crt"} if scheme == "wss" else {}
    url, problem = f"{scheme}://127.0.0.1:{port}/mqtt", random_problem(5, 4000)
    with new_mosquitto(
        f"listener {port} 127.0.0.1",
        "socket_domain ipv4",
        "protocol websockets",
        *tls * bool(trust),
    ) as broker:
        async with (
            asyncio.timeout(30),
            running(Settings(Broker(url, client_id="north", keepalive=7, **trust))),
            Client(url, **trust) as client,
        ):
            await client.publish_problem("n", problem)
            allocation = await answer(client, "n", cost=2 * problem.cost)
    assert allocation.objective == pytest.approx(2 * solve(problem).objective)
    assert re.search(r"as north \(.*k7", broker.output())


async def test_the_manuals_access_rules_work(secured, keys, tmp_path):
    manual = (ROOT / "docs" / "deployment.md").read_text()
    (tmp_path / "acl").write_text(re.search(r"```\n(user daemon\n.*?)```", manual, re.S)[1])
    own = (
        "listener",
        "certfile",
        "keyfile",
        "password_file",
        "acl_file",
        "persistence_location",
        "allow_anonymous",
    )
    settings = [
        line
        for line in re.search(r"```\n(listener .*?)```", manual, re.S)[1].splitlines()
        if not line.startswith(own)
    ]
    flags = "--username", "daemon", "--ca-file", keys / "ca.crt", "--max-packet", 2000
    with (
        secured(
            f"acl_file {tmp_path}/acl", f"persistence_location {tmp_path}/", *settings
        ) as broker,
        daemon(tmp_path, broker.url, *flags, env={"PPMSTREAM_PASSWORD": PASSWORD}) as process,
    ):
        await until(lambda: "ready" in process.output())
        problem = random_problem(3, 400, providers=["a", "b", "c"])
        async with (
            asyncio.timeout(60),
            Client(broker.url, max_packet=2000, **login(keys)) as feeder,
            Client(broker.url, **login(keys, "viewer")) as viewer,
        ):
            await feeder.publish_problem("n", problem)
            assert (await viewer.allocation("n")).providers == ("a", "b", "c")
            with pytest.raises(BrokerError, match="refused"):
                await viewer.update("n", cost=0 * problem.cost)
            assert (await answer(feeder, "n", capacity={})).objective == pytest.approx(
                solve(problem).objective
            )
