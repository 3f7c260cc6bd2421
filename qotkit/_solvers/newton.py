"""A damped semismooth Newton method on the dual with the rows solved exactly.

A row's mass is convex in the potentials, so the f that the linear model predicts is never below
the exact one. One scan under that ceiling therefore solves the rows and finds the new support.
"""

import enum

import numpy as np

from qotkit._kernels import graph
from qotkit._solvers.linear import NewtonSystem
from qotkit._solvers.state import State, feed_starved, solve_rows, survey
from qotkit._solvers.task import NEAR_FLOOR, ROUNDING, Steps, Task, logger
from qotkit._types import Floats

DAMPING = 1e-4  # times the error, the share of the diagonal that is added to it at first
LEAST_DAMPING = 1e-14  # below this share, rounding in the Schur complement would outweigh it
FORCING = 0.1  # the loosest residual for CG: tighter buys nothing while the support changes
TRIALS = 12  # scans in one line search
SURVEY_ERROR = 0.1  # below this error, a wide support does without exact row solves


class Outcome(enum.Enum):
    REACHED = enum.auto()
    STALLED = enum.auto()
    AT_FLOOR = enum.auto()


class Newton:
    """Takes steps, and remembers from one eps to the next what made them work."""

    def __init__(self, task: Task, tol: float) -> None:
        self.task, self.tol = task, tol
        self.reach, self.adrift = 1.0, 0.0
        self.damping = DAMPING
        self.factored = self.coasting = False

    def _ground(self, state: State) -> Floats:
        """The damping, as a diagonal matrix."""
        at, columns = state.at, self.task.columns
        share: Floats | float = max(self.damping * min(at.error, 1), LEAST_DAMPING)
        if state.pattern is not None:
            # A piece of the support whose masses differ would drift without bound. Damping it by
            # that difference limits the drift to `reach` times its slack.
            pieces, count = graph.components(*state.pattern, len(at.g))
            self.adrift = 0.0
            if count > 1:
                surplus = np.abs(np.bincount(pieces, at.col_excess))
                self.adrift, surplus = float(surplus.sum()), surplus[pieces]
                share = share + np.minimum(surplus / np.bincount(pieces, columns.mass)[pieces] / self.reach, 1)
        return share * columns.reference * np.where(state.col_degree > 0, state.col_degree, 1)

    def _trial(self, state: State, df: Floats, dg: Floats, length: float) -> State:
        at = state.at
        f, g = at.f + length * df, at.g + length * dg
        if state.pattern is None and at.error < SURVEY_ERROR:
            return survey(self.task, at.eps, f, g, state.pairs)
        # The margin covers rounding in the prediction, and rows that were short of mass.
        lack = np.maximum(-at.row_excess / self.task.rows.reference, 0) * at.eps
        with np.errstate(divide="ignore", invalid="ignore"):
            margin = np.where(state.row_degree > 0, lack / state.row_degree, np.inf)
        f += margin + 8 * ROUNDING * (np.abs(f) + np.abs(df))
        return solve_rows(self.task, at.eps, g, f)

    def step(self, state: State, tol: float) -> tuple[State, float]:
        """The next state, and the share of the Newton step that was taken: 0 if none ascends.

        The search goes by the slope of the dual, since changes in its value drown in rounding.
        """
        state = feed_starved(self.task, state)
        system, error = NewtonSystem(self.task, state, self._ground(state)), state.at.error
        rtol = min(max(3 * error, 0.2 * tol / error, 1e-3), FORCING)
        df, dg, self.factored = system.solve(rtol, self.factored)

        def slope(point: State) -> float:
            return -graph.dot(point.at.col_excess, dg) - graph.dot(point.at.row_excess, df)

        first = slope(state)
        noise = (
            64 * ROUNDING * (abs(state.at.dual) + graph.dot(self.task.rows.mass, abs(state.at.f)))
        )
        best, low, high, low_slope, length = state, 0.0, 1.0, first, 1.0
        for _ in range(TRIALS if first > 0 else 0):
            trial = self._trial(state, df, dg, length)
            here, gain = slope(trial), trial.at.dual - state.at.dual
            if here >= 0:
                best, low, low_slope = trial, length, here
                if length == 1 or here <= 0.7 * first:
                    break
            elif gain > 0.05 * length * first + noise or (gain > -noise and here > -0.7 * first):
                best, low, low_slope = trial, length, here
                break
            else:
                high, high_slope = length, here if np.isfinite(here) else -1e3 * first
            share = low_slope / (low_slope - high_slope)
            length = low + (high - low) * min(max(share, 0.3 if low else min(0.1, share**0.5)), 0.7)
        # Where the slope has not changed, a piece of the support has further to go to meet another.
        self.coasting = low == 1 and low_slope > 0.9 * first and self.damping > LEAST_DAMPING
        if low > 0.8:
            self.damping /= 30 if self.coasting else 4
            self.reach *= 30 if self.coasting else 3
        elif low < 0.3:
            self.damping = min(self.damping * (4 if low else 1000), 1e3)
            self.reach = self.reach * max(low, 1e-4)
        return best, low

    def run(
        self, state: State, tol: float, patience: int, *, settle: bool
    ) -> Steps[tuple[State, Outcome]]:
        """Step until the error is within `tol`, or has not halved in `patience` steps.

        With `settle` the last step must also be a full one, since a small marginal error can hide
        a smooth error that a smaller eps would magnify.
        """
        best, mark, waited, length = state, state.at.error, 0, 0.0
        self.reach, self.damping = 1.0, min(max(self.damping, 1e-2 * DAMPING), 1e2 * DAMPING)
        while state.at.error > tol or (settle and (length < 1 or self.adrift > 0.1 * tol) and state.at.error > 1e-8):
            state, length = self.step(state, self.tol)
            logger.debug(
                "Newton step %.2g: error %.1e, width %.1f", length, state.at.error, state.width
            )
            yield state.at
            best = state if state.at.error < best.at.error else best
            waited += not self.coasting
            if state.at.error < mark / 2:
                mark, waited = state.at.error, 0
            elif waited >= 3 and state.at.error <= tol and self.adrift <= 0.1 * tol:
                break
            elif waited >= 3 and best.at.error <= NEAR_FLOOR * best.floor(self.task):
                return best, Outcome.AT_FLOOR
            elif waited >= patience:
                return state, Outcome.STALLED
        return state, Outcome.REACHED
