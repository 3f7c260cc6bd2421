"""From a start to a stationary plan: linearize, solve that transport problem, and step."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qotkit._gromov import linear
from qotkit._gromov.acceleration import Anderson
from qotkit._gromov.gradient import Gradient
from qotkit._gromov.hull import Hull
from qotkit._gromov.linear import Cost, Step
from qotkit._gromov.objective import Objective, Point
from qotkit._gromov.widths import Widths, width_of
from qotkit._runtime.types import ROUNDING
from qotkit._solvers.goals import Unreachable
from qotkit._solvers.status import Status

ENOUGH = 0.25  # a full step is taken if it gains this share of the gap. Concave ones gain it all
NEAR = 10  # times the wanted gap: below it only plain steps are taken, since only they certify
SETTLED = 0.005  # of the penalty: with a smaller gap, a plan has nearly its final width
RACE = 20  # gaps: a run that trails a rival by more is given up
NOISE = 64 * ROUNDING  # of the terms that cancel in the objective: a smaller gap is rounding
SOFT = 0.01  # of the gradient's variation: the slack that a plan gets where ties defeat `neighbors`


class Goal(NamedTuple):
    """`eps` is None while `neighbors` is yet to choose it."""

    eps: float | None
    neighbors: float | None
    gap: float  # that counts as converged, with `tol` times the product plan's penalty added
    tol: float
    terms: float  # the size of those that cancel in the objective
    max_iter: int
    report: Callable[[float], None]
    rival: float = math.inf  # the value of another run


class Descent:
    """One run. After `run`, `gap` is that of `point`."""

    def __init__(
        self,
        objective: Objective,
        goal: Goal,
        start: Gradient | csr_array,
        last: Step | None = None,
    ) -> None:
        """A plan to `start` from must be feasible, and a gradient may be any."""
        self.objective, self.goal, self.last, self.eps = objective, goal, last, goal.eps
        self.n_iter, self.gap, self.status = 0, math.inf, Status.MAX_ITER
        self.refusal: str | None = None  # why no eps gives `neighbors` at present
        self.history, self.hull, self.values = Anderson(), Hull(objective), list[float]()
        self.widths, self.has_mixed = Widths(goal.neighbors or 1), False
        self.point = self._at(start if isinstance(start, csr_array) else self._solve(start).plan)

    @property
    def value(self) -> float:
        return self.point.value(self.eps or 0.0)

    def ahead(self) -> csr_array:
        """The plan for another run to go on from: the last solve's, if that is a small step."""
        assert self.last is not None
        return self.last.plan if self.status is Status.CONVERGED else self.point.plan

    def _at(self, plan: csr_array) -> Point:
        return self.objective.at(plan, penalised=self.goal.eps != 0)

    def _search(self, cost: Cost) -> Step | None:
        """The step that has the wanted width, or None if no eps gives it."""
        try:
            step = linear.solve(cost, self.objective.margins, None, self.last, self.goal.neighbors)
        except Unreachable as error:
            self.refusal = str(error)
            return None
        self.refusal = None
        return step

    def _solve(self, gradient: Gradient) -> Step:
        margins, step = self.objective.margins, None
        cost = gradient.cost(self.objective.cross, margins, self.eps)
        if self.eps is None and (step := self._search(cost)) is None:
            # The ties of an early gradient, as at the product plan, need not last.
            variation = float(np.abs(gradient.sample()).max(initial=0))
            variation = variation or self.goal.terms / (margins.moved or 1) or 1.0
            self.eps = SOFT * variation * self.widths.neighbors / len(margins.b)
        self.last = step or linear.solve(cost, margins, self.eps, self.last)
        self.eps = self.last.eps
        return self.last

    def _has_width(self, plan: csr_array) -> bool:
        return self.goal.neighbors is None or self.widths.holds(plan)

    def _noise(self) -> float:
        penalty = (self.eps or 0) * self.point.spread
        return NOISE * (self.goal.terms + abs(self.point.cross) + penalty)

    def _gap(self, step: Step) -> float:
        there = self.point.gradient.along(step.plan) + self.objective.cross_at(step.plan)
        if step.eps:
            there += step.eps * self.objective.margins.overlap(step.plan, step.plan) / 2
        gap = self.value + self.point.quadratic - there
        return gap if gap > self._noise() else 0.0

    def _move(self, point: Point) -> None:
        self.values.append(self.value)
        self.point, self.n_iter = point, self.n_iter + 1

    def _leap(self, wanted: float) -> bool:
        """Step from the gradient that the last steps point to. Say whether to try that again."""
        if self.n_iter >= self.goal.max_iter or (guess := self.history.guess()) is None:
            return False
        step = self._solve(guess)
        target = self._at(step.plan)
        gain = self.value - target.value(step.eps)
        if step.fault or not gain > 0:
            self.history.forget()
            return False
        self._move(target)
        self.history.record(guess, target.gradient)
        self.goal.report(gain)
        return gain > NEAR * wanted and self._has_width(step.plan)

    def _advance(self, step: Step, *, whole: bool) -> bool:
        """Go to the step's plan, or toward it. Say whether that gained anything."""
        point, target = self.point, self._at(step.plan)
        if whole or self.value - target.value(step.eps) >= ENOUGH * self.gap:
            if step.eps or step.on_points:  # else the map is too coarse to extrapolate
                self.history.record(point.gradient, target.gradient)
            self.hull.forget()
        else:
            self.history.forget()
            self.has_mixed = True
            target = self._at(self.hull.mixed(point, target, step.eps))
            if not target.value(step.eps) <= self.value + self._noise():
                return False
        self._move(target)
        return True

    def _end(self, status: Status) -> Descent:
        self.status = status
        self.values.append(self.value)
        return self

    def _retune(self, wanted: float) -> None:
        """Change eps, for a last plan that lacks the wanted width."""
        assert self.last is not None
        assert self.eps is not None
        if not self.has_mixed:
            self.eps = None  # the linear solver finds it
        elif self.gap <= max(wanted, SETTLED * self.eps * self.point.spread):
            # Where steps overshoot, only a plan that has settled shows what width an eps gives.
            self.eps, self.refusal = self.widths.following(self.eps, width_of(self.last.plan))
        else:
            return
        self.history.forget()
        self.hull.forget()

    def run(self) -> Descent:
        goal, strictness, penalty = self.goal, 1.0, self.objective.margins.product_penalty
        while True:
            wanted = goal.gap + goal.tol * (self.eps or 0) * penalty
            while self._leap(wanted):
                pass
            if self.last is not None and not self._has_width(self.last.plan):
                self._retune(wanted)
            step = self._solve(self.point.gradient)
            self.gap, wanted = self._gap(step), goal.gap + goal.tol * step.eps * penalty
            goal.report(self.gap)
            if step.fault:
                return self._end(step.fault[0])
            if self.gap <= wanted and self._has_width(self.point.plan):
                self.refusal = None
                return self._end(Status.CONVERGED)
            refused = self.refusal and (self.gap <= wanted or self.widths.exhausted)
            outrun = self.value - RACE * self.gap > goal.rival
            if self.n_iter >= goal.max_iter or refused or outrun:
                return self._end(Status.MAX_ITER)
            # A mixture may be stationary but too wide. Its target is narrow, and very near.
            if whole := self.gap <= wanted * strictness and self._has_width(step.plan):
                strictness /= 4
            if not self._advance(step, whole=whole):
                return self._end(Status.PRECISION_LIMIT)
            if self.gap <= NEAR * wanted:
                self.history.forget()
