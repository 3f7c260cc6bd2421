"""Write what a release saves, pickles and offers, for later releases to be tested against.

    python tests/data/write_release.py

Run it with the release installed. It writes into a folder here that is named for the version.
"""

import functools
import importlib
import inspect
import json
import pickle
from pathlib import Path

import joblib
import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

import qotkit
from qotkit import theory
from qotkit.estimators import QuadraticAffinity, QuadraticTransport

MODULES = "", ".compat", ".estimators", ".plot", ".strategies", ".theory", ".torch"
METRICS = "precomputed", "euclidean"


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def interface():
    """Each public name, with its parameters if qotkit defines them."""
    names = {}
    for module in (importlib.import_module(f"qotkit{suffix}") for suffix in MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}:{name}"
            names[path] = parameters(value) if inspect.isfunction(value) else None
            if not inspect.isclass(value):
                continue
            for member in {*vars(value), *inspect.get_annotations(value)}:
                built = member == "__init__" and name != "Solution"  # only a solve makes one
                if built or not member.startswith(("_", "set_")):
                    found = getattr(value, member, None)
                    called = inspect.isfunction(found) or inspect.ismethod(found)
                    names[f"{path}.{member}"] = parameters(found) if called else None
    return dict(sorted(names.items()))


def main():
    folder = Path(__file__).parent / qotkit.__version__
    folder.mkdir(exist_ok=True)
    rng = np.random.default_rng(0)
    x, y, new = rng.random((12, 2)), rng.random((9, 2)) + 1, rng.random((3, 2))
    a, b, cost = np.arange(12) * 1.5 / 11, np.ones(9), cdist(x, y)
    solutions = {
        "points": qotkit.solve(x, y, 0.01, a=a, b=b, threads=1),
        "far": qotkit.solve(x + 1e7, y, 0.01),
        "neighbors": qotkit.solve(x, y, a=a, b=b, penalty="l2", neighbors=4),
        "dense": qotkit.solve_cost(np.where(np.eye(12, 9), np.inf, cost), 0.1, a=a, b=b),
        "sparse": qotkit.solve_cost(csr_array(cost * (1 - np.eye(12, 9))), 0.1),
        "function": qotkit.solve(x, y, 0.1, cost=cdist),
        "exact": qotkit.solve(x, y, 0, a=a, b=b),
        "exact_dense": qotkit.solve_cost(cost, 0, a=a, b=b),
        "kl": qotkit.solve(x, y, 0.1, a=a, b=2 * b, marginals=qotkit.KL(0.5, 2)),
        "max_cost": qotkit.solve(x, y, 0.1, a=a, b=2 * b, marginals=qotkit.Partial(max_cost=1)),
        "mass": qotkit.solve(x, y, 0.1, marginals=qotkit.Partial(mass=0.6)),
        "exact_mass": qotkit.solve(x, y, 0, marginals=qotkit.Partial(mass=0.6)),
        "metric": qotkit.solve(x, y, 0.1, cost=qotkit.Metric("cityblock", 1.5)),
        "haversine": qotkit.solve(x, y - 1, 0, cost="haversine"),
        "features": qotkit.solve(csr_array(x * (x > 0.3)), csr_array(y), 0.1),
        "most_mass": qotkit.solve_cost(
            np.where(cost < 1.2, cost, np.inf), 0, marginals=qotkit.Partial(mass="max")
        ),
    }
    alignments = {
        "exact": qotkit.solve_gromov(x, y, 0),
        "fused": qotkit.solve_gromov(cdist(x, x), y, 0.01, metric=METRICS, cross_cost=cost),
        "partial": qotkit.solve_gromov(x, y, 0, marginals=qotkit.Partial(mass=0.6)),
    }
    estimators = {
        "transport": QuadraticTransport(neighbors=3).fit(x, target=y),
        "affinity": QuadraticAffinity(neighbors=3).fit(x),
        "transport_exact": QuadraticTransport(0, 3, cost="cityblock").fit(x, target=y),
        "transport_kl": QuadraticTransport(neighbors=3, marginals=qotkit.KL(1)).fit(x, target=y),
        "affinity_metric": QuadraticAffinity(neighbors=3, cost=qotkit.Metric("euclidean")).fit(x),
    }
    seen = []
    small = qotkit.solve(x, y, 0.5, callback=seen.append, method=qotkit.GradientDescent())
    pickles = {
        "measure": qotkit.Measure(x, a),
        "gradient_descent": qotkit.GradientDescent(0.25),
        "options": [qotkit.KL(0.5, 2), qotkit.Partial(mass=0.6), qotkit.Metric("cosine", 2)],
        "methods": [qotkit.CoordinateAscent(), qotkit.AcceleratedGradient(0.25)],
        "statuses": list(qotkit.Status),
        "parts": {
            "status": small.status,
            "history": small.history,
            "gradients": small.gradients(),
            "iteration": seen[0],
            "report": theory.verify(small, rng=0),
            "spectrum": theory.spectrum(small),
            "warning": qotkit.ConvergenceWarning("text"),
            "solve": functools.partial(qotkit.solve, eps=0.01),
            "names": [getattr(qotkit, name) for name in qotkit.__all__],
            "checks": [getattr(theory, name) for name in theory.__all__],
        },
        **{f"problem-{name}": solution.problem for name, solution in solutions.items()},
        **{f"solution-{name}": solution for name, solution in solutions.items()},
        **{f"alignment-{name}": alignment for name, alignment in alignments.items()},
        **{f"estimator-{name}": estimator for name, estimator in estimators.items()},
    }
    for name, value in pickles.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value, 4))
    expected = {"x": x, "y": y, "a": a, "new": new}
    for name, solution in solutions.items():
        solution.save(folder / f"solution-{name}.npz")
        expected[f"plan-{name}"] = solution.plan.toarray()
        expected[f"gradient-{name}"] = solution.gradients().a
    for name, alignment in alignments.items():
        expected[f"alignment-plan-{name}"] = alignment.plan.toarray()
        expected[f"alignment-values-{name}"] = [alignment.value, alignment.distortion]
    for name, estimator in estimators.items():
        joblib.dump(estimator, folder / f"estimator-{name}.joblib")
        moved = estimator.transform(new)
        expected[f"transform-{name}"] = moved if name.startswith("transport") else moved.toarray()
    np.savez(folder / "expected.npz", **expected)
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items())
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
