"""TLS, logins, access rules and packet caps, on mosquitto."""

import asyncio
import re
import shutil
import subprocess

import pytest

from benchmarks.processes import daemon
from ppmstream import BrokerError, Client, InputError, solve
from tests.support import ROOT, answer, command, random_problem, small, until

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


async def test_a_packet_over_the_brokers_cap_is_a_clear_error(new_mosquitto):
    with new_mosquitto("max_packet_size 5000") as broker:
        async with Client(broker.url) as client:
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


async def test_a_refused_subscription_is_a_clear_error(tmp_path):
    """Mosquitto's access file accepts every subscription, so this broker is a few lines."""

    async def refuse(reader, writer):
        while header := await reader.read(2):
            body = await reader.readexactly(header[1])
            writer.write(
                {0x10: b"\x20\x02\0\0", 0x82: b"\x90\x03" + body[:2] + b"\x80"}.get(header[0], b"")
            )
        writer.close()

    async with await asyncio.start_server(refuse, "127.0.0.1", 0) as server:
        url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        result = await asyncio.to_thread(command, "serve", "--broker", url, code=1)
    assert "refused the subscription to ppmstream/+/update" in result.stderr


async def test_the_manuals_access_rules_work(secured, keys, tmp_path):
    manual = (ROOT / "docs" / "operations.md").read_text()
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
            await viewer.update("n", cost=0 * problem.cost)
            assert (await answer(feeder, "n", capacity={})).objective == pytest.approx(
                solve(problem).objective
            )
