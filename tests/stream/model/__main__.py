import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from ppmstream import kernels
from tests.stream.model.world import World


def play(seed):
    try:
        return World(seed).play() + Counter(histories=1)
    except Exception as failure:
        print(f"seed {seed}: {failure!r:.150}", flush=True)
        return Counter(failures=1)


def main():
    parser = argparse.ArgumentParser("python -m tests.stream.model")
    parser.add_argument("--histories", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, help="print this history, step by step")
    arguments = parser.parse_args()
    if arguments.seed is not None:
        World(arguments.seed, is_loud=True).play()
        return 0
    seeds = range(arguments.first, arguments.first + arguments.histories)
    with ProcessPoolExecutor(arguments.jobs, initializer=kernels.load_all) as pool:
        counts = sum(pool.map(play, seeds, chunksize=100), Counter())
    for name, count in counts.most_common():
        print(f"{count:>12,} {name}")
    return int(counts["failures"] > 0)


if __name__ == "__main__":
    sys.exit(main())
