"""Costs that are given as a matrix."""

from __future__ import annotations

import math
from functools import partial

from scipy.sparse import csr_array

from qotkit import _input
from qotkit._costs import Centred, Cost, Sparse, centre_matrix, centre_sparse
from qotkit._costs.centring import UNSCALED, Minima, indexed_with, memo_of, sparse_with
from qotkit._costs.indexed import Dense, unshifted
from qotkit._model.geometry.base import Geometry, Setting
from qotkit._runtime.threads import thread_count
from qotkit._runtime.types import Floats, Record


class DenseMatrix(Geometry):
    """A matrix in which +inf forbids a pair. Centring checks its entries, in the same pass."""

    referenced = True

    def __init__(self, matrix: Floats) -> None:
        self.entries, self.shape = matrix, (len(matrix), matrix.shape[1])

    def __str__(self) -> str:
        return "a dense matrix"

    def record(self) -> Record:
        return {"cost_kind": "dense", "cost": self.entries}

    def plain(self) -> Cost:
        return Dense(self.entries, unshifted(self.shape[0]), unshifted(self.shape[1]), UNSCALED)

    def centre(self, setting: Setting) -> Centred:
        minima = Minima(setting.a, setting.b, setting.plans.unused)
        greatest = minima.add_matrix(self.entries, thread_count())
        if math.isnan(greatest):
            _input.require_costs(self.entries)
        if forbids := greatest == math.inf:
            setting.plans.require(self.entries)
        return centre_matrix(self.entries, minima, setting.eps, forbids, setting.plans.exist_below)

    def memo(self, centred: Centred) -> Record:
        return memo_of(centred)

    def recentre(self, memo: Record) -> Centred:
        return indexed_with(partial(Dense, self.entries), memo)

    def recheck(self) -> None:
        _input.require_costs(self.entries)


class SparseMatrix(Geometry):
    """A matrix in canonical form, whose stored entries are the allowed pairs."""

    def __init__(self, matrix: csr_array) -> None:
        self.entries, self.shape = matrix, matrix.shape

    def __str__(self) -> str:
        return "a sparse matrix"

    def record(self) -> Record:
        parts = "data", "indices", "indptr"
        return {"cost_kind": "sparse"} | {f"cost_{k}": getattr(self.entries, k) for k in parts}

    def plain(self) -> Cost:
        return Sparse(self.entries, 0)

    def centre(self, setting: Setting) -> Centred:
        setting.plans.require(self.entries)
        return centre_sparse(
            self.entries,
            Minima(setting.a, setting.b, setting.plans.unused),
            setting.eps,
            setting.plans.exist_below,
        )

    def memo(self, centred: Centred) -> Record:
        return memo_of(centred)

    def recentre(self, memo: Record) -> Centred:
        return sparse_with(self.entries, memo)
