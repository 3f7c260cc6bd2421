"""Time against size for qotkit and its peers, at about 60 nonzeros a row.

    python benchmarks/sizes.py [PICTURE]

A solver is not given a larger size once it has taken ENOUGH seconds. Every time includes the plan.
"""

import functools
import sys

from measure import best_time, blobs, run_peer, solve

SIZES = 100, 250, 500, 1000, 2000, 4000, 10_000, 100_000, 1_000_000
ENOUGH = {"qotkit": float("inf"), "POT": 2.0, "RegOT": 2.0}


def run(solver: str, size: int) -> float:
    # In the plane a row has about size * sqrt(eps) nonzeros.
    case = blobs(size, 160 / size**2)
    if solver == "qotkit":
        return best_time(lambda: solve(case).plan, budget=1)[0]
    return best_time(functools.partial(run_peer, solver.lower(), case), budget=1)[0]


def draw(times: dict[str, dict[int, float]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    ax = figure.subplots()
    for solver, seconds in times.items():
        ax.loglog(list(seconds), list(seconds.values()), "o-", label=solver)
    ax.set(xlabel="points a side", ylabel="seconds, plan included")
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    times: dict[str, dict[int, float]] = {solver: {} for solver in ENOUGH}
    for solver, enough in ENOUGH.items():
        run(solver, SIZES[0])
        for size in SIZES:
            seconds = times[solver][size] = run(solver, size)
            print(f"{solver:7} {size:8} points {seconds:9.4f} s", flush=True)
            if seconds > enough:
                break
    if len(sys.argv) > 1:
        draw(times, sys.argv[1])


if __name__ == "__main__":
    main()
