"""Play many histories and count what fails, or play one and print its failure as a script."""

import argparse
import faulthandler
import sys
import time

from ppmstream.kernels import load_all
from tests.solver.checker.history import history_of
from tests.solver.checker.long_run import run
from tests.solver.checker.player import play
from tests.solver.checker.shrinking import script, shrunk


def _arguments():
    parser = argparse.ArgumentParser("python -m tests.solver.checker", description=__doc__)
    add = parser.add_argument
    add("--solves", type=int, default=10_000, help="how many to check")
    add("--jobs", type=int, default=1, help="worker processes")
    add(
        "--first",
        type=int,
        default=0,
        help="the first seed; load costs begin at 10,000,000 and resources at twice that",
    )
    add("--patience", type=float, default=180, help="seconds for one history, with any compiling")
    add("--seed", type=int, help="play only this history")
    add("--kind", default="", help="with --seed: the failure whose kind has these words")
    add("--shrink", type=float, default=30, help="with --seed: seconds to spend on shrinking")
    return parser.parse_args()


def _replay(arguments):
    load_all()
    # Shows where a solve hangs in native code.
    faulthandler.dump_traceback_later(arguments.patience + arguments.shrink, exit=True)
    history = history_of(arguments.seed)
    failures = play(history).failures
    for failure in failures:
        print(f"# step {failure.step}: {failure.kind}")
    kinds = [failure.kind for failure in failures if arguments.kind in failure.kind]
    if not kinds:
        print("# no such failure" if failures else "# no failure")
        return bool(failures)
    print(script(shrunk(history, kinds[0], arguments.shrink), kinds[0]))
    return True


def main():
    """Returns whether anything failed."""
    arguments = _arguments()
    if arguments.seed is not None:
        return _replay(arguments)
    began = time.monotonic()
    tally = run(arguments.solves, arguments.jobs, arguments.first, arguments.patience)
    print(f"{tally}\n{time.monotonic() - began:,.0f} seconds")
    return bool(tally.seeds)


if __name__ == "__main__":
    sys.exit(main())
