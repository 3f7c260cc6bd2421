"""neighbors=k chooses eps, or says what can be reached."""

import numpy as np
import pytest
from hard_problems import FAMILIES

import qotkit

NAMES = ["plain", "line", "ten_dimensions", "random_costs", "heavy_tails", "uneven_weights"]


def solve(arguments, *args, **options):
    if "cost" in arguments:
        return qotkit.solve_cost(arguments["cost"], *args, **options)
    rest = {key: value for key, value in arguments.items() if key not in "xy"}
    return qotkit.solve(arguments["x"], arguments["y"], *args, **rest, **options)


@pytest.mark.slow_grid
@pytest.mark.parametrize("k", [2.5, 8, 30, 200])
@pytest.mark.parametrize("name", NAMES)
def test_rows_have_k_nonzeros_at_the_chosen_eps(name, k):
    arguments = FAMILIES[name](400, np.random.default_rng(1))
    solution = solve(arguments, neighbors=k)
    assert solution.converged
    assert solution.plan.nnz / 400 == pytest.approx(k, rel=0.1)
    assert solution.problem.eps == solution.eps
    assert abs(solve(arguments, solution.eps).plan - solution.plan).sum() < 1e-6


@pytest.mark.parametrize("k", [1, 50])
def test_the_ends_of_the_range_are_reached(k):
    x, y = np.random.default_rng(0).random((2, 50, 2))
    assert qotkit.solve(x, y, neighbors=k).plan.nnz / 50 == pytest.approx(k, rel=0.1)


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_the_choice_follows_the_units(scale):
    x, y = np.random.default_rng(0).random((2, 100, 2))
    plain = qotkit.solve(x, y, neighbors=10)
    scaled = qotkit.solve(scale * x, scale * y, neighbors=10)
    assert scaled.eps / scale**2 == pytest.approx(plain.eps, rel=0.3)


def test_duplicates_count_as_the_points_they_are():
    x, y = np.random.default_rng(0).random((2, 100, 2)).repeat(3, axis=1)
    assert qotkit.solve(x, y, neighbors=20).plan.nnz / 300 == pytest.approx(20, rel=0.1)


def test_a_search_that_is_cut_short_has_not_converged():
    x, y = np.random.default_rng(0).random((2, 100, 2))
    with pytest.warns(qotkit.ConvergenceWarning):
        solution = qotkit.solve(x, y, neighbors=3, tol=0.5, max_iter=1)
    assert solution.status is qotkit.Status.MAX_ITER


def test_more_neighbors_than_points_says_the_most():
    with pytest.raises(ValueError, match=r"neighbors=9.* between 1 and 4 "):
        qotkit.solve(np.arange(5), np.arange(4), neighbors=9)


def test_ties_that_force_more_say_the_least():
    x = np.repeat([0.0, 1.0], 10)
    with pytest.raises(ValueError, match="nearest that can be reached is 10 "):
        qotkit.solve(x, x, neighbors=3)


def test_a_jump_over_k_says_the_nearest():
    x = np.repeat([0.0, 1.0], 10)
    with pytest.raises(ValueError, match="nearest that can be reached is 20 "):
        qotkit.solve(x, x, neighbors=16)


def test_the_l2_penalty_with_uneven_weights_stays_sparse_at_any_eps():
    with pytest.raises(ValueError, match="nearest that can be reached"):
        solve(FAMILIES["uneven_weights_l2"](100, np.random.default_rng(1)), neighbors=50)


def test_a_constant_cost_has_only_the_full_support():
    assert qotkit.solve_cost(np.ones((6, 6)), neighbors=6).plan.nnz == 36
    with pytest.raises(ValueError, match="nearest that can be reached is 6 "):
        qotkit.solve_cost(np.ones((6, 6)), neighbors=2)


@pytest.mark.parametrize("options", [{}, {"eps": 1, "neighbors": 2}])
def test_exactly_one_of_eps_and_neighbors(options):
    with pytest.raises(ValueError, match="exactly one of eps and neighbors"):
        qotkit.solve([0, 1], [0, 1], **options)


def test_rows_that_max_cost_keeps_narrow_are_not_blamed_on_ties():
    rng = np.random.default_rng(0)
    x, y = rng.random((200, 2)), rng.random((30, 2))
    with pytest.raises(ValueError, match=r"no more pairs.*max_cost"):
        qotkit.solve(x, y, neighbors=10, marginals=qotkit.Partial(max_cost=0.005))


def test_a_count_that_ties_hold_within_a_tenth_ends_the_search_at_a_resolved_eps():
    """Each row is tied on the 32 columns of its own block, whatever eps is."""
    cost = 1.0 - np.kron(np.eye(4), np.ones((32, 32)))
    solution = qotkit.solve_cost(cost, neighbors=30)
    assert solution.converged
    assert solution.plan.nnz == 128 * 32
    assert solution.eps > 1e-6
