"""The most mass that a cost's allowed pairs can carry."""

import math

import numpy as np
from scipy.sparse import csr_array

from qotkit._model.geometry import Geometry, of_entries, of_matrix
from qotkit._model.geometry.function import ByFunction
from qotkit._model.geometry.matrices import DenseMatrix, SparseMatrix
from qotkit._model.marginals import Partial
from qotkit._model.unbalanced import frame_for
from qotkit._model.whole import common_divisor, counted
from qotkit._runtime.threads import thread_count
from qotkit._runtime.types import Floats
from qotkit._solvers import Settings, solve
from qotkit._solvers.precision import SAME_TOTAL
from qotkit._solvers.status import Status


def _free(geometry: Geometry) -> Geometry | None:
    """The cost that is 0 on each allowed pair; None if all are allowed."""
    if isinstance(geometry, ByFunction):
        entries, (n, m) = geometry.entries, geometry.shape
        return of_entries(lambda i, j: np.where(entries(i, j) < np.inf, 0.0, np.inf), n, m)
    if isinstance(geometry, SparseMatrix):
        stored = geometry.entries
        return of_matrix(csr_array((0 * stored.data, stored.indices, stored.indptr), stored.shape))
    if isinstance(geometry, DenseMatrix) and geometry.entries.max() == np.inf:
        return of_matrix(np.where(geometry.entries < np.inf, np.float32(0), np.float32(np.inf)))
    return None


def capacity(geometry: Geometry, a: Floats, b: Floats) -> float:
    """A maximum flow, which is partial transport that costs nothing."""
    most = float(min(a.sum(), b.sum()))
    if (free := _free(geometry)) is None:
        return most
    marginals = Partial(max_cost=1)
    frame = frame_for((free, a, b, "chi2", 0.0, None), marginals)
    run = solve(counted(frame.task(thread_count()), a, b, marginals, frame.mass), Settings())
    if run.status is not Status.CONVERGED or run.at.flows is None:
        raise RuntimeError(
            'The most mass that can move was not found for Partial(mass="max"): that solve ended '
            f"with {run.status.name}, at the error {run.at.error:.2e}. Give the mass as a number."
        )
    divisor = common_divisor(a, b, marginals)
    moved = math.fsum(run.at.flows.amounts) * (divisor or frame.mass)
    return most if moved >= most * (1 - (0 if divisor else SAME_TOTAL)) else moved
