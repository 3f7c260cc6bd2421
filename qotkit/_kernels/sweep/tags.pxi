# Tags: a function that takes one is compiled once for each.

cdef struct FromPlane:
    char unused

cdef struct FromSpace:
    char unused

cdef struct FromPoints:
    char unused

cdef struct FromMetric:
    char unused

cdef struct FromMatrix:
    char unused

ctypedef fused Origin:
    FromPlane
    FromSpace
    FromPoints
    FromMetric
    FromMatrix

ctypedef fused Dimension:
    FromPlane
    FromSpace
    FromPoints

cdef struct Ramp:
    char unused

cdef struct RampAndSquare:
    char unused

cdef struct RampAndCost:
    char unused

cdef struct Step:
    char unused

cdef struct Share:
    char unused

cdef struct Listing:
    char unused

cdef struct Filling:
    char unused

ctypedef fused Use:
    Ramp
    RampAndSquare
    RampAndCost
    Step
    Share
    Listing
    Filling
