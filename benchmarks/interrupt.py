"""How long Ctrl-C can be kept waiting. Usage: python benchmarks/interrupt.py [--points N]

A timer sends a signal every 10 ms for the whole of a solve and of building its plan. Python runs a
signal's handler at just the points where it would raise KeyboardInterrupt, so the longest gap
between two runs of the handler is the longest wait for a Ctrl-C pressed at any moment.
"""

import argparse
import itertools
import signal
import time
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

import qotkit

PERIOD = 0.01


def cases(n):
    rng = np.random.default_rng(0)

    def clouds(size, d):
        return rng.random((2, size, d))

    x, y = clouds(n, 2)
    yield f"{n:,} points, 2-D", lambda: qotkit.solve(x, y, neighbors=20)
    x, y = clouds(n // 20, 2)
    yield f"{len(x):,} points, 2-D, 3 a row", lambda: qotkit.solve(x, y, neighbors=3)
    x, y = clouds(n // 50, 50)
    yield f"{len(x):,} points, 50-D", lambda: qotkit.solve(x, y, neighbors=20)
    x, y = clouds(n // 200, 2)
    yield f"{len(x):,} points, cost function", lambda: qotkit.solve(x, y, 0.01, cost=cdist)
    cost = cdist(*clouds(n // 100, 2))
    yield f"{len(cost):,} rows, dense", lambda: qotkit.solve_cost(cost, 0.01)
    cost = csr_array(np.where(cost < 0.2, cost, 0))
    yield f"{cost.shape[0]:,} rows, sparse", lambda: qotkit.solve_cost(cost, 0.01)


def longest_wait(solve):
    """The seconds in all, the longest gap, and the line on which that gap ended."""
    marks = [(time.perf_counter(), "")]

    def mark(_, frame):
        marks.append(
            (time.perf_counter(), f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno}")
        )

    signal.signal(signal.SIGALRM, mark)
    signal.setitimer(signal.ITIMER_REAL, PERIOD, PERIOD)
    try:
        _ = solve().plan
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    marks.append((time.perf_counter(), "the end"))
    gaps = ((stop - start, where) for (start, _), (stop, where) in itertools.pairwise(marks))
    return marks[-1][0] - marks[0][0], *max(gaps)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=10**6, help="the size of the largest case")
    print("| Case | Whole run | Longest wait | Where |\n| --- | --- | --- | --- |")
    for name, solve in cases(parser.parse_args().points):
        total, wait, where = longest_wait(solve)
        print(f"| {name} | {total:.1f} s | {wait:.2f} s | {where} |", flush=True)


if __name__ == "__main__":
    main()
