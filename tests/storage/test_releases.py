"""What a release saved, pickled and offered still works. data/write_release.py wrote the files."""

import importlib
import importlib.util
import inspect
import json
import pickle
import pickletools
from pathlib import Path

import joblib
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import qotkit
from qotkit import theory

DATA = Path(__file__).parents[1] / "data"
RELEASES = sorted(path.name for path in DATA.glob("*.*.*"))
EXPECTED = {release: dict(np.load(DATA / release / "expected.npz")) for release in RELEASES}
INTERFACE = {
    f"{release} {name}": parameters
    for release in RELEASES
    for name, parameters in json.loads((DATA / release / "interface.json").read_text()).items()
}
LASTING = {"qotkit", "qotkit._pickles", "qotkit.estimators", "qotkit.theory"}


def saved(prefix):
    """Each release, with the rest of the name of each of its pickles that starts so."""
    paths = sorted(DATA.glob(f"*.*.*/{prefix}*.pickle"))
    cases = [(path.parent.name, path.stem.removeprefix(prefix)) for path in paths]
    return pytest.mark.parametrize(("release", "kind"), cases)


def require_pickles():
    pytest.importorskip("numpy._core", reason="NumPy 1.26.0 opens no pickle of NumPy 2")


def unpickle(release, name):
    require_pickles()
    return pickle.loads((DATA / release / f"{name}.pickle").read_bytes())


def assert_is_whole(solution, release, kind):
    with np.load(DATA / release / f"solution-{kind}.npz") as file:
        for name in ("f", "g", "value", "transport_cost", "marginal_error", "eps", "message"):
            np.testing.assert_array_equal(getattr(solution, name), file[name])
        for name in ("eps", "marginal_error", "dual", "delta"):
            np.testing.assert_array_equal(solution.history[name], file[f"history_{name}"])
        np.testing.assert_array_equal(solution.problem.a, file["a"])
        assert solution.duality_gap == file.get("duality_gap")
    expected = EXPECTED[release]
    assert solution.status is qotkit.Status.CONVERGED
    np.testing.assert_allclose(solution.plan.toarray(), expected[f"plan-{kind}"], atol=1e-12)
    np.testing.assert_allclose(solution.gradients().a, expected[f"gradient-{kind}"], atol=1e-12)


@saved("solution-")
def test_a_released_file_opens_whole(release, kind):
    cost = cdist if kind == "function" else None
    assert_is_whole(qotkit.load(DATA / release / f"solution-{kind}.npz", cost=cost), release, kind)


@saved("solution-")
def test_a_released_solution_unpickles_whole_and_pickles_again(release, kind):
    solution = unpickle(release, f"solution-{kind}")
    assert_is_whole(solution, release, kind)
    assert_is_whole(pickle.loads(pickle.dumps(solution)), release, kind)


@saved("problem-")
def test_a_released_problem_unpickles_and_has_the_same_plan(release, kind):
    plan = unpickle(release, f"problem-{kind}").solve().plan
    np.testing.assert_allclose(plan.toarray(), EXPECTED[release][f"plan-{kind}"], atol=1e-7)


@saved("alignment-")
def test_a_released_alignment_unpickles_whole(release, kind):
    alignment, expected = unpickle(release, f"alignment-{kind}"), EXPECTED[release]
    plan = expected[f"alignment-plan-{kind}"]
    np.testing.assert_array_equal(alignment.plan.toarray(), plan)
    values = alignment.value, alignment.distortion
    np.testing.assert_allclose(values, expected[f"alignment-values-{kind}"], rtol=1e-12)
    moved = plan.sum(1) > 0
    means = plan[moved] @ expected["y"] / plan[moved].sum(1)[:, None]
    np.testing.assert_allclose(alignment.transport()[moved], means, rtol=1e-12)


