"""What `help` shows, and what the errors of a newcomer's calls say."""

import importlib
import importlib.util
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import qotkit
from qotkit import Measure, Problem, compat, solve, solve_cost, theory, wasserstein

ROOT = Path(__file__).parents[2]
MODULES = ["qotkit"] + [
    f"qotkit.{name}"
    for name in ("compat", "theory", "plot", "estimators", "strategies", "torch")
    if name != "torch" or importlib.util.find_spec("torch")
]
# A user is handed these, and never calls them.
RESULTS = qotkit.Solution, qotkit.Status, qotkit.ConvergenceWarning
RESULTS += theory.Check, theory.Report, theory.Scaling, theory.Trace


def public_callables():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            if value not in RESULTS:
                yield pytest.param(value, id=f"{module.__name__}.{name}")
            members = inspect.getmembers(value, inspect.isroutine) if inspect.isclass(value) else []
            for key, member in members:
                if not callable(member):  # a cached property
                    continue
                if key[0] != "_" and str(getattr(member, "__module__", "")).startswith("qotkit"):
                    yield pytest.param(member, id=f"{module.__name__}.{name}.{key}")


def entries(value, section):
    """The unindented lines of a section of a numpydoc docstring."""
    found = re.search(
        rf"^{section}\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", inspect.getdoc(value), re.S | re.M
    )
    return re.findall(r"^\S.*", found[1], re.M) if found else []


@pytest.mark.parametrize("value", list(public_callables()))
def test_help_has_a_short_signature_every_parameter_and_the_result(value):
    signature = inspect.signature(value)
    assert len(str(signature)) <= 800
    lines = entries(value, "Parameters")
    documented = {name.strip(" *") for line in lines for name in line.split(":")[0].split(",")}
    assert documented == signature.parameters.keys() - {"self"}
    assert inspect.isclass(value) or entries(value, "Returns")


@pytest.mark.parametrize("module", MODULES)
def test_the_reference_lists_every_public_name(module):
    page = (ROOT / "docs" / "api.md").read_text()
    if module == "qotkit":
        listed = re.findall(r"auto(?:function|class|exception):: (\w+)", page)
        assert sorted(listed) == sorted(qotkit.__all__)
    else:
        assert f"automodule:: {module}\n   :members:" in page


def test_the_version_is_the_same_wherever_it_stands():
    assert f"version: '{qotkit.__version__}'" in (ROOT / "meson.build").read_text()
    assert f"\nversion: {qotkit.__version__}\n" in (ROOT / "CITATION.cff").read_text()


x, y = np.random.default_rng(0).random((2, 30, 2))
a = b = np.full(30, 1 / 30)
M = x @ y.T
MATRIX, POINTS = "solve_cost(M, eps, a=a, b=b)", "solve(x, y, eps, a=a, b=b)"
HABITS = [
    (lambda: solve(M, 0.1), ValueError, MATRIX),
    (lambda: solve(M), TypeError, MATRIX),
    (lambda: solve(M, eps=0.1), TypeError, MATRIX),
    (lambda: solve(M, a, b), TypeError, MATRIX),
    (lambda: solve(M, a=a, b=b, reg=0.1), TypeError, MATRIX),
    (lambda: solve(a, b, M), TypeError, MATRIX),
    (lambda: solve([], [], M.tolist()), TypeError, MATRIX),
    (lambda: solve(a, b, M, 0.1), TypeError, MATRIX),
    (lambda: solve(a=a, b=b, M=M), TypeError, MATRIX),
    (lambda: solve(x, y, a, b), TypeError, POINTS),
    (lambda: solve(x, y, 0.1, a, b), TypeError, POINTS),
    (lambda: solve(x, y), ValueError, "eps=0 for exact transport, neighbors=k"),
    (lambda: solve(x, y, reg=0.1), TypeError, "pass eps=reg with penalty='l2'"),
    (lambda: solve(x, y, 0, metric="cosine"), TypeError, "pass cost=metric"),
    (lambda: solve(x, y, 0.1, numItermax=9), TypeError, "pass max_iter"),
    (lambda: solve(x, y, 0.1, unbalanced=1), TypeError, "marginals=qotkit.KL"),
    (lambda: solve_cost(x, y), TypeError, POINTS),
    (lambda: solve_cost(x, y, 0.1), TypeError, POINTS),
    (lambda: solve_cost(Measure(x), Measure(y), eps=0.1), TypeError, POINTS),
    (lambda: solve_cost(a, b, M), TypeError, MATRIX),
    (lambda: solve_cost(M, a, b), TypeError, MATRIX),
    (lambda: solve_cost(M, 0.1, a, b), TypeError, MATRIX),
    (lambda: solve_cost(M, 0, metric="cosine"), TypeError, "solve(x, y, ...) takes cost=metric"),
    (lambda: wasserstein(a, b, M), TypeError, "solve_cost(M, eps=0, a=a, b=b).value"),
    (lambda: wasserstein(x, y, a, b), TypeError, "wasserstein(x, y, p, a=a, b=b)"),
    (lambda: wasserstein(x, y, reg=0.1), TypeError, "solve(x, y, ...) takes eps=reg"),
    (lambda: Problem(M, 0.1), TypeError, "Problem.from_cost(M, eps, a=a, b=b)"),
    (lambda: Problem(a, b, M), TypeError, "Problem.from_cost(M, eps, a=a, b=b)"),
    (lambda: Problem.from_cost(x, y, 0.1), TypeError, "Problem(x, y, eps, a=a, b=b)"),
]


