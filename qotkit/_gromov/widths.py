"""The search for the eps at which a stationary plan has `neighbors` nonzeros a row."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

BAND = 0.1 + 1e-12  # how far, relatively, the width may be from `neighbors`
FARTHEST = 16  # the most by which one try changes eps
MOST_TRIES = 24
NARROWEST = 0.03  # two eps that are closer, relatively, hold no other width between them
STALLED = 0.97  # a width that a far lower eps leaves above this share of itself is the least


def width_of(plan: csr_array) -> float:
    """The mean nonzeros of the rows that carry mass."""
    return plan.nnz / max(int(np.count_nonzero(np.diff(plan.indptr))), 1)


class Widths:
    def __init__(self, neighbors: float) -> None:
        self.neighbors, self.tries, self.exhausted = neighbors, dict[float, float](), False
        self.count = 0

    def holds(self, plan: csr_array) -> bool:
        return abs(width_of(plan) / self.neighbors - 1) <= BAND

    def following(self, eps: float, width: float) -> tuple[float, str | None]:
        """The eps to try after one that gave this width, and the reason if there is none."""
        k, tries = self.neighbors, self.tries
        stalled = width > k and any(
            e > FARTHEST * eps and STALLED * w < width for e, w in tries.items()
        )
        self.exhausted = stalled or self.exhausted or self.count >= MOST_TRIES
        tries[eps], self.count = width, self.count + 1
        if self.exhausted:
            return eps, (
                f"No eps gives neighbors={k:g}: the plan settles at {width:.4g} nonzeros a row, at "
                f"eps={eps:.3g}. Where a minimum is no vertex, as between distances and "
                "similarities, even eps=0 gives wide rows. Give eps, or more neighbors."
            )
        others = [
            e for e, w in tries.items() if (w > k) != (width > k) and (e < eps) == (width > k)
        ]
        other = (max if width > k else min)(others, default=eps)
        if abs(other / eps - 1) > NARROWEST:
            return eps**0.5 * other**0.5, None
        for stale in others:  # those were the widths of another minimum
            del tries[stale]
        return eps * min(max((k / width) ** 3, 1 / FARTHEST), FARTHEST), None
