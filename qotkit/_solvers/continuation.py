"""The path from a large eps on a coarse copy to the user's eps on the user's points."""

import math
from typing import TypeVar

import numpy as np

from qotkit._solvers.goals import Goal
from qotkit._solvers.interior import interior_point
from qotkit._solvers.newton import Newton, Outcome
from qotkit._solvers.state import State, solve_columns, solve_rows, storable, survey
from qotkit._solvers.task import Steps, Task, judge, logger
from qotkit._status import Status
from qotkit._types import Floats

COARSEST = 150  # points a side below which a level costs only Python's overhead
COARSENING = 4
EPS_FACTOR = 4  # from one eps to the next
LOOSE = 3e-2  # the marginal error at which a level on the way is left
REFINE_WIDTH = 12  # a coarse copy with fewer nonzeros a row than this stops being like the problem
SHARP_WIDTH = 3  # with fewer nonzeros a row than this, the interior-point method is quicker
CANDIDATE_WIDTH = 10  # nonzeros a row that the interior-point method starts from
PATIENCE = 8  # Newton steps without halving the error, before the interior-point method is tried
WARM_ERROR = 0.5  # a start with a larger error is no better than none

Result = TypeVar("Result")


def _quietly(steps: Steps[Result]) -> Steps[Result]:
    """Run the iterations on a coarser copy, which the user does not see."""
    yield from ()
    while True:
        try:
            next(steps)
        except StopIteration as stop:
            result: Result = stop.value
            return result


def _pyramid(task: Task) -> list[Task]:
    """The task and ever coarser copies of it."""
    levels = [task]
    while (size := max(task.cost.shape) // COARSENING) >= COARSEST // 2:
        coarse = task.cost.coarsen(task.rows, task.columns, size, task.threads)
        if coarse is None:
            break
        levels.append(task := Task(*coarse, task.threads))
    return levels


def _extend(fine: Task, coarse: Task, g: Floats, eps: float) -> Floats:
    """The potential on the fine rows that answers one on the coarse columns."""
    cost = fine.cost.crossed(coarse.cost)
    return cost.solve_rows(g, coarse.columns.reference, eps * fine.rows.demand, fine.threads)


def _refined_pairs(fine: Task, coarse: Task, state: State) -> float:
    return state.pairs * math.prod(fine.cost.shape) / math.prod(coarse.cost.shape)


def _refine(fine: Task, coarse: Task, state: State) -> State:
    eps, pairs = state.at.eps, _refined_pairs(fine, coarse, state)
    g = _extend(fine.transposed, coarse.transposed, state.at.f, eps)
    if pairs > 2 * storable(fine):
        return survey(fine, eps, _extend(fine, coarse, state.at.g, eps), g, pairs)
    return solve_rows(fine, eps, g)


def _change_eps(task: Task, state: State, eps: float) -> State:
    return solve_rows(task, eps, state.at.g, state.at.f if eps < state.at.eps else None)


class Continuation:
    """Newton's method along that path, with an interior-point method where it would be slow."""

    def __init__(self, goal: Goal, tol: float, *, interior: bool) -> None:
        self.goal, self.tol, self.interior = goal, tol, interior

    def _sharpen(self, task: Task, state: State, eps: float, tol: float) -> Steps[State]:
        widening = max(1, CANDIDATE_WIDTH / state.width) ** 2
        return interior_point(task, state, eps, tol, state.at.eps * widening)

    def _converge(
        self, newton: Newton, state: State, tol: float, *, settle: bool
    ) -> Steps[tuple[State, Outcome]]:
        """Reach `tol` at the state's eps. On the way, a stall is left to the next level."""
        patience = PATIENCE
        while True:
            state, outcome = yield from newton.run(state, tol, patience, settle=settle)
            if outcome is not Outcome.STALLED or (settle and patience > PATIENCE):
                return state, outcome
            if self.interior and state.pattern is not None:
                other = yield from self._sharpen(newton.task, state, state.at.eps, tol)
                if other.at.error < state.at.error or other.at.dual > state.at.dual:
                    state = other
            patience *= 2

    def _warm(self, task: Task, eps: float, f: Floats, g: Floats) -> Steps[State | None]:
        """Go on from the user's potentials at the user's eps, for as long as that works."""
        state = solve_rows(task, eps, g)
        if not state.at.error < WARM_ERROR:
            return None
        state, outcome = yield from Newton(task, self.tol).run(
            state, self.tol, PATIENCE, settle=False
        )
        return state if outcome is Outcome.REACHED else None

    def run(self, task: Task, init: tuple[float, Floats, Floats] | None) -> Steps[Status]:
        """Solve a task with positive weights, whose rows are at least as many as its columns."""
        started = init is not None
        if init is not None:
            at = judge(task, *init)
            yield at
            if at.error <= self.tol:
                return Status.CONVERGED
            if warm := (yield from self._warm(task, *init)):
                yield warm.at._replace(verdict=Status.CONVERGED)
                return Status.CONVERGED

        levels = _pyramid(task)
        level, spread = levels.pop(), task.cost.spread()
        eps = max(self.goal.start(spread), spread / EPS_FACTOR)
        state = solve_rows(level, eps, np.zeros(level.cost.shape[1]))
        state = solve_rows(level, eps, solve_columns(level, eps, state.at.f))
        newton, exponent, previous = Newton(level, LOOSE**2 if levels else self.tol), 0.5, None
        while True:
            if not (levels or started):
                started = True
                yield state.at
            steps = self._converge(newton, state, max(LOOSE, self.tol), settle=True)
            logger.debug(
                "%s points, eps %.2e: error %.1e, width %.1f",
                level.cost.shape,
                state.at.eps,
                state.at.error,
                state.width,
            )
            state, outcome = yield from (_quietly(steps) if levels else steps)
            eps, aim = state.at.eps, self.goal.aim(level, state, not levels)
            if previous is not None:
                exponent = math.log(previous.width / state.width) / math.log(previous.at.eps / eps)
            final_width = state.width * (aim / eps) ** min(max(exponent, 0.3), 1)
            previous = None
            if levels and (
                aim == eps or (state.width < REFINE_WIDTH and final_width < 2 * SHARP_WIDTH)
            ):
                while len(levels) > 1 and aim == eps and state.width > 200:
                    levels.pop()
                coarse, level = level, levels.pop()
                state, newton = (
                    _refine(level, coarse, state),
                    Newton(level, LOOSE**2 if levels else self.tol),
                )
            elif aim == eps:
                if state.at.error > self.tol:
                    state, outcome = yield from self._converge(
                        newton, state, self.tol, settle=False
                    )
                    if outcome is Outcome.REACHED and self.goal.aim(level, state, True) != eps:
                        continue
                yield state.at._replace(verdict=Status.CONVERGED)
                return Status.PRECISION_LIMIT
            elif (
                self.interior
                and not levels
                and aim < eps
                and state.width < 1.4 * CANDIDATE_WIDTH
                and final_width < SHARP_WIDTH
            ):
                state = yield from self._sharpen(level, state, aim, self.tol)
            else:
                previous = state
                factor = EPS_FACTOR if eps > 6 * aim or 6 * eps < aim else 6
                state = _change_eps(level, state, min(max(aim, eps / factor), eps * factor))
