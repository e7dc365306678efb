"""Plays many histories in worker processes, and outlasts those that hang or crash."""

import multiprocessing
import time
from collections import Counter, defaultdict
from itertools import count
from multiprocessing.connection import wait

from ppmstream.kernels import load_all
from tests.solver.checker.history import history_of
from tests.solver.checker.player import Failure, play

_SHOWN_SEEDS = 6
_PROGRESS_SECONDS = 60


class Tally:
    def __init__(self):
        self.counts, self.undecided = Counter(), Counter()
        self.seeds = defaultdict(lambda: defaultdict(list))  # by kind, then by setting

    def add(self, seed, counts, undecided, failures):
        self.counts.update(counts, histories=1)
        self.counts["histories that fail"] += bool(failures)
        self.undecided.update(undecided)
        for failure in failures:
            print(f"seed {seed}: {failure.kind}", flush=True)
            self.seeds[failure.kind][failure.setting or "linear"].append(seed)

    def __str__(self):
        lines = [f"{number:>9,} {name}" for name, number in self.counts.items()]
        lines += [f"{number:>9,} undecided: {why}" for why, number in self.undecided.most_common()]
        for kind, settings in sorted(self.seeds.items()):
            lines.append(f"FAILED: {kind}")
            for setting, seeds in sorted(settings.items()):
                shown = " ".join(map(str, sorted(seeds)[:_SHOWN_SEEDS]))
                lines.append(f"{len(seeds):>9,} {setting}, seeds {shown}")
        return "\n".join(lines)


def _work(pipe):
    load_all()  # or loading would shift the fake clock
    while True:
        pipe.send(play(history_of(pipe.recv()))[:3])


class _Worker:
    def __init__(self):
        context = multiprocessing.get_context("spawn")
        self.pipe, own = context.Pipe()
        self.process = context.Process(target=_work, args=(own,), daemon=True)
        self.process.start()
        own.close()

    def begin(self, seed):
        self.seed, self.began = seed, time.monotonic()
        self.pipe.send(seed)

    def stop(self):
        self.process.kill()
        self.process.join()


def run(solves, jobs, first, patience):
    """A history that takes over `patience` seconds hangs in native code."""
    tally, seeds, told = Tally(), count(first), time.monotonic()
    idle, busy = [_Worker() for _ in range(jobs)], []
    while busy or tally.counts["solves"] < solves:
        while idle and tally.counts["solves"] < solves:
            busy.append(idle.pop())
            busy[-1].begin(next(seeds))
        ready = wait([worker.pipe for worker in busy], timeout=1)
        for worker in list(busy):
            if worker.pipe in ready or time.monotonic() > worker.began + patience:
                busy.remove(worker)
                idle.append(_collect(worker, worker.pipe in ready, tally))
        if time.monotonic() > told + _PROGRESS_SECONDS:
            told = time.monotonic()
            print(
                f"{tally.counts['solves']:,} solves, {len(tally.seeds)} kinds of failure",
                flush=True,
            )
    for worker in idle:
        worker.stop()
    return tally


def _collect(worker, is_ready, tally):
    """Returns the worker, or a new one in its place."""
    kind = "a history hangs in native code"
    if is_ready:
        try:
            tally.add(worker.seed, *worker.pipe.recv())
            return worker
        except (EOFError, ConnectionError):
            kind = "the process dies"
    tally.add(worker.seed, {}, {}, [Failure(kind, "", 0, 0, "any")])
    worker.stop()
    return _Worker()
