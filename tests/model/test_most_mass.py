"""Partial(mass="max"), against two linear programs that HiGHS solves."""

import pickle

import numpy as np
import pytest
import reference
from hard_problems import look_up_in
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

import qotkit
from qotkit._model import capacity

MOST = qotkit.Partial(mass="max")


def depots(whole):
    rng = np.random.default_rng(0)
    cost, a, b = cdist(rng.random((60, 2)), rng.random((8, 2))), rng.random(60), 6 * rng.random(8)
    a, b = (np.ceil(1e6 * each) if whole else each for each in (a, b))
    return np.where(cost < 0.25, cost, np.inf), a, b


@pytest.mark.parametrize("eps", [0, 1e-3])
@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("form", ["dense", "sparse", "function"])
def test_as_much_moves_as_can_and_at_the_least_cost(form, whole, eps):
    cost, a, b = depots(whole)
    allowed, options = cost < np.inf, {"a": a, "b": b, "marginals": MOST}
    sums, weights, ones = reference._marginal_sums(allowed), np.r_[a, b], np.ones(allowed.sum())
    most = -linprog(-ones, sums, weights).fun
    least = linprog(cost[allowed], sums, weights, ones[None], [most]).fun
    if form == "function":
        solution = qotkit.solve(np.arange(60), np.arange(8), eps, cost=look_up_in(cost), **options)
    else:
        given = cost if form == "dense" else reference.sparse_cost(cost)
        solution = qotkit.solve_cost(given, eps, **options)
    assert most < 0.99 * min(a.sum(), b.sum())
    assert solution.plan.sum() == pytest.approx(most, rel=1e-7)
    assert solution.transport_cost == pytest.approx(least, rel=0.05 if eps else 1e-7)
    assert eps or not whole or (solution.plan.data == solution.plan.data.round()).all()


@pytest.mark.parametrize("scale", [2.0**10, 2.0**70])
def test_the_most_mass_scales_with_whole_weights(scale):
    cost, a, b = depots(whole=True)
    plain, scaled = (
        qotkit.solve_cost(cost, 0, a=k * a, b=k * b, marginals=MOST) for k in (1, scale)
    )
    assert scaled.converged
    assert scaled.mass == pytest.approx(scale * plain.mass, rel=1e-12)


def test_a_maximum_flow_that_was_cut_short_is_not_taken_for_the_most(monkeypatch):
    solve, (cost, a, b) = capacity.solve, depots(whole=False)
    monkeypatch.setattr(capacity, "solve", lambda task, s: solve(task, s._replace(max_iter=0)))
    with pytest.raises(RuntimeError, match=r'mass="max".*MAX_ITER'):
        qotkit.solve_cost(cost, 0, a=a, b=b, marginals=MOST)


def test_with_all_pairs_allowed_the_lighter_side_moves_whole(tmp_path):
    solution = qotkit.solve([0, 1], [0, 1, 5], 0, a=[1, 2], b=[3, 1, 3], marginals=MOST)
    solution.save(tmp_path / "saved")
    for each in solution, qotkit.load(tmp_path / "saved"), pickle.loads(pickle.dumps(solution)):
        assert each.plan.toarray().tolist() == [[1, 0, 0], [1, 1, 0]]


def test_an_alignment_takes_it_too():
    x = np.random.default_rng(0).random((12, 2))
    found = qotkit.solve_gromov(x, x[:6], 0, a=np.ones(12), b=np.ones(6), marginals=MOST)
    assert found.plan.sum() == pytest.approx(6)


def test_another_word_is_refused():
    with pytest.raises(TypeError, match='a number or "max"'):
        qotkit.Partial(mass="most")
