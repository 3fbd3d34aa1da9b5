"""Ask the processor which instructions it has."""


cdef extern from "_processor.h":
    bint go_has_avx2()


def has_avx2():
    """Whether the AVX2 builds of the kernels can run here."""
    return go_has_avx2()
