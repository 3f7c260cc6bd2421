"""W_p between two measures by the general solver, for any power and in any unit.

A high power spreads the costs over more decades than float64 has, or than potentials resolve. So
the distances are cut off at a `reach`, and measured in it. Any such problem gives a lower bound,
and its plan an upper one. They meet once the reach is just beyond the optimal plan's longest move.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from qotkit import _input
from qotkit._costs.sampling import evenly
from qotkit._model.geometry import Geometry, Metric, of_entries, of_matrix, of_points
from qotkit._model.geometry.ground import Ground, divided, unit_of
from qotkit._model.geometry.named import on_the_map
from qotkit._model.model import Given, Model
from qotkit._model.outcome import Outcome
from qotkit._model.run import Options, run
from qotkit._runtime.threads import thread_count
from qotkit._runtime.types import ROUNDING, Floats, Int64s
from qotkit._solvers.status import ConvergenceWarning, Status

MET = 1e-11  # bounds that are this near, relatively, end the search
DOUBTFUL = 1e-8  # bounds that stay further apart bring a warning
MOST_ROUNDS = 150  # twice the halvings that close any interval of float64
FEASIBLE = 2.0**-36  # the most marginal error of a plan that counts
STORED_PAIRS = 2**22  # up to here the distances are kept between rounds
HIGH_POWER = 16  # above it, a round with a far reach is slow and seldom decides
NAMED_POWER = 128  # the same where distances are not stored, and only a named cost is quick
IN_RANGE = 600  # the greatest binary exponent of a cost that is solved as it is
TINY = 1e-250  # a smaller value may have lost terms to underflow


class Pair(NamedTuple):
    """Two measures of embedded points and positive weights of total 1, and how to solve them."""

    ground: Ground
    u: Any
    a: Floats
    v: Any
    b: Floats
    threads: int | None
    progress: bool = False


class Coupling(NamedTuple):
    """A plan and its W_power. The potentials are for the costs ``(distance / unit) ** power``."""

    distance: float
    rows: Int64s
    columns: Int64s
    amounts: Floats
    lengths: Floats
    f: Floats
    g: Floats
    unit: float


def positive(points: Any, weights: Floats) -> tuple[Any, Floats]:
    """A measure of total 1, without its points of weight 0."""
    weights = weights / weights.sum()
    if weights.min() > 0:
        return points, weights
    return points[kept := np.flatnonzero(weights)], weights[kept]


def _solved(pair: Pair, geometry: Geometry) -> Outcome:
    """The one place where a pair goes to the general solver."""
    model = Model.checked(Given(geometry, pair.a, pair.b), "chi2", 0.0, pair.threads)
    return run(model, Options(threads=pair.threads, progress=pair.progress)).outcome


def _mean(lengths: Floats, weights: Floats, power: float) -> float:
    """sum(weights * lengths ** power) ** (1 / power)."""
    if not 0 < (longest := float(lengths.max())) < math.inf:
        return longest
    return longest * math.pow((weights * (lengths / longest) ** power).sum(), 1 / power)


def _coupling(pair: Pair, outcome: Outcome, unit: float, matrix: Floats | None) -> Coupling:
    assert outcome.plan is not None
    if not outcome.at.error <= FEASIBLE:
        raise ValueError(outcome.message)
    plan = outcome.plan.tocoo()
    i, j = plan.row.astype(np.int64), plan.col.astype(np.int64)
    lengths = pair.ground.at(pair.u, pair.v, i, j) if matrix is None else matrix[i, j]
    distance = _mean(lengths, plan.data, pair.ground.power)
    return Coupling(distance, i, j, plan.data, lengths, outcome.f, outcome.g, unit)


def named_geometry(pair: Pair) -> tuple[Geometry, float]:
    """The pair under its named cost, which has trees and screens; and the unit of length there."""
    ground, u, v, unit = pair.ground, pair.u, pair.v, 1.0
    cost = Metric(ground.name, ground.power) if ground.norm else Metric("haversine", ground.power)
    if not ground.norm:
        u, v = on_the_map(u), on_the_map(v)
    elif isinstance(u, np.ndarray):
        low, high = np.minimum(u.min(0), v.min(0)), np.maximum(u.max(0), v.max(0))
        extent = unit_of(np.array([(high - low).sum()]))
        if abs(math.log2(extent)) * max(ground.power, 2) > IN_RANGE:
            origin = np.where(low == high, low, 0)  # a coordinate that all share could overflow
            u, v, unit = (u - origin) / extent, (v - origin) / extent, extent
    else:
        unit = unit_of(u, v) * unit_of(np.array([4.0 * np.diff(p.indptr).max() for p in (u, v)]))
        u, v = divided(u, unit), divided(v, unit)
    return of_points(u, v, cost), unit


def _by_name(pair: Pair) -> tuple[Coupling, bool]:
    """A round under the named cost, and whether it is certain."""
    (geometry, unit), ground = named_geometry(pair), pair.ground
    outcome = _solved(pair, geometry)
    certain = outcome.status is Status.CONVERGED and outcome.value > TINY
    gap = abs(outcome.duality_gap or 0) / ground.power
    return _coupling(pair, outcome, unit, None), certain and gap <= DOUBTFUL * outcome.value / 10


def _goes_to_the_nearest(pair: Pair, found: Coupling) -> bool:
    """Whether no point could move less. That proves a plan between nearly equal measures."""
    if not (pair.ground.norm and isinstance(pair.u, np.ndarray)):
        return False
    from scipy.spatial import KDTree

    order = 2 if pair.ground.name == "euclidean" else 1
    nearest = KDTree(pair.v).query(pair.u, p=order)[0]
    return (
        found.distance
        <= _mean(np.asarray(nearest), pair.a, pair.ground.power) * (1 + MET)
        < math.inf
    )


def _cut_off(ground: Ground, distances: Floats, reach: float) -> Floats:
    costs = (np.minimum(distances, reach) / reach) ** ground.power
    return costs if ground.name else np.where(distances == np.inf, np.inf, costs)


def _within(pair: Pair, reach: float, matrix: Floats | None) -> tuple[Coupling, float]:
    """The best plan under distances that are cut off, and the lower bound that it proves."""
    ground = pair.ground

    def entries(rows: Int64s, columns: Int64s) -> Floats:
        distances = ground.matrix(pair.u[rows], pair.v[columns], 1, verified=False)
        return _cut_off(ground, distances, reach)

    if matrix is None:
        geometry = of_entries(entries, len(pair.a), len(pair.b))
    else:
        geometry = of_matrix(_cut_off(ground, matrix, reach))
    outcome = _solved(pair, geometry)
    rounding = ROUNDING * ((pair.a * abs(outcome.f)).sum() + (pair.b * abs(outcome.g)).sum())
    least = max(outcome.value - abs(outcome.duality_gap or 0) - float(rounding), 0)
    bound = reach * least ** (1 / ground.power) if least > TINY else 0.0
    return _coupling(pair, outcome, reach, matrix), bound


def _search(pair: Pair, best: Coupling | None) -> Coupling:
    ground, (n, m), threads = pair.ground, (len(pair.a), len(pair.b)), thread_count(pair.threads)
    matrix = ground.matrix(pair.u, pair.v, threads) if n * m <= STORED_PAIRS else None
    # One move at the reach then costs more than a chain of the longest ones through all points.
    margin = (4.0 * (n + m)) ** (1 / ground.power)
    if best is not None:
        reach = margin * float(best.lengths.max())
    else:
        some = ground.matrix(pair.u[evenly(n)], pair.v[evenly(m)], 1) if matrix is None else matrix
        reach = margin * float(some[some < np.inf].max(initial=0)) or 1.0
    low, high, bound = 0.0, math.inf, 0.0
    if matrix is not None:  # every point must at least reach its nearest
        nearest = matrix.min(axis=1), matrix.min(axis=0)
        bound = max(map(_mean, nearest, (pair.a, pair.b), [ground.power] * 2))
        if ground.power > HIGH_POWER and 0 < bound < math.inf:
            reach = margin * float(max(map(np.max, nearest)))
    for count in range(MOST_ROUNDS):
        found, least = _within(pair, reach := min(reach, 1.7e308), matrix)
        longest, bound = float(found.lengths.max()), max(bound, least)
        if best is None or found.distance <= best.distance * (1 + 8 * ROUNDING):
            best = found
        low, high = (reach, high) if longest > reach else (low, reach)
        if best.distance <= bound * (1 + MET) or high <= low * (1 + max(0.1 / ground.power, MET)):
            break
        # The longest move is the better guess, but only halving is sure to get on.
        reach = margin * longest
        if high < math.inf and (count % 2 or not low < reach < high / math.sqrt(margin)):
            reach = math.sqrt(max(low, min(bound, high / margin)) or high / 4) * math.sqrt(high)
        if not reach > 0:
            break
    assert best is not None
    if not best.distance <= bound * (1 + DOUBTFUL):
        _input.warn(
            f"Not converged. float64 proves only that the distance is between "
            f"{ground.restored(bound):.10g} and {ground.restored(best.distance):.10g}, which is "
            "returned. The weights span too many decades for this p.",
            ConvergenceWarning,
        )
    return best


def couple(pair: Pair) -> Coupling:
    """An optimal plan, with its distance."""
    ground, best = pair.ground, None
    if (
        ground.compiled(pair.u)
        and np.array_equal(pair.u, pair.v)
        and np.array_equal(pair.a, pair.b)
    ):
        own, zeros = np.arange(len(pair.a), dtype=np.int64), np.zeros(len(pair.a))
        return Coupling(0.0, own, own, pair.a, zeros, zeros, zeros, 1.0)
    if ground.norm and unit_of(pair.u, pair.v) > 2.0**980:  # a distance could overflow
        found = couple(pair._replace(u=pair.u * 2.0**-44, v=pair.v * 2.0**-44))
        with np.errstate(over="ignore"):
            grown = {k: getattr(found, k) * 2.0**44 for k in ("distance", "lengths", "unit")}
        return found._replace(**grown)
    stored = len(pair.a) * len(pair.b) <= STORED_PAIRS
    if ground.name and ground.power <= (HIGH_POWER if stored else NAMED_POWER):
        best, certain = _by_name(pair)
        if certain or not best.distance or (not stored and _goes_to_the_nearest(pair, best)):
            return best
    return _search(pair, best)
