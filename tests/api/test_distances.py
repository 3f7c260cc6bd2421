"""wasserstein, pairwise_wasserstein and barycenter, against SciPy, POT and closed forms."""

import itertools
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import ot
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from process import run
from scipy import sparse, stats
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

import qotkit
from qotkit import Measure, strategies

RNG = np.random.default_rng(0)
METRICS = "sqeuclidean", "euclidean", "cityblock", "cosine", "haversine"


def drawn(n, d=2):
    return Measure(RNG.uniform(-1.5, 1.5, (n, d)), RNG.integers(0, 4, n) + np.eye(n)[0])


def by_pot(one, other, p=2, metric="euclidean"):
    between = haversine_distances if metric == "haversine" else partial(cdist, metric=metric)
    a, b = (side.weights / side.weights.sum() for side in (one, other))
    return ot.emd2(a, b, between(one.points, other.points) ** p, numItermax=10**7) ** (1 / p)


@pytest.mark.slow_grid
@pytest.mark.parametrize("size", [30, 900])
@pytest.mark.parametrize("p", [1, 2, 2.5])
@pytest.mark.parametrize("metric", METRICS)
def test_the_distance_is_that_of_pot(metric, p, size):
    one, other = drawn(size), drawn(size + 7)
    found = qotkit.wasserstein(one, other, p, metric=metric)
    assert type(found) is float
    assert found == pytest.approx(by_pot(one, other, p, metric), rel=1e-9)


def test_the_distance_is_that_of_scipy_with_weights_of_any_total():
    x, y, a, b = RNG.normal(size=(40, 3)), RNG.random((25, 3)), RNG.random(40), 9 * RNG.random(25)
    expected = stats.wasserstein_distance(x[:, 0], y[:, 0], a, b)
    assert qotkit.wasserstein(x[:, 0], y[:, 0], 1, a=a, b=b) == pytest.approx(expected, rel=1e-12)
    if hasattr(stats, "wasserstein_distance_nd"):
        expected = stats.wasserstein_distance_nd(x, y, a, b)
        assert qotkit.wasserstein(x, y, 1, a=a, b=b) == pytest.approx(expected, rel=1e-7)


def test_the_earth_movers_distance_between_shifted_grids_is_the_shift():
    grid = Measure.uniform([(0, 1), (0, 1)], 32).points
    assert qotkit.wasserstein(grid, grid + np.array([3, 4]) / 32, 1) == pytest.approx(
        5 / 32, rel=1e-12
    )


@given(
    st.lists(strategies.measures(), min_size=3, max_size=3),
    st.sampled_from([1, 1.5, 2, 4]),
    st.sampled_from(["euclidean", "cityblock"]),
)
def test_the_distance_is_a_metric(measures, p, metric):
    d = min(each.points.shape[1] for each in measures)
    u, v, w = (Measure(each.points[:, :d], each.weights) for each in measures)
    distance = partial(qotkit.wasserstein, p=p, metric=metric)
    assert distance(u, u) == 0
    assert distance(u, v) ** p == pytest.approx(distance(v, u) ** p, rel=1e-9, abs=1e-13)
    assert distance(u, w) ** p <= (distance(u, v) + distance(v, w)) ** p * (1 + 1e-9) + 1e-13


@pytest.mark.parametrize("size", [20, 900])
@pytest.mark.parametrize("metric", METRICS)
def test_a_shuffled_copy_is_at_distance_zero(metric, size):
    one, order = drawn(size), RNG.permutation(size)
    other = Measure(one.points[order], 0.7 * one.weights[order])
    assert qotkit.wasserstein(one, other, metric=metric) == 0


@pytest.mark.parametrize("unit", [1e-250, 1e-9, 1e9, 1e250])
def test_the_distance_scales_with_the_points_even_where_its_power_is_out_of_range(unit):
    one, other = drawn(9), drawn(7)
    scaled = (Measure(each.points * unit, each.weights) for each in (one, other))
    assert qotkit.wasserstein(*scaled, 3) / unit == pytest.approx(by_pot(one, other, 3))


