"""Column generation: solve on a list of pairs, scan all pairs for positive slack, and go on.

The last scan, which adds nothing, is the proof.
"""

import math

import numpy as np

from qotkit._runtime.types import Floats
from qotkit._solvers import tuning
from qotkit._solvers.exact.arcs import Arcs
from qotkit._solvers.exact.engines import Engine
from qotkit._solvers.exact.vertex import Rounds, Vertex
from qotkit._solvers.precision import VISIBLE
from qotkit._solvers.task import logger


class _Caps:
    """Decides how far the caps rise each time that mass is left behind."""

    def __init__(self, engine: Engine, arcs: Arcs, slack: float, growth: float) -> None:
        self.engine, self.arcs, self.growth = engine, arcs, growth
        self.rise = self.lifted = engine.first_rise * slack
        self.futile = 0
        self.before: tuple[Floats, Floats] | None = None  # the last rise, if nothing came of it
        engine.lift(self.rise)

    def lift(self, least: float = 0.0) -> None:
        self.rise = max(self.growth * self.rise, least)
        self.lifted += self.rise
        self.engine.lift(self.rise)

    def advance(self, f: Floats, g: Floats, added: int) -> None:
        """After a round that added no arc, go at once to where the next pair comes into reach."""
        gap = 0.0
        if self.before is not None and not added:
            # Each potential rose with the caps, fell by as much, or stayed.
            df, dg = (f - self.before[0]) / self.rise, (g - self.before[1]) / self.rise
            sets = (df > 0.5, dg > -0.5), (abs(df) <= 0.5, dg > 0.5)
            gap = min(self.arcs.gap(f, g, rows, columns) for rows, columns in sets)
        if gap == math.inf:  # unless the rise was lost in the rounding of the potentials
            gap = VISIBLE * max(np.abs(f).max(), np.abs(g).max())
            self.futile += self.rise >= gap
        self.before = None if added else (f, g)
        self.lift(gap)


def generate(
    engine: Engine,
    arcs: Arcs,
    slack: float,
    holds_plan: bool,
    first: Arcs | None = None,
    close: bool = True,
) -> Rounds:
    """Each round ends in a scan. `slack` is how far below 0 that of the arcs typically is.

    Some `first` of them are solved on their own. Unless the guess was `close`, the caps have far to
    go, and each stop on the way would be a solve of its own.
    """
    caps = _Caps(engine, arcs, slack, tuning.CAP_GROWTH ** (1 if close else 4))
    steps, scanned, was_complete = -1, 0, False
    feasible, g, busy = np.empty(0), np.empty(0), -1
    if first is not None:
        engine.optimise(first)
    while True:
        while not (complete := engine.optimise(arcs)):
            # On arcs that hold no plan, or for mass that is rounding, caps would rise without end.
            waiting = holds_plan and engine.steps() > busy
            busy, waiting = (
                engine.steps(),
                waiting and engine.work() - scanned < tuning.SCAN_WORK * len(arcs.costs),
            )
            if not (waiting or caps.lifted < slack):
                break
            caps.lift()
        # New arcs that changed nothing were violated only by rounding.
        idle, steps, scanned = engine.steps() == steps, engine.steps(), engine.work()
        if complete and idle and was_complete:
            yield Vertex(feasible, g, engine.flows())
            return
        f, g = engine.potentials()
        (added, feasible), was_complete = arcs.price(f, g), complete
        logger.debug(
            "%d steps, work %.1e, caps up %.1e: %d new arcs", steps, scanned, caps.lifted, added
        )
        final = (complete and not added) or caps.futile >= tuning.IDLE
        yield Vertex(feasible, g, engine.flows(), final)
        if final:
            return
        if not complete:
            caps.advance(f, g, added)
