"""A batch of small problems in one compiled call, and the derivatives of their values."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qotkit import _input
from qotkit._kernels import small
from qotkit._model.geometry import of_points
from qotkit._model.geometry.points import Embedded
from qotkit._model.model import as_threads
from qotkit._model.run import Options
from qotkit._model.small import GRADIENT, fits, tolerance
from qotkit._runtime.threads import thread_count
from qotkit._runtime.types import Floats, sum_by
from qotkit.torch._batch import Batch


class Stacked(NamedTuple):
    """Solved problems. The geometry is that between all their points, if they have any."""

    stack: small.Stack
    geometry: Embedded | None
    l2: bool

    @property
    def values(self) -> Floats:
        """NaN for a problem that is left to the general path."""
        return self.stack.numbers()[:, 0].copy()

    def derivatives(self, names: list[str]) -> dict[str, Any]:
        stack, found = self.stack, {}
        (count, n, m), (places, amounts) = (stack.count, stack.n, stack.m), stack.flows()
        rows, columns = places // m, places // (n * m) * m + places % m
        if "cost" in names:
            found["cost"] = np.zeros((count, n, m))
            found["cost"].put(places, amounts)
        if self.geometry is not None and {"x", "y"} & set(names):
            _, power, factor = self.geometry.profile
            x, y = self.geometry.pair_gradients(rows, columns, factor * amounts, power)
            found |= {"x": x.reshape(count, n, -1), "y": y.reshape(count, m, -1)}
        if {"a", "b", "eps"} & set(names):
            vectors = stack.vectors()
            found["a"], found["b"] = np.split(vectors[:, GRADIENT], [n], axis=1)
            a, b = np.split(vectors[:, -1], [n], axis=1)
            squares = (
                amounts * amounts
                if self.l2
                else amounts / a.ravel()[rows] * amounts / b.ravel()[columns]
            )
            found["eps"] = sum_by(rows // n, squares, count) * (1 if self.l2 else b.sum(1)) / 2
        return found


def _eps(batch: Batch) -> Floats | None:
    eps = batch.inputs["eps"]
    values = np.full(batch.count, float(eps)) if type(eps) in (int, float) else batch.stacked("eps")
    return values if values is not None and ((values >= 0) & (values < np.inf)).all() else None


def _solved(batch: Batch, options: dict[str, Any], normalise: bool) -> Stacked | None:
    options, geometry = dict(options), None
    penalty, marginals = options.pop("penalty", "chi2"), options.pop("marginals", None)
    cost = options.pop("cost", None) if "x" in batch.inputs else None
    if marginals is not None or penalty not in ("chi2", "l2") or (eps := _eps(batch)) is None:
        return None
    if (tol := tolerance(Options(**options))) is None:
        return None
    weights = [batch.stacked(name) for name in "ab"]
    if any(
        w is None and batch.inputs[name] is not None for name, w in zip("ab", weights, strict=True)
    ):
        return None
    if normalise:
        with np.errstate(all="ignore"):
            weights = [w if w is None else w / abs(w.sum(1, keepdims=True)) for w in weights]
    if "cost" in batch.inputs:
        if (x := batch.stacked("cost")) is None or not fits(x.shape[1], x.shape[2], eps.min()):
            return None
        y = profile = None
    else:
        if (x := batch.stacked("x")) is None or (y := batch.stacked("y")) is None:
            return None
        (_, n, d), m = x.shape, y.shape[1]
        if not fits(n, m, eps.min()):
            return None
        # Copies, since the gradient is taken later, and an array's owner may have reused it.
        x, y = (
            _input.as_points("x", x.reshape(-1, d)),
            _input.as_points("y", y.reshape(-1, y.shape[2])),
        )
        found = of_points(x, y, cost)
        assert isinstance(found, Embedded)
        geometry, profile = found, found.profile
        if not fits(n, m, eps.min(), profile, d):
            return None
        x, y = found.u.reshape(batch.count, n, -1), found.v.reshape(batch.count, m, -1)
    l2, threads = penalty == "l2", thread_count(as_threads(options.get("threads")))
    stack = small.Stack(x, y, profile, weights[0], weights[1], eps, l2, tol, batch.totals())
    small.solve([stack], threads)
    return Stacked(stack, geometry, l2) if stack.n else None


def solve_stacked(
    batch: Batch, options: dict[str, Any], *, normalise: bool = False
) -> Stacked | None:
    """None where the compiled call does not apply. With `normalise`, weights have any totals."""
    try:
        return _solved(batch, options, normalise) if batch.count else None
    except (TypeError, ValueError):  # the problem at fault comes back alone, with its index
        return None
