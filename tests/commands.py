"""Running the `ppmstream` command to its end, in a process of its own.

Loading the kernels takes longer than most commands, so each is forked from a server that has them.
"""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from ppmstream.cli import main

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.warmed", __name__])


def _run(arguments, env, cwd, outputs):
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    sys.path.insert(0, str(cwd))  # as `python -m` does
    for stream, path in zip((sys.stdout, sys.stderr), outputs, strict=True):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), stream.fileno())
    sys.exit(main(arguments))


def command(*arguments, code=0, env=None, cwd=None):
    arguments = list(map(str, arguments))
    # The pool of an experiment would load the kernels again in each of its processes.
    env = {**os.environ, "LOKY_MAX_CPU_COUNT": "1", **(env or {})}
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "out"), Path(folder, "err")
        process = _CONTEXT.Process(target=_run, args=(arguments, env, cwd or Path.cwd(), outputs))
        process.start()
        process.join(200)
        process.kill()
        process.join()
        result = subprocess.CompletedProcess(
            arguments, process.exitcode, *(path.read_text() for path in outputs)
        )
    assert result.returncode == code, result.stderr
    assert "Traceback" not in result.stderr
    return result


def json_lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]