def test_a_metric_may_be_a_function_or_have_a_power_of_its_own():
    one, other = drawn(20), drawn(30)
    found = qotkit.wasserstein(one, other, 3, metric=partial(cdist, metric="chebyshev"))
    assert found == pytest.approx(by_pot(one, other, 3, "chebyshev"))
    found = qotkit.wasserstein(one, other, 1, metric=qotkit.Metric("euclidean", 2))
    assert found == pytest.approx(by_pot(one, other) ** 2)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"p": 0.5}, ValueError, "p must be at least 1"),
        ({"p": np.inf}, ValueError, "p must be .* finite"),
        ({"metric": "manhattan"}, ValueError, "'cityblock'"),
        ({"metric": 3}, TypeError, "metric must be"),
        ({"metric": lambda x, y: -cdist(x, y)}, ValueError, "cannot be negative"),
    ],
)
def test_a_bad_option_is_named(options, error, message):
    with pytest.raises(error, match=message):
        qotkit.wasserstein([0, 1], [2], **options)
    with pytest.raises(error, match=message):
        qotkit.pairwise_wasserstein([[0, 1], [2]], **options)


MEASURES = [drawn(n) for n in (1, 300, 5, 800, 40, 400, 400, 17, 300, 2, 60)]


@pytest.mark.slow_grid
@pytest.mark.parametrize("metric", [*METRICS, "chebyshev"])
def test_the_matrix_is_that_of_a_loop_over_pot(metric):
    given = partial(cdist, metric=metric) if metric == "chebyshev" else metric
    found = qotkit.pairwise_wasserstein(MEASURES[:8], p=1.5, metric=given)
    assert_array_equal(found, found.T)
    assert not found.diagonal().any()
    for i, j in itertools.combinations(range(8), 2):
        assert found[i, j] == pytest.approx(by_pot(MEASURES[i], MEASURES[j], 1.5, metric), rel=1e-9)


def test_others_may_be_arrays_tables_or_sparse_rows():
    clouds = [RNG.random((n, 3)) * (RNG.random((n, 3)) < 0.7) for n in (4, 9, 6)]
    expected = [[by_pot(Measure(x), Measure(y)) for y in clouds[1:]] for x in clouds]
    tables = [pd.DataFrame(x, columns=list("uvw")) for x in clouds]
    rows = list(map(sparse.csr_array, clouds))
    for first, second in [
        (clouds, iter(clouds[1:])),
        (tables, [table[list("wuv")] for table in tables[1:]]),
        (rows, rows[1:]),
    ]:
        assert_allclose(qotkit.pairwise_wasserstein(first, second), expected, atol=1e-7)
    assert qotkit.pairwise_wasserstein([], clouds).shape == (0, 3)


def test_every_executor_gives_the_same_bits(executor, capsys):
    found = qotkit.pairwise_wasserstein(MEASURES, executor=executor, progress=True)
    assert_array_equal(found, qotkit.pairwise_wasserstein(MEASURES, threads=1))
    assert "55/55" in capsys.readouterr().err


def test_a_measure_is_sent_once_a_block():
    class Counting(ThreadPoolExecutor):
        sent = 0

        def submit(self, job):
            self.sent += len(pickle.dumps(job))
            return super().submit(job)

    clouds = list(RNG.random((120, 20, 30)))
    with Counting(1) as pool:
        qotkit.pairwise_wasserstein(clouds, executor=pool)
    assert 0 < pool.sent < 5 * len(pickle.dumps(clouds))


@pytest.mark.parametrize(
    ("bad", "metric", "message"),
    [
        ([[0, np.nan]], "euclidean", "is NaN"),
        ([[1, 2, 3]], "euclidean", "dimension 3"),
        (np.empty((0, 2)), "euclidean", "is empty"),
        ([[1, 1], [0, 0]], "cosine", "zero"),
        ([[50, 8]], "haversine", "radians"),
    ],
)
def test_an_error_names_the_measure_at_fault(bad, metric, message):
    good = [[[1.0, 0.5]]] * 2
    with pytest.raises(ValueError, match=rf"measures\[2\].*{message}"):
        qotkit.pairwise_wasserstein([*good, bad], metric=metric)
    with pytest.raises(ValueError, match=rf"others\[0\].*{message}"):
        qotkit.pairwise_wasserstein(good, [bad], metric=metric)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends itself a POSIX signal")
