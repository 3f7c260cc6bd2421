"""Integers of 32 bits: NumPy 1's default on Windows, and the indices of the kernels."""

import sys

import numpy as np
import ot
import pytest
import reference
from exact_cases import ROUTES, by
from hard_problems import build, solve_quietly
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

import qotkit
from qotkit import _kernels
from qotkit._kernels import graph
from qotkit._solvers import tuning

# Those that turn Python's integers, or narrower ones, into the default type. The functions that
# give indices, like argsort, have 64 bits on Windows too.
DEFAULTING = "append arange array asarray column_stack concatenate cumsum empty full ones repeat"
DEFAULTING += " tile where zeros"


def asks_for_64_bits(argument):
    if isinstance(argument, list | tuple):
        return any(map(asks_for_64_bits, argument))
    if isinstance(argument, np.ndarray | np.generic):
        argument = argument.dtype
    return isinstance(argument, type | np.dtype) and argument is not int and argument == np.int64


def narrowed(array):
    """To 16 bits where they hold it, so that a count of pairs overflows on a small problem."""
    return array.astype(np.int16 if np.abs(array).max(initial=0) < 2**15 else np.int32)


class WindowsNumPy:
    def __getattr__(self, name):
        member = getattr(np, name)

        def narrowing(*args, **kwargs):
            result = member(*args, **kwargs)
            if asks_for_64_bits(result) and not asks_for_64_bits([*args, *kwargs.values()]):
                return result if isinstance(result, tuple) else narrowed(result)
            return result

        return narrowing if name in DEFAULTING.split() else member


def modules_that_use_numpy():
    return [m for name, m in sys.modules.items() if name.startswith("qotkit") and "np" in vars(m)]


@pytest.fixture
def narrow_default(monkeypatch):
    if np.dtype(int).itemsize < 8:
        return  # there is nothing to imitate
    for module in modules_that_use_numpy():
        monkeypatch.setattr(module, "np", WindowsNumPy())
    assert _kernels.sweep.np.arange(3).dtype == np.int16


@ROUTES
@pytest.mark.usefixtures("narrow_default")
@pytest.mark.parametrize("mass", [None, 0.5])
@pytest.mark.parametrize(("m", "d"), [(30, 1), (30, 2), (41, 2), (41, 20)])
def test_exact_solves_work_with_a_narrow_default(route, mass, m, d):
    rng = np.random.default_rng(0)
    x, y = rng.random((30, d)), rng.random((m, d))
    cost, marginals = reference.quadratic_cost(x, y), mass and qotkit.Partial(mass=mass)
    weights = np.full(30, 1 / 30), np.full(m, 1 / m)
    expected = ot.partial.partial_wasserstein2(*weights, cost, mass) if mass else None
    with by(route):
        for solution in (
            qotkit.solve(x, y, 0, marginals=marginals),
            qotkit.solve_cost(cost, 0, marginals=marginals),
            qotkit.solve_cost(reference.sparse_cost(cost), 0, marginals=marginals),
        ):
            assert solution.value == pytest.approx(expected or ot.emd2(*weights, cost), rel=1e-9)


@pytest.mark.usefixtures("narrow_default")
def test_distances_and_regularized_solves_work_with_a_narrow_default():
    x, y = np.random.default_rng(0).random((2, 20, 2))
    distance = ot.emd2([], [], cdist(x, y))
    assert qotkit.pairwise_wasserstein([x, y], p=1)[0, 1] == pytest.approx(distance)
    expected = reference.solve_qp(reference.quadratic_cost(x, y), 0.01)[0]
    assert_allclose(qotkit.solve(x, y, 0.01).plan.toarray(), expected, atol=1e-6)


@pytest.mark.slow_grid
@pytest.mark.usefixtures("narrow_default")
@pytest.mark.parametrize("eps", [0, 1e-3, 1e-9])
@pytest.mark.parametrize("name", ["triangle", "heavy_tailed_costs", "far_clusters", "duplicates"])
def test_more_pairs_than_a_narrow_default_can_count_are_solved(name, eps, monkeypatch):
    monkeypatch.setattr(tuning, "LEAST_WORK", 0)
    monkeypatch.setattr(tuning, "PAIR_WORK", 2)
    with by("column generation"):
        narrow = solve_quietly(build(name, 260, eps))
        plan, value = narrow.plan.toarray(), narrow.value
        for module in modules_that_use_numpy():
            monkeypatch.setattr(module, "np", np)
        wide = solve_quietly(build(name, 260, eps))
    assert value == pytest.approx(wide.value, rel=1e-12)
    if eps:  # otherwise the plan need not be unique
        assert_array_equal(plan, wide.plan.toarray())


def test_a_matrix_is_read_through_narrow_indices(sweep):
    entries, index = np.arange(40_000.0).reshape(200, 200), np.array([199, 3], np.int16)
    for matrix in entries, entries.T:
        source = sweep.matrix(matrix, index, index, np.zeros(2), np.zeros(2), 1)
        assert_array_equal(sweep.dense(source, 1), matrix[np.ix_(index, index)])


def test_a_method_of_a_kernel_widens_too():
    basis = _kernels.simplex.Basis(np.ones(2), 1)
    basis.start(np.full(2, 5.0))
    basis.optimise(np.arange(2, dtype=np.int32), np.zeros(1, np.int32), np.ones(1))
    assert basis.flows()[2].tolist() == [1]


def test_a_kernel_widens_only_what_it_declares_as_wide():
    indptr, indices = np.array([0, 2, 3], np.int32), np.array([0, 1, 2], np.int32)
    assert graph.components(indptr, indices, 3)[1] == 2
    assert graph.components(m=3, indices=indices, indptr=indptr)[1] == 2
    for wrong in (indptr, indices.astype(np.int64)), (indptr.astype(float), indices):
        with pytest.raises(ValueError, match="dtype mismatch"):
            graph.components(*wrong, 3)


@pytest.mark.parametrize("shape", [(2, 2**31), (2**32 + 1, 2), (2**30, 2**30)])
def test_a_cost_with_more_points_than_an_index_can_name_is_refused(shape):
    stored = sparse.coo_array(([1.0], ([1], [shape[1] - 1])), shape=shape)
    for cost in stored, np.broadcast_to(1.0, shape) if 2 in shape else stored:
        with pytest.raises(ValueError, match=rf"cost has {sum(shape):,} .* 32 bits"):
            qotkit.solve_cost(cost, 1)


def test_a_cloud_with_more_points_than_an_index_can_name_is_refused():
    with pytest.raises(ValueError, match=r"y has 2,147,483,648 points.* 32 bits"):
        qotkit.solve([0], np.broadcast_to(0.0, 2**31), 1)
    with pytest.raises(ValueError, match=r"y has 2,147,483,648 points.* 32 bits"):
        qotkit.solve([[0]], sparse.coo_array((2**31, 1)), 1)


def test_the_kernels_refuse_such_a_cost_too(sweep):
    with pytest.raises(ValueError, match="32 bits"):
        sweep.sparse(np.zeros(2, np.int64), np.empty(0, np.int32), np.empty(0), 2**31)
