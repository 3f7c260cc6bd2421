"""How far to go along a Newton direction.

A row's mass is convex in the potentials, so the f that the linear model predicts is never below
the exact one. One scan under that ceiling therefore solves the rows and finds the new support.
"""

from typing import NamedTuple

import numpy as np

from qotkit._kernels import graph
from qotkit._runtime.types import ROUNDING, Floats
from qotkit._solvers import tuning
from qotkit._solvers.iterate import Iterate
from qotkit._solvers.newton.system import Direction, NewtonSystem
from qotkit._solvers.newton.thin import ThinPairs
from qotkit._solvers.state import State, solve_columns, solve_rows, survey
from qotkit._solvers.task import Task


class Step(NamedTuple):
    """A state, and the share of the Newton step that led there: 0 if none ascends."""

    state: State
    length: float
    slope: float = 0.0  # the share of the dual's first slope that is left there


def _noise(at: Iterate, task: Task) -> float:
    """A change of the dual that rounding could explain."""
    return 64 * ROUNDING * (abs(at.dual) + graph.dot(task.rows.mass, np.abs(at.f)))


def _moved(system: NewtonSystem, step: Direction, length: float) -> tuple[Floats, Floats, float]:
    """The f, g and lift after a step. Points on their caps follow them to the last bit."""
    at = system.state.at
    f, g, lift = at.f + length * step.df, at.g + length * step.dg, at.lift + length * step.lift
    rows, columns = system.task.lifted(lift).sides
    if step.lift and system.tie is not None:
        f = np.where(np.isinf(system.tie), rows.term.limit(f + np.inf), f)
    if step.lift and system.pinned is not None:
        g = np.where(system.pinned, columns.term.limit(g + np.inf), g)
    return f, g, lift


def _state_at(system: NewtonSystem, f: Floats, g: Floats, lift: float) -> State:
    """The state at g, for which the linear model predicts f."""
    task, state, at = system.task, system.state, system.state.at
    if state.stored is None and at.relative_error < tuning.ROUGH_TOL:
        return survey(task, at.eps, f, g, state.pairs, lift)
    # The margin covers rounding in the prediction, and rows that were short of mass.
    lack = np.maximum(-at.row_excess / task.rows.reference, 0) * at.eps
    lack += system.row_remainder(f - at.f)
    margin = np.where(state.row_degree > 0, lack / state.row_degree, np.inf)
    f += margin + 8 * ROUNDING * (np.abs(f) + np.abs(f - at.f))
    return solve_rows(task, at.eps, g, f, lift, all_pairs=at.all_pairs, trial=True)


def _trial(system: NewtonSystem, step: Direction, length: float) -> tuple[State, Direction]:
    """The state after a step that is projected on the columns' bounds, and the direction there."""
    f, free, lift = _moved(system, step, length)
    g = system.task.lifted(lift).columns.term.limit(free)
    if g is not free and (clipped := g < free).any():
        f += system.row_response(g - free)
        step = step._replace(dg=np.where(clipped, step.lift, step.dg))
    else:
        system.state.release()
    return _state_at(system, f, g, lift), step


def _slope(task: Task, at: Iterate, step: Direction) -> float:
    slope = -graph.dot(at.col_excess, step.dg) - graph.dot(at.row_excess, step.df)
    if task.quota is None:
        return slope
    return slope + step.lift * float(
        at.row_excess.sum() + at.col_excess.sum() + 2 * (task.quota - at.moved)
    )


def _secant(low: float, high: float, low_slope: float, high_slope: float) -> float:
    """The next length, kept off the ends: the secant falls short where a kink follows a plateau."""
    share = low_slope / (low_slope - high_slope)
    return low + (high - low) * min(max(share, 0.3 if low else min(0.1, share**0.5)), 0.7)


def line_search(system: NewtonSystem, step: Direction) -> Step:
    """It goes mainly by the slope of the dual, since changes in its value drown in rounding."""
    at, best = system.state.at, system.state
    first, noise = _slope(system.task, at, step), _noise(at, system.task)
    low, high, low_slope, high_slope, length = 0.0, 1.0, 1.0, -1e3, 1.0
    for _ in range(tuning.TRIALS if first > 0 else 0):
        trial, heading = _trial(system, step, length)
        slope, gain = _slope(system.task, trial.at, heading) / first, trial.at.dual - at.dual
        # Only a straight line is concave. Where a bound has bent it, the value must vouch for it.
        sound = heading is step or gain > -noise
        if slope >= 0 and sound:
            best, low, low_slope = trial, length, slope
            if length == 1 or slope <= tuning.CURVATURE:
                break
            best.release()
        elif gain > tuning.ARMIJO * length * first + noise or (
            gain > -noise and slope > -tuning.CURVATURE
        ):
            return Step(trial, length)
        else:
            high, high_slope = length, slope if -np.inf < slope < 0 else high_slope
        del trial  # or the next scan would hold one more pattern, the largest array of a solve
        length = _secant(low, high, low_slope, high_slope)
    return Step(best, low, low_slope)


def guided_step(system: NewtonSystem, step: Direction, pairs: ThinPairs) -> Step | None:
    """The step with its thin points solved afterwards, if it ascends so at one of a few lengths.

    One that falls has often met pairs that the list lacked, so the first is tried again with them.
    """
    at, noise, learned = system.state.at, _noise(system.state.at, system.task), False
    for attempt, length in enumerate(tuning.GUIDED_LENGTHS):
        if attempt == 1 and not learned:
            continue
        f, free, lift = _moved(system, step, length)
        g = pairs.ascend(at, f, free, lift)
        f += system.row_response(g - free)
        system.state.release()
        trial = _state_at(system, f, g, lift)
        gain = trial.at.dual - at.dual
        if gain > noise or (gain > -noise and trial.at.error < at.error):
            return Step(trial, length)
        learned = pairs.add_support(trial)
        del trial
    return None


def coordinate_ascent(task: Task, start: Iterate, df: Floats, short: Step) -> Step:
    """Go further in f than the `short` step did, then solve the columns and the rows in turn.

    A block of tied rows moves as one, and each column that it reaches on the way ends a straight
    step. Solved exactly, such a column just changes sides.
    """
    for length in tuning.COORDINATE_LENGTHS:
        f = task.lifted(start.lift).rows.term.limit(start.f + length * df)
        g = solve_columns(task, start.eps, f, start.lift)
        if task.balanced:  # a shared drift would cost digits
            g -= graph.dot(task.columns.mass, g - start.g)
        state = solve_rows(task, start.eps, g, None, start.lift)
        if state.at.dual > short.state.at.dual + _noise(start, task):
            return Step(state, length)
        del state
    return short
