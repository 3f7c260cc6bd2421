"""qotkit's approximate Cholesky factor, with CG, against SciPy's exact SuperLU.

    python benchmarks/factorization.py

Each solves two systems, as one interior-point iteration does, with the Laplacian of a plan.
"""

import numpy as np
from cases import blobs, gaussians
from measure import best_time
from scipy import sparse
from scipy.sparse.linalg import splu

import qotkit
from qotkit._kernels.cholesky import Factor
from qotkit._solvers.linear import conjugate_gradients, edge_list


def compare(name: str, x: np.ndarray, y: np.ndarray) -> None:
    plan = qotkit.solve(x, y, neighbors=10, tol=1e-4).plan
    ends, size = edge_list(plan.indptr, plan.indices), sum(plan.shape)
    ground = np.full(size, 1e-9 * plan.data.mean())
    edges = sparse.coo_array((plan.data, ends), shape=(size, size))
    matrix = sparse.csc_array(
        sparse.csgraph.laplacian(edges + edges.T) + sparse.diags_array(ground)
    )
    rights = np.random.default_rng(0).standard_normal((2, size))
    rights -= rights.mean(axis=1, keepdims=True)

    def approximate() -> list[bool]:
        factor = Factor(*ends, plan.data, ground)
        return [conjugate_gradients(matrix.dot, factor.solve, r, 1e-4, 200)[1] for r in rights]

    def exact() -> np.ndarray:
        options = {"SymmetricMode": True}
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve(rights.T)

    (ours, converged), (theirs, _) = best_time(approximate), best_time(exact)
    if not all(converged):
        raise SystemExit(f"CG did not converge on {name}")
    print(f"{name:28} qotkit {ours:.3f} s  SuperLU {theirs:.3f} s  {theirs / ours:.0f}x")


if __name__ == "__main__":
    for label, case in {
        "20,000 points in the plane": blobs(20_000, 1),
        "3,000 in 30 dimensions": gaussians(3000, 30, 1),
    }.items():
        compare(label, case.x, case.y)
