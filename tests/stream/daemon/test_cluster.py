import asyncio
import csv
import importlib.util
import ipaddress
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pytest

from benchmarks.processes import daemon
from ppmstream import Client, Reoptimizer, solve
from tests import ray_cluster
from tests.commands import command
from tests.support import ROOT, random_problem

pytestmark = pytest.mark.xdist_group("ray")


class Cluster(NamedTuple):
    address: str
    env: dict
    launcher: psutil.Process


@pytest.fixture(scope="module")
def cluster(need):
    need(importlib.util.find_spec("ray"), "the ray extra")
    with tempfile.TemporaryDirectory() as folder:  # short, since it holds Unix sockets
        env = ray_cluster.environment(Path(folder))
        line = [sys.executable, "-m", "tests.ray_cluster"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(
            line, cwd=ROOT, env=psutil.Process().environ() | env, **pipes
        ) as launcher:
            said = next((line for line in launcher.stdout if line.startswith("address")), None)
            assert said, "the cluster did not start"
            yield Cluster(said.split()[1], env, psutil.Process(launcher.pid))


def addresses(process):
    for child in process.children(recursive=True):
        try:
            sockets = child.net_connections("inet")
        except psutil.Error:
            continue
        for end in (end for socket in sockets for end in (socket.laddr, socket.raddr) if end):
            address = ipaddress.ip_address(end.ip)
            yield child.name(), getattr(address, "ipv4_mapped", None) or address


async def test_twenty_networks_outlive_a_killed_worker(cluster, mosquitto, tmp_path):
    rng = np.random.default_rng(0)
    mirrors = {f"net{seed}": Reoptimizer(random_problem(4, 200, seed)) for seed in range(20)}
    flags = "--ray", cluster.address, "--state-dir", tmp_path / "state"
    with daemon(tmp_path, mosquitto.url, *flags, env=cluster.env) as process:
        await asyncio.to_thread(process.wait_until, lambda: process.output().count("ready") >= 2)
        workers = [
            psutil.Process(int(pid))
            for pid in re.findall(r"runs as process (\d+)", process.output())
        ]
        assert len({worker.ppid() for worker in workers}) == 2  # one on each node
        assert set(workers) <= set(cluster.launcher.children(recursive=True))
        assert {worker.nice() for worker in workers} == {psutil.Process().nice()}
        async with asyncio.timeout(150), Client(mosquitto.url) as client:
            for name, mirror in mirrors.items():
                await client.publish_problem(name, mirror.problem)
            last = {}
            for step in range(30):
                if step == 12:
                    workers[0].kill()
                for name, mirror in mirrors.items():
                    update = {
                        "links": rng.choice(800, 3, replace=False),
                        "cost": rng.uniform(0, 2, 3),
                    }
                    mirror.update(**update)
                    last[name] = await client.update(name, **update)
                await asyncio.sleep(0.05)
            for name, mirror in mirrors.items():
                while (allocation := await client.allocation(name, last[name])).stale:
                    await asyncio.sleep(0.1)
                assert allocation.objective == pytest.approx(
                    solve(mirror.problem).objective, rel=1e-11
                )
        assert process.output().count("runs as process") == 3
        assert [pair for pair in addresses(cluster.launcher) if not pair[1].is_loopback] == []
        assert process.stop() == 0


def test_an_experiment_on_ray_gives_the_same_results(cluster, tmp_path):
    def rows(name, *flags):
        command(
            "experiment",
            "convergence",
            "--quick",
            "--steps",
            20,
            *("--bias", 0.5, "--correlation", 0.5, "--vary", "memory=0,0.5"),
            "--output",
            tmp_path / name,
            *flags,
            env=cluster.env,
        )
        with (tmp_path / name / "convergence.csv").open() as file:
            return [row | {"seconds": None} for row in csv.DictReader(file)]

    here = rows("here")
    assert len(here) == 18 * 21
    assert rows("there", "--ray", cluster.address) == here


async def test_a_fleet_settles_and_networks_are_operated_under_ray(cluster, mosquitto, tmp_path):
    flags = "--ray", cluster.address, "--state-dir", tmp_path / "state"
    with daemon(tmp_path, mosquitto.url, *flags, env=cluster.env) as process:
        await asyncio.to_thread(process.wait_until, lambda: process.output().count("ready") >= 2)
        line = "simulate", "--fleet", "--broker", mosquitto.url, "--size", "6x80", "--steps", 15
        assert "SETTLED: 80 of 80" in (await asyncio.to_thread(command, *line)).stdout
        async with Client(mosquitto.url) as client:
            for k in range(6):
                await client.publish_problem(f"n{k}", random_problem(3, 9, k))
                await client.allocation(f"n{k}")
            assert await client.networks() == [*(f"n{k}" for k in range(6)), "simulation"]
            for k in range(6):
                line = "network", "drain", f"n{k}", "0", "--broker", mosquitto.url
                await asyncio.to_thread(command, *line)
                assert (await client.snapshot(f"n{k}")).problem.drained.tolist() == [1, 0, 0]
                await client.remove(f"n{k}")
            await client.networks()
        assert process.stop() == 0
    [path] = (tmp_path / "state").glob("*.network")
    assert path.read_bytes()[18:20] == bytes([1, 1])  # SQLite's header for a rollback journal


def test_a_restart_keeps_its_shards_whatever_the_number_of_nodes(cluster, mosquitto, tmp_path):
    flags = "--ray", cluster.address, "--state-dir", tmp_path / "state"
    for count in ("--workers", 1), ():
        with daemon(tmp_path, mosquitto.url, *flags, *count, env=cluster.env) as process:
            assert "over 1 Ray workers" in process.wait_for("Ray workers").output()
            process.stop()
        process.log.unlink()
