"""The least value of a quadratic over the mixtures of a few plans.

Where a minimum lies inside a face of the set of plans, steps toward one vertex at a time zigzag.
Minimising over the hull of the vertices met so far, which is simplicial decomposition, does not.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from qotkit._costs.listed import rows_of
from qotkit._gromov.objective import Objective, Point
from qotkit._runtime.types import Floats

MOST_PLANS = 100  # more follow a wide face better, and make each step dearer
FLAT = 1e-13  # of the largest curvature: a smaller one is rounding


def _direction(curvature: Floats, slope: Floats) -> Floats:
    """Newton's, with sum 0. Where the quadratic is flat or concave it is long, and downhill."""
    reduced = curvature[1:, 1:] - curvature[:1, 1:] - curvature[1:, :1] + curvature[0, 0]
    values, vectors = np.linalg.eigh(reduced)
    floor = FLAT * max(np.abs(values).max(), np.abs(slope).max()) or 1.0
    step = vectors @ (vectors.T @ (slope[0] - slope[1:]) / np.maximum(values, floor))
    return np.concatenate([[-step.sum()], step])


def best_shares(curvature: Floats, linear: Floats, shares: Floats) -> Floats:
    """Shares w of total 1 at which w @ curvature @ w / 2 + linear @ w is less than at `shares`.

    The last plan has the share 0 so far, and the quadratic falls toward it.
    """
    shares, free = shares.copy(), np.arange(len(shares))
    direction = np.eye(len(shares))[-1] - shares
    for turn in range(len(shares) + 1):
        own, slope = curvature[np.ix_(free, free)], (curvature @ shares + linear)[free]
        direction = _direction(own, slope) if turn else direction
        fall, bend = -float(slope @ direction), float(direction @ own @ direction)
        falling = np.flatnonzero(direction < 0)
        if not (fall > 0 and len(falling)):
            break
        room = shares[free[falling]] / -direction[falling]
        inside = fall < bend * room.min()
        shares[free] += (fall / bend if inside else room.min()) * direction
        if not inside:
            shares[free[falling[room.argmin()]]] = 0
        free = np.flatnonzero(shares > 0)
        if len(free) < 2 or (inside and turn):
            break
    shares = np.maximum(shares, 0)
    return shares / shares.sum()  # type: ignore[no-any-return]


class Hull:
    """The plans of which the present one is a mixture, and the objective over their shares."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.plans = objective, list[csr_array]()

    def forget(self) -> None:
        self.plans = []

    def mixed(self, point: Point, target: Point, eps: float) -> csr_array:
        """The best mixture of the target and the plans that make up `point`."""
        if len(self.plans) in (0, MOST_PLANS):
            self.plans, self.cross, self.shares = [point.plan], np.array([point.cross]), np.ones(1)
            self.curvature: Floats = np.array([[2 * (point.quadratic + eps * point.spread)]])
        plans, overlap = [*self.plans, target.plan], self.objective.margins.overlap
        curvature, cross = np.pad(self.curvature, (0, 1)), np.append(self.cross, target.cross)
        curvature[-1] = curvature[:, -1] = [
            target.gradient.along(plan) + (eps and eps * overlap(plan, target.plan))
            for plan in plans
        ]
        shares = best_shares(curvature, cross, np.append(self.shares, 0))
        kept = np.flatnonzero(shares)
        self.plans, self.cross, self.shares = [plans[k] for k in kept], cross[kept], shares[kept]
        self.curvature = curvature[np.ix_(kept, kept)]
        parts = [
            (share * plan.data, rows_of(plan.indptr), plan.indices)
            for share, plan in zip(self.shares, self.plans, strict=True)
        ]
        mass, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return csr_array((mass, (rows, columns)), point.plan.shape)