@pytest.mark.parametrize("release", RELEASES)
def test_the_small_released_values_unpickle(release):
    measure, parts = unpickle(release, "measure"), unpickle(release, "parts")
    np.testing.assert_array_equal(measure.points, EXPECTED[release]["x"])
    np.testing.assert_array_equal(measure.weights, EXPECTED[release]["a"])
    assert unpickle(release, "gradient_descent") == qotkit.GradientDescent(0.25)
    assert parts["status"] is qotkit.Status.CONVERGED
    assert parts["history"].marginal_error[0] == parts["iteration"].marginal_error
    assert parts["gradients"].x.shape == EXPECTED[release]["x"].shape
    assert parts["report"]["contraction"].measured == parts["spectrum"].rate(0.5)
    assert np.isnan(parts["spectrum"].coordinate_rate) == (release in ("0.1.0", "0.2.0"))
    assert isinstance(parts["warning"], qotkit.ConvergenceWarning)
    assert parts["solve"].func is qotkit.solve
    assert all(value is getattr(qotkit, value.__name__) for value in parts["names"])
    assert all(value is getattr(theory, value.__name__) for value in parts["checks"])


def test_the_released_options_and_statuses_unpickle():
    options = [qotkit.KL(0.5, 2), qotkit.Partial(mass=0.6), qotkit.Metric("cosine", 2)]
    assert unpickle("0.2.0", "options") == options
    methods = [qotkit.CoordinateAscent(), qotkit.AcceleratedGradient(0.25)]
    assert unpickle("0.3.0", "methods") == methods
    names = ["CONVERGED", "MAX_ITER", "DIVERGED", "PRECISION_LIMIT", "STOPPED"]
    assert unpickle("0.2.0", "statuses") == [qotkit.Status[name] for name in names]


@pytest.mark.parametrize("member", qotkit.Status)
def test_a_new_pickle_of_a_status_does_not_hold_its_message(member):
    pickled = pickle.dumps(member)
    assert pickle.loads(pickled) is member
    assert member.name.encode() in pickled
    assert member.value.encode() not in pickled


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("by_joblib", [False, True])
@saved("estimator-")
def test_a_released_estimator_transforms_and_fits_again(release, kind, by_joblib):
    stem, expected = f"estimator-{kind}", EXPECTED[release]
    path = DATA / release / f"{stem}.joblib"
    require_pickles()
    estimator = joblib.load(path) if by_joblib else unpickle(release, stem)
    target = {"target": expected["y"]} if kind.startswith("transport") else {}
    assert "neighbors=3" in repr(estimator)
    assert estimator.get_params().keys() == type(estimator)().get_params().keys()
    moved = estimator.transform(expected["new"])
    moved = moved if target else moved.toarray()
    np.testing.assert_allclose(moved, expected[f"transform-{kind}"], atol=1e-12)
    assert (estimator.fit(expected["x"], **target).eps_ > 0) == (estimator.eps is None)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@saved("")
def test_a_new_pickle_names_only_paths_that_will_stay(release, kind):
    operations = pickletools.genops(pickle.dumps(unpickle(release, kind), 2))
    modules = {text.split()[0] for operation, text, _ in operations if operation.name == "GLOBAL"}
    ours = {module for module in modules if module.startswith("qotkit")}
    assert ours
    assert ours <= LASTING


@pytest.mark.parametrize("path", INTERFACE)
def test_a_released_name_takes_the_calls_that_it_took(path):
    module, _, name = path.split()[1].partition(":")
    if module == "qotkit.torch" and importlib.util.find_spec("torch") is None:
        pytest.skip("needs PyTorch")
    owner, (first, _, member) = importlib.import_module(module), name.partition(".")
    assert first in owner.__all__
    value = getattr(owner, first)
    if INTERFACE[path] is None:
        assert not member or hasattr(value, member) or member in inspect.get_annotations(value)
        return
    now = inspect.signature(getattr(value, member) if member else value).parameters
    for position, (parameter, kind, default) in enumerate(INTERFACE[path]):
        assert now[parameter].kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[position] == parameter
        assert default is None or repr(now[parameter].default) == default
    added = now.keys() - {parameter for parameter, _, _ in INTERFACE[path]}
    assert all(now[parameter].default is not inspect.Parameter.empty for parameter in added)
