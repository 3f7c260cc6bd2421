"""Sums over the pairs of positive slack f_i + (g_j - C_ij), compiled once per instruction set.

             columns: one vector of WIDTH at a time
            +--------+--------+--------+--------+
    block:  |  tile  |  tile  | pruned |  tile  |     a tree, where there is one,
    8 rows  +--------+--------+--------+--------+     hands out the ranges worth visiting

A tile lives in registers and is never stored. Chunks of rows are dealt in turn to `threads` parts,
each with column sums of its own, which are added in order: the bits depend on `threads` alone.
A lane is one element of a vector.

Loops that step by a named constant are `while` loops: Cython makes a C loop of `range` only where
the step is a literal.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_MAX, DBL_MIN, FLT_MIN
from libc.math cimport INFINITY, NAN, fabs, nextafter, pow
from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint16_t, uint64_t
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy, memset

from qotkit._kernels.runtime cimport run_parts

import numpy as np

include "simd.pxi"
include "tags.pxi"
include "metric.pxi"
include "source.pxi"
include "tree.pxi"
include "parts.pxi"
include "integrate.pxi"
include "rows.pxi"
include "ascent.pxi"
include "best.pxi"
include "slots.pxi"
include "support.pxi"
include "entries.pxi"
include "minima.pxi"
include "screen.pxi"
include "product.pxi"
