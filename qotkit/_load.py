"""Reading a solution from a file. docs/file-format.md describes each member."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qotkit._archive import Archive, Path
from qotkit._cost_function import CostFunction
from qotkit._kernels import graph
from qotkit._outcome import History, Outcome
from qotkit._problem import Problem, rebuild
from qotkit._save import FORMAT, HISTORY, VERSION
from qotkit._solution import Solution, restore
from qotkit._solvers import Iterate
from qotkit._status import Status
from qotkit._types import Floats


def _check_format(archive: Archive) -> None:
    if "format" not in archive:
        raise archive.foreign("it has no member 'format'")
    try:
        name = archive.text("format")
    except ValueError:
        if "centred_f" in archive:
            raise
        raise archive.foreign("its member 'format' is not qotkit's") from None
    if name != FORMAT:
        raise archive.foreign(f"its format is {name[:40]!r}")
    if (version := archive.integer("version")) > VERSION:
        raise ValueError(
            f"{archive.name} is from a newer format: it has version {version}, and this qotkit "
            f"reads up to version {VERSION}. Upgrade qotkit to open it."
        )
    if version < 1:
        raise archive.damaged(f"its format version is {version}")


def _positive(archive: Archive, name: str, *, zero: bool = False) -> float:
    number = archive.number(name)
    if not (0 < number < math.inf or (zero and number == 0)):
        raise archive.damaged(f"its member {name!r} is {number}")
    return number


def _finite(archive: Archive, name: str, size: int) -> Floats:
    values = archive.floats(name, (size,))
    if not np.isfinite(values).all():
        raise archive.damaged(f"its member {name!r} is not finite")
    return values


def _read_sparse(archive: Archive, shape: tuple[int, int]) -> csr_array:
    data = archive.floats("cost_data")
    indices = archive.array("cost_indices", "i", (data.size,))
    indptr = archive.array("cost_indptr", "i", (shape[0] + 1,))
    # SciPy's compiled routines trust these arrays.
    ordered = indptr[0] == 0 and indptr[-1] == data.size and (indptr[:-1] <= indptr[1:]).all()
    if not (data.ndim == 1 and ordered and ((indices >= 0) & (indices < shape[1])).all()):
        raise archive.damaged("its sparse cost has indices out of range")
    return csr_array((data, indices.astype(np.int64), indptr.astype(np.int64)), shape=shape)


def _read_problem(archive: Archive, function: CostFunction | None) -> Problem:
    kind, a, b = archive.text("cost_kind"), archive.floats("a"), archive.floats("b")
    matrix: Floats | csr_array | None = None
    x = y = None
    if kind in ("quadratic", "function"):
        x, y = archive.floats("x"), archive.floats("y")
    elif kind == "dense":
        matrix = archive.floats("cost")
    elif kind == "sparse":
        matrix = _read_sparse(archive, (a.size, b.size))
    else:
        raise archive.damaged(f"its cost_kind is {kind[:40]!r}")
    if kind == "function" and function is None:
        raise ValueError(
            f"{archive.name} was solved with a cost= function, which a file cannot hold. Pass it "
            "again, as qotkit.load(path, cost=...)."
        )
    if kind != "function" and function is not None:
        raise ValueError(f"{archive.name} has a {kind} cost of its own, so leave out cost=.")
    penalty: Any = archive.text("penalty")
    guide, eps = _positive(archive, "unit_eps", zero=True), _positive(archive, "eps")
    try:
        return rebuild(matrix, x, y, function, a, b, penalty, guide, eps)
    except ValueError as error:
        if function is not None:  # the fault is more likely the function's
            raise
        raise archive.damaged(str(error)) from error


def _read_iterate(archive: Archive, problem: Problem) -> Iterate:
    """The saved potentials in today's centring and units: the same bits if those are unchanged."""
    frame, (n, m) = problem._frame, problem.shape
    ratio = _positive(archive, "unit") / frame.unit
    f = _finite(archive, "centred_f", n) * ratio
    g = _finite(archive, "centred_g", m) * ratio
    f += (_finite(archive, "row_shift", n) - frame.row_shift) / frame.unit
    g += (_finite(archive, "col_shift", m) - frame.col_shift) / frame.unit
    penalty = archive.number("centred_penalty") * ratio
    return Iterate(
        f=f,
        g=g,
        eps=_positive(archive, "centred_eps") * ratio,
        row_excess=archive.floats("row_excess", (n,)),
        col_excess=archive.floats("col_excess", (m,)),
        penalty=penalty,
        error=archive.number("marginal_error"),
        dual=graph.dot(frame.rows.mass, f) + graph.dot(frame.columns.mass, g) - penalty,
    )


def _read_outcome(archive: Archive, problem: Problem) -> Outcome:
    status, n_iter = archive.text("status"), archive.integer("n_iter")
    if status not in Status.__members__:
        raise archive.damaged(f"its status is {status[:40]!r}")
    columns = (archive.floats(f"history_{name}", (n_iter,)) for name in HISTORY)
    return Outcome(
        at=_read_iterate(archive, problem),
        f=_finite(archive, "f", problem.shape[0]),
        g=_finite(archive, "g", problem.shape[1]),
        value=archive.number("value"),
        transport_cost=archive.number("transport_cost"),
        status=Status[status],
        message=archive.text("message"),
        history=History(*columns),
    )


def load(path: Path, *, cost: CostFunction | None = None) -> Solution:
    """Read a solution that `Solution.save` wrote. Nothing in the file is run or unpickled.

    Parameters
    ----------
    path : str or path-like
    cost : callable, optional
        The `cost` function of the solve, if it had one.

    Returns
    -------
    Solution

    Raises
    ------
    ValueError
        If the file is cut off or damaged, is not a solution, or is from a newer format; or if
        `cost` is missing, is not needed, or does not give the saved plan.
    """
    with open(path, "rb") as file:
        archive = Archive(file, path)
        _check_format(archive)
        problem = _read_problem(archive, cost)
        solution = restore(problem, _read_outcome(archive, problem), None)
    if cost is not None and solution._cost_has_changed():
        raise ValueError(
            f"cost is not the function that {archive.name} was solved with: under it the saved "
            "potentials give other marginals."
        )
    return solution
