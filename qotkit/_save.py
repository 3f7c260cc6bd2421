"""Writing a solution to a file. docs/file-format.md describes each member."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from qotkit import _archive
from qotkit._archive import Path

if TYPE_CHECKING:
    from qotkit._problem import Problem
    from qotkit._solution import Solution

FORMAT = "qotkit.solution"
VERSION = 1
HISTORY = "eps", "marginal_error", "dual", "delta"


def _cost_members(problem: Problem) -> dict[str, Any]:
    matrix = problem._matrix
    if matrix is None:
        kind = "quadratic" if problem._function is None else "function"
        return {"cost_kind": kind, "x": problem._x, "y": problem._y}
    if isinstance(matrix, csr_array):
        arrays = {f"cost_{name}": getattr(matrix, name) for name in ("data", "indices", "indptr")}
        return {"cost_kind": "sparse", **arrays}
    return {"cost_kind": "dense", "cost": matrix}


def save(solution: Solution, path: Path) -> None:
    problem, at, frame = solution.problem, solution._at, solution.problem._frame
    members: dict[str, ArrayLike] = {
        "format": FORMAT,
        "version": VERSION,
        **_cost_members(problem),
        "a": problem.a,
        "b": problem.b,
        "eps": problem.eps,
        "penalty": problem._penalty,
        "f": solution.f,
        "g": solution.g,
        "value": solution.value,
        "transport_cost": solution.transport_cost,
        "marginal_error": solution.marginal_error,
        "status": solution.status.name,
        "message": solution.message,
        "n_iter": solution.n_iter,
        **{f"history_{name}": solution.history[name] for name in HISTORY},
        "unit": frame.unit,
        "unit_eps": frame.guide,
        "row_shift": frame.row_shift,
        "col_shift": frame.col_shift,
        "centred_f": at.f,
        "centred_g": at.g,
        "centred_eps": at.eps,
        "centred_penalty": at.penalty,
        "row_excess": at.row_excess,
        "col_excess": at.col_excess,
    }
    _archive.write(path, members)
