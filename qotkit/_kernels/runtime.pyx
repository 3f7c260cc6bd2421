"""What the processor and the OpenMP runtime offer."""

cdef extern from "runtime.h" nogil:
    enum:
        HAS_OPENMP

    int omp_get_max_threads()
    void pause_openmp()
    int vector_level()

OPENMP = bool(HAS_OPENMP)


def instruction_sets():
    """The builds of the kernels that this processor can run, narrowest first."""
    return ("baseline", "avx2", "avx512")[:vector_level() + 1]


def max_threads():
    """OpenMP's limit for the calling thread, which threadpoolctl sets."""
    return omp_get_max_threads()


def release_threads():
    """End the calling thread's pool. GNU OpenMP hangs in a child that is forked with one."""
    pause_openmp()
