"""Mehrotra's primal-dual interior-point method on a growing set of candidate pairs.

It takes over where the support falls into pieces and Newton's steps become short. Each candidate
has a flow P > 0 and a shortfall w > 0, which tend to P = R (slack)_+ / eps and w = (-slack)_+.
"""

import numpy as np

from qotkit._kernels import cholesky, graph
from qotkit._solvers.linear import conjugate_gradients, edge_list
from qotkit._solvers.state import State, solve_rows, storable
from qotkit._solvers.task import ROUNDING, Iterate, Steps, Task, summarise, logger
from qotkit._types import Floats, Int64s

MAX_ITERATIONS = 60
MAX_ROUNDS = 12
TO_BOUNDARY = 0.99  # the share of the way to the boundary that a step may go
SMOOTHING = 0.5  # how far from the boundary the start is, in units of a typical slack
PREDICTOR_RTOL, CORRECTOR_RTOL = 0.1, 0.01
CG_ITERATIONS = 100


class Candidates:
    """Pairs, sorted by the key i * m + j, with their slack at fixed potentials (f, g)."""

    def __init__(self, task: Task, f: Floats, g: Floats) -> None:
        self.task, self.f, self.g = task, f, g
        self.keys: Int64s = np.empty(0, np.int64)
        self.slack: Floats = np.empty(0)

    def scan(
        self, df: Floats, dg: Floats, eps: float, margin: Floats, *, by_column: bool = False
    ) -> Int64s:
        """Add the best pairs of each row at (f + df, g + dg), and return where they went in.

        A row gives its support at `eps`, but no pair whose slack is below `-margin`.
        """
        task = self.task.transposed if by_column else self.task
        f, g, df, dg = (self.g, self.f, dg, df) if by_column else (self.f, self.g, df, dg)
        u, v, target = task.rows.reference, task.columns.reference, eps * task.rows.demand
        limit = 4 * storable(task)
        found = task.cost.support(
            f + df + margin, g + dg, u, v, task.threads, target=target, limit=limit, with_slack=True
        )
        if found.indices is None or found.slack is None:
            return np.empty(0, np.int64)
        i, j = edge_list(found.indptr, found.indices)[0].astype(np.int64), found.indices
        slack = found.slack + (f - found.f)[i] + (g - (g + dg))[j]
        keys = j * np.int64(len(f)) + i if by_column else i * len(g) + j
        places = np.searchsorted(self.keys, keys)
        new = np.flatnonzero(np.append(self.keys, -1)[places] != keys)
        new = new[np.argsort(keys[new])]
        self.keys = np.insert(self.keys, places[new], keys[new])
        self.slack = np.insert(self.slack, places[new], slack[new])
        return places[new]


