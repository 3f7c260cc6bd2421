"""The distance W_p of each problem of a batch, with its gradient.

With the optimal plan P held fixed, the gradient is that of sum(P * (d / W) ** (p - 1) * d), in
which no power leaves the range of float64.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_array

from qotkit import Metric, _input
from qotkit._model.distance import TINY, Coupling, Pair, couple, positive
from qotkit._model.geometry import of_points
from qotkit._model.geometry.ground import Distance, Ground, not_negative
from qotkit._model.geometry.points import Embedded
from qotkit._model.model import as_threads
from qotkit._runtime.types import Floats, Int64s
from qotkit._values.arguments import aligned, read_side
from qotkit._values.measure import Weighted
from qotkit.torch._autograd import tied, type_of, uncompiled
from qotkit.torch._batch import Batch, on_cpu, without_padding
from qotkit.torch._function import TensorCost
from qotkit.torch._losses import is_cosine, merged, one_at_a_time
from qotkit.torch._stack import solve_stacked


def _in_weights(gradient: Floats, weights: Floats) -> Floats:
    """From a gradient in normalised weights to one in the weights themselves."""
    total = weights.sum(-1, keepdims=True)
    mean = (np.where(weights > 0, gradient, 0) * (weights / total)).sum(-1, keepdims=True)
    result: Floats = (gradient - mean) / total
    return result


class _Solved(NamedTuple):
    """One problem, by the general solver."""

    ground: Ground
    sides: tuple[Weighted, Weighted]
    embedded: tuple[Any, Any]
    coupling: Coupling

    @property
    def value(self) -> float:
        return float(self.ground.restored(self.coupling.distance))

    def slopes(self) -> tuple[Int64s, Int64s, Floats]:
        """The pairs that move mass some way, and the derivative of the value in their distances."""
        found, ground = self.coupling, self.ground
        moves = found.lengths > 0
        kept = [np.flatnonzero(side.weights / side.weights.sum()) for side in self.sides]
        shares = (found.lengths[moves] / found.distance) ** (ground.power - 1) * found.amounts[
            moves
        ]
        if found.distance:  # they sum to 1 against lengths, but a high power magnifies rounding
            shares *= ground.exponent * self.value / (shares * found.lengths[moves]).sum()
        return kept[0][found.rows[moves]], kept[1][found.columns[moves]], shares

    def _in_weights(self, inverse: bool) -> Floats:
        found, ground, weights = self.coupling, self.ground, self.sides[inverse].weights
        gradient, held = np.zeros(len(weights)), weights / weights.sum() > 0
        if not found.distance:
            return gradient
        gradient[held], other = (found.f, found.g)[:: -1 if inverse else 1]
        with np.errstate(over="ignore"):
            if len(idle := np.flatnonzero(~held)):
                partners = positive(self.embedded[not inverse], self.sides[not inverse].weights)[0]
                points = (self.embedded[inverse][idle], partners)[:: -1 if inverse else 1]
                costs = (ground.matrix(points[0], points[1], 1) / found.unit) ** ground.power
                gradient[idle] = ((costs.T if inverse else costs) - other).min(axis=1)
            cost = (found.amounts * (found.lengths / found.unit) ** ground.power).sum()
            rate = ground.exponent * self.value / ground.power
            gradient = _in_weights(gradient, weights) / cost * rate
        finite: Floats = np.nan_to_num(gradient)
        return finite

    def derivatives(self, names: list[str]) -> dict[str, Any]:
        found: dict[str, Any] = {"transport_cost": 1.0}
        found |= {name: self._in_weights(name == "b") for name in "ab" if name in names}
        if {"x", "y"} & set(names):
            points = (
                s.points if isinstance(s.points, np.ndarray) else s.points.toarray()
                for s in self.sides
            )
            geometry = of_points(next(points), next(points), self.ground.metric)
            assert isinstance(geometry, Embedded)
            found["x"], found["y"] = geometry.pair_gradients(*self.slopes(), 1)
        return found


def _solved(inputs: dict[str, Any], ground: Ground, threads: int | None) -> _Solved:
    x, y, a, b = (on_cpu(inputs[name]) for name in "xyab")
    source = read_side("x", x, "a", a)
    target = aligned("y", read_side("y", y, "b", b), "x", source)
    u, v = ground.embed(source.points, target.points)
    pair = Pair(ground, *positive(u, source.weights), *positive(v, target.weights), threads)
    return _Solved(ground, (source, target), (u, v), couple(pair))


def _by_function(
    inputs: dict[str, Any], function: Any, p: float, threads: int | None
) -> torch.Tensor:
    cost, kind = TensorCost(function, inputs["x"], inputs["y"]), type_of(inputs.values())
    if (matrix := cost.whole()) is None:
        solved = _solved(inputs, Ground(cost, p), threads)
    else:
        distances = not_negative(_input.real_array("metric", on_cpu(matrix)))
        ground, columns = (
            Ground("precomputed", p, precomputed=True),
            np.arange(matrix.shape[1])[:, None],
        )
        source, target = (
            read_side(k, on_cpu(inputs[k]), w, on_cpu(inputs[w])) for k, w in ("xa", "yb")
        )
        sides = *positive(distances, source.weights), *positive(columns, target.weights)
        solved = _Solved(
            ground, (source, target), (distances, columns), couple(Pair(ground, *sides, threads))
        )
    own = {name: inputs[name] for name in "ab"}
    if cost.differentiable:
        rows, columns, slopes = solved.slopes()
        n, m = (len(side.weights) for side in solved.sides)
        plan = csr_array((slopes, (rows, columns)), (n, m))
        if matrix is None:
            own["transport_cost"] = cost.under(plan, *(side.points for side in solved.sides))
        else:
            own["transport_cost"] = (matrix.cpu().double() * torch.from_numpy(plan.toarray())).sum()
    return tied(solved.value, solved.derivatives, own, kind)


def _by_name(batch: Batch, ground: Ground, p: float, threads: int | None) -> torch.Tensor:
    assert ground.metric is not None
    cost = Metric(ground.metric.name, min(ground.metric.power * p, ground.power))
    batch.inputs["eps"] = 0
    stacked = solve_stacked(batch, {"cost": cost, "threads": threads}, normalise=True)
    costs = np.full(batch.count, np.nan) if stacked is None else stacked.values
    values, others = costs ** (1 / p), {}
    rates = np.divide(values / p, costs, out=np.zeros(batch.count), where=costs > 0)
    for k in np.flatnonzero(~((costs == 0) | (costs > TINY))).tolist():
        with batch.located(index := tuple(map(int, np.unravel_index(k, batch.shape)))):
            others[k] = _solved(batch.at(index), ground, threads)
        values[k] = others[k].value

    def derivatives(names: list[str]) -> dict[str, Any]:
        found = {} if stacked is None else stacked.derivatives(names)
        for name in set(found) & set(names):
            if name in "ab" and (weights := batch.stacked(name)) is not None:
                found[name] = _in_weights(found[name], weights)
            found[name] = (found[name].T * rates).T
        return merged(
            batch, found, names, {k: each.derivatives(names) for k, each in others.items()}
        )

    return tied(values.reshape(batch.shape), derivatives, batch.inputs, batch.kind)


@uncompiled
def distances(
    inputs: dict[str, Any], p: float, metric: Distance, threads: int | None
) -> torch.Tensor:
    if _input.needs_gradient(p):
        raise TypeError("p requires a gradient, which wasserstein does not give. Detach it.")
    ground, batch, threads = Ground(metric, p), Batch(inputs), as_threads(threads)
    if callable(metric):
        return one_at_a_time(batch, _by_function, metric, p, threads)
    if is_cosine(metric):
        batch.inputs = without_padding(batch.inputs)
    return _by_name(batch, ground, float(p), threads)
