"""The result as a value, the arguments that are refused, and many pairs."""

import pickle
import tracemalloc

import numpy as np
import pytest
from alignments import limbs
from process import run
from scipy import sparse
from scipy.spatial.distance import cdist

import qotkit
from qotkit._gromov import cloud, factors

X, Y = limbs(12, 0), limbs(9, 1)[:, :2]
A, B = cdist(X, X), cdist(Y, Y)


def test_transport_is_the_mean_under_the_plan():
    a = np.r_[0, np.full(11, 1 / 11)]
    alignment = qotkit.solve_gromov(X, qotkit.Measure(Y), 0.01, a=a)
    plan = alignment.plan.toarray()
    assert np.isnan(alignment.transport()[0]).all()
    np.testing.assert_allclose(alignment.transport()[1:], 11 * plan[1:] @ Y, atol=1e-8)
    np.testing.assert_allclose(alignment.inverse_transport(), 9 * plan.T @ X, atol=1e-8)
    shares = alignment.inverse_transport(values=sparse.eye_array(12))
    np.testing.assert_allclose(shares.toarray(), 9 * plan.T, atol=1e-8)


def test_a_precomputed_side_needs_values():
    alignment = qotkit.solve_gromov(X, B, 0, metric=("euclidean", "precomputed"))
    assert alignment.inverse_transport().shape == (9, 3)
    np.testing.assert_allclose(alignment.transport(Y), 12 * alignment.plan @ Y)
    with pytest.raises(ValueError, match=r"y is precomputed.*pass values"):
        alignment.transport()


def test_an_alignment_is_immutable():
    alignment = qotkit.solve_gromov(X, Y, 0)
    alignment.plan.data[:] = 0
    assert alignment.plan.sum() == pytest.approx(1)
    for name in "gap", "plan", "distortion":
        with pytest.raises(AttributeError, match="immutable"):
            setattr(alignment, name, 0)
    assert not alignment.row_mass.flags.writeable


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("metric", ["cityblock", lambda u, v: cdist(u, v)])
def test_a_pickle_is_whole_and_names_only_public_paths(metric, large, monkeypatch):
    monkeypatch.setattr(cloud, "LARGE", 5 if large else 100)
    monkeypatch.setattr(factors, "LANDMARKS", 60)
    alignment = qotkit.solve_gromov(X, Y, 0.01, metric=metric, features=(X[:, 0], Y[:, 0]))
    data = pickle.dumps(alignment)
    assert b"qotkit._" not in data
    copy = pickle.loads(data)
    for name in "value", "distortion", "transport_cost", "gap", "status", "message", "eps":
        assert getattr(copy, name) == getattr(alignment, name)
    np.testing.assert_array_equal(copy.transport(), alignment.transport())
    np.testing.assert_array_equal(copy.push(X), alignment.push(X))


@pytest.mark.parametrize("eps", [0, 0.1])
def test_no_mass_gives_an_empty_plan(eps):
    alignment = qotkit.solve_gromov(X, Y, eps, marginals=qotkit.Partial(mass=0))
    assert (alignment.plan.nnz, alignment.value, alignment.converged) == (0, 0, True)


def spoiled(matrix, value=np.nan):
    matrix = matrix.copy()
    matrix[2, 1] = value
    return matrix