@pytest.mark.parametrize(("call", "kind", "meant"), HABITS)
def test_a_habit_from_pot_is_told_the_call_that_was_meant(call, kind, meant):
    with pytest.raises(kind, match=re.escape(meant)):
        call()


def test_the_error_of_a_call_in_the_right_form_suggests_no_other():
    for call in lambda: solve(M, M, -1), lambda: solve(a, b, -1), lambda: solve_cost(M, -1):
        with pytest.raises(ValueError, match=r"^eps must be positive .* -1\.0\.$"):
            call()


def test_a_warning_points_at_the_users_line():
    with pytest.warns(qotkit.ConvergenceWarning) as caught:
        solve(x, y, 1e-4, max_iter=0)
    assert caught[0].filename == __file__


def valid_calls():
    solution = solve(x, y, 0.1)
    problem, pair = solution.problem, {"x": x, "y": y}
    pot = {"a": a, "b": b, "M": M}
    return [
        (solve, {**pair, "eps": 0.1}),
        (solve_cost, {"cost": M, "eps": 0.1}),
        (Problem, {**pair, "eps": 0.1}),
        (wasserstein, pair),
        (qotkit.pairwise_wasserstein, {"measures": [x, y]}),
        (qotkit.barycenter, {"measures": [x, y]}),
        (qotkit.affinity, {"x": x, "eps": 0.1}),
        (qotkit.solve_many, {"problems": [problem]}),
        (qotkit.load, {"path": ROOT / "tests" / "data" / "solution-v1.npz"}),
        (qotkit.KL, {"rho_a": 1}),
        (qotkit.Partial, {"mass": 1}),
        (qotkit.Metric, {"name": "cosine"}),
        (qotkit.GradientDescent, {}),
        (Measure, {"points": x}),
        (Measure.uniform, {"bounds": (0, 1), "shape": 3}),
        (Measure.from_distribution, {"dist": stats.uniform(), "n": 3}),
        (problem.dual, {"f": 0, "g": 0}),
        (solution.transport, {}),
        (solution.interpolate, {"t": 0.5}),
        (compat.emd, pot),
        (compat.partial_wasserstein, pot),
        (compat.smooth_ot_dual, {**pot, "reg": 1}),
        (theory.modes, {"solution": solution}),
        (theory.trace, {"solution": solution, "steps": 2}),
    ]


@pytest.mark.slow_grid
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", [np.asarray, np.ndarray.tolist])
@pytest.mark.parametrize("shape", [(900,), (400, 2)])  # NumPy abridges only from 1,000 entries
def test_no_error_prints_a_whole_array(form, shape):
    array = form(-np.random.default_rng(0).random(shape))
    lengths = {}
    for function, valid in valid_calls():
        for name in inspect.signature(function).parameters:
            try:
                function(**{**valid, name: array})
            except Exception as error:
                lengths[function.__name__, name] = len(str(error))
    assert ("solve", "eps") in lengths
    assert {key: length for key, length in lengths.items() if length > 500} == {}
