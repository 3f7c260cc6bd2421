"""What each plot draws is the solution's own data."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import qotkit
from qotkit import plot


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_plan_on_a_line_is_its_density_and_is_blank_off_the_support(ax):
    assert plot.plan(qotkit.solve([2, 0], [1, 3], 0.1, a=[0.75, 0.25]), ax=ax) is ax
    # Cells are 2 by 2. The point 0 sends all it has to 1, and the image has y down its rows.
    density = ax.collections[0].get_array()
    np.testing.assert_allclose(density.filled(-1), [[1 / 16, 1 / 16], [-1, 1 / 8]], atol=1e-8)


def test_a_plan_in_the_plane_joins_the_pairs_of_its_support(ax):
    plot.plan(qotkit.solve([[0, 0], [5, 0]], [[5, 1], [0, 1]], 0.1), ax=ax)
    segments = sorted(segment.tolist() for segment in ax.collections[0].get_segments())
    assert segments == [[[0, 0], [0, 1]], [[5, 0], [5, 1]]]


def test_a_large_plan_of_a_matrix_is_binned_and_keeps_its_mass(ax):
    plot.plan(qotkit.solve_cost(np.random.default_rng(0).random((900, 1)), 1.0), ax=ax)
    density = ax.collections[0].get_array()
    assert density.shape == (1, 300)
    assert 3 * density.sum() == pytest.approx(1)


def test_potentials_follow_the_order_of_the_line(ax):
    solution = qotkit.solve([2, 0, 1], [4, 3], 1.0)
    f, g = plot.potentials(solution, ax=ax).lines
    np.testing.assert_array_equal(f.get_xydata().T, [[0, 1, 2], solution.f[[1, 2, 0]]])
    np.testing.assert_array_equal(g.get_xydata().T, [[3, 4], solution.g[::-1]])


def test_convergence_shows_each_step_on_a_log_scale(ax):
    solution = qotkit.solve([0, 1], [0, 1], 1.0, method=qotkit.GradientDescent(0.25), init=(2, 2))
    delta = plot.convergence(solution, ax=ax).lines[0].get_ydata()
    assert (ax.get_yscale(), len(delta)) == ("log", solution.n_iter)
    np.testing.assert_allclose(delta[1:] / delta[:-1], 0.5, rtol=1e-6)  # 1 - step * top


def test_rates_are_the_v_of_a_full_support_on_a_new_figure():
    pyplot.switch_backend("agg")
    ax = plot.rates(qotkit.solve([0, 1], [0, 1], 1.0))
    pyplot.close(ax.figure)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[0, 1], [2 / 3, 1 / 3], [1, 1]])


@pytest.mark.parametrize("name", plot.__all__)
def test_only_a_solution_is_drawn(name):
    with pytest.raises(TypeError, match="solution must be"):
        getattr(plot, name)(np.eye(2))
