"""Each build of the simplex, on batches and on deep trees. tests/solvers has its other uses."""

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import qotkit


@pytest.mark.usefixtures("simplex")
def test_blocks_of_every_width_have_the_values_of_pot():
    rng = np.random.default_rng(0)
    clouds = [rng.integers(4, size=(size, 3)) / 4 for size in (1, 2, 3, 7, 8, 9, 15, 17, 33)]
    expected = [[ot.emd2([], [], cdist(x, y)) for y in clouds] for x in clouds]
    assert_allclose(qotkit.pairwise_wasserstein(clouds, p=1), expected, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("seed", range(2))
def test_a_basis_whose_pivots_move_thousands_of_nodes_ends_at_the_optimum(simplex, seed):
    """A band on a line makes the tree a path, and a noisy cost keeps cutting it."""
    rng, n = np.random.default_rng(seed), 6000
    columns = (np.arange(n)[:, None] + np.arange(-4, 5)) % n
    costs, mass = rng.random(columns.shape), rng.uniform(0.8, 1.2, (2, n))
    mass[1] = np.roll(mass[0], 2)
    mass /= mass[0].sum()
    basis = simplex.Basis(mass.ravel(), n)
    basis.start(np.full(2 * n, 1e3))
    basis.optimise(np.arange(n + 1) * 9, columns.ravel().astype(np.int32), costs.ravel())
    (f, g), (i, j, flows) = basis.potentials(), basis.flows()
    slack = f[:, None] + g[columns] - costs
    assert slack.max() < 1e-9
    assert slack[i, (j - i + 4) % n].min() > -1e-9
    assert_allclose([np.bincount(i, flows), np.bincount(j, flows)], mass, rtol=1e-9)
