"""The grid of hard problems that the tests solve, at a larger size.

    python benchmarks/hard.py [--size N] [FAMILY ...]

Each cell is the number of iterations, and with "~" the error at which float64 ended the run. The
exit status is 1 if any run ends otherwise.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import qotkit

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from hard_problems import FAMILIES, build

EPS = 1, 1e-3, 1e-6, 1e-9, 1e-12


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--size", type=int, default=3000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", qotkit.ConvergenceWarning)
    print(f"{'eps':25}", *(f"{eps:>11g}" for eps in EPS))
    stalls = 0
    for name in args.families:
        cells, start = [], time.perf_counter()
        for eps in EPS:
            solution = build(name, args.size, eps).solve()
            at_floor = solution.status is qotkit.Status.PRECISION_LIMIT
            ending = f" ~{solution.marginal_error:.0e}" if at_floor else " STALLED"
            cells.append(f"{solution.n_iter}{'' if solution.converged else ending}")
            stalls += not (solution.converged or at_floor)
        seconds = time.perf_counter() - start
        print(f"{name:25}", *(f"{cell:>11}" for cell in cells), f"{seconds:6.1f} s", flush=True)
    print(f"{stalls} stalls")
    return bool(stalls)


if __name__ == "__main__":
    sys.exit(main())
