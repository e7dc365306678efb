"""The examples, and the commands that the manual shows, run as written."""

import asyncio
import contextlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from subprocess import PIPE

import pytest

import ppmstream
from ppmstream.solver.problem import OPTION_NAMES
from tests import surface
from tests.support import ROOT, served, wire

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python(*arguments, cwd=ROOT):
    return subprocess.run(
        [sys.executable, *arguments], cwd=cwd, check=True, stdout=PIPE, text=True
    ).stdout


def test_the_loop_example():
    assert python("examples/loop.py").count("optimal") == 6


def test_the_limit_example(tmp_path, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert "inverse-variance" in python(ROOT / "examples/limit.py", cwd=tmp_path)
    assert (tmp_path / "results" / "convergence.csv").exists()


def test_the_placement_example():
    output = python("examples/placement.py")
    assert "cache runs on roomy" in output
    assert "changes: {'report': {'roomy': 2.0}}" in output


async def test_the_steering_example(mosquitto):
    async with served(mosquitto.url):
        output = await asyncio.to_thread(python, "examples/steering.py", mosquitto.url)
    assert len(re.findall(r"joins (hall|cafe|library)\n", output)) == 20
    assert re.findall(r"(\d+) clients", output) == ["8", "8", "4"]


def test_the_balance_example_gives_the_manuals_figures(data, tmp_path):
    output = python("examples/balance.py", data / "wifi" / "problem.csv", tmp_path / "plot.png")
    objectives = dict(re.findall(r"balance (\d+): objective ([\d.]+)", output))
    assert [float(objectives[b]) for b in ("0", "10", "20", "40")] == [84277, 88678.5, 92683, 99566]
    assert (tmp_path / "plot.png").exists()


def test_the_example_of_ones_own_noise(tmp_path, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # a pool would take longer to start
    example = ROOT / "examples/own_noise.py"
    assert len(example.read_text().splitlines()) < 30
    assert "switching_cost" in python(example, ROOT / "ppmstream/cli/sample.csv", cwd=tmp_path)
    assert (tmp_path / "regret.pdf").read_bytes().startswith(b"%PDF")


def test_the_bias_example_prints_the_table_of_the_study(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    regrets = re.findall(r"regret (\S+)", python("examples/bias.py"))
    assert f"| Regret | {' | '.join(regrets)} |" in (ROOT / "docs/experiments.md").read_text()


async def test_the_plain_publisher_example(url):
    async with served(url):
        output = await asyncio.to_thread(python, "examples/publisher.py", url)
    assert re.findall(r"k=(\d) optimal", output) == list("012345")


async def test_the_protocol_pages_mosquitto_pub_lines(mosquitto, need):
    need(shutil.which("mosquitto_pub"), "mosquitto_pub")
    page = (ROOT / "docs" / "protocol.md").read_text()
    lines = re.search(r"```sh\n(mosquitto_pub.*?)mosquitto_sub", page, re.S)[1]
    async with served(mosquitto.url, json_messages=True), wire(mosquitto.url) as bare:
        script = lines.replace("mosquitto_pub", f"mosquitto_pub -h 127.0.0.1 -p {mosquitto.port}")
        await asyncio.to_thread(subprocess.run, ["sh", "-ec", script], check=True)
        await bare.first("campus/allocation", objective=233)


def test_the_readmes_python():
    code = re.search(r"```python\n(.*?)```", PAGES[0].read_text(), re.S)[1]
    promised = re.findall(r"^print\(.*\)  # (.*)", code, re.M)
    assert promised
    assert python("-c", code).splitlines()[: len(promised)] == promised


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.M) if anchor else [""]
        assert anchor in [
            re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
        ]


def code_in(*pages):
    """The words in code blocks and between backticks. A word in a sentence documents nothing."""
    text = "".join((ROOT / "docs" / page).read_text() for page in pages)
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"```.*?```|`.*?`", text, re.S))))


def test_every_public_name_parameter_and_option_is_on_the_python_page():
    names = {*ppmstream.__all__, *OPTION_NAMES}
    for name, parameters in surface.python_names().items():
        if name.partition(".")[0] in ("Problem", "Reoptimizer", "Allocation", "Client"):
            names |= {name.rpartition(".")[2], *(parameters["defaults"] if parameters else ())}
    assert names - {"**"} - code_in("python.md") == set()


def test_every_command_and_flag_is_on_the_commands_page():
    commands = surface.commands()
    flags = {flag for command in commands.values() for flag in command["flags"]}
    assert (flags | {name.split()[-1] for name in commands}) - code_in("commands.md") == set()


def test_the_tutorial_works_as_typed(tmp_path):
    """Each `text` block is what the commands before it print, up to any ellipsis in a line."""
    page = (ROOT / "docs" / "tutorial.md").read_text()
    blocks = re.findall(r"(?:this as\s+`(\S+)`:\s+)?```(\w+)\n(.*?)```", page, re.S)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "LOKY_MAX_CPU_COUNT": "1"}
    settings = {"cwd": tmp_path, "env": env, "text": True, "stdout": PIPE}
    url, printed, compared = "mqtt://127.0.0.1:1883", "", 0
    with contextlib.ExitStack() as stack:
        for name, kind, code in blocks:
            if name:
                (tmp_path / name).write_text(code)
            elif code == "ppmstream serve\n":
                daemon = stack.enter_context(subprocess.Popen(code.split(), **settings))
                stack.callback(daemon.terminate)
                url = re.search(r"mqtt://\S+", daemon.stdout.readline())[0]
            elif kind == "sh":
                script = code.replace("mqtt://127.0.0.1:1883", url)
                printed = subprocess.run(
                    ["sh", "-ec", script], check=True, timeout=100, **settings
                ).stdout
            else:
                assert re.fullmatch(re.escape(code).replace("…", ".*"), printed), printed
                compared += 1
    assert compared == 5
    assert (tmp_path / "map.png").exists()
