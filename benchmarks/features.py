"""What two conveniences cost, each beside its yardstick. Both aim at a ratio of 3 or less.

python benchmarks/features.py [--threads N] [--shrink FACTOR]

Each time is the median of three runs. The exit status is 1 if a ratio misses the target.
"""

import argparse
import functools
import os
import statistics
import sys
import timeit

import numpy as np
from scipy.spatial import KDTree

import qotkit

TARGET = 3


def seconds(call):
    return statistics.median(timeit.repeat(call, number=1, repeat=3))


def clouds(n, d):
    """A normal cloud, and a mixture of four narrower ones."""
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(4, d)) * 2
    return rng.normal(size=(n, d)), centres[rng.integers(4, size=n)] + rng.normal(size=(n, d)) / 2


def new_points(shrink, threads):
    """A million new points against a fit of 10,000, beside a search for their 50 nearest."""
    x, y = clouds(10_000 // shrink, 3)
    new = np.random.default_rng(1).normal(size=(1_000_000 // shrink, 3))
    search = seconds(functools.partial(KDTree(x).query, new, k=50, workers=threads))
    for k in (20, 50):
        solution = qotkit.solve(x, y, neighbors=k, threads=threads)
        for method in (solution.transport, solution.f_at):
            name = f"{method.__name__}, {len(new):,} points, neighbors={k}"
            yield name, seconds(functools.partial(method, new)), "50-NN search", search


def neighbors(shrink, threads):
    """A solve that chooses eps, beside one that is given the eps it chose."""
    for n, d, k in [
        (10_000, 1, 20),
        (10_000, 2, 5),
        (10_000, 3, 50),
        (5000, 30, 10),
        (10**5, 2, 20),
    ]:
        solve = functools.partial(qotkit.solve, *clouds(n // shrink, d), threads=threads)
        eps = solve(neighbors=k).eps
        chosen = seconds(functools.partial(solve, neighbors=k))
        given = seconds(functools.partial(solve, eps))
        yield f"neighbors={k}, {n // shrink:,} points, d={d}", chosen, f"eps={eps:.2g}", given


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--threads", type=int, default=os.cpu_count(), help="for both sides")
    parser.add_argument("--shrink", type=int, default=1, help="divide every size by this")
    options = parser.parse_args()
    print("| Case | Seconds | Yardstick | Seconds | Ratio |\n| --- | ---: | --- | ---: | ---: |")
    missed = False
    for cases in (new_points, neighbors):
        for name, time, yardstick, other in cases(options.shrink, options.threads):
            print(f"| {name} | {time:.3f} | {yardstick} | {other:.3f} | {time / other:.2f} |")
            missed |= time > TARGET * other
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
