"""Partial transport of a given mass: the price at which that much moves is a lift of the caps.

Newton's method takes it as one more unknown. Where that stalls, each lift gets a solve of its own.
The dual is concave in the lift of the caps, with slope 2 (quota - moved). It is piecewise
quadratic, and all but piecewise linear at a tiny eps.
"""

import math
from collections.abc import Generator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from qotkit._runtime.types import ROUNDING
from qotkit._solvers import tuning
from qotkit._solvers.continuation import Continuation, Stalled, first_eps, warm_start, wide_eps
from qotkit._solvers.goals import goal_of
from qotkit._solvers.iterate import Iterate, Steps, result_of, with_quota
from qotkit._solvers.pyramid import pyramid
from qotkit._solvers.state import State
from qotkit._solvers.task import Start, Task


class _Probe(NamedTuple):
    lift: float
    miss: float  # the mass that moves there, less the quota
    dual: float


def _secant(one: _Probe, other: _Probe) -> float:
    change = other.miss - one.miss
    return other.lift - other.miss * (other.lift - one.lift) / change if change else math.nan


def _tangents_meet(low: _Probe, high: _Probe) -> float:
    """The kink, if the dual has just one between two lifts."""
    gap = (low.dual - high.dual) / 2 - high.miss * (high.lift - low.lift)
    return low.lift + gap / (low.miss - high.miss)


def _lifts(lift: float, stride: float) -> Generator[float, _Probe, None]:
    """Lifts to try, each answered with its probe. It ends when float64 has none left between."""
    last = now = yield lift
    while now.miss * last.miss > 0:
        guess = 1.1 * abs(_secant(last, now) - now.lift)
        stride = guess if guess < stride else stride
        last, now = now, (yield now.lift - math.copysign(stride, now.miss))
        stride *= tuning.LIFT_GROWTH
    low, high = sorted((last, now))
    while (span := high.lift - low.lift) > 4 * ROUNDING * max(-low.lift, high.lift):
        lift = _secant(last, now)
        if not (low.lift < lift < high.lift and abs(now.miss) < abs(last.miss) / 2):
            lift = _tangents_meet(low, high)
        if not low.lift + span / 1000 < lift < high.lift - span / 1000:
            lift = lift if abs(now.miss) < abs(last.miss) / 10 else math.nan
        if not low.lift < lift < high.lift:
            lift = low.lift + span / 2
        last, now = now, (yield lift)
        low, high = (now, high) if now.miss < 0 else (low, now)


def _restated(steps: Steps[State], task: Task, lift: float) -> Steps[State]:
    """The steps at one lift, judged against the quota."""
    while True:
        try:
            yield with_quota(task, next(steps), lift)
        except StopIteration as stop:
            state: State = stop.value
            return state._replace(at=with_quota(task, state.at, lift))


def _search(
    task: Task, tol: float, lift: float, start: Start | None, interior: bool
) -> Steps[State]:
    assert task.quota is not None
    lifts, best = _lifts(lift, tuning.FIRST_EPS * max(task.cost.spread(), task.eps)), None
    next(lifts)
    while True:
        priced = replace(task.lifted(lift), quota=None)
        state = yield from _restated(Continuation(priced, tol / 4, interior).run(start), task, lift)
        at: Iterate = state.at
        best = state if best is None or at.error < best.at.error else best
        miss = at.moved - task.quota
        # The miss means nothing once it is within the error of the marginals themselves.
        if at.error <= tol or abs(miss) <= at.error / 2 or not math.isfinite(at.error):
            return best
        try:
            lift = lifts.send(_Probe(lift, miss, at.dual))
        except StopIteration:
            return best
        capped = at.g >= priced.columns.term.limit(at.g + math.inf)
        start = Start(at.f, at.g + (lift - at.lift) * capped)


def _coarsest(task: Task, eps: float, *, tol: float, interior: bool) -> State:
    assert task.quota is not None
    rough = max(tuning.ROUGH_TOL * task.quota, tol)
    return result_of(_search(replace(task, eps=eps, neighbors=None), rough, 0, None, interior))


def meet_quota(task: Task, tol: float, start: Start | None, interior: bool) -> Steps[State]:
    """Solve a task that has a quota."""
    assert task.quota is not None
    goal, spread = goal_of(task), task.cost.spread()
    if start is not None and abs(start.lift) * ROUNDING >= tol * spread:  # it leaves no digits
        start = None
    coarsest = partial(_coarsest, tol=tol, interior=interior)
    # If a whole side moves, any lift that is high enough will do, and the system is singular.
    whole = task.quota >= (1 - tol) * min(side.mass.sum() for side in task.sides)
    if task.quota and not whole:
        method = Continuation(task, tol, False)
        try:
            at = (state := (yield from method.run(start, coarsest))).at
            if at.error <= tol:
                return state
        except Stalled as stall:
            at = stall.at
        if (len(at.f), len(at.g)) == task.cost.shape and at.relative_error < tuning.WARM_ERROR:
            start = Start(at.f, at.g, at.lift, at.eps)
        elif not method.started:
            start = None
    elif start and not warm_start(task, start):
        start = None
    eps = first_eps(task, start) if start else task.eps or wide_eps(task)
    lift = start.lift if start else 0.0
    if start is None and (coarse := pyramid(task)[-1]) is not task:
        lift = coarsest(coarse, wide_eps(task)).at.lift
        lift += (
            whole * tuning.LIFT_GROWTH**2 * max(abs(lift), spread)
        )  # the tails need more than the copy
    while True:
        state = yield from _search(
            replace(task, eps=eps, neighbors=None), tol, lift, start, interior
        )
        if (aim := goal.aim(task, state, True)) == eps:
            return state
        eps, lift, start = aim, state.at.lift, Start(state.at.f, state.at.g)