def test_ctrl_c_ends_a_matrix_of_distances():
    # Eight million problems take far longer than the hang guard allows.
    code = """
        import signal, threading
        import qotkit

        signal.signal(signal.SIGINT, signal.default_int_handler)
        measures = list(np.random.default_rng(0).random((4000, 100, 2)))
        try:
            threading.Timer(2, os.kill, [os.getpid(), signal.SIGINT]).start()
            qotkit.pairwise_wasserstein(measures)
        except KeyboardInterrupt:
            print("interrupted")
    """
    assert run(code) == "interrupted"


def test_on_a_line_the_barycenter_averages_the_quantiles():
    x, y, z = RNG.normal(size=60), RNG.exponential(size=20), RNG.random(3)
    counts = np.array([10, 20, 30])
    centre = qotkit.barycenter([x, y, Measure(z, counts)], [1, 2, 5], rng=0)
    quantiles = np.sort([x, np.repeat(y, 3), np.repeat(z, counts)])
    assert_allclose(np.sort(centre.points[:, 0]), [1, 2, 5] @ quantiles / 8)
    assert_array_equal(centre.weights, np.full(60, 1 / 60))
    fewer = qotkit.barycenter([x, y, Measure(z, counts)], [1, 2, 5], size=6, rng=0)
    assert_allclose(np.sort(fewer.points[:, 0]), ([1, 2, 5] @ quantiles / 8).reshape(6, -1).mean(1))


@pytest.mark.parametrize("size", [30, 700])
def test_the_barycenter_of_translates_is_the_mean_translate(size):
    cloud, shifts, weights = RNG.normal(size=(size, 2)), RNG.normal(size=(4, 2)), [0.5, 0, 0.2, 0.3]
    centre = qotkit.barycenter([RNG.permutation(cloud) + s for s in shifts], weights, rng=0)
    expected = cloud + weights @ shifts
    assert_allclose(centre.points[centre.points[:, 0].argsort()], expected[cloud[:, 0].argsort()])


def test_from_the_same_start_the_barycenter_is_that_of_pot():
    measures, init = [drawn(n) for n in (25, 40, 31)], Measure(RNG.random((12, 2)), RNG.random(12))
    weights, b = (
        [each.weights / each.weights.sum() for each in measures],
        init.weights / init.weights.sum(),
    )
    points = [each.points.copy() for each in measures]
    expected = ot.lp.free_support_barycenter(points, weights, init.points.copy(), b, stopThr=1e-20)
    centre = qotkit.barycenter(measures, init=init, tol=0)
    assert_allclose(centre.points, expected, atol=1e-9)
    assert_allclose(centre.weights, b)


def test_a_barycenter_that_is_cut_short_says_so(capsys):
    with pytest.warns(qotkit.ConvergenceWarning, match="max_iter"):
        qotkit.barycenter([drawn(50), drawn(40), drawn(30)], max_iter=2, rng=0, progress=True)
    assert "2 rounds" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"measures": []}, ValueError, "empty"),
        ({"measures": [[0], [[1, 2]]]}, ValueError, r"measures\[1\] has points of dimension 2"),
        ({"weights": [1]}, ValueError, "weights has shape"),
        ({"size": 0}, ValueError, "size must be at least 1"),
        ({"init": [0.5]}, TypeError, "init must be a qotkit.Measure"),
        ({"init": Measure([[0, 1]])}, ValueError, "init.* has points of dimension 2"),
        ({"init": Measure([0, 1]), "size": 3}, ValueError, "init has 2 points"),
    ],
)
def test_a_bad_argument_of_a_barycenter_is_named(options, error, message):
    with pytest.raises(error, match=message):
        qotkit.barycenter(**{"measures": [[0, 1], [2]], **options})


@pytest.mark.parametrize("name", ["pairwise_wasserstein", "nearest_wasserstein", "pairwise_gromov"])
def test_a_metric_that_raises_stop_iteration_is_heard_as_it_is(name):
    def metric(x, y):
        raise StopIteration

    clouds = list(np.random.default_rng(0).random((2, 5, 2)))
    with pytest.raises(StopIteration):
        getattr(qotkit, name)(clouds, clouds, metric=metric)