MATRICES = {"x": A, "y": B, "metric": "precomputed"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": spoiled(Y)}, r"y\[2, 1\] is NaN"),
        (MATRICES | {"y": spoiled(B)}, r"y\[2, 1\] is NaN"),
        (MATRICES | {"x": sparse.csr_array(spoiled(A, np.inf))}, r"x\[2, 1\] is infinite"),
        (MATRICES | {"x": X}, "needs a square matrix"),
        (MATRICES | {"x": qotkit.Measure(A)}, "x is a Measure"),
        (MATRICES | {"x": A * 1e200}, "overflows"),
        ({"x": X * 1e200}, "overflows"),
        ({"metric": A}, "metric must be"),
        ({"metric": ("euclidean",) * 3}, "metric must be"),
        ({"metric": "cosine", "y": 0 * Y}, r"y, here called x, does not suit.*zero vector"),
        ({"metric": lambda u, v: cdist(u, v) * np.nan}, r"\(x\[0\], x\[0\]\) is NaN"),
        ({"metric": lambda u, v: cdist(u, v) + np.inf}, "metric is infinite"),
        ({"eps": None}, "exactly one of eps and neighbors"),
        ({"eps": None, "neighbors": 50}, "No eps gives neighbors=50"),
        ({"a": np.ones(12)}, "equal totals"),
        ({"alpha": 0.5}, "leave out alpha"),
        ({"alpha": 2, "cross_cost": np.ones((12, 9))}, "between 0 and 1"),
        ({"cross_cost": np.ones((9, 12))}, r"needs shape \(12, 9\)"),
        ({"cross_cost": spoiled(np.ones((12, 9)))}, r"cross_cost\[2, 1\] is NaN"),
        ({"cross_cost": np.ones((12, 9)), "features": (X, X[:9])}, "at most one"),
        ({"features": (X, Y)}, "features have shapes"),
        ({"features": X}, "must be a pair"),
        ({"marginals": qotkit.KL(1)}, r"Partial\(mass=s\)"),
        ({"marginals": qotkit.Partial(max_cost=1)}, r"Partial\(mass=s\)"),
        ({"marginals": qotkit.Partial(mass=2)}, "smaller of the two totals"),
        ({"init": np.ones((9, 12))}, "init has shape"),
        ({"init": -np.ones((12, 9))}, "cannot be negative"),
        ({"starts": 0}, "starts must be at least 1"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qotkit.solve_gromov(**{"x": X, "y": Y, "eps": 0} | arguments)


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean"])
def test_large_clouds_and_their_features_are_never_held_as_matrices(metric):
    x, y = limbs(6000, 1), limbs(6000, 2, 0.2)
    tracemalloc.start()
    try:
        lengths = np.linalg.norm(x, axis=1), np.linalg.norm(y, axis=1)
        alignment = qotkit.solve_gromov(x, y, 0, metric=metric, features=lengths)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert alignment.converged
    assert peak < 6000**2 * 8 / 4
    assert ("low rank" in alignment.message) == (metric == "euclidean")


def test_progress_shows_the_gap(capsys):
    qotkit.solve_gromov(X, Y, 0, progress=True)
    assert "gap" in capsys.readouterr().err


@pytest.mark.slow
def test_ctrl_c_ends_a_long_search():
    code = """
        import signal, threading, qotkit
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
        try:
            qotkit.solve_gromov(*clouds(300), 0, starts=10**9)
        except KeyboardInterrupt:
            print("interrupted")
    """
    assert run(code) == "interrupted"


def test_pairwise_distances_are_half_the_root_of_each_distortion(executor, monkeypatch):
    monkeypatch.setattr("qotkit._api.pairwise_gromov.GROUP", 2)
    monkeypatch.setattr("qotkit._api.pairwise_gromov.THREADED", 1)
    spaces = [limbs(40, 0), Y, qotkit.Measure(X, np.arange(12) / 66), np.arange(5.0)]
    expected = np.zeros((4, 4))
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        expected[i, j] = qotkit.solve_gromov(spaces[i], spaces[j], 0).distortion ** 0.5 / 2
    found = qotkit.pairwise_gromov(spaces, executor=executor, threads=2)
    np.testing.assert_allclose(found, expected + expected.T, rtol=1e-12)
    np.testing.assert_array_equal(found, found.T)


def test_pairwise_distances_to_others_have_memolis_closed_form():
    # From one point, the distance is half the root mean square of the other space's distances.
    found = qotkit.pairwise_gromov([[0.0]], [A, B], metric=("euclidean", "precomputed"))
    np.testing.assert_allclose(found, [[np.mean(A**2) ** 0.5 / 2, np.mean(B**2) ** 0.5 / 2]])
    assert qotkit.pairwise_gromov([]).shape == (0, 0)
    assert qotkit.pairwise_gromov([X], []).shape == (1, 0)


def test_pairwise_errors_name_the_space():
    with pytest.raises(ValueError, match=r"others\[1\]\[2, 1\] is NaN"):
        qotkit.pairwise_gromov([X], [Y, spoiled(Y)])
    with pytest.raises(ValueError, match="Give others, or one metric"):
        qotkit.pairwise_gromov([X, Y], metric=("euclidean", "cityblock"))


@pytest.mark.parametrize("seed", [7, 8])
def test_a_converged_start_under_neighbors_keeps_its_eps_and_its_value(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(30, 5)), rng.normal(size=(30, 4))
    first = qotkit.solve_gromov(x, y, neighbors=4, starts=1)
    again = qotkit.solve_gromov(x, y, neighbors=4, init=first)
    assert again.eps == pytest.approx(first.eps, rel=1e-12)
    assert again.value <= first.value * (1 + 1e-12)