class Path:
    """A point near the central path. Arrays over nodes hold the rows and then the columns."""

    def __init__(self, pairs: Candidates, eps: float, start_eps: float) -> None:
        self.pairs, self.task, self.eps, self.start_eps = pairs, pairs.task, eps, start_eps
        rows, columns = self.task.rows, self.task.columns
        self.n, self.m = self.task.cost.shape
        self.mass = np.concatenate([rows.mass, columns.mass])
        self.move = np.zeros(self.n + self.m)
        self._read_pairs()
        # The start is on the central path of the problem at start_eps.
        slack = pairs.slack
        larger = (np.abs(slack) + np.hypot(slack, 2 * self.height)) / 2
        smaller = self.height * (self.height / larger)
        self.flow = np.where(slack > 0, larger, smaller) * self.reference / start_eps
        self.shortfall = np.where(slack > 0, smaller, larger)

    def _read_pairs(self) -> None:
        self.i, self.j = np.divmod(self.pairs.keys, self.m)
        self.reference = self.task.rows.reference[self.i] * self.task.columns.reference[self.j]
        self.j += self.n
        self.ends = self.i.astype(np.int32), self.j.astype(np.int32)
        if not hasattr(self, "thinness"):
            self.thinness = self._at_nodes(np.ones(len(self.i))) / self.mass
        # Each product P w is held in proportion to its size at the start, so light points count.
        share = 2 / (self.thinness[self.i] + self.thinness[self.j])
        self.height = SMOOTHING * self.start_eps * share / self.reference
        self.weight = SMOOTHING * share * self.height
        self.stiffness = self.eps / self.reference

    def _at_nodes(self, values: Floats) -> Floats:
        size = self.n + self.m
        return np.bincount(self.i, values, size) + np.bincount(self.j, values, size)

    def slack(self) -> Floats:
        return self.pairs.slack + (self.move[self.i] + self.move[self.j])

    def mu(self, flow: Floats, shortfall: Floats) -> float:
        return graph.dot(flow / self.weight, shortfall) / len(flow)

    def admit(self, places: Int64s) -> float:
        """Take in new candidates. Returns their greatest slack, in units of a typical one."""
        mu = self.mu(self.flow, self.shortfall)
        self._read_pairs()
        new = places + np.arange(len(places))
        slack = self.slack()[new]
        shortfall = np.maximum(np.abs(slack), mu * self.height[new])
        self.shortfall = np.insert(self.shortfall, places, shortfall)
        self.flow = np.insert(self.flow, places, mu * self.weight[new] / shortfall)
        return float((slack / self.height[new]).max())

    def iterate(self) -> Iterate:
        """The potentials, judged on the candidates alone."""
        n, u, v = self.n, self.task.rows.reference, self.task.columns.reference
        slack = np.maximum(self.slack(), 0)
        flow = slack * self.reference
        sums, squares = self._at_nodes(flow), np.bincount(self.i, flow * slack, n) / u
        f, g = self.pairs.f + self.move[:n], self.pairs.g + self.move[n:]
        at = summarise(self.task, self.eps, f, g, sums[:n] / u, sums[n:] / v, squares)
        return at._replace(exact=False)

    def step(self, reach: float) -> float:
        """One predictor and corrector, moving no potential much beyond `reach`. Returns its length."""
        flow, shortfall = self.flow, self.shortfall
        lack = self.mass - self._at_nodes(flow)
        misfit = self.slack() + shortfall - self.stiffness * flow
        conductance = 1 / (self.stiffness + shortfall / flow)
        ground = self.mass * (max(np.abs(lack).sum(), ROUNDING) / reach)
        factor = cholesky.Factor(*self.ends, conductance, ground)
        signs = np.repeat([1.0, -1.0], [self.n, self.m])

        def apply(x: Floats) -> Floats:
            return graph.apply_laplacian(*self.ends, conductance, ground, x)

        def direction(change: Floats, rtol: float) -> tuple[Floats, Floats, Floats, float]:
            """The Newton step that adds flow * change to each product P w, and its longest length."""
            drive = misfit + change
            right = signs * (lack - self._at_nodes(conductance * drive))
            right -= right.sum() / 2 * self.mass
            move = signs * conjugate_gradients(apply, factor.solve, right, rtol, CG_ITERATIONS)[0]
            d_flow = conductance * (drive + move[self.i] + move[self.j])
            growth = d_flow / flow
            d_shortfall = change - shortfall * growth
            worst = max(-growth.min(), -(d_shortfall / shortfall).min(), TO_BOUNDARY)
            return move, d_flow, d_shortfall, TO_BOUNDARY / worst

        mu = self.mu(flow, shortfall)
        _, d_flow, d_shortfall, length = direction(-shortfall, PREDICTOR_RTOL)
        reached = self.mu(flow + length * d_flow, shortfall + length * d_shortfall)
        goal = mu * min(reached / mu, 1) ** 3 * self.weight - length * d_flow * d_shortfall
        move, d_flow, d_shortfall, length = direction(goal / flow - shortfall, CORRECTOR_RTOL)
        if not (length > 0 and np.isfinite(move).all()):
            return 0.0
        self.move += length * move
        self.flow, self.shortfall = flow + length * d_flow, shortfall + length * d_shortfall
        return length


def interior_point(
    task: Task, state: State, eps: float, tol: float, start_eps: float
) -> Steps[State]:
    """Solve at `eps`, from the pairs that are active near `state` at the larger `start_eps`."""
    n, m = task.cost.shape
    centre = state if start_eps == state.at.eps else solve_rows(task, start_eps, state.at.g)
    pairs = Candidates(task, centre.at.f, centre.at.g)
    still = np.zeros(n), np.zeros(m)
    pairs.scan(*still, start_eps, np.full(n, np.inf))
    pairs.scan(*still, start_eps, np.full(m, np.inf), by_column=True)
    if not len(pairs.keys):
        return solve_rows(task, eps, state.at.g)
    reach = max(task.cost.spread(), start_eps)
    row_height = start_eps * task.rows.demand / np.maximum(centre.row_degree, 1e-300)
    period = 1 if task.cost.prunes else 1 + n * m * task.cost.dimension // (3000 * len(pairs.keys))
    for _ in range(MAX_ROUNDS):
        path = Path(pairs, eps, start_eps)
        best, restart = None, False
        for count in range(1, MAX_ITERATIONS + 1):
            length = path.step(reach)
            at = path.iterate()
            mu = path.mu(path.flow, path.shortfall)
            yield at
            best = at if best is None or at.error < best.error or mu > 1e-6 else best
            finished = (
                at.error <= tol / 2
                or length < 1e-6
                or mu < 1e-3 * (tol * eps / start_eps) ** 1 * tol
            )
            places = ()
            if finished or count % period == 0:
                places = pairs.scan(
                    path.move[:n], path.move[n:], start_eps, min(mu, 1) ** 0.5 * row_height * 0.5
                )
            worst = path.admit(places) if len(places) else -np.inf
            logger.debug(
                "interior step %.2f: mu %.1e, error %.1e, %d pairs, %d new, worst %.1e",
                length,
                mu,
                at.error,
                len(pairs.keys),
                len(places),
                worst,
            )
            if worst > 0:
                best = None
                if worst > 30 or length < 1e-6:
                    restart = True
                    break
            elif finished:
                break
        if not restart:
            break
    return solve_rows(task, eps, (best or at).g)
